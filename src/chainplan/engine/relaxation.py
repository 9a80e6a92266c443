"""Searches with some limits lifted, for a witness: a whole route that few increases would make valid."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from chainplan.engine.graphs.search import search_graph
from chainplan.engine.kernel import GAVE_UP, INFEASIBLE, UNPROVEN, search
from chainplan.engine.limits import broken, lifted
from chainplan.engine.network import Network
from chainplan.engine.prices import Prices, marginal_prices
from chainplan.engine.routes import route_size
from chainplan.engine.state import State, pooled_count, try_route
from chainplan.engine.workload import Workload, legs_of
from chainplan.engine.workspace import Workspace
from chainplan.model import TOLERANCE
from chainplan.solving.arrays import Floats, Ints, Mask
from chainplan.solving.jit import bind

_BRIEF_EFFORT = 20_000
"""The steps for a search that only adds detail to a reason. Larger networks get more."""

_NO_ROUTE = np.zeros(0, np.int32)
_NO_TABLES = np.zeros(0)
_TINY = 1e-100
"""Keeps a demand of 0 out of a divisor."""


def blocked_stages(allowed: Mask) -> list[int]:
    """The stages that have no host in a [stage, host] mask."""
    return [at for at, row in enumerate(allowed) if not np.count_nonzero(row)]


def _is_graph(load: Workload) -> int:
    return int(load.requests["graph"].item(0))


class Witness(NamedTuple):
    """A search's outcome and, if it found one, a route and the sum of its flows' delays."""

    outcome: int
    route: Ints = _NO_ROUTE
    delay: float = math.inf

    @property
    def found(self) -> bool:
        return self.outcome <= UNPROVEN


class Relaxations:
    """Works in the caller's workspace. Each `load` must hold one request, with the `kinds` of limit given.

    `net` is the network in which the cheapest route is the fastest. Callers may raise its throughputs.
    """

    def __init__(self, net: Network, work: Workspace, effort: int) -> None:
        arcs = net.arcs.copy()
        arcs["unit"] = arcs["traffic_delay"]
        # Distances differ from the caller's, so they need tables of their own: by traffic delay, and by delay.
        rows = 2 * len(work.rows) // max(1, len(net.blends))
        blends = np.array([0, math.inf]) if len(net.blends) else _NO_TABLES
        self.net = net._replace(arcs=arcs, cost_weight=0.0, delay_weight=1.0, blends=blends, return_share=0.0)
        self._work = work._replace(
            rows=np.zeros((rows, work.rows.shape[1])), row_owner=np.full(rows, -1, np.int32)
        )
        self._prices, self._effort = marginal_prices(self.net), effort
        self._brief_effort = min(effort, _BRIEF_EFFORT + 4 * len(net.arcs))
        self._searches, self._try = (bind(search), bind(search_graph)), bind(try_route)
        self._room = net.resources["capacity"] + TOLERANCE
        shared = net.functions["throughput"] > 0
        self._pooled = bool(shared.any()) and not net.packed
        self._throughputs = np.where(shared, net.functions["throughput"], math.inf)
        self._any_bandwidth = np.full_like(net.bandwidth, math.inf)
        self._any_resources = net.resources.copy()
        self._any_resources["capacity"] = math.inf
        self._unlimited = self.net._replace(bandwidth=self._any_bandwidth, resources=self._any_resources)
        self._all_delays = float(arcs["delay"].sum())
        self._all_traffic_delays = float(arcs["traffic_delay"].sum() + net.hosts["traffic_delay"].sum())

    def price_stages(self, net: Network, state: State, load: Workload) -> None:
        """Fills the workspace's offers: with no effort to spend, a search does no more."""
        self._searches[_is_graph(load)](net, state, self._prices, load, 0, self._work, math.inf, 0)

    def _route(
        self,
        net: Network,
        state: State,
        prices: Prices,
        load: Workload,
        effort: int,
        below: float = math.inf,
    ) -> Witness:
        outcome = self._searches[_is_graph(load)](net, state, prices, load, 0, self._work, below, effort)
        if outcome > UNPROVEN:
            return Witness(outcome)
        route = self._work.route[: route_size(self._work.route)].copy()
        return Witness(outcome, route, self._try(net, state, load, 0, route)[1])

    def fastest(self, state: State, load: Workload, kinds: list[str], brief: bool = False) -> Witness:
        """The fastest route that has room, without the limits of these kinds."""
        effort = self._brief_effort if brief else self._effort
        return self._route(self.net, state, self._prices, lifted(load, kinds), effort)

    def faster(self, state: State, load: Workload, delay: float) -> Witness:
        """A chain's fastest route with room or without, if it takes less than this."""
        return self._route(
            self._unlimited, state, self._prices, lifted(load, ["delay"]), self._brief_effort, delay
        )

    def within(self, state: State, load: Workload, eligible: Mask) -> Witness:
        """A route that meets the limits, for a request whose routes with room all exceed one."""
        witness = Witness(INFEASIBLE)
        for net, prices, relaxed in self._loosened(self.net, state, load, eligible, []):
            witness = self._route(net, state, prices, relaxed, self._brief_effort)
            if witness.found:
                break
        return witness

    def witness(
        self, net: Network, state: State, load: Workload, eligible: Mask, kinds: list[str], may_fit: bool
    ) -> Witness:
        """A route in the tightest relaxation that has one. It meets the limits if any route there does.

        `eligible` says where each stage fits alone. Without `may_fit`, it is known that no route has room.
        """
        witness, blocked = Witness(INFEASIBLE), blocked_stages(eligible)
        # Where the cause is already known, the search for a witness is not worth the whole effort.
        # A graph's search would spend it all on proving which witness is fastest.
        effort = self._brief_effort if blocked or may_fit or _is_graph(load) else self._effort
        for loose, prices, relaxed in self._loosened(net, state, load, eligible, blocked, may_fit):
            witness = self._route(loose, state, prices, lifted(relaxed, kinds), effort)
            if witness.found:
                if kinds and broken(net, load, witness.route):
                    timely = self._route(loose, state, prices, relaxed, self._brief_effort)
                    witness = timely if timely.found else witness
                break
            if witness.outcome == GAVE_UP and may_fit and not blocked:
                # It may need no more room at all.
                break
        return witness

    def _loosened(
        self,
        net: Network,
        state: State,
        load: Workload,
        eligible: Mask,
        blocked: list[int],
        may_fit: bool = False,
    ) -> Iterator[tuple[Network, Prices, Workload]]:
        """Relaxations, each with prices against overfilling what it lifts. The last lifts all limits of room.

        Stages that fit nowhere lose their demand first, so that the others must still find real room.
        """
        peak = max([load.requests["rate"].item(0), *legs_of(load, 0)["rate"].tolist()]) or 1.0
        steep = 1e3 * (1 + self._all_delays + peak * self._all_traffic_delays)
        prices, relaxed = self._prices, load
        if blocked:
            relaxed = load._replace(demands=load.demands.copy())
            rows = load.stages["demand"]
            for at in blocked:
                relaxed.demands[rows.item(at)] = 0.0
            prices = prices._replace(stage=steep * self._overfilling(state, load, eligible))
        if blocked or may_fit:
            yield net, prices, relaxed

        short = peak - (net.bandwidth - state.carried["total"])
        tolls = np.where(short > TOLERANCE, (steep / peak) * (1 + short / peak), 0.0)
        # The tables know nothing of these prices.
        wide = net._replace(bandwidth=self._any_bandwidth, blends=_NO_TABLES)
        yield wide, prices._replace(link=tolls), relaxed

        if not blocked:
            prices = prices._replace(stage=steep * self._overfilling(state, load, eligible))
        yield net._replace(resources=self._any_resources), prices, load
        yield wide._replace(resources=self._any_resources), prices._replace(link=tolls), load

    def _overfilling(self, state: State, load: Workload, eligible: Mask) -> Floats:
        """By stage and host: one for each resource that the stage alone overfills, plus the share that it lacks."""
        stages = load.stages[: len(eligible)]
        need = load.demands.take(stages["demand"], 0).T[:, :, None]  # [resource, stage, host]
        if self._pooled:
            throughputs = self._throughputs.take(stages["function"])[:, None]
            pools = state.pools.take(stages["function"], 0)
            starts = pooled_count((pools["total"] + stages["rate"][:, None]) / throughputs) - pools["count"]
            need = need * np.maximum(1.0, starts)
        share = (self._room - state.used["total"]).T[:, None, :] / (need + _TINY)
        scores = np.ascontiguousarray(np.add.reduce(np.where(share < 1, 2 - share, 0.0)))
        scores[eligible] = 0.0
        return scores
