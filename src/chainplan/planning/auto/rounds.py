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

from chainplan.engine.workspace import EFFORT
from chainplan.planning.auto.batch import Batch
from chainplan.planning.auto.guidance import Guidance
from chainplan.planning.auto.paths import Paths, find_paths
from chainplan.planning.auto.schedule import propose_hosts
from chainplan.planning.auto.working import PreviousPlan, Solution, WorkingSolution
from chainplan.solving.arrays import Floats, Ints, Mask
from chainplan.solving.rng import new_rng
from chainplan.solving.stopping import StopRule

PROOF = 1e-6
"""A plan this close to the bound, relatively, ends the run."""

_FIRST_ROUND = 8
_GROWTH = 3
_LAST_ASCENT = 0.12
"""Under overload, the share of a run that is kept for bounding the set of requests that it ends with."""


class Run:
    """`best` and `bound()` are valid at any time after construction."""

    def __init__(
        self, batch: Batch, seed: int, threads: int, earlier: PreviousPlan | None, tick: Callable[[], None]
    ) -> None:
        """`tick` is called on the caller's thread a few times a second."""
        self.batch, self._threads, self._tick = batch, threads, tick
        self.guidance = Guidance(batch)
        self._workers = [WorkingSolution(batch, new_rng(seed, worker), earlier) for worker in range(2)]
        self._abandoned = threading.Event()
        self._paths: Paths | None = None
        self._ranks: Floats | None = None
        self._links_bind = False
        self._annealing_pays = len(batch.net.blends) > 0 and len(batch.net.hosts) > 1
        self._annealing_pays &= earlier is None or earlier.max_moves >= earlier.kept.sum()
        nobody = np.zeros(batch.size, np.bool_)
        self._kept: Mask = nobody if earlier is None else earlier.kept
        self._was_placed: Mask = nobody if earlier is None else earlier.was_placed
        self.adopt(batch.blank_routes.copy() if earlier is None else earlier.routes, self._kept)
        self._given = self.best

    def adopt(self, routes: Ints, placed: Mask) -> None:
        """Makes these routes the best plan."""
        self._workers[0].start_from(routes, placed)
        self.best = self._workers[0].solution()

    def bound(self) -> float:
        return self.guidance.bound(self.best)

    def find_standalone_routes(self, rule: StopRule) -> None:
        self.best = self.guidance.find_standalone_routes(self.best, self._workers[0].work, rule)

    def proven(self) -> bool:
        """Whether no plan is better, in what it places or in value."""
        best, profit = self.best, self.batch.goal == "profit"
        worth = self.batch.rewards.sum() - best.value if profit else best.value
        wanted = self.guidance.waiting(best) & (self._was_placed if profit else True)
        return not wanted.any() and bool(best.value - self.bound() <= PROOF * abs(worth) + 1e-12)

    def go(self, limits: StopRule) -> bool:
        """Searches until a proof, a stall or the end of the rule. True after a stall."""
        whole = replace(limits, events=(*limits.events, self._abandoned))
        self._inform()
        began = time.monotonic()
        first = replace(whole, end=whole.end - self._reserve(0.0))
        self._together(partial(self._start_plainly, first), partial(self._start_sharing, first))
        whole = replace(whole, end=whole.end - self._reserve(time.monotonic() - began))
        self.find_standalone_routes(whole)
        overloaded = self.batch.goal == "cost" and self.guidance.waiting(self.best).any()
        stalled = self._rounds(whole.share(1 - _LAST_ASCENT) if overloaded else whole)
        if not self.proven() and (self.guidance.aim(self.best) or overloaded):
            last = StopRule(whole.end, max(_FIRST_ROUND, whole.iterations / 2), whole.events)
            self._together(partial(self._bound_alone, last))
        return stalled

    def _rounds(self, whole: StopRule) -> bool:
        counted = whole.iterations < math.inf
        length, spent, fruitless, seconds_each = float(_FIRST_ROUND), 0.0, 0, 0.0
        while not (self.proven() or not whole.left or spent >= whole.iterations):
            began, before = time.monotonic(), self.best
            self._learn(whole)
            # A round too short to be followed by a full one takes all that is left.
            rule = StopRule(whole.end, length, whole.events)
            if counted and whole.iterations - spent < 2 * length:
                rule = StopRule(whole.end, whole.iterations - spent, whole.events)
            elif not counted and whole.end - began < 2.5 * length * seconds_each:
                rule = StopRule(whole.end, events=whole.events)
            self._together(partial(self._search, 0, rule), partial(self._bound_or_search, rule))
            spent += rule.iterations if rule.iterations < math.inf else 0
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
        return min(8_000, 100 + 2 * len(self.batch.owner) * len(self.batch.net.hosts))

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

    def _start_plainly(self, rule: StopRule) -> Solution:
        """What `exact` does, so that no plan of ours is worse. Requests of an earlier plan go first."""
        working = self._workers[0]
        working.insert(np.argsort(~self._was_placed, kind="stable"), rule, effort=EFFORT)
        return working.solution()

    def _start_sharing(self, rule: StopRule) -> Solution:
        """The largest flows first, each paying mostly its share of an instance."""
        working = self._workers[1]
        working.start_from(self._given.routes, self._given.placed)
        working.insert(self._by_size(), rule, weight=0.8)
        return working.solution()

    def _by_size(self) -> np.ndarray:
        load = self.batch.load
        return np.lexsort((-load.legs["rate"][load.requests["first_leg"]], ~self._was_placed))

    def _learn(self, rule: StopRule) -> None:
        """Between rounds: finds out about requests left out, aims the bound, and passes on its prices."""
        self.find_standalone_routes(rule)
        self.guidance.aim(self.best)
        surcharges = self._inform()
        self._links_bind = bool(surcharges.any())
        if self._annealing_pays and (self._paths is None or self._links_bind):
            self._paths = find_paths(self.batch.net, surcharges, self._workers[0].work, rule)

    def _inform(self) -> Floats:
        """Gives the workers the latest advice, and returns its prices on channels."""
        prices, self._ranks = self.guidance.advice(self.best)
        for working in self._workers:
            working.guide(prices, self.guidance.scale(self.best), self.guidance.infeasible_alone, self._ranks)
        return prices.link

    def _bound_alone(self, rule: StopRule) -> None:
        self.guidance.raise_bounds(self._workers[1].work, rule, selecting=False)

    def _bound_or_search(self, rule: StopRule) -> Solution | None:
        passes = self.guidance.raise_bounds(self._workers[1].work, rule, selecting=True)
        if rule.progress(passes) > 0.8 or self.proven():
            return None
        return self._search(1, StopRule(rule.end, rule.iterations - passes, rule.events))

    def _search(self, worker: int, rule: StopRule) -> Solution:
        """Makes a new plan by annealing and polishes it or, if that one is poor, works on the best."""
        batch, working, start = self.batch, self._workers[worker], self.best
        waiting = self.guidance.waiting(start).any()
        if waiting and self._ranks is not None:
            # The prices say which requests are worth their room.
            order = np.lexsort((self._ranks, ~self._was_placed))
            working.start_from(start.routes, self._kept)
            working.insert(order, rule, weight=1.0 - 0.2 * worker)
            working.insert(order, rule)
            start = min(start, working.solution(), key=lambda each: each[:2])
        annealing = 0.0
        if self._paths and start.placed[batch.owner].any():
            # Annealing knows nothing of rejecting, of packing or of full links.
            annealing = 0.3 if waiting or batch.net.packed or self._links_bind else 0.85
            # Few stages can afford more heat, and the second worker tries twice as much.
            heat = min(4.0, (1 + worker) * max(1.0, (1500 / len(batch.owner)) ** 0.5))
            pins = propose_hosts(batch, self._paths, start, working.routing.rng, rule.share(annealing), heat)
            start = self._realise(working, start, pins, rule)
        working.start_from(start.routes, start.placed)
        rest = rule.share(1 - annealing if rule.iterations < math.inf else 1.0)
        return working.improve(rest, 0.01 if annealing > 0.5 else 0.05)

    def _realise(self, working: WorkingSolution, start: Solution, pins: Ints, rule: StopRule) -> Solution:
        """Routes each request through its proposed hosts, and places elsewhere those that do not fit so."""
        order = self._by_size()
        working.start_from(start.routes, np.zeros_like(start.placed))
        working.insert(order[start.placed[order]], rule, pins=pins)
        working.insert(order[start.placed[order]], rule)
        working.insert(order[~self.guidance.infeasible_alone[order]], rule)
        realised = working.solution()
        # A little worse is worth polishing: the best so far has had its turn.
        promising = realised[:2] <= (start.missing, start.value + 0.005 * abs(start.value))
        return realised if promising and realised.placed[self._kept].all() else start
