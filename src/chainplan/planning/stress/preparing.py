"""From any valid plan to one that says all that a sweep needs."""

from collections import defaultdict
from dataclasses import replace

from chainplan.checker import require_valid
from chainplan.checker.figures import counts
from chainplan.checker.ledger import Ledger
from chainplan.checker.network import Pool, Tallies
from chainplan.checker.protection import follow_backup
from chainplan.checker.routes import Footprint, follow
from chainplan.formats.export.slots import at_slot
from chainplan.model import MaxUtilisation, Placement, Plan, Scenario
from chainplan.model.variants import as_planned, with_purchases, with_running


def prepared(scenario: Scenario, plan: Plan, slot: int | None) -> tuple[Scenario, Plan]:
    """The network as it is in a failure, and the plan's placements in the scenario's order. Raises CheckError.

    Purchases are installed, the plan's instances are running, and `max_utilisation` is lifted. The scenario has
    only the placed requests.
    """
    scenario, plan = as_planned(scenario, plan)
    verdict = require_valid(scenario, plan)
    if slot is not None or plan.timeline is not None:
        plan = replace(at_slot(scenario, plan, slot), expansions=plan.expansions)
        verdict = require_valid(scenario, plan)
    placed = {placement.request: placement for placement in plan.placements}
    scenario = replace(
        with_running(with_purchases(scenario, plan.expansions), verdict.instances),
        max_utilisation=MaxUtilisation(),
        requests=tuple(request for request in scenario.requests if request.id in placed),
    )
    plan = replace(plan, placements=tuple(placed[request.id] for request in scenario.requests))
    placements = _numbered(scenario, plan) if scenario.sharing == "packed" else plan.placements
    return scenario, Plan(method=plan.method, placements=placements, without=plan.without)


def _numbered(scenario: Scenario, plan: Plan) -> tuple[Placement, ...]:
    """With the packing by which the checker accepted the plan. Another one might not fit."""
    network, followed = Tallies(scenario, plan.without), []
    ledger = Ledger(scenario, network, [], 0.0)
    for request, placement in zip(scenario.requests, plan.placements, strict=True):
        footprint = follow(network, request, placement, [])
        assert footprint is not None
        protection = follow_backup(network, request, placement, footprint, [])
        ledger.book(footprint, protection, 1)
        followed.append((placement, footprint, protection))
    ledger.settle(None, 1, counts(plan.instances))
    known: dict[Pool, dict[int | None, int]] = defaultdict(dict)

    def numbers(footprint: Footprint) -> tuple[int | None, ...]:
        return tuple(
            known[each.pool].setdefault(each.instance, len(known[each.pool]))
            if each.pool.function.throughput
            else None
            for each in footprint.stages
        )

    return tuple(
        replace(
            placement,
            instances=numbers(footprint),
            backup=replace(placement.backup, instances=numbers(protection.backup))
            if placement.backup and protection
            else None,
        )
        for placement, footprint, protection in followed
    )
