"""Routes as the kernel keeps them, to and from placements as people read them."""

from collections.abc import Iterator
from dataclasses import fields, make_dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

from chainplan.engine.network import Network, Numbering
from chainplan.engine.routes import arcs_of, hosts_of, instances_of, join_route, leg_ends
from chainplan.model import Leg, Placement, Request
from chainplan.model.flows import courses, leg_count
from chainplan.solving.arrays import NONE, Ints

_MAX_CACHED_LEGS = 200_000

# A frozen class sets each field through a call, which takes a twentieth of a quote. This one has the same slots.
_Unfrozen = make_dataclass("_Unfrozen", [field.name for field in fields(Placement)], slots=True)


class MisfitError(ValueError):
    """A given placement does not suit its request, or this network."""

    def __init__(self, code: str, reason: str) -> None:
        super().__init__(reason)
        self.code = code


def _leg_ends(request: Request, hosts: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], tuple[str, ...]]]:
    """For each leg, the nodes at which it may start and end. A free end has none."""
    for course in courses(request):
        yield from pairwise((hosts[stop],) if isinstance(stop, int) else stop for stop in course.stops)


class RouteCodec:
    """Placements share their `Leg` objects, which keeps large plans small."""

    def __init__(self, numbering: Numbering, net: Network) -> None:
        self._numbering = numbering
        self._packed, self._name_of = net.packed, numbering.node_ids.__getitem__
        self._tails = [numbering.node_ids[node] for node in net.arcs["tail"].tolist()]
        self._heads = [numbering.node_ids[node] for node in net.arcs["head"].tolist()]
        self._links = [numbering.link_ids[link] for link in net.arcs["link"].tolist()]
        self._stays = {name: Leg((name,), ()) for name in numbering.node_ids}
        self._legs: dict[tuple[int, ...], Leg] = {}

    def decode(
        self,
        request: Request,
        route: Any,
        delay: float,
        cost: float | None = None,
        proven: bool | None = None,
    ) -> Placement:
        """The placement that a route spells. The route may be a list, which is quicker to read."""
        row: Any = route if type(route) is list else route.tolist()
        hosts, crossed = tuple(map(self._name_of, hosts_of(row))), tuple(arcs_of(row))
        legs, start, known = [], 0, self._legs
        stays = () if request.flows else hosts
        for end in leg_ends(row):
            if end > start:
                legs.append(known.get(crossed[start:end]) or self._leg(crossed[start:end]))
                start = end
            else:
                stays = stays or self._stays_of(request, hosts)
                legs.append(self._stays[stays[len(legs)] if len(legs) < len(stays) else stays[-1]])
        instances = None
        if self._packed and max(instances_of(row), default=NONE) != NONE:
            instances = tuple(None if number == NONE else number for number in instances_of(row))
        placement: Placement = _Unfrozen(
            request.id, hosts, tuple(legs), delay, cost, proven, instances, None, None
        )
        placement.__class__ = Placement
        return placement

    def _stays_of(self, request: Request, hosts: tuple[str, ...]) -> tuple[str, ...]:
        """For each leg, the node at which it would be if it crossed no link."""
        return tuple(
            next((node for node in starts or ends if node in (ends or starts)), "")
            for starts, ends in _leg_ends(request, hosts)
        )

    def _leg(self, arcs: tuple[int, ...]) -> Leg:
        if len(self._legs) >= _MAX_CACHED_LEGS:
            self._legs.clear()
        nodes = (self._tails[arcs[0]], *[self._heads[arc] for arc in arcs])
        self._legs[arcs] = leg = Leg(nodes, tuple([self._links[arc] for arc in arcs]))
        return leg

    def encode(self, request: Request, placement: Placement) -> Ints:
        """The route of a placement that comes from elsewhere. Raises MisfitError unless it joins up."""
        length, hosts, legs = len(request.all_stages), placement.hosts, leg_count(request)
        if len(hosts) != length or len(placement.legs) != legs:
            shape = "graph" if request.is_graph else "chain"
            raise MisfitError("route", f"a {shape} of {length} stages needs {length} hosts and {legs} legs")
        for host in hosts:
            if self._numbering.node.get(host, len(self._stays)) >= len(self._numbering.hosts):
                raise MisfitError("no-host", f"{host} is not a hosting node")
        for at, (leg, (starts, ends)) in enumerate(
            zip(placement.legs, _leg_ends(request, hosts), strict=True)
        ):
            free, starts, ends = not (starts and ends), starts or ends, ends or starts
            if not leg.nodes or leg.nodes[0] not in starts or leg.nodes[-1] not in ends:
                raise MisfitError(
                    "route", f"leg {at} must run from {' or '.join(starts)} to {' or '.join(ends)}"
                )
            if free and len(leg.nodes) > 1:
                raise MisfitError("route", f"leg {at} is a free end, so it must stay at {starts[0]}")
        numbers = placement.instances if self._packed and len(placement.instances or ()) == length else None
        return join_route(
            [self._numbering.node[host] for host in hosts],
            [self._arcs_of(leg) if len(leg.nodes) > 1 or leg.links else () for leg in placement.legs],
            [NONE if number is None or number >= 2**31 else number for number in numbers or ()],
        )

    def _arcs_of(self, leg: Leg) -> list[int]:
        hops = list(pairwise(leg.nodes))
        if leg.links and len(leg.links) != len(hops):
            raise MisfitError("route", f"a leg of {len(hops)} hops names {len(leg.links)} links")
        arcs = []
        for (tail, head), link in zip(hops, leg.links or [None] * len(hops), strict=True):
            arc = self._arc_by_ends.get((tail, head, link), NONE)
            if arc == NONE:
                cause = f"no link {link}" if link else "no link, or more than one,"
                raise MisfitError("route", f"there is {cause} between {tail} and {head}")
            arcs.append(arc)
        return arcs

    @cached_property
    def _arc_by_ends(self) -> dict[tuple[str, str, str | None], int]:
        arcs: dict[tuple[str, str, str | None], int] = {}
        for arc, (tail, head, link) in enumerate(zip(self._tails, self._heads, self._links, strict=True)):
            arcs[tail, head, link] = arc
            arcs[tail, head, None] = NONE if (tail, head, None) in arcs else arc
        return arcs
