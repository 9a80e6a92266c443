"""Sends probes, watches every wire, and compares what they crossed with the plan."""

import selectors
import socket
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass
from itertools import takewhile
from typing import NamedTuple

from chainplan.emulation.namespaces import sandbox
from chainplan.emulation.network import EmulatedNetwork
from chainplan.emulation.probes import VARIANTS, probe, recognise
from chainplan.formats.export.paths import Crossing, Instance, Step, Traffic
from chainplan.formats.export.steering import Route, Steering
from chainplan.model.failures import Failure

_QUIET_SECONDS = 1.0
"""A probe that has not come out counts as lost once none has been seen anywhere for this long."""


@dataclass(frozen=True, slots=True)
class Trace:
    """The path that a packet took."""

    steps: tuple[dict[str, str], ...]
    """In order. Each has a `node`, and the `link` it was reached by or the `function` passed there."""
    exit: str | None
    """The node where it left the network; None if it was lost."""


@dataclass(frozen=True, slots=True)
class Observation:
    """What became of the probes of a chain, of a graph's flow, or of the replies to either."""

    request: str
    matches: bool
    """Whether every probe went exactly as planned. In a failure, the plan may be that it is lost."""
    sent: int
    delivered: int
    """How many came out at the planned node."""
    planned: Trace
    observed: Trace
    """The trace of the first probe that strayed, if any did."""
    flow: str | None = None
    """In a graph: the flow's id, or else its position from 1."""
    reply: bool = False
    backup: bool = False
    """Whether the failure moves it to its backup."""


@dataclass(frozen=True, slots=True)
class Emulation:
    """The result of a run."""

    matches: bool
    requests: tuple[Observation, ...]
    unsteered: tuple[dict[str, str | None], ...] = ()
    """The `request` and `flow` of each that starts or ends at a stage, and so was not probed."""


class _Exit(NamedTuple):
    node: str


class _Entry(NamedTuple):
    node: str


_Event = Step | _Entry | _Exit


def emulate(
    steering: Steering, scripts: Mapping[str, str], before: Mapping[str, str] | None = None
) -> Emulation:
    """Builds the planned network, runs each node's script on it, and traces packets of every request.

    The scripts `before` run first, while the steering's failure has not yet happened.
    """
    with sandbox() as namespace:
        network = EmulatedNetwork(steering, namespace)
        if before:
            network.apply(before)
        if steering.failure:
            network.fail(steering.failure)
        network.apply(scripts)
        return observe(steering, network)


def observe(steering: Steering, network: EmulatedNetwork) -> Emulation:
    """Traces packets of every flow and reply through a network whose routes are applied."""
    taken = {address for ends in steering.ends.values() for address in ends.values()}
    numbers = {each: range(at * VARIANTS, (at + 1) * VARIANTS) for at, each in enumerate(steering.routes)}
    with closing(_Taps(network)) as taps:
        # Replies go once the packets that they answer are through, as a stateful node expects.
        for reply in (False, True):
            for traffic, route in steering.routes.items():
                if traffic.reply == reply and route.entry not in network.down:
                    for variant, number in enumerate(numbers[traffic]):
                        frame = probe(route.flow, number, variant, taken, reply=reply)
                        taps.send(network.entries[traffic], number, frame)
                    taps.read(0)
            taps.settle()
    outcomes = tuple(
        _judge(traffic, route, steering.failure, [taps.events(number) for number in numbers[traffic]])
        for traffic, route in steering.routes.items()
    )
    unsteered = tuple(
        {"request": each.traffic.request, "flow": each.traffic.flow} for each in steering.left_out
    )
    return Emulation(all(outcome.matches for outcome in outcomes), outcomes, unsteered)


class _Taps:
    """Packet sockets in every namespace. They know the wiring, and nothing of the routes."""

    def __init__(self, network: EmulatedNetwork) -> None:
        self._sent: set[int] = set()
        """The probes sent since the network was last quiet."""
        self._left: set[int] = set()
        self._seen: defaultdict[int, list[tuple[int, _Event]]] = defaultdict(list)
        self._selector = selectors.DefaultSelector()
        self._outside = network.outside.tap()
        self._watch(self._outside, lambda device: _Exit(network.edges[device]))
        for node, namespace in network.nodes.items():

            def arrival(device: str, node: str = node) -> _Event | None:
                if device in network.links:
                    return Crossing(network.links[device], node)
                return _Entry(node) if device in network.edge_devices else None

            self._watch(namespace.tap(), arrival)
        for instance, namespace in network.functions.items():

            def passage(device: str, instance: Instance = instance) -> _Event:
                return instance

            # A function counts as passed only when it sends the packet on.
            self._watch(namespace.tap(), passage, outgoing=True)

    def _watch(
        self, tap: socket.socket, meaning: Callable[[str], _Event | None], outgoing: bool = False
    ) -> None:
        self._selector.register(tap, selectors.EVENT_READ, (tap, meaning, outgoing))

    def send(self, device: str, number: int, frame: bytes) -> None:
        self._sent.add(number)
        self._outside.sendto(frame, (device, 0))

    def settle(self) -> None:
        """Reads until every probe has come out or is lost."""
        while self.read(0 if self._sent <= self._left else _QUIET_SECONDS):
            pass
        self._sent.clear()

    def read(self, seconds: float) -> bool:
        """Takes in the waiting frames, waiting this long for a probe. False if none came."""
        deadline, found = time.monotonic() + seconds, False
        while ready := self._selector.select(0 if found else max(0, deadline - time.monotonic())):
            for key, _ in ready:
                tap, meaning, outgoing = key.data
                frame, (device, _, kind, *_) = tap.recvfrom(2048)
                sighting = recognise(frame) if (kind == socket.PACKET_OUTGOING) == outgoing else None
                if sighting and (event := meaning(device)):
                    found = True
                    self._seen[sighting.number].append((sighting.ttl, event))
                    if isinstance(event, _Exit):
                        self._left.add(sighting.number)
        return found

    def events(self, number: int) -> list[_Event]:
        return [event for _, event in sorted(self._seen[number], key=lambda seen: -seen[0])]

    def close(self) -> None:
        self._selector.close()


def _expected(route: Route, failure: Failure | None) -> list[_Event]:
    """The route, as far as the failure lets a packet go."""
    nodes, links = (failure.nodes, failure.links) if failure else ((), ())

    def survives(event: _Event) -> bool:
        return event.node not in nodes and not (isinstance(event, Crossing) and event.link in links)

    events: list[_Event] = [_Entry(route.entry), *route.steps, _Exit(route.exit)]
    return list(takewhile(survives, events[:1] if route.dropped else events))


def _judge(
    traffic: Traffic, route: Route, failure: Failure | None, probes: list[list[_Event]]
) -> Observation:
    planned = _trace(_expected(route, failure))
    traces = [_trace(events) for events in probes]
    observed = next((trace for trace in traces if trace != planned), traces[0])
    delivered = sum(trace.exit == route.exit for trace in traces)
    return Observation(
        traffic.request,
        observed == planned,
        len(traces),
        delivered,
        planned,
        observed,
        traffic.flow,
        traffic.reply,
        route.backup,
    )


def _trace(events: list[_Event]) -> Trace:
    left = events[-1].node if events and isinstance(events[-1], _Exit) else None
    steps = []
    for event in events[:-1] if left else events:
        step = {"node": event.node}
        if isinstance(event, Crossing):
            step["link"] = event.link
        elif isinstance(event, Instance):
            step |= {"function": event.function, "instance": event.owner or "pool"}
        steps.append(step)
    return Trace(tuple(steps), left)
