"""What a run learns beside its plans: bounds, the prices behind them, and where rejected requests would go."""

import math

import numpy as np

from chainplan.engine.kernel import INFEASIBLE, UNPROVEN, search
from chainplan.engine.prices import Prices
from chainplan.engine.routes import route_size, widened
from chainplan.engine.workspace import Workspace
from chainplan.planning.auto.batch import SEARCH_EFFORT, Batch
from chainplan.planning.auto.bound import Duals, LagrangianBound
from chainplan.planning.auto.working import Solution
from chainplan.solving.arrays import Floats, Mask
from chainplan.solving.jit import bind
from chainplan.solving.stopping import StopRule


class Guidance:
    """Under the goal `cost` a bound is for one set of requests, so the bound follows the best plan's set."""

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self.standalone = (
            batch.blank_routes.copy()
        )  # on the empty network, for requests that have `has_standalone`
        self.has_standalone = np.zeros(batch.size, np.bool_)
        self.infeasible_alone = np.zeros(batch.size, np.bool_)
        self._bounds: list[LagrangianBound] = []
        self._selector: LagrangianBound | None = None

    def waiting(self, best: Solution) -> Mask:
        """The requests that are left out, though they might fit."""
        return ~best.placed & ~self.infeasible_alone

    def bound(self, best: Solution) -> float:
        """A lower bound on the value of a plan for the same requests or, for profit, of any plan."""
        return max((self._bound_by(bound, best) for bound in self._bounds), default=0.0)

    def duals(self, best: Solution) -> Duals | None:
        """The prices behind the bound."""
        begun = [bound for bound in reversed(self._bounds) if bound.best]
        return max(begun, key=lambda bound: self._bound_by(bound, best)).best if begun else None

    def _bound_by(self, bound: LagrangianBound, best: Solution) -> float:
        return bound.bound(bound.members if self._batch.goal == "profit" else best.placed & bound.members)

    @property
    def converged(self) -> bool:
        return bool(self._bounds) and self._bounds[-1].converged

    def aim(self, best: Solution) -> bool:
        """Points the bounds at the best plan. True if its set of requests is new."""
        batch, latest = self._batch, self._bounds[-1] if self._bounds else None
        scale = self.scale(best) * max(1, len(batch.owner))
        if batch.goal == "cost" and self.waiting(best).any() and self._selector is None:
            # Which to leave out: as if each earned far more than any costs.
            reward = 20 * scale / max(1, best.placed.sum())
            self._selector = LagrangianBound(
                batch, ~self.infeasible_alone, np.full(batch.size, reward), reward * batch.size
            )
        members = np.ones(batch.size, np.bool_) if batch.goal == "profit" else best.placed
        if latest is not None and np.array_equal(members, latest.members):
            return False
        strongest = sorted(self._bounds, key=lambda bound: self._bound_by(bound, best))[-1:]
        self._bounds = [*strongest, LagrangianBound(batch, members, batch.rewards, scale, latest)]
        return True

    def raise_bounds(self, work: Workspace, rule: StopRule, *, selecting: bool) -> int:
        """Raises the bound and, if `selecting`, the prices that rank requests. Returns the passes made."""
        bounds = [self._bounds[-1], *([self._selector] if selecting and self._selector else [])]
        passes = 0
        while (active := [each for each in bounds if not each.converged]) and rule.progress(passes) < 1:
            active[passes % len(active)].advance(work, rule)
            passes += 1
        return passes

    def find_standalone_routes(self, best: Solution, work: Workspace, rule: StopRule) -> Solution:
        """Searches the empty network for each request left out. Returns the plan, with those as their routes."""
        batch = self._batch
        for index in np.flatnonzero(self.waiting(best) & ~self.has_standalone).tolist():
            if not rule.left:
                break
            empty = batch.net, batch.residual.state, batch.prices
            outcome = bind(search)(*empty, batch.load, index, work, math.inf, SEARCH_EFFORT)
            self.has_standalone[index], self.infeasible_alone[index] = (
                outcome <= UNPROVEN,
                outcome == INFEASIBLE,
            )
            if outcome <= UNPROVEN:
                length = route_size(work.route)
                self.standalone = widened(self.standalone, length)
                self.standalone[index, :length] = work.route[:length]
        routes = widened(best.routes, self.standalone.shape[1])
        shown = (self.has_standalone & ~best.placed)[:, None]
        return best._replace(routes=np.where(shown, widened(self.standalone, routes.shape[1]), routes))

    def scale(self, best: Solution) -> float:
        """About one stage's part of the objective."""
        batch = self._batch
        objective = best.objective(batch)
        stages = batch.load.requests["length"][best.placed].clip(1).sum()
        if stages == 0 and batch.goal == "profit":
            objective, stages = best.value, len(batch.load.legs)
        return float(objective / stages) if objective > 1e-9 * best.value and stages else 1.0

    def advice(self, best: Solution) -> tuple[Prices, Floats | None]:
        """The prices that should steer a search, and each request's rank if known: lower is better value."""
        selector = self._selector.best if self._selector and self.waiting(best).any() else None
        duals, rewards = selector or self.duals(best), self._batch.rewards
        if duals is None:
            return self._batch.amortised, None
        return duals.guide, duals.values / np.where(np.isfinite(rewards), rewards + 1e-12, 1.0)
