"""The kernel against brute force, against an independent MILP's answers, and at its effort cap."""

import json
from dataclasses import replace
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings

from chainplan import Engine, check, place
from chainplan.engine.kernel import INFEASIBLE, search
from chainplan.engine.residual import Residual
from chainplan.model import Plan, Scenario, parse
from tests import oracle
from tests.strategies import scenarios
from tests.support import SHARED, build, needs_shared


def assert_exact(scenario, *, tables=True):
    """Admits each request in turn. Each must add what brute force says is least, and nothing be refused."""
    residual = Residual(scenario)
    if not tables:
        residual.net = residual.net._replace(blends=np.zeros(0))
    placed = []
    for request in scenario.requests:
        expected, before = oracle.best_addition(scenario, placed, request), residual.objective()
        answer = residual.cheapest(request)
        assert bool(answer) == (expected is not None), answer
        if answer:
            assert answer.proven
            cost = residual.cost().total
            placed.append(residual.reserve(request, answer))
            assert residual.objective() - before == pytest.approx(expected, abs=1e-7)
            assert residual.cost().total - cost == pytest.approx(answer.cost, abs=1e-7)
        else:
            assert answer.code not in ("effort", "method")
    plan = Plan(
        placements=tuple(placed),
        cost=residual.cost(),
        objective=residual.objective(),
        instances=residual.instances(),
    )
    assert check(scenario, plan).problems == ()


@settings(max_examples=400)
@given(scenarios(max_requests=4))
def test_matches_brute_force(scenario):
    assert_exact(scenario)


@settings(max_examples=150)
@given(scenarios(max_requests=4))
def test_matches_brute_force_without_distance_tables(scenario):
    assert_exact(scenario, tables=False)


@needs_shared
def test_matches_the_reference_cases():
    lines = (SHARED / "cases" / "exact.jsonl").read_text().splitlines()
    assert len(lines) == 150
    for case in map(json.loads, lines):
        scenario = parse(Scenario, case["scenario"])
        engine = Engine(scenario, "exact")
        answer = engine.admit(scenario.requests[0])
        if case["optimum"] is None:
            assert not answer and answer.code != "effort"
        else:
            assert answer.proven
            assert check(scenario, engine.plan()).objective == pytest.approx(case["optimum"], abs=1e-5)


@settings(max_examples=300)
@given(scenarios(max_requests=1))
def test_a_capped_search_is_valid_and_claims_no_more_than_it_knows(scenario):
    request = scenario.requests[0]
    expected = oracle.best_addition(scenario, [], request)
    for effort in (1, 4, 12):
        engine = Engine(scenario, "exact", effort=effort)
        answer = engine.admit(request)
        if answer:
            verdict = check(scenario, engine.plan())
            assert verdict.ok
            assert not answer.proven or verdict.objective == pytest.approx(expected, abs=1e-7)
        else:
            assert answer.code == "effort" or expected is None


def crowded_ring(size=14, stages=10):
    """Every stage needs a node of its own, and prices differ, so the bounds are loose."""
    return build(
        nodes=[{"id": at, "capacity": {"cpu": 1}, "price": {"cpu": 1 + at * 7 % size}} for at in range(size)],
        links=[
            {"source": at, "target": (at + step) % size, "price": 0.1}
            for at in range(size)
            for step in (1, 3)
        ],
        functions=[{"id": "f", "demand": {"cpu": 1}}],
        requests=[{"id": "r", "source": 0, "target": 5, "rate": 1, "chain": ["f"] * stages}],
    )


def test_at_the_cap_it_returns_a_valid_placement_marked_unproven():
    scenario = crowded_ring()
    engine = Engine(scenario, "exact", effort=3000)
    assert engine.admit("r").proven is False
    assert check(scenario, engine.plan()).ok


def test_at_the_cap_with_nothing_found_it_has_a_code_of_its_own():
    answer = Engine(crowded_ring(), "exact", effort=3).quote("r")
    assert (answer.code, "cap of 3 steps" in answer.reason) == ("effort", True)


def test_the_longest_chain_is_placed():
    scenario = crowded_ring(size=70, stages=64)
    scenario = replace(scenario, requests=(replace(scenario.requests[0], spread=True),))
    engine = Engine(scenario, "exact", effort=50_000)
    assert len(set(engine.admit("r").hosts)) == 64
    assert check(scenario, engine.plan()).ok


def test_where_links_are_free_the_route_is_the_fastest():
    scenario = build(
        nodes=[{"id": name} for name in "abcd"],
        links=[
            {"source": "a", "target": "d", "delay": 10},
            {"source": "a", "target": "b", "delay": 1},
            {"source": "b", "target": "c", "delay": 1},
            {"source": "c", "target": "d", "delay": 1},
        ],
        requests=[{"id": "r", "source": "a", "target": "d", "rate": 1, "chain": []}],
    )
    assert Engine(scenario, "exact").quote("r").legs[0].nodes == ("a", "b", "c", "d")


def test_too_few_nodes_to_spread_over_is_proven_without_a_search():
    scenario = crowded_ring(size=14, stages=15)
    residual = Residual(scenario)
    request = replace(scenario.requests[0], spread=True)
    arrays = residual.net, residual.state, residual.prices, residual.encoder.one(request)
    assert search(*arrays, 0, residual.work, np.inf, residual.effort) == INFEASIBLE
    assert residual.work.job[0]["round"] == 0
    assert residual.cheapest(request).code == "spread"


def test_packing_counts_toward_the_effort_cap():
    scenario = build(
        sharing="packed",
        nodes=[{"id": name, "capacity": "unlimited"} for name in "abc"],
        links=[{"source": "a", "target": "b", "price": 0.01}, {"source": "b", "target": "c", "price": 0.01}],
        functions=[{"id": "f", "throughput": 10, "run_cost": 1}],
        requests=[
            {"id": "r", "rate": 3.7, "chain": [{"function": "f", "scale": s} for s in (1.2, 0.85) * 12]}
        ],
    )
    residual = Residual(scenario, effort=20_000)
    assert residual.cheapest(scenario.requests[0]).proven is False
    assert residual.work.job[0]["labels"] < 5_000


def test_a_node_filled_to_the_last_bit_never_gives_an_invalid_plan():
    dice = Random(0)
    for _ in range(200):
        demands = [dice.uniform(1e10, 3e10) for _ in range(3)]
        scenario = build(
            nodes=[{"id": "a", "capacity": {"memory": sum(demands)}}],
            functions=[{"id": at, "demand": {"memory": demand}} for at, demand in enumerate(demands)],
            requests=[{"id": at, "rate": 1, "chain": [at]} for at in range(3)],
        )
        assert check(scenario, place(scenario, "exact")).ok
