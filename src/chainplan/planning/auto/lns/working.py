"""One worker's working solution: the Python side of the search."""

import math
from typing import Any

import numpy as np

from chainplan.engine.prices import marginal_prices
from chainplan.engine.reserves.arrays import CHANNEL, STANDBY, UNITS
from chainplan.engine.reserves.booking import book_with_reserves
from chainplan.engine.reserves.pairs import search_with_reserves
from chainplan.engine.reserves.spare import Spare
from chainplan.engine.routes import widened
from chainplan.engine.state import empty_state, with_bins
from chainplan.engine.workspace import new_workspace
from chainplan.planning.auto.batch import SEARCH_EFFORT, Batch
from chainplan.planning.auto.lns.instances import NO_LIMIT
from chainplan.planning.auto.lns.moves import LINK, MOVE, MOVES, NOTHING, POOL, UNIT
from chainplan.planning.auto.lns.recreate import rebook, rework
from chainplan.planning.auto.lns.routing import CHOICE, STATUS, STEERING, TALLY, TARGET, Pricing, Routing
from chainplan.planning.auto.parameters import LNS
from chainplan.planning.auto.plain import book_plainly, search_plainly
from chainplan.planning.auto.solution import Advice, PreviousPlan, Solution
from chainplan.solving.arrays import NONE, Floats, Ints, Mask
from chainplan.solving.jit import bind, by_address
from chainplan.solving.rng import Rng
from chainplan.solving.stopping import StopRule

_FIRST_ABSENCES = 20
"""What each request counts for at first, so that a move seldom leaves out two for one."""
_NOBODY = np.zeros(0, np.int32)


