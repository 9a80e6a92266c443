"""The `milp` method: the arc-flow model, solved by HiGHS."""

import threading
import time
from collections.abc import Sequence
from dataclasses import replace

from chainplan.checker import check
from chainplan.engine.reserves import compile_reserves, needs_reserves
from chainplan.engine.residual import Residual
from chainplan.model import Placement, Plan, Rejection, Request, Scenario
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
    if needs_reserves(scenario):
        compile_reserves()
    rule = StopRule.after(time_limit, event=stop)
    seconds = time_limit and time_limit - min(_FINISHING * time_limit, _MOST_FINISHING)
    result = solve_arcflow(scenario, goal=goal, time_limit=seconds, seed=seed, threads=threads, stop=stop)
    if len(result.placements) < len(scenario.requests):
        with rule.paused():  # The first search loads or compiles the kernel.
            Residual(scenario, effort=1, buying=True).cheapest(scenario.requests[0])
    until = time.monotonic() + max(rule.left, _GRACE)
    plans = [_completed(scenario, result.placements, goal, result.bound, until)]
    if plans[0].rejected and result.placements:
        plans.append(_completed(scenario, (), goal, result.bound, until))
    plan = min(plans, key=_rank)
    placed, solved = len(plan.placements), len(result.placements)
    # The bound covers plans that place at least as many as the solver's, unless a plan shows the solver wrong.
    # An unproven bound on placing nothing would read as a proof.
    covered = placed == solved if result.most_placed_proven else placed >= solved > 0
    return plan if covered or goal == "profit" else replace(plan, bound=None)


def _rank(plan: Plan) -> tuple[float, float]:
    assert plan.objective is not None
    return (-len(plan.placements), plan.objective) if plan.profit is None else (-plan.profit, 0.0)


def _completed(
    scenario: Scenario,
    placements: Sequence[Placement],
    goal: Goal,
    bound: float | None,
    until: float,
    *,
    wary: bool = False,
) -> Plan:
    """Books these placements, and then each other request that fits and is worth it.

    The engine rounds a packed instance's load and the checker does not. Where that matters, this starts again,
    `wary`, and has the checker judge each addition.
    """
    residual = Residual(scenario, buying=True)
    given = {placement.request: placement for placement in placements}
    answers: dict[str, Placement | Rejection] = {}
    for request in scenario.requests:
        if request.id in given and isinstance(
            booked := residual.reserve(request, given[request.id]), Placement
        ):
            answers[request.id] = replace(booked, cost=None)
    waiting = [request for request in scenario.requests if request.id not in answers]
    # Each request that is added changes what the earlier ones were told, so those are asked again.
    while waiting:
        last_added = 0
        for at, request in enumerate(waiting):
            answers[request.id] = leftover(residual, request, goal, take=True, until=until)
            if wary and answers[request.id] and not _valid(residual):
                answers[request.id] = _take_back(residual, request)
            last_added = at if answers[request.id] else last_added
        waiting = [request for request in waiting if not answers[request.id]] if last_added else []
    if scenario.sharing == "packed" and not wary and not _valid(residual):
        return _completed(scenario, placements, goal, bound, max(until, time.monotonic() + _GRACE), wary=True)
    return plan_of(residual, answers, "milp", goal, bound)


def _valid(residual: Residual) -> bool:
    placements = tuple(booking.placement for booking in residual.booked.values())
    return check(residual.scenario, Plan(placements=placements, expansions=residual.purchases())).ok


def _take_back(residual: Residual, request: Request) -> Rejection:
    residual.release(request.id)
    reason = "its cheapest placement overfills an instance, by less than the rounding of the throughput"
    return Rejection(request.id, "capacity", reason)
