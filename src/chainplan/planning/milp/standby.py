"""The block that keeps every limit in each failure, and counts the instances that stand by for that."""

from typing import NamedTuple

import numpy as np

from chainplan.engine.state import pooled_count
from chainplan.model import TOLERANCE
from chainplan.planning.milp.failures import Failures
from chainplan.planning.milp.layout import ROUNDING, Layout, Pools, allowance
from chainplan.planning.milp.routes import Routes
from chainplan.planning.milp.slot import Counted, Slot, seats_of
from chainplan.solving.arrays import NONE, Floats, Indices
from chainplan.solving.program import Axis, Program


def standby_columns(layout: Layout) -> int:
    """About how many columns the block takes, with that of the failures."""
    scenario, backups = layout.scenario, layout.stages["request"] >= layout.size
    failures = len(scenario.nodes) + len(scenario.links) + len(scenario.risks)
    alike = np.bincount(layout.stages["function"], minlength=len(layout.shared))[layout.stages["function"]]
    hosts = layout.stage_width * np.where(
        layout.net.packed & layout.shared[layout.stages["function"]], alike, 1
    )
    arcs = layout.leg_width[(layout.legs["request"] >= layout.size)].sum()
    return int(failures * (hosts[backups].sum() + arcs + 2 * len(layout.protected)))


class _Shared(NamedTuple):
    """The columns of some pools. A pooled function has one seat for each stage."""

    pools: Pools
    working: Indices  # [node, instance]
    standby: Indices  # [node]
    carried: Indices  # [failure, node, seat]
    stage: Indices  # [seat]: its place in `pools.stages`
    number: Indices  # [seat]
    backups: Indices  # [node, seat of a protected stage]
    up: Indices  # [failure, node, instance], if packed


