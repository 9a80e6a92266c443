"""The arc-flow model of one slot: its blocks put together."""

import logging
import os
from bisect import bisect_left
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from chainplan.checker import check
from chainplan.engine.codec import MisfitError
from chainplan.engine.routes import instances_of
from chainplan.model import InputError, Placement, Plan, Purchase, Scenario
from chainplan.planning.goal import Goal
from chainplan.planning.milp.layout import Layout
from chainplan.planning.milp.routes import Routes
from chainplan.planning.milp.slot import Setup, Slot, slot_columns
from chainplan.planning.milp.standby import Standby, standby_columns
from chainplan.solving.arrays import Floats, Indices, Ints
from chainplan.solving.program import Program

_BYTES_PER_COLUMN = 2500
_REPAIRS = 8
"""How many requests a repair takes out singly, before it gives up on all later ones."""
_log = logging.getLogger(__name__)


class Model:
    """The blocks put together, and solutions as vectors of column values."""

    timed = False
    standby: Standby | None = None

    def __init__(self, scenario: Scenario, goal: Goal) -> None:
        self.layout = layout = Layout(scenario)
        _refuse_if_too_large(layout)
        self.program = Program()
        self.routes = Routes(self.program, layout)
        self.slot = Slot(self.program, self.routes, np.arange(len(layout.requests)) < layout.size)
        if len(layout.protected):
            self.standby = Standby(self.program, self.routes, self.slot)
        self.setup = Setup(self.program, layout, (self.standby or self.slot).counted)
        self.matrix = matrix = self.program.finish()
        self.hostable = self.routes.place[self.routes.hostable()]
        if goal == "cost":
            self.costs = scenario.objective.cost * matrix.money + scenario.objective.delay * matrix.delay
        else:
            self.costs = matrix.money.copy()
            budgets = np.array([request.budget or 0.0 for request in scenario.requests])
            self.costs[self.routes.place] -= budgets * self.routes.hostable()

    def placed(self, values: Floats) -> int:
        return int(values[self.routes.place].sum())

    def tidy(self, values: Floats, numbers: Indices | None = None) -> Floats:
        """An incumbent may pay for cycles and idle instances, which a plan does not have."""
        self.routes.tidy(values)
        numbers = self._numbers(values) if numbers is None else numbers
        self.slot.tidy(values, numbers)
        if self.standby:
            self.standby.tidy(values, numbers)
        self.setup.tidy(values)
        self.slot.capacities.tidy(values, self.matrix)
        return values

    def _numbers(self, values: Floats) -> Indices:
        return (self.standby or self.slot).numbers(values)

    def purchases(self, values: Floats) -> tuple[Purchase, ...]:
        return self.slot.capacities.purchases(values)

    def placements(self, values: Floats) -> tuple[Placement, ...]:
        return self.routes.read(values, self._numbers(values) if self.layout.net.packed else None)

    def valid(self, values: Floats) -> bool:
        """Whether a tidy solution is a plan that the checker accepts."""
        if not self.matrix.admits(values):
            return False
        plan = Plan(placements=self.placements(values), expansions=self.purchases(values))
        return check(self.layout.scenario, plan, timed=self.timed).ok

    def repaired(self, values: Floats) -> Floats:
        """A solution made tidy and valid, if need be by leaving requests out."""

        def only(requests: Indices) -> Floats:
            part = values.copy()
            self.routes.keep(part, np.isin(np.arange(len(self.routes.place)), requests))
            return self.tidy(part)

        kept = np.flatnonzero(values[self.routes.place] > 0.5)
        for repair in range(_REPAIRS + 1):
            if self.valid(whole := only(kept)):
                return whole
            # Any part of a valid plan is valid, so bisection finds the first request that does not fit.
            fitting = bisect_left(range(1, len(kept)), True, key=lambda end: not self.valid(only(kept[:end])))
            kept = np.delete(kept, fitting) if repair < _REPAIRS else kept[:fitting]
        return only(kept)

    def values_of(self, placements: Sequence[Placement]) -> Floats:
        """These placements, or none if they break a limit."""
        values = np.zeros(self.program.width)
        if not placements:
            return values
        numbers = np.full(len(self.layout.stages), -1)
        layout = self.layout
        request_at = {
            (layout.request_ids[own], at >= layout.size): at for at, own in enumerate(layout.originals)
        }
        sides = [(each, False) for each in placements] + [
            (each.on_backup(), True) for each in placements if each.backup
        ]
        for placement, is_backup in sides:
            at = request_at.pop((placement.request, is_backup), None)
            if (
                at is None
                or (route := self._route(at, placement)) is None
                or not self.routes.write(values, at, route)
            ):
                break
            numbers[self.routes.stages_of(at)] = instances_of(route)
        else:
            if self.valid(self.tidy(values, numbers)):
                return values
        _log.warning("the starting placements do not fit the scenario; solving without them")
        return np.zeros(self.program.width)

    def _route(self, request: int, placement: Placement) -> Ints | None:
        with suppress(MisfitError):
            return self.layout.codec.encode(
                self.layout.scenario.requests[self.layout.originals[request]], placement
            )
        return None


def _refuse_if_too_large(layout: Layout) -> None:
    room = min(_memory() // _BYTES_PER_COLUMN, 2**31 // 10)  # HiGHS counts coefficients in 32 bits.
    columns, rows = layout.route_columns(), len(layout.legs) * len(layout.names.node_ids)
    if max(columns, rows) <= room:
        columns += slot_columns(layout) + standby_columns(layout)
    if max(columns, rows) > room:
        raise InputError(
            f"the MILP would have at least {columns:,} columns and {rows:,} rows, and this machine's memory "
            f"holds about {room:,}; use the method 'auto', or fewer requests"
        )


def _memory() -> int:
    """Bytes that this machine or container has; 8 GB where it does not say."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits, default=8 * 10**9)
