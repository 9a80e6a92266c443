"""The block that says which failures hit each protected request's two routes, and what it then uses."""

from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array, eye_array, hstack

from chainplan.planning.milp.routes import Routes
from chainplan.solving.arrays import Floats, Indices, Mask
from chainplan.solving.program import Axis, Program


class Failures:
    """Failures are numbered as in the engine. Columns by state have the failure as their first axis."""

    def __init__(self, program: Program, routes: Routes) -> None:
        self._routes, layout = routes, routes.layout
        spare, count = layout.residual.reserves(), len(layout.protected)
        self._takes_down = hstack(
            [eye_array(len(spare.arrays.in_risk)), csr_array(spare.arrays.in_risk)]
        ).tocsr()
        """By part and failure."""
        names = [*layout.names.node_ids, *layout.names.link_ids, *(risk.id for risk in layout.scenario.risks)]
        self.axis = Axis(np.arange(len(names))[:, None], names)
        self.unavoidable: Mask = spare.unavoidable(layout.load)[layout.protected].T
        self.pair = np.full(len(layout.requests), -1)
        """By request of the arrays, its place among the protected ones."""
        self.pair[layout.protected] = self.pair[layout.size :] = np.arange(count)
        sides = np.concatenate([layout.protected, layout.size + np.arange(count)])
        self._hits = program.columns("hit", self.axis, Axis(sides, layout.request_ids))
        self._working, self._backup = self._hits[:, :count], self._hits[:, count:]
        self._define_hits(program)
        rows = program.rows(
            "apart", self.axis, Axis(layout.protected, layout.request_ids), most=1 + self.unavoidable
        )
        program.put(rows, self._working, 1)
        program.put(rows, self._backup, 1)
        self._forbid_cycles(program)
        self._states: list[tuple[Indices, Indices, Indices, Indices]] = []

    def _define_hits(self, program: Program) -> None:
        routes, layout = self._routes, self._routes.layout
        nodes, arcs, sources = len(layout.names.node_ids), layout.arcs[routes.flow_arc], routes.ends[0]
        # Of the columns by which one leg or one stage uses one part, at most one is 1.
        owners = [routes.flow_leg, routes.flow_leg, sources.legs, len(layout.legs) + routes.host_stage]
        parts = [arcs["head"], nodes + arcs["link"], sources.nodes, routes.host_node]
        owner, part = np.concatenate(owners), np.concatenate(parts)
        column = np.concatenate([routes.flow, routes.flow, sources.columns, routes.host])
        request = np.concatenate([layout.legs["request"], layout.stages["request"]])[owner]
        side = self.pair[request] + len(layout.protected) * (request >= layout.size)
        own = self.pair[request] >= 0
        use, failure = self._takes_down[part[own]].nonzero()
        owner, part, column, side = (each[own][use] for each in (owner, part, column, side))
        hit = self._hits[failure, side]
        _, first, group = np.unique(
            np.column_stack([hit, owner, part]), axis=0, return_index=True, return_inverse=True
        )
        rows = program.rows("uses", Axis(np.arange(len(first))), most=0)
        program.put(rows[group.ravel()], column, 1)
        program.put(rows, hit[first], -1)
        rows = program.rows("unhit", Axis(np.arange(self._hits.size)), most=0).reshape(self._hits.shape)
        program.put(rows, self._hits, 1)
        program.put(rows[failure, side], column, -1)
        shape = self._hits.size, program.width
        self._uses: Any = coo_array(
            (np.ones(len(hit)), (hit - self._hits[0, 0], column)), shape=shape
        ).tocsr()

    def _forbid_cycles(self, program: Program) -> None:
        """A working leg could add a cycle just to be hit, and so free its room. Numbering its nodes rules that out."""
        routes, layout = self._routes, self._routes.layout
        nodes, request = len(layout.names.node_ids), layout.legs["request"]
        legs = np.flatnonzero((self.pair[request] >= 0) & (request < layout.size))
        self._order = np.full((len(layout.legs), nodes), -1)
        axes = *routes.leg_axes(legs[:, None]), Axis(np.arange(nodes), layout.names.node_ids)
        self._order[legs] = program.columns("order", *axes, most=nodes - 1)
        own = np.isin(routes.flow_leg, legs)
        leg, arcs = routes.flow_leg[own], layout.arcs[routes.flow_arc[own]]
        rows = program.rows("onward", Axis(routes.flow[own]), most=nodes - 1)
        program.put(rows, self._order[leg, arcs["tail"]], 1)
        program.put(rows, self._order[leg, arcs["head"]], -1)
        program.put(rows, routes.flow[own], nodes)

    def is_down(self, nodes: Indices) -> Mask:
        """By failure, for each of these."""
        down: Mask = self._takes_down[nodes.ravel()].toarray().T.reshape(-1, *nodes.shape) > 0
        return down

    def in_states(
        self, program: Program, kind: str, requests: Indices, working: Indices, backup: Indices
    ) -> Indices:
        """By failure, a column for each choice of these protected requests: 1 if the choice then carries traffic.

        A choice has a column on the `backup` side, and on the `working` side one or -1.
        """
        pair, axis = self.pair[requests], Axis(backup)
        used, hit, both = (
            program.columns(kind, self.axis, axis),
            self._working[:, pair],
            self._backup[:, pair],
        )
        rows = program.rows(f"{kind}_stays", self.axis, Axis(backup[working >= 0]), most=0)
        for columns, sign in ((working, 1), (hit, -1), (used, -1)):
            program.put(rows, columns[..., working >= 0], sign)
        rows = program.rows(f"{kind}_moves", self.axis, axis, most=1)
        for columns, signs in ((backup, 1), (hit, 1), (both, -1.0 * self.unavoidable[:, pair]), (used, -1)):
            program.put(rows, columns, signs)
        self._states.append((used, pair, working, backup))
        return used

    def tidy(self, values: Floats) -> None:
        """Sets the block's columns to what tidy routes and seats imply."""
        layout = self._routes.layout
        values[self._hits.ravel()] = self._uses @ values[: self._uses.shape[1]] > 0.5
        values[self._order[self._order >= 0]] = 0
        for leg, arcs in self._routes.paths(values):
            if self._order[leg, 0] >= 0:
                values[self._order[leg, layout.arcs["head"][arcs]]] = np.arange(1, len(arcs) + 1)
        for used, pair, working, backup in self._states:
            hit, both = values[self._working[:, pair]], values[self._backup[:, pair]]
            values[used] = values[working] * (working >= 0) * (1 - hit) + values[backup] * hit * (1 - both)
