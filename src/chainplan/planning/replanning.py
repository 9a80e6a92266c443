"""What a failure leaves of a scenario, and of an earlier plan."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from chainplan.engine.residual import Booking, Residual
from chainplan.model import TOLERANCE, InputError, Placement, Plan, Rejection, Request, Scenario
from chainplan.model.errors import unknown
from chainplan.model.failures import failed_parts, single_failures
from chainplan.model.flows import flow_name, stage_loads
from chainplan.model.requests import nodes_of
from chainplan.model.variants import without_parts


def after_failure(scenario: Scenario, without: Sequence[str]) -> tuple[Scenario, dict[str, Rejection]]:
    """What is left when these nodes, links and risks fail, and the requests that lose one of their ends."""
    known = [failure.id for failure in single_failures(scenario)]
    for name in sorted(set(without) - set(known)):
        kind = "node, link or risk" if scenario.risks else "node or link"
        raise InputError(unknown(kind, name, known), place="the failures")
    failed_nodes, failed_links = failed_parts(scenario, without)
    requests = [without_ends(request, failed_nodes) for request in scenario.requests]
    cut_off = {each.request: each for each in requests if isinstance(each, Rejection)}
    left = replace(scenario, requests=tuple(each for each in requests if isinstance(each, Request)))
    return without_parts(left, failed_nodes, failed_links), cut_off


def without_ends(request: Request, failed: set[str]) -> Request | Rejection:
    """The request with these nodes taken out of its choices of ends, unless that leaves one with none."""
    flows: list[Any] = list(request.flows or (request,))
    for at, flow in enumerate(flows):
        for role in ("source", "target"):
            nodes = nodes_of(getattr(flow, role))
            if failed.isdisjoint(nodes):
                continue
            if not (left := tuple(node for node in nodes if node not in failed)):
                owner = f"the {role} of {flow_name(request, at)}" if request.flows else f"its {role}"
                cause = f"{owner}, {nodes[0]}, has" if len(nodes) == 1 else f"every choice for {owner} has"
                return Rejection(request.id, "failed", f"{cause} failed")
            flows[at] = replace(flows[at], **{role: left})
    return replace(request, flows=tuple(flows)) if request.flows else flows[0]


def what_can_stay(scenario: Scenario, placements: Sequence[Placement]) -> dict[str, Booking]:
    """The earlier placements that are still valid together. Where room has shrunk, the first listed stay.

    After those, a protected request with no valid pair keeps either route, if that gets a new backup.
    """
    residual = Residual(scenario, buying=True)
    requests = {request.id: request for request in scenario.requests}
    known = [(requests[each.request], each) for each in placements if each.request in requests]
    if scenario.sharing == "packed" and not any(each.instances for each in placements):
        known = _numbered(scenario, known)
    for request, placement in known:
        if (
            request.id not in residual.booked
            and (placement.backup or not request.protect)
            and not residual.reserve(request, placement)
            and placement.instances
        ):
            # Another instance on the same host is no move.
            residual.reserve(request, replace(placement, instances=None))
    for request, placement in known:
        routes = (placement, placement.on_backup()) if placement.backup else (placement,)
        for working in routes if request.protect else ():
            if request.id not in residual.booked:
                residual.reserve(request, replace(working, backup=None, instances=None))
    return residual.booked


def _numbered(scenario: Scenario, known: list[tuple[Request, Placement]]) -> list[tuple[Request, Placement]]:
    """Another tool's placements, with their flows packed largest first, each into the fullest instance it fits."""
    functions = {function.id: function for function in scenario.functions}
    flows = []
    for at, (request, placement) in enumerate(known):
        rates = stage_loads(request, functions)
        for position, (stage, host) in enumerate(zip(request.all_stages, placement.hosts, strict=False)):
            function = functions[stage.function]
            if function.throughput:
                flows.append((rates[position], at, position, host, function.id, function.throughput))
    numbers: list[list[int | None]] = [[None] * len(request.all_stages) for request, _ in known]
    pools: dict[tuple[str, str], list[float]] = {}
    for rate, at, position, host, name, throughput in sorted(flows, reverse=True):
        rooms = pools.setdefault((host, name), [])
        fitting = [number for number, room in enumerate(rooms) if rate <= room + TOLERANCE]
        numbers[at][position] = number = min(fitting, key=rooms.__getitem__, default=len(rooms))
        if not fitting:
            rooms.append(throughput)
        rooms[number] -= rate
    return [
        (request, replace(each, instances=tuple(own)))
        for (request, each), own in zip(known, numbers, strict=True)
    ]


def with_failures(
    scenario: Scenario, plan: Plan, without: Sequence[str], cut_off: Mapping[str, Rejection]
) -> Plan:
    """A plan for what a failure left, as a plan for the whole scenario."""
    failed = failed_parts(scenario, without)[0]
    down = ", ".join(node.id for node in scenario.nodes if node.id in failed and node.capacity is not None)
    reasons = dict(cut_off)
    for each in plan.rejected:
        blamed = down and each.code == "no-host"
        reasons[each.request] = replace(each, reason=f"with {down} down, {each.reason}") if blamed else each
    rejected = tuple(reasons[request.id] for request in scenario.requests if request.id in reasons)
    if cut_off and plan.method == "auto" and plan.goal == "cost" and not plan.rejected:
        plan = replace(plan, most_placeable=len(plan.placements))
    return replace(plan, without=tuple(without), rejected=rejected)
