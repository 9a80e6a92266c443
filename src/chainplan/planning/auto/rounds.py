"""The course of a run: two workers, in rounds that each take three times as long as the one before.

One worker raises the bound until it has converged, and then searches like the other. They meet only between
rounds, so a run that is limited by iterations is the same with any number of threads.
"""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial

import numpy as np

from chainplan.engine.jit import Floats, Ints
from chainplan.engine.workspace import EFFORT
from chainplan.planning.auto.batch import Batch, Mask
from chainplan.planning.auto.cooling import propose_hosts
from chainplan.planning.auto.dice import new_dice
from chainplan.planning.auto.draft import Draft, Homes, Solution, blank_routes
from chainplan.planning.auto.guidance import Guidance
from chainplan.planning.auto.pace import Pace
from chainplan.planning.auto.paths import Paths, find_paths

PROOF = 1e-6
"""A plan this close to the bound, relatively, ends the run."""

_FIRST_ROUND = 8
_GROWTH = 3
_LAST_ASCENT = 0.12
"""Under overload, the share of a run that is kept for bounding the set of requests that it ends with."""


class Run:
    """`best` and `bound()` are valid at any time after construction."""

    def __init__(
        self, batch: Batch, seed: int, threads: int, homes: Homes | None, tick: Callable[[], None]
    ) -> None:
        """`tick` is called on the caller's thread a few times a second."""
        self.batch, self._threads, self._tick = batch, threads, tick
        self.guidance = Guidance(batch)
        self._drafts = [Draft(batch, new_dice(seed, worker), homes) for worker in range(2)]
        self._abandoned = threading.Event()
        self._paths: Paths | None = None
        self._ranks: Floats | None = None
        self._links_bind = False
        self._annealing_pays = len(batch.net.blends) > 0 and len(batch.net.hosts) > 1
        self._annealing_pays &= homes is None or homes.max_moves >= homes.kept.sum()
        nobody = np.zeros(batch.size, np.bool_)
        self._kept: Mask = nobody if homes is None else homes.kept
        self._owed: Mask = nobody if homes is None else homes.owed
        self.adopt(blank_routes(batch) if homes is None else homes.routes, self._kept)
        self._given = self.best

    def adopt(self, routes: Ints, placed: Mask) -> None:
        """Makes these routes the best plan."""
        self._drafts[0].start_from(routes, placed)
        self.best = self._drafts[0].solution()

    def bound(self) -> float:
        return self.guidance.bound(self.best)

    def find_wishes(self, pace: Pace) -> None:
        self.best = self.guidance.find_wishes(self.best, self._drafts[0].work, pace)

    def proven(self) -> bool:
        """Whether no plan is better, in what it places or in value."""
        best, profit = self.best, self.batch.goal == "profit"
        worth = self.batch.rewards.sum() - best.value if profit else best.value
        wanted = self.guidance.waiting(best) & (self._owed if profit else True)
        return not wanted.any() and bool(best.value - self.bound() <= PROOF * abs(worth) + 1e-12)

    def go(self, limits: Pace) -> bool:
        """Searches until a proof, a stall or the end of the pace. True after a stall."""
        whole = replace(limits, stopped=lambda: self._abandoned.is_set() or limits.stopped())
        self._inform()
        began = time.monotonic()
        first = replace(whole, end=whole.end - self._reserve(0.0))
        self._together(partial(self._start_plainly, first), partial(self._start_sharing, first))
        whole = replace(whole, end=whole.end - self._reserve(time.monotonic() - began))
        self.find_wishes(whole)
        overloaded = self.batch.goal == "cost" and self.guidance.waiting(self.best).any()
        stalled = self._rounds(whole.part(1 - _LAST_ASCENT) if overloaded else whole)
        if not self.proven() and (self.guidance.aim(self.best) or overloaded):
            last = Pace(whole.stopped, whole.end, max(_FIRST_ROUND, whole.iterations / 2))
            self._together(partial(self._bound_alone, last))
        return stalled

    def _rounds(self, whole: Pace) -> bool:
        counted = whole.iterations < math.inf
        length, spent, fruitless, seconds_each = float(_FIRST_ROUND), 0.0, 0, 0.0
        while not (self.proven() or whole.halted() or spent >= whole.iterations):
            began, before = time.monotonic(), self.best
            self._learn(whole)
            # A round too short to be followed by a full one takes all that is left.
            pace = Pace(whole.stopped, whole.end, length)
            if counted and whole.iterations - spent < 2 * length:
                pace = Pace(whole.stopped, whole.end, whole.iterations - spent)
            elif not counted and whole.end - began < 2.5 * length * seconds_each:
                pace = Pace(whole.stopped, whole.end)
            self._together(partial(self._search, 0, pace), partial(self._bound_or_search, pace))
            spent += pace.iterations if pace.iterations < math.inf else 0
            seconds_each = (time.monotonic() - began) / length
            fruitless = 0 if self.best.beats(before, 1e-6) else fruitless + 1
            if fruitless >= 2 and spent >= self._patience() and self.guidance.converged:
                return True
            length *= _GROWTH
        return False

    def _reserve(self, start_seconds: float) -> float:
        """About the seconds that it will take to write up, explain and check the plan."""
        left_out = (~self.best.placed).sum() if start_seconds else 0
        searches = 2 * start_seconds / max(1, self.batch.size)
        return float(70e-6 * self.batch.size + left_out * (150e-6 + searches))

    def _patience(self) -> float:
        """The iterations without which a stall means little. They grow with the choices there are to make."""
        return min(8_000, 100 + 2 * int(self.batch.real.sum()) * len(self.batch.net.hosts))

    def _together(self, *tasks: Callable[[], Solution | None]) -> None:
        """Runs the tasks, and keeps the best of their plans."""
        with ThreadPoolExecutor(self._threads) as pool:
            futures = [pool.submit(task) for task in tasks]
            try:
                while wait(futures, timeout=0.2).not_done:
                    self._tick()
            except BaseException:
                self._abandoned.set()
                raise
        for future in futures:
            if (solution := future.result()) and solution.beats(self.best):
                self.best = solution
        self._tick()

    def _start_plainly(self, pace: Pace) -> Solution:
        """What `exact` does, so that no plan of ours is worse. Requests of an earlier plan go first."""
        draft = self._drafts[0]
        draft.insert(np.argsort(~self._owed, kind="stable"), pace, effort=EFFORT)
        return draft.solution()

    def _start_sharing(self, pace: Pace) -> Solution:
        """The largest flows first, each paying mostly its share of an instance."""
        draft = self._drafts[1]
        draft.start_from(self._given.routes, self._given.placed)
        draft.insert(self._by_size(), pace, weight=0.8)
        return draft.solution()

    def _by_size(self) -> np.ndarray:
        load = self.batch.load
        return np.lexsort((-load.stages["rate"][load.requests["first"]], ~self._owed))

    def _learn(self, pace: Pace) -> None:
        """Between rounds: finds out about requests left out, aims the ascent, and passes on its prices."""
        self.find_wishes(pace)
        self.guidance.aim(self.best)
        surcharges = self._inform()
        self._links_bind = bool(surcharges.any())
        if self._annealing_pays and (self._paths is None or self._links_bind):
            self._paths = find_paths(self.batch.net, surcharges, self._drafts[0].work, pace.halted)

    def _inform(self) -> Floats:
        """Gives the workers the latest advice, and returns its prices on channels."""
        prices, self._ranks = self.guidance.advice(self.best)
        for draft in self._drafts:
            draft.guide(prices, self.guidance.scale(self.best), self.guidance.hopeless, self._ranks)
        return prices.link

    def _bound_alone(self, pace: Pace) -> None:
        self.guidance.ascend(self._drafts[1].work, pace, selecting=False)

    def _bound_or_search(self, pace: Pace) -> Solution | None:
        passes = self.guidance.ascend(self._drafts[1].work, pace, selecting=True)
        if pace.progress(passes) > 0.8 or self.proven():
            return None
        return self._search(1, Pace(pace.stopped, pace.end, pace.iterations - passes))

    def _search(self, worker: int, pace: Pace) -> Solution:
        """Makes a new plan by annealing and polishes it or, if that one is poor, works on the best."""
        batch, draft, start = self.batch, self._drafts[worker], self.best
        waiting = self.guidance.waiting(start).any()
        if waiting and self._ranks is not None:
            # The prices say which requests are worth their room.
            order = np.lexsort((self._ranks, ~self._owed))
            draft.start_from(start.routes, self._kept)
            draft.insert(order, pace, weight=1.0 - 0.2 * worker)
            draft.insert(order, pace)
            start = min(start, draft.solution(), key=lambda each: each[:2])
        annealing = 0.0
        if self._paths and batch.real[start.placed[batch.owner]].any():
            # Annealing knows nothing of rejecting, of packing or of full links.
            annealing = 0.3 if waiting or batch.net.packed or self._links_bind else 0.85
            # Few stages can afford more heat, and the second worker tries twice as much.
            heat = min(4.0, (1 + worker) * max(1.0, (1500 / batch.real.sum()) ** 0.5))
            pins = propose_hosts(batch, self._paths, start, draft.sheet.dice, pace.part(annealing), heat)
            start = self._realise(draft, start, pins, pace)
        draft.start_from(start.routes, start.placed)
        rest = pace.part(1 - annealing if pace.iterations < math.inf else 1.0)
        return draft.improve(rest, 0.01 if annealing > 0.5 else 0.05)

    def _realise(self, draft: Draft, start: Solution, pins: Ints, pace: Pace) -> Solution:
        """Routes each request through its proposed hosts, and places elsewhere those that do not fit so."""
        order = self._by_size()
        draft.start_from(start.routes, np.zeros_like(start.placed))
        draft.insert(order[start.placed[order]], pace, pins=pins)
        draft.insert(order[start.placed[order]], pace)
        draft.insert(order[~self.guidance.hopeless[order]], pace)
        realised = draft.solution()
        # A little worse is worth polishing: the best so far has had its turn.
        promising = realised[:2] <= (start.missing, start.value + 0.005 * abs(start.value))
        return realised if promising and realised.placed[self._kept].all() else start
