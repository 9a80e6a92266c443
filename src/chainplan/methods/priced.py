"""The `priced` method: the exact kernel, under prices that anticipate later demand.

At marginal cost, spare room in an instance is free and a new instance is dear. So requests detour to reuse
instances, and the one that later requests need is never opened. Here a stage pays a blend of that marginal
cost and its *share* of an instance. The share weighs more the busier the function is, since spare room then
soon fills, and the longer the request stays, since today's spare room then says less. Nodes and links cost
extra as they fill, in proportion to what the booked requests cost.

The prices depend only on what is booked. The constants were fitted on generated workloads.
"""

from typing import Any

from chainplan.engine.jit import Records, bind, compiled, inlined
from chainplan.engine.network import Network
from chainplan.engine.prices import Prices, marginal_prices
from chainplan.engine.residual import Residual
from chainplan.engine.state import SETUP, State, objective
from chainplan.engine.workload import Workload
from chainplan.methods.base import Method
from chainplan.model import Placement, Rejection, Request


@inlined
def _price_nodes(net: Network, state: State, base: Prices, prices: Prices, per_slot: float) -> None:
    """Charges for the last of a node's room, up to about the mean cost per unit in use."""
    for kind in range(state.used.shape[1]):
        in_use = 0.0
        for host in range(len(net.hosts)):
            in_use += state.used[host, kind].total
        for host in range(len(net.hosts)):
            used, capacity = state.used[host, kind].total, net.resources[host, kind].capacity
            prices.resource[host, kind] = base.resource[host, kind]
            if used > 0 and capacity > 0:
                full = min(1.0, used / capacity)
                prices.resource[host, kind] += per_slot / in_use * full**8 * (0.35 + 0.02 / (1.05 - full))


@inlined
def _price_links(net: Network, state: State, prices: Prices, per_slot: float) -> None:
    """Charges for a link by how full it is, and for every hop by how full the links in use are."""
    carried = crowding = 0.0
    for at, bandwidth in enumerate(net.bandwidth):
        load = state.carried[at].total
        # Below a twentieth there is no charge, so on a quiet network the distance tables stay exact.
        prices.link[at] = max(0.0, load / bandwidth - 0.05) if bandwidth > 0 else 0.0
        carried, crowding = carried + load, crowding + load * prices.link[at]
    for at in range(len(net.bandwidth) if crowding > 0 else 0):
        full = prices.link[at]
        prices.link[at] = per_slot / carried * (1.7 * full**2 + 0.9 * crowding / carried * (1 + full))


@inlined
def _marginal_weight(net: Network, pool: Records, busy: float, brevity: float) -> float:
    """How much marginal cost counts, beside the share. `busy` is the function's load in instances."""
    share = 1.1 * busy / (busy + 0.6) if pool.count else 0.75 * busy / (busy + 0.03)
    # Some of a packed instance's spare room is too small for anyone else.
    return min(1.0, max(0.0, 1 - share * (0.85 if net.packed else 1.0)) * brevity)


@compiled
def _set_prices(
    net: Network, state: State, base: Prices, prices: Prices, load: Workload, duration: float, lifetime: float
) -> None:
    """Prices per slot for the one request in `load`. `lifetime` is the mean duration of the booked ones."""
    per_slot = objective(net, state) - net.cost_weight * state.totals[SETUP].total * (1 - 1 / lifetime)
    _price_nodes(net, state, base, prices, max(0.0, per_slot))
    _price_links(net, state, prices, max(0.0, per_slot))
    brevity = (lifetime / duration) ** 0.25
    for stage in load.stages[: load.requests[0].length]:
        function, throughput = stage.function, net.functions[stage.function].throughput
        flowing = stage.rate
        for pool in state.pools[function]:
            flowing += pool.total
        for host, pool in enumerate(state.pools[function]):
            run, setup = base.instance[function, host], base.setup[function, host]
            prices.setup[function, host] = setup / duration
            if throughput > 0:
                for kind in range(load.demands.shape[1]):
                    run += load.demands[function, kind] * (
                        prices.resource[host, kind] - base.resource[host, kind]
                    )
                weight = _marginal_weight(net, pool, flowing / throughput, brevity)
                # A new pool will seldom be full. And where requests come and go, so do instances near a
                # pool's limit, each time with a setup that no one else shares.
                whole = (run + setup / lifetime) * (1.0 if pool.count else 1.15)
                prices.instance[function, host] = weight * run
                prices.setup[function, host] *= weight + 0.35 * (1 - weight) * (1 - 1 / lifetime)
                prices.load[function, host] = base.load[function, host] + (1 - weight) * whole / throughput


class Priced(Method):
    """It has no options, and sees no request before its turn."""

    summary = "the exact search under prices that anticipate later demand"

    def __init__(self, residual: Residual, options: Any, seed: int) -> None:
        super().__init__(residual, options, seed)
        self._prices = marginal_prices(residual.net)
        self._set_prices = bind(_set_prices)
        self._durations = 0
        self._over_time = False

    def propose(self, request: Request) -> Placement | Rejection:
        residual, duration, lifetime = self.residual, 1.0, 1.0
        if self._over_time:
            duration = float(request.duration)
            lifetime = (self._durations + request.duration) / (len(residual.booked) + 1)
        load = residual.encoder.one(request)
        self._set_prices(
            residual.net, residual.state, residual.prices, self._prices, load, duration, lifetime
        )
        return residual.cheapest(request, self._prices)

    def admitted(self, request: Request, placement: Placement) -> None:
        self._durations += request.duration

    def released(self, request: Request, placement: Placement) -> None:
        self._durations -= request.duration

    def advance(self, slot: int) -> None:
        self._over_time = True
