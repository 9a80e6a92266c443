"""The problem that every worker of `auto` shares, and none changes."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from chainplan.engine.graphs.search import search_graph
from chainplan.engine.kernel import search
from chainplan.engine.network import Network, with_limits
from chainplan.engine.reserves.purchases import limits_with
from chainplan.engine.residual import Booking, Residual
from chainplan.engine.routes import backup_of, blank_routes, has_backup, hosts_of, hosts_table, widened
from chainplan.engine.workload import Workload, instance_shares, share_per_rate
from chainplan.model import TOLERANCE, Scenario
from chainplan.planning.goal import Goal
from chainplan.solving.arrays import Floats, Indices, Ints, Mask
from chainplan.solving.jit import by_address, portable

SEARCH_EFFORT = 3_000
"""The cap on a search inside the planner's loops, where a hard request must not hold up the others."""
PAIR_EFFORT = 60_000
"""The same for a first look at a protected request, which may have to prove that it has no backup."""
_GRAPH_EFFORT = 30_000
"""A graph's search takes at least this."""


@portable
def effort_for(load: Workload, index: int, effort: int) -> int:
    return max(effort, _GRAPH_EFFORT) if load.requests[index]["graph"] else effort


class Batch:
    """All requests as arrays, on an empty network."""

    def __init__(self, scenario: Scenario, goal: Goal) -> None:
        self.scenario, self.goal = scenario, goal
        self.residual = residual = Residual(scenario, buying=True)
        self.protecting = any(request.protect for request in scenario.requests)
        self.spare = residual.reserves() if self.protecting else residual.spare
        self.buying = bool(self.spare and self.spare.buying)
        self.roomiest = residual.without_headroom if self.protecting else residual.net
        """The network with the limits that hold for all instances, standby ones included."""
        self.net, self.prices = residual.net, residual.prices
        self.load = load = residual.encoder.many(scenario.requests)
        self.has_graphs = bool(load.requests["graph"].any())
        problem = self.net, residual.state, self.prices, load, 0, residual.work, 0.0, 0
        self.searches = tuple(
            by_address(each, *problem) for each in (search, search_graph if self.has_graphs else search)
        )
        """By a request's `graph`. Without a graph, its search is never compiled."""
        self.unavoidable = self.spare.unavoidable(load) if self.spare else np.zeros((0, 0), np.bool_)
        """By request and failure, where it is `protecting`."""
        self.size = len(scenario.requests)
        # About as many searches as fit between two looks at the clock.
        self.chunk = max(4, min(256, 100_000 // len(scenario.nodes)) // (16 if self.has_graphs else 1))
        self.iteration = max(self.size, 20)
        """The searches that count as one iteration."""
        # What leaving a request out costs. Infinite: more than any money.
        self.rewards = np.array(
            [request.budget or 0.0 if goal == "profit" else math.inf for request in scenario.requests]
        )
        self.owner = load.stages["request"].copy()
        self.shared = self.net.functions["throughput"] > 0
        load.requests["spread"] |= self._cannot_colocate()
        self.per_rate, self.share = share_per_rate(self.net)[:, None], instance_shares(self.net, load.stages)
        self.blank_routes = blank_routes(load.requests["length"], load.requests["legs"], 32)
        self.blank_routes = widened(self.blank_routes, self.blank_routes.shape[1] * (1 + self.protecting))
        dedicated = ~self.shared[:, None]
        self.amortised = self.prices._replace(
            instance=self.prices.instance * dedicated,
            setup=self.prices.setup * dedicated,
            load=self.prices.load + (self.prices.instance + self.prices.setup) * self.per_rate,
        )

    def _cannot_colocate(self) -> Mask:
        """The requests of which no host has room for two stages. Saying so makes their searches far quicker."""
        stages, largest = self.load.stages, self.roomiest.resources["capacity"].max(axis=0, initial=0)
        too_large = 2 * self.load.demands > (largest + TOLERANCE) * (1 + 1e-9)
        apart = np.zeros(self.size, np.bool_)
        for kind in np.flatnonzero(too_large.any(axis=0)).tolist():
            apart |= np.bincount(self.owner, ~too_large[stages["demand"], kind], self.size) == 0
        # Two stages of one shared function can use one instance.
        pairs, counts = np.unique(
            (self.owner * len(self.shared) + stages["function"])[self.shared[stages["function"]]],
            return_counts=True,
        )
        apart[pairs[counts > 1] // max(1, len(self.shared))] = False
        return apart

    def within(self, units: Floats) -> Network:
        """The network with these units bought, and no others."""
        if not (self.spare and self.buying):
            return self.net
        limits, shares = limits_with(self.spare.arrays, units), self.scenario.max_utilisation
        return with_limits(self.net, limits.capacity * shares.nodes, limits.bandwidth * shares.links)

    def usage(self, stages: Indices | Ints) -> Floats:
        """By resource, what these stages take if instances are full. Infinite for one that they do not take."""
        usage = np.einsum(
            "s,sk->k", self.share[stages], self.load.demands[self.load.stages["demand"][stages]]
        )
        return np.where(usage > 0, usage, np.inf)

    def hosts_in(self, routes: Ints) -> Ints:
        """Each stage's host, from a route for each request."""
        return hosts_table(
            routes, self.owner, np.arange(len(self.owner)) - self.load.requests["first"][self.owner]
        )

    def backup_hosts_in(self, routes: Ints) -> Ints:
        """The same for the backups. Without one, it is the working host."""
        own = (hosts_of(backup_of(route) if has_backup(route) else route) for route in routes)
        return np.concatenate([np.zeros(0, np.int32), *own])

    def routes_of(self, bookings: Mapping[str, Booking]) -> tuple[Ints, Mask]:
        """A row for each request, and which of them are booked."""
        routes = widened(
            self.blank_routes, max((len(each.route) for each in bookings.values()), default=0)
        ).copy()
        for at, request in enumerate(self.scenario.requests):
            if request.id in bookings:
                routes[at, : len(bookings[request.id].route)] = bookings[request.id].route
        return routes, np.array([request.id in bookings for request in self.scenario.requests], np.bool_)

    def host_distances(self, host: int) -> Floats:
        """From one host to each, by price and delay alike. Finite even where no path leads."""
        distances: Floats = np.minimum(
            dijkstra(self._graph, indices=host)[: len(self.net.hosts)], self._graph.sum()
        )
        return distances

    @cached_property
    def _graph(self) -> Any:
        arcs, nodes = self.net.arcs, len(self.net.first_arc) - 1
        lengths = 1e-3 + sum(arcs[name] * len(arcs) / (arcs[name].sum() or 1) for name in ("unit", "delay"))
        return csr_array(
            (lengths, (arcs["tail"].astype(np.int32), arcs["head"].astype(np.int32))), shape=(nodes, nodes)
        )
