"""RDIP's program for one slot: fractional routes for the arrivals, and fractional counts of instances.

It minimises running, bandwidth and delay costs, plus a relative entropy between each count and that of the slot
before, which stands in for setup. For a given load the best count has a closed form. What remains is convex in
the routes, and the Frank-Wolfe method solves it with shortest paths. Capacities enter as quadratic penalties.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chainplan.engine.network import Network
from chainplan.engine.residual import Residual
from chainplan.engine.routes import hosts_of, leg_arcs
from chainplan.engine.workload import Workload, legs_of, only_flow, stages_of
from chainplan.methods.papers.layered import LayeredGraph, Weights, objective_weights
from chainplan.model import Request
from chainplan.solving.arrays import NONE, Floats, Ints
from chainplan.solving.jit import bind, compiled

_GAP = 0.005
_STEEPNESS = 20.0  # A node or link that is 5% over its limit about doubles the cost of using it.
_BISECTIONS = 10


class Usage(NamedTuple):
    """Views of one vector, which holds either amounts or their prices."""

    counts: Floats  # [function, host]: load, in instances
    resources: Floats  # [host, resource]
    links: Floats  # [channel]
    linear: Floats  # [1]: the costs that are proportional to traffic or delay


class Solution(NamedTuple):
    """Fractional routes, as a mixture of rounds in which each request has a whole one."""

    counts: Floats  # [function, host]: all load, in instances
    load: Workload
    hosts: Ints  # [round, stage of the workload]; NONE where the request found no route
    mix: Floats  # [round]


class Relaxation:
    """`solve` leaves the optimum's prices in `weights`."""

    def __init__(
        self, residual: Residual, graph: LayeredGraph, smoothing: float, per_ms: float, iterations: int
    ) -> None:
        net = residual.net
        self._residual, self._graph = residual, graph
        self._smoothing, self._iterations = smoothing, iterations
        self.weights = objective_weights(net, instances=0, late=0, per_ms=per_ms * net.cost_weight)
        self._add_route = bind(_add_route)
        self._ends = np.cumsum([0, net.sites.size, net.resources.size, len(net.bandwidth), 1]).tolist()
        self._throughput = net.functions["throughput"][:, None]
        self._demands = residual.encoder.single.demands[: len(net.functions)].copy()
        # `sites` holds a shared function's resources in its running cost, and not a dedicated one's.
        self._run = net.cost_weight * net.sites["run"]
        limits = np.concatenate([net.resources["capacity"].ravel(), net.bandwidth])
        self._per_limit = np.divide(1, limits, out=np.zeros_like(limits), where=limits > 0)
        self._limited = slice(self._ends[1], self._ends[3])
        # The regulariser is scaled so that its slope over the whole range of a count is one setup.
        per_capacity = self._per_limit[: net.resources.size].reshape(net.resources.shape)
        fullest = (self._demands[:, None] * per_capacity).max(axis=2)
        most = np.divide(1, fullest, out=np.zeros_like(fullest), where=fullest > 0)
        most = np.maximum(most.max(axis=1, initial=0, keepdims=True), 1)
        self._entropy = net.cost_weight * net.sites["setup"] / np.log1p(most / smoothing)

    def _view(self, vector: Floats) -> Usage:
        net, ends = self._residual.net, self._ends
        return Usage(
            vector[: ends[1]].reshape(net.sites.shape),
            vector[ends[1] : ends[2]].reshape(net.resources.shape),
            vector[ends[2] : ends[3]],
            vector[ends[3] :],
        )

    def idle_counts(self, before: Floats, slots: int = 1) -> Floats:
        """The best counts for no load: running cost wears them down, and the regulariser slows that."""
        speed = np.divide(
            self._run, self._entropy, out=np.full(before.shape, math.inf), where=self._entropy > 0
        )
        counts: Floats = (before + self._smoothing) * np.exp(-speed * slots) - self._smoothing
        return np.maximum(counts, 0)

    def solve(self, requests: Sequence[Request], counts: Floats, before: Floats) -> Solution:
        """Adds these arrivals to the load in `counts`, which stays where it is."""
        state = self._residual.state
        load = self._residual.encoder.many(requests)
        booked = np.zeros(self._ends[-1])
        usage = self._view(booked)
        usage.counts[:] = counts
        usage.resources[:] = state.used["total"] + (counts - state.pools["count"]).T @ self._demands
        usage.links[:] = state.carried["total"]
        steep = np.zeros_like(self._per_limit)

        prices = self._prices(booked, before, steep)
        added, hosts = self._cheapest(requests, load, prices)
        rounds, mix = [hosts], np.ones(1)
        cost = float(prices @ added) or 1.0
        shares = added[self._limited] * self._per_limit
        for kind in (slice(0, usage.resources.size), slice(usage.resources.size, None)):
            steep[kind] = _STEEPNESS * cost / max(shares[kind].sum(), 1e-12)
        for _ in range(self._iterations - 1):
            prices = self._prices(booked + added, before, steep)
            amounts, hosts = self._cheapest(requests, load, prices)
            if prices @ amounts >= (1 - _GAP) * (prices @ added):
                break
            stride = self._stride(booked + added, amounts - added, before, steep)
            added += stride * (amounts - added)
            rounds.append(hosts)
            mix = np.append(mix * (1 - stride), stride)
        self._publish(self._prices(booked + added, before, steep))
        return Solution(self._view(booked + added).counts, load, np.array(rounds), mix)

    def spread(self, solution: Solution, index: int) -> tuple[Ints, Floats]:
        """One request's load, as places in a flattened [function, host] array and instances at each."""
        request = solution.load.requests[index]
        own = slice(request["first"], request["first"] + request["length"])
        stages, hosts = solution.load.stages[own], solution.hosts[:, own]
        throughput = self._throughput[stages["function"], 0]
        sizes = np.divide(stages["rate"], throughput, out=np.ones(len(stages)), where=throughput > 0)
        routed = hosts != NONE
        places = stages["function"] * len(self._residual.net.hosts) + hosts
        return places[routed], np.outer(solution.mix, sizes)[routed]

    def _prices(self, amounts: Floats, before: Floats, steep: Floats) -> Floats:
        """The gradient. Load is free while it stays under the count that the regulariser would keep anyway."""
        prices, counts = np.ones_like(amounts), slice(0, self._ends[1])
        ratio = (amounts[counts].reshape(before.shape) + self._smoothing) / (before + self._smoothing)
        prices[counts] = np.maximum(self._run + self._entropy * np.log(ratio), 0).ravel()
        over = np.maximum(amounts[self._limited] * self._per_limit - 1, 0)
        prices[self._limited] = steep * over * self._per_limit
        return prices

    def _stride(self, amounts: Floats, direction: Floats, before: Floats, steep: Floats) -> float:
        """How far along a direction the objective keeps falling."""
        if self._prices(amounts + direction, before, steep) @ direction <= 0:
            return 1.0
        low, high = 0.0, 1.0
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            falling = self._prices(amounts + middle * direction, before, steep) @ direction < 0
            low, high = (middle, high) if falling else (low, middle)
        return (low + high) / 2

    def _publish(self, prices: Floats) -> None:
        self.weights.share[:], self.weights.resource[:], self.weights.flow[:], _ = self._view(prices)

    def _cheapest(self, requests: Sequence[Request], load: Workload, prices: Floats) -> tuple[Floats, Ints]:
        """What the requests take if each follows its shortest path under these prices, and each stage's host."""
        self._publish(prices)
        amounts, hosts = np.zeros_like(prices), np.full(len(load.stages), NONE, np.int32)
        net, usage = self._residual.net, self._view(amounts)
        for index, request in enumerate(requests):
            if found := self._graph.lightest_in_time(request, load, self.weights, index):
                self._add_route(net, load, index, found.route, found.delay, self.weights, usage)
                first = load.requests["first"][index]
                hosts[first : first + len(request.chain)] = hosts_of(found.route)
        return amounts, hosts


@compiled
def _add_route(
    net: Network, load: Workload, index: int, route: Ints, delay: float, weights: Weights, usage: Usage
) -> None:
    request, terms = load.requests[index], weights.terms[0]
    money = 0.0
    for at, leg in enumerate(legs_of(load, index)):
        for number in leg_arcs(route, at):
            usage.links[net.arcs[number].channel] += leg.rate
            money += leg.rate * net.arcs[number].price
        if at < request.length:
            stage = stages_of(load, index)[at]
            host, throughput = hosts_of(route)[at], net.functions[stage.function].throughput
            size = stage.rate / throughput if throughput else 1.0
            usage.counts[stage.function, host] += size
            money += stage.rate * net.hosts[host].traffic_price
            for kind in range(load.demands.shape[1]):
                usage.resources[host, kind] += size * load.demands[stage.demand, kind]
                if throughput == 0:
                    money += load.demands[stage.demand, kind] * net.resources[host, kind].price
    usage.linear[0] += (
        terms.traffic * money + (terms.delay + terms.per_ms * only_flow(load, index).penalty) * delay
    )
