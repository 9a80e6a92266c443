"""One worker's plan in the making: the Python side of ruin and recreate."""

import math
from typing import NamedTuple

import numpy as np

from chainplan.engine.jit import Floats, Ints, bind
from chainplan.engine.kernel import search
from chainplan.engine.prices import Prices, marginal_prices
from chainplan.engine.state import NONE, empty_state, with_bins
from chainplan.engine.workspace import new_workspace
from chainplan.planning.auto.batch import SEARCH_EFFORT, Batch, Mask
from chainplan.planning.auto.dice import Dice
from chainplan.planning.auto.pace import Pace
from chainplan.planning.auto.recreate import (
    CHOICE,
    MAX_RUIN,
    STATUS,
    STEERING,
    TALLY,
    Pricing,
    Sheet,
    note_as_best,
    rebook,
    rework,
)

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


class Homes(NamedTuple):
    """What an earlier plan asks of this one."""

    routes: Ints  # [request, width]
    kept: Mask  # its route is valid beside the other kept ones
    owed: Mask  # it was placed
    max_moves: int


def widened(routes: Ints, width: int) -> Ints:
    """The same routes in rows of at least this width."""
    return np.pad(routes, ((0, 0), (0, width - routes.shape[1]))) if width > routes.shape[1] else routes


def blank_routes(batch: Batch) -> Ints:
    """For each request, a route with no arcs and every stage on the first host."""
    lengths = batch.load.requests["length"]
    width = 3 * int(lengths.max(initial=0)) + 33
    beyond_hosts = np.arange(width) >= 2 * lengths[:, None]
    return np.where(beyond_hosts, 3 * lengths[:, None] + 1, 0).astype(np.int32)


class Draft:
    """Starts with nothing placed."""

    def __init__(self, batch: Batch, dice: Dice, homes: Homes | None) -> None:
        self.batch = batch
        self.work = new_workspace(batch.net)
        self.state = empty_state(batch.scenario, batch.residual.numbering, batch.net)
        self.state = with_bins(self.state, len(batch.owner) if batch.net.packed else 0)
        self._pricing = Pricing(batch.prices, batch.prices, marginal_prices(batch.net))
        routes = blank_routes(batch)
        self.sheet = sheet = Sheet(
            status=np.zeros(batch.size, STATUS),
            routes=routes,
            best_routes=routes.copy(),
            homes=routes[:0] if homes is None else homes.routes,
            changed=np.zeros(batch.size, np.int32),
            choices=np.zeros(MAX_RUIN, CHOICE),
            saved=np.zeros((MAX_RUIN, routes.shape[1]), np.int32),
            pins=np.full(len(batch.owner), NONE, np.int32),
            tally=np.zeros(1, TALLY),
            steering=np.zeros(1, STEERING),
            dice=dice,
        )
        self._tally = sheet.tally[0]
        sheet.status["reward"], sheet.status["weight"] = batch.rewards, np.isinf(batch.rewards)
        self._tally["max_moves"] = batch.size + 1
        if homes is not None:
            # One request of the earlier plan outweighs all new ones.
            sheet.status["home"] = homes.kept
            sheet.status["weight"][homes.owed] = batch.size + 1
            self._tally["max_moves"] = min(homes.max_moves, batch.size + 1)
            self._widen(homes.routes.shape[1])
        self._count()

    def guide(self, prices: Prices, scale: float, hopeless: Mask, ranks: Floats | None) -> None:
        """Takes what the planner has learnt. `scale` is about one stage's part of the objective."""
        self._pricing = self._pricing._replace(guide=prices)
        self._scale, self._tally["move_price"] = scale, 1e-6 * scale
        self.sheet.status["hopeless"], self.sheet.status["rank"] = hopeless, 1.0 if ranks is None else ranks

    def start_from(self, routes: Ints, placed: Mask) -> None:
        """Books these routes, and no others."""
        self._widen(routes.shape[1])
        bind(rebook)(self.batch.net, self.state, self.batch.load, self.sheet, routes, placed)
        self._count()

    def insert(
        self,
        order: np.ndarray,
        pace: Pace,
        *,
        weight: float = 0.0,
        pins: Ints | None = None,
        effort: int = SEARCH_EFFORT,
    ) -> None:
        """Places each of these requests that is not placed and fits, under the guide's prices at this weight."""
        self.sheet.steering[0] = (weight, 0.0, effort, NONE, NONE, NONE, NONE)
        self.sheet.pins[:] = NONE if pins is None else pins
        order = order.astype(np.int32)
        while len(order) and not pace.halted():
            order = order[self._rework(order, self.batch.chunk, 0.0) :]
        self.sheet.pins[:] = NONE

    def solution(self) -> Solution:
        """The plan as it stands."""
        bind(note_as_best)(self.batch.net, self.state, self.batch.load, self.sheet)
        return self._best()

    def improve(self, pace: Pace, heat: float) -> Solution:
        """Ruins and recreates for as long as the pace allows, cooling from `heat`. Returns the best plan seen."""
        bind(note_as_best)(self.batch.net, self.state, self.batch.load, self.sheet)
        self.sheet.steering["effort"] = SEARCH_EFFORT
        begun, size = float(self._tally["spent"]), max(self.batch.size, 20)
        while (progress := pace.progress((self._tally["spent"] - begun) / size)) < 1:
            searches = min(8 * self.batch.chunk, pace.iterations * size / 16)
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
            self.sheet,
            order,
            quota,
            temperature,
        )
        if self._tally["longest"] > self.sheet.routes.shape[1]:
            self._widen(int(self._tally["longest"]) * 3 // 2)
        return done

    def _best(self) -> Solution:
        placed = self.sheet.status["best_placed"].copy()
        routes = np.where(placed[:, None], self.sheet.best_routes, self.sheet.routes)
        return Solution(int(self._tally["best_missing"]), float(self._tally["best_value"]), routes, placed)

    def _count(self) -> None:
        status = self.sheet.status
        rewards = status["reward"][~status["placed"]]
        self._tally["missing"] = status["weight"][~status["placed"]].sum()
        self._tally["forgone"] = math.fsum(rewards[np.isfinite(rewards)])
        self._tally["waiting"] = (~status["placed"] & ~status["hopeless"]).sum()

    def _widen(self, width: int) -> None:
        sheet = self.sheet
        routes, best, saved = (
            widened(each, width) for each in (sheet.routes, sheet.best_routes, sheet.saved)
        )
        self.sheet = sheet._replace(routes=routes, best_routes=best, saved=saved)
