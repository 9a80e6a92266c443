"""The best structure of the pooled model, proven by branch and bound over sets of structures."""

import heapq
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from chainplan.federation.curves import curves_of, lone_gains
from chainplan.federation.economy import Dispatch, Structure
from chainplan.federation.lagrangian import Knapsacks, scratch_for, sweep
from chainplan.federation.pooled import PooledEconomy
from chainplan.federation.structures import Table, distinct_coalitions, realise
from chainplan.solving.arrays import Floats, Mask
from chainplan.solving.stopping import StopRule

_NODES = 3000
"""The longest search of one knapsack."""
_FIRST_SWEEPS, _SWEEPS, _LAST_SWEEPS = 80, 25, 100
"""For all structures, for some, and for one."""


@dataclass
class _Branch:
    """Structures that may yet beat the best known. The branch with the highest bound sorts first."""

    table: Table
    bounds: Floats
    multipliers: Floats
    bound: float = 0.0

    def __post_init__(self) -> None:
        self.keep(self.bounds > 0)

    def keep(self, wanted: Mask) -> None:
        if not wanted.all():
            self.table, self.bounds = self.table[wanted], self.bounds[wanted]
        self.bound = float(self.bounds.max(initial=0.0))

    def __lt__(self, other: "_Branch") -> bool:
        return self.bound > other.bound


def prove(
    economy: PooledEconomy, table: Table, best: Dispatch, ceiling: float, deadline: StopRule
) -> tuple[Dispatch, float]:
    """The best dispatch to any structure in the table, and a bound that meets it unless time ran out."""
    sieve = _Sieve(economy, best, deadline)
    bounds = sieve.sift(table, ceiling)
    best, bound = solve_each(economy, bounds, sieve.best, deadline)
    return best, max(bound, sieve.unsifted)


def solve_each(
    economy: PooledEconomy, bounds: Mapping[Structure, float], best: Dispatch, deadline: StopRule
) -> tuple[Dispatch, float]:
    """The best dispatch, and a bound on these structures. A first round keeps one from hogging the time."""
    bounds = dict(bounds)
    for hurried in (True, False):
        waiting = [each for each in bounds if bounds[each] > best.welfare + economy.slack]
        for at, structure in enumerate(sorted(waiting, key=lambda each: -bounds[each])):
            if bounds[structure] > best.welfare + economy.slack and deadline.left:
                stage = deadline.share(1 / (len(waiting) - at) if hurried else 1.0)
                found = economy.dispatch(structure, stage, beat=best.welfare)
                best = found if found.welfare > best.welfare + economy.slack else best
                bounds[structure] = min(bounds[structure], found.bound)
    return best, max([best.welfare, *bounds.values()])


