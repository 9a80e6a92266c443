"""The offline problem with every constraint that couples requests replaced by a price.

Requests choose routes alone, by the kernel. Pools choose instance counts alone. Whatever the prices, what
both sides pay, less the worth of the capacities, is a lower bound (Lagrangian relaxation). Prices are per
period, in units of the objective:

- `load`, by pool: a stage pays it for its share of an instance, and the pool earns it for each instance.
- bids, by stage and host: the pool earns one only if it runs an instance with room for that stage.
- `scarcity`, by function: a reward for each instance, because all hosts together run a whole number.
- `resource`, by host and resource, and `link`, by channel: for capacity and bandwidth.
"""

from typing import Any

import numpy as np

from chainplan.engine.routes import arcs_of, hosts_of, leg_ends
from chainplan.model import TOLERANCE
from chainplan.simulation.demand import Demand
from chainplan.simulation.instance_subproblem import BIDDER, CLAIM, Bids, Pools, Scratch, solve_pools
from chainplan.solving.arrays import Floats, Indices

_MEMORY = 0.9
"""The weight of earlier rounds in the direction in which a price moves."""
_BID, _LOAD, _SCARCITY, _LIMIT = 0.6, 5.0, 5.0, 3.0
"""The relative sizes of steps, found by trial on the presets. They affect the bound's strength, not its truth."""
_ROUNDING = 1e-14
"""The share of the bound's terms that is taken off it, to cover the rounding of their sums."""


class _Multipliers:
    """Prices, by period last, that follow the recent excess of demand over supply."""

    def __init__(self, values: Floats, least: Floats | float = 0.0) -> None:
        self.values = values
        self._least = least
        self._trend = np.zeros_like(values)

    def move(self, excess: Floats, steps: Floats) -> None:
        self._trend += (1 - _MEMORY) * (excess - self._trend)
        self.values = np.maximum(self._least, self.values + steps * self._trend)

    def ration(self, used: Floats, limit: Floats, steps: Floats) -> None:
        self.move(((used - limit) / limit.clip(TOLERANCE)).clip(-1, 1), steps)

    def cumulative(self) -> Floats:
        """Sums up to each event, which is the first axis."""
        sums = np.zeros((self.values.shape[-1] + 1, *self.values.shape[:-1]))
        np.cumsum(np.moveaxis(self.values, -1, 0), axis=0, out=sums[1:])
        return sums


