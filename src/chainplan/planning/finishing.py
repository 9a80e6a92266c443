"""From what a batch method booked to a plan, with a reason for each request left out."""

import logging
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

from chainplan.engine.residual import Residual
from chainplan.model import Placement, Plan, Rejection, Request
from chainplan.planning.goal import Goal

_log = logging.getLogger(__name__)


def leftover(
    residual: Residual, request: Request, goal: Goal, *, take: bool, until: float = math.inf
) -> Placement | Rejection:
    """Says why a request is not in the plan. With `take`, books it instead if it fits and is worth it."""
    if time.monotonic() > until:
        return Rejection(request.id, "time", "the time limit ran out before it was placed; allow more time")
    answer = residual.cheapest(request)
    if isinstance(answer, Rejection):
        return answer
    assert answer.cost is not None
    if goal == "profit" and answer.cost >= (request.budget or 0):
        reason = f"its cheapest placement would add {answer.cost:.6g} to the cost; its budget is {request.budget:.6g}"
        return Rejection(request.id, "budget", reason)
    if not take:
        return Rejection(
            request.id, "time", "it fits, but the solver found no plan with it in the time allowed"
        )
    residual.reserve(request, answer)
    return replace(answer, cost=None, proven=None)


def in_file_order(
    requests: Sequence[Request], answers: Mapping[str, Placement | Rejection]
) -> tuple[tuple[Placement, ...], tuple[Rejection, ...]]:
    """The placements and the rejections, each in the order of the requests."""
    ordered = [answers[request.id] for request in requests]
    return (
        tuple(answer for answer in ordered if isinstance(answer, Placement)),
        tuple(answer for answer in ordered if isinstance(answer, Rejection)),
    )


def plan_of(
    residual: Residual,
    answers: Mapping[str, Placement | Rejection],
    method: str,
    goal: Goal,
    bound: float | None,
) -> Plan:
    """The plan of a residual network on which these placements are booked. Under `profit`, so is the bound's."""
    requests, cost = residual.scenario.requests, residual.cost()
    placements, rejected = in_file_order(requests, answers)
    objective, profit = residual.objective(), None
    if goal == "profit":
        profit = math.fsum(request.budget or 0.0 for request in requests if answers[request.id]) - cost.total
    value = objective if profit is None else profit
    # A profit is a difference, so its rounding follows the size of the cost.
    rounding = 1e-8 * abs(value) + (0.0 if profit is None else 1e-13 * cost.total)
    if bound is not None and abs(bound - value) <= rounding:
        bound = value
    elif bound is not None and (bound > value if profit is None else bound < value):
        _log.debug("the plan contradicts its bound, which is set aside")
        bound = None
    return Plan(
        method=method,
        goal=goal,
        cost=cost,
        objective=objective,
        profit=profit,
        bound=bound,
        placements=placements,
        rejected=rejected,
        instances=residual.instances(),
        expansions=residual.purchases(),
    )
