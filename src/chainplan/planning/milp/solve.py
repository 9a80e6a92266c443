"""The compact arc-flow MILP for one slot, solved by HiGHS.

A binary column says that a stage runs on a node, or that a leg crosses a link one way. This is the exact
model of the SFC-CEB and DFSC papers, extended to every field of the scenario. It has about legs × links × 2
columns, so it proves small scenarios and stalls on large ones.
"""

import math
import os
import shutil
import tempfile
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import highspy

from chainplan.model import Placement, Scenario, open_atomic
from chainplan.planning.goal import Goal
from chainplan.planning.milp.conditioning import rescaled_rows
from chainplan.planning.milp.layout import Layout
from chainplan.planning.milp.model import Model
from chainplan.planning.milp.slot import slot_columns
from chainplan.planning.milp.solver import Solver, place_most
from chainplan.planning.milp.standby import standby_columns
from chainplan.registry import find_method
from chainplan.solving.highs import load_matrix
from chainplan.solving.stopping import StopRule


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

    The result passes the checker, and is never worse than a valid `start`. The time limit includes building
    the model. Setting `stop` returns the best plan so far.
    """
    rule = StopRule.after(time_limit, event=stop)
    model = Model(scenario, goal)
    solver = Solver(model, rule, seed, threads)
    best = model.values_of(start)
    if not scenario.requests:
        return ArcflowResult((), 0.0, 0.0, proven=True, most_placed_proven=True)
    if goal == "profit":
        run, most_placed = solver.minimise(model.costs, best), False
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
    matrix = rescaled_rows(model.matrix)
    if goal == "cost":
        highs = load_matrix(matrix, model.costs, model.routes.place)
    else:
        highs = load_matrix(matrix, -model.costs, model.routes.place[:0])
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
    return layout.route_columns() + slot_columns(layout) + standby_columns(layout)
