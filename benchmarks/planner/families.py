"""Seeded workloads of shapes that are hard for a planner. Each function returns a scenario as plain data."""

import math
from random import Random

import networkx as nx


def facility_location(opening, costs):
    """Each customer needs one open site. `costs` has a row for each customer."""
    sites = [f"site{at}" for at in range(len(opening))]
    customers = [f"customer{at}" for at in range(len(costs))]
    return {
        "nodes": [
            {"id": site, "capacity": {}, "function_costs": {"open": {"run_cost": cost}}}
            for site, cost in zip(sites, opening, strict=True)
        ]
        + [{"id": customer} for customer in customers],
        "links": [
            {"source": customer, "target": site, "price": cost, "delay": 1}
            for customer, row in zip(customers, costs, strict=True)
            for site, cost in zip(sites, row, strict=True)
        ],
        "functions": [{"id": "open", "throughput": len(customers)}],
        "requests": [
            {"id": name, "source": name, "rate": 1, "max_delay": 1, "chain": ["open"]} for name in customers
        ],
    }


def generalised_assignment(costs, weights, capacities):
    """Each job needs one agent. `costs` and `weights` have a row for each agent."""
    jobs = [f"job{at}" for at in range(len(costs[0]))]
    return {
        "nodes": [
            {
                "id": f"agent{at}",
                "capacity": {f"r{other}": capacity if other == at else 1e9 for other in range(len(costs))},
                "function_costs": {
                    job: {"run_cost": cost} for job, cost in zip(jobs, costs[at], strict=True)
                },
            }
            for at, capacity in enumerate(capacities)
        ],
        "functions": [
            {"id": job, "demand": {f"r{agent}": row[at] for agent, row in enumerate(weights)}}
            for at, job in enumerate(jobs)
        ],
        "requests": [{"id": job, "rate": 1, "chain": [job]} for job in jobs],
    }


def capacitated_location(opening, sizes, demands, costs):
    """Each customer needs room on one open site. `costs` has a row for each customer."""
    data = facility_location(opening, costs)
    for node, cost, size in zip(data["nodes"], opening, sizes, strict=False):
        del node["function_costs"]
        node["expansion"] = {"adds": {"cpu": size}, "cost": cost, "limit": 1}
    data["functions"] = [{"id": "serve"}]
    for request, demand in zip(data["requests"], demands, strict=True):
        request["chain"] = [{"function": "serve", "demand": {"cpu": demand}}]
    return data


def sites_for_sale(seed, sites, customers, room):
    """The arguments of `capacitated_location`, on the plane. Together the sites hold `room` times the demand."""
    draw = Random(seed)
    demands, sizes = (
        [draw.randint(5, 35) for _ in range(customers)],
        [draw.uniform(10, 160) for _ in range(sites)],
    )
    sizes = [max(35, round(size * room * sum(demands) / sum(sizes))) for size in sizes]
    opening = [round(draw.uniform(0, 90) + draw.uniform(60, 110) * size**0.5) for size in sizes]
    spots = [(draw.random(), draw.random()) for _ in range(sites + customers)]
    costs = [
        [round(10 * demand * math.dist(here, site), 2) for site in spots[:sites]]
        for here, demand in zip(spots[sites:], demands, strict=True)
    ]
    return opening, sizes, demands, costs


def location(seed):
    """Facility location: on the plane for odd seeds, and with unrelated costs for even ones."""
    draw = Random(seed)
    if seed % 2:
        sites, customers = ([(draw.random(), draw.random()) for _ in range(count)] for count in (80, 500))
        costs = [
            [round(draw.uniform(50, 150) * math.dist(here, site), 2) for site in sites] for here in customers
        ]
        return facility_location([round(draw.uniform(800, 1600)) for _ in sites], costs)
    costs = [[draw.randint(1, 1000) for _ in range(50)] for _ in range(100)]
    return facility_location([draw.choice((1000, 3000, 8000))] * 50, costs)


def assignment(seed):
    """Generalised assignment with tight capacities, where the cheap agent for a job is the one that it fills most."""
    draw = Random(seed)
    agents, jobs = draw.choice(((8, 120), (12, 180), (20, 200)))
    if seed % 2:
        weights = [[draw.randint(1, 100) for _ in range(jobs)] for _ in range(agents)]
        costs = [[115 - weight + draw.randint(-10, 10) for weight in row] for row in weights]
    else:
        weights = [[int(1 + draw.expovariate(0.1)) for _ in range(jobs)] for _ in range(agents)]
        costs = [[max(1, int(1000 / weight - 10 * draw.random())) for weight in row] for row in weights]
    return generalised_assignment(costs, weights, [int(0.8 * sum(row) / agents) for row in weights])


