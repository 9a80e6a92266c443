"""`auto` from end to end: runs the search, and turns its best solution into a plan."""

import math
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from chainplan.engine.residual import Booking, Residual
from chainplan.model import Placement, Plan, Rejection, Scenario, parse
from chainplan.planning.auto.batch import Batch
from chainplan.planning.auto.bottlenecks import find_bottlenecks
from chainplan.planning.auto.draft import Homes, blank_routes, widened
from chainplan.planning.auto.pace import Pace
from chainplan.planning.auto.rounds import Run
from chainplan.planning.finishing import leftover, plan_of
from chainplan.planning.goal import Goal, Progress

_PROVABLE_COLUMNS = 3_000
_PROOF_SECONDS = 1.0


def place_together(
    scenario: Scenario,
    goal: Goal,
    *,
    time_limit: float,
    iterations: float,
    seed: int,
    threads: int,
    homes: tuple[Mapping[str, Booking], set[str], int] | None,
    progress: Callable[[Progress], None] | None,
    stop: threading.Event | None,
) -> Plan:
    """`homes` has an earlier plan's bookings that can stay, all the ids that it placed, and the most moves."""
    load_compiled_code()
    began = time.monotonic()
    batch = Batch(scenario, goal)

    def report() -> None:
        if progress:
            value, bound = run.best.value, run.bound()
            if goal == "profit":
                value, bound = batch.rewards.sum() - value, batch.rewards.sum() - bound
            progress(Progress(time.monotonic() - began, int(run.best.placed.sum()), value, bound))

    run = Run(batch, seed, threads, _homes(batch, *homes) if homes else None, report)
    stalled = run.go(Pace(stop.is_set if stop else bool, began + time_limit, iterations))
    now = time.monotonic()
    until = now + 2 if stop and stop.is_set() else max(began + 1.05 * time_limit, now + 0.05)
    plan = _plan(run, scenario, until)
    seconds = min(_PROOF_SECONDS, (began + time_limit - time.monotonic()) / 2)
    free_to_move = homes is None or not homes[1]
    if stalled and free_to_move and iterations == math.inf and seconds > 0.05:
        plan = _try_proof(scenario, plan, seconds, seed, stop)
    return plan


@cache
def load_compiled_code() -> None:
    """Runs a tiny scenario through everything, so that compiling does not count against a time limit."""
    data = {
        "nodes": [{"id": name, "capacity": {"cpu": 1}} for name in "ab"],
        "links": [{"source": "a", "target": "b"}],
        "functions": [{"id": "f", "demand": {"cpu": 1}, "throughput": 3, "run_cost": 1}],
        "requests": [{"id": name, "rate": 2, "chain": ["f"]} for name in "xyzw"],
    }
    batch = Batch(parse(Scenario, data), "cost")
    batch.residual.cheapest(batch.scenario.requests[0])
    run = Run(batch, 0, 1, None, lambda: None)
    run.go(Pace(bool, iterations=2))
    _plan(run, batch.scenario, math.inf)


def _homes(batch: Batch, kept: Mapping[str, Booking], owed: set[str], max_moves: int) -> Homes:
    requests = batch.scenario.requests
    routes = widened(blank_routes(batch), max((len(booking.route) for booking in kept.values()), default=0))
    for at, request in enumerate(requests):
        if request.id in kept:
            routes[at, : len(kept[request.id].route)] = kept[request.id].route
    return Homes(
        routes,
        np.array([request.id in kept for request in requests], np.bool_),
        np.array([request.id in owed for request in requests], np.bool_),
        max_moves,
    )


def _plan(run: Run, scenario: Scenario, until: float) -> Plan:
    batch, best, requests = run.batch, run.best, scenario.requests
    bound = float(batch.rewards.sum() - run.bound() if batch.goal == "profit" else run.bound())
    # Under `profit` the batch has dropped the scenario's weights, which the plan's objective still takes.
    residual = Residual(scenario)
    answers: dict[str, Placement | Rejection] = {
        requests[index].id: leftover(residual, requests[index], "cost", take=False, until=until)
        for index in np.flatnonzero(run.hopeless).tolist()
    }
    for index in np.flatnonzero(best.placed).tolist():
        answers[requests[index].id] = residual.restore(requests[index], batch.load, index, best.routes[index])
    waiting = ~best.placed & ~run.hopeless
    for index in np.flatnonzero(waiting).tolist():
        request = requests[index]
        answer = answers[request.id] = leftover(residual, request, batch.goal, take=True, until=until)
        waiting[index] = (
            isinstance(answer, Rejection) and answer.code not in ("budget", "time") and run.known[index]
        )
        if isinstance(answer, Rejection) and waiting[index]:
            answers[request.id] = replace(answer, reason=f"beside the requests placed, {answer.reason}")
    bottlenecks = find_bottlenecks(batch, residual.state, best, waiting, run.duals())
    return replace(plan_of(residual, answers, "auto", batch.goal, bound), bottlenecks=bottlenecks)


def _try_proof(
    scenario: Scenario, plan: Plan, seconds: float, seed: int, stop: threading.Event | None
) -> Plan:
    """Gives a small scenario to the MILP, which may prove the plan or better it."""
    from chainplan.planning.arcflow import arcflow_size
    from chainplan.planning.milp import place_by_milp

    if len(scenario.requests) > _PROVABLE_COLUMNS / 10 or arcflow_size(scenario) > _PROVABLE_COLUMNS:
        return plan
    other = place_by_milp(scenario, plan.goal, seconds, seed, stop, start=plan.placements)
    assert plan.objective is not None and other.objective is not None and plan.bound is not None
    if plan.profit is not None and other.profit is not None:
        gain, bound = (
            other.profit - plan.profit,
            min(plan.bound, math.inf if other.bound is None else other.bound),
        )
    else:
        gain = math.inf if len(other.placements) > len(plan.placements) else plan.objective - other.objective
        same = [each.request for each in other.placements] == [each.request for each in plan.placements]
        bound = max(other.bound or 0.0, plan.bound if same or gain <= 1e-9 * plan.objective else 0.0)
    if gain > 1e-9 * plan.objective:
        plan = replace(other, method="auto", bottlenecks=plan.bottlenecks)
    value = plan.objective if plan.profit is None else plan.profit
    assert value is not None
    return replace(plan, bound=value if math.isclose(bound, value, rel_tol=1e-8, abs_tol=1e-9) else bound)
