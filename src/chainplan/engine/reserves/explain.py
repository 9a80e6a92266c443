"""Why a request does not fit beside the reserves, or has no backup."""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from chainplan.engine.explain import Explainer
from chainplan.engine.graphs.search import search_graph
from chainplan.engine.graphs.space import new_graph_memory
from chainplan.engine.kernel import GAVE_UP, INFEASIBLE, UNPROVEN, search
from chainplan.engine.network import Numbering
from chainplan.engine.reserves.arrays import BACKUP, WORKING
from chainplan.engine.reserves.spare import Spare
from chainplan.engine.routes import backup_of, drop_backup, has_backup, route_size
from chainplan.engine.state import State
from chainplan.engine.workload import Workload
from chainplan.engine.workspace import Workspace
from chainplan.model import MaxUtilisation, Rejection, Request
from chainplan.solving.arrays import Ints
from chainplan.solving.jit import bind

PROTECTION = "protection"
_BRIEF_EFFORT = 30_000


class SpareExplainer:
    """Stands in for `Explainer`, which it asks about views. Each `load` must hold only the request."""

    def __init__(self, spare: Spare, numbering: Numbering, work: Workspace, effort: int) -> None:
        self._spare, self._work, self._effort = spare, work, effort
        self._names = {WORKING: numbering, BACKUP: copy(numbering)}
        self._names[BACKUP].max_utilisation = MaxUtilisation()

    def explain(
        self, request: Request, load: Workload, state: State, outcome: int | None, effort: int | None = None
    ) -> Rejection:
        """`outcome` is that of the search for a pair, if there was one."""
        found = self._search(state, load, WORKING, (), effort or self._effort)
        if found > UNPROVEN:
            explainer, seen, load = self._explainer(state, load, WORKING, ())
            return self._in_context(explainer.explain(request, load, seen, None, effort))
        if not request.protect:
            reason = "the placements that have room would take a node beyond `max_utilisation`"
            return Rejection(request.id, "capacity" if outcome == INFEASIBLE else "effort", reason)
        route = self._work.route[: route_size(self._work.route)].copy()
        cause = self.no_backup(request, load, state, route, outcome, any_route=True)
        return replace(cause, reason=f"{cause.reason}; without `protect` it would fit")

    def no_backup(
        self,
        request: Request,
        load: Workload,
        state: State,
        route: Ints,
        outcome: int | None,
        any_route: bool = False,
    ) -> Rejection:
        """Names the fewest failures that leave a working route no backup. `any_route`: others were tried too."""
        barred = self._spare.hitting(load, 0, route)[0]

        def blocks(failures: Sequence[int]) -> bool:
            return self._search(state, load, BACKUP, failures, min(self._effort, _BRIEF_EFFORT)) == INFEASIBLE

        alone = next(([failure] for failure in barred if blocks([failure])), None)
        which = "its cheapest placement" if any_route else "this placement"
        if alone is None and not (barred and blocks(barred)):
            if outcome == INFEASIBLE:
                reason = f"{which} and its backup do not fit together on the nodes that both must use"
                return Rejection(request.id, PROTECTION, reason)
            return Rejection(
                request.id, "effort", "the search found no placement with a backup; one may exist"
            )
        for failure in () if alone else tuple(barred):
            if blocks(fewer := [each for each in barred if each != failure]):
                barred = fewer
        explainer, seen, left = self._explainer(state, load, BACKUP, alone or barred)
        cause = explainer.explain(request, left, seen, None)
        names = " and ".join(map(str, self._spare.failures(alone or barred)))
        detail = (
            "no route is left" if cause.code in ("no-host", "unreachable") else self._in_context(cause).reason
        )
        if alone:
            return Rejection(request.id, PROTECTION, f"nothing gets round a failure of {names}: {detail}")
        reason = f"a backup for {which} must avoid {names}, and then {detail}"
        if any_route and outcome == GAVE_UP:
            return Rejection(
                request.id, "effort", f"{reason}; the search found no other pair, but one may exist"
            )
        return Rejection(
            request.id, PROTECTION, reason + "; no other placement has a backup either" * any_route
        )

    def overfull(self, request: Request, load: Workload, state: State, route: Ints) -> Rejection:
        """Why a route, or a route with its backup, does not fit."""
        spare, working = self._spare, route.copy()
        drop_backup(working)
        if not has_backup(route) or not spare.try_route(spare.net, state, load, 0, working)[2]:
            explainer, seen, _ = self._explainer(state, load, WORKING, ())
            return self._in_context(explainer.overfull(request, load, seen, working))
        avoidable, both = spare.hitting(load, 0, route)
        if shared := spare.failures([failure for failure in both if failure in avoidable]):
            return Rejection(request.id, PROTECTION, f"a failure of {shared[0]} hits its backup too")
        spare.book(spare.net, state, load, 0, working, 1)
        explainer, seen, _ = self._explainer(state, load, BACKUP, avoidable, cut=False)
        spare.book(spare.net, state, load, 0, working, -1)
        cause = explainer.overfull(request, load, seen, backup_of(route))
        return Rejection(request.id, PROTECTION, f"on its backup, {cause.reason}")

    def _in_context(self, rejection: Rejection) -> Rejection:
        """Says what else the figures allow for."""
        if rejection.code in ("no-host", "unreachable", "throughput", "effort"):
            return rejection
        notes = ["with all that is for sale bought"] * self._spare.buying
        notes += ["what backups have reserved is not free"] * bool(self._spare.arrays.task["backups"][0])
        return replace(rejection, reason=f"{rejection.reason} ({'; '.join(notes)})") if notes else rejection

    def _search(self, state: State, load: Workload, side: int, barred: Sequence[int], effort: int) -> int:
        kernel = search_graph if load.requests["graph"].item(0) else search
        view = self._spare.view(state, load, side, barred)
        return bind(kernel)(*view, load, 0, self._work, math.inf, effort)

    def _explainer(
        self, state: State, load: Workload, side: int, barred: Sequence[int], cut: bool = True
    ) -> tuple[Explainer, State, Workload]:
        """For a view. What is barred is `cut` out of it, so that no reason asks for more of that."""
        net, seen, _ = self._spare.view(state, load, side, barred)
        arrays, work = self._spare.arrays, self._work
        net = net._replace(bandwidth=net.bandwidth.copy(), resources=net.resources.copy())
        if side == WORKING:
            # The tighter of the two limits on each resource, as what is left for working instances.
            within = self._spare.net.resources["capacity"] + arrays.sites["total"]
            net.resources["capacity"] = np.minimum(within, arrays.sites["full"])
        if barred and cut:
            arcs = net.arcs[net.bandwidth[net.arcs["channel"]] != -1]
            starts = np.searchsorted(arcs["tail"], np.arange(len(net.first_arc))).astype(np.int32)
            net = net._replace(arcs=arcs, first_arc=starts)
            load = load._replace(permits=load.permits & ~arrays.down[: len(net.hosts)])
            work = work._replace(graph_memory=new_graph_memory(net))
        return Explainer(self._names[side], net, work, self._effort), seen, load
