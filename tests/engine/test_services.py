"""Two-way chains, choices of ends, limits on each part and graphs: against brute force and reference answers."""

import json
import re
from dataclasses import replace
from random import Random

import numpy as np
import pytest

from chainplan import Engine, check, generate, simulate
from chainplan.engine.residual import Residual
from chainplan.model import Plan, Scenario, parse
from tests.services import best_addition, random_services
from tests.support import SHARED, build, needs_shared, python


def assert_exact(scenario, *, tables):
    residual, placed = Residual(scenario), []
    if not tables:
        residual.net = residual.net._replace(blends=np.zeros(0))
    for request in scenario.requests:
        expected, before = best_addition(scenario, placed, request), residual.objective()
        answer = residual.cheapest(request)
        assert bool(answer) == (expected is not None), answer
        if answer:
            assert answer.proven
            assert residual.appraise(request, answer) == replace(answer, proven=None)
            placed.append(residual.reserve(request, answer))
            assert residual.objective() - before == pytest.approx(expected, abs=1e-7)
        else:
            assert answer.code not in ("effort", "method")
    plan = Plan(
        placements=tuple(placed),
        cost=residual.cost(),
        objective=residual.objective(),
        instances=residual.instances(),
    )
    assert check(scenario, plan).problems == ()
    for placement in placed:
        residual.release(placement.request)
    assert not residual.state.carried["total"].any() and not residual.state.pools["count"].any()


@pytest.mark.parametrize("graphs", [0, 1], ids=["chains", "graphs"])
@pytest.mark.parametrize("first", range(0, 600, 200))
def test_matches_brute_force(graphs, first):
    for seed in range(first, first + 200):
        print(seed)
        assert_exact(random_services(seed, graphs=graphs), tables=seed % 5 > 0)


def test_a_capped_search_is_valid_and_claims_no_more_than_it_knows():
    unproven = 0
    for seed in range(200):
        scenario = random_services(seed, graphs=0.8, max_requests=1)
        expected = best_addition(scenario, [], scenario.requests[0])
        for effort in (1, 30, 100, 400):
            engine = Engine(scenario, "exact", effort=effort)
            if answer := engine.admit("r0"):
                verdict = check(scenario, engine.plan())
                assert verdict.ok
                assert not answer.proven or verdict.objective == pytest.approx(expected, abs=1e-7)
                assert engine.residual.work.job[0]["lower"] <= expected + 1e-7
                unproven += not answer.proven
            else:
                assert answer.code == "effort" or expected is None
    assert unproven > 10


@needs_shared
@pytest.mark.parametrize(("name", "count"), [("services", 200), ("pla", 24)])
def test_matches_the_reference_cases(name, count):
    lines = (SHARED / "cases" / f"{name}.jsonl").read_text().splitlines()
    assert len(lines) == count
    for at, case in enumerate(map(json.loads, lines)):
        scenario = parse(Scenario, case["scenario"])
        if case.get("plan"):
            verdict = check(scenario, parse(Plan, case["plan"]))
            assert verdict.ok and verdict.objective == pytest.approx(case["optimum"], abs=1e-5), at
        engine = Engine(scenario, "exact")
        answer = engine.admit(scenario.requests[0])
        if case["optimum"] is None:
            assert not answer and answer.code != "effort", at
        else:
            assert answer and answer.proven, at
            verdict = check(scenario, engine.plan())
            assert verdict.ok and verdict.objective == pytest.approx(case["optimum"], abs=1e-5), at


def granted(scenario, request, clauses):
    """The scenario and the request, with what these clauses of a reason ask for."""
    nodes, links = ({each.id: each for each in listed} for listed in (scenario.nodes, scenario.links))
    number, shares = r"(\d[\d.,]*)", scenario.max_utilisation

    def lacking(needed, free, share):
        return (float(needed.replace(",", "")) - float(free.replace(",", ""))) / share

    found = re.findall(rf"{number} (\w+) at (\w+), which has {number} free", clauses)
    alone = re.findall(rf"node has {number} (\w+) free[^;]*; the most is {number}, at (\w+)", clauses)
    for needed, kind, node, free in found + [(a, b, d, c) for a, b, c, d in alone]:
        capacity = nodes[node].capacity
        more = capacity.get(kind, 0) + lacking(needed, free, shares.nodes)
        nodes[node] = replace(nodes[node], capacity={**capacity, kind: more})
    before = dict(links)
    for needed, link, free in re.findall(
        rf"{number} Mb/s on link (\S+?)(?: toward \w+)?, which has {number}", clauses
    ):
        more = before[link].bandwidth + lacking(needed, free, shares.links)
        links[link] = replace(links[link], bandwidth=max(more, links[link].bandwidth))
    flows, chain = list(request.flows or [request]), list(request.chain)
    for clause in clauses.split("; "):
        if match := re.search(rf"(?:takes?|gather) {number} (ms of jitter|ms to reach|ms|hop)", clause):
            value, at = float(match[1]), int((re.search(r"flow (\d+) of", clause) or [0, 1])[1]) - 1
            if match[2] == "ms to reach":
                name, place = re.search(r"reach (\w+)(?: \(stage (\d+))?", clause).groups()
                at = int(place) - 1 if place else [stage.function for stage in chain].index(name)
                chain[at] = replace(chain[at], max_delay=value)
            else:
                field = {"ms": "max_delay", "hop": "max_hops", "ms of jitter": "max_jitter"}[match[2]]
                flows[at] = replace(flows[at], **{field: value})
    request = (
        replace(request, flows=flows[: len(request.flows)])
        if request.is_graph
        else replace(flows[0], chain=chain)
    )
    request = replace(request, spread=request.spread and "without `spread`" not in clauses)
    return replace(scenario, nodes=list(nodes.values()), links=list(links.values())), request


