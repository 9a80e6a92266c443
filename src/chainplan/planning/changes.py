"""Plans around an earlier plan, and notes what changed."""

import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from chainplan.engine.residual import Booking
from chainplan.model import Change, Placement, Plan, Scenario
from chainplan.planning.replanning import what_can_stay


def replan(
    run: Callable[..., Plan], scenario: Scenario, left: Scenario, previous: Plan, max_moves: int
) -> Plan:
    """Has `run` plan what is `left` of a scenario around an earlier plan, and notes what changed."""
    kept, was_placed = (
        what_can_stay(left, previous.placements),
        {each.request for each in previous.placements},
    )
    plan = run(left, earlier=(kept, was_placed, max_moves))
    if was_placed and was_placed.isdisjoint(request.id for request in scenario.requests):
        logging.getLogger(__name__).warning("the earlier plan places none of this scenario's requests")
    changes = tuple(_changes(scenario, previous, kept, plan))
    return replace(plan, changes=changes, previous_cost=previous.cost.total if previous.cost else None)


def _changes(scenario: Scenario, previous: Plan, kept: Mapping[str, Booking], plan: Plan) -> Iterator[Change]:
    """In the scenario's order, and then the requests that it no longer has."""
    before = {placement.request: placement for placement in previous.placements}
    after = {placement.request: placement for placement in plan.placements}
    for request in scenario.requests:
        old, new = before.pop(request.id, None), after.get(request.id)
        if old is None and new is not None:
            yield Change(request.id, "added", None, new.hosts)
        elif old is not None and new is None:
            yield Change(request.id, "lost", old.hosts, None)
        elif old is not None and new is not None and not _stayed(kept.get(request.id), new):
            yield Change(request.id, "moved" if request.id in kept else "displaced", old.hosts, new.hosts)
    for old in before.values():
        yield Change(old.request, "removed", old.hosts, None)


def _stayed(kept: Booking | None, new: Placement) -> bool:
    return kept is not None and (kept.placement.hosts, kept.placement.legs) == (new.hosts, new.legs)
