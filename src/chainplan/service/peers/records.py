"""What an orchestrator tells its own clients. Each is the service's record of the same name, or a superset."""

from dataclasses import replace
from typing import Literal

from chainplan.domains.journal import Chain, Share
from chainplan.domains.messages import Figures, Part
from chainplan.domains.routes import Step
from chainplan.model import Leg, Request
from chainplan.service import records as single


@single.record
class Stretch:
    """A part of a route: inside one provider, or across a link between two."""

    provider: str
    """Who books it."""
    source: str | None
    """Where it starts. Null: at the first host."""
    target: str | None
    """Where it ends. Null: at the last host."""
    stages: tuple[int, ...]
    """The positions in the chain, from 0, of the stages that it hosts."""
    link: str | None = None
    """The link between providers that it crosses."""
    hosts: tuple[str, ...] | None = None
    """In a share: the node of each of those stages."""
    legs: tuple[Leg, ...] | None = None
    """In a share: its route."""


@single.record
class Placement:
    """Where a request runs, as far as its ingress may know. A provider's id stands in for each host."""

    request: str
    """The request's id."""
    hosts: tuple[str, ...]
    """The provider of each stage."""
    legs: tuple[Leg, ...]
    """The ends, border nodes and hosting providers that each leg passes."""
    delay: float
    """End to end, in ms."""
    cost: float
    """What admitting it added to one slot's cost, over all providers."""
    parts: tuple[Stretch, ...]
    """The route, provider by provider."""


@single.record
class Reservation:
    """A request that entered here, and is reserved in all of its domains."""

    id: str
    """The request's id."""
    state: Literal["placed"]
    """Until it is released."""
    request: Request
    """What was asked."""
    placement: Placement
    """Where it runs."""


@single.record
class Page(single.Page):
    """Some of the reservations that entered here, in order of id."""

    items: tuple[Reservation, ...]  # type: ignore[assignment]
    """With their parts."""


@single.record
class OwnShare:
    """What this provider carries of one chain."""

    ingress: str
    """The provider at which it entered."""
    id: str
    """The request's id there."""
    state: Literal["held", "placed"]
    """A hold lapses unless the ingress commits it."""
    request: Request
    """What the ingress disclosed of it."""
    parts: tuple[Stretch, ...]
    """With their hosts and routes."""


@single.record
class Shares:
    """All that is booked on this provider's network."""

    items: tuple[OwnShare, ...]
    """In order of ingress and id."""


def outline(request: str, steps: tuple[Step, ...], figures: Figures) -> Placement:
    hosts: list[str] = []
    legs: list[list[str]] = [[]]
    for provider, part in steps:
        if part.source is not None and not legs[-1]:
            legs[-1].append(part.source)
        for _ in range(part.first, part.last):
            hosts.append(provider)
            legs[-1].append(provider)
            legs.append([provider])
        if part.target is not None and not part.idle:
            legs[-1].append(part.target)
    parts = tuple(_stretch(*step) for step in steps)
    return Placement(
        request, tuple(hosts), tuple(Leg(tuple(leg)) for leg in legs), figures.delay, figures.cost, parts
    )


def reservation(chain: Chain) -> Reservation:
    name = chain.request.id
    return Reservation(name, "placed", chain.request, outline(name, chain.steps, chain.figures))


def own_share(provider: str, share: Share, held: bool) -> OwnShare:
    """A share in full, which only its own provider may see."""
    parts = tuple(
        replace(_stretch(provider, part), hosts=placed.hosts, legs=placed.legs)
        for part, placed in zip(share.parts, share.placements, strict=True)
    )
    return OwnShare(share.ingress, share.chain, "held" if held else "placed", share.request, parts)


def _stretch(provider: str, part: Part) -> Stretch:
    return Stretch(provider, part.source, part.target, tuple(range(part.first, part.last)), part.link)
