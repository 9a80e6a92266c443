"""`auto` from end to end: runs the search, and turns its best solution into a plan."""

import math
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from chainplan.engine.residual import Booking, Residual
from chainplan.engine.routes import widened
from chainplan.model import Placement, Plan, Rejection, Scenario, parse
from chainplan.planning.auto.batch import Batch
from chainplan.planning.auto.bottlenecks import find_bottlenecks
from chainplan.planning.auto.rounds import Run
from chainplan.planning.auto.working import PreviousPlan
from chainplan.planning.finishing import leftover, plan_of
from chainplan.planning.goal import Goal, Progress
from chainplan.planning.replanning import what_can_stay
from chainplan.solving.stopping import StopRule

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
    earlier: tuple[Mapping[str, Booking], set[str], int] | None,
    progress: Callable[[Progress], None] | None,
    stop: threading.Event | None,
) -> Plan:
    """`earlier` has an earlier plan's bookings that can stay, all the ids that it placed, and the most moves."""
    load_compiled_code()
    began = time.monotonic()
    batch = Batch(scenario, goal)

    def report() -> None:
        if progress:
            value, bound = run.best.value, run.bound()
            if goal == "profit":
                value, bound = batch.rewards.sum() - value, batch.rewards.sum() - bound
            progress(Progress(time.monotonic() - began, int(run.best.placed.sum()), value, bound))

    run = Run(batch, seed, threads, _previous_plan(batch, *earlier) if earlier else None, report)
    stalled = run.go(StopRule(began + time_limit, iterations, (stop,) if stop else ()))
    seconds, proof = min(_PROOF_SECONDS, (began + time_limit - time.monotonic()) / 2), None
    if stalled and (earlier is None or not earlier[1]) and iterations == math.inf and seconds > 0.05:
        proof = _try_proof(run, seconds, seed, threads, stop)
    now = time.monotonic()
    return _plan(
        run, now + 2 if stop and stop.is_set() else max(began + 1.05 * time_limit, now + 0.05), proof
    )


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
    run.go(StopRule(iterations=2))
    _plan(run, math.inf)


def _previous_plan(
    batch: Batch, kept: Mapping[str, Booking], was_placed: set[str], max_moves: int
) -> PreviousPlan:
    requests = batch.scenario.requests
    routes = widened(
        batch.blank_routes.copy(), max((len(booking.route) for booking in kept.values()), default=0)
    )
    for at, request in enumerate(requests):
        if request.id in kept:
            routes[at, : len(kept[request.id].route)] = kept[request.id].route
    return PreviousPlan(
        routes,
        np.array([request.id in kept for request in requests], np.bool_),
        np.array([request.id in was_placed for request in requests], np.bool_),
        max_moves,
    )


def _plan(run: Run, until: float, proof: float | None = None) -> Plan:
    """`proof` is a further lower bound on the best solution's value."""
    run.find_standalone_routes(StopRule(until))
    batch, best, guidance, requests = run.batch, run.best, run.guidance, run.batch.scenario.requests
    bound = max(run.bound(), proof or 0.0)
    residual = Residual(batch.scenario)
    answers: dict[str, Placement | Rejection] = {
        requests[index].id: leftover(residual, requests[index], "cost", take=False, until=until)
        for index in np.flatnonzero(guidance.infeasible_alone).tolist()
    }
    for index in np.flatnonzero(best.placed).tolist():
        answers[requests[index].id] = residual.restore(requests[index], batch.load, index, best.routes[index])
    blocked = np.zeros(batch.size, np.bool_)
    for index in np.flatnonzero(guidance.waiting(best)).tolist():
        answer = leftover(residual, requests[index], batch.goal, take=True, until=until)
        if (
            isinstance(answer, Rejection)
            and answer.code not in ("budget", "time")
            and guidance.has_standalone[index]
        ):
            blocked[index], answer = (
                True,
                replace(answer, reason=f"beside the requests placed, {answer.reason}"),
            )
        answers[requests[index].id] = answer
    bottlenecks = find_bottlenecks(
        batch, residual.state, guidance.standalone, blocked, guidance.duals(best), residual.objective()
    )
    bound = float(batch.rewards.sum() - bound) if batch.goal == "profit" else bound
    return replace(plan_of(residual, answers, "auto", batch.goal, bound), bottlenecks=bottlenecks)


def _try_proof(
    run: Run, seconds: float, seed: int, threads: int, stop: threading.Event | None
) -> float | None:
    """Gives a small scenario to the MILP. Adopts its plan, and returns its lower bound on that plan's value."""
    from chainplan.planning.milp.solve import arcflow_size, solve_arcflow

    batch, mine = run.batch, run.best
    scenario, codec = batch.scenario, batch.residual.codec
    if batch.size > _PROVABLE_COLUMNS / 10 or arcflow_size(scenario) > _PROVABLE_COLUMNS:
        return None
    start = [codec.decode(scenario.requests[at], mine.routes[at], 0.0) for at in np.flatnonzero(mine.placed)]
    result = solve_arcflow(
        scenario,
        goal=batch.goal,
        time_limit=seconds,
        seed=seed,
        start=start,
        threads=1 if threads == 1 else None,
        stop=stop,
    )
    theirs = _previous_plan(batch, what_can_stay(scenario, result.placements), set(), 0)
    run.adopt(theirs.routes, theirs.kept)
    if not run.best.beats(mine):
        run.best = mine
    if result.bound is not None and batch.goal == "profit":
        return float(batch.rewards.sum() - result.bound)
    # The MILP's bound covers every plan that places at least as many requests.
    return result.bound if run.best.placed.sum() >= len(result.placements) else None
