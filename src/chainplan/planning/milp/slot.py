"""One slot's block of the arc-flow model: the instances, resources and bandwidth that requests share."""

import math
from typing import NamedTuple

import numpy as np

from chainplan.engine.state import pooled_count
from chainplan.model import TOLERANCE
from chainplan.planning.milp.capacities import Capacities
from chainplan.planning.milp.conditioning import BASE
from chainplan.planning.milp.layout import ROUNDING, Layout, Pools, allowance, first_fit
from chainplan.planning.milp.routes import Routes
from chainplan.solving.arrays import Floats, Indices, Mask
from chainplan.solving.program import Axis, Program


def slot_columns(layout: Layout) -> int:
    """How many columns a `Slot` of all requests takes, with its setup."""
    total = int(_restarted(layout).sum() + np.count_nonzero(layout.offers.limit))
    for pools in layout.pools(np.arange(len(layout.requests)) < layout.size):
        # Packed: each instance, and a seat in instance k for every stage but the k largest.
        seats = pools.most * (len(pools.stages) + 1) - math.comb(pools.most, 2)
        total += len(pools.nodes) * (seats if layout.net.packed else 1)
    return total


def _restarted(layout: Layout) -> Mask:
    """By node and function: where instances that already run save a setup cost."""
    return np.asarray((layout.running > 0) & (layout.setup_cost > 0))


class Counted(NamedTuple):
    """Columns that count instances, with the node, the function and the demands of each."""

    counts: Indices
    nodes: Indices
    functions: Indices
    demands: Floats


