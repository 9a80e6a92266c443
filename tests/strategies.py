"""Tiny, tight scenarios that between them use every field.

Amounts come from short lists of similar size, so that limits bind, are met exactly, and costs tie.
"""

from random import Random

from hypothesis import note
from hypothesis import strategies as st

from chainplan.model import Scenario, parse

LABELS = {"provider": ("acme", "bolt", "core"), "area": ("east", "west"), "tier": ("edge", "cloud")}


@st.composite
def scenarios(draw, **options):
    """A Hypothesis strategy. The options are those of `random_scenario`. By default a third are cramped."""
    seed = draw(st.integers(0, 2**32))
    options = {"cramped": seed % 3 == 1} | options
    note(f"random_scenario({seed}, **{options})")
    return random_scenario(seed, **options)


def random_scenario(seed, **options):
    """The same scenario for the same seed and options, which are those of `random_data`."""
    return parse(Scenario, random_data(seed, **options))


def random_data(
    seed,
    *,
    max_requests=3,
    min_requests=1,
    timed=False,
    budgets=False,
    providers=False,
    sharing=None,
    max_nodes=5,
    max_stages=4,
    cramped=False,
):
    """A scenario as plain data.

    timed: requests have arrivals and durations. budgets: most have a budget. providers: every node has a
    provider, and federating has a cost. sharing: "pooled" or "packed", where None draws one.
    cramped: a node holds about one instance and a link about one leg, so requests compete with themselves.
    """
    dice = _Dice(seed)
    count = dice.randint(min_requests, max_requests)
    # Limits grow more slowly than the workload, so that a crowd is tight and yet mostly fits.
    room = 1 + max(0, count - 2) // (6 if timed else 3)
    sharing = sharing or dice.pick("pooled", "packed")
    functions = [_function(dice, f"f{at}", sharing) for at in range(dice.pick(1, 2, 2, 3, 3))]
    names = [f"n{at}" for at in range(dice.randint(2, max_nodes))]
    sure_host = dice.choice(names)
    nodes = [_node(dice, name, functions, room, name == sure_host, providers) for name in names]
    data = {"sharing": sharing, "nodes": nodes, "links": _links(dice, names, room), "functions": functions}
    if dice.chance(0.35):
        data["objective"] = {"cost": dice.pick(1, 1, 0.5, 2, 0), "delay": dice.pick(0, 0.1, 1, 3)}
    if dice.chance(0.35):
        data["running"] = [
            {
                "node": dice.choice(names),
                "function": dice.choice(functions)["id"],
                "count": dice.pick(0, 1, 1, 2),
            }
            for _ in range(dice.randint(1, 4))
        ]
    if providers:
        data["federation"] = {"maintenance": dice.pick(0, 0.5, 2), "growth": dice.pick(0.5, 1, 2)}
    data["requests"] = [_request(dice, f"r{at}", nodes, functions, max_stages) for at in range(count)]
    if cramped:
        _cramp(dice, data, room * max(1, count - 1), max_stages)
    start, step = dice.pick(0, 0, 3, 10**12), dice.pick(1, 1, 1, 1000)
    for request in data["requests"]:
        if timed:
            request["arrival"] = start + step * dice.randint(0, 2 + count // 2)
            request["duration"] = step * dice.randint(1, 4)
        if budgets and dice.chance(0.9):
            request["budget"] = dice.pick(0, 3, 8, 15, 25, 40, 100)
    return data


def _cramp(dice, data, room, max_stages):
    nodes, functions, requests = data["nodes"], data["functions"], data["requests"]
    for request in requests:
        while len(request["chain"]) < min(max_stages, dice.pick(2, 3)):
            request["chain"].append({"function": dice.choice(functions)["id"]})
    cpu = room * max(function["demand"].get("cpu", 1) for function in functions)
    for node in nodes:
        node["capacity"] = {"cpu": cpu * dice.pick(1, 1, 1.5, 2), "memory": room * 6}
    pairs = (dice.sample(nodes, 2) for _ in range(2))
    data["links"] += [{"source": a["id"], "target": b["id"], "price": 2, "delay": 1} for a, b in pairs]
    rate = room * max((request["rate"] for request in requests), default=1)
    for link in data["links"]:
        link["bandwidth"] = rate * dice.pick(1, 1, 1.5, 1.5, 2)


class _Dice(Random):
    def chance(self, probability):
        return self.random() < probability

    def pick(self, *values):
        return self.choice(values)

    def some(self, **fields):
        """Each field is (the chance that it is given, the values that it may take...)."""
        return {name: self.choice(rest) for name, (chance, *rest) in fields.items() if self.chance(chance)}


def _demand(dice):
    return dice.some(cpu=(0.92, 1, 1, 2, 2, 3, 0.5, 0), memory=(0.3, 1, 2, 0.1))


def _function(dice, name, sharing):
    throughputs = (3, 4, 5, 6, 10) if sharing == "packed" else (2, 3, 4, 5, 6, 10)
    return {"id": name, "demand": _demand(dice)} | dice.some(
        throughput=(0.65, *throughputs),
        delay=(0.5, 0.5, 1, 2),
        scale=(0.4, 0.5, 0.5, 0.1, 1.5, 2),
        setup_cost=(0.7, 0.5, 1, 3, 7.3),
        run_cost=(0.5, 0.25, 1, 2),
        image=(0.2, f"example/{name}:1"),
    )


def _node(dice, name, functions, room, sure_host, providers):
    node = {"id": name} | dice.some(
        name=(0.1, f"Site {name}"),
        lat=(0.1, -33.9, 41.9),
        lon=(0.1, -87.6, 151.2),
        provider=(1 if providers else 0.7, *LABELS["provider"]),
        area=(0.8, *LABELS["area"]),
        tier=(0.8, *LABELS["tier"]),
        traffic_price=(0.3, 0.1, 0.5, 1),
        traffic_delay=(0.25, 0.1, 0.5, 1),
    )
    node["price"] = dice.some(cpu=(0.8, 0, 0.3, 1, 2, 4.7), memory=(0.4, 0.1, 1))
    if dice.chance(0.1):
        node["capacity"] = "unlimited"
    elif sure_host:
        node["capacity"] = {"cpu": room * dice.pick(4, 6, 8), "memory": room * dice.pick(4, 8)}
    elif dice.chance(0.8):
        amounts = dice.some(cpu=(0.93, 0, 2, 3, 3, 4, 4, 5, 6), memory=(0.8, 2, 3, 4))
        node["capacity"] = {resource: room * amount for resource, amount in amounts.items()}
    if dice.chance(0.25):
        costs = dice.some(setup_cost=(0.7, 0, 2, 9), run_cost=(0.7, 0, 0.5, 4))
        node["function_costs"] = {dice.choice(functions)["id"]: costs}
    return node


def _links(dice, names, room):
    order = dice.sample(names, len(names))
    ends = [(name, dice.choice(order[:at])) for at, name in enumerate(order) if at and dice.chance(0.98)]
    ends += [dice.sample(names, 2) for _ in range(dice.pick(0, 1, 2, 2, 3))]
    priced = dice.pick(0, 0.8, 0.8, 1, 1)
    return [
        {"source": source, "target": target}
        | dice.some(
            id=(0.2, f"l{at}"),
            bandwidth=(0.8, *(room * amount for amount in (0, 2, 3, 3, 4, 4, 5, 5, 6, 6, 8, 8, 12))),
            duplex=(0.3, True),
            delay=(0.85, 0.5, 1, 2, 3, 5.1),
            traffic_delay=(0.25, 0.1, 0.5, 1),
            price=(priced, 0.01, 0.1, 0.25, 0.5, 1, 2),
        )
        for at, (source, target) in enumerate(ends)
    ]


def _rules(dice, nodes, chance):
    """`only` and `avoid`. Most `only` lists admit one node that hosts, so that they seldom rule out all."""
    rules = {}
    if dice.chance(chance):
        favourite = dice.choice([node for node in nodes if "capacity" in node])
        rules["only"] = _selector(dice, [favourite, dice.choice(nodes)], dice.pick(1, 1, 2))
    if dice.chance(chance * 0.7):
        rules["avoid"] = _selector(dice, [dice.choice(nodes)], dice.pick(1, 1, 1, 2))
    return rules


def _selector(dice, nodes, lists):
    selector = {}
    for key in dice.sample(["node", *LABELS], lists):
        labels = [node.get("id" if key == "node" else key) for node in nodes]
        if dice.chance(0.04):
            selector[key] = []
        elif labels[0] is not None:
            selector[key] = sorted(set(filter(None, labels)))
    return selector


def _stage(dice, nodes, function):
    stage = {"function": function["id"]} | dice.some(scale=(0.15, 0.5, 1, 1.5)) | _rules(dice, nodes, 0.12)
    if "throughput" not in function and dice.chance(0.3):
        stage["demand"] = _demand(dice)
    return stage


def _request(dice, name, nodes, functions, max_stages):
    length = min(max_stages, dice.pick(0, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 4))
    request = {
        "id": name,
        "rate": dice.pick(0.3, 1, 1, 1.5, 2, 2, 2.5, 3),
        "chain": [_stage(dice, nodes, dice.choice(functions)) for _ in range(length)],
    }
    if length and dice.chance(0.12):
        request["loop"] = True
    else:
        request |= {
            end: dice.choice(nodes)["id"] for end in ("source", "target") if not length or dice.chance(0.85)
        }
    hosts = sum("capacity" in node for node in nodes)
    request |= dice.some(spread=(0.2 if length <= hosts else 0.02, True), max_delay=(0.3, 3, 5, 7, 9, 12, 16))
    if dice.chance(0.4):
        request |= dice.some(deadline=(0.92, 0, 2, 4, 6, 10), late_penalty=(0.92, 0.1, 0.5, 2, 10))
    return request | _rules(dice, nodes, 0.12)