class Standby:
    """`counted` has the slot's instances and these."""

    def __init__(self, program: Program, routes: Routes, slot: Slot) -> None:
        self._routes, self._slot, self._layout = routes, slot, routes.layout
        layout = routes.layout
        self._failures = Failures(program, routes)
        request = layout.stages["request"]
        self._twin = np.full(len(request), NONE)
        """By working stage, the same stage of the backup."""
        self._twin[np.isin(request, layout.protected)] = np.flatnonzero(request >= layout.size)
        self._served: dict[int, Indices] = {}
        self._shared = [self._add_pools(program, *each) for each in slot.pools]
        parts = [self._add_seconds(program)]
        for each in self._shared:
            functions = np.full(len(each.standby), each.pools.function)
            parts.append(Counted(each.standby, each.pools.nodes, functions, layout.load.demands[functions]))
        for part in parts:
            program.charge(part.counts, layout.running_costs(*part[1:]))
        self.counted = counts, nodes, _, demands = Counted._make(
            map(np.concatenate, zip(slot.counted, *parts, strict=True))
        )
        slot.capacities.limit_nodes(program, "with_standby", 1.0, counts, nodes, demands)
        self._limit_links(program)

    def _add_seconds(self, program: Program) -> Counted:
        """A dedicated stage has a second instance where its backup's host is another."""
        layout, routes = self._layout, self._routes
        stage, node = routes.host_stage, routes.host_node
        own = (self._twin[stage] != NONE) & ~layout.shared[layout.stages["function"][stage]]
        stage, node, working = stage[own], node[own], routes.host[own]
        axes = *routes.stage_axes(stage), Axis(node, layout.names.node_ids)
        seconds, backup = program.columns("second", *axes), routes.hosts_at(self._twin[stage], node)
        rows = program.rows("elsewhere", *axes, most=0)
        for columns, sign in ((backup, 1), (working, -1), (seconds, -1)):
            program.put(rows, columns, sign)
        self._seconds = seconds, working, backup
        stages = layout.stages[stage]
        return Counted(seconds, node, stages["function"], layout.load.demands[stages["demand"]])

    def _limit_links(self, program: Program) -> None:
        layout, routes, failures = self._layout, self._routes, self._failures
        rows = self._slot.capacities.link_rows(program, "in_failure", 1.0, failures.axis)
        protected = np.isin(routes.flow_request, layout.protected)
        backups = routes.flow[routes.flow_request >= layout.size]
        tight = self._slot.capacities.tight_arcs(1.0)[routes.flow_arc] & (routes.flow_request < layout.size)
        carried, own = np.tile(routes.flow, (len(rows), 1)), protected & tight
        carried[:, own] = failures.in_states(
            program, "crosses", routes.flow_request[own], routes.flow[own], backups[tight[protected]]
        )
        for crossed, rates in ((routes.flow_arc, routes.flow_rate), (routes.flow_arc ^ 1, routes.flow_back)):
            program.put(rows[:, crossed[tight]], carried[:, tight], rates[tight])

    def _add_pools(self, program: Program, pools: Pools, working: Indices, seated: Indices) -> _Shared:
        layout, failures = self._layout, self._failures
        stage, number, seats, backups = self._seats(program, pools, seated)
        stages, nodes = pools.stages[stage], Axis(pools.nodes, layout.names.node_ids)
        protected, function = self._twin[stages] != NONE, self._slot.axes(pools)[1]
        requests = np.broadcast_to(layout.stages["request"][stages[protected]], backups.shape)
        used = failures.in_states(
            program, "serves", requests.ravel(), seats[:, protected].ravel(), backups.ravel()
        )
        carried = np.tile(seats, (len(used), 1, 1))
        carried[:, :, protected] = used.reshape(len(used), *backups.shape)
        standby = program.columns("standby", nodes, function, most=pools.most)
        rates, throughput = layout.stages["rate"][stages], layout.throughput[pools.function]
        by_pool = failures.axis, nodes, function
        by_seat = (
            *(axis._replace(positions=axis.positions[..., None]) for axis in by_pool),
            Axis(np.arange(len(stage))),
        )
        needs = program.rows("needs_then", *by_seat, most=0)
        if layout.net.packed:
            by_instance = (*by_seat[:-1], Axis(np.arange(number.max(initial=NONE) + 1)))
            up = program.columns("up", *by_instance)
            rows = program.rows("throughput_then", *by_instance, most=allowance(throughput))
            program.put(rows[..., number], carried, rates)
            program.put(rows, up, -min(throughput, 2 * rates.sum()))
            program.put(needs, carried, 1)
            program.put(needs, up[..., number], -1)
            totals = [program.rows("enough_then", *by_pool, most=0)[..., None]]
            program.put(totals[0], up, 1)
        else:
            up, shares = carried[..., :0], rates / throughput
            totals = [
                program.rows("throughput_then", *by_pool, most=TOLERANCE + ROUNDING * shares.sum())[..., None]
            ]
            program.put(totals[0], carried, shares)
            program.put(needs, carried, pooled_count(shares))
            totals.append(needs)
        for rows in totals:
            program.put(rows[..., None], np.column_stack([working, standby])[:, None], -1)
        shared = _Shared(pools, working, standby, carried, stage, number, backups, up)
        self._serve(program, shared)
        return shared

    def _seats(
        self, program: Program, pools: Pools, seated: Indices
    ) -> tuple[Indices, Indices, Indices, Indices]:
        """Each seat's stage and number, its working columns or -1, and the backups' columns."""
        layout, routes, twins = self._layout, self._routes, self._twin[pools.stages]
        hosts = routes.hosts_at(twins[twins != NONE], pools.nodes[:, None])
        if not layout.net.packed:
            return np.arange(len(twins)), np.zeros(len(twins), int), seated, hosts
        # A backup may join any working instance, or one of as many others as there are backups.
        known = np.full((len(pools.nodes), len(twins), pools.most + hosts.shape[1]), NONE)
        known[:, *seats_of(pools)] = seated
        stage, number = np.nonzero((known[0] != NONE) | (twins != NONE)[:, None])
        own, nodes = twins[stage] != NONE, self._slot.axes(pools)[0]
        backups = program.columns("uses", *routes.stage_axes(twins[stage[own]]), nodes, Axis(number[own]))
        rows = program.rows("one_instance", *routes.stage_axes(twins[twins != NONE]), nodes, least=0, most=0)
        program.put(rows[:, np.cumsum(twins != NONE)[stage[own]] - 1], backups, 1)
        program.put(rows, hosts, -1)
        return stage, number, known[:, stage, number], backups

    def _serve(self, program: Program, shared: _Shared) -> None:
        """A stage runs somewhere that is up in each failure that it can avoid. This only tightens the relaxation."""
        layout, failures = self._layout, self._failures
        stages = shared.pools.stages[shared.stage]
        for stage in np.unique(stages[self._twin[stages] != NONE]).tolist():
            if stage not in self._served:
                request = layout.stages["request"][stage]
                axes = self._routes.stage_axes(np.array(stage))
                self._served[stage] = rows = program.rows("served", failures.axis, *axes, least=0)
                avoidable = ~failures.unavoidable[:, failures.pair[request], None]
                program.put(rows, self._routes.place[request], -1.0 * avoidable)
            up = ~failures.is_down(shared.pools.nodes)[..., None]
            program.put(self._served[stage][..., None], shared.carried[..., stages == stage], 1.0 * up)

    def tidy(self, values: Floats, numbers: Indices) -> None:
        """After the slot's own `tidy`, which was given the same `numbers`."""
        layout, renumbered = self._layout, self._slot.numbers(values)
        for shared in self._shared if layout.net.packed else ():
            self._seat(values, shared, numbers, renumbered)
        self._failures.tidy(values)
        seconds, working, backup = self._seconds
        values[seconds] = (values[backup] - values[working]).clip(0)
        for pools, counts, standby, carried, stage, number, _, up in self._shared:
            if layout.net.packed:
                values[up] = values[carried] @ (number[:, None] == np.arange(up.shape[-1])) > 0
                needed = values[up].sum(axis=-1)
            else:
                load = values[carried] @ layout.stages["rate"][pools.stages[stage]]
                needed = pooled_count(load / layout.throughput[pools.function]) * (load > 0)
            values[standby] = (needed.max(axis=0) - values[counts].sum(axis=1)).clip(0)

    def _seat(self, values: Floats, shared: _Shared, numbers: Indices, renumbered: Indices) -> None:
        """Seats the backups, following the new numbers of the working instances."""
        stages, hosts = shared.pools.stages, self._routes.chosen_hosts(values)
        twins = self._twin[stages[shared.stage]]
        number, twins = shared.number[twins != NONE], twins[twins != NONE]
        values[shared.backups] = 0
        for row, node in enumerate(shared.pools.nodes.tolist()):
            new = {numbers[stage]: renumbered[stage] for stage in stages[hosts[stages] == node]}
            for twin in np.unique(twins[hosts[twins] == node]):
                seat = (twins == twin) & (number == new.setdefault(numbers[twin], len(new)))
                values[shared.backups[row, seat]] = 1

    def numbers(self, values: Floats) -> Indices:
        """As the slot's, with the backups' too."""
        numbers = self._slot.numbers(values)
        for shared in self._shared if self._layout.net.packed else ():
            twins = self._twin[shared.pools.stages[shared.stage]]
            taken = (values[shared.backups] > 0.5).any(axis=0)
            numbers[twins[twins != NONE][taken]] = shared.number[twins != NONE][taken]
        return numbers
