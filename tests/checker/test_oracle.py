"""The oracle against unpruned enumeration and a MILP, and what the random scenarios cover."""

import dataclasses
import json
from collections import Counter
from dataclasses import replace
from itertools import islice, product
from math import prod

import pytest
from pytest import approx

from chainplan import model
from chainplan.checker import check
from chainplan.model import Plan, Scenario, parse
from tests import oracle
from tests.resilience import random_resilient
from tests.services import random_services
from tests.strategies import random_scenario
from tests.support import SHARED, needs_shared


def _candidates(scenario, request, numbers):
    shared = {each.id for each in scenario.functions if each.throughput and scenario.sharing == "packed"}
    choices = [range(numbers) if stage.function in shared else [None] for stage in request.chain]
    for placement in oracle.placements(scenario, request):
        yield from (replace(placement, instances=each) for each in product(*choices))


def _valid(scenario, plans):
    return [verdict for plan in plans if (verdict := check(scenario, Plan(placements=plan)))]


def test_best_addition_equals_enumeration():
    compared = 0
    for seed in range(150):
        scenario = random_scenario(seed, min_requests=2, max_requests=2, max_nodes=4)
        first, second = scenario.requests
        earlier = oracle.best_plan(scenario, [first.id]) or Plan(placements=(), objective=0)
        numbers = len(first.chain) + len(second.chain)
        candidates = list(islice(_candidates(scenario, second, numbers), 301))
        if len(candidates) <= 300:
            valid = _valid(scenario, ((*earlier.placements, each) for each in candidates))
            least = min((verdict.objective - earlier.objective for verdict in valid), default=None)
            assert oracle.best_addition(scenario, earlier.placements, second) == approx(least), seed
            compared += 1
    assert compared >= 80


def test_optimum_equals_enumeration():
    compared = 0
    for seed in range(200):
        scenario = random_scenario(seed, min_requests=2, max_nodes=3, max_stages=2, budgets=True)
        stages = sum(len(request.chain) for request in scenario.requests)
        choices = [[None, *islice(_candidates(scenario, each, stages), 300)] for each in scenario.requests]
        if prod(map(len, choices)) <= 300:
            valid = _valid(scenario, (tuple(filter(None, plan)) for plan in product(*choices)))
            best = min(valid, key=lambda verdict: (-verdict.placed, verdict.objective))
            assert oracle.optimum(scenario) == approx((best.placed, best.objective)), seed
            assert oracle.optimum_placing(scenario, best.delays) == approx(best.objective), seed
            assert oracle.optimum(scenario, "profit") == approx(max(each.profit for each in valid)), seed
            compared += 1
    assert compared >= 60


@needs_shared
def test_the_smaller_reference_cases():
    cases = [json.loads(line) for line in (SHARED / "cases" / "exact.jsonl").read_text().splitlines()]
    cases.sort(key=lambda case: len(case["scenario"]["links"]))
    for case in cases[:60]:
        scenario = parse(Scenario, case["scenario"])
        assert oracle.best_addition(scenario, [], scenario.requests[0]) == approx(case["optimum"], abs=1e-5)


def _given_fields(item):
    if isinstance(item, tuple | dict):
        for each in item.values() if isinstance(item, dict) else item:
            yield from _given_fields(each)
    elif dataclasses.is_dataclass(item):
        for field in dataclasses.fields(item):
            if getattr(item, field.name) != field.default:
                yield type(item), field.name
                yield from _given_fields(getattr(item, field.name))


def test_random_scenarios_use_every_field():
    options = {"timed": True, "budgets": True, "providers": True}
    drawn = (
        draw(seed, **options)
        for seed in range(200)
        for draw in (random_scenario, random_services, random_resilient)
    )
    modules = Scenario.__module__, model.Request.__module__
    ours = (kind for kind in vars(model).values() if getattr(kind, "__module__", "") in modules)
    kinds = filter(dataclasses.is_dataclass, ours)
    every = {(kind, field.name) for kind in kinds for field in dataclasses.fields(kind)}
    assert every - set(_given_fields(tuple(drawn))) == {(Scenario, "format"), (model.Flow, "id")}


@pytest.mark.parametrize("sharing", ["pooled", "packed"])
def test_random_requests_mostly_fit_and_often_compete(sharing):
    seen = Counter()
    for seed in range(100):
        scenario = random_scenario(seed, min_requests=3, sharing=sharing)
        alone = [plan for each in scenario.requests if (plan := oracle.best_plan(scenario, [each.id]))]
        seen["feasible"] += len(alone)
        together = check(scenario, Plan(placements=tuple(plan.placements[0] for plan in alone)))
        seen.update({problem.code for problem in together.problems})
    assert 200 <= seen["feasible"] <= 280
    assert min(seen["capacity"], seen["bandwidth"]) >= 10


def test_cramped_requests_compete_with_themselves():
    compared, conflicts = 0, Counter()
    for seed in range(60):
        scenario = random_scenario(seed, max_requests=1, max_nodes=3, max_stages=2, cramped=True)
        (request,) = scenario.requests
        candidates = list(islice(_candidates(scenario, request, 2), 301))
        if len(candidates) <= 300:
            verdicts = [check(scenario, Plan(placements=(each,))) for each in candidates]
            least = min((verdict.objective for verdict in verdicts if verdict), default=None)
            assert oracle.best_addition(scenario, [], request) == approx(least), seed
            conflicts.update({problem.code for verdict in verdicts for problem in verdict.problems})
            compared += 1
    assert min(conflicts["capacity"], conflicts["bandwidth"]) >= compared / 3 >= 5
