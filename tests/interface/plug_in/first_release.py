"""A plug-in that uses all that the first release's manual offered. Never edit it to make a test pass."""

import networkx as nx
from pydantic.dataclasses import dataclass

from chainplan import Leg, Placement, Rejection, UnsupportedError
from chainplan.methods.base import OPTIONS, Method

CALLS = []


class OneNode(Method):
    summary = "the whole chain on the cheapest node of the fastest path"

    @dataclass(frozen=True, config=OPTIONS)
    class Options:
        max_rate: float = 1e6
        """Faster requests are rejected."""
        fallback: bool = True
        """Whether to use the exact search where no single node will do."""

    def __init__(self, residual, options, seed):
        super().__init__(residual, options, seed)
        if residual.scenario.sharing == "packed":
            raise UnsupportedError("first-release needs pooled sharing", path=("sharing",))
        self.graph = nx.Graph()
        self.graph.add_nodes_from(node.id for node in residual.scenario.nodes)
        for link in sorted(residual.scenario.links, key=lambda link: -link.delay):
            self.graph.add_edge(link.source, link.target, delay=link.delay, id=link.id)
        CALLS.append(("seed", self.seed))

    def check(self, request):
        CALLS.append(("check", request.id))
        for field in ("source", "target", "chain"):
            if not getattr(request, field):
                raise UnsupportedError("first-release needs a source, a target and a chain", path=(field,))

    def order(self, requests):
        CALLS.append(("order", len(requests)))
        return sorted(requests, key=lambda request: request.rate)

    def advance(self, slot):
        CALLS.append(("advance", slot))

    def arriving(self, requests):
        CALLS.append(("arriving", [request.id for request in requests]))

    def leg(self, nodes):
        return Leg(tuple(nodes), tuple(self.graph.edges[hop]["id"] for hop in nx.utils.pairwise(nodes)))

    def propose(self, request):
        if request.rate > self.options.max_rate:
            return Rejection(request.id, "method", "too fast")
        path = nx.shortest_path(self.graph, request.source, request.target, weight="delay")
        stages, answers = len(request.chain), []
        for at, host in enumerate(path):
            legs = (self.leg(path[: at + 1]), *[self.leg([host])] * (stages - 1), self.leg(path[at:]))
            answers.append(self.residual.appraise(request, Placement(request.id, (host,) * stages, legs)))
        best = min(filter(None, answers), key=lambda placement: placement.cost, default=None)
        return best or (self.residual.cheapest(request) if self.options.fallback else None)

    def admitted(self, request, placement):
        booking = self.residual.booked[request.id]
        assert (booking.request, booking.placement.hosts) == (request, placement.hosts)
        CALLS.append(("admitted", request.id))
        CALLS.append(("state", self.state()))

    def released(self, request, placement):
        assert request.id == placement.request and request.id not in self.residual.booked
        CALLS.append(("released", request.id))

    def state(self):
        residual = self.residual
        nodes = zip(residual.numbering.hosts, residual.node_utilisation().tolist(), strict=True)
        links = zip(residual.scenario.links, residual.link_utilisation().tolist(), strict=True)
        return {
            "instances": sum(each.count for each in residual.instances()),
            "cost": residual.cost().total,
            "objective": residual.objective(),
            **{part.id: share for part, share in (*nodes, *links)},
        }
