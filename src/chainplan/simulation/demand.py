"""A trace as arrays: when each stage is active, and how much of an instance it takes."""

import math
from collections.abc import Sequence

import numpy as np

from chainplan.engine.kernel import UNPROVEN, search
from chainplan.engine.prices import Prices, marginal_prices
from chainplan.engine.residual import Residual
from chainplan.model import TOLERANCE, Request
from chainplan.solving.arrays import Floats, Indices, Ints
from chainplan.solving.jit import bind


class Periods:
    """The spans of slots between these requests' events. A request is active from `start` to before `end`."""

    def __init__(self, requests: Sequence[Request]) -> None:
        arrivals = np.array([request.arrival for request in requests], np.int64)
        durations = np.array([request.duration for request in requests], np.int64)
        self.events, at = np.unique(np.concatenate([arrivals, arrivals + durations]), return_inverse=True)
        self.start: Indices = at[: len(requests)]
        self.end: Indices = at[len(requests) :]
        self.durations: Floats = durations.astype(float)
        self.slots: Floats = np.diff(self.events).astype(float)

    def totals(self, requests: Indices, amounts: Floats, rows: Indices | int = 0, height: int = 1) -> Floats:
        """[row, period]: the sum of the amounts whose requests are active."""
        width = len(self.events)
        changes = np.bincount(rows * width + self.start[requests], amounts, height * width)
        changes -= np.bincount(rows * width + self.end[requests], amounts, height * width)
        return changes.reshape(height, width).cumsum(axis=1, dtype=float)[:, :-1]


class Demand:
    """Requests that must all be placed on an empty network.

    Arrays by stage follow the workload's, which has one more entry after each chain, for its last leg.
    """

    def __init__(self, residual: Residual, requests: Sequence[Request]) -> None:
        net = residual.net
        self.residual, self.requests = residual, requests
        self.periods = Periods(requests)
        self.load = load = residual.encoder.many(requests)
        self.owner: Indices = np.repeat(np.arange(len(requests)), load.requests["length"] + 1)
        self.function: Indices = load.stages["function"].copy()
        self.shared = net.functions["throughput"] > 0
        self.needs: Floats = load.demands[: len(self.shared)] * self.shared[:, None]
        """[function, resource]: for one shared instance. A dedicated stage has its own demand."""
        room = np.where(self.shared, net.functions["throughput"] + net.packed * TOLERANCE, np.inf)
        self.share_per_rate: Floats = 1 / room
        # The entry after a chain has the function -1, which picks what is appended here.
        self.share: Floats = load.stages["rate"] * np.append(self.share_per_rate, 0)[self.function]
        self.share += np.append(~self.shared, False)[self.function]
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
        if outcome > UNPROVEN:
            return self._lower[0], None
        return self._lower[0], work.route[: work.route[3 * len(self.requests[request].chain)]]

    def bidders(self) -> Indices:
        """The stages of shared functions."""
        return np.flatnonzero(np.append(self.shared, False)[self.function])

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