@pytest.mark.parametrize("method", ["exact", "priced"])
def test_granting_what_a_reason_asks_for_lets_the_request_in(method):
    codes = set()
    for seed in range(700):
        scenario = random_services(seed, max_requests=4)
        engine = Engine(scenario, method)
        for request in scenario.requests:
            placed, answer = engine.plan().placements, engine.admit(request)
            if answer or re.search("no hosting node|no links|packed|has a capacity", answer.reason):
                continue
            codes.add(answer.code)
            for clauses in re.split("; to meet [^,]*, ", answer.reason):
                larger, eased = granted(scenario, request, clauses)
                again = Engine(larger, "exact")
                assert all(again.admit(each.request, each) for each in placed)
                assert again.quote(eased), (seed, answer.reason)
    assert codes == {"capacity", "bandwidth", "delay", "hops", "jitter", "spread"}


def test_a_graph_too_large_to_prove_gets_a_valid_placement_marked_so():
    scenario = generate("virne", requests=30, min_stages=10)
    engine = Engine(scenario, "exact", effort=30_000)
    answers = [engine.admit(request) for request in scenario.requests[:8]]
    assert [each.proven for each in answers] == [False] * 8
    assert check(scenario, engine.plan()).ok


def test_the_largest_graph_is_placed():
    flows = [
        {"source": {"stage": at % 64}, "chain": [(at * 7 + 1) % 64], "target": at % 70, "rate": 1}
        for at in range(256)
    ]
    scenario = build(
        nodes=[{"id": at, "capacity": {"cpu": 1}} for at in range(70)],
        links=[{"source": at, "target": (at + step) % 70, "price": 1} for at in range(70) for step in (1, 8)],
        functions=[{"id": "f", "demand": {"cpu": 1}}],
        requests=[{"id": "r", "stages": [{"id": at, "function": "f"} for at in range(64)], "flows": flows}],
    )
    for method in ("exact", "priced"):
        engine = Engine(scenario, method)
        assert len(engine.admit("r").legs) == 512
        assert check(scenario, engine.plan()).ok


def test_a_quote_for_a_graph_changes_no_later_answer():
    scenario = generate("virne", requests=12, min_stages=8)
    plain, asked = Engine(scenario), Engine(scenario)
    for request in scenario.requests:
        asked.quote(scenario.requests[0])
        assert asked.admit(request) == plain.admit(request)


def test_priced_accepts_most_virtual_networks():
    scenario = generate("virne", requests=250)
    assert len(simulate(scenario).placements) > 0.9 * 250


def test_chains_never_compile_the_graph_search():
    code = """
import chainplan
from chainplan.engine.graphs.search import search_graph
scenario = chainplan.generate("sfc-ceb", requests=20, capacity_scale=0.01)
chainplan.place(scenario, iterations=5), chainplan.place(scenario, "priced")
print(search_graph.signatures)
"""
    assert python(code).stdout == "[]\n"


def rough_grid(side, seed):
    """Price, delay and jitter pull apart, so that a flow with limits on both has very many Pareto labels."""
    draw, flow = Random(seed), {"source": 0, "target": side * side - 1, "rate": 1}
    pairs = [(at, at + step) for at in range(side * side) for step in (1, side) if at + step < side * side]
    links = []
    for source, target in pairs:
        if target == source + side or target % side:
            delay, jitter = draw.random(), draw.random()
            links.append(
                {
                    "source": source,
                    "target": target,
                    "delay": delay,
                    "jitter": jitter,
                    "price": 2.1 - delay - jitter,
                }
            )
    flow |= {"max_delay": 0.92 * side, "max_jitter": 0.92 * side}
    return build(
        nodes=[{"id": at} for at in range(side * side)],
        links=links,
        requests=[{"id": "chain", "chain": []} | flow, {"id": "graph", "flows": [flow]}],
    )


def test_a_flow_with_many_labels_costs_what_the_same_chain_does():
    for seed in range(10):
        engine = Engine(rough_grid(8, seed), "exact")
        chain, graph = engine.quote("chain"), engine.quote("graph")
        assert bool(chain) == bool(graph)
        assert not chain or (graph.proven and graph.cost == pytest.approx(chain.cost))


def test_a_flow_with_too_many_labels_keeps_to_the_effort_cap():
    scenario = rough_grid(25, 0)
    engine = Engine(scenario, "exact", effort=50_000)
    assert engine.admit("graph").proven is False
    assert engine.residual.work.job[0]["steps"] < 2 * 16 * 50_000
    assert check(scenario, engine.plan()).ok


@pytest.mark.parametrize(("throughput", "rate"), [(1e11, 1e11), (1, 1.000001)])
def test_idle_stages_get_a_new_packed_instance_beside_a_full_one(throughput, rate):
    scenario = build(
        sharing="packed",
        nodes=[{"id": "a", "capacity": "unlimited"}],
        functions=[{"id": "f", "throughput": throughput, "run_cost": 1}],
        requests=[
            {"id": "full", "rate": rate, "chain": ["f"]},
            {"id": "idle", "stages": [{"id": name, "function": "f"} for name in "xy"]},
        ],
    )
    engine = Engine(scenario, "exact")
    assert engine.admit("full") and engine.admit("idle")
    assert check(scenario, engine.plan()).ok
