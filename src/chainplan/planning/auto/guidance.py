"""What a run learns beside its plans: bounds, the prices behind them, and where rejected requests would go."""

import math

import numpy as np

from chainplan.engine.jit import Floats, bind
from chainplan.engine.kernel import INFEASIBLE, UNPROVEN, search
from chainplan.engine.prices import Prices
from chainplan.engine.workspace import Workspace
from chainplan.planning.auto.batch import SEARCH_EFFORT, Batch, Mask
from chainplan.planning.auto.bound import Ascent, Duals
from chainplan.planning.auto.draft import Solution, blank_routes, widened
from chainplan.planning.auto.pace import Pace


class Guidance:
    """Under the goal `cost` a bound is for one set of requests, so the ascent follows the best plan's set."""

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self.wishes = blank_routes(batch)  # on the empty network, for requests that have `wished`
        self.wished = np.zeros(batch.size, np.bool_)
        self.hopeless = np.zeros(batch.size, np.bool_)
        self._ascents: list[Ascent] = []
        self._selector: Ascent | None = None

    def waiting(self, best: Solution) -> Mask:
        """The requests that are left out, though they might fit."""
        return ~best.placed & ~self.hopeless

    def bound(self, best: Solution) -> float:
        """A lower bound on the value of a plan for the same requests or, for profit, of any plan."""
        return max((self._bound_by(ascent, best) for ascent in self._ascents), default=0.0)

    def duals(self, best: Solution) -> Duals | None:
        """The prices behind the bound."""
        begun = [ascent for ascent in reversed(self._ascents) if ascent.best]
        return max(begun, key=lambda ascent: self._bound_by(ascent, best)).best if begun else None

    def _bound_by(self, ascent: Ascent, best: Solution) -> float:
        return ascent.bound(ascent.members if self._batch.goal == "profit" else best.placed & ascent.members)

    @property
    def converged(self) -> bool:
        return bool(self._ascents) and self._ascents[-1].converged

    def aim(self, best: Solution) -> bool:
        """Points the ascents at the best plan. True if its set of requests is new."""
        batch, latest = self._batch, self._ascents[-1] if self._ascents else None
        scale = self.scale(best) * max(1, batch.real.sum())
        if batch.goal == "cost" and self.waiting(best).any() and self._selector is None:
            # Which to leave out: as if each earned far more than any costs.
            reward = 20 * scale / max(1, best.placed.sum())
            self._selector = Ascent(batch, ~self.hopeless, np.full(batch.size, reward), reward * batch.size)
        members = np.ones(batch.size, np.bool_) if batch.goal == "profit" else best.placed
        if latest is not None and np.array_equal(members, latest.members):
            return False
        strongest = sorted(self._ascents, key=lambda ascent: self._bound_by(ascent, best))[-1:]
        self._ascents = [*strongest, Ascent(batch, members, batch.rewards, scale, latest)]
        return True

    def ascend(self, work: Workspace, pace: Pace, *, selecting: bool) -> int:
        """Raises the bound and, if `selecting`, the prices that rank requests. Returns the passes made."""
        ascents = [self._ascents[-1], *([self._selector] if selecting and self._selector else [])]
        passes = 0
        while (active := [each for each in ascents if not each.converged]) and pace.progress(passes) < 1:
            active[passes % len(active)].advance(work, pace.halted)
            passes += 1
        return passes

    def find_wishes(self, best: Solution, work: Workspace, pace: Pace) -> Solution:
        """Searches the empty network for each request left out. Returns the plan, with those as their routes."""
        batch = self._batch
        for index in np.flatnonzero(self.waiting(best) & ~self.wished).tolist():
            if pace.halted():
                break
            empty = batch.net, batch.residual.state, batch.prices
            outcome = bind(search)(*empty, batch.load, index, work, math.inf, SEARCH_EFFORT)
            self.wished[index], self.hopeless[index] = outcome <= UNPROVEN, outcome == INFEASIBLE
            if outcome <= UNPROVEN:
                length = work.route[3 * batch.load.requests["length"][index]]
                self.wishes = widened(self.wishes, length)
                self.wishes[index, :length] = work.route[:length]
        routes = widened(best.routes, self.wishes.shape[1])
        wishing = (self.wished & ~best.placed)[:, None]
        return best._replace(routes=np.where(wishing, widened(self.wishes, routes.shape[1]), routes))

    def scale(self, best: Solution) -> float:
        """About one stage's part of the objective."""
        batch = self._batch
        objective = best.objective(batch)
        stages = batch.load.requests["length"][best.placed].clip(1).sum()
        if stages == 0 and batch.goal == "profit":
            objective, stages = best.value, len(batch.owner)
        return float(objective / stages) if objective > 1e-9 * best.value and stages else 1.0

    def advice(self, best: Solution) -> tuple[Prices, Floats | None]:
        """The prices that should steer a search, and each request's rank if known: lower is better value."""
        selector = self._selector.best if self._selector and self.waiting(best).any() else None
        duals, rewards = selector or self.duals(best), self._batch.rewards
        if duals is None:
            return self._batch.amortised, None
        return duals.guide, duals.values / np.where(np.isfinite(rewards), rewards + 1e-12, 1.0)
