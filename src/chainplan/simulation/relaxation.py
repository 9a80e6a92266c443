"""The offline problem with every tie between requests replaced by a price.

Requests choose routes alone, by the kernel. Pools choose instance counts alone. Whatever the prices, what
both sides pay, less the worth of the capacities, is a lower bound (Lagrangian relaxation). Prices are per
period, in units of the objective:

- `load`, by pool: a stage pays it for its share of an instance, and the pool earns it for each instance.
- bids, by stage and host: the pool earns one only if it runs an instance with room for that stage.
- `scarcity`, by function: a reward for each instance, because all hosts together run a whole number.
- `resource`, by host and resource, and `link`, by channel: for capacity and bandwidth.
"""

import numpy as np

from chainplan.engine.jit import Floats, bind
from chainplan.engine.kernel import UNPROVEN, cheapest
from chainplan.engine.prices import Prices, marginal_prices
from chainplan.model import TOLERANCE
from chainplan.simulation.demand import Demand, Indices
from chainplan.simulation.supply import BIDDER, CLAIM, Bids, Pools, Scratch, supply

_MEMORY = 0.9
"""The weight of earlier rounds in the direction in which a price moves."""
_BID = 1.0
_LOAD = 3.0
_CUT = 3.0
_CAP = 1.0


class _Multipliers:
    """Prices that follow the recent excess of demand over supply, in steps of about `scale` times the pace."""

    def __init__(self, values: Floats, least: Floats | float = 0.0) -> None:
        self.values = values
        self._least = least
        self._trend = np.zeros_like(values)

    def move(self, excess: Floats, steps: Floats) -> None:
        self._trend += (1 - _MEMORY) * (excess - self._trend)
        self.values = np.maximum(self._least, self.values + steps * self._trend)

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
        self._stages = np.flatnonzero(demand.function >= 0)
        self._dedicated = self._stages[~demand.shared[demand.function[self._stages]]]
        self._needs = demand.load.demands[:functions] * demand.shared[:, None]
        self._pools = _pools(demand, most, self._needs, bidding)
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
        self._prices = routing_prices(demand)
        self._busy = (most > 0)[:, None, :]
        self._run = net.cost_weight * net.sites["run"][:, :, None] * periods.slots * self._busy
        # A dedicated pool's count equals its load, so the price of the difference may have either sign.
        self._load = _Multipliers(self._run.copy(), np.where(demand.shared, 0, -np.inf)[:, None, None])
        self._scarcity = _Multipliers(np.zeros(most.shape))
        self._resource = _Multipliers(np.zeros((*net.resources.shape, len(periods.slots))))
        capacity = net.resources["capacity"][:, :, None]
        self._limited = np.isfinite(capacity)
        self._capacity = np.where(self._limited, capacity + TOLERANCE, 0)
        traffic = periods.totals(demand.owner, demand.load.stages["rate"])[0]
        self._tight = np.flatnonzero(net.bandwidth < traffic.max())
        self._link = _Multipliers(np.zeros((len(self._tight), len(periods.slots))))
        self._typical = estimate / periods.durations[demand.owner].sum()
        self._wanted = np.full(len(demand.function), -1)
        self._counts = np.zeros(self._run.shape, np.int64)
        self._cheapest = bind(cheapest)

    def improve(self, pace: float) -> float:
        """Returns the bound that the present prices prove, and then moves them."""
        demand, periods = self._demand, self._periods
        paid, carried = self._route()
        rents = self._run + np.einsum("fk,hkp->fhp", self._needs, self._resource.values)
        steps = pace * (rents + self._pools.setup[:, :, None] / self._life()) * self._busy
        rents -= self._load.values + self._scarcity.values[:, None, :]
        bound = paid + supply(
            self._pools, self._scratch, rents, self._bids, self._wanted, _BID * steps, _MEMORY, self._counts
        )
        bandwidth = self._net.bandwidth[self._tight, None] + TOLERANCE
        bound += (self._scarcity.values * self._fewest).sum()
        bound -= (self._load.values * demand.slack[:, None, None]).sum()
        bound -= (self._resource.values * self._capacity).sum() + (self._link.values * bandwidth).sum()

        functions, hosts, _ = rents.shape
        stages = self._stages
        pool = demand.function[stages] * hosts + self._wanted[stages]
        load = periods.totals(demand.owner[stages], demand.share[stages], pool, functions * hosts)
        size = np.maximum(self._most, 1)
        self._load.move((load.reshape(rents.shape) - self._counts) / size[:, None, :], _LOAD * steps)
        if hosts:
            self._scarcity.move(
                ((self._fewest - self._counts.sum(axis=1)) / size).clip(-1, 1), _CUT * steps.mean(axis=1)
            )
        worth = _CAP * pace * self._typical * periods.slots
        self._ration(self._resource, self._used() * self._limited, self._capacity, worth / self._unit())
        self._ration(self._link, carried, bandwidth, worth / demand.load.stages["rate"].mean())
        return float(bound)

    def _life(self) -> float:
        return float((self._periods.end - self._periods.start).mean())

    def _unit(self) -> Floats:
        demand, stages = self._demand, self._stages
        taken = demand.load.demands[demand.load.stages["demand"][stages]] * demand.share[stages, None]
        mean = taken.sum(axis=0) / max(1, len(stages))
        return np.where(mean > 0, mean, np.inf)[:, None]

    @staticmethod
    def _ration(prices: _Multipliers, used: Floats, limit: Floats, steps: Floats) -> None:
        prices.move(((used - limit) / np.maximum(limit, TOLERANCE)).clip(-1, 1), steps)

    def _used(self) -> Floats:
        """[host, resource, period]"""
        demand, stages = self._demand, self._dedicated
        used: Floats = np.einsum("fk,fhp->hkp", self._needs, self._counts)
        for kind in range(used.shape[1] if len(stages) else 0):
            amounts = demand.load.demands[demand.load.stages["demand"][stages], kind]
            used[:, kind] += self._periods.totals(
                demand.owner[stages], amounts, self._wanted[stages], len(used)
            )
        return used

    def _stage_prices(self) -> Floats:
        """[stage, host], for each slot of the stage's life."""
        demand, periods = self._demand, self._periods
        start, end = periods.start[demand.owner], periods.end[demand.owner]
        prices, stages, load = self._bids.totals.copy(), self._stages, self._load.cumulative()
        function = demand.function[stages]
        prices[stages] += demand.share[stages, None] * (
            load[end[stages], function] - load[start[stages], function]
        )
        if len(stages := self._dedicated) and self._resource.values.any():
            resource = self._resource.cumulative()
            demands = demand.load.demands[demand.load.stages["demand"][stages]]
            prices[stages] += np.einsum(
                "shk,sk->sh", resource[end[stages]] - resource[start[stages]], demands
            )
        return prices / periods.durations[demand.owner, None]

    def _route(self) -> tuple[float, Floats]:
        """Notes each stage's host. Returns what the requests pay at least, and the load on tight channels."""
        demand, periods, prices = self._demand, self._periods, self._prices
        residual, load, tight = demand.residual, demand.load, self._tight
        net, state, work, effort = residual.net, residual.state, residual.work, residual.effort
        route, lower, stage_prices = work.route, work.job["lower"], self._stage_prices()
        tolls = self._link.cumulative() if self._link.values.any() else None
        prices.link[:] = 0
        lowest, hops, arcs = np.zeros(len(load.requests)), np.zeros(len(demand.owner), int), [route[:0]]
        for at, (first, length) in enumerate(load.requests[["first", "length"]].tolist()):
            prices.stage[:length] = stage_prices[first : first + length]
            if tolls is not None:
                prices.link[tight] = (tolls[periods.end[at]] - tolls[periods.start[at]]) / periods.durations[
                    at
                ]
            outcome, size, _, _ = self._cheapest(net, state, prices, load, at, work, effort)
            lowest[at] = lower[0]
            if outcome <= UNPROVEN:
                self._wanted[first : first + length] = route[:length]
                if len(tight):
                    hops[first] = route[2 * length] - 3 * length - 1
                    hops[first + 1 : first + length + 1] = (
                        route[2 * length + 1 : 3 * length + 1] - route[2 * length : 3 * length]
                    )
                    arcs.append(route[3 * length + 1 : size].copy())
        self._wanted[self._stages] = self._wanted[self._stages].clip(0)
        carried = np.zeros(self._link.values.shape)
        if len(tight):
            legs, channels = np.repeat(np.arange(len(hops)), hops), net.arcs["channel"][np.concatenate(arcs)]
            rates = load.stages["rate"][legs]
            carried = periods.totals(demand.owner[legs], rates, channels, len(net.bandwidth))[tight]
        return float((lowest * periods.durations).sum()), carried


def routing_prices(demand: Demand) -> Prices:
    """One slot's objective, but for running and starting instances."""
    prices = marginal_prices(demand.residual.net)
    prices.instance[:] = prices.setup[:] = 0
    return prices


def _pools(demand: Demand, most: Indices, needs: Floats, bidding: bool) -> Pools:
    net, periods = demand.residual.net, demand.periods
    stages = demand.bidders()[: None if bidding else 0]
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
