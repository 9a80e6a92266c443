"""The best plan for a whole trace, known in advance."""

import threading
import time
from collections.abc import Iterable
from dataclasses import replace

from chainplan.methods import DEFAULT_METHOD
from chainplan.methods.base import Method
from chainplan.model import Placement, Plan, Rejection, Request, Scenario
from chainplan.planning.arcflow import _place_most, _Solver
from chainplan.simulation import OFFLINE
from chainplan.simulation.bound import bound_for
from chainplan.simulation.offline_model import TimedModel
from chainplan.simulation.online import play


def solve_offline(scenario: Scenario, seed: int, deadline: float) -> Plan:
    """Places the most requests, and then minimises the objective. The plan has a bound, and is unchecked.

    It starts from the default online method's plan, and is never worse.
    """
    if not scenario.requests:
        return replace(_replay(scenario, ()), bound=0.0)
    model = TimedModel(scenario)
    start = play(scenario, DEFAULT_METHOD, seed)
    # HiGHS may not finish its first LP, so some time is kept for a bound that needs none.
    now = time.monotonic()
    ending = now + 0.8 * (deadline - now)
    solver = _Solver(model, ending, seed, None, threading.Event())
    run, _ = _place_most(model, solver, model.values_of(start.placements))
    plan = _replay(scenario, start.placements if run.values is None else model.placements(run.values))
    bound = run.bound
    if len(plan.placements) < len(start.placements):
        # The model's limits are a hair tighter than the engine's, so it can miss what the engine found.
        plan, bound = _replay(scenario, start.placements), 0.0
    assert plan.objective is not None
    if bound < plan.objective * (1 - 1e-7):
        bound = max(bound, bound_for(scenario, plan, deadline))
    return replace(plan, bound=max(0.0, bound))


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
            return replace(rejection, reason="it fits when it arrives, but later requests use its room")

    return replace(play(scenario, Replay), method=OFFLINE)