class Relaxation:
    """Starts from amortised prices. `estimate`, a rough objective, sets the size of some steps."""

    def __init__(self, demand: Demand, estimate: float, bidding: bool) -> None:
        net, periods = demand.residual.net, demand.periods
        self._demand, self._net, self._periods = demand, net, periods
        functions, hosts = net.sites.shape
        self._fewest, self._most = fewest, most = np.zeros((2, functions, len(periods.slots)), np.int64)
        for function in range(functions):
            fewest[function], most[function] = demand.instances(function)
        self._dedicated = np.flatnonzero(~demand.shared[demand.function])
        self._pools = _pools(demand, most, bidding)
        claims, counts = len(self._pools.claims), int(most.max(initial=0)) + 1
        self._scratch = Scratch(
            np.zeros(claims, BIDDER),
            np.zeros(len(periods.slots), np.int64),
            np.zeros(counts),
            np.zeros(int((most + 1).sum(axis=1).max(initial=0)) + counts, np.int64),
        )
        self._bids = Bids(
            np.zeros((hosts, claims)), np.zeros((hosts, claims)), np.zeros((len(demand.function), hosts))
        )
        self._prices = demand.routing_prices()
        self._busy = (most > 0)[:, None, :]
        self._run = net.cost_weight * net.sites["run"][:, :, None] * periods.slots * self._busy
        # A dedicated pool's count equals its load, so the price of the difference may have either sign.
        self._load = _Multipliers(self._run.copy(), np.where(demand.shared, 0, -np.inf)[:, None, None])
        self._scarcity = _Multipliers(np.zeros(most.shape))
        self._resource = _Multipliers(np.zeros((*net.resources.shape, len(periods.slots))))
        capacity = net.resources["capacity"][:, :, None]
        self._limited = np.isfinite(capacity)
        self._capacity = np.where(self._limited, capacity + TOLERANCE, 0)
        traffic = periods.totals(demand.load.legs["request"], demand.load.legs["rate"])[0]
        self._tight = np.flatnonzero(net.bandwidth < traffic.max())
        self._link = _Multipliers(np.zeros((len(self._tight), len(periods.slots))))
        self._typical = estimate / periods.durations[demand.load.legs["request"]].sum()
        # By resource, what a stage takes on average. Infinite where none takes any.
        mean = (demand.amounts * demand.share[:, None]).sum(axis=0) / max(1, len(demand.share))
        self._units = np.where(mean > 0, mean, np.inf)[:, None]
        self._wanted = np.zeros(len(demand.function), np.int64)
        self._counts = np.zeros(self._run.shape, np.int64)

    def improve(self, step_size: float) -> float:
        """Returns the bound that the present prices prove, and then moves them by steps of this size."""
        demand, periods = self._demand, self._periods
        paid, carried = self._route()
        running = self._run + np.einsum("fk,hkp->fhp", demand.needs, self._resource.values)
        life = (periods.end - periods.start).mean()
        steps = step_size * (running + self._pools.setup[:, :, None] / life) * self._busy
        running -= self._load.values + self._scarcity.values[:, None, :]
        bound = paid + solve_pools(
            self._pools, self._scratch, running, self._bids, self._wanted, _BID * steps, _MEMORY, self._counts
        )
        bandwidth = self._net.bandwidth[self._tight, None] + TOLERANCE
        bound += (self._scarcity.values * self._fewest).sum()
        bound -= (self._load.values * demand.slack[:, None, None]).sum()
        bound -= (self._resource.values * self._capacity).sum() + (self._link.values * bandwidth).sum()
        bound -= _ROUNDING * self._turnover(running, bandwidth)

        self._price_instances(steps)
        worth = _LIMIT * step_size * self._typical * periods.slots
        self._resource.ration(self._used() * self._limited, self._capacity, worth / self._units)
        self._link.ration(carried, bandwidth, worth / demand.load.legs["rate"].mean())
        return float(bound)

    def _turnover(self, running: Floats, bandwidth: Floats) -> float:
        """The size of the terms that cancel in the bound. One dear host can make it dwarf the objective."""
        demand, load = self._demand, np.abs(self._load.values)
        pools = ((np.abs(running) + load).sum(axis=1) + self._scarcity.values) * self._most
        # A stage's price is a difference of sums over all periods.
        stages = demand.share @ load.sum(axis=2).max(axis=1, initial=0)[demand.function]
        limits = (self._resource.values * self._capacity).sum() + (self._link.values * bandwidth).sum()
        return float(pools.sum() + stages + self._bids.totals.sum() + limits)

    def _price_instances(self, steps: Floats) -> None:
        demand, (functions, hosts, _) = self._demand, steps.shape
        pool = demand.function * hosts + self._wanted
        load = self._periods.totals(demand.owner, demand.share, pool, functions * hosts)
        size = np.maximum(self._most, 1)
        self._load.move((load.reshape(steps.shape) - self._counts) / size[:, None, :], _LOAD * steps)
        short = ((self._fewest - self._counts.sum(axis=1)) / size).clip(-1, 1)
        self._scarcity.move(short, _SCARCITY * steps.sum(axis=1) / max(1, hosts))

    def _used(self) -> Floats:
        """[host, resource, period]"""
        demand, stages = self._demand, self._dedicated
        used: Floats = np.einsum("fk,fhp->hkp", demand.needs, self._counts)
        for kind, amounts in enumerate(demand.amounts[stages].T):
            used[:, kind] += self._periods.totals(
                demand.owner[stages], amounts, self._wanted[stages], len(used)
            )
        return used

    def stage_prices(self) -> Floats:
        """[stage, host], for each slot of the stage's life."""
        demand, periods = self._demand, self._periods
        start, end = periods.start[demand.owner], periods.end[demand.owner]
        load, function = self._load.cumulative(), demand.function
        prices = self._bids.totals + demand.share[:, None] * (load[end, function] - load[start, function])
        if len(stages := self._dedicated) and self._resource.values.any():
            resource = self._resource.cumulative()
            during = resource[end[stages]] - resource[start[stages]]
            prices[stages] += np.einsum("shk,sk->sh", during, demand.amounts[stages])
        return prices / periods.durations[demand.owner, None]

    def _route(self) -> tuple[float, Floats]:
        """Notes each stage's host. Returns what the requests pay at least, and the load on tight channels."""
        demand, periods, prices = self._demand, self._periods, self._prices
        load, tight, stage_prices = demand.load, self._tight, self.stage_prices()
        link_sums = self._link.cumulative() if self._link.values.any() else None
        prices.link[:] = 0
        lowest, routes = np.zeros(len(load.requests)), {}
        for at, (first, length) in enumerate(load.requests[["first", "length"]].tolist()):
            prices.stage[:length] = stage_prices[first : first + length]
            if link_sums is not None:
                link_price = link_sums[periods.end[at]] - link_sums[periods.start[at]]
                prices.link[tight] = link_price / periods.durations[at]
            lowest[at], route = demand.cheapest(at, prices)
            if route is not None:
                self._wanted[first : first + length] = hosts_of(route)
                if len(tight):
                    routes[at] = route.tolist()
        return float((lowest * periods.durations).sum()), self._carried(routes)

    def _carried(self, routes: dict[int, Any]) -> Floats:
        """[tight channel, period], given the routes by request."""
        if not routes:
            return np.zeros(self._link.values.shape)
        load, hops = self._demand.load, [0] * len(self._demand.load.legs)
        arcs: list[int] = []
        for request, route in routes.items():
            arcs += arcs_of(route)
            start = 0
            for leg, end in enumerate(leg_ends(route), load.requests["first_leg"][request]):
                hops[leg], start = end - start, end
        legs, channels = np.repeat(load.legs, hops), self._net.arcs["channel"][arcs]
        carried = self._periods.totals(legs["request"], legs["rate"], channels, len(self._net.bandwidth))
        return carried[self._tight]


