"""The rows that limit nodes and links, and the columns that buy more of them."""

import numpy as np

from chainplan.engine.reserves.purchases import useful_units
from chainplan.model import TOLERANCE, Purchase
from chainplan.planning.milp.layout import ROUNDING
from chainplan.planning.milp.routes import Routes
from chainplan.solving.arrays import NONE, Floats, Indices, Mask
from chainplan.solving.program import Axis, Matrix, Program


class Capacities:
    """A `share` is the part of a limit that its rows allow."""

    def __init__(self, program: Program, routes: Routes, active: Mask) -> None:
        self._routes, self._layout = routes, routes.layout
        layout, hosts = routes.layout, len(routes.layout.capacity)
        arcs = np.arange(len(layout.arcs))
        self._duplex = layout.arcs["channel"] != layout.arcs["back"]
        self._first_arc = np.where(self._duplex, arcs, arcs - arcs % 2)
        """By arc, the first that shares its channel."""
        self._traffic = (layout.legs["rate"] + layout.leg_back)[active[layout.legs["request"]]].sum()
        self._sold = sold = np.flatnonzero(layout.offers.limit)
        self._buy = np.full(len(layout.offers.limit), NONE)
        most = layout.offers.limit
        if len(sold):
            most = useful_units(layout.scenario, layout.names, layout.net, layout.load)
        for kind, own, axis in (
            ("buy_node", sold[sold < hosts], Axis(sold[sold < hosts], layout.names.node_ids)),
            ("buy_link", sold[sold >= hosts], Axis(sold[sold >= hosts] - hosts, layout.names.link_ids)),
        ):
            self._buy[own] = program.columns(kind, axis, money=layout.offers.cost[own], most=most[own])
        if len(sold):
            self._require_units(program)

    def _require_units(self, program: Program) -> None:
        """What does not fit in the installed capacity needs a whole unit, however little of it it fills."""
        layout, routes, shares = self._layout, self._routes, self._layout.scenario.max_utilisation
        demands = layout.load.demands[layout.stages["demand"][routes.host_stage]]
        large = (demands > layout.installed.capacity[routes.host_node] * shares.nodes + TOLERANCE).any(axis=1)
        arcs = layout.arcs[routes.flow_arc]
        wide = routes.flow_rate > layout.installed.bandwidth[arcs["channel"]] * shares.links + TOLERANCE
        users = np.concatenate([routes.host, routes.flow])
        units = self._buy[np.concatenate([routes.host_node, len(layout.capacity) + arcs["link"]])]
        working = np.concatenate([routes.host_request, routes.flow_request]) < layout.size
        needing = np.concatenate([large, wide]) & working & (units != NONE)
        rows = program.rows("needs_unit", Axis(users[needing]), most=0)
        program.put(rows, users[needing], 1)
        program.put(rows, units[needing], -1)

    def limit_nodes(
        self, program: Program, kind: str, share: float, counts: Indices, nodes: Indices, demands: Floats
    ) -> None:
        """Each of the `counts` is instances on one of the `nodes`, with a row of `demands` each."""
        layout, capacity = self._layout, self._layout.installed.capacity
        wanted = np.zeros(capacity.shape, bool)
        np.logical_or.at(wanted, nodes, demands > 0)
        node, resource = np.nonzero(wanted & np.isfinite(capacity))
        rows = np.full(wanted.shape, NONE)
        axes = Axis(node, layout.names.node_ids), Axis(resource, [*layout.names.resource_ids, "other"])
        rows[node, resource] = program.rows(kind, *axes, most=capacity[node, resource] * share + TOLERANCE)
        program.put(rows[nodes], counts[:, None], demands)
        program.put(rows, self._buy[: len(capacity), None], -share * layout.offers.adds.capacity)

    def tight_arcs(self, share: float) -> Mask:
        """A simple path crosses a link once at most, so a link with room for every leg needs no row."""
        installed = self._layout.installed.bandwidth[self._layout.arcs["channel"]]
        tight: Mask = installed * share < self._traffic * (1 + ROUNDING)
        return tight

    def link_rows(self, program: Program, kind: str, share: float, *states: Axis) -> Indices:
        """By arc, its channel's row or NONE. With an axis of states, that comes first."""
        layout, arcs = self._layout, np.arange(len(self._layout.arcs))
        tight = arcs[(self._first_arc == arcs) & self.tight_arcs(share)]
        link, channel = layout.arcs["link"][tight], layout.arcs["channel"][tight]
        way = Axis(np.where(self._duplex, arcs % 2, 2)[tight], ("on", "back", "both"))
        most = layout.installed.bandwidth[channel] * share + TOLERANCE
        own = program.rows(kind, *states, Axis(link, layout.names.link_ids), way, most=most)
        program.put(
            own, self._buy[len(layout.capacity) + link], -share * layout.offers.adds.bandwidth[channel]
        )
        rows = np.full((*own.shape[:-1], len(arcs)), NONE)
        rows[..., tight] = own
        return rows[..., self._first_arc]

    def tidy(self, values: Floats, matrix: Matrix) -> None:
        """Buys the least that the rest of a tidy solution needs."""
        if len(columns := self._buy[self._sold]):
            values[columns] = 0
            excess, own = (
                matrix.coefficients @ values - matrix.row_most,
                matrix.coefficients[:, columns].tocoo(),
            )
            np.maximum.at(values, columns[own.col], np.ceil(excess[own.row] / -own.data - 1e-12))

    def purchases(self, values: Floats) -> tuple[Purchase, ...]:
        counts = np.zeros(len(self._buy))
        counts[self._sold] = values[self._buy[self._sold]]
        return self._layout.names.purchases(counts)
