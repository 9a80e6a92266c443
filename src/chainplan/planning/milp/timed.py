"""The arc-flow MILP over time: one block of routes, and a block of instances and limits for each period.

After equations 4 and 5 of Chen, Wang, Zhang, Yin and Shi, "Cost-Efficient Dynamic Service Function Chain
Embedding in Edge Clouds". Here a request does not move, and a count is exactly what the load needs, so an
idle instance cannot be kept up to save a setup.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chainplan.engine.periods import Periods
from chainplan.model import TOLERANCE, Placement, Purchase
from chainplan.planning.milp.layout import ROUNDING, Layout, Pools, allowance
from chainplan.planning.milp.model import Model
from chainplan.planning.milp.routes import Routes
from chainplan.planning.milp.slot import Slot
from chainplan.solving.arrays import Floats, Indices, Mask
from chainplan.solving.program import Axis, Program


class TimedModel(Model):
    """What the solver of one slot needs of a model, for a trace."""

    timed = True

    def __init__(self, layout: Layout) -> None:
        self.layout, scenario = layout, layout.scenario
        periods = Periods(scenario.requests)
        self.program = program = _TimedProgram(layout, periods.durations)
        self.routes = routes = Routes(program, layout)
        self._seats = _Seats(program, routes, periods)
        self._periods: list[_Period] = []
        before = None
        for at, slots in enumerate(periods.slots.tolist()):
            program.slots = slots
            before = _Period(program, routes, self._seats, (periods.start <= at) & (at < periods.end), before)
            self._periods.append(before)
        self.matrix = matrix = program.finish()
        self.hostable = routes.place[routes.hostable()]
        self.costs = scenario.objective.cost * matrix.money + scenario.objective.delay * matrix.delay

    def tidy(self, values: Floats, numbers: Indices | None = None) -> Floats:
        """Rounds a solution, and sets all else to what its hosts, paths and instance numbers imply."""
        self.routes.tidy(values)
        self._seats.write(values, self._seats.read(values) if numbers is None else numbers)
        for period in self._periods:
            period.recount(values)
        return values

    def purchases(self, values: Floats) -> tuple[Purchase, ...]:
        """Over time, nothing is for sale."""
        return ()

    def placements(self, values: Floats) -> tuple[Placement, ...]:
        return self.routes.read(values, self._seats.read(values) if self.layout.net.packed else None)


class _TimedProgram(Program):
    """The blocks state one slot's prices. This multiplies them by how long a request or a period lasts."""

    def __init__(self, layout: Layout, durations: Floats) -> None:
        super().__init__()
        self._request_ids, self._durations = layout.request_ids, durations
        self.slots = 1.0

    def columns(
        self, kind: str, *axes: Axis, money: ArrayLike = 0, delay: ArrayLike = 0, **rest: Any
    ) -> Indices:
        slots = self._durations[axes[0].positions] if axes[0].ids is self._request_ids else np.ones(())
        return super().columns(
            kind, *axes, money=slots * np.asarray(money), delay=slots * np.asarray(delay), **rest
        )

    def charge(self, columns: Indices, money: Floats) -> None:
        super().charge(columns, money * self.slots)


class _Seats:
    """Packed sharing: the instance that a stage keeps for life.

    A new instance can always take the lowest free number, so a stage needs no more choices than there are
    stages of its function active once its request has arrived.
    """

    def __init__(self, program: Program, routes: Routes, periods: Periods) -> None:
        self._routes = routes
        layout, stage = routes.layout, routes.host_stage
        self.choices = _choices(layout, periods)
        counts = self.choices[stage]
        self._host = host = np.repeat(np.arange(len(stage)), counts)
        self._first = counts.cumsum() - counts
        self._number = np.arange(len(host)) - self._first[host]
        node = Axis(routes.host_node[host], layout.names.node_ids)
        self._columns = program.columns("uses", *routes.stage_axes(stage[host]), node, Axis(self._number))
        rows = np.full(len(stage), -1)
        rows[counts > 0] = program.rows("one_instance", Axis(np.flatnonzero(counts)), least=0, most=0)
        program.put(rows[host], self._columns, 1)
        program.put(rows, routes.host, -1)

    def of(self, pools: Pools) -> tuple[Indices, Indices, Indices]:
        """The pools' seats: each one's stage and instance number, and its column by node."""
        flow, number = np.nonzero(np.arange(self.choices.max()) < self.choices[pools.stages, None])
        hosts = self._routes.hosts_at(pools.stages[flow], pools.nodes[:, None]) - self._routes.host[0]
        return pools.stages[flow], number, self._columns[self._first[hosts] + number]

    def write(self, values: Floats, numbers: Indices) -> None:
        hosted = values[self._routes.host[self._host]] > 0.5
        values[self._columns] = hosted & (numbers[self._routes.host_stage[self._host]] == self._number)

    def read(self, values: Floats) -> Indices:
        numbers, taken = np.full(len(self.choices), -1), values[self._columns] > 0.5
        numbers[self._routes.host_stage[self._host[taken]]] = self._number[taken]
        return numbers


