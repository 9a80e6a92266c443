"""The lower layer of BP-DNSES: deferred acceptance of a chain's functions to one provider's servers."""

import math

import numpy as np

from chainplan.engine.state import State, pooled_count
from chainplan.engine.workload import stages_of
from chainplan.market.exchange import Exchange, Fit
from chainplan.model import TOLERANCE


class DeferredAcceptance:
    """Functions propose to their cheapest server; a server holds the cheapest functions that it has room for.

    The matching is blind to delay and bandwidth. The hosts that it ends on are then routed, or fail.
    """

    def __init__(self, exchange: Exchange) -> None:
        self._exchange = exchange
        prices = exchange.residual.prices
        self._pinned = prices._replace(stage=np.zeros_like(prices.stage))
        self._capacity = exchange.net.resources["capacity"] + TOLERANCE

    def __call__(self, state: State, request: int, provider: int) -> Fit | None:
        hosts = self.match(state, request, provider)
        if hosts is None:
            return None
        self._pinned.stage[: len(hosts)] = math.inf
        self._pinned.stage[range(len(hosts)), hosts] = 0
        return self._exchange.search(state, request, provider, self._pinned)

    def match(self, state: State, request: int, provider: int) -> list[int] | None:
        """Each stage's host, or None if some stage is turned away by all."""
        costs = self._exchange.stage_costs(state, request, provider)
        if not len(costs):
            return []
        if costs.min(axis=1, initial=math.inf).max() == math.inf:
            return None
        costs = costs.copy()
        held: dict[int, list[int]] = {}
        free = list(range(len(costs)))
        while free:
            proposed = costs.argmin(axis=1).tolist()
            for stage in free:
                if costs[stage, proposed[stage]] == math.inf:
                    return None
                held.setdefault(proposed[stage], []).append(stage)
            crowded = {proposed[stage] for stage in free if len(held[proposed[stage]]) > 1}
            free = []
            for host in sorted(crowded):
                proposers = sorted(held[host], key=lambda stage: (costs[stage, host], stage))
                held[host] = self._choose(state, request, host, proposers)
                refused = [stage for stage in proposers if stage not in held[host]]
                costs[refused, host] = math.inf
                free += refused
        return list(proposed)

    def _choose(self, state: State, request: int, host: int, proposers: list[int]) -> list[int]:
        """The stages that a server keeps, given proposers in its order of preference. Each fits alone."""
        if self._exchange.requests[request].spread:
            return proposers[:1]
        room = (self._capacity[host] - state.used["total"][host]).tolist()
        kept: list[int] = []
        for stage, demand in zip(proposers, self._needs(state, request, host, proposers), strict=True):
            left = [have - need for have, need in zip(room, demand, strict=True)]
            if not kept or min(left) >= 0:
                kept.append(stage)
                room = left
        return kept

    def _needs(self, state: State, request: int, host: int, stages: list[int]) -> list[list[float]]:
        """The resources of the instances that each stage would start here, after those before it."""
        exchange = self._exchange
        if not exchange.entangled:
            return list(exchange.demands[request][stages].tolist())
        chain = stages_of(exchange.load, request)
        pools: dict[int, tuple[float, int]] = {}
        needs = []
        for stage in stages:
            function, starts = int(chain["function"][stage]), 1
            if throughput := exchange.net.functions["throughput"][function]:
                total, count = pools.get(function) or state.pools[["total", "count"]][function, host].tolist()
                total += chain["rate"][stage]
                starts = max(0, int(pooled_count(total / throughput)) - count)
                pools[function] = total, count + starts
            needs.append((starts * exchange.load.demands[chain["demand"][stage]]).tolist())
        return needs
