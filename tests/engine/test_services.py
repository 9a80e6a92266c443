"""Two-way chains, choices of ends, limits on each part and graphs: against brute force and reference answers."""

import json
from dataclasses import replace

import numpy as np
import pytest

from chainplan import Engine, check
from chainplan.engine.residual import Residual
from chainplan.model import Plan, Scenario, parse
from tests.services import best_addition, random_services
from tests.support import SHARED, needs_shared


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
