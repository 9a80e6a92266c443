"""Virne's solvers, called directly: its simulator would also copy the whole network for every request.

A chain is a virtual network in the shape of a path. `pl_rank` routes with `bfs_shortest`, which finds the
fewest hops that have room whenever there are any; its default tries only ten paths. `rw_rank_bfs` has no
settings.
"""

import sys
import types
from itertools import pairwise

from replay import serve

CPU = [{"name": "cpu", "owner": "node", "type": "resource"}]
BANDWIDTH = [{"name": "bw", "owner": "link", "type": "resource"}]


def import_virne():
    """Never import Virne but through this: its learning solvers run `pip install` when they are imported."""
    learning = types.ModuleType("virne.solver.learning")
    learning.__all__ = []
    sys.modules[learning.__name__] = learning
    import virne.base
    import virne.data
    import virne.solver

    return virne


class Virne:
    def __init__(self, job):
        self.network = virne.data.PhysicalNetwork(None, CPU, BANDWIDTH)
        self.network.add_nodes_from((at, {"cpu": cpu}) for at, cpu in enumerate(job["cpu"]))
        self.network.add_edges_from((a, b, {"bw": bandwidth}) for a, b, bandwidth in job["links"])
        self.controller = virne.base.Controller(CPU, BANDWIDTH)
        # A solver insists on these counts, which only the learning ones use.
        shared = ["node_attrs", "link_attrs", "node_resource_attrs", "link_resource_attrs"]
        counts = {f"{side}_setting_num_{name}": 1 for side in ("p_net", "v_sim") for name in shared}
        counts |= {"p_net_setting_num_nodes": len(job["cpu"]), "p_net_setting_num_node_extrema_attrs": 0}
        kind = virne.solver.get(job["method"])["solver"]
        self.solver = kind(self.controller, None, None, shortest_method="bfs_shortest", verbose=0, **counts)

    def prepare(self, request):
        chain = virne.data.VirtualNetwork(None, CPU, BANDWIDTH, id=0, arrival_time=0, lifetime=1)
        chain.add_nodes_from((at, {"cpu": cpu}) for at, cpu in enumerate(request["cpu"]))
        chain.add_edges_from(pairwise(range(len(request["cpu"]))), bw=request["rate"])
        return chain

    def place(self, chain):
        return self.solver.solve({"v_net": chain, "p_net": self.network})

    def settle(self, chain, solution):
        if not solution["result"]:
            solution["result"] = True  # Else `release` would keep what the failed attempt took.
            self.release(chain, solution)
            return None
        hosts = [int(solution["node_slots"][stage]) for stage in chain]
        legs = {}
        for (start, end), hops in solution["link_paths"].items():
            nodes = [int(hops[0][0]), *(int(node) for _, node in hops)]
            legs[min(start, end)] = nodes if start < end else nodes[::-1]
        return hosts, [hosts[:1], *(legs[at] for at in sorted(legs)), hosts[-1:]]

    def release(self, chain, solution):
        self.controller.release(chain, self.network, solution)

    def free(self):
        return list(self.network.nodes(data="cpu")), list(self.network.edges(data="bw"))


if __name__ == "__main__":
    virne = import_virne()
    serve(Virne)
