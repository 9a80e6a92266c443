"""One worker's plan in the making: the Python side of ruin and recreate."""

import math
from typing import NamedTuple

import numpy as np

from chainplan.engine.kernel import search
from chainplan.engine.prices import Prices, marginal_prices
from chainplan.engine.routes import widened
from chainplan.engine.state import empty_state, with_bins
from chainplan.engine.workspace import new_workspace
from chainplan.planning.auto.batch import SEARCH_EFFORT, Batch
from chainplan.planning.auto.recreate import (
    CHOICE,
    MAX_RUIN,
    STATUS,
    STEERING,
    TALLY,
    Pricing,
    Routing,
    note_as_best,
    rebook,
    rework,
)
from chainplan.solving.arrays import NONE, Floats, Ints, Mask
from chainplan.solving.jit import bind
from chainplan.solving.rng import Rng
from chainplan.solving.stopping import StopRule

_NOBODY = np.zeros(0, np.int32)


class Solution(NamedTuple):
    """A valid plan. Less weight missing is better, and then a lower value."""

    missing: int
    value: float
    routes: Ints  # [request, width]
    placed: Mask

    def objective(self, batch: Batch) -> float:
        """The value, less the rewards forgone."""
        return float(self.value - batch.rewards[~self.placed & np.isfinite(batch.rewards)].sum())

    def beats(self, other: "Solution", by: float = 1e-12) -> bool:
        """Whether it is better, in value by more than this fraction."""
        return (self.missing, self.value) < (other.missing, other.value - by * abs(other.value))


class PreviousPlan(NamedTuple):
    """What an earlier plan asks of this one."""

    routes: Ints  # [request, width]
    kept: Mask  # its route is valid beside the other kept ones
    was_placed: Mask  # it was placed
    max_moves: int


class WorkingSolution:
    """Starts with nothing placed."""

    def __init__(self, batch: Batch, rng: Rng, earlier: PreviousPlan | None) -> None:
        self.batch = batch
        self.work = new_workspace(batch.net)
        self.state = empty_state(batch.scenario, batch.residual.numbering, batch.net)
        self.state = with_bins(self.state, len(batch.owner) if batch.net.packed else 0)
        self._pricing = Pricing(batch.prices, batch.prices, marginal_prices(batch.net))
        routes = batch.blank_routes.copy()
        self.routing = routing = Routing(
            status=np.zeros(batch.size, STATUS),
            routes=routes,
            best_routes=routes.copy(),
            earlier=routes[:0] if earlier is None else earlier.routes,
            changed=np.zeros(batch.size, np.int32),
            choices=np.zeros(MAX_RUIN, CHOICE),
            saved=np.zeros((MAX_RUIN, routes.shape[1]), np.int32),
            pins=np.full(len(batch.owner), NONE, np.int32),
            tally=np.zeros(1, TALLY),
            steering=np.zeros(1, STEERING),
            rng=rng,
        )
        self._tally = routing.tally[0]
        routing.status["reward"], routing.status["weight"] = batch.rewards, np.isinf(batch.rewards)
        self._tally["max_moves"] = batch.size + 1
        if earlier is not None:
            # One request of the earlier plan outweighs all new ones.
            routing.status["kept"] = earlier.kept
            routing.status["weight"][earlier.was_placed] = batch.size + 1
            self._tally["max_moves"] = min(earlier.max_moves, batch.size + 1)
            self._widen(earlier.routes.shape[1])
        self._count()

    def guide(self, prices: Prices, scale: float, infeasible_alone: Mask, ranks: Floats | None) -> None:
        """Takes what the planner has learnt. `scale` is about one stage's part of the objective."""
        self._pricing = self._pricing._replace(guide=prices)
        self._scale, self._tally["move_price"] = scale, 1e-6 * scale
        self.routing.status["infeasible_alone"], self.routing.status["rank"] = (
            infeasible_alone,
            1.0 if ranks is None else ranks,
        )

    def start_from(self, routes: Ints, placed: Mask) -> None:
        """Books these routes, and no others."""
        self._widen(routes.shape[1])
        bind(rebook)(self.batch.net, self.state, self.batch.load, self.routing, routes, placed)
        self._count()

    def insert(
        self,
        order: np.ndarray,
        rule: StopRule,
        *,
        weight: float = 0.0,
        pins: Ints | None = None,
        effort: int = SEARCH_EFFORT,
    ) -> None:
        """Places each of these requests that is not placed and fits, under the guide's prices at this weight."""
        self.routing.steering[0] = (weight, 0.0, effort, NONE, NONE, NONE, NONE)
        self.routing.pins[:] = NONE if pins is None else pins
        order = order.astype(np.int32)
        while len(order) and rule.left:
            order = order[self._rework(order, self.batch.chunk, 0.0) :]
        self.routing.pins[:] = NONE

    def solution(self) -> Solution:
        """The plan as it stands."""
        bind(note_as_best)(self.batch.net, self.state, self.batch.load, self.routing)
        return self._best()

    def improve(self, rule: StopRule, heat: float) -> Solution:
        """Ruins and recreates for as long as the rule allows, cooling from `heat`. Returns the best plan seen."""
        bind(note_as_best)(self.batch.net, self.state, self.batch.load, self.routing)
        self.routing.steering["effort"] = SEARCH_EFFORT
        begun, size = float(self._tally["spent"]), max(self.batch.size, 20)
        while (progress := rule.progress((self._tally["spent"] - begun) / size)) < 1:
            searches = min(8 * self.batch.chunk, rule.iterations * size / 16)
            self._rework(_NOBODY, searches, heat * self._scale * 0.02**progress)
        return self._best()

    def _rework(self, order: Ints, searches: float, temperature: float) -> int:
        batch, quota = self.batch, float(self._tally["spent"] + searches)
        done: int = bind(rework)(
            search,
            batch.net,
            self.state,
            self._pricing,
            batch.load,
            self.work,
            self.routing,
            order,
            quota,
            temperature,
        )
        if self._tally["longest"] > self.routing.routes.shape[1]:
            self._widen((int(self._tally["longest"]) * 3 - 2) // 2)
        return done

    def _best(self) -> Solution:
        placed = self.routing.status["best_placed"].copy()
        routes = np.where(placed[:, None], self.routing.best_routes, self.routing.routes)
        return Solution(int(self._tally["best_missing"]), float(self._tally["best_value"]), routes, placed)

    def _count(self) -> None:
        status = self.routing.status
        rewards = status["reward"][~status["placed"]]
        self._tally["missing"] = status["weight"][~status["placed"]].sum()
        self._tally["forgone"] = math.fsum(rewards[np.isfinite(rewards)])
        self._tally["waiting"] = (~status["placed"] & ~status["infeasible_alone"]).sum()

    def _widen(self, width: int) -> None:
        routing = self.routing
        routes, best, saved = (
            widened(each, width) for each in (routing.routes, routing.best_routes, routing.saved)
        )
        self.routing = routing._replace(routes=routes, best_routes=best, saved=saved)