class _Period(Slot):
    """A slot's block, with counts that are exact and with setup for their rise since the period before."""

    def __init__(
        self, program: Program, routes: Routes, seats: _Seats, active: Mask, before: "_Period | None"
    ) -> None:
        self._seats = seats
        self._seated: list[tuple[Indices, Indices, Indices]] = []
        super().__init__(program, routes, active)
        layout, self._before = routes.layout, before
        paid = np.zeros(layout.running.shape, bool)
        paid[self.nodes, self.functions] = True
        self._paid = node, function = np.nonzero(paid & (layout.setup_cost > 0))
        axes = Axis(node, layout.names.node_ids), Axis(function, layout.names.function_ids)
        self._started = program.columns("started", *axes, money=layout.setup_cost[self._paid], most=math.inf)
        rows = np.full(paid.shape, -1)
        rows[self._paid] = program.rows("rise", *axes, most=0 if before else layout.running[self._paid])
        program.put(rows[self._paid], self._started, -1)
        program.put(rows[self.nodes, self.functions], self.counts, 1)
        if before:
            program.put(rows[before.nodes, before.functions], before.counts, -1)

    def add_pooled(self, program: Program, pools: Pools) -> Indices:
        layout, counts = self._layout, super().add_pooled(program, pools)
        shares = layout.stages["rate"][pools.stages] / layout.throughput[pools.function]
        rows = program.rows("not_idle", *self.axes(pools), most=1 - TOLERANCE + ROUNDING * (1 + shares.sum()))
        program.put(rows, counts, 1)
        # A flow within the tolerance still has an instance, so it counts as the whole tolerance.
        program.put(rows, self._routes.hosts_at(pools.stages, pools.nodes[:, None]), -shares.clip(TOLERANCE))
        return counts

    def add_packed(self, program: Program, pools: Pools) -> Indices:
        layout = self._layout
        stage, number, seats = self._seats.of(pools)
        axes = *self.axes(pools), Axis(np.arange(number.max() + 1))
        up = program.columns("instance", *axes)
        rows = program.rows("throughput", *axes, most=allowance(layout.throughput[pools.function]))
        program.put(rows[:, number], seats, layout.stages["rate"][stage])
        program.put(rows, up, -layout.throughput[pools.function])
        rows = program.rows("is_up", axes[0], Axis(stage), most=0)
        program.put(rows, seats, 1)
        program.put(rows, up[:, number], -1)
        rows = program.rows("not_idle", *axes, most=0)
        program.put(rows, up, 1)
        program.put(rows[:, number], seats, -1)
        self._seated.append((up, number, seats))
        return up

    def recount(self, values: Floats) -> None:
        """Sets the instance and setup columns. The period before must have been recounted."""
        self.tidy(values, np.zeros(0, int))
        for up, number, seats in self._seated:
            values[up] = 0
            values[up[:, number][values[seats] > 0.5]] = 1
        before = self._before._totals(values) if self._before else self._layout.running
        values[self._started] = (self._totals(values) - before)[self._paid].clip(0)

    def _totals(self, values: Floats) -> Floats:
        totals = np.zeros(self._layout.running.shape)
        np.add.at(totals, (self.nodes, self.functions), values[self.counts])
        return totals


def _choices(layout: Layout, periods: Periods) -> Indices:
    """By stage: how many instance numbers it may take. 0 unless it is packed."""
    choices = np.zeros(len(layout.stages), np.int64)
    for function in np.flatnonzero(layout.shared & layout.net.packed).tolist():
        stages = np.flatnonzero(layout.stages["function"] == function)
        requests = layout.stages["request"][stages]
        choices[stages] = periods.totals(requests, np.ones(len(stages)))[0, periods.start[requests]]
    return choices


def coefficients(layout: Layout) -> float:
    """Roughly how many the model has, found without building it."""
    periods = Periods(layout.scenario.requests)
    lives = periods.end - periods.start
    hosting = layout.stage_width * (1.0 + _choices(layout, periods)) * lives[layout.stages["request"]]
    crossing = layout.leg_width * lives[layout.legs["request"]] * np.isfinite(layout.arc_bandwidth).any()
    # Each period's block also scans every route column, which costs time as coefficients do.
    return float(4 * hosting.sum() + crossing.sum() + layout.route_columns() * (5 + len(periods.slots) / 20))