class Slot:
    """Adds the block for the requests that are active together. It charges for running, not for setup.

    The instances of `functions[i]` on `nodes[i]` are the sum of `counts[i]` over all such i. A model over
    time charges setup for the rise in those sums from one slot to the next.
    """

    def __init__(self, program: Program, routes: Routes, active: Mask) -> None:
        self._routes = routes
        self._layout = layout = routes.layout
        self.pools: list[tuple[Pools, Indices, Indices]] = []
        stage = routes.host_stage
        own = ~layout.shared[layout.stages["function"][stage]] & active[routes.host_request]
        function, demand = layout.stages["function"][stage[own]], layout.stages["demand"][stage[own]]
        parts = [(routes.host[own], routes.host_node[own], function, demand)]
        for pools in layout.pools(active):
            counts = self.add_packed(program, pools) if layout.net.packed else self.add_pooled(program, pools)
            part = counts, pools.nodes[:, None], pools.function, pools.function
            parts.append(tuple(each.ravel() for each in np.broadcast_arrays(*part)))  # type: ignore[arg-type]
        self.counts, self.nodes, self.functions, demand = map(np.concatenate, zip(*parts, strict=True))
        demands = layout.load.demands[demand]
        program.charge(self.counts, layout.running_costs(self.nodes, self.functions, demands))
        self.counted = Counted(self.counts, self.nodes, self.functions, demands)
        self.capacities = Capacities(program, routes, active)
        shares = layout.scenario.max_utilisation
        self.capacities.limit_nodes(program, "capacity", shares.nodes, self.counts, self.nodes, demands)
        rows = self.capacities.link_rows(program, "bandwidth", shares.links)
        for crossed, rates in ((routes.flow_arc, routes.flow_rate), (routes.flow_arc ^ 1, routes.flow_back)):
            program.put(rows[crossed], routes.flow, rates * active[routes.flow_request])
        self._round_up(program, active)

    def axes(self, pools: Pools) -> tuple[Axis, Axis]:
        layout = self._layout
        return Axis(pools.nodes[:, None], layout.names.node_ids), Axis(
            np.array(pools.function), layout.names.function_ids
        )

    def _link(self, program: Program, pools: Pools, hosts: Indices, first: Indices, needs: Floats) -> None:
        """A stage needs whole instances on its host, however little of them it fills."""
        rows = program.rows("needs", *self._routes.stage_axes(pools.stages), self.axes(pools)[0], most=0)
        program.put(rows, hosts, needs)
        program.put(rows, first, -1)

    def add_pooled(self, program: Program, pools: Pools) -> Indices:
        layout = self._layout
        hosts = self._routes.hosts_at(pools.stages, pools.nodes[:, None])
        shares = layout.stages["rate"][pools.stages] / layout.throughput[pools.function]
        counts = program.columns("instances", *self.axes(pools), most=pools.most)
        rows = program.rows("throughput", *self.axes(pools), most=TOLERANCE + ROUNDING * shares.sum())
        program.put(rows, hosts, shares)
        program.put(rows, counts, -1)
        self._link(program, pools, hosts, counts, pooled_count(shares))
        self.pools.append((pools, counts, hosts))
        return counts

    def add_packed(self, program: Program, pools: Pools) -> Indices:
        """Instances are numbered by their largest flow and come up in order, which breaks their symmetry."""
        layout, axes = self._layout, self.axes(pools)
        hosts = self._routes.hosts_at(pools.stages, pools.nodes[:, None])
        rates, throughput = layout.stages["rate"][pools.stages], layout.throughput[pools.function]
        numbers = np.arange(pools.most)
        flow, number = seats_of(pools)
        up = program.columns("instance", *axes, Axis(numbers))
        seat_axes = *self._routes.stage_axes(pools.stages[flow]), axes[0], Axis(number)
        seats = program.columns("uses", *seat_axes)
        rows = program.rows("one_instance", *self._routes.stage_axes(pools.stages), axes[0], least=0, most=0)
        program.put(rows[:, flow], seats, 1)
        program.put(rows, hosts, -1)
        rows = program.rows("throughput", *axes, Axis(numbers), most=allowance(throughput))
        program.put(rows[:, number], seats, rates[flow])
        program.put(rows, up, -min(throughput, 2 * rates.sum()))
        rows = program.rows("in_order", *axes, Axis(numbers[1:]), most=0)
        program.put(rows, up[:, 1:], 1)
        program.put(rows, up[:, :-1], -1)
        self._link(program, pools, hosts, up[:, :1], np.ones(len(rates)))
        # The tolerance and the rounding of the throughput row would let a trickle use an instance that is down.
        small = rates[flow] < max(4 * throughput / BASE, 10 * TOLERANCE)
        rows = program.rows(
            "is_up", *self._routes.stage_axes(pools.stages[flow[small]]), axes[0], Axis(number[small]), most=0
        )
        program.put(rows, seats[:, small], 1)
        program.put(rows, up[:, number[small]], -1)
        self.pools.append((pools, up, seats))
        return up

    def _round_up(self, program: Program, active: Mask) -> None:
        """A function's whole load needs a whole number of instances, less what those left out could fill."""
        layout, stages = self._layout, self._layout.stages
        for function in np.flatnonzero(layout.shared).tolist():
            own = stages[
                (stages["function"] == function) & active[stages["request"]] & (layout.stage_width > 0)
            ]
            counts = self.counts[self.functions == function]
            requests, request_of = np.unique(own["request"], return_inverse=True)
            shares = np.bincount(request_of, own["rate"]) / (
                layout.throughput[function] + layout.net.packed * TOLERANCE
            )
            least = math.ceil(shares.sum() * (1 - 1e-12) - TOLERANCE * (len(counts) + 1))
            if least > 0:
                axis = Axis(np.array([function]), layout.names.function_ids)
                row = program.rows("enough", axis, least=least - np.ceil(shares).sum())
                program.put(row, counts, 1)
                program.put(row, self._routes.place[requests], -np.ceil(shares))

    def tidy(self, values: Floats, numbers: Indices) -> None:
        """Sets the instance columns to what the hosts need. Packed stages with equal `numbers` share."""
        for pools, counts, members in self.pools:
            if self._layout.net.packed:
                self._seat(values, numbers, pools, counts, members)
            else:
                load = values[members] @ self._layout.stages["rate"][pools.stages]
                values[counts[:, 0]] = pooled_count(load / self._layout.throughput[pools.function]) * (
                    load > 0
                )

    def _seat(self, values: Floats, numbers: Indices, pools: Pools, up: Indices, seats: Indices) -> None:
        layout = self._layout
        values[up] = values[seats] = 0
        first_seat = np.searchsorted(seats_of(pools)[0], np.arange(len(pools.stages)))
        hosted = values[self._routes.hosts_at(pools.stages, pools.nodes[:, None])] > 0.5
        for row in np.flatnonzero(hosted.any(axis=1)):
            flows = np.flatnonzero(hosted[row])
            stages = pools.stages[flows]
            fitted = first_fit(layout.stages["rate"][stages], layout.throughput[pools.function])
            packings = [fitted, pools.packing[flows]]
            if (numbers[stages] >= 0).all():
                # Backups count on the instances that the working flows are in.
                packings = [numbers[stages], *packings * (not len(layout.protected))]
            chosen = min(map(_by_first_use, packings), key=np.max)
            # Too many instances leave the flows unseated, which no program admits.
            if chosen.max() < pools.most:
                values[up[row, chosen]] = values[seats[row, first_seat[flows] + chosen]] = 1

    def numbers(self, values: Floats) -> Indices:
        """Each stage's instance on its host under packed sharing, or -1."""
        numbers = np.full(len(self._layout.stages), -1)
        for pools, _, seats in self.pools if self._layout.net.packed else ():
            flow, number = seats_of(pools)
            taken = (values[seats] > 0.5).any(axis=0)
            numbers[pools.stages[flow[taken]]] = number[taken]
        return numbers


class Setup:
    """Charges for a slot's instances beyond those that the scenario has `running`."""

    def __init__(self, program: Program, layout: Layout, slot: Counted) -> None:
        self._slot = slot
        restarted = _restarted(layout)
        program.charge(slot.counts, np.where(restarted, 0, layout.setup_cost)[slot.nodes, slot.functions])
        self._where = node, function = np.nonzero(restarted)
        self._running = layout.running
        axes = Axis(node, layout.names.node_ids), Axis(function, layout.names.function_ids)
        self._started = program.columns("started", *axes, money=layout.setup_cost[restarted], most=math.inf)
        rows = np.full(restarted.shape, -1)
        rows[restarted] = program.rows("running", *axes, most=layout.running[restarted])
        program.put(rows[slot.nodes, slot.functions], slot.counts, 1)
        program.put(rows[restarted], self._started, -1)

    def tidy(self, values: Floats) -> None:
        """Charges for no more than the slot's counts imply."""
        beyond = -self._running
        np.add.at(beyond, (self._slot.nodes, self._slot.functions), values[self._slot.counts])
        values[self._started] = np.maximum(0, beyond[self._where])


def seats_of(pools: Pools) -> tuple[Indices, Indices]:
    """Pairs of a flow and an instance that it may use, in order of flow."""
    flow, number = np.nonzero(np.tri(len(pools.stages), pools.most, dtype=bool))
    return flow, number


def _by_first_use(numbers: Indices) -> Indices:
    _, first, inverse = np.unique(numbers, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]
