"""Dijkstra's algorithm on the layered graph, with one label for each node of each layer.

Layer k is a copy of the network for traffic that has passed k stages, and hosting a stage leads to the next.
One label is quick but not exact: the lightest way to a state may be too slow or too full for what follows.
"""

import math
from typing import NamedTuple

import numpy as np

from chainplan.engine.network import Network
from chainplan.engine.residual import Residual
from chainplan.engine.state import State
from chainplan.engine.workload import FREE, Workload, only_flow
from chainplan.methods.papers.partial_routes import (
    PartialRoutes,
    RouteBuilder,
    begin,
    cross,
    host,
    start,
    write_route,
)
from chainplan.model import MAX_CHAIN, Placement, Request
from chainplan.model.requests import one_node
from chainplan.solving.arrays import NONE, Floats, Ints, Mask, Records
from chainplan.solving.heap import ENTRY, pop, push
from chainplan.solving.jit import bind, compiled, inlined, records

# Factors on money for traffic and for instances, on delay, and on the request's penalty for lateness.
# `per_ms` is one on that penalty for every ms, late or not. `commit` keeps only the first host
# that is settled for each stage.
TERMS = records("traffic instances delay late per_ms", "look_ahead commit")

_TRIALS_PER_STEP = 16
_HOP = 1e-9  # Of routes that tie, the faster wins, and then the shorter.


class Weights(NamedTuple):
    """What a search minimises. Nothing may be negative."""

    terms: Records  # [1]
    crossing: Floats  # [channel]: per crossing
    flow: Floats  # [channel]: per Mb/s
    hosting: Floats  # [stage, host]: for hosting that stage there. Infinity forbids
    starting: Floats  # [stage, host]: per instance that it starts
    markup: Floats  # [host]: a factor on the money spent there
    share: Floats  # [function, host]: per instance's worth of load
    resource: Floats  # [host, resource]: per unit that this load would take
    granted: Floats  # [function, host]: up to this count, instances are taken as paid for


class Frontier(NamedTuple):
    """The memory of one search, beside its partial routes."""

    labels: Ints  # [layer, node]: the best step so far
    settled: Mask  # [layer, node]
    heap: Records  # [entry]


class Found(NamedTuple):
    """A valid route."""

    route: Ints
    weight: float
    delay: float


def new_weights(net: Network, **terms: float) -> Weights:
    """Weights with these terms, and nothing else."""
    record = np.zeros(1, TERMS)
    for name, value in terms.items():
        record[name] = value
    channels, stages = len(net.bandwidth), (MAX_CHAIN, len(net.hosts))
    return Weights(
        terms=record,
        crossing=np.zeros(channels),
        flow=np.zeros(channels),
        hosting=np.zeros(stages),
        starting=np.zeros(stages),
        markup=np.ones(len(net.hosts)),
        share=np.zeros(net.sites.shape),
        resource=np.zeros(net.resources.shape),
        granted=np.zeros(net.sites.shape),
    )


def objective_weights(net: Network, **terms: float) -> Weights:
    """Weights under which a route weighs what it adds to the objective, but for these terms."""
    money = dict.fromkeys(("traffic", "instances", "late"), net.cost_weight)
    return new_weights(net, **money | {"delay": net.delay_weight} | terms)


class LayeredGraph(RouteBuilder):
    """Searches a residual network. The graph is implicit."""

    def __init__(self, residual: Residual) -> None:
        net = residual.net
        nodes = len(net.first_arc) - 1
        # Without look-ahead, each edge of the layered graph makes at most one label. Twice that leaves
        # room for the look-ahead that is under way when the effort runs out.
        steps = residual.effort + 2 * (MAX_CHAIN + 1) * (len(net.arcs) + nodes + 2)
        super().__init__(residual, steps)
        states = (MAX_CHAIN + 1, nodes)
        self._frontier = Frontier(np.zeros(states, np.int32), np.zeros(states, bool), np.zeros(steps, ENTRY))
        self._search = bind(_search)
        self._fastest = new_weights(net, delay=1)

    def lightest(self, request: Request, load: Workload, weights: Weights, index: int = 0) -> Found | None:
        """The route that the search ends with. A loop is tried from every first host."""
        residual, best = self._residual, None
        node = residual.numbering.node
        ends = [
            (node.get(one_node(request.source) or "", FREE), node.get(one_node(request.target) or "", FREE))
        ]
        if request.loop:
            ends = [(first, first) for first in range(len(residual.net.hosts))]
        for source, target in ends:
            self.aim(request, target)
            size, weight, delay = self._search(
                residual.net,
                residual.state,
                load,
                index,
                (source, target, residual.effort),
                weights,
                self.partial,
                self._frontier,
            )
            if size and (best is None or weight < best.weight):
                best = Found(self.partial.route[:size].copy(), weight, delay)
        return best

    def place(self, request: Request, found: Found | None) -> Placement | None:
        return self.verify(request, found.route) if found else None

    def lightest_in_time(
        self, request: Request, load: Workload, weights: Weights, index: int = 0
    ) -> Found | None:
        """As `lightest`, but if light labels all miss `max_delay`, the fastest route is better than none."""
        found = self.lightest(request, load, weights, index)
        if found is None and request.max_delay is not None:
            return self.lightest(request, load, self._fastest, index)
        return found