def _pools(demand: Demand, most: Indices, bidding: bool) -> Pools:
    net, periods, needs = demand.residual.net, demand.periods, demand.needs
    stages = demand.bidders() if bidding else np.zeros(0, np.int64)
    start, end = periods.start[demand.owner[stages]], periods.end[demand.owner[stages]]
    lives = end - start
    cells = np.repeat(demand.function[stages] * len(periods.slots) + end - lives.cumsum(), lives)
    cells += np.arange(len(cells))
    order = np.argsort(cells, kind="stable")
    claims = np.zeros(len(cells), CLAIM)
    claims["stage"] = np.repeat(stages, lives)[order]
    claims["share"] = demand.share[claims["stage"]]
    room = np.full(net.sites.shape, float(most.max(initial=0)))
    for function, kind in zip(*needs.nonzero(), strict=True):
        fitting = (net.resources["capacity"][:, kind] + 2 * TOLERANCE) / needs[function, kind]
        room[function] = np.minimum(room[function], fitting * (1 + 1e-12))
    return Pools(
        claims=claims,
        first_claim=np.searchsorted(cells[order], np.arange(most.size + 1)),
        most=most,
        room=room.astype(np.int64),
        warm=demand.warm,
        setup=net.cost_weight * net.sites["setup"],
        slack=demand.slack,
    )
