"""The `milp` method: the arc-flow model, solved by HiGHS."""

import threading
import time
from collections.abc import Sequence
from dataclasses import replace

from chainplan.engine.residual import Residual
from chainplan.model import Placement, Plan, Rejection, Scenario
from chainplan.planning.finishing import leftover, plan_of
from chainplan.planning.goal import Goal
from chainplan.planning.milp.solve import solve_arcflow
from chainplan.solving.stopping import StopRule

_FINISHING, _MOST_FINISHING = 0.1, 1.0
"""The share of the time, and the most seconds, kept for the requests that the solver leaves out."""
_GRACE = 0.15
"""The seconds that those requests get even when no time is left."""


def place_by_milp(
    scenario: Scenario,
    goal: Goal,
    time_limit: float | None,
    seed: int,
    stop: threading.Event | None,
    threads: int | None = None,
) -> Plan:
    """The solver's best plan in the time allowed, with every other request that then fits.

    If that leaves requests out, placing them all one by one is tried too, and the better plan is returned.
    """
    rule = StopRule.after(time_limit, event=stop)
    seconds = time_limit and time_limit - min(_FINISHING * time_limit, _MOST_FINISHING)
    result = solve_arcflow(scenario, goal=goal, time_limit=seconds, seed=seed, threads=threads, stop=stop)
    if len(result.placements) < len(scenario.requests):
        with rule.paused():  # The first search loads or compiles the kernel.
            Residual(scenario, effort=1).cheapest(scenario.requests[0])
    until = time.monotonic() + max(rule.left, _GRACE)
    plans = [_completed(scenario, result.placements, goal, result.bound, until)]
    if plans[0].rejected and result.placements:
        plans.append(_completed(scenario, (), goal, result.bound, until))
    plan = min(plans, key=_rank)
    placed, solved = len(plan.placements), len(result.placements)
    if goal == "profit" or placed == solved > 0:
        return plan
    # The bound covers plans that place at least as many as the solver's, unless a plan shows the solver wrong.
    if placed < solved or result.most_placed_proven != (placed == solved):
        return replace(plan, bound=None)
    return plan


def _rank(plan: Plan) -> tuple[float, float]:
    assert plan.objective is not None
    return (-len(plan.placements), plan.objective) if plan.profit is None else (-plan.profit, 0.0)


def _completed(
    scenario: Scenario, placements: Sequence[Placement], goal: Goal, bound: float | None, until: float
) -> Plan:
    """Books these placements, and then each other request that fits and is worth it."""
    residual, given = Residual(scenario), {placement.request: placement for placement in placements}
    answers: dict[str, Placement | Rejection] = {}
    for request in scenario.requests:
        if request.id in given and isinstance(
            booked := residual.reserve(request, given[request.id]), Placement
        ):
            answers[request.id] = replace(booked, cost=None)
    waiting = [request for request in scenario.requests if request.id not in answers]
    for request in waiting:
        answers[request.id] = leftover(residual, request, goal, take=True, until=until)
    return plan_of(residual, answers, "milp", goal, bound)
