"""The default method on the pooled model: search on the true welfare, then prove what the size allows."""

import numpy as np

from chainplan.federation.economy import Dispatch, Structure, better, canonical, coalition_of
from chainplan.federation.optimum import prove, solve_each
from chainplan.federation.packing import pack
from chainplan.federation.pooled import PooledEconomy
from chainplan.federation.structures import (
    MAX_COALITIONS,
    coalition_count,
    distinct_structures,
    grand,
    singletons,
)
from chainplan.solving.stopping import StopRule

_RUNS = 32
"""The most runs of annealing before the proof."""
_FINALISTS = 4
"""How many of their best structures are dispatched again."""
_FIRST_STEPS = 500
"""The length of the first run. It keeps providers apart, which settles the common case of spare capacity."""


def best_structure(economy: PooledEconomy, deadline: StopRule, *, insist: bool) -> tuple[Dispatch, float]:
    """The best dispatch found to any structure, and a bound on all of them.

    Unless told to `insist` on the proof, it abandons a slow proof early, and searches for the time left.
    """
    count, random = len(economy.providers), np.random.default_rng(economy.seed)
    ceiling = economy.ceiling(deadline)
    if not economy.margins.any():
        return economy.dispatch(singletons(count), deadline), 0.0
    small = coalition_count(economy.kinds) <= MAX_COALITIONS
    # Where the proof is quick, it finds the best structure sooner than more runs would.
    runs = min(max(2, 3 * count - 19), _RUNS) if small else _RUNS
    found = _explore(economy, runs, ceiling, random, deadline.share(0.4 if small else 0.7))
    best = found[0]
    if best.welfare >= ceiling - economy.slack:
        return best, ceiling
    # The two baselines are among the finalists, so that neither can win where there is time to solve them.
    finalists = [grand(count), singletons(count), *(each.structure for each in found[:_FINALISTS])]
    bounds = {}
    for structure in dict.fromkeys(finalists):
        tried = economy.dispatch(structure, deadline.share(0.1), beat=best.welfare, solver=False)
        best = better(economy, best, tried)
        bounds[structure] = tried.bound
    table = distinct_structures(economy.kinds) if deadline.left else None
    if table is None:
        return solve_each(economy, bounds, best, deadline)[0], ceiling
    best, bound = prove(economy, table, best, ceiling, deadline if insist else deadline.share(0.75))
    if bound > best.welfare + economy.slack and deadline.left:
        best = better(economy, best, _explore(economy, 8 * _RUNS, bound, random, deadline)[0])
    return best, bound


def _explore(
    economy: PooledEconomy, runs: int, ceiling: float, random: np.random.Generator, deadline: StopRule
) -> list[Dispatch]:
    """The best dispatch met for each structure on which a run of annealing ended, the best first."""
    count = len(economy.providers)
    # Runs grow with the square of the providers and with the chains, within limits.
    steps = 2 * min(count, 25) ** 2 * int(np.clip(np.count_nonzero(economy.margins), 40, 200))
    enough = ceiling - economy.slack
    found: dict[tuple[int, ...], Dispatch] = {}
    start: Structure = singletons(count)
    for run in range(runs):
        structure, servers = pack(
            economy.pools,
            start,
            economy.margins,
            steps if run else min(steps, _FIRST_STEPS),
            deadline,
            seed=int(random.integers(2**31)),
            enough=enough,
            regroup=run > 0,
        )
        met = _without_idlers(economy, economy.settle(structure, servers))
        key = tuple(sorted(canonical(economy.kinds, coalition) for coalition in met.structure))
        if key not in found or met.welfare > found[key].welfare:
            found[key] = met
        if met.welfare >= enough or not deadline.left:
            break
        if run % 2:
            start = max(found.values(), key=lambda each: each.welfare).structure
        else:
            labels = random.integers(random.integers(1, count + 1), size=count)
            start = tuple(
                coalition_of(np.flatnonzero(labels == label).tolist()) for label in np.unique(labels)
            )
    return sorted(found.values(), key=lambda each: -each.welfare)


def _without_idlers(economy: PooledEconomy, dispatch: Dispatch) -> Dispatch:
    """The same dispatch, with the members of federations that serve nothing standing alone."""
    busy = [coalition for coalition in dispatch.structure if coalition in dispatch.servers]
    idle = [alone for alone in singletons(len(economy.providers)) if not alone & sum(busy)]
    return economy.settle((*busy, *idle), dispatch.servers)
