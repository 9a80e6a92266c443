"""The `sfc-map` method, reconstructed from its summary as a baseline of SFC-CEB."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field
from pydantic.dataclasses import dataclass

from chainplan.engine.residual import Residual
from chainplan.engine.routes import arcs_of, hosts_of
from chainplan.methods.base import OPTIONS, Method
from chainplan.methods.papers.layered import LayeredGraph, new_weights
from chainplan.model import TOLERANCE, Placement, Request
from chainplan.model.values import Count
from chainplan.solving.arrays import Floats

_MAX_FACTOR = 100.0
_UNPRICED = 1e-9  # Balances load where nothing has a price.
_MAX_DOUBLINGS = 30


class SfcMap(Method):
    """The shortest path under weights that grow as room runs out, repeated with penalties while it is late."""

    @dataclass(frozen=True, config=OPTIONS)
    class Options:
        repeats: Annotated[Count, Field(ge=1, le=10_000)] = 50
        """The most searches for one request."""
        prices: bool = False
        """False: load factors are the whole weight. True: they multiply what nodes and links cost."""

    summary = "SFC-MAP, reconstructed: load-balancing shortest paths, repeated until one is in time"

    def __init__(self, residual: Residual, options: Options, seed: int) -> None:
        super().__init__(residual, options, seed)
        net = residual.net
        money = net.cost_weight * options.prices
        self._graph = LayeredGraph(residual)
        self._weights = new_weights(
            net, traffic=money, instances=money, delay=net.delay_weight * options.prices
        )
        self._price, self._delay, self._traffic_delay = np.zeros((3, len(net.bandwidth)))
        self._price[net.arcs["channel"]] = money * net.arcs["price"]
        self._delay[net.arcs["channel"]] = net.arcs["delay"]
        self._traffic_delay[net.arcs["channel"]] = net.arcs["traffic_delay"]

    def propose(self, request: Request) -> Placement | None:
        net, weights, length = self.residual.net, self._weights, len(request.chain)
        load = self.residual.encoder.one(request)
        crossing, flow = self._weigh_load(length)
        # `max_delay` is enforced within the search. A deadline that costs nothing to miss requires nothing.
        deadline = request.deadline if request.deadline is not None and request.late_penalty else math.inf
        found = self._graph.lightest_in_time(request, load, weights)
        if found is None or found.delay <= deadline + TOLERANCE:
            return self._graph.place(request, found)

        tried = {found.route.tobytes(): found.route}
        slow_links, slow_hosts = np.zeros(len(crossing)), np.zeros(len(net.hosts))
        per_ms = max(found.weight, _UNPRICED) / found.delay / 8
        for repeat in range(1, self.options.repeats):
            slow_links[net.arcs["channel"][arcs_of(found.route)]] = 1
            slow_hosts[hosts_of(found.route)] = 1
            penalty = per_ms * 2.0 ** min(repeat, _MAX_DOUBLINGS)
            weights.crossing[:] = crossing + penalty * slow_links * self._delay
            weights.flow[:] = flow + penalty * slow_links * self._traffic_delay
            rates = load.stages["rate"][:length, None]
            weights.hosting[:length] = penalty * rates * slow_hosts * net.hosts["traffic_delay"]
            found = self._graph.lightest(request, load, weights)
            if found is None:
                break
            if found.delay <= deadline + TOLERANCE:
                return self._graph.place(request, found)
            tried[found.route.tobytes()] = found.route
        late = [placement for route in tried.values() if (placement := self._graph.verify(request, route))]
        return min(late, key=self._objective, default=None)

    def _objective(self, placement: Placement) -> float:
        net = self.residual.net
        return net.cost_weight * (placement.cost or 0) + net.delay_weight * (placement.delay or 0)

    def _weigh_load(self, length: int) -> tuple[Floats, Floats]:
        """Sets the weights of a first search, and returns the links' own: per crossing and per Mb/s."""
        net, state, weights = self.residual.net, self.residual.state, self._weights
        links = _factor(state.carried["total"], net.bandwidth)
        hosts = _factor(state.used["total"], net.resources["capacity"]).max(axis=1)
        base = _UNPRICED if self.options.prices else 1.0
        crossing, flow = base * links, (links - 1) * self._price
        weights.crossing[:], weights.flow[:], weights.markup[:] = crossing, flow, hosts
        weights.starting[:length], weights.hosting[:length] = base * hosts, 0
        return crossing, flow


def _factor(used: Floats, capacity: Floats) -> Floats:
    """Capacity over what is left of it: 1 when idle or unlimited."""
    free: Floats = 1 - np.maximum(used, 0) / np.maximum(capacity, TOLERANCE)
    return 1 / np.maximum(free, 1 / _MAX_FACTOR)
