"""The best structure of the pooled model, proven by branch and bound over sets of structures."""

import heapq
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from chainplan.federation.curves import curves_of, lone_gains
from chainplan.federation.economy import Dispatch, Structure, better
from chainplan.federation.lagrangian import Knapsacks, scratch_for, sweep
from chainplan.federation.pooled import PooledEconomy
from chainplan.federation.structures import Table, distinct_coalitions, realise
from chainplan.solving.arrays import Floats, Mask
from chainplan.solving.stopping import StopRule

_NODES = 3000
"""The longest search of one knapsack."""
_FIRST_SWEEPS, _SWEEPS, _LAST_SWEEPS = 80, 25, 100
"""Subgradient steps at the root, in a branch, and for a single structure."""
_STALL, _DECAY, _LEAST_STEP = 6, 0.6, 0.02
"""After this many sweeps with no progress the step shrinks by this factor, until it is this small."""
_MOMENTUM = 0.5
"""The weight of the previous direction in the next."""
_TRY_EVERY = 10
"""Sweeps between dispatches of the leading structure."""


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
    tree = _BranchAndBound(economy, best, deadline)
    bounds = tree.prune(table, ceiling)
    best, bound = solve_each(economy, bounds, tree.best, deadline)
    return best, max(bound, tree.open_bound)


def solve_each(
    economy: PooledEconomy, bounds: Mapping[Structure, float], best: Dispatch, deadline: StopRule
) -> tuple[Dispatch, float]:
    """The best dispatch, and a bound on these structures. The first round shares the time evenly."""
    bounds = dict(bounds)
    for time_shared in (True, False):
        waiting = [each for each in bounds if bounds[each] > best.welfare + economy.slack]
        for at, structure in enumerate(sorted(waiting, key=lambda each: -bounds[each])):
            if bounds[structure] > best.welfare + economy.slack and deadline.left:
                stage = deadline.share(1 / (len(waiting) - at) if time_shared else 1.0)
                found = economy.dispatch(structure, stage, beat=best.welfare)
                best = better(economy, best, found)
                bounds[structure] = min(bounds[structure], found.bound)
    return best, max([best.welfare, *bounds.values()])


class _BranchAndBound:
    def __init__(self, economy: PooledEconomy, best: Dispatch, deadline: StopRule) -> None:
        self.best = best
        self.open_bound = 0.0
        """A bound on the structures that `prune` had no time for."""
        self._economy, self._deadline = economy, deadline
        self._coalitions = distinct_coalitions(economy.kinds)
        self._sacks = _knapsacks(economy, self._coalitions)
        self._tried: dict[Structure, float] = {}

    @property
    def _beat(self) -> float:
        return self.best.welfare + self._economy.slack

    def prune(self, table: Table, ceiling: float) -> dict[Structure, float]:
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
        self.open_bound = branches[0].bound if branches else 0.0
        return survivors

    def _try(self, row: Table) -> Structure:
        """Looks for a better dispatch without the solver, once for each structure."""
        structure = realise(self._economy.kinds, (self._coalitions[at] for at in row))
        if structure not in self._tried:
            found = self._economy.dispatch(structure, self._deadline, beat=self.best.welfare, solver=False)
            self.best = better(self._economy, self.best, found)
            self._tried[structure] = found.bound
        return structure

    def _tighten(self, branch: _Branch, sweeps: int, nodes: int = _NODES) -> None:
        """Raises the multipliers of chains that the leading structure serves twice, and drops what cannot win."""
        sacks = self._sacks
        multipliers, direction = branch.multipliers, np.zeros(len(branch.multipliers))
        step_size, lowest, stalled = 1.0, np.inf, 0
        for turn in range(sweeps):
            beat = self._beat
            leader, total = sweep(
                self._economy.pools, sacks, branch.table, branch.bounds, multipliers, beat, nodes
            )
            claims = sacks.taken[branch.table[leader]].sum(axis=0)
            if leader >= 0 and turn % _TRY_EVERY == 0 and len(branch.table) > 1:
                # The leader is likely to be good, and a better incumbent prunes more than better multipliers do.
                tried = self._try(branch.table[leader])
                branch.bounds[leader] = min(branch.bounds[leader], self._tried[tried])
            branch.keep(branch.bounds > beat)
            if total < lowest:
                lowest, branch.multipliers, stalled = total, multipliers, 0
            elif (stalled := stalled + 1) % _STALL == 0:
                step_size *= _DECAY
            direction = _MOMENTUM * direction + claims - 1
            direction[(multipliers <= 0) & (direction < 0)] = 0.0
            if not (len(branch.table) and direction.any() and self._deadline.left) or step_size < _LEAST_STEP:
                return
            step = step_size * (total - beat) / max(direction @ direction, 1.0)
            multipliers = np.maximum(multipliers + step * direction, 0.0)


def _knapsacks(economy: PooledEconomy, coalitions: list[int]) -> Knapsacks:
    pools, demand = economy.pools, economy.demand
    curves = curves_of(pools, coalitions)
    lone = lone_gains(pools, curves)
    duals = np.zeros(curves.end.shape)
    rows, supplied = np.nonzero(curves.end > pools.offer_start[:-1])
    duals[rows, supplied] = curves.price[rows, pools.offer_start[supplied]]
    return Knapsacks(
        curves=curves,
        lone=lone,
        joint=np.array([coalition.bit_count() > 1 for coalition in coalitions]),
        duals=duals,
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
