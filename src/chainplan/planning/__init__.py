"""All requests at once, with bounds."""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import Any

from chainplan.checker import require_valid
from chainplan.methods import method_names
from chainplan.model import InputError, Objective, Plan, Scenario, UnsupportedError
from chainplan.model.errors import shorten, unknown
from chainplan.model.scenario import require_scenario
from chainplan.planning.goal import Goal, Progress

__all__ = ["Progress", "place"]

BATCH_METHODS = ("auto", "milp")
TIME_LIMIT = 10.0


def place(
    scenario: Scenario,
    method: str = "auto",
    *,
    goal: Goal = "cost",
    time_limit: float | None = None,
    iterations: int | None = None,
    seed: int = 0,
    threads: int | None = None,
    previous: Plan | None = None,
    max_moves: int = 0,
    without: Sequence[str] = (),
    options: Mapping[str, Any] | None = None,
    progress: Callable[[Progress], None] | None = None,
    stop: threading.Event | None = None,
) -> Plan:
    """Places all requests as active together, for one slot, and returns a checked plan.

    method: `auto`, `milp`, or an online method such as `exact`, whose `options` these are.
    goal: `cost` places as many as possible and then minimises the objective; `profit` chooses by budget.
    time_limit: seconds for `auto` and `milp`. By default 10, or none if `iterations` is given.
    iterations: for `auto`, a limit on work with which a seed gives the same plan every time.
    threads: 1 keeps `auto` and `milp` to one core.
    previous: an earlier plan. What can stay does, but for at most `max_moves` requests.
    without: nodes and links to take as failed. With no `previous`, `auto` first plans the intact network.
    progress: called a few times a second. Setting `stop` returns the best plan so far.
    """
    _check(scenario, method, goal, previous is not None or max_moves != 0, options, iterations)
    if previous is not None and previous.timeline is not None:
        raise InputError("the earlier plan has a timeline; start from a plan for one slot")
    _check_numbers(
        time_limit=time_limit, iterations=iterations, seed=seed, threads=threads, max_moves=max_moves
    )
    from chainplan.planning import replanning

    if time_limit is None:
        time_limit = TIME_LIMIT if iterations is None else math.inf
    without = tuple(dict.fromkeys([without] if isinstance(without, str) else without))
    weighed = scenario
    if goal == "profit" and scenario.objective != Objective():
        # Profit is money, so the search does without the scenario's weights.
        scenario = replace(scenario, objective=Objective())
    left, cut_off = replanning.after_failure(scenario, without) if without else (scenario, {})
    if method == "auto":
        from chainplan.planning.auto.planner import place_together

        intact_first = bool(without) and previous is None
        run = partial(
            place_together,
            goal=goal,
            time_limit=time_limit / (1 + intact_first),
            iterations=iterations or math.inf,
            seed=seed,
            threads=min(threads or 2, 2),
            progress=progress,
            stop=stop,
        )
        previous = run(scenario, earlier=None) if intact_first else previous
        if previous is None:
            plan = run(left, earlier=None)
        else:
            plan = replanning.replan(run, scenario, left, previous, max_moves)
    elif method == "milp":
        from chainplan.planning.milp.method import place_by_milp

        plan = place_by_milp(left, goal, time_limit, seed, stop, threads)
    else:
        from chainplan.planning.sequential import place_in_turn

        plan = place_in_turn(left, method, seed, options, stop)
    if without:
        plan = replanning.with_failures(scenario, plan, without, cut_off)
    if weighed is not scenario:
        assert plan.cost is not None
        delays = math.fsum(each.delay or 0.0 for each in plan.placements)
        plan = replace(
            plan, objective=weighed.objective.cost * plan.cost.total + weighed.objective.delay * delays
        )
    require_valid(weighed, plan)
    return plan


def _check(
    scenario: Scenario,
    method: str,
    goal: str,
    replans: bool,
    options: Mapping[str, Any] | None,
    iterations: int | None,
) -> None:
    require_scenario(scenario)
    if method not in BATCH_METHODS and method not in method_names():
        raise InputError(unknown("method", str(method), [*BATCH_METHODS, *method_names()]))
    if goal not in ("cost", "profit"):
        raise InputError(unknown("goal", str(goal), ("cost", "profit")))
    if goal == "profit" and method not in BATCH_METHODS:
        raise UnsupportedError(
            f"{method} takes every request that fits; for the goal profit, use auto or milp"
        )
    for at, request in enumerate(scenario.requests if goal == "profit" else ()):
        if request.budget is None:
            raise InputError(
                f"request {request.id!r} has no budget, which the goal profit needs", path=("requests", at)
            )
    if method != "auto" and (replans or iterations is not None):
        raise UnsupportedError(
            f"{method} takes no {'earlier plan or moves' if iterations is None else 'iteration limit'}; use auto"
        )
    if options and method in BATCH_METHODS:
        raise InputError(f"{method} has no option {next(iter(options))!r}")


def _check_numbers(*, time_limit: object, **counts: object) -> None:
    if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) > 0):
        raise InputError(f"expected seconds, more than 0, not {shorten(time_limit)}", place="time limit")
    for name, count in counts.items():
        least = 0 if name in ("seed", "max_moves") else 1
        if (count is not None or least == 0) and not (isinstance(count, Integral) and int(count) >= least):
            raise InputError(f"expected a whole number from {least}, not {shorten(count)}", place=name)
