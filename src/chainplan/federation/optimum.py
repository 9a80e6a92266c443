"""The best structure of the pooled model, proven by branch and bound over sets of structures."""

import heapq
from dataclasses import dataclass, field

import numpy as np

from chainplan.federation.curves import curves_of, lone_gains
from chainplan.federation.economy import Deadline, Dispatch
from chainplan.federation.pooled import PooledEconomy
from chainplan.federation.pools import Floats
from chainplan.federation.structures import Table, distinct_coalitions, realise
from chainplan.federation.tolls import Knapsacks, sweep

_FEW = 2
"""So few structures are quicker to dispatch than to bound together."""


@dataclass(order=True)
class _Branch:
    """Structures that may yet beat the best known. The branch with the highest bound sorts first."""

    rank: float = field(init=False)
    table: Table = field(compare=False)
    bounds: Floats = field(compare=False)
    tolls: Floats = field(compare=False)

    def __post_init__(self) -> None:
        self.rank = -float(self.bounds.max())


def prove(
    economy: PooledEconomy, table: Table, best: Dispatch, ceiling: float, deadline: Deadline
) -> tuple[Dispatch, float]:
    """The best dispatch to any structure in the table, and a bound that meets it unless time ran out."""
    coalitions = distinct_coalitions(economy.kinds)
    sacks = _knapsacks(economy, coalitions)
    _, tolls = economy.program(best.structure).relax(deadline)
    branches = [_Branch(table, np.full(len(table), ceiling), tolls)]
    unsettled, sweeps = 0.0, 300
    while branches and deadline.left and -branches[0].rank > (beat := best.welfare + economy.slack):
        branch = heapq.heappop(branches)
        if len(branch.table) > _FEW:
            _tighten(economy, sacks, branch, beat, sweeps, deadline)
            sweeps = 25
        if not len(branch.table):
            continue
        if len(branch.table) <= _FEW:
            side = np.arange(len(branch.table)) != branch.bounds.argmax()
            structure = realise(economy.kinds, (coalitions[at] for at in branch.table[~side][0]))
            found = economy.dispatch(structure, deadline, beat=best.welfare)
            best = found if found.welfare > beat else best
            unsettled = max(unsettled, min(found.bound, float(branch.bounds.max())))
            sides = [side]
        else:
            side = _half(branch.table)
            sides = [side, ~side]
        for side in sides:
            if side.any():
                heapq.heappush(branches, _Branch(branch.table[side], branch.bounds[side], branch.tolls))
    return best, max(best.welfare, unsettled, -branches[0].rank if branches else 0.0)


def _knapsacks(economy: PooledEconomy, coalitions: list[int]) -> Knapsacks:
    pools, demand = economy.pools, economy.demand
    curves = curves_of(pools, coalitions)
    lone = lone_gains(pools, curves)
    rents = np.zeros(curves.end.shape)
    rows, supplied = np.nonzero(curves.end > pools.offer_start[:-1])
    rents[rows, supplied] = curves.price[rows, pools.offer_start[supplied]]
    return Knapsacks(
        curves=curves,
        lone=lone,
        joint=np.array([coalition.bit_count() > 1 for coalition in coalitions]),
        rents=rents,
        taken=np.zeros(lone.shape),
        rest=np.zeros(len(coalitions), np.int64),
        unit=demand.sum(axis=0) / np.count_nonzero(demand, axis=0),
    )


def _tighten(
    economy: PooledEconomy, sacks: Knapsacks, branch: _Branch, beat: float, sweeps: int, deadline: Deadline
) -> None:
    """Raises the tolls of chains that the leading structure serves twice, and drops what cannot win."""
    tolls, direction = branch.tolls, np.zeros(len(branch.tolls))
    pace, lowest, stalled = 1.0, np.inf, 0
    for _ in range(sweeps):
        leader, total = sweep(economy.pools, sacks, branch.table, branch.bounds, tolls, beat)
        claims = sacks.taken[branch.table[leader]].sum(axis=0)
        if not (alive := branch.bounds > beat).all():
            branch.table, branch.bounds = branch.table[alive], branch.bounds[alive]
        if total < lowest:
            lowest, branch.tolls, stalled = total, tolls, 0
        elif (stalled := stalled + 1) % 6 == 0:
            pace *= 0.6
        direction = 0.5 * direction + claims - 1
        direction[(tolls <= 0) & (direction < 0)] = 0.0
        if not (len(branch.table) and direction.any() and deadline.left) or pace < 0.02:
            return
        tolls = np.maximum(tolls + pace * (total - beat) / max(direction @ direction, 1.0) * direction, 0.0)


def _half(table: Table) -> np.ndarray[tuple[int], np.dtype[np.bool_]]:
    """Marks the structures with the coalition that divides them most evenly."""
    ordered = np.sort(table, axis=1)
    firsts = ordered[np.diff(ordered, axis=1, prepend=0) != 0]
    holders = np.bincount(firsts)
    side = (table == np.minimum(holders, len(table) - holders).argmax()).any(axis=1)
    # Structures of providers that are alike may differ only in how often they hold each coalition.
    return side if 0 < side.sum() < len(table) else np.arange(len(table)) < len(table) // 2
