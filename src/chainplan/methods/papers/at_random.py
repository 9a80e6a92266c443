"""The `random` method, reconstructed from its summary as a baseline of PTBP-PA."""

from typing import Annotated

import numpy as np
from pydantic import Field
from pydantic.dataclasses import dataclass

from chainplan.engine.residual import Residual
from chainplan.methods.base import OPTIONS, Method
from chainplan.methods.papers.layered import LayeredGraph, new_weights
from chainplan.model import Placement, Request
from chainplan.model.values import Count
from chainplan.solving.rng import seed_for


class AtRandom(Method):
    """Stage by stage, any host that can take it, over the shortest path under random link lengths."""

    @dataclass(frozen=True, config=OPTIONS)
    class Options:
        attempts: Annotated[Count, Field(ge=1, le=10_000)] = 10
        """How many times to draw before giving up on a request."""

    summary = "random hosts and paths, among those with room"

    def __init__(self, residual: Residual, options: Options, seed: int) -> None:
        super().__init__(residual, options, seed)
        self._graph = LayeredGraph(residual)
        self._weights = new_weights(residual.net, commit=True)

    def propose(self, request: Request) -> Placement | None:
        load = self.residual.encoder.one(request)
        rng = np.random.default_rng(seed_for(self.seed, request.id))
        hosting = self._weights.hosting[: len(request.chain)]
        # One rank outweighs any path, so a near host is no likelier than a far one.
        rank = len(self.residual.net.first_arc)
        for _ in range(self.options.attempts):
            rng.random(out=self._weights.crossing)
            hosting[:] = rank * rng.random(hosting.shape).argsort(axis=1)
            if found := self._graph.lightest(request, load, self._weights):
                return self._graph.place(request, found)
        return None
