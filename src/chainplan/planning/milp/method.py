"""The `milp` method: the arc-flow model, solved by HiGHS."""

import threading
from dataclasses import replace

from chainplan.engine.residual import Residual
from chainplan.model import CheckError, Placement, Plan, Rejection, Scenario
from chainplan.planning.finishing import leftover, plan_of
from chainplan.planning.goal import Goal
from chainplan.planning.milp.solve import solve_arcflow


def place_by_milp(
    scenario: Scenario,
    goal: Goal,
    time_limit: float | None,
    seed: int,
    stop: threading.Event | None,
    threads: int | None = None,
) -> Plan:
    """The solver's best plan in the time allowed, which on a large scenario may place nothing."""
    result = solve_arcflow(scenario, goal=goal, time_limit=time_limit, seed=seed, threads=threads, stop=stop)
    residual = Residual(scenario)
    placed = {placement.request: placement for placement in result.placements}
    answers: dict[str, Placement | Rejection] = {}
    for request in scenario.requests:
        if request.id in placed:
            booked = residual.reserve(request, placed[request.id])
            if isinstance(booked, Rejection):
                raise CheckError(f"the MILP's placement of {request.id!r} is invalid: {booked.reason}")
            answers[request.id] = replace(booked, cost=None)
    for request in scenario.requests:
        if request.id not in placed:
            answers[request.id] = leftover(residual, request, goal, take=False)
    # A bound on placing nothing would read as a proof.
    bound = result.bound if placed or result.most_placed_proven or goal == "profit" else None
    return plan_of(residual, answers, "milp", goal, bound)
