"""Where the requests that are left out would go on the empty network."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from chainplan.engine.kernel import INFEASIBLE, UNPROVEN
from chainplan.engine.routes import route_size, widened
from chainplan.planning.auto.batch import PAIR_EFFORT, SEARCH_EFFORT, Batch, effort_for
from chainplan.planning.auto.solution import Solution
from chainplan.solving.arrays import Mask
from chainplan.solving.jit import bind
from chainplan.solving.stopping import StopRule


class Standalone:
    """`routes` has a route for each request that is `found`. An `infeasible` one fits not even alone."""

    def __init__(self, batch: Batch) -> None:
        self._batch, self.routes = batch, batch.blank_routes.copy()
        self.found, self.infeasible = np.zeros((2, batch.size), np.bool_)

    def waiting(self, solution: Solution) -> Mask:
        """The requests that are left out, though they might fit."""
        return ~solution.placed & ~self.infeasible

    def complete(self, solution: Solution, rule: StopRule) -> Solution:
        """Searches for each request left out. Returns the solution, with those as their routes."""
        batch, work = self._batch, self._batch.residual.work
        for index in np.flatnonzero(self.waiting(solution) & ~self.found).tolist():
            if not rule.left:
                break
            search: Callable[..., int] = bind(batch.searches[batch.load.requests["graph"][index]])
            outcome = (partial(batch.spare.search, patience=0) if batch.spare else search)(
                batch.net,
                batch.residual.state,
                batch.prices,
                batch.load,
                index,
                work,
                math.inf,
                effort_for(batch.load, index, PAIR_EFFORT if batch.protecting else SEARCH_EFFORT),
            )
            self.found[index], self.infeasible[index] = outcome <= UNPROVEN, outcome == INFEASIBLE
            if outcome <= UNPROVEN:
                size = route_size(work.route)
                self.routes = widened(self.routes, size)
                self.routes[index, :size] = work.route[:size]
        routes = widened(solution.routes, self.routes.shape[1])
        shown = (self.found & ~solution.placed)[:, None]
        return solution._replace(routes=np.where(shown, widened(self.routes, routes.shape[1]), routes))
