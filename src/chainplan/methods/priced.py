"""The `priced` method: the exact kernel, under prices that anticipate later demand.

At marginal cost, spare room in an instance is free and a new instance is dear. So requests detour to reuse
instances, and the one that later requests need is never opened. Here a stage pays a blend of that marginal
cost and its *share* of an instance. The share weighs more the busier the function and the host are, since
spare room then soon fills, and the longer the request stays, since today's spare room then says less. A
request that would outstay everyone in a quiet pool pays for keeping it up. Nodes and links cost extra as they
fill, in proportion to what the booked requests cost.

The prices depend only on what is booked. The constants were fitted on generated workloads.
"""

import math
from typing import Any

import numpy as np

from chainplan.engine.dijkstra import pass_steps
from chainplan.engine.labels import STEP
from chainplan.engine.network import Network
from chainplan.engine.prices import Prices, marginal_prices
from chainplan.engine.residual import Residual
from chainplan.engine.state import SETUP, State, objective
from chainplan.engine.workload import Workload
from chainplan.engine.workspace import EFFORT
from chainplan.methods.base import Method
from chainplan.model import Placement, Rejection, Request
from chainplan.model.support import RESILIENCE_FIELDS
from chainplan.solving.arrays import Floats, Records
from chainplan.solving.jit import bind, compiled, inlined

_NODE_POWER, _NODE_CHARGE = 8, 0.35
"""A node's charge grows with this power of its utilisation, to this share of the mean cost per unit."""
_NODE_BARRIER, _NODE_POLE = 0.02, 1.05
"""A further charge, which would be infinite at this utilisation."""
_LINK_FREE = 0.05
"""The utilisation up to which a link has no charge, so that on a quiet network the distance tables stay exact."""
_LINK_CHARGE, _HOP_CHARGE = 1.7, 0.9
"""The weights of a link's own utilisation, and of the mean over the links in use."""
_HUB_CHARGE = 4.0
"""For a graph, the mean counts this much more on a link between the best connected nodes. Dense graphs fit nowhere
else, so the others should keep off them."""
_EVEN_DRAW = 0.3
"""How far a host's expected part of the load is pulled toward an even part."""
_OPEN_SHARE, _OPEN_PACKED, _OPEN_BUSY, _OPEN_CHURN = 1.12, 0.95, 0.6, 0.018
"""For a pool that is up: the share's highest weight, pooled and packed, and the loads at which it is halved."""
_NEW_SHARE, _NEW_PACKED, _NEW_BUSY, _NEW_CHURN, _NEW_GAIN = 0.75, 0.8, 0.03, 0.035, 0.18
"""The same for an empty pool, and what churn adds to its highest weight."""
_NEW_MARKUP = 1.12
"""A new pool will seldom be full, so a share of it costs this much more."""
_RESTART = 0.6
"""The part of a setup that is charged because instances near a pool's limit come and go."""
_OUTSTAY, _OUTSTAY_TRAFFIC = 0.85, 0.9
"""The part of the running cost charged for outstaying a pool's other requests, and how traffic lessens it."""
_PASSES_PER_PAIR, _FEWEST_PASSES, _MOST_PASSES = 0.05, 80, 400
"""At the default effort, a graph's search is worth this many shortest-path trees, by the pairs of hosts. The best
placement under estimated prices is worth little more than a good one."""
_LEAST_GRAPH_SHARE, _SECOND_TRY = 0.004, 3
"""It gets at least this share of the effort, and this many times as much again before it rejects for lack of it."""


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
                charge = _NODE_CHARGE + _NODE_BARRIER / (_NODE_POLE - full)
                prices.resource[host, kind] += per_slot / in_use * full**_NODE_POWER * charge


@inlined
def _price_links(net: Network, state: State, prices: Prices, per_slot: float, hubs: Floats) -> None:
    """Charges for a link by how full it is, and for every hop by how full the links in use are."""
    carried = crowding = 0.0
    for at, bandwidth in enumerate(net.bandwidth):
        load = state.carried[at].total
        prices.link[at] = max(0.0, load / bandwidth - _LINK_FREE) if bandwidth > 0 else 0.0
        carried, crowding = carried + load, crowding + load * prices.link[at]
    if crowding <= 0:
        return
    for at in range(len(net.bandwidth)):
        full = prices.link[at]
        prices.link[at] = (
            per_slot / carried * (_LINK_CHARGE * full**2 + _HOP_CHARGE * crowding / carried * (1 + full))
        )
    for at, hub in enumerate(hubs):
        prices.link[at] += per_slot / carried * _HUB_CHARGE * hub * crowding / carried


def _hubs(net: Network) -> Floats:
    """By channel, from 0 to 1: the geometric mean of the bandwidth at its two nodes, beside the highest."""
    arcs, hubs = net.arcs, np.zeros(len(net.bandwidth))
    widths = np.bincount(arcs["tail"], np.nan_to_num(net.bandwidth[arcs["channel"]], posinf=0))
    hubs[arcs["channel"]] = np.sqrt(widths[arcs["tail"]] * widths[arcs["head"]]) / (
        widths.max(initial=0) or 1
    )
    return hubs


@inlined
def _find_draws(state: State, draws: Floats) -> None:
    """Each host's part of all load, pulled a little toward an even part."""
    total = 0.0
    for host in range(len(draws)):
        draws[host] = 0.0
        for pool in state.pools[:, host]:
            draws[host] += pool.total
        total += draws[host]
    for host in range(len(draws)):
        seen = draws[host] / total if total > 0 else 1 / len(draws)
        draws[host] = (seen + _EVEN_DRAW / len(draws)) / (1 + _EVEN_DRAW)


