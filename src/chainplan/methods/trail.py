"""Partial routes for the papers' heuristics, grown a step at a time.

A step crosses a link or hosts the next stage, and points to the step before it. It is checked against what is
booked and against the route's own earlier steps, so a route that reaches its target is valid.
"""

import hashlib
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from chainplan.engine.jit import Floats, Ints, Records, inlined, records, step
from chainplan.engine.network import Network
from chainplan.engine.packing import unused_number
from chainplan.engine.residual import Residual
from chainplan.engine.state import NONE, State, cold_starts, pooled_count
from chainplan.engine.workload import Workload
from chainplan.model import MAX_CHAIN, TOLERANCE, Placement, Request

# `weight`, `delay` and `hops` are sums from the start. `traffic`, `running` and `setup` are this step's money.
# `traffic` is all that grows with load alone, so it includes a dedicated stage's resources.
# `layer` counts the stages hosted so far, and `hosted` is the latest step that hosts one, maybe this one.
# `started` instances are added by this step, and `number` is its packed instance. `cursor` is the search's own.
STEP = records(
    "weight delay traffic running setup rate",
    "parent hosted node layer arc hops function demand started number cursor",
)
# With a `draw` other than 0, packed instances are chosen at random. Setup is spread over `slots`.
ERRAND = records("ceiling all_legs slots", "first length spread draw")

_PRIME = 2**31 - 1
_CACHED_DELAYS = 4_000_000


class Trail(NamedTuple):
    """The memory of one search."""

    errand: Records  # [1]: the request in hand
    steps: Records  # [step]
    need: Floats  # [resource]: what the route takes of the node that `host` last tried
    to_target: Floats  # [node]: a lower bound on the link delay still to come
    processing: Floats  # [layer]: the functions' delay still to come
    route: Ints  # the result


class Walker:
    """The Python side of a trail."""

    def __init__(self, residual: Residual, steps: int) -> None:
        net = residual.net
        nodes = len(net.first_arc) - 1
        self.timed = False
        """Whether requests stay for their `duration`, so that one setup serves that many slots."""
        self._residual = residual
        self._delays_to = lru_cache(maxsize=1 + _CACHED_DELAYS // nodes)(self._find_delays)
        self.trail = Trail(
            errand=np.zeros(1, ERRAND),
            steps=np.zeros(steps, STEP),
            need=np.zeros(net.resources.shape[1]),
            to_target=np.zeros(nodes),
            processing=np.zeros(MAX_CHAIN + 1),
            route=np.zeros((MAX_CHAIN + 1) * (nodes + 4), np.int32),
        )

    def aim(self, request: Request, target: int) -> None:
        """Readies a search, which drops routes that can no longer reach the target within `max_delay`."""
        self.trail.errand["slots"] = request.duration if self.timed else 1
        if request.max_delay is not None:
            self.trail.to_target[:] = self._delays_to(target) if target >= 0 else 0.0

    def offer(self, request: Request, route: Ints | None) -> Placement | None:
        """A route as a verified placement. None leaves the engine to say whether any placement exists."""
        answer = None if route is None else self._residual.appraise(request, route)
        return answer if isinstance(answer, Placement) else None

    def _find_delays(self, target: int) -> Floats:
        delays: Floats = dijkstra(self._delay_graph, indices=target)
        return delays

    @cached_property
    def _delay_graph(self) -> Any:
        """Of parallel links only the fastest, as a sparse array would add them up."""
        net = self._residual.net
        size, arcs = len(net.first_arc) - 1, net.arcs[np.argsort(net.arcs["delay"])]
        arcs = arcs[np.unique(arcs["tail"] * size + arcs["head"], return_index=True)[1]]
        ends = arcs["tail"].astype(np.int32), arcs["head"].astype(np.int32)
        return csr_array((arcs["delay"], ends), shape=(size, size))


def seed_for(seed: int, request: Request) -> int:
    """A seed of the request's own, so that a quote changes no later draw."""
    text = f"{seed}:{request.id}".encode(errors="surrogatepass")
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest(), "big")


