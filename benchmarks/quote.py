"""`Engine.quote` with `exact`, against a MILP and a labelling library, and by the size of the network.

Targets, on the sfc-ceb preset at 50 nodes and at equal cost: 300 times the arc-flow MILP in HiGHS, and 30
times cspy. A quote is timed whole, from Python. The rivals are timed in their search alone, without building
the model or graph, and the targets are judged against the fastest setting that got every cost right.

cspy has hard limits but no soft deadline. It is therefore told the answer's lateness: its limit is the deadline
or the optimum's delay, whichever is greater. The cheapest path within that limit is optimal once the penalty is
added, so one search does where it would need several. The MILP models the deadline itself. The comparison is on
an empty network, where no request of this preset competes with itself and the layered graph is exact.

Times are CPU time. Every timed request is new to the engine, which is warmed on others.

A further target: a chain with a `return_rate` takes at most 1.5 times as long as the same chain without. There
the two take turns, and each counts its fastest time by the wall clock.
"""

import argparse
import math
import sys
import tempfile
import time
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from statistics import fmean, median

import highspy
import numpy as np
from common import Environment, machine

import chainplan
from chainplan.cli.shared import print_table
from chainplan.planning.milp.solve import write_mps

CSPY = Environment("cspy", "1.0.3", ("networkx", "numpy"))
LEAST_SPEEDUP = {"HiGHS": 300, "cspy": 30}
MOST_TWO_WAY_RATIO = 1.5
NETWORKS = ("sndlib/germany50", "random:500", "backbone/world")
LOADED_CAPACITY = 0.1
LOADED_REQUESTS_PER_NODE = 2

NO_HEURISTICS = {"mip_heuristic_effort": 0.0, "mip_detect_symmetry": False} | {
    f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")
}
HIGHS_SETTINGS = {
    "defaults": {},
    "no heuristics": NO_HEURISTICS,
    "no heuristics or presolve": NO_HEURISTICS | {"presolve": "off"},
}


def timed(function, *arguments):
    began = time.process_time()
    result = function(*arguments)
    return time.process_time() - began, result


def solve_milps(scenario, requests):
    """By setting: the seconds and the cost of each request."""
    results = {name: [] for name in HIGHS_SETTINGS}
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder, "model.mps")
        for request in requests:
            write_mps(replace(scenario, requests=(request,)), model)
            for name, options in HIGHS_SETTINGS.items():
                highs = highspy.Highs()
                highs.silent()
                highs.readModel(str(model))
                for option in (options | {"threads": 1, "mip_rel_gap": 1e-6}).items():
                    if highs.setOptionValue(*option) != highspy.HighsStatus.kOk:
                        raise ValueError(f"HiGHS refuses the option {option}")
                results[name].append((timed(highs.run)[0], highs.getObjectiveValue()))
    return results


def layered_graph(scenario, request):
    """Cost and delay by arc: a copy of the network for each leg, joined where a stage starts an instance."""
    functions = {function.id: function for function in scenario.functions}
    arcs = {
        ("Source", f"0 {request.source}"): (0, 0),
        (f"{len(request.chain)} {request.target}", "Sink"): (0, 0),
    }
    rate = request.rate
    for leg, stage in enumerate((*request.chain, None)):
        for link in scenario.links:
            a, b = f"{leg} {link.source}", f"{leg} {link.target}"
            arcs[a, b] = arcs[b, a] = (rate * link.price, link.delay)
        if stage is not None:
            function = functions[stage.function]
            for node in scenario.nodes:
                if costs := node.function_costs.get(function.id):
                    cost = math.ceil(rate / function.throughput) * (costs.setup_cost + costs.run_cost)
                    arcs[f"{leg} {node.id}", f"{leg + 1} {node.id}"] = (cost, function.delay)
            rate *= stage.scale
    return arcs


def solve_labelling(scenario, requests, quotes):
    """By setting: the seconds and the cost of each request."""
    graphs = [layered_graph(scenario, request) for request in requests]
    job = [
        ([(*ends, *figures) for ends, figures in graph.items()], max(request.deadline, quote.delay) + 1e-6)
        for graph, request, quote in zip(graphs, requests, quotes, strict=True)
    ]

    def cost(graph, request, path):
        if not path:
            return math.inf
        money, delay = np.sum([graph[arc] for arc in pairwise(path)], axis=0)
        return money + request.late_penalty * max(0, delay - request.deadline)

    return {
        name: [
            (seconds, cost(graph, request, path))
            for graph, request, (seconds, path) in zip(graphs, requests, runs, strict=True)
        ]
        for name, runs in CSPY.run(Path(__file__).parent / "peers" / "with_cspy.py", job).items()
    }


