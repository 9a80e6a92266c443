"""Spells of the arc-flow MILP, which can close the last of a small scenario's gap."""

import math
from functools import cached_property, partial

import numpy as np

from chainplan.planning.auto.parameters import SEARCH
from chainplan.planning.auto.worker import Worker
from chainplan.planning.milp.solve import arcflow_size, solve_arcflow
from chainplan.planning.replanning import what_can_stay


class MilpSpells:
    """Each starts from the best plan, and is three times as long as the one before."""

    def __init__(self, worker: Worker, seed: int) -> None:
        self._worker, self._seed, self._seconds = worker, seed, SEARCH.milp_seconds

    @cached_property
    def _columns(self) -> float:
        return (
            arcflow_size(self._worker.batch.scenario)
            if self._worker.batch.size <= SEARCH.milp_columns / 20
            else math.inf
        )

    def applies(self) -> bool:
        return not self._worker.counted and self._seconds < math.inf and self._columns <= SEARCH.milp_columns

    def run(self, length: float) -> float:
        worker = self._worker
        batch, board, best = worker.batch, worker.board, worker.best
        scenario, before = batch.scenario, board.bound(best)
        start = [
            batch.residual.placement_of(scenario.requests[at], batch.load, at, best.routes[at], 0.0)
            for at in np.flatnonzero(best.placed).tolist()
        ]
        seconds = min(self._seconds, worker.rule.left)
        result = solve_arcflow(
            scenario,
            goal=batch.goal,
            time_limit=seconds,
            seed=self._seed,
            start=start,
            threads=1,
            stop=worker.rule.events[0],
        )
        solved = result.proven and (result.most_placed_proven or batch.goal == "profit")
        self._seconds = math.inf if solved else 3 * self._seconds
        if result.most_placed_proven:
            worker.posts.append(partial(board.limit_count, len(result.placements)))
        gain = 0.0
        if board.free_to_move:
            gain = worker.post(
                worker.working.start_from(*batch.routes_of(what_can_stay(scenario, result.placements)))
            )
        if result.bound is not None:
            placed, bound = (
                (0, batch.rewards.sum() - result.bound)
                if batch.goal == "profit"
                else (len(result.placements), result.bound)
            )
            worker.posts.append(partial(board.prove_for_count, placed, bound, solved))
            gain += max(0.0, bound - before) / max(best.value - before, 1e-300)
        return gain