class WorkingSolution:
    """Starts with nothing placed."""

    def __init__(self, batch: Batch, rng: Rng, earlier: PreviousPlan | None) -> None:
        self.batch, net, self._scale = batch, batch.net, 1.0
        self.work = new_workspace(net)
        self.state = with_bins(
            empty_state(batch.scenario, batch.residual.numbering, net), len(batch.owner) * net.packed
        )
        self._pricing = Pricing(batch.prices, batch.amortised, marginal_prices(net), _NOBODY)
        self._spare = spare = batch.spare and Spare(
            batch.scenario,
            batch.residual.numbering,
            net,
            self.state,
            buying=batch.buying,
            protecting=batch.protecting,
        )
        if spare and net.packed:
            spare.make_room(self.state, len(batch.owner))
        routes, most = batch.blank_routes.copy(), min(batch.size, LNS.most_taken_out)
        self.routing = routing = Routing(
            status=np.zeros(batch.size, STATUS),
            routes=routes,
            best_routes=routes.copy(),
            earlier=routes[:0] if earlier is None else earlier.routes,
            changed=np.zeros(batch.size, np.int32),
            choices=np.zeros(most, CHOICE),
            saved=np.zeros((most, routes.shape[1]), np.int32),
            pins=np.full((2, len(batch.owner)), NONE, np.int32),
            targets=np.zeros(net.sites.shape, TARGET),
            opened=np.zeros(len(net.functions), np.int32),
            moves=np.array([(0.0, 0.0, 0.0, *move) for move in MOVES.values()], MOVE),
            tally=np.zeros(1, TALLY),
            steering=np.zeros(1, STEERING),
            rng=rng,
            **self._reserves(routes),
        )
        moves, shares = routing.moves, bool(batch.shared[batch.load.stages["function"]].any())
        self._supported = np.where(
            moves["related"] == LINK, np.isfinite(net.bandwidth).any(), shares | (moves["related"] > POOL)
        )
        self._supported = np.where(
            np.maximum(moves["closes"], moves["opens"]) == UNIT, batch.buying, self._supported
        )
        self._tally = routing.tally[0]
        routing.status["reward"], routing.status["weight"], routing.status["rank"] = (
            batch.rewards,
            np.isinf(batch.rewards),
            1.0,
        )
        self._tally["max_moves"] = batch.size + 1
        if earlier is not None:
            # One request of the earlier plan outweighs all new ones.
            routing.status["kept"] = earlier.kept
            routing.status["weight"][earlier.was_placed] = batch.size + 1
            self._tally["max_moves"] = min(earlier.max_moves, batch.size + 1)
            self._widen(earlier.routes.shape[1])

    def _reserves(self, routes: Ints) -> dict[str, Any]:
        """The fields of a `Routing` that depend on whether there are any."""
        batch, spare = self.batch, self._spare
        memory = spare.memory if spare else np.zeros(0, np.uint8)
        book, search = (book_with_reserves, search_with_reserves) if spare else (book_plainly, search_plainly)
        problem = batch.net, self.state, memory
        return {
            "book": by_address(book, *problem, batch.load, 0, routes.ravel(), 0),
            "search": by_address(
                search, batch.searches, *problem, batch.prices, batch.load, 0, self.work, 0.0, 0, 0.0, 0
            ),
            "reserves": memory,
            "wanted": spare.arrays.wanted if spare else np.zeros(0, np.int32),
            "running": spare.arrays.pools if spare else self.state.pools,
            "standby": spare.arrays.standby if spare else np.zeros((0, 0), STANDBY),
            "channels": spare.arrays.channels if spare else np.zeros(0, CHANNEL),
            "units": spare.arrays.units if spare else np.zeros(0, UNITS),
        }

    @property
    def units(self) -> Floats:
        """By host and link, what the plan as it stands buys. Empty without reserves."""
        counts: Floats = self.routing.units["count"].copy()
        return counts

    @property
    def spent(self) -> float:
        """Its work so far, in iterations."""
        return float(self._tally["spent"]) / self.batch.iteration

    @property
    def guided_links(self) -> bool:
        """Whether the guide has a price for any link."""
        return len(self._pricing.priced) > 0

    def guide(self, advice: Advice | None, scale: float, infeasible_alone: Mask) -> None:
        """Takes what the run has learnt. `scale` is about one stage's part of the objective."""
        self._scale, self.routing.status["infeasible_alone"] = scale, infeasible_alone
        self._tally["move_price"] = self._tally["move_price"] or LNS.move_price * scale
        if advice is not None and advice.prices is not self._pricing.guide:
            self._pricing.blend.link[:] = 0.0
            priced = np.flatnonzero(advice.prices.link).astype(np.int32)
            self._pricing = self._pricing._replace(guide=advice.prices, priced=priced)
            self.routing.status["rank"], self.routing.steering["blended"] = advice.ranks, -1.0

    def start_from(self, routes: Ints, placed: Mask) -> Solution:
        """Books these routes where they fit, and no others."""
        self._widen(routes.shape[1])
        bind(rebook)(self.batch.net, self.state, self.batch.load, self.routing, routes, placed)
        return self.solution()

    def insert(
        self,
        order: np.ndarray,
        rule: StopRule,
        *,
        weight: float = 0.0,
        pins: Ints | None = None,
        backup_pins: Ints | None = None,
        prepaid: Floats | None = None,
        units: Floats | None = None,
        effort: int = SEARCH_EFFORT,
    ) -> None:
        """Places each of these requests that is not placed and fits, under the guide's prices at this weight."""
        steering, targets = self.routing.steering[0], self.routing.targets
        steering["weight"], steering["noise"], steering["effort"] = weight, 0.0, effort
        steering["move"], steering["patience"] = steering["move"] + 1, 0
        if prepaid is not None:
            targets["move"], targets["prepaid"], targets["most"] = steering["move"], prepaid, NO_LIMIT
        self.routing.units["prepaid"] = 0.0 if units is None or not self.batch.buying else units
        for side, hosts in enumerate((pins, backup_pins)):
            self.routing.pins[side] = NONE if hosts is None else hosts
        order = order[~self.routing.status["placed"][order]].astype(np.int32)
        while len(order) and rule.left:
            order = order[self._rework(order, self.batch.chunk, 0.0) :]
        self.routing.pins[:], self.routing.units["prepaid"] = NONE, 0.0

    def solution(self) -> Solution:
        """The plan as it stands, which becomes the best so far."""
        status = self.routing.status
        rewards = status["reward"][~status["placed"]]
        self._tally["missing"] = status["weight"][~status["placed"]].sum()
        self._tally["absences"] = status["absences"][~status["placed"]].sum()
        self._tally["forgone"] = math.fsum(rewards[np.isfinite(rewards)])
        self._tally["waiting"] = (~status["placed"] & ~status["infeasible_alone"]).sum()
        bind(rebook)(
            self.batch.net,
            self.state,
            self.batch.load,
            self.routing,
            self.routing.routes[:0],
            status["placed"].copy(),
        )
        return self._best()

    def improve(self, rule: StopRule, heat: float, making_room: bool = False) -> Solution:
        """Ruins and recreates until the rule ends it, cooling from `heat`. Returns the best plan seen."""
        self.routing.status["absences"], self.routing.steering["making_room"] = _FIRST_ABSENCES, making_room
        missing = self.solution().missing
        self.routing.steering["effort"], begun = SEARCH_EFFORT, self.spent
        searches = min(8 * self.batch.chunk, rule.iterations * self.batch.iteration / 16)
        while (progress := rule.progress(self.spent - begun)) < 1:
            if making_room and self._tally["best_missing"] < missing:
                break
            self._share_work(searches)
            self._rework(_NOBODY, searches, heat * self._scale * LNS.cooling**progress)
        return self._best()

    def _share_work(self, searches: float) -> None:
        """Gives each move a share of the work by what it has lately gained for its work."""
        moves, fading = self.routing.moves, math.exp(-searches / (LNS.memory * self.batch.iteration))
        moves["work"] *= fading
        moves["gain"] *= fading
        rates = moves["gain"] / (moves["work"] + 1)
        even = self._supported * np.where(moves["related"] == NOTHING, 1.0, 3.0)
        moves["share"] = LNS.even_share * even / even.sum() + (1 - LNS.even_share) * rates / (
            rates.sum() or 1
        )

    def _rework(self, order: Ints, searches: float, temperature: float) -> int:
        batch, quota = self.batch, float(self._tally["spent"] + searches)
        problem = batch.net, self.state, self._pricing, batch.load
        done: int = bind(rework)(
            batch.searches, *problem, self.work, self.routing, order, quota, temperature, self._scale
        )
        if self._tally["longest"] > self.routing.routes.shape[1]:
            self._widen(int(self._tally["longest"]) * 3 // 2)
        return done

    def _best(self) -> Solution:
        placed = self.routing.status["best_placed"].copy()
        routes = np.where(placed[:, None], self.routing.best_routes, self.routing.routes)
        # With nothing booked, the sums of what was tried can leave a trace below 0.
        return Solution(
            int(self._tally["best_missing"]), max(0.0, float(self._tally["best_value"])), routes, placed
        )

    def _widen(self, width: int) -> None:
        routing = self.routing
        routes, best, saved = (
            widened(each, width) for each in (routing.routes, routing.best_routes, routing.saved)
        )
        self.routing = routing._replace(routes=routes, best_routes=best, saved=saved)
