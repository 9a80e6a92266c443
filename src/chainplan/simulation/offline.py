"""The best plan for a whole trace, known in advance."""

import logging
import math
import threading
from collections.abc import Iterable
from dataclasses import replace

from chainplan.checker import check
from chainplan.methods.base import Method
from chainplan.model import InputError, Placement, Plan, Rejection, Request, Scenario
from chainplan.planning.milp.layout import Layout
from chainplan.planning.milp.solver import Solver, place_most
from chainplan.planning.milp.timed import TimedModel, coefficients
from chainplan.registry import DEFAULT_METHOD
from chainplan.simulation import OFFLINE
from chainplan.simulation.bound import bound_for, prove
from chainplan.simulation.hindsight import improve
from chainplan.simulation.online import play
from chainplan.solving.stopping import StopRule

# Sizes of the MILP, in coefficients.
_EASY = 20_000
_LARGEST = 30_000_000
_PER_SECOND = 50_000

_log = logging.getLogger(__name__)


def solve_offline(scenario: Scenario, seed: int, seconds: float) -> Plan:
    """Places the most requests, and then minimises the objective. The plan has a bound, and is unchecked.

    It starts from the default online method's plan, and is never worse. A search improves on that, and then
    the MILP if it is small enough for the time.
    """
    deadline = StopRule.after(seconds, event=threading.Event())
    plan = _replay(scenario, play(scenario, DEFAULT_METHOD, seed).placements)
    if not scenario.requests:
        return replace(plan, bound=0.0)
    if scenario.sharing == "packed" and not check(scenario, plan).ok:
        # The engine rounds an instance's load and the checker does not, which tells at a huge throughput.
        plan = _replay(scenario, ())
    layout = Layout(scenario)
    size = coefficients(layout)
    solvable = size <= min(_LARGEST, max(10 * _EASY, _PER_SECOND * seconds))
    if size > _EASY and (searched := _search(scenario, plan, deadline.share(0.4 if solvable else 1))):
        plan = searched
    elif not solvable:
        remedy = "allow more time, or " * (size <= _LARGEST)
        raise InputError(f"the trace is too large for {OFFLINE!r}; {remedy}use an online method with a bound")
    if not solvable:
        _log.info("the trace is too large for the MILP in this time; the plan comes from a search")
    elif plan.gap != 0 or plan.rejected:
        # HiGHS may not finish its first LP, so some time is kept for a bound that needs none.
        start, plan = plan, _solve(layout, plan, seed, deadline.share(0.85))
        if plan.gap != 0:
            known = start.bound if _placed(start) == _placed(plan) else None
            bound = bound_for(scenario, plan, deadline) if known is None else known
            plan = replace(plan, bound=max(plan.bound or 0.0, bound))
    return plan


def _placed(plan: Plan) -> set[str]:
    return {placement.request for placement in plan.placements}


def _rank(plan: Plan) -> tuple[int, float]:
    return -len(plan.placements), math.inf if plan.objective is None else plan.objective


def _search(scenario: Scenario, plan: Plan, deadline: StopRule) -> Plan | None:
    """A plan for the same requests that is no worse, with a bound. None if the trace does not suit the search."""
    if scenario.sharing == "packed" or not plan.placements:
        return None
    proof = prove(scenario, plan, deadline.share(0.7))
    if not proof.refinable:
        return None
    # In a full network the prices may lead where requests block each other, so the start is tried without too.
    for guide in () if proof.prices is None else (proof.prices, None):
        placements = improve(proof.demand, plan.placements, guide, deadline)
        plan = min(plan, _replay(scenario, placements), key=_rank)
    return replace(plan, bound=proof.bound)


def _solve(layout: Layout, start: Plan, seed: int, deadline: StopRule) -> Plan:
    """The MILP's plan with its bound, or the start where that is better."""
    model = TimedModel(layout)
    solver = Solver(model, deadline, seed, None)
    run, most_placed = place_most(model, solver, model.values_of(start.placements))
    if run.values is None:
        return start
    plan = _replay(layout.scenario, model.placements(run.values))
    # At a huge limit the engine's rounding may refuse what the checker allows.
    if len(plan.placements) < model.placed(run.values):
        return min(start, plan, key=_rank)
    if _rank(plan) > (_rank(start)[0], _rank(start)[1] * (1 + 1e-7)):
        return start
    if plan.rejected and not most_placed:
        _log.info("it is not proven that no plan places more requests")
    return replace(plan, bound=min(max(0.0, run.bound), _rank(plan)[1]))


def _replay(scenario: Scenario, placements: Iterable[Placement]) -> Plan:
    """The engine verifies these placements, keeps the timeline, and explains what is left out."""
    chosen = {placement.request: replace(placement, proven=None) for placement in placements}

    class Replay(Method):
        def propose(self, request: Request) -> Placement | Rejection:
            if request.id in chosen:
                return chosen[request.id]
            rejection = self.residual.explain(request)
            if rejection.code != "method":
                return rejection
            return replace(rejection, reason="it fits when it arrives, but this plan leaves it out")

    return replace(play(scenario, Replay), method=OFFLINE)