def side_by_side(count):
    """Prints the table, and returns how many times faster a quote is than each rival at its best."""
    scenario = chainplan.generate("sfc-ceb", topology=NETWORKS[0], requests=count + 2000)
    requests, engine = scenario.requests[:count], chainplan.Engine(scenario, "exact")
    for request in scenario.requests[count:]:
        engine.quote(request)
    seconds, quotes = zip(*(timed(engine.quote, request) for request in requests), strict=True)
    ours = median(seconds)
    rows = [("Engine.quote", "exact", count, 1e6 * ours, 1e6 * fmean(seconds), 1)]
    rivals = {"HiGHS": solve_milps(scenario, requests), "cspy": solve_labelling(scenario, requests, quotes)}
    speedups = {}
    for rival, results in rivals.items():
        for setting, runs in results.items():
            seconds, costs = zip(*runs, strict=True)
            excess = [cost / quote.cost - 1 for cost, quote in zip(costs, quotes, strict=True)]
            if min(excess) < -2e-6:
                raise AssertionError(f"{rival} ({setting}) beats the quote for r{np.argmin(excess)}")
            equal, ratio = sum(bool(over < 2e-6) for over in excess), median(seconds) / ours
            rows.append((rival, setting, equal, 1e6 * median(seconds), 1e6 * fmean(seconds), ratio))
            if equal == count:
                speedups[rival] = min(ratio, speedups.get(rival, math.inf))
        if rival not in speedups:
            raise AssertionError(f"no setting of {rival} matches the cost of every quote")
    print(f"\n{count} requests on {NETWORKS[0]}")
    print_table(("solver", "setting", "equal cost", "median µs", "mean µs", "median ratio"), rows)
    return speedups


def latency(topology, count, loaded):
    """One row of the table by size."""
    nodes = len(chainplan.generate("sfc-ceb", topology=topology, requests=0).nodes)
    before = LOADED_REQUESTS_PER_NODE * nodes if loaded else count
    scenario = chainplan.generate(
        "sfc-ceb", topology=topology, requests=before + count, capacity_scale=LOADED_CAPACITY if loaded else 1
    )
    building, engine = timed(chainplan.Engine, scenario, "exact")
    first, _ = timed(engine.quote, scenario.requests[0])
    for request in scenario.requests[:before]:
        (engine.admit if loaded else engine.quote)(request)
    seconds, quotes = zip(*(timed(engine.quote, each) for each in scenario.requests[before:]), strict=True)
    edges = {node.id: node.capacity["slots"] for node in scenario.nodes if node.tier == "edge"}
    used = sum(each.count for each in engine.plan().instances if each.node in edges) / sum(edges.values())
    placed = [quote for quote in quotes if quote]
    return (
        *(topology, nodes, round(100 * used), *(1e6 * np.percentile(seconds, (50, 99)))),
        *(count - len(placed), sum(not quote.proven for quote in placed), 1e3 * building, 1e3 * first),
    )


def two_way(count, repeats=20):
    """Prints the table, and returns the highest ratio of a two-way chain's time to the same plain chain's."""
    scenario = chainplan.generate("sfc-ceb", topology=NETWORKS[0], requests=count)
    pairs = [(replace(each), replace(each, return_rate=each.rate)) for each in scenario.requests]
    rows = []
    for method in ("exact", "priced"):
        engine, fastest = chainplan.Engine(scenario, method), np.full((count, 2), math.inf)
        for _ in range(repeats):
            for at, side in np.ndindex(count, 2):
                began = time.perf_counter()
                quote = engine.quote(pairs[at][side])
                fastest[at, side] = min(time.perf_counter() - began, fastest[at, side])
                if not quote:
                    raise AssertionError(f"{method} rejects {quote.request}: {quote.reason}")
        plain, both = 1e6 * np.median(fastest, axis=0)
        rows.append((method, plain, both, both / plain))
    print(f"\n{count} chains on {NETWORKS[0]}, and the same with as much traffic coming back")
    print_table(("method", "plain median µs", "two-way median µs", "ratio"), rows)
    return max(ratio for *_, ratio in rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="fewer requests, and at most 500 nodes")
    given = parser.parse_args()
    print(f"{machine('highspy')}, {CSPY}")
    scenario = chainplan.generate("sfc-ceb", topology=NETWORKS[0], requests=1)
    loading, _ = timed(lambda: chainplan.Engine(scenario, "exact").quote(scenario.requests[0]))
    print(f"the process's first quote, with importing Numba and loading the kernel: {loading:.2f} s")
    speedups = side_by_side(30 if given.quick else 200)
    two_way_ratio = two_way(30 if given.quick else 200)

    count = 300 if given.quick else 2000
    networks = NETWORKS[:2] if given.quick else NETWORKS
    rows = [latency(topology, count, loaded) for topology in networks for loaded in (False, True)]
    print(
        f"\n{count:,} quotes a row. A loaded network has {LOADED_CAPACITY:.0%} of the preset's capacity, "
        f"and was offered {LOADED_REQUESTS_PER_NODE} requests a node"
    )
    headers = ("network", "nodes", "% of edge used", "median µs", "p99 µs", "rejected", "unproven")
    print_table((*headers, "Engine() ms", "first quote ms"), rows)

    print()
    met = {rival: speedups[rival] >= least for rival, least in LEAST_SPEEDUP.items()}
    for rival, least in LEAST_SPEEDUP.items():
        print(
            f"{speedups[rival]:.0f} times {rival} at its best: target of {least} {'met' if met[rival] else 'MISSED'}"
        )
    met["two-way"] = two_way_ratio <= MOST_TWO_WAY_RATIO
    print(
        f"a two-way chain takes {two_way_ratio:.2f} times as long as a plain one: "
        f"target of {MOST_TWO_WAY_RATIO} {'met' if met['two-way'] else 'MISSED'}"
    )
    return 0 if all(met.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
