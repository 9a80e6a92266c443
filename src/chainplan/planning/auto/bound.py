"""A proven lower bound, by Lagrangian prices on the kernel.

With prices in place of whatever couples requests, each request is a search of its own on the empty network.
The sum of those optima, less what the priced limits are worth, is a lower bound for *any* valid prices. So
the bound holds whenever the bound stops, and the bound only has to make it high.

- A unit of a node's resource, and a Mb/s on a channel, each have a price.
- A pool of shared instances has one instance's cost to hand out as charges. One part is charged by load, as a
  pool needs load / throughput instances. The other parts are charged to single stages, as a pool that has any
  stage needs an instance. Charges so split can never add up to more than the pool really costs.
- A function needs at least ceil(its total load / throughput) instances. A count_price takes part of every
  instance's cost out of the charges, and counts it for that many instances instead.
- Where instances are already running, a toll up to the setup cost is charged on all, and refunded for those.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chainplan.engine.kernel import UNPROVEN, search
from chainplan.engine.network import Network
from chainplan.engine.prices import Prices
from chainplan.engine.routes import hosts_of, leg_arcs
from chainplan.engine.state import State
from chainplan.engine.workload import Workload, legs_of
from chainplan.engine.workspace import Workspace
from chainplan.model import TOLERANCE
from chainplan.planning.auto.batch import SEARCH_EFFORT, Batch
from chainplan.solving.arrays import NONE, Floats, Ints, Mask
from chainplan.solving.jit import bind, compiled
from chainplan.solving.stopping import StopRule

_MAX_CHARGES = 25_000_000
"""Pairs of a stage and a host beyond which pools charge by load alone."""


class Answers(NamedTuple):
    """What the requests do at given prices."""

    values: Floats  # [request]: a lower bound on its price
    hosts: Ints  # [stage]; NONE if the request stays out
    carried: Floats  # [channel]


@compiled
def _answer(
    search: Any,
    net: Network,
    state: State,
    prices: Prices,
    load: Workload,
    work: Workspace,
    requests: Ints,
    rewards: Floats,
    parts: NDArray[np.float32],
    worth: Floats,
    answers: Answers,
) -> None:
    """Each stage is charged its part of each pool, times the worth of a part there."""
    for index in requests:
        request, route = load.requests[index], work.route
        for at in range(request.length if len(parts) else 0):
            function = load.stages[request.first + at].function
            for host in range(len(net.hosts)):
                prices.stage[at, host] = parts[request.first + at, host] * worth[function, host]
        outcome = search(net, state, prices, load, np.int64(index), work, rewards[index], SEARCH_EFFORT)
        answers.values[index] = max(0.0, work.job[0].lower)
        if outcome <= UNPROVEN:
            for at, host in enumerate(hosts_of(route)):
                answers.hosts[request.first + at] = host
            for at, leg in enumerate(legs_of(load, index)):
                for arc in leg_arcs(route, at):
                    answers.carried[net.arcs[arc].channel] += leg.rate


class Duals(NamedTuple):
    """One set of prices, and what they prove."""

    guide: Prices  # for a search for plans: all of a pool's cost is charged by load
    resource: Floats  # [host, resource]
    count_price: Floats  # [function]
    limits_worth: float  # what the priced limits are worth
    values: Floats  # [request]
    hosts: Ints  # [stage]


class LagrangianBound:
    """Raises the bound for the `members` of a batch. One whose price passes its reward stays out, at that cost."""

    def __init__(
        self,
        batch: Batch,
        members: Mask,
        rewards: Floats,
        scale: float,
        earlier: "LagrangianBound | None" = None,
    ) -> None:
        """`scale` is about the objective. It takes over an earlier bound's prices, and that one must rest."""
        net, load = batch.net, batch.load
        self._batch, self.members, self._rewards = batch, members, rewards
        self._state = state = batch.residual.state
        self._requests = np.flatnonzero(members).astype(np.int32)
        self._stages = stages = np.flatnonzero(members[batch.owner])
        self._functions = load.stages["function"][stages]
        self._shared = batch.shared[:, None]
        self._demands = load.demands[: len(net.functions)] * self._shared
        self._needed = self._instances_needed(members & np.isinf(rewards))

        self._warm = state.pools["warm"].astype(float)
        self._setup_price = batch.prices.setup * np.where(self._warm > 0, 0.0, 1.0)
        self._resource = np.zeros(net.resources.shape)
        self._link = np.zeros(len(net.bandwidth))
        self._count_price = np.zeros(len(net.functions))
        if earlier is not None:
            self._resource, self._link, self._count_price = (
                earlier._resource,
                earlier._link,
                earlier._count_price,
            )
        self._resource_scale = scale / np.maximum(batch.usage(stages), 1e-12)
        self._link_scale = scale / max(load.legs["rate"][members[load.legs["request"]]].sum(), 1e-12)

        # The parts are relative. The first pass has none for single stages: it gives the amortised bound.
        self._by_load = np.ones(net.sites.shape)
        self._linked = batch.shared[self._functions]
        rows = len(load.stages) if self._linked.any() and len(stages) * len(net.hosts) <= _MAX_CHARGES else 0
        self._parts = np.zeros((rows, len(net.hosts)), np.float32)
        self._by_stages = np.zeros(net.sites.shape)
        self._groups = [
            stages[self._linked & (self._functions == at)] for at in range(len(net.functions) * (rows > 0))
        ]

        self._step, self._failures, self.passes = 0.2, 0, 0
        self._split_begun = False
        if earlier is not None and earlier._split_begun and earlier._parts.shape == self._parts.shape:
            # Parts of stages that have left go uncharged, which keeps the bound valid.
            self._parts, self._by_load = earlier._parts, earlier._by_load.copy()
            self._by_stages, self._split_begun = earlier._by_stages.copy(), True
            self._step = min(0.2, max(0.07, earlier._step))
        self.best: Duals | None = None
        self._best_value = -math.inf

    @property
    def converged(self) -> bool:
        return self._step < 0.004

    def bound(self, members: Mask) -> float:
        """No plan does better that, of the bound's members, places or pays for just these."""
        if self.best is None:
            return 0.0
        needed = (
            self._needed
            if members is self.members
            else self._instances_needed(members & np.isinf(self._rewards))
        )
        return max(0.0, _value(self.best, members, needed))

    def _instances_needed(self, members: Mask) -> Floats:
        batch, count = self._batch, len(self._batch.net.functions)
        share = batch.share[self._stages] * members[batch.owner[self._stages]]
        needed = np.ceil(np.bincount(self._functions, share, count) - TOLERANCE * (len(batch.net.hosts) + 1))
        if batch.net.packed:
            needed = np.maximum(needed, np.bincount(self._functions, share > 0.5, count))
        return np.where(batch.shared, np.maximum(needed, np.bincount(self._functions, share, count) > 0), 0.0)

    def advance(self, work: Workspace, rule: StopRule) -> None:
        """Prices every member once, and moves the prices. If halted midway, what it has is still a bound."""
        batch, net, base = self._batch, self._batch.net, self._batch.prices
        cost = base.instance + self._setup_price + self._demands @ self._resource.T
        ceiling = cost.min(axis=1, initial=math.inf)
        self._count_price = np.where(self._needed > 0, np.minimum(self._count_price, ceiling), 0.0)
        budget = (cost - self._count_price[:, None]) * self._shared
        worth = budget / (self._by_load + self._by_stages)
        by_load = worth * self._by_load
        prices = Prices(
            instance=np.where(self._shared, 0.0, cost),
            setup=np.zeros_like(cost),
            load=base.load + by_load * batch.per_rate,
            resource=base.resource + self._resource,
            link=self._link.copy(),
            stage=np.zeros_like(base.stage),
        )
        answers = Answers(
            np.zeros(batch.size), np.full(len(batch.owner), NONE, np.int32), np.zeros_like(self._link)
        )
        whole = True
        for start in range(0, len(self._requests), batch.chunk):
            if start and not rule.left:
                whole = False
                break
            chunk = self._requests[start : start + batch.chunk]
            bind(_answer)(
                search,
                net,
                self._state,
                prices,
                batch.load,
                work,
                chunk,
                self._rewards,
                self._parts,
                worth,
                answers,
            )
        limits_worth = (
            _worth(self._resource, net.resources["capacity"])
            + _worth(self._link, net.bandwidth)
            + float((self._setup_price * self._warm).sum() + TOLERANCE * by_load.sum() * (not net.packed))
        )
        guide = prices._replace(load=base.load + cost * batch.per_rate)
        duals = Duals(
            guide,
            self._resource.copy(),
            self._count_price.copy(),
            limits_worth,
            answers.values,
            answers.hosts,
        )
        self._judge(duals)
        if whole:
            self._climb(answers, cost, ceiling)

    def _judge(self, duals: Duals) -> None:
        """Keeps the best prices, and shortens the step when it has stopped paying."""
        value = _value(duals, self.members, self._needed)
        self.passes += 1
        self._failures = 0 if value > self._best_value + 1e-5 * abs(value) else self._failures + 1
        if value > self._best_value:
            self.best, self._best_value = duals, value
        if self._failures >= 12 or self.passes % 60 == 0:
            self._step, self._failures = self._step * 0.7, 0

    def _climb(self, answers: Answers, cost: Floats, ceiling: Floats) -> None:
        """Raises the price of whatever the answers overuse."""
        batch, net, step = self._batch, self._batch.net, self._step
        taken = answers.hosts[self._stages] != NONE
        stages, functions = self._stages[taken], self._functions[taken]
        hosts = answers.hosts[stages]
        loads = np.zeros(net.sites.shape)
        np.add.at(loads, (functions, hosts), batch.share[stages])
        counts = self._split(loads, stages[self._linked[taken]], answers.hosts) if len(self._parts) else loads

        # At its ceiling a count_price makes the cheapest host's instances free, and the ones missing stand there.
        missing = self._needed - counts.sum(axis=1)
        for function in np.flatnonzero((missing > 0) & (self._count_price >= ceiling)):
            counts[function, cost[function].argmin()] += missing[function]
        self._count_price = np.maximum(
            0, self._count_price + step * 0.3 * np.nan_to_num(ceiling, posinf=0) * missing.clip(-1, 1)
        )

        used = counts.T @ self._demands
        own = stages[~batch.shared[functions]]
        np.add.at(used, answers.hosts[own], batch.load.demands[batch.load.stages["demand"][own]])
        self._resource = _raised(self._resource, used, net.resources["capacity"], step, self._resource_scale)
        self._link = _raised(self._link, answers.carried, net.bandwidth, step, self._link_scale)
        setup = batch.prices.setup
        self._setup_price = (self._setup_price + step * setup * (counts - self._warm).clip(-1, 1)).clip(
            0, setup
        )

    def _split(self, loads: Floats, stages: Ints, hosts: Ints) -> Floats:
        """Shifts each pool's charges toward what uses it most. Returns how many instances the charges paid for."""
        if not self._split_begun:
            for group in self._groups:
                self._parts[group] = 0.2 / max(1, len(group))
        pools = self._batch.load.stages["function"][stages], hosts[stages]
        paid = self._by_load * loads
        np.add.at(paid, pools, self._parts[stages, hosts[stages]] * self._split_begun)
        self._split_begun = True
        counts: Floats = paid / (self._by_load + self._by_stages)

        rate = 2 * self._step
        self._parts[stages, hosts[stages]] *= math.exp(rate)
        self._by_load *= np.exp(rate * loads.clip(0, 3))
        for function, group in enumerate(self._groups):
            if len(group):
                # The floors let a part that has shrunk away come back in a few passes.
                parts = self._parts[group]
                total = self._by_load[function] + parts.sum(axis=0, dtype=float)
                parts = np.maximum(
                    parts / total.astype(np.float32), np.float32(0.02 * self._step / len(group))
                )
                self._parts[group], self._by_stages[function] = parts, parts.sum(axis=0, dtype=float)
                self._by_load[function] = np.maximum(self._by_load[function] / total, 0.01 * self._step)
        return counts


def _value(duals: Duals, members: Mask, needed: Floats) -> float:
    return float(duals.values[members].sum() + duals.count_price @ needed - duals.limits_worth)


def _worth(prices: Floats, limits: Floats) -> float:
    return float(prices[prices > 0] @ (limits[prices > 0] + TOLERANCE))


def _raised(prices: Floats, used: Floats, limits: Floats, step: float, scale: Floats | float) -> Floats:
    """Steps grow with the price, so that it finds its own order of magnitude."""
    finite = np.isfinite(limits) & (limits > 0)
    excess = np.divide(used - limits, limits, out=np.zeros_like(used), where=finite)
    raised: Floats = np.maximum(0, prices + step * (prices + 0.3 * scale) * excess.clip(-1, 1))
    return np.minimum(raised, 1e6 * scale)
