"""`auto` from end to end: runs the search, and turns its best solution into a plan."""

import math
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from chainplan.engine.reserves import compile_reserves, needs_reserves
from chainplan.engine.residual import Booking
from chainplan.model import Placement, Plan, Rejection, Request, Scenario, Stage, parse
from chainplan.planning.auto.batch import Batch
from chainplan.planning.auto.board import Board
from chainplan.planning.auto.bottlenecks import find_bottlenecks
from chainplan.planning.auto.run import Run
from chainplan.planning.auto.solution import PreviousPlan
from chainplan.planning.finishing import leftover, plan_of
from chainplan.planning.goal import Goal, Progress
from chainplan.solving.parallel import cores
from chainplan.solving.stopping import StopRule

_FEWEST_WORKERS = 2


def place_together(
    scenario: Scenario,
    goal: Goal,
    *,
    time_limit: float,
    iterations: float,
    gap: float | None,
    seed: int,
    threads: int | None,
    earlier: tuple[Mapping[str, Booking], set[str], int] | None,
    progress: Callable[[Progress], None] | None,
    stop: threading.Event | None,
) -> Plan:
    """`earlier` has an earlier plan's bookings that can stay, all the ids that it placed, and the most moves."""
    load_code_for(scenario)
    began = time.monotonic()
    batch = Batch(scenario, goal)
    # A run limited by iterations must give the same plan on every machine, however many cores it has.
    threads = threads or (cores() if iterations == math.inf else _FEWEST_WORKERS)
    previous = None
    if earlier is not None:
        was_placed = np.array([request.id in earlier[1] for request in scenario.requests], np.bool_)
        previous = PreviousPlan(*batch.routes_of(earlier[0]), was_placed, earlier[2])
    run = Run(batch, previous, seed, max(threads, _FEWEST_WORKERS), threads)

    def report() -> None:
        if progress:
            best = run.board.best
            value, bound = best.value, run.board.bound(best)
            if goal == "profit":
                value, bound = batch.rewards.sum() - value, batch.rewards.sum() - bound
            progress(Progress(time.monotonic() - began, int(best.placed.sum()), value, bound))

    run.go(StopRule(began + time_limit, iterations, (stop,) if stop else (), began), gap, report)
    now = time.monotonic()
    return _plan(run.board, now + 2 if stop and stop.is_set() else max(began + 1.05 * time_limit, now + 0.05))


def load_code_for(scenario: Scenario) -> None:
    """Compiles or loads all that a run on this scenario needs."""
    protecting = any(request.protect for request in scenario.requests)
    load_compiled_code(any(request.is_graph for request in scenario.requests), protecting)
    if needs_reserves(scenario):
        compile_reserves()


def load_compiled_code(graphs: bool = False, protecting: bool = False) -> None:
    """Runs a tiny scenario through everything, so that compiling does not count against a time limit."""
    # A cache tells apart the ways to spell the same arguments.
    _warm_up(graphs, protecting)


@cache
def _warm_up(graphs: bool, protecting: bool) -> None:
    data = {
        "sharing": "packed",
        "nodes": [{"id": name, "capacity": {"cpu": 1}} for name in "ab"],
        "links": [{"source": "a", "target": "b"}],
        "functions": [{"id": "f", "demand": {"cpu": 1}, "throughput": 3, "run_cost": 1}],
        "requests": [{"id": name, "rate": 2, "chain": ["f"]} for name in "xyzw"],
    }
    scenario = parse(Scenario, data)
    if graphs:
        graph = Request(id="graph", stages=(Stage(id="only", function="f"),))
        scenario = replace(scenario, requests=(graph, *scenario.requests))
    if protecting:
        first, *others = scenario.requests
        scenario = replace(scenario, requests=(replace(first, protect=True), *others))
    batch = Batch(scenario, "cost")
    for request in batch.scenario.requests[:2]:
        if isinstance(quote := batch.residual.cheapest(request), Placement):
            batch.residual.appraise(request, quote)
    run = Run(batch, None, 0, _FEWEST_WORKERS, 1)
    run.go(StopRule(iterations=20), None, lambda: None)
    _plan(run.board, math.inf)


def _plan(board: Board, until: float) -> Plan:
    batch, standalone, requests = board.batch, board.standalone, board.batch.scenario.requests
    best = standalone.complete(board.best, StopRule(until))
    residual = batch.residual
    answers: dict[str, Placement | Rejection] = {
        requests[index].id: leftover(residual, requests[index], "cost", take=False, until=until)
        for index in np.flatnonzero(standalone.infeasible).tolist()
    }
    for index in np.flatnonzero(best.placed).tolist():
        answers[requests[index].id] = residual.restore(requests[index], batch.load, index, best.routes[index])
    blocked = np.zeros(batch.size, np.bool_)
    for index in np.flatnonzero(standalone.waiting(best)).tolist():
        answer = leftover(residual, requests[index], batch.goal, take=True, until=until)
        if (
            isinstance(answer, Rejection)
            and answer.code not in ("budget", "time")
            and standalone.found[index]
        ):
            blocked[index] = True
            answer = replace(answer, reason=f"beside the requests placed, {answer.reason}")
        answers[requests[index].id] = answer
    bottlenecks = find_bottlenecks(
        batch, residual.state, standalone.routes, blocked, board.advice, residual.objective()
    )
    bound = float(batch.rewards.sum() - board.bound(best)) if batch.goal == "profit" else board.bound(best)
    plan = replace(plan_of(residual, answers, "auto", batch.goal, bound), bottlenecks=bottlenecks)
    return (
        replace(plan, most_placeable=board.most_placeable) if plan.rejected and batch.goal == "cost" else plan
    )
