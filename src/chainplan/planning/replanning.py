"""Failures, and how a plan differs from the one before it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from chainplan.engine.residual import Booking, Residual
from chainplan.model import Change, InputError, Placement, Plan, Rejection, Scenario
from chainplan.model.errors import unknown


def after_failure(scenario: Scenario, without: Sequence[str]) -> tuple[Scenario, dict[str, Rejection]]:
    """What is left when these nodes and links fail, and the requests that lose one of their ends."""
    known = [each.id for each in (*scenario.nodes, *scenario.links)]
    for name in sorted(set(without) - set(known)):
        raise InputError(unknown("node or link", name, known), place="without")
    failed = set(without)
    failed_nodes = failed & {node.id for node in scenario.nodes}
    cut_off = {
        request.id: Rejection(request.id, "failed", f"its {role}, {end}, has failed")
        for request in scenario.requests
        for role, end in (("target", request.target), ("source", request.source))
        if end in failed_nodes
    }
    left = replace(
        scenario,
        nodes=tuple(replace(node, capacity=None) if node.id in failed else node for node in scenario.nodes),
        links=tuple(
            link
            for link in scenario.links
            if link.id not in failed and not {link.source, link.target} & failed_nodes
        ),
        requests=tuple(request for request in scenario.requests if request.id not in cut_off),
    )
    return left, cut_off


def what_can_stay(scenario: Scenario, previous: Plan) -> dict[str, Booking]:
    """The earlier placements that are still valid together. Where room has shrunk, the first listed stay."""
    residual = Residual(scenario)
    requests = {request.id: request for request in scenario.requests}
    for placement in previous.placements:
        if placement.request in requests and placement.request not in residual.booked:
            residual.reserve(requests[placement.request], placement)
    return residual.booked


def changes(scenario: Scenario, previous: Plan, kept: Mapping[str, Booking], plan: Plan) -> Iterator[Change]:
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
