"""The best structure of the placed model, where each valuation is a run of the planner."""

import random
from itertools import combinations

from chainplan.federation.economy import Dispatch, Structure, better
from chainplan.federation.placed import PlacedEconomy
from chainplan.federation.structures import (
    destinations,
    distinct_coalitions,
    distinct_structures,
    grand,
    moved,
    singletons,
)
from chainplan.solving.stopping import StopRule


def by_enumeration(economy: PlacedEconomy, deadline: StopRule) -> tuple[Dispatch, float]:
    """Dispatches structures in order of their coalitions' summed bounds, until none can win."""
    coalitions, table = distinct_coalitions(economy.kinds), distinct_structures(economy.kinds)
    assert table is not None
    stage, bounds = deadline.share(0.4), {}
    for at, coalition in enumerate(coalitions[:0:-1]):
        bounds[coalition] = economy.dispatch((coalition,), stage.share(1 / (len(coalitions) - 1 - at))).bound
    structures = [tuple(coalitions[at] for at in row if at) for row in table]
    ceilings = {structure: sum(bounds[each] for each in structure) for structure in structures}
    best, unsettled = _better_baseline(economy, deadline.share(0.3)), 0.0
    for at, structure in enumerate(sorted(structures, key=lambda each: -ceilings[each])):
        bound = ceilings[structure]
        if bound > best.welfare + economy.slack and deadline.left:
            found = economy.dispatch(structure, deadline.share(2 / (len(structures) - at)), beat=best.welfare)
            best = better(economy, best, found)
            bound = min(bound, found.bound)
        unsettled = max(unsettled, bound)
    return best, max(unsettled, best.welfare)


def by_local_search(economy: PlacedEconomy, seed: int, deadline: StopRule) -> tuple[Dispatch, float]:
    """From the better baseline, takes any merger or move that raises the true welfare."""
    count, draw = len(economy.providers), random.Random(seed)
    ceiling = economy.ceiling(deadline.share(0.1))
    best = _better_baseline(economy, deadline.share(0.2))
    tried = {singletons(count), grand(count)}
    while deadline.left and best.welfare < ceiling - economy.slack:
        untried = sorted(_neighbours(best.structure, count) - tried)
        if not untried:
            break
        tried.add(structure := draw.choice(untried))
        found = economy.dispatch(structure, deadline.share(2 / (len(untried) + count)), beat=best.welfare)
        best = better(economy, best, found)
    return best, ceiling


def _better_baseline(economy: PlacedEconomy, deadline: StopRule) -> Dispatch:
    apart = economy.dispatch(singletons(len(economy.providers)), deadline.share(0.5))
    return better(economy, apart, economy.dispatch(grand(len(economy.providers)), deadline))


def _neighbours(structure: Structure, count: int) -> set[Structure]:
    moves = {
        moved(structure, each, target) for each in range(count) for target in destinations(structure, each)
    }
    return moves | {tuple(sorted({*structure, a | b} - {a, b})) for a, b in combinations(structure, 2)}
