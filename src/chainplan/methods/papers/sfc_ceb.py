"""The `sfc-ceb` method.

After Chen, Wang, Zhang, Yin and Shi, "Cost-Efficient Dynamic Service Function Chain Embedding in Edge Clouds".
"""

import math
from typing import Annotated

import numpy as np
from pydantic import Field
from pydantic.dataclasses import dataclass

from chainplan.engine.residual import Residual
from chainplan.engine.workload import Workload
from chainplan.methods.base import OPTIONS, Method
from chainplan.methods.papers.layered import LayeredGraph, new_weights, objective_weights
from chainplan.model import TOLERANCE, InputError, Placement, Request
from chainplan.model.errors import unknown
from chainplan.model.values import Count, Id, Number


class SfcCeb(Method):
    """The shortest path through the layered graph, by instance, lateness, bandwidth and scarcity weights.

    The fifth part of the paper's weight, the time left before the deadline, is a label's delay.
    """

    @dataclass(frozen=True, config=OPTIONS)
    class Options:
        look_ahead: Annotated[Count, Field(le=16)] = 2
        """How many edges past its neighbours a settled label is tried: the paper's Φ."""
        scarcity: Number = 100.0
        """Divided by what a node or link has left, the weight of using it: the paper's ε."""
        lifetime: bool = True
        """True: over time, setup is spread over the request's duration. False: it weighs as one slot's cost."""
        startup: Count = 0
        """The slots that an instance takes to start. A request of shorter duration takes the preset route."""
        preset: Id | None = None
        """The node that hosts the preset route. Omitted: the largest, which is a public cloud if any."""

    summary = "SFC-CEB: a shortest path through the layered graph that prices lateness and scarcity"

    def __init__(self, residual: Residual, options: Options, seed: int) -> None:
        super().__init__(residual, options, seed)
        net, hosts = residual.net, [node.id for node in residual.numbering.hosts]
        if options.preset is not None and options.preset not in hosts:
            raise InputError(unknown("hosting node", options.preset, hosts), place="option preset")
        self._graph = LayeredGraph(residual)
        self._graph.amortises = options.lifetime
        self._weights = objective_weights(net, look_ahead=options.look_ahead)
        self._preset = new_weights(net, delay=1)
        if hosts:
            largest = net.resources["capacity"].sum(axis=1).argmax()
            self._preset.hosting[:] = math.inf
            self._preset.hosting[:, largest if options.preset is None else hosts.index(options.preset)] = 0

    def propose(self, request: Request) -> Placement | None:
        load = self.residual.encoder.one(request)
        found = None
        if request.duration < self.options.startup:
            found = self._graph.lightest(request, load, self._preset)
        if found is None:
            if self.options.scarcity:
                self._weigh_scarcity(load, len(request.chain))
            found = self._graph.lightest_in_time(request, load, self._weights)
        return self._graph.place(request, found)

    def _weigh_scarcity(self, load: Workload, length: int) -> None:
        """The paper's equation 6. A link's room is in Mb/s, and a node's in instances of the stage.

        A full node counts as having room for one, or the spare throughput of its instances would be lost.
        """
        net, state, scarcity = self.residual.net, self.residual.state, self.options.scarcity
        self._weights.crossing[:] = scarcity / np.maximum(net.bandwidth - state.carried["total"], TOLERANCE)
        free = np.maximum(net.resources["capacity"] - state.used["total"], TOLERANCE)
        demands = load.demands[load.stages["demand"][:length]]
        share = (demands[:, None] / free).max(axis=2)
        self._weights.hosting[:length] = scarcity * np.minimum(share, 1)