def _country(draw, size):
    """Towns on a 900 km square, joined to their neighbours. Returns the graph, with each link's length in km."""
    spots = [(900 * draw.random(), 900 * draw.random()) for _ in range(size)]
    full = nx.Graph()
    full.add_weighted_edges_from(
        ((f"t{a}", f"t{b}", math.dist(spots[a], spots[b])) for a in range(size) for b in range(a)), "km"
    )
    graph = nx.minimum_spanning_tree(full, "km")
    for town in full:
        for other in sorted(full[town], key=lambda other: full[town][other]["km"])[:3]:
            graph.add_edge(town, other, **full[town][other])
    return graph, [f"t{at}" for at in range(size)]


def _links(graph, price, **more):
    return [
        {"source": a, "target": b, "delay": round(km / 150, 2), "price": round(price * km, 6), **more}
        for a, b, km in graph.edges(data="km")
    ]


def large_flows(seed):
    """A mobile core: a few large flows in each direction, and user planes that must stay near their town."""
    draw = Random(seed)
    graph, towns = _country(draw, draw.randint(24, 36))
    hosts, core = towns[: len(towns) * 2 // 5], towns[:3]
    sizes = {
        "upf": (16, 18_000, 700),
        "firewall": (10, 14_000, 420),
        "dpi": (24, 9_000, 560),
        "nat": (6, 24_000, 180),
        "ids": (16, 5_000, 380),
    }
    requests = []
    for rank, town in enumerate(towns):
        km = nx.single_source_dijkstra_path_length(graph, town, weight="km")
        upf = {"function": "upf", "only": {"node": sorted(hosts, key=km.get)[:2]}}
        exit, rate = min(core, key=km.get), round(9000 * draw.uniform(0.7, 1.3) / (rank + 1) ** 0.85)
        requests += [
            {
                "id": f"{town}-up",
                "source": town,
                "target": exit,
                "rate": rate / 6,
                "chain": [upf, "firewall", "dpi", "nat"],
                "max_delay": 16,
            },
            {
                "id": f"{town}-down",
                "source": exit,
                "target": town,
                "rate": rate,
                "chain": ["nat", "dpi", "firewall", upf],
                "max_delay": 16,
            },
            {"id": f"{town}-tap", "source": town, "rate": rate / 7, "chain": ["ids"]},
        ]
    return {
        "nodes": [
            {
                "id": town,
                "capacity": {"cpu": 400 if town in core else 90},
                "price": {"cpu": 7 if town in core else 11},
            }
            for town in hosts
        ]
        + [{"id": town} for town in towns[len(hosts) :]],
        "links": _links(graph, 1e-4, bandwidth=30_000, duplex=True),
        "functions": [
            {"id": name, "demand": {"cpu": cpu}, "throughput": rate, "run_cost": cost, "delay": 0.2}
            for name, (cpu, rate, cost) in sizes.items()
        ],
        "requests": requests,
    }


def dear_instances(seed):
    """Parallel rows of one-instance sites. A good plan opens whole rows, and no single instance pays by itself."""
    draw = Random(seed)
    rows, length, ends = draw.randint(3, 6), draw.randint(4, 6), 10
    links = [(f"r{row}s{at}", f"r{row}s{at + 1}", 1) for row in range(rows) for at in range(length - 1)]
    for side, at in (("in", 0), ("out", length - 1)):
        for end in range(ends):
            links += [
                (f"{side}{end}", f"r{row}s{at}", draw.randint(1, 3)) for row in draw.sample(range(rows), 2)
            ]
    return {
        "sharing": "packed",
        "nodes": [
            {"id": f"r{row}s{at}", "capacity": {"cpu": 1}} for row in range(rows) for at in range(length)
        ]
        + [{"id": f"{side}{end}"} for side in ("in", "out") for end in range(ends)],
        "links": [{"source": a, "target": b, "price": price, "delay": 1} for a, b, price in links],
        "functions": [
            {"id": f"f{at}", "demand": {"cpu": 1}, "throughput": 200, "run_cost": 20 + 5 * (seed % 3)}
            for at in range(length)
        ],
        "requests": [
            {
                "id": f"r{at}",
                "source": f"in{draw.randrange(ends)}",
                "target": f"out{draw.randrange(ends)}",
                "rate": 1,
                "chain": [f"f{step}" for step in range(length)],
            }
            for at in range(160)
        ],
    }


def _mixed(seed, towns=20, requests=80, cpu=60, bandwidth=None, slack=None, sharing="pooled"):
    """Chains of up to four of six functions. `slack` is the delay allowed beyond the fastest path's, in ms."""
    draw = Random(seed)
    graph, names = _country(draw, towns)
    functions = [
        {
            "id": f"f{at}",
            "demand": {"cpu": draw.choice((2, 4, 6))},
            "delay": 0.2,
            "run_cost": round(draw.uniform(2, 6), 2),
        }
        | ({"throughput": draw.choice((200, 300, 500))} if at else {})
        for at in range(6)
    ]
    chains = []
    for at in range(requests):
        source, target = draw.sample(names, 2)
        chain = {"id": f"r{at}", "source": source, "target": target, "rate": round(draw.uniform(10, 130), 1)}
        chain["chain"] = [each["id"] for each in draw.sample(functions, draw.randint(1, 4))]
        if slack is not None:
            chain["max_delay"] = round(
                nx.shortest_path_length(graph, source, target, "km") / 150 + 1 + slack * draw.random(), 2
            )
        chains.append(chain)
    return {
        "sharing": sharing,
        "nodes": [
            {
                "id": name,
                "capacity": {"cpu": round(cpu * draw.uniform(0.5, 1.5))},
                "price": {"cpu": round(draw.uniform(0.3, 1.5), 2)},
            }
            if at < 0.6 * towns
            else {"id": name}
            for at, name in enumerate(names)
        ],
        "links": _links(graph, 6e-5, **({"bandwidth": bandwidth} if bandwidth else {})),
        "functions": functions,
        "requests": chains,
    }


def full_links(seed):
    """Links so narrow that many requests must go round."""
    return _mixed(seed, bandwidth=2000)


def packed_sharing(seed):
    """Flows that must each fit in one instance, and take up to two thirds of one."""
    return _mixed(seed, sharing="packed")


def hard_delays(seed):
    """Delay limits that leave little room for a detour to a shared instance."""
    return _mixed(seed, slack=4)


def overload(seed):
    """Nodes and links that cannot take every request."""
    return _mixed(seed, towns=12, requests=40, cpu=16, bandwidth=350)


def resilient(seed, towns=100, requests=1000):
    """Protected two-way chains on a mesh whose links and sites can be enlarged, and whose ducts fail as one."""
    draw = Random(seed)
    graph, names = _country(draw, towns)
    hosts, core, crowd = names[: max(4, towns // 4)], names[: max(2, towns // 20)], requests / towns
    sizes = {"firewall": (8, 4000, 90), "nat": (4, 8000, 40), "dpi": (16, 2500, 160), "ids": (12, 2000, 120)}
    links = _links(
        graph, 1e-4, bandwidth=round(1200 * crowd), duplex=True, expansion={"adds": 10_000, "cost": 60}
    )
    leaving = {town: [f"{a}-{b}" for a, b in graph.edges if town in (a, b)] for town in names}
    return {
        "max_utilisation": {"links": 0.7},
        "nodes": [
            {
                "id": town,
                "capacity": {"cpu": round((24 if town in core else 6) * crowd)},
                "price": {"cpu": round(draw.uniform(2, 4), 2)},
                "expansion": {"adds": {"cpu": 64}, "cost": 70},
            }
            for town in hosts
        ]
        + [{"id": town} for town in names[len(hosts) :]],
        "links": links,
        "risks": [
            {"id": f"duct-{town}", "links": draw.sample(leaving[town], 2)}
            for town in draw.sample(names, towns // 10)
        ],
        "functions": [
            {"id": name, "demand": {"cpu": cpu}, "throughput": rate, "run_cost": cost, "delay": 0.2}
            for name, (cpu, rate, cost) in sizes.items()
        ],
        "requests": [
            {
                "id": f"r{at}",
                "source": draw.choice(names),
                "target": draw.sample(core, 2) if at % 2 else draw.choice(names),
                "rate": (rate := round(draw.lognormvariate(3.5, 0.8), 1)),
                "return_rate": round(rate * draw.choice((0, 1, 3)), 1),
                "chain": draw.sample(list(sizes), draw.randint(2, 4)),
                "protect": True,
            }
            for at in range(requests)
        ],
    }


FAMILIES = {
    each.__name__.replace("_", "-"): each
    for each in (
        location,
        assignment,
        large_flows,
        dear_instances,
        full_links,
        packed_sharing,
        hard_delays,
        overload,
    )
}
