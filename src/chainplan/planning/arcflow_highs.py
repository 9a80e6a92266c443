"""One run of HiGHS that can be stopped.

HiGHS heeds no callback while it solves the first LP, which for a large model takes minutes. So a large model
that may have to stop is solved in a child process, which reports its progress and can be killed.
"""

import math
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import highspy
import numpy as np

from chainplan.model import ChainplanError
from chainplan.planning.arcflow_program import FEASIBILITY, Floats, Ints, Matrix

_GAP = 1e-9
_LARGE = 30_000
"""Columns from which the first LP takes longer than starting a process does."""


class Job(NamedTuple):
    """Minimise `costs`, with `at_least` of the `counted` columns at 1."""

    matrix: Matrix
    costs: Floats
    counted: Ints
    at_least: int
    start: Floats | None
    seed: int
    threads: int | None
    end: float
    """By `time.monotonic`."""
    give_up: float
    """When to end if there is no solution yet."""


class Outcome(NamedTuple):
    """The best solution, if there is one, and a lower bound."""

    values: Floats | None
    bound: float = -math.inf
    proven: bool = False
    """With no values: proven infeasible."""


def run_highs(job: Job, stop: threading.Event | None) -> Outcome:
    """Runs without the GIL until the job is solved, its time is up, or `stop` is set."""
    if stop is not None and len(job.costs) >= _LARGE and sys.executable:
        return _run_apart(job, stop)
    return _run_here(job, stop or threading.Event(), lambda progress: None)


def _run_here(job: Job, stop: threading.Event, report: Callable[[Outcome], None]) -> Outcome:
    everyone = job.at_least == len(job.counted)
    highs = job.matrix.to_highs(job.costs, job.counted if everyone else job.counted[:0])
    if job.at_least and not everyone:
        highs.addRow(job.at_least, math.inf, len(job.counted), job.counted, np.ones(len(job.counted)))
    if job.start is not None:
        solution = highspy.HighsSolution()
        solution.col_value = job.start
        highs.setSolution(solution)
    options = {
        "time_limit": max(0.0, job.end - time.monotonic()),
        "random_seed": job.seed % 2**31,
        "threads": job.threads or 0,
        "mip_rel_gap": _GAP,
        "mip_abs_gap": _GAP,
        "mip_feasibility_tolerance": FEASIBILITY,
    }
    for name, value in options.items():
        highs.setOptionValue(name, value)

    def look_up(event: Any) -> None:
        report(Outcome(None, event.data_out.mip_dual_bound))
        empty_handed = not math.isfinite(event.data_out.mip_primal_bound)
        if stop.is_set() or (empty_handed and time.monotonic() > job.give_up):
            event.interrupt()

    highs.cbMipInterrupt.subscribe(look_up)
    highs.cbMipImprovingSolution.subscribe(
        lambda event: report(Outcome(np.array(event.data_out.mip_solution)))
    )
    # HiGHS keeps its workers between runs, and refuses a run that asks for another number of them.
    if job.threads:
        highs.resetGlobalScheduler(True)
    try:
        highs.run()
    finally:
        if job.threads:
            highs.resetGlobalScheduler(True)
    status, info = highs.getModelStatus(), highs.getInfo()
    if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return Outcome(None, proven=status == highspy.HighsModelStatus.kInfeasible)
    values = np.array(highs.getSolution().col_value)
    return Outcome(values, info.mip_dual_bound, status == highspy.HighsModelStatus.kOptimal)


def _run_apart(job: Job, stop: threading.Event) -> Outcome:
    best = Outcome(None)
    failures: list[ChainplanError] = []
    # In a session of its own, the child leaves Ctrl-C to the caller.
    child = subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        start_new_session=True,
    )

    def converse() -> None:
        nonlocal best
        assert child.stdin and child.stdout
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            pickle.dump(job, child.stdin)
            child.stdin.flush()
            while isinstance(news := pickle.load(child.stdout), Outcome):
                values = best.values if news.values is None else news.values
                best = Outcome(values, max(best.bound, news.bound), news.proven)
            failures.append(news)

    listener = threading.Thread(target=converse, daemon=True)
    listener.start()
    try:
        while listener.is_alive() and not stop.is_set():
            if time.monotonic() > (min(job.give_up, job.end) if best.values is None else job.end):
                break
            listener.join(0.02)
        if not listener.is_alive() and child.wait():
            failures.append(ChainplanError("the MILP solver's process died; it may have run out of memory"))
    finally:
        child.kill()
        listener.join()
        for pipe in filter(None, (child.stdin, child.stdout)):
            with suppress(OSError):
                pipe.close()
        child.wait()
    if failures and best.values is None:
        raise failures[0]
    return best


def _serve() -> None:
    """The child: reads a job, and writes outcomes until it is done, is killed or loses its parent."""

    def follow_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(0)

    def report(news: Outcome | ChainplanError) -> None:
        pickle.dump(news, channel)
        channel.flush()

    # Whatever a library prints must not get among the outcomes.
    channel = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    with suppress(EOFError, pickle.UnpicklingError, BrokenPipeError):
        job = pickle.load(sys.stdin.buffer)
        threading.Thread(target=follow_parent, daemon=True).start()
        try:
            report(_run_here(job, threading.Event(), report))
        except ChainplanError as error:
            report(error)
    os._exit(0)
