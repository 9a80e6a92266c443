"""The course of a run: two workers, in rounds that each take three times as long as the one before.

One worker raises the bound until it has converged, and then searches like the other. They meet only between
rounds, so a run that is limited by iterations is the same on any machine and with any number of threads.
"""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial

import numpy as np

from chainplan.engine.jit import bind
from chainplan.engine.kernel import INFEASIBLE, UNPROVEN, search
from chainplan.engine.prices import Prices
from chainplan.engine.workspace import EFFORT
from chainplan.planning.auto.batch import SEARCH_EFFORT, Batch
from chainplan.planning.auto.bound import Ascent, Duals
from chainplan.planning.auto.cooling import propose_hosts
from chainplan.planning.auto.dice import new_dice
from chainplan.planning.auto.draft import Draft, Homes, Solution, blank_routes, widened
from chainplan.planning.auto.pace import Pace
from chainplan.planning.auto.paths import Paths, find_paths

PROOF = 1e-6
"""A plan this close to the bound, relatively, ends the run."""

_FIRST_ROUND = 8
_GROWTH = 3


class Run:
    """`best` and `bound()` are valid at any time after construction."""

    def __init__(
        self, batch: Batch, seed: int, threads: int, homes: Homes | None, tick: Callable[[], None]
    ) -> None:
        """`tick` is called on the caller's thread a few times a second."""
        self.batch, self._homes, self._threads, self._tick = batch, homes, threads, tick
        self._drafts = [Draft(batch, new_dice(seed, worker), homes) for worker in range(2)]
        self._abandoned = threading.Event()
        self.hopeless = np.zeros(batch.size, np.bool_)
        self.known = np.zeros(batch.size, np.bool_)
        self.ascent: Ascent | None = None
        self._ascents: list[Ascent] = []
        self._selector: Ascent | None = None
        self._paths: Paths | None = None
        self._annealing_pays = len(batch.net.blends) > 0 and len(batch.net.hosts) > 1
        self._annealing_pays &= homes is None or homes.max_moves >= homes.kept.sum()
        first = self._drafts[0]
        first.start_from(
            *((blank_routes(batch), self.hopeless) if homes is None else (homes.routes, homes.kept))
        )
        self.best = self._given = first.solution()

    def bound(self) -> float:
        """A lower bound on the value of a plan for the requests that `best` places or, for profit, of any plan."""
        placed = self.best.placed
        if self.batch.goal == "profit":
            return max((ascent.bound(ascent.members) for ascent in self._ascents), default=0.0)
        return max((ascent.bound(placed & ascent.members) for ascent in self._ascents), default=0.0)

    def duals(self) -> Duals | None:
        """The prices behind the bound."""
        return next((each.best for each in reversed(self._ascents) if each.best), None)

    def proven(self) -> bool:
        """Whether no plan is better, in what it places or in value."""
        best = self.best
        worth = self.batch.rewards.sum() - best.value if self.batch.goal == "profit" else best.value
        return best.missing <= self.hopeless.sum() * (self.batch.goal == "cost") and (
            best.value - self.bound() <= PROOF * abs(worth) + 1e-12
        )

    def go(self, limits: Pace) -> bool:
        """Searches until a proof, a stall or the end of the pace. True after a stall."""
        whole = Pace(lambda: self._abandoned.is_set() or limits.stopped(), limits.end, limits.iterations)
        counted = whole.iterations < math.inf
        self._inform()
        began = time.monotonic()
        first = replace(whole, end=whole.end - self._reserve(0.0))
        self._together(partial(self._start_plainly, first), partial(self._start_sharing, first))
        whole = replace(whole, end=whole.end - self._reserve(time.monotonic() - began))
        length, spent, fruitless, seconds_each = float(_FIRST_ROUND), 0.0, 0, 0.0
        while not (self.proven() or whole.halted() or spent >= whole.iterations):
            began, before = time.monotonic(), self.best
            pace = Pace(whole.stopped, whole.end, length)
            if counted and whole.iterations - spent < 2 * length:
                pace = Pace(whole.stopped, whole.end, whole.iterations - spent)
            elif not counted and whole.end - began < 2.5 * length * seconds_each:
                pace = Pace(whole.stopped, whole.end)
            self._learn(whole)
            self._together(partial(self._search, 0, pace), partial(self._bound_or_search, pace))
            spent += pace.iterations if pace.iterations < math.inf else 0
            seconds_each = (time.monotonic() - began) / length
            fruitless = 0 if self.best.beats(before, 1e-6) else fruitless + 1
            if fruitless >= 2 and spent >= self._patience() and self.ascent and self.ascent.converged:
                return True
            length *= _GROWTH
        return False

    def _reserve(self, start_seconds: float) -> float:
        """About the seconds that it will take to write up, explain and check the plan."""
        left_out = (~self.best.placed).sum() if start_seconds else 0
        searches = 3 * start_seconds / max(1, self.batch.size)
        return float(70e-6 * self.batch.size + left_out * (300e-6 + searches))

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
        draft.insert(np.argsort(~draft.sheet.status["owed"], kind="stable"), pace, effort=EFFORT)
        return draft.solution()

    def _start_sharing(self, pace: Pace) -> Solution:
        """The largest flows first, each paying mostly its share of an instance."""
        draft, load = self._drafts[1], self.batch.load
        draft.start_from(self._given.routes, self._given.placed)
        order = np.lexsort((-load.stages["rate"][load.requests["first"]], ~draft.sheet.status["owed"]))
        draft.insert(order, pace, weight=0.8)
        return draft.solution()

    def _learn(self, pace: Pace) -> None:
        """Between rounds: finds out about requests left out, aims the ascent, and passes on its prices."""
        batch, best = self.batch, self.best
        self._find_wishes(pace)
        scale, empty = self._scale() * max(1, batch.real.sum()), batch.residual.state
        members = np.ones(batch.size, np.bool_) if batch.goal == "profit" else best.placed
        if (
            self.ascent is None
            or (members & ~self.ascent.members).any()
            or (members != self.ascent.members).mean() > 0.01
        ):
            self.ascent = Ascent(batch, members, batch.rewards, scale, empty, self.ascent)
            self._ascents = [*self._ascents[-1:], self.ascent]
        if batch.goal == "cost" and best.missing > self.hopeless.sum() and self._selector is None:
            # Which to leave out: as if each earned far more than any costs.
            reward = 20 * scale / max(1, best.placed.sum())
            self._selector = Ascent(
                batch, ~self.hopeless, np.full(batch.size, reward), reward * batch.size, empty
            )
        self._inform()
        if self._annealing_pays and (self._paths is None or (self._guide().link > 0).any()):
            self._paths = find_paths(batch.net, self._guide().link, self._drafts[0].work, pace.halted)

    def _find_wishes(self, pace: Pace) -> None:
        """Gives each request that is left out its route on the empty network, or marks it as hopeless."""
        batch, routes, work = self.batch, self.best.routes, self._drafts[0].work
        for index in np.flatnonzero(~self.best.placed & ~self.known).tolist():
            if pace.halted():
                break
            outcome = bind(search)(
                batch.net,
                batch.residual.state,
                batch.prices,
                batch.load,
                index,
                work,
                math.inf,
                SEARCH_EFFORT,
            )
            self.known[index], self.hopeless[index] = True, outcome == INFEASIBLE
            if outcome <= UNPROVEN:
                length = work.route[3 * batch.load.requests["length"][index]]
                routes = widened(routes, length)
                routes[index, :length] = work.route[:length]
        self.best = self.best._replace(routes=routes)

    def _scale(self) -> float:
        """About one stage's part of the objective."""
        batch, best = self.batch, self.best
        objective = best.value - batch.rewards[~best.placed & np.isfinite(batch.rewards)].sum()
        stages = batch.load.requests["length"][best.placed].clip(1).sum()
        if stages == 0 and batch.goal == "profit":
            objective, stages = best.value, len(batch.owner)
        return float(objective / stages) if objective > 1e-9 * best.value and stages else 1.0

    def _leader(self) -> Ascent | None:
        """The ascent whose prices guide the search."""
        overloaded = self._selector and self._selector.best and self.best.missing > self.hopeless.sum()
        return (
            self._selector
            if overloaded
            else next((each for each in reversed(self._ascents) if each.best), None)
        )

    def _guide(self) -> Prices:
        leader = self._leader()
        return leader.best.guide if leader and leader.best else self.batch.amortised

    def _inform(self) -> None:
        leader, rank = self._leader(), np.ones(self.batch.size)
        if leader and leader.best:
            rank = leader.best.values / np.where(
                np.isfinite(self.batch.rewards), self.batch.rewards + 1e-12, 1.0
            )
        for draft in self._drafts:
            draft.guide(self._guide(), self._scale(), self.hopeless, rank)

    def _bound_or_search(self, pace: Pace) -> Solution | None:
        ascents = [each for each in (self.ascent, self._selector) if each]
        passes, work = 0, self._drafts[1].work
        while (active := [each for each in ascents if not each.converged]) and pace.progress(passes) < 1:
            active[passes % len(active)].advance(work, pace.halted)
            passes += 1
        if pace.progress(passes) > 0.8 or self.proven():
            return None
        return self._search(1, Pace(pace.stopped, pace.end, pace.iterations - passes))

    def _search(self, worker: int, pace: Pace) -> Solution:
        """Makes a new plan and polishes it or, where that has not paid, works on the best."""
        batch, draft, start = self.batch, self._drafts[worker], self.best
        waiting = start.missing > self.hopeless.sum() or (batch.goal == "profit" and not start.placed.all())
        share = 1.0
        if waiting and self._leader():
            # The prices say which requests are worth their room.
            draft.start_from(start.routes, start.placed & draft.sheet.status["owed"])
            draft.insert(
                np.argsort(draft.sheet.status["rank"], kind="stable"), pace, weight=1.0 - 0.2 * worker
            )
            draft.insert(np.argsort(draft.sheet.status["rank"], kind="stable"), pace)
            start = min(start, draft.solution(), key=lambda each: each[:2])
        if self._paths and batch.real[start.placed[batch.owner]].any():
            annealing = 0.3 if waiting or batch.net.packed or self._guide().link.any() else 0.85
            heat = (1 + worker) * max(1.0, (1500 / batch.real.sum()) ** 0.5)
            pins = propose_hosts(
                batch, self._paths, start, draft.sheet.dice, pace.part(annealing), min(heat, 4.0)
            )
            share -= annealing
            realised = self._realise(draft, start, pins, pace)
            # A little worse is worth polishing: the best so far has had its turn.
            if realised.missing <= start.missing and realised.value <= start.value + 0.005 * abs(start.value):
                start = realised
        draft.start_from(start.routes, start.placed)
        rest = pace.part(share) if pace.iterations < math.inf else pace.part(1.0)
        return draft.improve(rest, 0.01 if share < 0.5 else 0.05)

    def _realise(self, draft: Draft, start: Solution, pins: np.ndarray, pace: Pace) -> Solution:
        """Routes each request through its proposed hosts, and places elsewhere those that do not fit so."""
        load = self.batch.load
        order = np.argsort(-load.stages["rate"][load.requests["first"]], kind="stable")
        draft.start_from(start.routes, np.zeros_like(start.placed))
        draft.insert(order[start.placed[order]], pace, pins=pins)
        draft.insert(order[start.placed[order]], pace)
        draft.insert(order[~self.hopeless[order]], pace)
        realised = draft.solution()
        return start if (start.placed & draft.sheet.status["owed"] & ~realised.placed).any() else realised
