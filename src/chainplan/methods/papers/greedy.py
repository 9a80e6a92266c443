"""The `greedy` method, reconstructed from its summary as a baseline of PTBP-PA."""

from chainplan.engine.residual import Residual
from chainplan.methods.base import Method
from chainplan.methods.papers.layered import LayeredGraph, objective_weights
from chainplan.model import Placement, Request


class Greedy(Method):
    """Stage by stage, the host and the path to it that add least to the objective. No choice is undone."""

    summary = "the cheapest next host and path, one stage at a time"

    def __init__(self, residual: Residual, options: Method.Options, seed: int) -> None:
        super().__init__(residual, options, seed)
        self._graph = LayeredGraph(residual)
        self._weights = objective_weights(residual.net, commit=True)

    def propose(self, request: Request) -> Placement | None:
        found = self._graph.lightest(request, self.residual.encoder.one(request), self._weights)
        return self._graph.place(request, found)