@step
def begin(net: Network, load: Workload, index: int, trail: Trail) -> None:
    """Takes a request in hand."""
    request, errand = load.requests[index], trail.errand[0]
    errand.first, errand.length, errand.spread = request.first, request.length, request.spread
    errand.ceiling = request.limit + TOLERANCE
    errand.all_legs = load.stages[request.first + request.length].rate
    trail.processing[request.length] = 0.0
    for at in range(request.length - 1, -1, -1):
        stage = load.stages[request.first + at]
        errand.all_legs += stage.rate
        trail.processing[at] = trail.processing[at + 1] + net.functions[stage.function].delay


@inlined
def start(root: Records, node: int) -> None:
    """Makes a route's first step, which only stands at a node."""
    root.weight = root.delay = 0.0
    root.parent = root.hosted = root.arc = NONE
    root.node, root.layer, root.hops = node, 0, 0


@inlined
def cross(net: Network, state: State, load: Workload, trail: Trail, parent: int, at: int, arc: int) -> bool:
    """Makes step `at` cross an arc after `parent`. False if that breaks a limit or loops within the leg."""
    steps, errand, link = trail.steps, trail.errand[0], net.arcs[arc]
    before, new = steps[parent], steps[at]
    rate = load.stages[errand.first + before.layer].rate
    delay = before.delay + link.delay + rate * link.traffic_delay
    if delay + trail.to_target[link.head] + trail.processing[before.layer] > errand.ceiling:
        return False
    earlier = parent
    while steps[earlier].arc != NONE:
        earlier = steps[earlier].parent
        if steps[earlier].node == link.head:
            return False
    room = net.bandwidth[link.channel] + TOLERANCE - state.carried[link.channel].total
    while room < errand.all_legs and earlier != NONE:
        if steps[earlier].arc != NONE and net.arcs[steps[earlier].arc].channel == link.channel:
            room -= steps[earlier].rate
        earlier = steps[earlier].parent
    new.parent, new.hosted, new.node, new.layer, new.arc = parent, before.hosted, link.head, before.layer, arc
    new.rate, new.delay, new.hops = rate, delay, before.hops + 1
    new.traffic, new.running, new.setup = rate * link.price, 0.0, 0.0
    return bool(rate <= room)


@inlined
def _noise(errand: Records, new: Records, number: int) -> float:
    """A draw that depends only on the request, the stage, the host and the instance."""
    value: int = errand.draw
    for part in (new.layer, new.node, number, 0):
        value = ((value ^ (value >> 15)) + part + 1) * 1_103_515_245 % _PRIME
    return float(value)


@step
def _appeal(trail: Trail, new: Records, number: int, booked: float, throughput: float) -> float:
    """How much a packed instance is preferred: the fuller the better, or at random. Negative without room."""
    steps, errand = trail.steps, trail.errand[0]
    at = steps[new.parent].hosted
    while at != NONE:
        mate = steps[at]
        if mate.node == new.node and mate.function == new.function and mate.number == number:
            booked += mate.rate
        at = steps[mate.parent].hosted
    if booked + new.rate > throughput + TOLERANCE:
        return -1.0
    return _noise(errand, new, number) if errand.draw else booked


@step
def _pack(state: State, trail: Trail, new: Records, throughput: float, may_start: bool) -> bool:
    """Chooses among the booked instances, those that the route has started, and a new one."""
    steps, pool = trail.steps, state.pools[new.function, new.node]
    best, highest, at = -1.0, NONE, pool.first_bin
    new.started = 0
    while at != NONE:
        appeal = _appeal(trail, new, state.bins[at].number, state.bins[at].total, throughput)
        if appeal > best:
            best, new.number = appeal, state.bins[at].number
        at = state.bins[at].next
    at = steps[new.parent].hosted
    while at != NONE:
        mate = steps[at]
        if mate.node == new.node and mate.function == new.function and mate.started:
            highest = max(highest, mate.number)
            appeal = _appeal(trail, new, mate.number, 0.0, throughput)
            if appeal > best:
                best, new.number = appeal, mate.number
        at = steps[mate.parent].hosted
    if may_start:
        number = unused_number(state.bins, pool, highest)
        if _appeal(trail, new, number, 0.0, throughput) > best:
            new.number, new.started = number, 1
    return bool(new.number != NONE)


