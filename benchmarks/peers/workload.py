"""One seeded trace, as plain data for the peers and as a scenario of the problem that each peer solves.

Everything that a peer cannot see is left out or made uniform. Every node hosts. A unit of cpu and a Mb/s
over a link each cost 1, as Virne counts cost. Links have equal delay, so the fastest path is the cheapest.
Instances are dedicated and sized in proportion to the rate, as in SFCSim.
"""

import math
import random
from statistics import mean

import networkx as nx

import chainplan
from chainplan import Function, Link, Node, Request, Scenario, Stage

CPU_PER_RATE = {f"f{at}": cpu for at, cpu in enumerate([0.5, 0.75, 1.0, 1.25, 1.5] * 2)}
NODE_CPU = (50, 100)
LINK_BANDWIDTH = (100, 200)
RATE = (2, 20)
STAGES = (2, 5)
DURATION = (10, 30)
LINK_DELAY = 2
SPARE_HOPS = (0, 5)


def draw(topology, count, load, seed):
    """`load` is the cpu that the requests present would need, over the cpu that there is."""
    graph = chainplan.generate("sfc-ceb", topology=topology, requests=0)
    number = {node.id: at for at, node in enumerate(graph.nodes)}
    network = nx.Graph((number[link.source], number[link.target]) for link in graph.links)
    draws = random.Random(seed)
    cpu = [draws.randint(*NODE_CPU) for _ in number]
    # Paths lengthen with the root of the size. Links widen to match, so that light load stays light.
    width = math.sqrt(len(cpu) / 50)
    links = [(a, b, round(width * draws.randint(*LINK_BANDWIDTH))) for a, b in network.edges]
    each = mean(STAGES) * mean(RATE) * mean(CPU_PER_RATE.values())
    arrivals_per_slot = load * sum(cpu) / each / mean(DURATION)
    requests, clock = [], 0.0
    for at in range(count):
        clock += draws.expovariate(arrivals_per_slot)
        source, target = draws.sample(range(len(cpu)), 2)
        hops = nx.shortest_path_length(network, source, target) + draws.randint(*SPARE_HOPS)
        functions, rate = draws.sample(list(CPU_PER_RATE), draws.randint(*STAGES)), draws.randint(*RATE)
        requests.append(
            {
                "id": f"r{at}",
                "source": source,
                "target": target,
                "max_delay": hops * LINK_DELAY,
                "rate": rate,
                "functions": functions,
                "cpu": [rate * CPU_PER_RATE[name] for name in functions],
                "arrival": int(clock),
                "duration": draws.randint(*DURATION),
            }
        )
    return {
        "cpu": cpu,
        "links": links,
        "link_delay": LINK_DELAY,
        "cpu_per_rate": CPU_PER_RATE,
        "requests": requests,
    }


def scenario(trace, *, ends=False, spread=False, duplex=False):
    """With `ends`, requests keep their source, target and delay limit."""
    return Scenario(
        nodes=[
            Node(id=str(at), capacity={"cpu": cpu}, price={"cpu": 1}) for at, cpu in enumerate(trace["cpu"])
        ],
        links=[
            Link(source=str(a), target=str(b), bandwidth=bandwidth, duplex=duplex, delay=LINK_DELAY, price=1)
            for a, b, bandwidth in trace["links"]
        ],
        functions=[Function(id=name) for name in CPU_PER_RATE],
        requests=[_request(request, ends, spread) for request in trace["requests"]],
    )


def _request(request, ends, spread):
    stages = zip(request["functions"], request["cpu"], strict=True)
    kept = ["id", "rate", "arrival", "duration", *(["source", "target", "max_delay"] if ends else [])]
    return Request(
        chain=[Stage(function=name, demand={"cpu": cpu}) for name, cpu in stages],
        spread=spread,
        **{key: request[key] for key in kept},
    )