class _Sieve:
    def __init__(self, economy: PooledEconomy, best: Dispatch, deadline: StopRule) -> None:
        self.best = best
        self.unsifted = 0.0
        """A bound on the structures that `sift` had no time for."""
        self._economy, self._deadline = economy, deadline
        self._coalitions = distinct_coalitions(economy.kinds)
        self._sacks = _knapsacks(economy, self._coalitions)
        self._tried: dict[Structure, float] = {}

    @property
    def _beat(self) -> float:
        return self.best.welfare + self._economy.slack

    def sift(self, table: Table, ceiling: float) -> dict[Structure, float]:
        """The structures that no multipliers rule out, with their bounds."""
        _, multipliers = self._economy.program(self.best.structure).relax(self._deadline)
        with self._deadline.paused():
            # The first call may have to compile.
            sweep(self._economy.pools, self._sacks, table[:0], np.zeros(0), multipliers, 0.0, 0)
        root = _Branch(table, np.full(len(table), ceiling), multipliers)
        # Pool prices alone are cheap, and bring the multipliers near enough for the searches to be short.
        self._tighten(root, _FIRST_SWEEPS // 2, nodes=0)
        branches, sweeps = [root], _FIRST_SWEEPS
        survivors = {}
        while branches and self._deadline.left and branches[0].bound > self._beat:
            branch = heapq.heappop(branches)
            if len(branch.table) > 1:
                self._tighten(branch, sweeps)
                sweeps = _SWEEPS
            if not len(branch.table):
                continue
            structure = self._try(branch.table[branch.bounds.argmax()])
            if len(branch.table) > 1:
                half = _half(branch.table)
                for side in (half, ~half):
                    heapq.heappush(
                        branches, _Branch(branch.table[side], branch.bounds[side], branch.multipliers)
                    )
            elif self._tried[structure] > self._beat:
                self._sacks.rest[branch.table[0]] = 0
                self._tighten(branch, _LAST_SWEEPS)
                survivors[structure] = min(self._tried[structure], branch.bound)
        self.unsifted = branches[0].bound if branches else 0.0
        return survivors

    def _try(self, row: Table) -> Structure:
        """Looks for a better dispatch without the solver, once for each structure."""
        structure = realise(self._economy.kinds, (self._coalitions[at] for at in row))
        if structure not in self._tried:
            found = self._economy.dispatch(structure, self._deadline, beat=self.best.welfare, solver=False)
            self.best = found if found.welfare > self._beat else self.best
            self._tried[structure] = found.bound
        return structure

    def _tighten(self, branch: _Branch, sweeps: int, nodes: int = _NODES) -> None:
        """Raises the multipliers of chains that the leading structure serves twice, and drops what cannot win."""
        sacks = self._sacks
        multipliers, direction = branch.multipliers, np.zeros(len(branch.multipliers))
        pace, lowest, stalled = 1.0, np.inf, 0
        for turn in range(sweeps):
            beat = self._beat
            leader, total = sweep(
                self._economy.pools, sacks, branch.table, branch.bounds, multipliers, beat, nodes
            )
            claims = sacks.taken[branch.table[leader]].sum(axis=0)
            if leader >= 0 and turn % 10 == 0 and len(branch.table) > 1:
                # The leader is likely to be good, and a better incumbent prunes more than better multipliers do.
                tried = self._try(branch.table[leader])
                branch.bounds[leader] = min(branch.bounds[leader], self._tried[tried])
            branch.keep(branch.bounds > beat)
            if total < lowest:
                lowest, branch.multipliers, stalled = total, multipliers, 0
            elif (stalled := stalled + 1) % 6 == 0:
                pace *= 0.6
            direction = 0.5 * direction + claims - 1
            direction[(multipliers <= 0) & (direction < 0)] = 0.0
            if not (len(branch.table) and direction.any() and self._deadline.left) or pace < 0.02:
                return
            step = pace * (total - beat) / max(direction @ direction, 1.0)
            multipliers = np.maximum(multipliers + step * direction, 0.0)


def _knapsacks(economy: PooledEconomy, coalitions: list[int]) -> Knapsacks:
    pools, demand = economy.pools, economy.demand
    curves = curves_of(pools, coalitions)
    lone = lone_gains(pools, curves)
    pool_prices = np.zeros(curves.end.shape)
    rows, supplied = np.nonzero(curves.end > pools.offer_start[:-1])
    pool_prices[rows, supplied] = curves.price[rows, pools.offer_start[supplied]]
    return Knapsacks(
        curves=curves,
        lone=lone,
        joint=np.array([coalition.bit_count() > 1 for coalition in coalitions]),
        pool_prices=pool_prices,
        packed=np.zeros(lone.shape, np.bool_),
        taken=np.zeros(lone.shape),
        rest=np.zeros(len(coalitions), np.int64),
        unit=demand.sum(axis=0) / np.count_nonzero(demand, axis=0),
        scratch=scratch_for(pools, len(coalitions)),
    )


def _half(table: Table) -> Mask:
    """Marks the structures with the coalition that divides them most evenly."""
    ordered = np.sort(table, axis=1)
    firsts = ordered[np.diff(ordered, axis=1, prepend=0) != 0]
    holders = np.bincount(firsts)
    side = (table == np.minimum(holders, len(table) - holders).argmax()).any(axis=1)
    # Structures of providers that are alike may differ only in how often they hold each coalition.
    return side if 0 < side.sum() < len(table) else np.arange(len(table)) < len(table) // 2
