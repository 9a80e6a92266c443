"""Running HiGHS.

It heeds no callback, and at times no time limit, until it has solved the first LP, which for a large model takes
minutes. So a large model that may have to stop is solved in a child process, which reports its progress and can be
killed.
"""

import math
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import highspy
import numpy as np

from chainplan.model import ChainplanError, InputError
from chainplan.solving.arrays import Floats, Indices
from chainplan.solving.child import Child, ChildDiedError
from chainplan.solving.program import Matrix
from chainplan.solving.stopping import StopRule

Highs = Any
Status = highspy.HighsModelStatus

_GAP = 1e-9
_FEASIBILITY = 1e-7
"""That of its LP solver. With less, HiGHS cuts off valid solutions because of its own rounding."""
_LARGE = 30_000
"""Columns from which the first LP takes longer than starting a process does."""


def new_highs(**options: object) -> Highs:
    """A silent solver, by default on one thread."""
    highs = highspy.Highs()
    highs.silent()
    for name, value in ({"threads": 1} | options).items():
        highs.setOptionValue(name, value)
    return highs


def run(highs: Highs, rule: StopRule) -> bool:
    """Solves until the rule's time is up. True if the solution is optimal."""
    # The limit counts all runs of one solver.
    highs.setOptionValue("time_limit", highs.getRunTime() + rule.left)
    # HiGHS keeps its workers between runs, and refuses a run that asks for another number of them.
    highs.resetGlobalScheduler(True)
    try:
        highs.run()
    finally:
        highs.resetGlobalScheduler(True)
    return bool(highs.getModelStatus() == Status.kOptimal)


def incumbent(highs: Highs) -> Floats | None:
    """The best solution of the latest run, if it found one."""
    feasible = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
    return np.array(highs.getSolution().col_value) if feasible else None


def set_start(highs: Highs, values: Floats) -> None:
    """Gives a solution for the first columns, which HiGHS completes."""
    highs.setSolution(len(values), np.arange(len(values), dtype=np.int32), values)


def load_matrix(matrix: Matrix, costs: Floats, required: Indices, **options: object) -> Highs:
    """A solver that would minimise these costs, with the required columns at 1 or more."""
    highs, table = new_highs(small_matrix_value=1e-12, **options), matrix.coefficients
    least = np.zeros(len(costs))
    least[required] = 1
    form = (
        *table.shape[::-1],
        table.nnz,
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
    )
    bounds = least, matrix.most, matrix.row_least, matrix.row_most
    entries = table.indptr, table.indices, table.data
    status = highs.passModel(*form, 0.0, costs, *bounds, *entries, matrix.whole.astype(np.int32))
    if status == highspy.HighsStatus.kError or np.abs(costs).max(initial=0) >= 1e20:
        raise InputError("the scenario's numbers are too large for the MILP solver; use larger units")
    return highs


class Job(NamedTuple):
    """Minimise `costs`, with `at_least` of the `counted` columns at 1."""

    matrix: Matrix
    costs: Floats
    counted: Indices
    at_least: int
    start: Floats | None
    seed: int
    threads: int | None
    give_up: float = math.inf
    """When to end if there is no solution yet, by `time.monotonic`."""
    presolve: bool = True


class Solved(NamedTuple):
    """The best solution, if there is one, and a lower bound."""

    values: Floats | None
    bound: float = -math.inf
    proven: bool = False
    """With no values: proven infeasible."""


def solve_mip(job: Job, rule: StopRule) -> Solved:
    """Runs without the GIL until the job is solved or the rule ends it."""
    if not ((rule.events or rule.end < math.inf) and len(job.costs) >= _LARGE and sys.executable):
        return _solve_here(job, rule, lambda news: None)
    best, child = Solved(None), Child()
    try:
        for news in child.call(_solve_here, job, replace(rule, events=())):
            if news is not None:
                values = best.values if news.values is None else news.values
                best = Solved(values, max(best.bound, news.bound), news.proven)
            if not rule.left or (best.values is None and time.monotonic() > job.give_up):
                break
    except ChildDiedError as error:
        if best.values is None:
            raise ChainplanError(f"the MILP solver's process died ({error})") from None
    finally:
        child.kill()
    return best


def _solve_here(job: Job, rule: StopRule, report: Callable[[Solved], None]) -> Solved:
    everyone = job.at_least == len(job.counted)
    if everyone and (job.matrix.most[job.counted] < 1).any():
        return Solved(None, proven=True)
    highs = load_matrix(
        job.matrix,
        job.costs,
        job.counted if everyone else job.counted[:0],
        random_seed=job.seed % 2**31,
        threads=job.threads or 0,
        mip_rel_gap=_GAP,
        mip_abs_gap=_GAP,
        mip_feasibility_tolerance=_FEASIBILITY,
        presolve="choose" if job.presolve else "off",
    )
    if job.at_least and not everyone:
        highs.addRow(job.at_least, math.inf, len(job.counted), job.counted, np.ones(len(job.counted)))
    if job.start is not None:
        solution = highspy.HighsSolution()
        solution.col_value = job.start
        highs.setSolution(solution)

    def look_up(event: Any) -> None:
        report(Solved(None, event.data_out.mip_dual_bound))
        empty_handed = not math.isfinite(event.data_out.mip_primal_bound)
        if rule.interrupted or (empty_handed and time.monotonic() > job.give_up):
            event.interrupt()

    highs.cbMipInterrupt.subscribe(look_up)
    highs.cbMipImprovingSolution.subscribe(
        lambda event: report(Solved(np.array(event.data_out.mip_solution)))
    )
    optimal = run(highs, rule)
    if (values := incumbent(highs)) is None:
        return Solved(None, proven=highs.getModelStatus() == Status.kInfeasible)
    if not optimal and highs.getModelStatus() not in (Status.kTimeLimit, Status.kInterrupt):
        return Solved(values)
    return Solved(values, highs.getInfo().mip_dual_bound, optimal)
