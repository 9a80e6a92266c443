"""Solves a model through its conditioned relaxation, and believes no more than can be verified."""

import logging
import math
import time
from dataclasses import dataclass, field

import numpy as np

from chainplan.planning.milp.conditioning import Conditioned
from chainplan.planning.milp.model import Model
from chainplan.solving.arrays import Floats
from chainplan.solving.highs import Job, Solved, solve_mip
from chainplan.solving.stopping import StopRule

_PATIENCE = 0.75
"""The share of the time after which, with no plan for all requests yet, a plan for some is worth more."""
_MET, _PROOF = 1e-8, 1e-6
"""Shares of the objective. A bound within the first is taken to equal it, and within the second proves it optimal."""
_RESCALE = 8
"""A solution this many times cheaper than the one that set the scale calls for another run."""

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Solver:
    """Every solution that it returns has passed the checker."""

    model: Model
    rule: StopRule
    seed: int
    threads: int | None
    digits: dict[int, int] = field(default_factory=dict)
    """The rows that were found to need more than one digit."""

    def minimise(self, costs: Floats, start: Floats | None, at_least: int = 0, share: float = 1.0) -> Solved:
        """Minimises over plans that place `at_least` requests, as `start` does, in a share of the time left.

        If it finds only a plan that places fewer, it returns that. An infinite bound says that there is no other.
        """
        model, rule = self.model, self.rule.share(share)
        give_up = rule.share(_PATIENCE).end if start is None else math.inf
        best, fewer = start, None
        value = math.inf if start is None else float(costs @ start)
        bound, presolve = -math.inf, True
        floor = costs[costs < 0].sum()
        while rule.left:
            if value <= floor:
                return Solved(best, value, proven=True)
            ceiling, relaxed = value, Conditioned(model.matrix, costs, value, self.digits)
            first = None if best is None else relaxed.encode(best)
            job = Job(relaxed.matrix, relaxed.costs, model.hostable, at_least, first, self.seed, self.threads)
            run = solve_mip(job._replace(give_up=give_up, presolve=presolve), rule)
            if run.values is None and run.proven and best is None:
                return Solved(fewer, math.inf)
            finer = {}
            if run.values is not None:
                raw = relaxed.decode(run.values)
                finer, found = relaxed.digits_against(raw), model.repaired(raw)
                if model.placed(found) < at_least:
                    fewer = found
                elif costs @ found <= value:
                    best, value = found, float(costs @ found)
            claimed = math.inf if run.values is None and run.proven else run.bound / relaxed.scale
            bound = max(bound, claimed - relaxed.noise)
            if value <= floor:
                return Solved(best, value, proven=True)
            if bound > value + _MET * abs(value):
                _log.info("a valid plan contradicts the MILP solver's bound, which is set aside")
                bound = -math.inf
            elif best is not None and _closes(costs, value, bound, relaxed.noise):
                return Solved(best, value, proven=True)
            self.digits.update(finer)
            if finer or (run.proven and 0 < _RESCALE * value < ceiling):
                continue
            failed = bound == -math.inf and (best is not None or time.monotonic() < give_up)
            if not (failed and presolve):
                break
            # Most of the solver's known faults are in its presolve.
            presolve = False
        if best is None:
            return Solved(fewer, bound)
        return Solved(best, min(bound, value), value - bound <= _PROOF * abs(value))


def _closes(costs: Floats, value: float, bound: float, noise: float) -> bool:
    """Whether the bound proves this value optimal."""
    if value == 0 and (costs < 0).any():
        # No share of 0 can cover the noise, so it is measured against the smallest reward.
        return bool(-bound <= min(2 * noise, 1e-5 * -costs[costs < 0].max()))
    return value - bound <= _MET * abs(value)


def place_most(model: Model, solver: Solver, best: Floats) -> tuple[Solved, bool]:
    """The cheapest plan of those that place the most, and whether it is proven that none places more."""
    most = len(model.hostable)
    if model.placed(best) < most:
        run = solver.minimise(model.costs, None, most)
        if run.values is not None and model.placed(run.values) == most:
            return run, True
        if run.values is not None and model.placed(run.values) > model.placed(best):
            best = run.values
        most -= run.bound == math.inf
    if model.placed(best) < most:
        count = np.zeros(len(best))
        count[model.routes.place] = -1
        run = solver.minimise(count, best, share=0.7)
        if run.values is not None and model.placed(run.values) > model.placed(best):
            best = run.values
        most = math.floor(min(len(model.hostable), 1e-3 - run.bound))
    run = solver.minimise(model.costs, best, model.placed(best))
    assert run.values is not None
    placed = model.placed(run.values)
    return run, placed in (most, len(model.hostable))
