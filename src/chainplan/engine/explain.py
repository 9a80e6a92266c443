"""Why a request does not fit: the binding cause, and the number that would fix it.

Causes that show in one stage come first. After those, the search runs again with one kind of limit lifted.
What the route that it then finds overfills is a set of increases that would let the request in.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from chainplan.engine.kernel import GAVE_UP, INFEASIBLE, UNPROVEN, search
from chainplan.engine.network import Network, Numbering
from chainplan.engine.prices import Prices, marginal_prices
from chainplan.engine.state import State, book, pooled_count, try_route
from chainplan.engine.workload import Workload, legs_of
from chainplan.engine.workspace import Workspace
from chainplan.model import TOLERANCE, Rejection, Request
from chainplan.solving.arrays import Floats, Ints
from chainplan.solving.jit import bind

Cause = tuple[str, str]


def _figure(number: float) -> str:
    return f"{max(number, 0):.6g}" if number < 1e6 else f"{number:,.0f}"


def _figures(needed: float, limit: float, digits: int = 3) -> tuple[str, str]:
    """Two figures, with enough digits to tell them apart. What is needed is rounded up, so that it is enough."""
    while True:
        unit = 10.0 ** (math.floor(math.log10(max(needed, 1e-12))) + 1 - digits)
        if unit * 10 < needed - limit or digits >= 12:
            return f"{math.ceil(needed / unit - 1e-9) * unit:.{max(digits, 9)}g}", _figure(limit)
        digits += 1


class Explainer:
    """Shares the caller's workspace, and changes no state."""

    def __init__(self, numbering: Numbering, net: Network, work: Workspace, effort: int) -> None:
        self._names, self._net, self._work, self._effort = numbering, net, work, effort
        self._search, self._try = bind(search), bind(try_route)

    @cached_property
    def _timed(self) -> tuple[Network, Prices]:
        """The network and prices under which the cheapest route is the fastest. The tables do not apply."""
        arcs = self._net.arcs.copy()
        arcs["unit"] = arcs["traffic_delay"]
        net = self._net._replace(arcs=arcs, cost_weight=0.0, delay_weight=1.0, blends=np.zeros(0))
        return net, marginal_prices(net)

    def _cheapest(
        self, net: Network, state: State, prices: Prices, load: Workload, effort: int
    ) -> tuple[int, int, float]:
        """A search's outcome and, if it found a route, that route's length and delay."""
        outcome = self._search(net, state, prices, load, 0, self._work, math.inf, effort)
        if outcome > UNPROVEN:
            return outcome, 0, 0.0
        _, delay, _, length = self._try(net, state, load, 0, self._work.route)
        return outcome, length, delay

    def explain(self, request: Request, load: Workload, state: State, outcome: int | None) -> Rejection:
        """`load` must hold only this request. `outcome` is that of an earlier search, if any."""
        cause = self._of_stages(request, load, state)
        if cause is None:
            cause = self._of_route(request, load._replace(requests=load.requests.copy()), state, outcome)
        return Rejection(request.id, *cause)

    def _of_stages(self, request: Request, load: Workload, state: State) -> Cause | None:
        net, prices = self._timed
        length = len(request.chain)
        # With no effort to spend, the search only prices each stage alone.
        self._cheapest(net, state, prices, load, 0)
        eligible = np.isfinite(self._work.offers["alone"][:length])
        for at in np.flatnonzero(~eligible.any(axis=1)).tolist():
            return self._of_stage(request, load, state, at)
        if request.spread and length > 1:
            from scipy.sparse import csr_array
            from scipy.sparse.csgraph import maximum_bipartite_matching

            most = int((maximum_bipartite_matching(csr_array(eligible), "column") >= 0).sum())
            if most < length:
                return (
                    "spread",
                    f"its {length} stages need a node each; permitted nodes with room can take {most}",
                )
        return None

    def _of_stage(self, request: Request, load: Workload, state: State, at: int) -> Cause:
        """Why no host takes this stage, even alone."""
        rate, _, function, permit, row = load.stages[at].tolist()
        name, throughput = request.chain[at].function, float(self._net.functions["throughput"][function])
        hosts = np.flatnonzero(load.permits[permit])
        if len(self._net.hosts) == 0:
            return "no-host", "no node has a capacity, so none can host a function"
        if len(hosts) == 0:
            return "no-host", f"`only` and `avoid` leave no hosting node for {name}"
        if self._net.packed and 0 < throughput < rate - TOLERANCE:
            needed, has = _figures(rate, throughput)
            return (
                "throughput",
                f"{needed} Mb/s enter {name}; a packed flow must fit in one instance, of {has} Mb/s",
            )
        starts = np.ones(len(hosts))
        if throughput and not self._net.packed:
            pools = state.pools[function, hosts]
            starts = pooled_count((pools["total"] + rate) / throughput) - pools["count"]
        need = starts[:, None] * load.demands[row]
        free = self._net.resources["capacity"][hosts] - state.used["total"][hosts]
        short = need > free + TOLERANCE
        for kind in np.flatnonzero(short.all(axis=0)).tolist():
            best = int((free[:, kind] - need[:, kind]).argmax())
            wanted = f"{_figure(need[best, kind])} {self._resource(request, kind)}"
            most = f"the most is {_figure(free[best, kind])}, at {self._names.node_ids[hosts[best]]}"
            return "capacity", f"no permitted node has {wanted} free; {most} (for function {name})"
        best = int(np.divide(need - free, need, out=np.zeros_like(need), where=short).sum(axis=1).argmin())
        lacks = " and ".join(
            f"{_figure(free[best, kind])} of the {_figure(need[best, kind])} {self._resource(request, kind)}"
            for kind in np.flatnonzero(short[best]).tolist()
        )
        nearest = self._names.node_ids[hosts[best]]
        return (
            "capacity",
            f"no permitted node has room for {name}; the nearest is {nearest}, with {lacks} free",
        )

    def _resource(self, request: Request, kind: int) -> str:
        if kind < len(self._names.resource_ids):
            return self._names.resource_ids[kind]
        named = (name for stage in request.chain for name, amount in (stage.demand or {}).items() if amount)
        return " and ".join(sorted(set(named) - set(self._names.resource_ids)))

    def _of_route(self, request: Request, load: Workload, state: State, outcome: int | None) -> Cause:
        net, prices = self._timed
        limit, effort = float(load.requests["limit"][0]), self._effort
        gave_up = (
            "effort",
            f"the search reached its cap of {effort:,} steps with no placement found; one may exist",
        )
        if outcome == GAVE_UP:
            return gave_up
        load.requests["limit"][0] = math.inf
        if outcome is None or limit < math.inf:
            found, _, delay = self._cheapest(net, state, prices, load, effort)
            if found <= UNPROVEN and delay <= limit + TOLERANCE:
                return "method", "the method found no placement, though one exists"
            if found == GAVE_UP or (found == UNPROVEN and outcome != INFEASIBLE):
                return gave_up
            if found <= UNPROVEN:
                takes, allowed = _figures(delay, limit)
                route = "the fastest route found" if found == UNPROVEN else "the fastest route"
                return "delay", f"{route} takes {takes} ms; the limit is {allowed} ms"

        for relaxed, steering in self._relaxations(load, state):
            for allowed_delay in sorted({limit, math.inf}):
                load.requests["limit"][0] = allowed_delay
                found, length, delay = self._cheapest(relaxed, state, steering, load, effort)
                if found == GAVE_UP:
                    return "capacity", "nodes and links have too little room for its stages and legs together"
                if found <= UNPROVEN:
                    rejection = self.overfull(request, load, state, self._work.route[:length])
                    late = (
                        "; it would also take {} ms, over the limit of {} ms" if allowed_delay > limit else ""
                    )
                    return rejection.code, rejection.reason + late.format(*_figures(delay, min(limit, delay)))
        ends = "".join(
            f" {word} {end}" for word, end in (("from", request.source), ("to", request.target)) if end
        )
        through = f" through {'distinct ' * request.spread}permitted nodes" if request.chain else ""
        return "unreachable", f"no links lead{ends}{through}"

    def _relaxations(self, load: Workload, state: State) -> Iterator[tuple[Network, Prices]]:
        """The network with unlimited links, then with unlimited nodes too, and prices against overfilling."""
        net, prices = self._timed
        length = int(load.requests["length"][0])
        peak = legs_of(load, 0)["rate"].max()
        steep = 1e3 * (1 + net.arcs["delay"].sum())
        short: Floats = np.maximum(0, peak - (net.bandwidth - state.carried["total"]))
        prices = prices._replace(link=steep * short / peak**2)
        net = net._replace(bandwidth=np.full_like(net.bandwidth, math.inf))
        full = ~np.isfinite(self._work.offers["alone"][:length])
        yield net, prices
        resources = net.resources.copy()
        resources["capacity"] = math.inf
        yield net._replace(resources=resources), prices._replace(stage=steep * full)

    def overfull(self, request: Request, load: Workload, state: State, route: Ints) -> Rejection:
        """Names what a route would overfill."""
        net, names = self._net, self._names
        free = net.resources["capacity"] - state.used["total"]
        room = net.bandwidth - state.carried["total"]
        book(net, state, load, 0, route, 1)
        over = state.used["total"] - net.resources["capacity"]
        excess = state.carried["total"] - net.bandwidth
        book(net, state, load, 0, route, -1)
        nodes, links = [], []
        for host, kind in np.argwhere(over > TOLERANCE).tolist():
            needed, has = _figures(free[host, kind] + over[host, kind], free[host, kind])
            nodes.append(
                f"{needed} {self._resource(request, kind)} at {names.node_ids[host]}, which has {has} free"
            )
        for channel in np.flatnonzero(excess > TOLERANCE).tolist():
            needed, has = _figures(room[channel] + excess[channel], room[channel])
            links.append(
                f"{needed} Mb/s on link {names.link_ids[names.channel_link[channel]]}, which has {has} free"
            )
        needs = nodes + links
        if not needs:
            return Rejection(request.id, "throughput", "a packed instance has too little room for its flow")
        more = f", and more room in {len(needs) - 3} other places" if len(needs) > 3 else ""
        return Rejection(
            request.id, "capacity" if nodes else "bandwidth", f"it needs {', and '.join(needs[:3])}{more}"
        )
