"""SFCSim's one online scheduler, which lays a chain along the fastest path from source to target.

The paths between all pairs are found beforehand, as its own `deploy_sfcs` does, and count as setup. Idle
instances are scaled in after every rejection and departure, and not only at the end of a slot.
"""

import networkx as nx
import sfcsim
from replay import serve


class SfcSim:
    def __init__(self, job):
        self.nodes = [sfcsim.node(at, {"cpu": cpu, "access": False}) for at, cpu in enumerate(job["cpu"])]
        self.network = sfcsim.network(self.nodes)
        for a, b, bandwidth in job["links"]:
            self.network.add_edge(self.nodes[a], self.nodes[b], bandwidth=bandwidth, delay=job["link_delay"])
        self.functions = sfcsim.vnf_types(
            vnf_types=[
                sfcsim.vnf_type(name, {"cpu": 0}, 1, {"cpu": cpu})
                for name, cpu in job["cpu_per_rate"].items()
            ]
        )
        self.paths = dict(nx.all_pairs_dijkstra_path(self.network.G, weight="delay"))
        self.delays = dict(nx.all_pairs_dijkstra_path_length(self.network.G, weight="delay"))
        self.scheduler = sfcsim.shortest_path_scheduler(log=False)

    def prepare(self, request):
        return sfcsim.sfc(
            request["id"],
            request["source"],
            request["target"],
            request["functions"],
            request["rate"],
            request["max_delay"],
            vnf_types=self.functions,
        )

    def place(self, chain):
        return self.scheduler.deploy_sfc(self.network, chain, self.paths, self.delays, self.functions)

    def settle(self, chain, placed):
        if not placed:
            self.scale_in(chain)
            return None
        record = self.scheduler.get_records()[chain.get_id()]
        hosts = [node.get_id() for _, node in sorted(record["node"].items())]
        # It spells a leg that stays put as the same node twice.
        legs = [[node.get_id() for node in dict.fromkeys(leg)] for _, leg in sorted(record["edge"].items())]
        return hosts, legs

    def release(self, chain, placed):
        self.scheduler.remove_sfc(chain, self.network)
        self.scale_in(chain)

    def scale_in(self, chain):
        for node in self.paths[self.nodes[chain.get_in_node()]][self.nodes[chain.get_out_node()]]:
            for function in node.get_vnfs():
                node.scale_in_vnf(function.get_name())

    def free(self):
        links = self.network.G.edges(data="remain_bandwidth")
        return [node.get_remain_resource()["cpu"] for node in self.nodes], [left for _, _, left in links]


if __name__ == "__main__":
    serve(SfcSim)
