"""Virne's solvers, called directly: its simulator would also copy the whole network for every request.

A request lists its virtual `links` as (stage, stage, bandwidth), or else is a chain, which is a virtual network
in the shape of a path. Unless the job names other `paths`, `pl_rank` routes with `bfs_shortest`, which finds the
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
        paths = job.get("paths", "bfs_shortest")
        self.solver = kind(self.controller, None, None, shortest_method=paths, verbose=0, **counts)

    def prepare(self, request):
        graph = virne.data.VirtualNetwork(None, CPU, BANDWIDTH, id=0, arrival_time=0, lifetime=1)
        graph.add_nodes_from((at, {"cpu": cpu}) for at, cpu in enumerate(request["cpu"]))
        if "links" in request:
            graph.add_edges_from((a, b, {"bw": bandwidth}) for a, b, bandwidth in request["links"])
        else:
            graph.add_edges_from(pairwise(range(len(request["cpu"]))), bw=request["rate"])
        return request, graph

    def place(self, prepared):
        return self.solver.solve({"v_net": prepared[1], "p_net": self.network})

    def settle(self, prepared, solution):
        request, graph = prepared
        if not solution["result"]:
            solution["result"] = True  # Else `release` would keep what the failed attempt took.
            self.release(prepared, solution)
            return None
        hosts = [int(solution["node_slots"][stage]) for stage in graph]
        paths = {}
        for (start, end), hops in solution["link_paths"].items():
            nodes = [int(hops[0][0]), *(int(node) for _, node in hops)]
            paths[start, end], paths[end, start] = nodes, nodes[::-1]
        if "links" in request:
            return hosts, [paths[start, end] for start, end, _ in request["links"]]
        return hosts, [hosts[:1], *(paths[pair] for pair in pairwise(graph)), hosts[-1:]]

    def release(self, prepared, solution):
        self.controller.release(prepared[1], self.network, solution)

    def free(self):
        return list(self.network.nodes(data="cpu")), list(self.network.edges(data="bw"))


if __name__ == "__main__":
    virne = import_virne()
    serve(Virne)
