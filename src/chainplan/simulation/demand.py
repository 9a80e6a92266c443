"""A trace as arrays: when each stage is active, and how much of an instance it takes."""

import math
from collections.abc import Sequence

import numpy as np

from chainplan.engine.kernel import UNPROVEN, search
from chainplan.engine.periods import Periods
from chainplan.engine.prices import Prices, marginal_prices
from chainplan.engine.residual import Residual
from chainplan.engine.routes import route_size
from chainplan.engine.workload import instance_shares, share_per_rate
from chainplan.model import TOLERANCE, Request
from chainplan.solving.arrays import Floats, Indices, Ints
from chainplan.solving.jit import bind


class Demand:
    """Requests that must all be placed on an empty network. Arrays by stage follow the workload's."""

    def __init__(self, residual: Residual, requests: Sequence[Request]) -> None:
        net = residual.net
        self.residual, self.requests = residual, requests
        self.periods = Periods(requests)
        self.load = load = residual.encoder.many(requests)
        self.owner: Indices = load.stages["request"].copy()
        self.function: Indices = load.stages["function"].copy()
        self.shared = net.functions["throughput"] > 0
        self.needs: Floats = load.demands[: len(self.shared)] * self.shared[:, None]
        """[function, resource]: for one shared instance. A dedicated stage has its own demand."""
        self.amounts: Floats = load.demands[load.stages["demand"]]
        """[stage, resource]: what one instance of the stage takes."""
        self.share_per_rate, self.share = share_per_rate(net), instance_shares(net, load.stages)
        self.slack: Floats = TOLERANCE * (self.shared & (not net.packed))
        """By function: the part of an instance by which a host's load may exceed its count."""
        self._search, self._lower = bind(search), residual.work.job["lower"]
        first = min(request.arrival for request in residual.scenario.requests)
        self.warm: Indices = residual.state.pools["warm"] * (first == self.periods.events[0])

    def routing_prices(self) -> Prices:
        """One slot's objective, but for running and starting instances."""
        prices = marginal_prices(self.residual.net)
        prices.instance[:] = prices.setup[:] = 0
        return prices

    def cheapest(self, request: int, prices: Prices) -> tuple[float, Ints | None]:
        """A proven lower bound on a request's price, and the best route found, which the next call overwrites."""
        residual, work = self.residual, self.residual.work
        outcome = self._search(
            residual.net, residual.state, prices, self.load, request, work, math.inf, residual.effort
        )
        return self._lower[0], None if outcome > UNPROVEN else work.route[: route_size(work.route)]

    def bidders(self) -> Indices:
        """The stages of shared functions."""
        return np.flatnonzero(self.shared[self.function])

    def instances(self, function: int) -> tuple[Indices, Indices]:
        """By period: the fewest instances that all hosts run together, and the most worth running on one."""
        stages = np.flatnonzero(self.function == function)
        load = self.periods.totals(self.owner[stages], self.share[stages])[0]
        flows = self.periods.totals(self.owner[stages], np.ones(len(stages)))[0]
        error = 1e-12 * self.share[stages].sum()
        hosts = np.minimum(flows, len(self.residual.net.hosts))
        fewest = np.ceil(load - error - hosts * self.slack[function]).clip(0)
        most = np.ceil(load + error).clip(1)
        if not self.shared[function]:
            most = flows
        elif self.residual.net.packed:
            # A loose packing may keep instances warm. But capping counts at a constant never adds a setup.
            most = np.minimum(flows, most.max())
        return (fewest * (flows > 0)).astype(np.int64), (most * (flows > 0)).astype(np.int64)
