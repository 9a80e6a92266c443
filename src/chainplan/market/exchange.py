"""The scenario as a market: separate providers' networks, and buyers with budgets.

Requests and providers are numbered in the scenario's order. With the links between providers taken out, every
route stays inside one provider, so one network and one state serve them all.
"""

import logging
import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from chainplan.engine.kernel import UNPROVEN, search
from chainplan.engine.prices import Prices
from chainplan.engine.residual import Residual
from chainplan.engine.routes import hosts_of
from chainplan.engine.state import State, book, empty_state, try_route, with_bins
from chainplan.engine.workload import Workload
from chainplan.model import MAX_CHAIN, InputError, Objective, Placement, Scenario
from chainplan.model.requests import one_node
from chainplan.solving.arrays import Floats, Ints
from chainplan.solving.jit import bind

_CACHE_BYTES = 200_000_000

_log = logging.getLogger(__name__)


class Fit(NamedTuple):
    """A valid placement, and what it adds to its provider's cost."""

    route: Ints
    cost: float
    delay: float


def covers(price: float, cost: float) -> bool:
    """Whether a price is at least a cost, but for rounding."""
    return price >= cost - 1e-12 * abs(cost)


class Exchange:
    """The market's fixed data, and the placement search. For one thread at a time."""

    def __init__(self, scenario: Scenario) -> None:
        _require_fields(scenario)
        self.owner = {node.id: node.provider or "" for node in scenario.nodes}
        self.providers = tuple(dict.fromkeys(self.owner.values()))
        inside = tuple(each for each in scenario.links if self.owner[each.source] == self.owner[each.target])
        if between := len(scenario.links) - len(inside):
            _log.warning("links between two providers carry no deal; %d left out", between)
        self.scenario = replace(scenario, links=inside, objective=Objective())
        self.requests = scenario.requests
        self.budgets = [request.budget or 0.0 for request in scenario.requests]
        self.typical_budget = float(np.median([budget for budget in self.budgets if budget] or [1]))
        self.residual = residual = Residual(self.scenario)
        self.net = residual.net
        self.load = residual.encoder.many(self.requests)
        self._number = {name: at for at, name in enumerate(self.providers)}
        self._host_owner = np.array([self._number[self.owner[node.id]] for node in residual.numbering.hosts])
        self._confined: dict[int, Workload] = {}
        self.entangled = any(f.throughput is not None for f in scenario.functions) or bool(scenario.running)
        """Whether what one deal costs can depend on the others."""
        self._search, self._book, self._try = bind(search), bind(book), bind(try_route)

    def new_state(self) -> State:
        """Nothing booked, with room to book every request."""
        stages = len(self.load.stages) if self.net.packed else 0
        return with_bins(empty_state(self.scenario, self.residual.numbering, self.net), stages + MAX_CHAIN)

    def warm_up(self) -> None:
        """Compiles or loads the search, which a time limit should not count."""
        if self.requests:
            self.search(self.residual.state, 0, None)

    def suppliers(self, request: int) -> list[int]:
        """The providers that own the request's ends."""
        ends = one_node(self.requests[request].source), one_node(self.requests[request].target)
        owners = {self._number[self.owner[end]] for end in ends if end is not None}
        return [at for at in range(len(self.providers)) if owners <= {at}]

    def provider_of(self, request: int, route: Ints) -> int:
        if self.requests[request].chain:
            return int(self._host_owner[hosts_of(route)[0]])
        return self.suppliers(request)[0]

    def search(
        self, state: State, request: int, provider: int | None, prices: Prices | None = None
    ) -> Fit | None:
        """The placement of least price with one of the request's suppliers, or with any. Books nothing."""
        residual = self.residual
        load = self.load if provider is None else self._confine(provider)
        prices, work = prices or residual.prices, residual.work
        if self._search(self.net, state, prices, load, request, work, math.inf, residual.effort) > UNPROVEN:
            return None
        cost, delay, _, length = self._try(self.net, state, load, request, work.route)
        return Fit(work.route[:length].copy(), cost, delay)

    def _confine(self, provider: int) -> Workload:
        """The workload in which requests may use only this provider's hosts."""
        if provider not in self._confined:
            if len(self._confined) * self.load.permits.nbytes > _CACHE_BYTES:
                self._confined.popitem()
            permits = self.load.permits & (self._host_owner == provider)
            self._confined[provider] = self.load._replace(permits=permits)
        return self._confined[provider]

    def found_price(self) -> float:
        """The price of the latest search's answer."""
        return float(self.residual.work.job["best"][0])

    def least_price(self) -> float:
        """A proven lower bound on the price of the latest search's request."""
        return float(self.residual.work.job["lower"][0])

    def stage_costs(self, state: State, request: int, provider: int) -> Floats:
        """By stage and host, what that stage alone would add to the cost; infinite where it cannot go."""
        residual = self.residual
        # With no effort to spend, the search only prices each stage.
        self._search(
            self.net, state, residual.prices, self._confine(provider), request, residual.work, math.inf, 0
        )
        costs: Floats = residual.work.offers["alone"][: len(self.requests[request].chain)]
        return costs

    def book(self, state: State, request: int, route: Ints, sign: int = 1) -> tuple[float, float, bool]:
        """Takes or returns what a route needs. Gives the change in cost, the delay, and whether it fitted."""
        return self._book(self.net, state, self.load, request, route, sign)

    def refit(self, state: State, request: int, route: Ints) -> Fit | None:
        """A route that was valid in another state, if there is room for it in this one. Books nothing."""
        cost, delay, fits, _ = self._try(self.net, state, self.load, request, route)
        return Fit(route, cost, delay) if fits else None

    @cached_property
    def demands(self) -> list[Floats]:
        """For each request, by stage and resource: what it takes if a shared instance is divided by rate."""
        stages = self.load.stages
        throughput = self.net.functions["throughput"][stages["function"]]
        shares = np.divide(stages["rate"], throughput, out=np.ones(len(stages)), where=throughput > 0)
        demands = self.load.demands[stages["demand"]] * shares[:, None]
        return np.split(demands, self.load.requests["first"])[1:]

    def placement(self, request: int, fit: Fit) -> Placement:
        return self.residual.codec.decode(self.requests[request], fit.route, fit.delay)


def _require_fields(scenario: Scenario) -> None:
    for at, node in enumerate(scenario.nodes):
        if node.provider is None:
            cause = "a market needs a `provider` on every node"
            raise InputError(cause, path=("nodes", at), place=f"nodes[{at}] (id {node.id!r})")
    for at, request in enumerate(scenario.requests):
        if request.budget is None:
            cause = "a market needs a `budget` on every request"
            raise InputError(cause, path=("requests", at), place=f"requests[{at}] (id {request.id!r})")
