"""Small scenarios, and a plain-Python account of the pooled model to judge them by."""

import random
from collections import Counter
from functools import cache
from itertools import combinations, pairwise, product

from tests.support import build


def drawn(seed, providers=3, areas=3, requests=6, kinds=None, bridges=0, maintenance=None):
    """Providers too small to serve much alone. With `kinds`, only so many of them differ."""
    draw = random.Random(seed)
    nodes, links = [], []
    for provider in range(providers):
        own = random.Random(f"{seed} {provider % (kinds or providers)}")
        price, carriage = {"cpu": own.randint(2, 9), "memory": own.randint(2, 9)}, own.randint(1, 3)
        for area in range(areas):
            capacity = {"cpu": own.randint(3, 24), "memory": own.randint(3, 24)}
            labels = {"provider": f"p{provider}", "area": f"a{area}"}
            nodes.append({"id": f"p{provider}-a{area}", **labels, "capacity": capacity, "price": price})
        for one, other in combinations(range(areas), 2):
            ends = {"source": f"p{provider}-a{one}", "target": f"p{provider}-a{other}"}
            links.append({**ends, "bandwidth": own.randint(15, 70), "price": carriage})
    for _ in range(bridges):
        one, other = draw.sample(nodes, 2)
        links.append({"source": one["id"], "target": other["id"], "bandwidth": 60, "price": 0.5})

    def stage():
        return {
            "function": "vnf",
            "demand": {"cpu": draw.randint(3, 10), "memory": draw.randint(3, 10)},
            "scale": draw.choice([0.75, 1, 1.25]),
            "only": {"area": [f"a{draw.randrange(areas)}"]},
        }

    chains = [[stage() for _ in range(draw.randint(1, 4))] for _ in range(requests)]
    return build(
        nodes=nodes,
        links=links,
        functions=[{"id": "vnf"}],
        federation={"maintenance": maintenance or draw.choice([10, 40, 70]), "growth": 1.25},
        requests=[
            {
                "id": f"r{at}",
                "rate": 16,
                "loop": True,
                "chain": chain,
                "budget": len(chain) * draw.randint(120, 240),
            }
            for at, chain in enumerate(chains)
        ],
    )


def partitions(items):
    if not items:
        yield []
        return
    for rest in partitions(items[1:]):
        yield [(items[0],), *rest]
        for at, part in enumerate(rest):
            yield [*rest[:at], (items[0], *part), *rest[at + 1 :]]


def needs(request):
    """What a looping chain takes from each area and each pair of areas."""
    taken, rate = Counter(), request.rate
    stops = [stage.only.area[0] for stage in request.chain]
    for stage, (here, there) in zip(request.chain, pairwise([*stops, stops[0]]), strict=True):
        rate *= stage.scale
        taken.update({(here, resource): amount for resource, amount in stage.demand.items()})
        if here != there:
            taken[frozenset((here, there))] += rate
    return taken


class Oracle:
    """Tries every dispatch of a drawn scenario."""

    def __init__(self, scenario):
        self.scenario = scenario
        self.nodes = {node.id: node for node in scenario.nodes}
        self.providers = list(dict.fromkeys(node.provider for node in scenario.nodes))
        self.profit = cache(self._profit)

    def _offers(self, group, pool):
        for node in self.scenario.nodes:
            for resource, capacity in node.capacity.items():
                if node.provider in group and (node.area, resource) == pool:
                    yield node.price[resource], capacity
        for link in self.scenario.links:
            ends = self.nodes[link.source], self.nodes[link.target]
            if all(end.provider in group for end in ends) and {end.area for end in ends} == pool:
                yield link.price, link.bandwidth

    def _profit(self, group, requests):
        costs = self.scenario.federation
        profit = sum(each.budget - costs.maintenance * (len(group) - 1) ** costs.growth for each in requests)
        for pool, amount in sum(map(needs, requests), Counter()).items():
            for price, capacity in sorted(self._offers(group, pool)):
                profit -= price * min(amount, capacity)
                amount -= min(amount, capacity)
            if amount > 1e-6:
                return float("-inf")
        return profit

    def welfare(self, structure, requests=None):
        requests = self.scenario.requests if requests is None else requests
        return max(
            sum(
                self.profit(group, tuple(each for each, row in zip(requests, rows, strict=True) if row == at))
                for at, group in enumerate(structure)
            )
            for rows in product(range(-1, len(structure)), repeat=len(requests))
        )

    def optimum(self):
        return max(map(self.welfare, partitions(self.providers)))
