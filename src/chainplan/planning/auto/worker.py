"""What every worker has: a working solution, a count of its effort, and results to post."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from chainplan.engine.workspace import EFFORT
from chainplan.planning.auto.batch import PAIR_EFFORT
from chainplan.planning.auto.board import Board
from chainplan.planning.auto.lns.working import WorkingSolution
from chainplan.planning.auto.parameters import SEARCH
from chainplan.planning.auto.solution import Solution
from chainplan.solving.arrays import Floats, Indices, Ints, Mask
from chainplan.solving.rng import new_rng
from chainplan.solving.stopping import StopRule

_MANY_REQUESTS = 20_000
"""From here on, a worker keeps only its latest plan."""


class Worker:
    """Its results wait in `posts`, for the run to apply to the board."""

    def __init__(self, board: Board, seed: int, number: int, rule: StopRule) -> None:
        self.board, self.batch, self.rule = board, board.batch, rule
        self.working = WorkingSolution(board.batch, new_rng(seed, number), board.earlier)
        self.random = np.random.default_rng([seed, number])
        self.posts: list[Callable[[], None]] = []
        self.elite: deque[Solution] = deque(maxlen=SEARCH.elite if self.batch.size < _MANY_REQUESTS else 1)
        self.other_work = 0.0
        """In iterations, beside that of the working solution."""
        self.realise_seconds = 0.0
        self._own = board.best
        load = self.batch.load
        self._by_size: Indices = np.lexsort((-load.requests["rate"], ~board.was_placed))

    @property
    def counted(self) -> bool:
        """Whether the run is limited by iterations, so that nothing may depend on the clock."""
        return self.rule.iterations < math.inf

    @property
    def spent(self) -> float:
        """Its work so far, in iterations."""
        return self.working.spent + self.other_work

    @property
    def best(self) -> Solution:
        """The board's, unless its own is better and still to be posted."""
        best = self.board.best
        return self._own if self._own.beats(best) and not self.board.frozen else best

    def rule_for(self, iterations: float, share: float = SEARCH.longest) -> StopRule:
        """For one operator: these iterations, within this share of the run and within what is left of it."""
        whole, now = self.rule, time.monotonic()
        if self.counted:
            return replace(
                whole,
                iterations=max(0.5, min(iterations, share * whole.iterations, whole.iterations - self.spent)),
            )
        return StopRule(
            min(whole.end, now + share * (whole.end - whole.begin)),
            iterations,
            whole.events,
            now,
            hurried=True,
        )

    def until_first_dive(self, rule: StopRule) -> StopRule:
        """The first dive is usually far better than what came before, so work on that stops when it arrives."""
        rounded = self.board.rounded
        return rule if rounded.is_set() else replace(rule, events=(*rule.events, rounded))

    def post(self, solution: Solution) -> float:
        """Offers a solution, and returns the share of the gap that it closes."""
        best = self.best
        if not solution.placed[self.board.kept].all():
            return 0.0
        if all(solution[:2] != each[:2] for each in self.elite):
            self.elite.append(solution)
        if not solution.beats(best):
            return 0.0
        self._own = solution
        self.posts.append(partial(self.board.offer, solution))
        if solution.missing < best.missing:
            return 1.0
        return (best.value - solution.value) / max(
            best.value - self.board.bound(best), 1e-9 * best.value, 1e-300
        )

    def construct(self, plainly: bool) -> None:
        """Plainly, it does what `exact` does, but with less care for backups. Otherwise the largest flows go first."""
        self.working.start_from(self._own.routes, self._own.placed)
        if plainly:
            effort = PAIR_EFFORT if self.batch.protecting else EFFORT
            self.working.insert(np.argsort(~self.board.was_placed, kind="stable"), self.rule, effort=effort)
        else:
            self.working.insert(self._by_size, self.rule, weight=SEARCH.first_weight)
        self.post(self.working.solution())

    def realise(
        self,
        hosts: Ints,
        placed: Mask,
        prepaid: Floats | None = None,
        units: Floats | None = None,
        backups: Ints | None = None,
    ) -> Solution:
        """Routes each request through its proposed hosts, and places elsewhere those that do not fit so.

        A backup takes its proposed `backups` where it can. The `prepaid` instances and the `units` count as free.
        """
        working, order, began = self.working, self._by_size, time.monotonic()
        working.start_from(self.best.routes, np.zeros_like(placed))
        # Backups' hosts were chosen for the working paths that the guide's prices give.
        weight = self.random.random() * working.guided_links if backups is None else 1.0
        # Only backups have a choice of instances at first.
        standby = prepaid if self.batch.protecting else None
        working.insert(
            order[placed[order]],
            self.rule,
            pins=hosts,
            backup_pins=backups,
            weight=weight,
            prepaid=standby,
            units=units,
        )
        working.insert(order[placed[order]], self.rule, prepaid=prepaid, units=units)
        working.insert(order[~self.board.standalone.infeasible[order]], self.rule)
        self.realise_seconds = time.monotonic() - began
        return working.solution()

    def search(self, start: Solution, heat: float, rule: StopRule, making_room: bool = False) -> float:
        """Posts the best plan of a neighbourhood search, and returns the share of the gap that it closes."""
        self.working.start_from(start.routes, start.placed)
        return self.post(self.working.improve(self.until_first_dive(rule), heat, making_room))

    def polish(self, solution: Solution, iterations: float) -> float:
        """Posts a new solution, and searches on from it. One a little worse than the best is worth that too."""
        best, gain = self.best, self.post(solution)
        promising = solution.value <= best.value + SEARCH.promising * (best.value - self.board.bound(best))
        if promising and solution.placed[self.board.kept].all():
            gain += self.search(solution, SEARCH.polish, self.rule_for(iterations, SEARCH.longest / 2))
        return gain
