"""ECLYPSE's best fit and its routing, called directly: its simulator would also audit every placement anew.

Best fit chooses nodes without regard to links. ECLYPSE's audit then resets all applications that touch an
overloaded link; here only the newcomer is turned away, which favours it. Keeping those books is not timed.
"""

import os
import random
from collections import Counter
from itertools import pairwise

from replay import serve

os.environ["ECLYPSE_LOG_LEVEL"] = "ERROR"

from eclypse.graph import Application, Infrastructure
from eclypse.graph.assets.defaults import cpu
from eclypse.placement import PlacementView
from eclypse.placement.strategies import BestFitStrategy


class Eclypse:
    def __init__(self, job):
        random.seed(0)
        self.network = Infrastructure(node_assets={"cpu": cpu(init_fn_or_value=0)})
        for at, amount in enumerate(job["cpu"]):
            self.network.add_node(at, cpu=amount)
        self.bandwidth = {}
        for a, b, bandwidth in job["links"]:
            self.network.add_edge(a, b, symmetric=True, latency=job["link_delay"])
            self.bandwidth[a, b] = self.bandwidth[b, a] = bandwidth
        self.view = PlacementView(self.network)
        self.strategy = BestFitStrategy()

    def prepare(self, request):
        application = Application(request["id"], node_assets={"cpu": cpu()}, requirement_init="min")
        for at, amount in enumerate(request["cpu"]):
            application.add_node(at, cpu=amount)
        return application, request

    def place(self, prepared):
        application, _ = prepared
        mapping = self.strategy.place(self.network, application, {}, self.view)
        if len(mapping) < len(application):
            return None
        hosts = [mapping[stage] for stage in application]
        return hosts, [self.network.path(a, b) if a != b else [] for a, b in pairwise(hosts)]

    def settle(self, prepared, outcome):
        if outcome is None:
            return None
        hosts, paths = outcome
        crossings = Counter((a, b) for path in paths for a, b, _ in path)
        if any(count * prepared[1]["rate"] > self.bandwidth[arc] for arc, count in crossings.items()):
            return None
        self.add(prepared, outcome, -1)
        legs = [[start, *(b for _, b, _ in path)] for start, path in zip(hosts, paths, strict=False)]
        return hosts, [hosts[:1], *legs, hosts[-1:]]

    def release(self, prepared, outcome):
        self.add(prepared, outcome, 1)

    def add(self, prepared, outcome, sign):
        (_, request), (hosts, paths) = prepared, outcome
        for host, amount in zip(hosts, request["cpu"], strict=True):
            self.view.residual.nodes[host]["cpu"] += sign * amount
        for path in paths:
            for a, b, _ in path:
                self.bandwidth[a, b] += sign * request["rate"]

    def free(self):
        return list(self.view.residual.nodes(data="cpu")), dict(self.bandwidth)


if __name__ == "__main__":
    serve(Eclypse)
