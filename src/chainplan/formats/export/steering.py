"""Routes as per-node rules: a flow that comes in by this port leaves by that one.

A port is a tunnel over a link, or a veth pair to a function. Packets carry no label, so a node tells how far
along its route a packet is by the port it came in by. For that to be unambiguous, a request never uses a
port twice: its second crossing of a link, or visit to an instance, takes a second *lane*, with a port of its
own. Requests share lanes, so the number of devices does not grow with the number of requests.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count, pairwise
from typing import NamedTuple

from chainplan.formats.export.addressing import Address, Addressing, Flow, placeholder_ends, placeholder_flow
from chainplan.formats.export.text import digest
from chainplan.model import InputError, Link, Placement, Plan, Request, Scenario
from chainplan.model.errors import shorten


class Instance(NamedTuple):
    """What stages are handed to: one instance, or a node's pool of a shared function."""

    node: str
    function: str
    owner: str
    """Tells a node's instances of a function apart. Empty for a pool."""


class Crossing(NamedTuple):
    """One hop over a link."""

    link: str
    node: str
    """Where it arrives."""


Step = Instance | Crossing


@dataclass(frozen=True, slots=True)
class Port:
    """A device that steering adds to a node, or to both ends of a link."""

    name: str
    number: int
    """24 bits, unique on its nodes: the tunnel's VNI, and the low part of its mark and routing table."""
    to: Instance | Link
    lane: int

    @property
    def peer(self) -> str:
        """The end of a veth pair that belongs to the function."""
        return f"cpp{self.name[3:]}"


class Rule(NamedTuple):
    """None stands for the world outside the chain: where a flow enters, and where it is let go."""

    request: str
    arrives: Port | None
    leaves: Port | None


class Route(NamedTuple):
    """Where a request's packets should go."""

    flow: Flow
    entry: str
    steps: tuple[Step, ...]
    exit: str


@dataclass
class Steering:
    """Everything that the nodes must be told."""

    mtu: int
    rules: dict[str, list[Rule]]
    """For every node of the scenario; none for one that the plan does not use."""
    routes: dict[str, Route] = field(default_factory=dict)
    """By request."""
    ends: dict[str, dict[str, Address]] = field(default_factory=dict)
    """For each link in use, the address of each of its nodes."""
    unaddressed: list[str] = field(default_factory=list)
    """Links whose ends are placeholders."""
    unmatched: list[str] = field(default_factory=list)
    """Requests whose flow is a placeholder."""

    def ports(self, node: str) -> list[Port]:
        """The devices of a node."""
        ports = {port.name: port for rule in self.rules[node] for port in (rule.arrives, rule.leaves) if port}
        return [ports[name] for name in sorted(ports)]


def steer(scenario: Scenario, plan: Plan, addressing: Addressing) -> Steering:
    """The steering of a plan that has passed its check."""
    builder = _Builder(scenario, addressing)
    placements = {placement.request: placement for placement in plan.placements}
    for position, request in enumerate(scenario.requests):
        if request.id in placements:
            builder.add(position, request, placements[request.id])
    _refuse_overlaps(builder.steering)
    return builder.steering


