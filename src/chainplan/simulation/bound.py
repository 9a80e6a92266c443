"""A proven lower bound on the objective of placing a set of requests over time."""

import logging
import math
import time

import numpy as np

from chainplan.engine.jit import bind
from chainplan.engine.kernel import cheapest
from chainplan.engine.residual import Residual
from chainplan.model import Plan, Scenario
from chainplan.simulation.demand import Demand
from chainplan.simulation.relaxation import Relaxation, routing_prices

ROUNDS = 400
_FEWEST_ROUNDS = 20
_FIRST_PACE, _LAST_PACE = 0.4, 0.005
_WORK = 2e10
"""For all rounds together, in visits to an array's entry. Counting work, not time, keeps plans reproducible."""
_ENTRIES = 20_000_000
"""The most bids, and the most pools times periods, to keep in memory."""

_log = logging.getLogger(__name__)


def bound_for(scenario: Scenario, plan: Plan, deadline: float = math.inf, rounds: int = ROUNDS) -> float:
    """No plan that places the same requests has a lower objective.

    The search for better prices ends early if it proves the plan optimal, or at the `deadline` by
    `time.monotonic`.
    """
    placed = {placement.request for placement in plan.placements}
    requests = [request for request in scenario.requests if request.id in placed]
    known = math.inf if plan.objective is None else plan.objective
    if not requests:
        return 0.0
    demand = Demand(Residual(scenario), requests)
    began = time.monotonic()
    bound = _amortised(demand)
    each = time.monotonic() - began
    bidding = _rounds_affordable(demand, True) >= 5 * _FEWEST_ROUNDS
    rounds = min(rounds, _rounds_affordable(demand, bidding))
    if rounds < _FEWEST_ROUNDS:
        _log.info("the trace is too large to refine its bound, which may be loose")
    elif bound < known * (1 - 1e-9) and began + 2 * each < deadline:
        relaxation, began = Relaxation(demand, bound, bidding), time.monotonic()
        progress = done = 0.0
        while progress < 1 and bound < known * (1 - 1e-9):
            bound = max(bound, relaxation.improve(_FIRST_PACE * (_LAST_PACE / _FIRST_PACE) ** progress))
            done += 1
            # Steps must shrink to find good prices, so a deadline hurries the schedule and does not cut it.
            progress = max(done / rounds, (time.monotonic() - began) / max(deadline - began, 1e-9))
    # This covers the rounding of the sums.
    return max(0.0, bound * (1 - 1e-10))


def _amortised(demand: Demand) -> float:
    """Each request alone, paying for its share of instances; and the cheapest setup of each function's peak."""
    residual, periods = demand.residual, demand.periods
    net, prices = residual.net, routing_prices(demand)
    run, setup = net.cost_weight * net.sites["run"], net.cost_weight * net.sites["setup"]
    prices.load[:] += run * demand.share_per_rate[:, None]
    prices.instance[~demand.shared] = run[~demand.shared]
    search, lower = bind(cheapest), residual.work.job["lower"]
    lowest = np.zeros(len(periods.durations))
    for at in range(len(lowest)):
        search(net, residual.state, prices, demand.load, at, residual.work, residual.effort)
        lowest[at] = lower[0]
    total = float((lowest.clip(0) * periods.durations).sum())
    for function in np.unique(demand.function[demand.function >= 0]).tolist():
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
    if max(bids, 4 * cells, 2 * hosts * len(demand.owner)) > _ENTRIES:
        return 0
    counts = hosts * float((lives * demand.share).sum())
    searches = len(demand.owner) * (1200 + 15 * len(net.first_arc))
    return int(_WORK / (2 * bids + 30 * cells + 5 * counts + searches))
