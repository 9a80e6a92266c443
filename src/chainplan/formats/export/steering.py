"""Routes as per-node rules: a flow that comes in by this port leaves by that one.

A port is a tunnel over a link, or a veth pair to a function. Packets carry no label, so a node tells how far
along its route a packet is by the port it came in by. For that to be unambiguous, a request never uses a
port twice: its second crossing of a link, or visit to an instance, takes a second *lane*, with a port of its
own. That holds across a request's flows and replies, so their matches may overlap once they have entered.
Requests share lanes, so the number of devices does not grow with the number of requests.

Ports are made for all states together, so a failure changes a node's rules and none of its devices.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

from chainplan.formats.export.addressing import Address, Addressing, Flow, placeholder_ends, placeholder_flow
from chainplan.formats.export.failover import EVERY_STATE, NORMAL, Failover, States
from chainplan.formats.export.paths import (
    Crossing,
    Instance,
    PathFinder,
    Step,
    Traffic,
    Unsteerable,
    unsteerable,
)
from chainplan.formats.export.text import digest, flow_label, listed
from chainplan.model import InputError, Link, Placement, Plan, Request, Scenario, UnsupportedError
from chainplan.model.errors import shorten
from chainplan.model.failures import Failure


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

    @property
    def mark(self) -> str:
        """Of the packets that leave by it."""
        return f"0xc7{self.number:06x}"

    def __str__(self) -> str:
        """For a comment in a script, with ids escaped."""
        if isinstance(self.to, Link):
            return f"link {self.to.id!a}, crossing {self.lane}"
        owner = f" ({self.to.owner!a})" if self.to.owner else ""
        return f"function {self.to.function!a}{owner}, visit {self.lane}"


class Rule(NamedTuple):
    """None stands for the world outside the chain: where a flow enters, and where it is let go."""

    traffic: Traffic
    arrives: Port | None
    leaves: Port | None
    drops: bool = False


class Route(NamedTuple):
    """Where one direction of a flow should go."""

    flow: Flow
    entry: str
    steps: tuple[Step, ...]
    exit: str
    backup: bool = False
    dropped: bool = False
    """At its entry, because the failure hits its backup too and the plan frees its route."""


@dataclass
class Steering:
    """Everything that the nodes must be told in one state: with nothing failed, or in one failure."""

    mtu: int
    rules: dict[str, list[Rule]]
    """For every node of the scenario; none for one that this state does not use."""
    failure: Failure | None = None
    devices: dict[str, dict[str, Port]] = field(default_factory=dict)
    """For each node that any state uses, the ports of all states by name."""
    versions: dict[str, set[int]] = field(default_factory=dict)
    """For the same nodes, the IP versions that they steer in any state."""
    standby: set[str] = field(default_factory=set)
    """The names of the ports that only a failure uses."""
    lost: list[str] = field(default_factory=list)
    """The requests that the failure hits, and that have no backup which survives it."""
    new_ends: list[tuple[Traffic, str]] = field(default_factory=list)
    """Flows and replies whose backup starts at another node, with that node."""
    routes: dict[Traffic, Route] = field(default_factory=dict)
    """Each reply follows its flow."""
    ends: dict[str, dict[str, Address]] = field(default_factory=dict)
    """For each link that any state uses, the address of each of its nodes."""
    unaddressed: list[str] = field(default_factory=list)
    """Links whose ends are placeholders."""
    unmatched: list[Traffic] = field(default_factory=list)
    """Flows whose match is a placeholder."""
    left_out: list[Unsteerable] = field(default_factory=list)
    """Flows that have no route here."""

    def ports(self, node: str) -> list[Port]:
        """The devices of a node."""
        return [port for _, port in sorted(self.devices.get(node, {}).items())]


def steer(scenario: Scenario, plan: Plan, addressing: Addressing, failure: Failure | None = None) -> Steering:
    """The steering of a plan that has passed its check. The caller must refuse or report its `left_out`."""
    builder = _Builder(scenario, Failover(scenario, plan), addressing, failure)
    placements = {placement.request: placement for placement in plan.placements}
    # A chain's placeholder is numbered by its position, and graphs' flows come after all those.
    spare = count(len(scenario.requests))
    for position, request in enumerate(scenario.requests):
        numbers = [next(spare) for _ in request.flows] if request.is_graph else [position]
        if request.id in placements:
            builder.add(request, placements[request.id], numbers)
    return builder.finish()


def require_complete(steering: Steering) -> None:
    """Raises UnsupportedError if any flow is left out."""
    if steering.left_out:
        raise UnsupportedError(
            f"cannot steer a flow that starts or ends at a stage: {listed(steering.left_out, str)}; "
            "pass --partial to export the other flows"
        )


def _traffic(request: Request) -> list[Traffic]:
    """The forward direction of each flow."""
    if not request.is_graph:
        return [Traffic(request.id)]
    labels = [flow_label(request, at) for at in range(len(request.flows))]
    for label, times in Counter(labels).items():
        if times > 1:
            raise InputError(
                f"in request {shorten(request.id)}, {shorten(label)} is one flow's id and another's position; "
                "give both an id"
            )
    return [Traffic(request.id, label) for label in labels]


class _Builder:
    """Goes through all states whichever is wanted, so that each gets the same ports and the same errors."""

    def __init__(
        self, scenario: Scenario, failover: Failover, addressing: Addressing, failure: Failure | None
    ) -> None:
        self.steering = Steering(addressing.mtu, {node.id: [] for node in scenario.nodes}, failure)
        self._failover, self._wanted = failover, failover.state(failure)
        self._flows: dict[Traffic, Flow] = {}
        self._arriving: defaultdict[tuple[str, str | None], dict[Traffic, States]] = defaultdict(dict)
        """By node and port: what comes in there, and in which states."""
        self._working_ports: set[str] = set()
        self._addressing = addressing
        self._finder = PathFinder(scenario)
        self._links = {link.id: (position, link) for position, link in enumerate(scenario.links)}
        self._ports: dict[tuple[Instance | str, int], Port] = {}
        self._numbers: set[tuple[str, int]] = set()
        self._peers: dict[tuple[str, Address], str] = {}

    def add(self, request: Request, placement: Placement, placeholders: list[int]) -> None:
        self._match(request, placeholders)
        failover = self._failover
        hit, exposed = failover.hitting(placement), failover.exposed(placement)
        if hit & ~failover.moving(placement) & self._wanted:
            self.steering.lost.append(request.id)
        working = dict(self._routes(request, placement))
        # A request that is not protected keeps what it holds, also in a failure that hits it.
        self._follow(working, ~hit if placement.backup else EVERY_STATE)
        for traffic, route in working.items() if exposed else ():
            self._rule(route.entry, Rule(traffic, None, None, drops=True), exposed)
            if exposed & self._wanted:
                self.steering.routes[traffic] = route._replace(dropped=True)
        for backup, states in failover.backups(placement).items():
            routes = {key: route._replace(backup=True) for key, route in self._routes(request, backup)}
            self._follow(routes, states)
            if states & self._wanted:
                moved = (key for key in routes if routes[key].entry != working[key].entry)
                self.steering.new_ends += ((key, routes[key].entry) for key in moved)

    def finish(self) -> Steering:
        self.steering.standby = {port.name for port in self._ports.values()} - self._working_ports
        spans = {traffic: flow.spans() for traffic, flow in self._flows.items()}
        for (node, port), arriving in self._arriving.items():
            for one, other in _overlapping(list(arriving), spans):
                interfaces = {self._flows[each].interface for each in (one, other)}
                together = arriving[one] & arriving[other]
                if together and (port or None in interfaces or len(interfaces) == 1):
                    when = (
                        "" if together & NORMAL else f" when {next(self._failover.failures(together))} fails"
                    )
                    raise _overlap(one, other, f"{shorten(node)}{when}", entering=not port)
        return self.steering

    def _match(self, request: Request, placeholders: list[int]) -> None:
        for at, traffic in enumerate(_traffic(request)):
            if request.is_graph and (reason := unsteerable(request, at)):
                self.steering.left_out.append(reason)
                continue
            flow = self._addressing.match(traffic)
            if flow is None:
                flow = placeholder_flow(placeholders[at])
                self.steering.unmatched.append(traffic)
            self._flows[traffic] = flow
            if (request.flows[at] if request.is_graph else request).return_rate:
                self._flows[traffic._replace(reply=True)] = flow.replies()

    def _routes(self, request: Request, placement: Placement) -> Iterator[tuple[Traffic, Route]]:
        for forward, out in zip(_traffic(request), self._finder.paths(request, placement), strict=True):
            for traffic in (forward, forward._replace(reply=True)):
                if traffic in self._flows:
                    path = out.retraced() if traffic.reply else out
                    yield traffic, Route(self._flows[traffic], path.entry, path.steps, path.exit)

    def _follow(self, routes: dict[Traffic, Route], states: States) -> None:
        """Adds the rules of one placement, for the states in which its request uses it."""
        lanes: Counter[Instance | str] = Counter()
        for traffic, route in routes.items():
            node, arrives = route.entry, None
            for step in route.steps:
                key = step.link if isinstance(step, Crossing) else step
                lanes[key] += 1
                leaves = self._port(key, lanes[key])
                self._rule(node, Rule(traffic, arrives, leaves), states)
                node, arrives = step.node, leaves
            self._rule(node, Rule(traffic, arrives, None), states)
        if states & self._wanted:
            self.steering.routes |= routes

    def _rule(self, node: str, rule: Rule, states: States) -> None:
        ports = {port.name: port for port in (rule.arrives, rule.leaves) if port}
        self.steering.devices.setdefault(node, {}).update(ports)
        self.steering.versions.setdefault(node, set()).add(self._flows[rule.traffic].version)
        arriving = self._arriving[node, rule.arrives.name if rule.arrives else None]
        arriving[rule.traffic] = arriving.get(rule.traffic, 0) | states
        if states & NORMAL:
            self._working_ports.update(ports)
        if states & self._wanted:
            self.steering.rules[node].append(rule)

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
            if len(self._finder.between[frozenset(nodes)]) > 1:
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


def _overlap(one: Traffic, other: Traffic, where: str, *, entering: bool) -> InputError:
    """Flows that come in by the same port in the same state must have no packet in common."""
    advice = "narrow one of the two flows"
    if entering and (one.reply or other.reply):
        advice = "narrow the match, or tell them apart by `interface` and `return_interface`"
    return InputError(
        f"a packet could belong to both {one.spell()} and {other.spell()}, which meet at {where}; {advice}",
        path=("flows" if one.flow is None else "graphs",),
    )


def _overlapping(
    arriving: list[Traffic], spans: dict[Traffic, tuple[tuple[int, int], ...]]
) -> Iterator[tuple[Traffic, Traffic]]:
    """Sweeps along the field that varies most, which leaves few pairs to compare."""
    by = max(range(len(spans[arriving[0]])), key=lambda at: len({spans[each][at] for each in arriving}))
    reaching: list[Traffic] = []
    for traffic in sorted(arriving, key=lambda each: spans[each][by]):
        reaching = [other for other in reaching if spans[other][by][1] >= spans[traffic][by][0]]
        for other in reaching:
            if all(a <= d and c <= b for (a, b), (c, d) in zip(spans[other], spans[traffic], strict=True)):
                yield other, traffic
        reaching.append(traffic)
