"""Dual prices on scarce resources, by column generation, and the bound on welfare that they prove.

In each pass every buyer finds its best placement at cost plus dual prices. A linear program then shares out
capacity among all placements found so far, and its duals are the next prices. At any prices, the value of all
capacity plus each buyer's best surplus is at least the welfare of every allocation.

A shared instance is divided by rate here, and a warm site charges no setup. Both only understate cost.
"""

import math
from typing import NamedTuple

import numpy as np

from chainplan.engine.prices import Prices
from chainplan.engine.routes import arc_legs, arcs_of, hosts_of
from chainplan.engine.workload import legs_of
from chainplan.market.exchange import Exchange
from chainplan.model import TOLERANCE
from chainplan.solving.arrays import Floats, Ints
from chainplan.solving.highs import Highs, new_highs, run
from chainplan.solving.stopping import StopRule

_MAX_PASSES = 200


class _Column(NamedTuple):
    """One way to serve a request."""

    request: int
    welfare: float
    limits: Ints
    """What it draws on: each host's resources, then the channels."""
    amounts: Floats


class DualPrices:
    """The best duals found. Call `settle` first."""

    def __init__(self, exchange: Exchange) -> None:
        self._exchange = exchange
        net = exchange.net
        self._empty = exchange.new_state()
        capacity = np.concatenate([net.resources["capacity"].ravel(), net.bandwidth])
        self._limited = np.isfinite(capacity)
        self._capacity = np.where(self._limited, capacity, 0) + TOLERANCE
        self._shared = net.functions["throughput"] > 0
        self._setup = np.where(self._empty.pools["warm"] > 0, 0, net.sites["setup"])
        # The program counts a typical budget as 100 and each limit as 1, to stay clear of its tolerances.
        self._money = exchange.typical_budget / 100
        self._unit = np.where(self._capacity > TOLERANCE, self._capacity, 1)
        self._known: set[tuple[int, bytes]] = set()
        self._program = self._new_program()
        self.rates = np.zeros(len(capacity))
        """Money per unit of each limit."""
        self.surpluses = np.array(exchange.budgets)
        """A proven upper bound on each buyer's surplus at these rates."""
        self.bound = math.fsum(exchange.budgets)
        self._value = 0.0

    def settle(self, gap: float, deadline: StopRule) -> bool:
        """Improves the duals until they are within a relative gap of the best. False if time ran out."""
        rates, buyer_duals = np.zeros(len(self.rates)), np.zeros(len(self.surpluses))
        for _ in range(_MAX_PASSES):
            columns = self._price_requests(rates, buyer_duals, deadline)
            if not deadline.left:
                return False
            if not columns:
                break
            self._extend(columns)
            if not run(self._program, deadline):
                return deadline.left > 0
            solution = self._program.getSolution()
            self._value = -self._program.getObjectiveValue() * self._money
            if self.bound - self._value <= gap * self.bound:
                break
            duals = np.maximum(0, -np.array(solution.row_dual)) * self._money
            buyer_duals, rates = (
                duals[: len(buyer_duals)],
                duals[len(buyer_duals) :] / self._unit * self._limited,
            )
        return True

    def prices(self, rates: Floats, amortised: float = 1.0) -> Prices:
        """The prices under which the search minimises cost plus duals.

        `amortised` is the part of a shared instance's price that is divided by rate. Whoever starts the
        instance pays the rest.
        """
        net, base = self._exchange.net, self._exchange.residual.prices
        shared, whole = self._shared[:, None], 1 - amortised
        throughput = np.where(shared, net.functions["throughput"][:, None], math.inf)
        each = self._instance_prices(rates)
        return base._replace(
            instance=np.where(shared, whole * np.maximum(0, each - self._setup), base.instance),
            setup=whole * base.setup + amortised * np.where(shared, 0, self._setup),
            load=base.load + amortised * each / throughput,
            resource=base.resource + rates[: net.resources.size].reshape(net.resources.shape),
            link=rates[net.resources.size :].copy(),
        )

    def dual_cost(self, request: int, route: Ints) -> float:
        limits, amounts = self._usage(request, route)
        return float(self.rates[limits] @ amounts)

    def merits(self) -> list[float]:
        """Each budget over the least that serving it costs with duals; 0 if it cannot be served."""
        exchange, prices, merits = self._exchange, self.prices(self.rates), []
        for request, budget in enumerate(exchange.budgets):
            found = budget > 0 and exchange.search(self._empty, request, None, prices)
            merits.append(budget / max(exchange.found_price(), 1e-6 * budget) if found else 0.0)
        return merits

    def contribution(self, request: int, deadline: StopRule) -> float:
        """An estimate of what a request adds to welfare: what it adds to the program."""
        self._program.changeRowBounds(request, -math.inf, 0)
        solved = self._value > 0 and deadline.left > 0 and run(self._program, deadline)
        added = self._value + self._program.getObjectiveValue() * self._money
        self._program.changeRowBounds(request, -math.inf, 1)
        return float(added if solved else self.surpluses[request])

    def _instance_prices(self, rates: Floats) -> Floats:
        """By function and host, a shared instance's cost and duals. 0 for dedicated functions."""
        net = self._exchange.net
        resource = rates[: net.resources.size].reshape(net.resources.shape)
        duals = self._exchange.load.demands[: len(self._shared)] @ resource.T
        return np.where(self._shared[:, None], net.sites["run"] + self._setup + duals, 0)

    def _price_requests(self, rates: Floats, buyer_duals: Floats, deadline: StopRule) -> list[_Column]:
        """Asks every buyer for its best placement. Returns the new ones that would improve the program."""
        exchange, prices = self._exchange, self.prices(rates)
        surpluses, columns = np.array(exchange.budgets), []
        for request, budget in enumerate(exchange.budgets):
            if not deadline.left:
                break
            fit = exchange.search(self._empty, request, None, prices)
            surpluses[request] = max(0.0, budget - max(0.0, exchange.least_price()))
            if fit is None or (key := (request, fit.route.tobytes())) in self._known:
                continue
            surplus = budget - exchange.found_price()
            if surplus > buyer_duals[request] + 1e-7 * self._money:
                self._known.add(key)
                limits, amounts = self._usage(request, fit.route)
                columns.append(_Column(request, surplus + float(rates[limits] @ amounts), limits, amounts))
        # An instance may serve a little more than its throughput, which dividing by rate would charge for.
        overrun = self._overrun() * self._instance_prices(rates)
        bound = math.fsum(surpluses) + float(rates @ self._capacity + overrun.sum())
        if bound < self.bound:
            self.bound, self.rates, self.surpluses = bound, rates, surpluses
        return columns

    def _overrun(self) -> Floats | float:
        """By function, the most instances' worth of load that one host can carry within the tolerance."""
        exchange = self._exchange
        if not exchange.net.packed:
            return TOLERANCE
        flows = np.bincount(exchange.load.stages["function"], minlength=len(self._shared))
        throughput = np.where(self._shared, exchange.net.functions["throughput"], 1)
        overrun: Floats = TOLERANCE * flows / throughput
        return overrun[:, None]

    def _usage(self, request: int, route: Ints) -> tuple[Ints, Floats]:
        exchange, net = self._exchange, self._exchange.net
        demands = exchange.demands[request]
        kinds, channels = demands.shape[1], net.resources.size + net.arcs["channel"][arcs_of(route)]
        limits = np.concatenate([(hosts_of(route)[:, None] * kinds + np.arange(kinds)).ravel(), channels])
        amounts = np.concatenate([demands.ravel(), legs_of(exchange.load, request)["rate"][arc_legs(route)]])
        kept = self._limited[limits] & (amounts > 0)
        distinct, position = np.unique(limits[kept], return_inverse=True)
        return distinct, np.bincount(position, amounts[kept], len(distinct)).astype(float)

    def _new_program(self) -> Highs:
        """A row for each buyer, then one for each limit. It minimises, so welfare is negated."""
        program = new_highs()
        most = np.concatenate([np.ones(len(self._exchange.requests)), self._capacity / self._unit])
        none = np.zeros(0, np.int32)
        program.addRows(len(most), np.full(len(most), -math.inf), most, 0, none, none, np.zeros(0))
        return program

    def _extend(self, columns: list[_Column]) -> None:
        count, buyers = len(columns), len(self.surpluses)
        rows = np.concatenate([(c.request, *(buyers + c.limits).tolist()) for c in columns])
        values = np.concatenate([(1, *(c.amounts / self._unit[c.limits]).tolist()) for c in columns])
        starts = np.cumsum([0, *(len(c.limits) + 1 for c in columns[:-1])])
        costs = np.array([-c.welfare / self._money for c in columns])
        bounds = np.zeros(count), np.full(count, math.inf)
        self._program.addCols(
            count, costs, *bounds, len(rows), starts.astype(np.int32), rows.astype(np.int32), values
        )
