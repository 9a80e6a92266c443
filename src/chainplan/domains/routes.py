"""A route as the ingress knows it, part by part, and as only all providers together know it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from chainplan.domains.messages import Figures, Part, Trial
from chainplan.model import TOLERANCE, Leg, Link, Objective, Placement, Request


class Step(NamedTuple):
    """A part, and the provider that books it."""

    provider: str
    part: Part


@dataclass(frozen=True, slots=True)
class Proposal:
    """A route that fitted when it was quoted."""

    steps: tuple[Step, ...]
    trials: Mapping[str, Trial]
    """What to have each provider hold."""
    figures: Figures
    """End to end, lateness included."""


def crossings(link: Link, leg: int) -> tuple[Part, Part]:
    """A link in each direction."""
    forward = Part(link.source, link.target, leg, leg, link.id)
    return forward, forward._replace(source=link.target, target=link.source)


def crossing_figures(link: Link, rate: float) -> Figures:
    """What one crossing costs and takes."""
    return Figures(rate * link.price, link.delay + rate * link.traffic_delay)


def by_provider(steps: Iterable[Step]) -> dict[str, tuple[Part, ...]]:
    """Each provider's parts, in the route's order."""
    parts: dict[str, tuple[Part, ...]] = {}
    for provider, part in steps:
        parts[provider] = (*parts.get(provider, ()), part)
    return parts


def total(request: Request, parts: Iterable[Figures]) -> Figures:
    """The figures of a whole route, with its penalty for lateness."""
    costs, delays = zip(*parts, strict=True)
    delay = math.fsum(delays)
    late = 0.0 if request.deadline is None else request.late_penalty * max(0.0, delay - request.deadline)
    return Figures(math.fsum(costs) + late, delay)


def delay_limit(request: Request) -> float:
    """Half the usual slack, so that the same delays summed in another order still pass the checker."""
    return math.inf if request.max_delay is None else request.max_delay + TOLERANCE / 2


def weighed(objective: Objective, figures: Figures) -> float:
    """What the figures add to the objective."""
    return objective.cost * figures.cost + objective.delay * figures.delay


def stitch(request: str, steps: Sequence[Step], placed: Mapping[str, Sequence[Placement]]) -> Placement:
    """The whole placement, from each provider's placements of its parts. No orchestrator can do this."""
    remaining = {provider: iter(placements) for provider, placements in placed.items()}
    hosts: list[str] = []
    instances: list[int | None] = []
    legs: list[Leg] = []
    for step in steps:
        placement = next(remaining[step.provider])
        first, *rest = placement.legs
        if legs:
            before = legs.pop()
            first = Leg(before.nodes + first.nodes[1:], (before.links or ()) + (first.links or ()))
        legs += [first, *rest]
        hosts += placement.hosts
        instances += placement.instances or [None] * len(placement.hosts)
    numbered = any(number is not None for number in instances)
    return Placement(request, tuple(hosts), tuple(legs), instances=tuple(instances) if numbered else None)
