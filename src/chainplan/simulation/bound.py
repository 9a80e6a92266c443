"""A proven lower bound on the objective of placing a set of requests over time."""

import logging
import math
from typing import NamedTuple

import numpy as np

from chainplan.engine.residual import Residual
from chainplan.model import Plan, Scenario
from chainplan.simulation.clock import now
from chainplan.simulation.demand import Demand
from chainplan.simulation.relaxation import Relaxation
from chainplan.solving.arrays import Floats
from chainplan.solving.stopping import StopRule

ROUNDS = 400
_FEWEST_ROUNDS, _FEWEST_WITH_BIDS = 20, 60
"""The fewest affordable rounds for which prices are refined at all, and for which bids are used."""
_FIRST_STEP, _LAST_STEP = 0.4, 0.005
"""The step size falls geometrically between these."""
_WORK = 2e10
"""The budget of all rounds, in visits to an array's entry. Counting work, not time, keeps plans reproducible."""
_ENTRIES = 20_000_000
"""The most bids, and the most pools times periods, to keep in memory."""

_log = logging.getLogger(__name__)


class Proof(NamedTuple):
    """A bound, and the prices that led to it."""

    bound: float
    demand: Demand
    refinable: bool
    """False if the trace is too large for anything but amortised prices."""
    prices: Floats | None
    """[stage, host], for each slot. None if amortised prices were not refined."""


def bound_for(scenario: Scenario, plan: Plan, deadline: StopRule, rounds: int = ROUNDS) -> float:
    """No plan that places the same requests has a lower objective.

    The search for better prices ends early if it proves the plan optimal, or at the deadline.
    """
    return prove(scenario, plan, deadline, rounds).bound if plan.placements else 0.0


def prove(scenario: Scenario, plan: Plan, deadline: StopRule, rounds: int = ROUNDS) -> Proof:
    """As `bound_for`, for a plan that places something."""
    placed = {placement.request for placement in plan.placements}
    demand = Demand(Residual(scenario), [request for request in scenario.requests if request.id in placed])
    enough = math.inf if plan.objective is None else plan.objective * (1 - 1e-9)
    bound, prices = _amortised(demand), None
    bidding = _rounds_affordable(demand, True) >= _FEWEST_WITH_BIDS
    affordable = _rounds_affordable(demand, bidding)
    if affordable < _FEWEST_ROUNDS:
        _log.info("the trace is too large to refine its bound, which may be loose")
    elif bound < enough and deadline.left:
        relaxation, began = Relaxation(demand, bound, bidding), now()
        seconds, progress, done = max(deadline.left, 1e-9), 0.0, 0
        while progress < 1 and bound < enough:
            bound = max(bound, relaxation.improve(_FIRST_STEP * (_LAST_STEP / _FIRST_STEP) ** progress))
            done += 1
            # Steps must shrink to find good prices, so a deadline hurries the schedule and does not cut it.
            progress = max(done / min(rounds, affordable), (now() - began) / seconds)
        prices = relaxation.stage_prices()
    if plan.objective is not None and bound > plan.objective * (1 + 1e-8):
        _log.info("the plan contradicts its bound, which is set aside")
        bound = 0.0
    # The factor covers the rounding of the sums.
    return Proof(max(0.0, float(bound) * (1 - 1e-10)), demand, affordable >= _FEWEST_ROUNDS, prices)


def _amortised(demand: Demand) -> float:
    """Each request alone, paying for its share of instances; and the cheapest setup of each function's peak."""
    residual, periods = demand.residual, demand.periods
    net, prices = residual.net, demand.routing_prices()
    run, setup = net.cost_weight * net.sites["run"], net.cost_weight * net.sites["setup"]
    prices.load[:] += run * demand.share_per_rate[:, None]
    prices.instance[~demand.shared] = run[~demand.shared]
    lowest = np.array([demand.cheapest(at, prices)[0] for at in range(len(demand.requests))])
    total = float((lowest.clip(0) * periods.durations).sum())
    for function in np.unique(demand.function).tolist():
        fewest, most = demand.instances(function)
        total += setup[function].min() * max(0, fewest.max() - demand.warm[function].sum())
        total -= demand.slack[function] * run[function].sum() * periods.slots[most > 0].sum()
    return total


def _rounds_affordable(demand: Demand, bidding: bool) -> int:
    """How many rounds fit in the work allowed; none if they would not fit in memory."""
    net, periods = demand.residual.net, demand.periods
    functions, hosts = net.sites.shape
    lives = (periods.end - periods.start)[demand.owner]
    bids = hosts * int(lives[demand.bidders()].sum()) if bidding else 0
    cells = (hosts * (functions + net.resources.shape[1]) + len(net.bandwidth)) * len(periods.slots)
    if max(bids, 4 * cells, 2 * hosts * len(demand.load.legs)) > _ENTRIES:
        return 0
    counts = hosts * float((lives * demand.share).sum())
    # A leg's search costs a fixed amount, and some for each node. The weights are in the unit of `_WORK`.
    searches = len(demand.load.legs) * (1200 + 15 * len(net.first_arc))
    return int(_WORK / (2 * bids + 30 * cells + 5 * counts + searches))
