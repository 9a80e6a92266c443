"""The requests' block of the arc-flow model: which are placed, on which hosts and over which arcs.

It holds everything that concerns one request alone, and nothing that requests share. So it serves a model of
one slot, or of many slots in which a request keeps its placement.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from chainplan.engine.routes import hosts_of, join_route, leg_arcs
from chainplan.model import Backup, Placement
from chainplan.planning.milp.layout import Layout
from chainplan.planning.milp.limits import Limits, Terms
from chainplan.solving.arrays import NONE, Floats, Indices, Ints, Mask
from chainplan.solving.program import Axis, Program


class _Ends(NamedTuple):
    """A leg starts, or ends, at a node if that column is 1."""

    legs: Indices
    nodes: Ints
    columns: Indices


def _runs(counts: Indices) -> tuple[Indices, Indices]:
    """For runs of these lengths, one after another: each item's run, and its place in it."""
    run = np.repeat(np.arange(len(counts)), counts)
    return run, np.arange(len(run)) - (counts.cumsum() - counts)[run]


class Routes:
    """Adds the block to a program. Its columns cost what one slot does, instances aside. A backup's cost nothing."""

    def __init__(self, program: Program, layout: Layout) -> None:
        self.layout = layout
        self.place = program.columns("place", Axis(np.arange(layout.size), layout.request_ids))
        self._place = self.place[layout.originals]
        processing = self._add_hosts(program)
        crossing = self._add_flows(program)
        self.ends = [self._add_ends(program, role) for role in ("source", "target")]
        self._conserve(program)
        jitter = layout.arcs["jitter"][self.flow_arc]
        self._limits = Limits(program, layout, self._place, crossing, processing, jitter)

    def stage_axes(self, stages: Indices) -> tuple[Axis, Axis]:
        request = self.layout.stages["request"][stages]
        return Axis(request, self.layout.request_ids), Axis(stages - self.layout.requests["first"][request])

    def leg_axes(self, legs: Indices) -> tuple[Axis, Axis]:
        return Axis(self.layout.legs["request"][legs], self.layout.request_ids), Axis(
            self.layout.leg_position[legs]
        )

    def _add_hosts(self, program: Program) -> Terms:
        layout, net, stages = self.layout, self.layout.net, self.layout.stages
        self.host_stage = stage = np.repeat(np.arange(len(stages)), layout.stage_width)
        self.host_node = node = np.concatenate([stage[:0], *(layout.choices[at] for at in layout.choice)])
        self.host_request: Indices = stages["request"][stage]
        self._host_keys = stage * len(layout.names.node_ids) + node
        legs, flows = layout.load.legs, layout.flows[layout.load.legs["flow"]]
        entering = np.flatnonzero(np.arange(len(legs)) + 1 < flows["first_leg"] + flows["legs"])
        listed, hosts = self._hosts_of(legs["head"][entering])
        delays = net.functions["delay"][stages["function"][stage[hosts]]]
        delays += legs["rate"][entering[listed]] * net.hosts["traffic_delay"][node[hosts]]
        self.host = program.columns(
            "host",
            *self.stage_axes(stage),
            Axis(node, layout.names.node_ids),
            money=stages["rate"][stage]
            * net.hosts["traffic_price"][node]
            * (self.host_request < layout.size),
            delay=np.bincount(hosts, delays, len(stage)) * (self.host_request < layout.size),
        )
        once = program.rows("one_host", *self.stage_axes(np.arange(len(stages))), least=0, most=0)
        program.put(once[stage], self.host, 1)
        program.put(once, self._place[stages["request"]], -1)

        self._spread = layout.requests["spread"] > 0
        apart = self._spread[self.host_request]
        pairs, row = np.unique(
            self.host_request[apart] * len(layout.names.node_ids) + node[apart], return_inverse=True
        )
        request, site = np.divmod(pairs, len(layout.names.node_ids))
        rows = program.rows(
            "spread", Axis(request, layout.request_ids), Axis(site, layout.names.node_ids), most=0
        )
        program.put(rows[row], self.host[apart], 1)
        program.put(rows, self._place[request], -1)
        return Terms(entering[listed], self.host[hosts], delays)

    def hosts_at(self, stages: Indices, nodes: Indices) -> Indices:
        """The `host` columns of these stages on these nodes, which must be among their choices."""
        return self.host[np.searchsorted(self._host_keys, stages * len(self.layout.names.node_ids) + nodes)]

    def _add_flows(self, program: Program) -> Terms:
        layout = self.layout
        self._arc_rank = np.argsort(layout.arc_numbers)
        self._first_flow = np.cumsum(layout.leg_width) - layout.leg_width
        self.flow_leg = leg = np.repeat(np.arange(len(layout.legs)), layout.leg_width)
        self.flow_arc: Indices = np.arange(len(leg)) - self._first_flow[leg]
        self.flow_request: Indices = layout.legs["request"][leg]
        self.flow_rate: Floats = layout.legs["rate"][leg]
        self.flow_back: Floats = layout.leg_back[leg]
        arcs = layout.arcs[self.flow_arc]
        delays = arcs["delay"] + self.flow_rate * arcs["traffic_delay"]
        self.flow = program.columns(
            "cross",
            *self.leg_axes(leg),
            Axis(arcs["link"], layout.names.link_ids),
            Axis(self.flow_arc % 2, ("on", "back")),
            money=(self.flow_rate + self.flow_back) * arcs["price"] * (self.flow_request < layout.size),
            delay=delays * (self.flow_request < layout.size),
        )
        return Terms(layout.leg_numbers[leg], self.flow, delays)

    def _add_ends(self, program: Program, role: str) -> _Ends:
        """A choice of nodes has a column for each. An end at one node is taken whenever its request is placed."""
        layout, legs = self.layout, self.layout.legs
        own = np.flatnonzero(legs["tail" if role == "source" else "head"] == NONE)
        flows = layout.flows[legs["flow"][own]]
        counts = flows[f"{role}s"]
        listed, nth = _runs(counts)
        leg, node, choice = own[listed], layout.load.ends[flows[role][listed] + nth], counts[listed] > 1
        columns = self._place[legs["request"][leg]]
        nodes = Axis(node[choice], layout.names.node_ids)
        columns[choice] = program.columns(role, *self.leg_axes(leg[choice]), nodes)
        rows = np.full(len(own), -1)
        rows[counts > 1] = program.rows(f"one_{role}", *self.leg_axes(own[counts > 1]), least=0, most=0)
        program.put(rows[listed], columns, 1)
        program.put(rows, self._place[flows["request"]], -1)
        return _Ends(leg, node, columns)

    def _conserve(self, program: Program) -> None:
        """Each leg is one unit of flow from the stop before it to the stop after it."""
        layout, legs = self.layout, self.layout.legs
        # Rows follow the file's order of nodes.
        listed = np.array([layout.names.node[node.id] for node in layout.scenario.nodes])
        nodes, rank = Axis(listed, layout.names.node_ids), np.argsort(listed)
        numbers = np.arange(len(legs))
        rows = program.rows("balance", *self.leg_axes(numbers[:, None]), nodes, least=0, most=0)[:, rank]
        tails = layout.arcs["tail"][self.flow_arc]
        program.put(rows[self.flow_leg, tails], self.flow, 1)
        program.put(rows[self.flow_leg, layout.arcs["head"][self.flow_arc]], self.flow, -1)
        for stop, ends, sign in zip((legs["tail"], legs["head"]), self.ends, (-1, 1), strict=True):
            program.put(rows[ends.legs, ends.nodes], ends.columns, sign)
            leg, hosts = self._hosts_of(stop[stop >= 0])
            program.put(rows[numbers[stop >= 0][leg], self.host_node[hosts]], self.host[hosts], sign)

        # Without these rows the relaxation puts half of two spread stages on each of two nodes, unrouted.
        moving = self._spread[legs["request"]] & (legs["tail"] >= 0) & (legs["head"] >= 0)
        moving &= legs["tail"] != legs["head"]
        rows = program.rows("leave", *self.leg_axes(numbers[moving, None]), nodes, least=0)[:, rank]
        own = moving[self.flow_leg]
        program.put(rows[np.cumsum(moving)[self.flow_leg[own]] - 1, tails[own]], self.flow[own], 1)
        leg, hosts = self._hosts_of(legs["tail"][moving])
        program.put(rows[leg, self.host_node[hosts]], self.host[hosts], -1)

    def _hosts_of(self, stages: Indices) -> tuple[Indices, Indices]:
        """For every choice of host of these stages: the stage's place in the list, and its own."""
        widths = self.layout.stage_width
        listed, nth = _runs(widths[stages])
        return listed, (widths.cumsum() - widths)[stages][listed] + nth

    def chosen_hosts(self, values: Floats) -> Indices:
        """Each stage's node, or -1."""
        nodes = np.full(len(self.layout.stages), -1)
        chosen = values[self.host] > 0.5
        nodes[self.host_stage[chosen]] = self.host_node[chosen]
        return nodes

    def tidy(self, values: Floats) -> None:
        """Rounds a solution, drops the cycles in its flows, and charges no more lateness than there is."""
        values.round(out=values)
        kept = [self._first_flow[leg] + arc for leg, arcs in self.paths(values) for arc in arcs]
        values[self.flow] = 0
        values[self.flow[kept]] = 1
        self._limits.tidy(values)

    def keep(self, values: Floats, requests: Mask) -> None:
        """Takes all other requests out of a solution, which must then be tidied."""
        values[self.place] *= requests
        requests = requests[self.layout.originals]
        values[self.host] *= requests[self.host_request]
        values[self.flow] *= requests[self.flow_request]
        for ends in self.ends:
            values[ends.columns] *= requests[self.layout.legs["request"][ends.legs]]

    def paths(self, values: Floats) -> Iterator[tuple[int, list[int]]]:
        """For each leg of a placed request: its number and the arcs of a simple path."""
        layout, hosts = self.layout, self.chosen_hosts(values).tolist()
        tails, heads = layout.arcs["tail"].tolist(), layout.arcs["head"].tolist()
        onward: dict[tuple[int, int], list[int]] = {}
        used = values[self.flow] > 0.5
        for leg, arc in zip(self.flow_leg[used].tolist(), self.flow_arc[used].tolist(), strict=True):
            onward.setdefault((leg, tails[arc]), []).append(arc)
        sources, targets = (
            dict(np.column_stack([ends.legs, ends.nodes])[values[ends.columns] > 0.5].tolist())
            for ends in self.ends
        )
        for leg, (_, request, _, leaves, enters) in enumerate(layout.legs.tolist()):
            if values[self._place[request]] < 0.5:
                continue
            node = start = sources.get(leg, NONE) if leaves < 0 else hosts[leaves]
            end = targets.get(leg, NONE) if enters < 0 else hosts[enters]
            # Flow is conserved, so the walk can only stop at the end. Coming back to a node undoes a cycle.
            reached_by = {start: -1}
            while node != end and onward.get((leg, node)):
                arc = onward[leg, node].pop()
                node = heads[arc]
                reached_by.setdefault(node, arc)
                while next(reversed(reached_by)) != node:
                    reached_by.popitem()
            yield leg, list(reached_by.values())[1:]

    def read(self, values: Floats, instances: Indices | None) -> tuple[Placement, ...]:
        """The placements in a solution. `instances` has each stage's number under packed sharing, or -1."""
        layout, hosts, delays = self.layout, self.chosen_hosts(values), np.zeros(len(self._place))
        np.maximum.at(delays, layout.flows["request"], self._limits.delays(values))
        paths = {
            (layout.legs["request"][leg], layout.leg_position[leg]): layout.arc_numbers[arcs].tolist()
            for leg, arcs in self.paths(values)
        }
        placements: dict[int, Placement] = {}
        for at in np.flatnonzero(values[self._place] > 0.5).tolist():
            stages, legs = (
                self.stages_of(at),
                [paths.get((at, leg), []) for leg in range(layout.requests["legs"][at])],
            )
            route = join_route(
                hosts[stages].tolist(), legs, None if instances is None else instances[stages].tolist()
            )
            own = layout.originals.item(at)
            found = layout.codec.decode(layout.scenario.requests[own], route, delays.item(at))
            if at >= layout.size:
                found = replace(
                    placements[own], backup=Backup(found.hosts, found.legs, found.delay, found.instances)
                )
            placements[own] = found
        return tuple(placements.values())

    def stages_of(self, request: int) -> Indices:
        first, length = self.layout.requests[["first", "length"]][request].tolist()
        return np.arange(first, first + length)

    def write(self, values: Floats, request: int, route: Ints) -> bool:
        """Sets a route's columns. False, with nothing set, if the model has no such host or hop."""
        layout, stages, nodes = self.layout, self.stages_of(request), hosts_of(route).astype(np.int64)
        if any(
            node not in layout.choices[choice]
            for node, choice in zip(nodes, layout.choice[stages], strict=True)
        ):
            return False
        flows: list[int] = []
        choices: list[int] = []
        for leg in range(*np.searchsorted(layout.legs["request"], [request, request + 1])):
            arcs = self._arc_rank[leg_arcs(route, layout.leg_position[leg])]
            if (arcs >= layout.leg_width[leg]).any():
                return False
            flows += (self._first_flow[leg] + arcs).tolist()
            choices += self._ends_taken(leg, arcs, route)
        values[self._place[request]] = values[self.hosts_at(stages, nodes)] = values[self.flow[flows]] = 1
        values[choices] = 1
        return True

    def _ends_taken(self, leg: int, arcs: Indices, route: Ints) -> list[int]:
        """The columns of the nodes at which a leg with these arcs starts and ends, where that is not a stage."""
        layout = self.layout
        own = [slice(*np.searchsorted(ends.legs, [leg, leg + 1])) for ends in self.ends]
        _, request, _, tail, head = layout.legs.item(leg)
        if len(arcs):
            start, end = layout.arcs["tail"][arcs[0]], layout.arcs["head"][arcs[-1]]
        elif max(tail, head) != NONE:
            start = end = hosts_of(route)[max(tail, head) - layout.requests["first"][request]]
        else:
            start = end = np.intersect1d(self.ends[0].nodes[own[0]], self.ends[1].nodes[own[1]])[0]
        return [
            column
            for ends, part, node in zip(self.ends, own, (start, end), strict=True)
            for column in ends.columns[part][ends.nodes[part] == node].tolist()
        ]

    def hostable(self) -> Mask:
        """Which requests have a choice of host for every stage."""
        stuck = self.layout.stages["request"][self.layout.stage_width == 0]
        return np.isin(np.arange(len(self.place)), stuck, invert=True)
