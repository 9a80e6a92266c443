"""The course of a run. One worker raises the bounds, and the others search.

In a timed run, each worker's results reach the board as soon as it has them. In a run limited by iterations they do
so between rounds and in a fixed order, so the plan does not depend on how fast any thread is.
"""

import math
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial

import numpy as np

from chainplan.planning.auto.batch import Batch
from chainplan.planning.auto.board import Board
from chainplan.planning.auto.bounder import Bounder
from chainplan.planning.auto.lns.working import WorkingSolution
from chainplan.planning.auto.parameters import SEARCH
from chainplan.planning.auto.searcher import Searcher
from chainplan.planning.auto.solution import PreviousPlan, Solution
from chainplan.solving.rng import new_rng
from chainplan.solving.stopping import StopRule

_PATIENCE = 3_000
"""The iterations without a better plan that end a replanning, once the bound can rise no further."""


class Run:
    """The board's plan and bound are valid at any time."""

    def __init__(
        self, batch: Batch, earlier: PreviousPlan | None, seed: int, workers: int, threads: int
    ) -> None:
        self._seed, self._count, self._threads = seed, workers, threads
        self._lock, self._done = threading.Lock(), threading.Event()
        routes, kept = (
            (batch.blank_routes, np.zeros(batch.size, np.bool_)) if earlier is None else earlier[:2]
        )
        self.board = Board(
            batch, WorkingSolution(batch, new_rng(seed), earlier).start_from(routes, kept), earlier
        )
        self.workers: list[Searcher] = []
        self._improved: tuple[Solution | None, float] = None, 0.0

    def go(self, limits: StopRule, gap: float | None, tick: Callable[[], None]) -> None:
        """Searches until a proof, the gap or the limits. `tick` is called on this thread a few times a second."""
        board, self._gap, self._tick, self._limits = self.board, gap, tick, limits
        self._rule = rule = replace(limits, events=(self._done,), end=limits.end - self._reserve(0.0))
        self._watch()
        self.workers = [
            (Bounder if number == 1 else Searcher)(board, self._seed, number, rule)
            for number in range(self._count)
        ]
        began = time.monotonic()
        self._together(
            [partial(worker.construct, number == 0) for number, worker in enumerate(self.workers[:2])]
        )
        self._collect(self.workers)
        rule.end -= self._reserve(time.monotonic() - began) - self._reserve(0.0)
        board.best = board.standalone.complete(board.best, rule)
        board.limit_count(int((~board.standalone.infeasible).sum()))
        self._collect(self.workers)
        if rule.iterations == math.inf:
            shares = [self.workers[at :: self._threads] for at in range(self._threads)]
            self._together([partial(self._work_freely, share) for share in shares if share])
            return
        meeting = 0.0
        while meeting < rule.iterations and rule.left:
            meeting = min(
                rule.iterations, meeting + min(max(SEARCH.first_round, meeting / 4), rule.iterations / 12)
            )
            self._together([partial(self._work_until, worker, meeting) for worker in self.workers])
            self._collect(self.workers, meeting)

    def _work_freely(self, workers: Sequence[Searcher]) -> None:
        while self._rule.left:
            worker, began = min(workers, key=lambda each: each.seconds), time.monotonic()
            worker.step()
            worker.seconds += time.monotonic() - began
            self._collect([worker])

    def _work_until(self, worker: Searcher, iterations: float) -> None:
        while worker.spent < iterations and self._rule.left:
            worker.step()

    def _collect(self, workers: Sequence[Searcher], iterations: float = 0.0) -> None:
        """Applies these workers' posts, and ends the run if there is nothing left to gain."""
        board = self.board
        with self._lock:
            for worker in workers:
                for post in worker.posts:
                    post()
                worker.posts.clear()
            overloaded = board.batch.goal == "cost" and board.waiting.any()
            board.frozen |= bool(overloaded and self._rule.progress(iterations) >= 1 - SEARCH.last_ascent)
            if board.is_within(self._gap) or self._replanning_is_over():
                self._done.set()

    def _replanning_is_over(self) -> bool:
        """The bound covers all plans, so with a limit on moves the gap may never close."""
        board, spent = self.board, self.workers[0].spent
        if board.best is not self._improved[0]:
            self._improved = board.best, spent
        if board.free_to_move or (board.waiting.any() and board.best.placed.sum() < board.most_placeable):
            return False
        assert board.earlier
        fixed = board.earlier.max_moves == 0 and (board.kept | board.standalone.infeasible).all()
        return bool(fixed and board.proposals) or (
            board.bound_is_final and spent - self._improved[1] > _PATIENCE
        )

    def _reserve(self, start_seconds: float) -> float:
        """About the seconds that it will take to write up, explain and check the plan."""
        size = self.board.batch.size
        left_out = (~self.board.best.placed).sum() if start_seconds else 0
        return float(
            70e-6 * size
            + 500e-6 * self.board.batch.load.requests["protect"].sum()
            + 8e-6 * len(self.board.batch.scenario.links)
            + left_out * (150e-6 + 2 * start_seconds / max(1, size))
        )

    def _watch(self) -> None:
        if self._limits.interrupted:
            self._done.set()

    def _together(self, tasks: Sequence[Callable[[], None]]) -> None:
        with ThreadPoolExecutor(self._threads) as pool:
            futures = [pool.submit(task) for task in tasks]
            try:
                while (waited := wait(futures, 0.1, "FIRST_EXCEPTION")).not_done:
                    for future in waited.done:
                        future.result()
                    self._tick()
                    self._watch()
            except BaseException:
                self._done.set()
                raise
        for future in futures:
            future.result()
        self._tick()
        self._watch()