@inlined
def _weigh_stage(net: Network, state: State, load: Workload, weights: Weights, new: Records) -> float:
    terms, stage, node = weights.terms[0], new.layer - 1, new.node
    money, each = terms.traffic * new.traffic, weights.share[new.function, node]
    if state.pools[new.function, node].count + new.started > weights.granted[new.function, node]:
        money += terms.instances * (new.running + new.setup)
    for kind in range(load.demands.shape[1]):
        each += load.demands[new.demand, kind] * weights.resource[node, kind]
    throughput = net.functions[new.function].throughput
    weight = weights.hosting[stage, node] + new.started * weights.starting[stage, node]
    return float(weight + money * weights.markup[node] + each * (new.rate / throughput if throughput else 1))


@inlined
def _length(terms: Records, flow: Records, end: Records) -> float:
    """A label's weight with its delay and lateness, which is not a sum over its steps."""
    penalty = flow.penalty * (terms.late * max(0.0, end.delay - flow.deadline) + terms.per_ms * end.delay)
    return float(end.weight + terms.delay * end.delay + penalty)


@inlined
def _improves(terms: Records, flow: Records, new: Records, old: Records) -> bool:
    length, other = _length(terms, flow, new), _length(terms, flow, old)
    if length != other:
        return length < other
    return bool(new.delay + _HOP * new.hops < old.delay + _HOP * old.hops)


@compiled
def _search(
    net: Network,
    state: State,
    load: Workload,
    index: int,
    task: tuple[int, int, int],
    weights: Weights,
    partial: PartialRoutes,
    frontier: Frontier,
) -> tuple[int, float, float]:
    """Leaves a route in `partial.route` and returns its size, weight and delay. The size is 0 if there is none."""
    source, target, effort = task
    request, flow, terms, steps = (
        load.requests[index],
        only_flow(load, index),
        weights.terms[0],
        partial.steps,
    )
    labels, settled, heap = frontier
    begin(net, load, index, partial)
    for layer in range(request.length + 1):
        for node in range(labels.shape[1]):
            labels[layer, node], settled[layer, node] = NONE, False
    kept = queued = trials = 0
    for node in range(len(net.hosts)) if source == FREE else range(source, source + 1):
        start(steps[kept], node)
        labels[0, node] = kept
        queued = push(heap, queued, 0.0, 0.0, kept)
        kept += 1

    while queued:
        at = heap[0].item
        queued = pop(heap, queued)
        here = steps[at]
        if labels[here.layer, here.node] != at:
            continue
        if here.layer == request.length and (target == FREE or here.node == target):
            return write_route(partial, at), _length(terms, flow, here), here.delay
        settled[here.layer, here.node] = True
        if terms.commit and here.hosted == at:
            queued = 0
            for node in range(labels.shape[1]):
                labels[here.layer, node] = at if node == here.node else NONE

        # Depth first from the settled label. A cursor just before a node's arcs stands for hosting there.
        depth, here.cursor = 0, net.first_arc[here.node] - 1
        while depth >= 0:
            here = steps[at]
            move, hosts = here.cursor, here.cursor < net.first_arc[here.node]
            stays = here.layer == 0 and flow.source == FREE
            if not hosts and (stays or move == net.first_arc[here.node + 1]):
                at, depth = here.parent, depth - 1
                continue
            here.cursor += 1
            layer, node = here.layer + hosts, here.node if hosts else net.arcs[move].head
            deeper = depth < terms.look_ahead and kept + depth < effort and trials < _TRIALS_PER_STEP * effort
            if layer > request.length or (settled[layer, node] and (depth > 0 or not deeper)):
                continue
            # Steps under `kept` are labels or their ancestors. The others are overwritten.
            child = max(kept, at + 1)
            new, trials = steps[child], trials + 1
            if hosts:
                if node >= len(net.hosts) or not host(net, state, load, partial, at, child):
                    continue
                new.weight = here.weight + _weigh_stage(net, state, load, weights, new)
            elif cross(net, state, load, partial, at, child, move):
                channel = net.arcs[move].channel
                added = weights.crossing[channel] + new.rate * weights.flow[channel]
                new.weight = here.weight + added + terms.traffic * new.traffic
            else:
                continue
            if new.weight == math.inf:
                continue
            old = labels[layer, node]
            if not settled[layer, node] and (old == NONE or _improves(terms, flow, new, steps[old])):
                labels[layer, node], kept = child, child + 1
                queued = push(heap, queued, _length(terms, flow, new), new.delay + _HOP * new.hops, child)
            if deeper and (layer < request.length or (target != FREE and node != target)):
                at, depth, new.cursor = child, depth + 1, net.first_arc[node] - 1
    return 0, 0.0, 0.0
