"""The compact arc-flow MILP for one slot, solved by HiGHS.

A binary column says that a stage runs on a node, or that a leg crosses a link one way. This is the exact
model of the SFC-CEB and DFSC papers, extended to every field of the scenario. It has about legs × links × 2
columns, so it proves small scenarios and stalls on large ones.
"""

import logging
import math
import os
import shutil
import tempfile
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import highspy
import numpy as np

from chainplan.model import Placement, Scenario, open_atomic
from chainplan.planning.goal import Goal
from chainplan.planning.milp.layout import Layout
from chainplan.planning.milp.model import Model
from chainplan.planning.milp.slot import slot_columns
from chainplan.registry import find_method
from chainplan.solving.arrays import Floats
from chainplan.solving.highs import Job, Solved, load_matrix, solve_mip
from chainplan.solving.stopping import StopRule

_PATIENCE = 0.75
"""The share of the time after which, with no plan for all requests yet, a plan for some is worth more."""

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class ArcflowResult:
    """The best plan found, which may place nothing."""

    placements: tuple[Placement, ...]
    objective: float
    """The scenario's objective; under the goal `profit`, the profit."""
    bound: float | None
    """No plan for the same requests has a lower objective; under `profit`, no plan has a higher profit."""
    proven: bool
    """Whether the objective is optimal: among plans that place at least as many or, under `profit`, all."""
    most_placed_proven: bool
    """Whether no plan places more requests."""


def solve_arcflow(
    scenario: Scenario,
    *,
    goal: Goal = "cost",
    time_limit: float | None = None,
    seed: int = 0,
    start: Sequence[Placement] = (),
    threads: int | None = None,
    stop: threading.Event | None = None,
) -> ArcflowResult:
    """Places as many requests as possible and then minimises the objective, or maximises profit.

    The result is never worse than a valid `start`. The time limit includes building the model. Setting `stop`
    returns the best plan so far.
    """
    rule = StopRule.after(time_limit, event=stop)
    model = Model(scenario, goal)
    solver = Solver(model, rule, seed, threads)
    best = model.values_of(start)
    if not scenario.requests:
        return ArcflowResult((), 0.0, 0.0, proven=True, most_placed_proven=True)
    if goal == "profit":
        run, most_placed = solver.improve(model.costs, best), False
    else:
        run, most_placed = place_most(model, solver, best)
    values = best if run.values is None else run.values
    value = float(model.costs @ values)
    bound = min(run.bound, value) if math.isfinite(run.bound) else None
    if goal == "profit":
        value, bound = 0.0 - value, None if bound is None else 0.0 - bound
    elif bound is not None:
        bound = max(bound, 0.0)
    most_placed = most_placed or model.placed(values) == len(model.hostable)
    return ArcflowResult(model.placements(values), value, bound, run.proven, most_placed)


def write_mps(scenario: Scenario, path: str | os.PathLike[str], *, goal: Goal = "cost") -> None:
    """Writes the model in free MPS. Under `cost` it demands that every request be placed."""
    find_method("milp", "batch").gate.scenario(scenario)
    model = Model(scenario, goal)
    if goal == "cost":
        highs = load_matrix(model.matrix, model.costs, model.routes.place)
    else:
        highs = load_matrix(model.matrix, -model.costs, model.routes.place[:0])
        highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
    model.program.name(highs)
    # HiGHS writes only to a file that it opens itself, and takes the format from the file's name.
    with open_atomic(path, "wb") as stream, tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, "model.mps")
        failed = highs.writeModel(str(draft)) == highspy.HighsStatus.kError
        with draft.open("rb") as written:
            written.seek(-min(16, draft.stat().st_size), os.SEEK_END)
            if failed or b"ENDATA" not in written.read():
                raise OSError("the temporary folder could not take the model")
            written.seek(0)
            shutil.copyfileobj(written, stream)


def arcflow_size(scenario: Scenario) -> int:
    """How many columns the model has, found without building it."""
    layout = Layout(scenario)
    return layout.route_columns() + slot_columns(layout)


@dataclass(frozen=True)
class Solver:
    model: Model
    rule: StopRule
    seed: int
    threads: int | None

    def improve(self, costs: Floats, start: Floats, *, at_least: int = 0, share: float = 1.0) -> Solved:
        """Minimises from a solution that places `at_least` requests, in a share of the time left."""
        run = self.minimise(costs, start, at_least, share)
        if run.values is None:
            return Solved(start)
        return run if costs @ run.values <= costs @ start else run._replace(values=start)

    def minimise(self, costs: Floats, start: Floats | None, at_least: int, share: float = 1.0) -> Solved:
        model, rule, scale = self.model, self.rule.share(share), _scale(costs)
        if not rule.left:
            return Solved(None)
        give_up = rule.share(_PATIENCE).end if start is None else math.inf
        run = solve_mip(
            Job(
                model.matrix, costs * scale, model.hostable, at_least, start, self.seed, self.threads, give_up
            ),
            rule,
        )
        if run.values is not None and not model.matrix.admits(model.tidy(run.values)):
            _log.warning("the MILP's solution breaks a limit once it is rounded, and is set aside")
            return Solved(None)
        return run._replace(bound=run.bound / scale)


def place_most(model: Model, solver: Solver, best: Floats) -> tuple[Solved, bool]:
    """The cheapest plan of those that place the most, and whether it is proven that none places more."""
    everyone = len(model.hostable)
    most_placed = model.placed(best) == everyone
    if not most_placed:
        run = solver.minimise(model.costs, None, everyone)
        if run.values is not None:
            return run, True
        most_placed = run.proven and model.placed(best) == everyone - 1
    if not most_placed:
        count = np.zeros(len(best))
        count[model.routes.place] = -1
        run = solver.improve(count, best, share=0.7)
        most_placed = run.proven
        if run.values is not None and model.placed(run.values) > model.placed(best):
            best = run.values
    return solver.improve(model.costs, best, at_least=model.placed(best)), most_placed


def _scale(costs: Floats) -> float:
    """A power of two that brings typical costs clear of HiGHS's absolute tolerances, in any currency."""
    sizes = np.abs(costs[costs != 0])
    if not len(sizes):
        return 1.0
    return 2.0 ** min(4 - math.frexp(np.median(sizes))[1], 40 - math.frexp(sizes.max())[1], 1000)