@inlined
def _has_room(net: Network, state: State, load: Workload, trail: Trail, new: Records, started: int) -> bool:
    for kind in range(len(trail.need)):
        need = trail.need[kind] + started * load.demands[new.demand, kind]
        if state.used[new.node, kind].total + need > net.resources[new.node, kind].capacity + TOLERANCE:
            return False
    return True


@step
def host(net: Network, state: State, load: Workload, trail: Trail, parent: int, at: int) -> bool:
    """Makes step `at` host the next stage where `parent` stands. False if that breaks a rule or a limit."""
    steps, errand = trail.steps, trail.errand[0]
    before, new = steps[parent], steps[at]
    node, stage = before.node, load.stages[errand.first + before.layer]
    if before.layer == errand.length or node >= len(net.hosts) or not load.permits[stage.permit, node]:
        return False
    function, pool = net.functions[stage.function], state.pools[stage.function, node]
    new.parent, new.hosted, new.node, new.layer, new.arc = parent, at, node, before.layer + 1, NONE
    new.rate, new.function, new.demand, new.number = stage.rate, stage.function, stage.demand, NONE
    new.hops = before.hops
    new.delay = before.delay + function.delay + stage.rate * net.hosts[node].traffic_delay
    if new.delay + trail.to_target[node] + trail.processing[new.layer] > errand.ceiling:
        return False

    for kind in range(len(trail.need)):
        trail.need[kind] = 0.0
    count, total, earlier = pool.count, pool.total + stage.rate, before.hosted
    while earlier != NONE:
        mate = steps[earlier]
        if mate.node == node:
            if errand.spread:
                return False
            for kind in range(len(trail.need)):
                trail.need[kind] += mate.started * load.demands[mate.demand, kind]
            if mate.function == stage.function:
                count, total = count + mate.started, total + mate.rate
        earlier = steps[mate.parent].hosted

    if function.throughput == 0:
        new.started = 1
    elif not net.packed:
        new.started = pooled_count(total, function.throughput) - count
    elif not _pack(state, trail, new, function.throughput, _has_room(net, state, load, trail, new, 1)):
        return False
    if new.started and not _has_room(net, state, load, trail, new, new.started):
        return False

    site = net.sites[stage.function, node]
    new.traffic, new.running = stage.rate * net.hosts[node].traffic_price, new.started * site.run
    new.setup = cold_starts(pool, count, count + new.started) * site.setup / errand.slots
    for kind in range(len(trail.need)):
        trail.need[kind] += new.started * load.demands[stage.demand, kind]
        if function.throughput == 0:
            new.traffic += load.demands[stage.demand, kind] * net.resources[node, kind].price
    return True


@inlined
def utility(net: Network, request: Records, end: Records) -> float:
    """The objective of a route whose weight is its money."""
    late = request.penalty * max(0.0, end.delay - request.deadline)
    return float(net.cost_weight * (end.weight + late) + net.delay_weight * end.delay)


@step
def write_route(trail: Trail, goal: int) -> int:
    """Spells out the route that ends at a step, and returns its length."""
    steps, route, length = trail.steps, trail.route, trail.errand[0].length
    size: int = 3 * length + 1 + steps[goal].hops
    route[3 * length], position, at = size, size, goal
    while steps[at].parent != NONE:
        taken = steps[at]
        if taken.arc != NONE:
            position -= 1
            route[position] = taken.arc
        else:
            stage = taken.layer - 1
            route[stage], route[length + stage], route[2 * length + stage] = (
                taken.node,
                taken.number,
                position,
            )
        at = taken.parent
    return size