@inlined
def _share_weight(net: Network, pool: Records, busy: float, expected: float, churn: float) -> float:
    """How much the share counts. The function's load is `busy` instances, and this host may expect some of it."""
    if pool.count:
        # Some of a packed instance's spare room is too small for anyone else.
        most = _OPEN_PACKED if net.packed else _OPEN_SHARE
        return most * busy / (busy + _OPEN_BUSY) * expected / (expected + _OPEN_CHURN * churn)
    most = _NEW_PACKED if net.packed else _NEW_SHARE + _NEW_GAIN * churn
    return most * busy / (busy + _NEW_BUSY) * expected / (expected + _NEW_CHURN * churn)


@compiled
def _set_prices(
    net: Network,
    state: State,
    base: Prices,
    prices: Prices,
    load: Workload,
    hubs: Floats,
    draws: Floats,
    ends: Floats,
    end: float,
    duration: float,
    lifetime: float,
) -> None:
    """Prices per slot for the one request in `load`, which would leave at `end`.

    `lifetime` is the mean duration of the booked requests, and `ends` says when each pool's last will leave.
    """
    churn = 1 - 1 / lifetime
    per_slot = max(0.0, objective(net, state) - net.cost_weight * state.totals[SETUP].total * churn)
    _price_nodes(net, state, base, prices, per_slot)
    _price_links(net, state, prices, per_slot, hubs[: len(hubs) * load.requests[0].graph])
    _find_draws(state, draws)
    brevity = (lifetime / duration) ** 0.5
    for at in range(load.requests[0].length):
        function, rate = load.stages[at].function, load.stages[at].rate
        throughput, flowing = net.functions[function].throughput, rate
        for pool in state.pools[function]:
            flowing += pool.total
        for host, pool in enumerate(state.pools[function]):
            run, setup = base.instance[function, host], base.setup[function, host]
            prices.setup[function, host], prices.stage[at, host] = setup / duration, 0.0
            if throughput == 0:
                continue
            for kind in range(load.demands.shape[1]):
                run += load.demands[function, kind] * (
                    prices.resource[host, kind] - base.resource[host, kind]
                )
            busy = flowing / throughput
            marginal = min(
                1.0, max(0.0, 1 - _share_weight(net, pool, busy, busy * draws[host], churn)) * brevity
            )
            whole = (run + setup / lifetime) * (1.0 if pool.count else _NEW_MARKUP)
            prices.instance[function, host] = marginal * run
            prices.setup[function, host] *= marginal + _RESTART * (1 - marginal) * churn
            prices.load[function, host] = base.load[function, host] + (1 - marginal) * whole / throughput
            if pool.count:
                alone = min(1.0, max(0.0, end - ends[function, host]) / duration)
                prices.stage[at, host] = (
                    _OUTSTAY * run * alone / (1 + _OUTSTAY_TRAFFIC * flowing * draws[host] / rate)
                )


class Priced(Method):
    """This method has no options, and sees no request before its turn."""

    summary = "the exact search under prices that anticipate later demand"
    supports = RESILIENCE_FIELDS

    def __init__(self, residual: Residual, options: Any, seed: int) -> None:
        super().__init__(residual, options, seed)
        self._prices = marginal_prices(residual.net)
        self._set_prices = bind(_set_prices)
        self._hubs, self._draws = _hubs(residual.net), np.zeros(len(residual.net.hosts))
        self._ends = np.zeros(residual.net.sites.shape)
        self._durations = 0
        passes = min(max(_PASSES_PER_PAIR * len(residual.net.hosts) ** 2, _FEWEST_PASSES), _MOST_PASSES)
        share = max(_LEAST_GRAPH_SHARE, passes * pass_steps(residual.net) / STEP / EFFORT)
        efforts = {math.ceil(min(1.0, times * share) * residual.effort) for times in (1, _SECOND_TRY)}
        self._graph_efforts = sorted(efforts)

    def propose(self, request: Request) -> Placement | Rejection:
        residual, end, duration, lifetime = self.residual, 0.0, 1.0, 1.0
        if residual.slot is not None:
            end, duration = float(residual.slot + request.duration), float(request.duration)
            lifetime = (self._durations + request.duration) / (len(residual.booked) + 1)
        load = residual.encoder.one(request)
        prices = residual.prices, self._prices
        self._set_prices(
            residual.net,
            residual.state,
            *prices,
            load,
            self._hubs,
            self._draws,
            self._ends,
            end,
            duration,
            lifetime,
        )
        if not (request.stages or request.flows):
            return residual.cheapest(request, self._prices)
        for effort in self._graph_efforts:
            answer = residual.cheapest(request, self._prices, effort)
            if isinstance(answer, Placement) or answer.code != "effort":
                break
        return answer

    def admitted(self, request: Request, placement: Placement) -> None:
        self._durations += request.duration
        if self.residual.slot is not None:
            names, end = self.residual.numbering, self.residual.slot + request.duration
            for stage, host in zip(request.all_stages, placement.hosts, strict=True):
                pool = names.function[stage.function], names.node[host]
                self._ends[pool] = max(self._ends[pool], end)

    def released(self, request: Request, placement: Placement) -> None:
        self._durations -= request.duration
