"""The mixed-integer program that dispatches chains to the federations of one structure."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from chainplan.federation.curves import Curves
from chainplan.federation.pools import Pools
from chainplan.solving.arrays import Floats, Indices, Mask
from chainplan.solving.highs import Highs, Status, incumbent, new_highs, run
from chainplan.solving.stopping import StopRule


class Program:
    """A binary for each federation and chain, charged at the lowest price of each pool that it needs.

    Where demand can outgrow the cheapest step of a pool, a variable for each dearer step carries the rest at
    its surcharge. Rows come first for the chains, each of which is served at most once.
    """

    def __init__(self, pools: Pools, demand: Floats, curves: Curves, allowed: Mask) -> None:
        self._rows, self._chains = np.nonzero(allowed)
        self._chain_count = len(pools.worth)
        self._gains = list(pools.worth[self._chains] - curves.maintenance[self._rows])
        self._upper = [1.0] * len(self._gains)
        self._constraints: list[tuple[Any, Any, float]] = []
        for chain in range(self._chain_count):
            columns = np.flatnonzero(self._chains == chain)
            self._constraints.append((columns, np.ones(len(columns)), 1.0))
        for row in range(len(allowed)):
            columns = np.flatnonzero(self._rows == row)
            amounts = demand[self._chains[columns]]
            totals = amounts.sum(axis=0)
            lowest = np.zeros(len(totals))
            used = np.flatnonzero(totals)
            lowest[used] = curves.price[row, pools.offer_start[used]]
            for column, cost in zip(columns, amounts @ lowest, strict=True):
                self._gains[column] -= cost
            for pool in used[totals[used] > curves.top[row, pools.offer_start[used]]]:
                steps = slice(pools.offer_start[pool], curves.end[row, pool])
                takers = np.flatnonzero(amounts[:, pool])
                self._limit(
                    columns[takers], amounts[takers, pool], curves.top[row, steps], curves.price[row, steps]
                )
        # A power of two brings any currency into the range of the solver's tolerances without rounding.
        self._scale = 2.0 ** (10 - math.frexp(max(self._gains, default=1.0))[1])

    def _limit(self, columns: Indices, amounts: Floats, tops: Floats, prices: Floats) -> None:
        useful = int(np.searchsorted(tops, amounts.sum())) + 1
        tops, prices = tops[:useful], prices[:useful]
        unit = 2.0 ** (math.frexp(amounts.max())[1] - 4)
        widths, surcharges = np.diff(tops), prices[1:] - prices[0]
        columns = np.append(columns, np.arange(len(widths)) + len(self._gains))
        self._gains.extend(-surcharges * unit)
        self._upper.extend(widths / unit)
        self._constraints.append((columns, np.append(amounts / unit, -np.ones(len(widths))), tops[0] / unit))
        if len(widths) and amounts.max() > tops[0]:
            # Costs are convex, so chains pay together at least the surcharges that each would pay alone.
            alone = np.clip(amounts[:, None] - tops[:-1], 0, widths) @ surcharges
            self._constraints.append((columns, np.append(alone / unit, -surcharges) / surcharges[-1], 0.0))

    def _solver(self, **options: object) -> Highs:
        solver, count = new_highs(**options), len(self._gains)
        solver.addVars(count, np.zeros(count), np.array(self._upper))
        solver.changeColsCost(count, np.arange(count, dtype=np.int32), np.array(self._gains) * -self._scale)
        columns, weights, limits = zip(*self._constraints, strict=True)
        starts = np.cumsum([0, *map(len, columns)], dtype=np.int32)
        indices, lower = np.concatenate(columns).astype(np.int32), np.full(len(limits), -np.inf)
        solver.addRows(
            len(limits), lower, np.array(limits), starts[-1], starts[:-1], indices, np.concatenate(weights)
        )
        return solver

    def relax(self, deadline: StopRule) -> tuple[float, Floats]:
        """The bound from serving fractions of chains, and each chain's shadow price there."""
        if not self._gains:
            return 0.0, np.zeros(self._chain_count)
        solver = self._solver(presolve="off")
        if not run(solver, deadline):
            return math.inf, np.zeros(self._chain_count)
        duals = np.array(solver.getSolution().row_dual[: self._chain_count])
        return -solver.getObjectiveValue() / self._scale, np.maximum(-duals / self._scale, 0.0)

    def solve(self, deadline: StopRule, beat: float) -> tuple[Sequence[int], float]:
        """Each chain's row or -1, and a bound. Dispatches that earn no more than `beat` are not sought."""
        rows = np.full(self._chain_count, -1)
        if not self._gains:
            return rows.tolist(), 0.0
        solver, count = self._solver(mip_rel_gap=0.0), len(self._rows)
        solver.changeColsIntegrality(count, np.arange(count, dtype=np.int32), np.ones(count, np.uint8))
        if beat > 0:
            solver.setOptionValue("objective_bound", -beat * self._scale)
            # What is left to do is mostly proof, which these only delay.
            for heuristic in ("feasibility_jump", "rins", "rens", "root_reduced_cost"):
                solver.setOptionValue(f"mip_heuristic_run_{heuristic}", False)
        optimal = run(solver, deadline)
        status, info, found = solver.getModelStatus(), solver.getInfo(), 0.0
        if (values := incumbent(solver)) is not None:
            chosen = values[:count] > 0.5
            rows[self._chains[chosen]] = self._rows[chosen]
            found = -info.objective_function_value / self._scale
        if optimal or status == Status.kInfeasible:
            return rows.tolist(), max(beat, found)
        stopped = status == Status.kTimeLimit and info.mip_node_count > 0
        return rows.tolist(), max(beat, -info.mip_dual_bound / self._scale) if stopped else math.inf
