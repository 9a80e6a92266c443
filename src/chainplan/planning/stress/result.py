"""What a sweep finds."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from chainplan.engine.routes import route_size
from chainplan.model import Placement, Rejection, Request
from chainplan.model.failures import Failure, failed_parts
from chainplan.model.writing import write_document
from chainplan.planning.replanning import without_ends
from chainplan.planning.stress.sweep import BACKUP, OUTCOMES, PLACED, Peak, Recovery, Sweep

REASONS = {
    "end": "its own source or target has failed",
    "cut": "what survives does not join its ends and a permitted host for each stage",
    "blocked": "no surviving placement has room for it within its limits",
    "effort": "the search reached its effort cap; a placement may exist",
}
"""By the code of a loss."""


@dataclass(frozen=True, slots=True)
class Peaks:
    """The worst figures in one state of the network. None where nothing has a limit, or nothing runs."""

    link_utilisation: float | None
    link: str | None
    node_utilisation: float | None
    """By the node's fullest resource, without idle standby instances."""
    node: str | None
    delay: float | None
    """In ms."""
    request: str | None


@dataclass(frozen=True, slots=True)
class Loss:
    """A request that a failure takes down."""

    request: str
    code: str
    """A key of REASONS."""
    unavoidable: bool
    """Whether no plan on this network could have saved it."""


@dataclass(frozen=True, slots=True)
class Impact:
    """One failure. Each request that it hits is in one of the three lists that follow."""

    kind: Literal["node", "link", "risk"]
    id: str
    hit: tuple[str, ...]
    on_backup: tuple[str, ...]
    placed_again: tuple[str, ...]
    lost: tuple[Loss, ...]
    lost_rate: float
    """The Mb/s that the lost requests bring, both ways."""
    peaks: Peaks

    def __str__(self) -> str:
        return f"{self.kind} {self.id}"

    def count(self, *codes: str) -> int:
        """How many are lost for these reasons."""
        return sum(loss.code in codes for loss in self.lost)


@dataclass(frozen=True, slots=True)
class SinglePoint:
    """A failure that loses something, with how many requests it loses of each kind."""

    kind: str
    id: str
    unavoidable: int
    avoidable: int
    unproven: int


class Detail(NamedTuple):
    """The routes and loads behind a result, which are too many to write."""

    sweep: Sweep
    recoveries: Mapping[tuple[str, str], tuple[Failure, Recovery]]


@dataclass(frozen=True, slots=True, repr=False)
class Stress:
    """What each single failure does to a plan."""

    requests: int
    """How many the plan places."""
    intact: Peaks
    failures: tuple[Impact, ...]
    """The worst first: by requests lost, Mb/s lost, requests placed again, and then the fullest link."""
    single_points: tuple[SinglePoint, ...]
    """In the same order."""
    detail: Detail | None = field(default=None, compare=False)

    def __repr__(self) -> str:
        return f"<Stress: {len(self.single_points)} of {len(self.failures)} failures lose a request>"

    def document(self) -> "Stress":
        """The part that is written as JSON."""
        return replace(self, detail=None)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the result as JSON. The file is replaced atomically."""
        write_document(self.document(), path)

    def outcomes(self, impact: Impact) -> Iterator[tuple[str, Placement | Rejection]]:
        """For each request that a failure hits: `backup`, `placed` or the code of its loss, and where it then is."""
        assert self.detail is not None
        sweep, (failure, recovery) = self.detail.sweep, self.detail.recoveries[impact.kind, impact.id]
        down, routes = (
            failed_parts(sweep.scenario, sweep.plan.without)[0].union(failure.nodes),
            recovery.routes,
        )
        for at, outcome, delay in zip(*(each.tolist() for each in recovery[:3]), strict=True):
            request, code = sweep.scenario.requests[at], OUTCOMES[outcome]
            if outcome == BACKUP:
                yield code, replace(sweep.plan.placements[at].on_backup(), delay=delay)
            elif outcome == PLACED:
                left, size = without_ends(request, down) if down else request, route_size(routes)
                assert isinstance(left, Request)
                yield code, sweep.residual.codec.decode(left, routes[:size], delay)
                routes = routes[size:]
            else:
                yield code, Rejection(request.id, code, REASONS[code])


def gathered(sweep: Sweep, recoveries: Mapping[int, Recovery]) -> Stress:
    """Puts names to the recoveries, and ranks them. Equally bad failures keep the scenario's order."""
    scenario, numbering = sweep.scenario, sweep.residual.numbering
    names = [request.id for request in scenario.requests]
    rates = [
        sum(flow.rate + flow.return_rate for flow in each.flows or (each,)) for each in scenario.requests
    ]

    def peaks(*found: Peak) -> Peaks:
        link, node, request = (
            None if peak.at is None else ids[peak.at]
            for peak, ids in zip(found, (numbering.link_ids, numbering.node_ids, names), strict=True)
        )
        return Peaks(found[0].value, link, found[1].value, node, found[2].value, request)

    def impact(failure: Failure, recovery: Recovery) -> Impact:
        hit = list(zip(recovery.hit.tolist(), recovery.outcomes.tolist(), strict=True))
        lost = [(at, OUTCOMES[outcome]) for at, outcome in hit if outcome > PLACED]
        return Impact(
            failure.kind,
            failure.id,
            hit=tuple(names[at] for at, _ in hit),
            on_backup=tuple(names[at] for at, outcome in hit if outcome == BACKUP),
            placed_again=tuple(names[at] for at, outcome in hit if outcome == PLACED),
            lost=tuple(Loss(names[at], code, code in ("end", "cut")) for at, code in lost),
            lost_rate=float(sum(rates[at] for at, _ in lost)),
            peaks=peaks(recovery.fullest_link, recovery.fullest_host, recovery.slowest),
        )

    found = [(sweep.failures.listed[at], recoveries[at]) for at in sorted(recoveries)]
    impacts = sorted((impact(*each) for each in found), key=_severity, reverse=True)
    points = (
        SinglePoint(each.kind, each.id, each.count("end", "cut"), each.count("blocked"), each.count("effort"))
        for each in impacts
        if each.lost
    )
    detail = Detail(sweep, {(failure.kind, failure.id): (failure, recovery) for failure, recovery in found})
    return Stress(len(names), peaks(*sweep.peaks(sweep.delays)), tuple(impacts), tuple(points), detail)


def _severity(impact: Impact) -> tuple[float, ...]:
    fullest = impact.peaks.link_utilisation or 0.0
    return (
        len(impact.lost),
        impact.lost_rate,
        len(impact.placed_again),
        bool(impact.hit),
        fullest,
        len(impact.hit),
    )