class _Builder:
    def __init__(self, scenario: Scenario, addressing: Addressing) -> None:
        self.steering = Steering(addressing.mtu, {node.id: [] for node in scenario.nodes})
        self._addressing = addressing
        self._packed = scenario.sharing == "packed"
        self._shared = {function.id for function in scenario.functions if function.throughput is not None}
        self._links = {link.id: (position, link) for position, link in enumerate(scenario.links)}
        self._between: defaultdict[frozenset[str], list[str]] = defaultdict(list)
        for link in scenario.links:
            self._between[frozenset((link.source, link.target))].append(link.id)
        self._ports: dict[tuple[Instance | str, int], Port] = {}
        self._numbers: set[tuple[str, int]] = set()
        self._peers: dict[tuple[str, Address], str] = {}

    def add(self, position: int, request: Request, placement: Placement) -> None:
        flow = self._addressing.flows.get(request.id)
        if flow is None:
            flow = placeholder_flow(position)
            self.steering.unmatched.append(request.id)
        steps = tuple(self._steps(request, placement))
        entry = node = placement.legs[0].nodes[0]
        lanes: Counter[Instance | str] = Counter()
        arrives = None
        for step in steps:
            key = step.link if isinstance(step, Crossing) else step
            lanes[key] += 1
            leaves = self._port(key, lanes[key])
            self.steering.rules[node].append(Rule(request.id, arrives, leaves))
            node, arrives = step.node, leaves
        self.steering.rules[node].append(Rule(request.id, arrives, None))
        self.steering.routes[request.id] = Route(flow, entry, steps, node)

    def _steps(self, request: Request, placement: Placement) -> Iterator[Step]:
        for at, leg in enumerate(placement.legs):
            for hop, ends in enumerate(pairwise(leg.nodes)):
                yield Crossing(leg.links[hop] if leg.links else self._between[frozenset(ends)][0], ends[1])
            if at < len(request.chain):
                function = request.chain[at].function
                if function not in self._shared:
                    owner = f"stage {at + 1} of {request.id}"
                elif self._packed and placement.instances and placement.instances[at] is not None:
                    owner = f"instance {placement.instances[at]}"
                else:
                    owner = ""
                yield Instance(placement.hosts[at], function, owner)

    def _port(self, key: Instance | str, lane: int) -> Port:
        if (key, lane) not in self._ports:
            to: Instance | Link
            if isinstance(key, Instance):
                kind, to, nodes, settings = "f", key, [key.node], ""
            else:
                ends = self._ends(key)
                kind, to, nodes = "t", self._links[key][1], list(ends)
                settings = " ".join(map(str, ends.values()))
            numbers = (int(digest(key, lane, attempt)[:6], 16) for attempt in count())
            number = next(n for n in numbers if n and all((node, n) not in self._numbers for node in nodes))
            self._numbers.update((node, number) for node in nodes)
            # The name covers all that is fixed when a device is made, so one that exists is right as it is.
            name = f"cp{kind}{number:06x}{digest(key, lane, nodes, settings)[:6]}"
            self._ports[key, lane] = Port(name, number, to, lane)
        return self._ports[key, lane]

    def _ends(self, name: str) -> dict[str, Address]:
        if name in self.steering.ends:
            return self.steering.ends[name]
        position, link = self._links[name]
        nodes, given = (link.source, link.target), self._addressing
        if name in given.links:
            near, far = (given.links[name][node] for node in nodes)
        elif all(node in given.nodes for node in nodes):
            if len(self._between[frozenset(nodes)]) > 1:
                cause = f"{shorten(name)} has a parallel link, so it needs addresses of its own"
                raise InputError(cause, path=("links",))
            near, far = (given.nodes[node] for node in nodes)
        else:
            near, far = placeholder_ends(position)
            self.steering.unaddressed.append(name)
        if near == far or near.version != far.version:
            cause = f"{shorten(name)} needs two different addresses of one family, not {near} and {far}"
            raise InputError(cause, path=("links",))
        for node, remote in ((link.source, far), (link.target, near)):
            if (other := self._peers.setdefault((node, remote), name)) != name:
                cause = f"{shorten(other)} and {shorten(name)} both lead from {shorten(node)} to {remote}"
                raise InputError(cause, path=("links",))
        self.steering.ends[name] = {link.source: near, link.target: far}
        return self.steering.ends[name]


def _refuse_overlaps(steering: Steering) -> None:
    """Flows that come in by the same port must have no packet in common."""
    spans = {request: route.flow.spans() for request, route in steering.routes.items()}
    for node, rules in steering.rules.items():
        groups: defaultdict[str | None, list[str]] = defaultdict(list)
        for rule in rules:
            groups[rule.arrives.name if rule.arrives else None].append(rule.request)
        for port, requests in groups.items():
            for pair in _overlapping(requests, spans):
                interfaces = {steering.routes[request].flow.interface for request in pair}
                if port or None in interfaces or len(interfaces) == 1:
                    raise InputError(
                        f"a packet could belong to both {shorten(pair[0])} and {shorten(pair[1])}, "
                        f"which meet at {shorten(node)}; narrow one of the two flows",
                        path=("flows",),
                    )


def _overlapping(
    requests: list[str], spans: dict[str, tuple[tuple[int, int], ...]]
) -> Iterator[tuple[str, str]]:
    """Sweeps along the field that varies most, which leaves few pairs to compare."""
    by = max(range(len(spans[requests[0]])), key=lambda at: len({spans[each][at] for each in requests}))
    reaching: list[str] = []
    for request in sorted(requests, key=lambda each: spans[each][by]):
        reaching = [other for other in reaching if spans[other][by][1] >= spans[request][by][0]]
        for other in reaching:
            if all(a <= d and c <= b for (a, b), (c, d) in zip(spans[other], spans[request], strict=True)):
                yield other, request
        reaching.append(request)
