import math
from contextlib import suppress
from dataclasses import replace
from itertools import combinations, islice, product
from random import Random

import pytest
from hypothesis import given, settings

from chainplan import InputError, Plan, UnsupportedError, check, generate, simulate
from chainplan.registry import ONLINE, method_names
from chainplan.simulation import bound, hindsight, offline
from chainplan.simulation.online import play
from chainplan.solving.stopping import StopRule
from tests import oracle
from tests.simulation.cases import one_host
from tests.strategies import random_scenario, scenarios
from tests.support import build


def valid_alone(scenario, request):
    alone = replace(scenario, requests=(request,))
    return [each for each in oracle.placements(alone, request) if check(alone, Plan(placements=(each,))).ok]


def by_enumeration(scenario, choices):
    """(the most requests that fit, their least objective), with the checker as the only judge."""
    for count in range(len(choices), -1, -1):
        plans = (Plan(placements=each) for some in combinations(choices, count) for each in product(*some))
        verdicts = (check(scenario, plan, timed=True) for plan in plans)
        if objectives := [verdict.objective for verdict in verdicts if verdict.ok]:
            return count, min(objectives)


def test_offline_equals_enumeration():
    def cases():
        for seed in range(1000):
            scenario = random_scenario(
                seed, timed=True, sharing="pooled", min_requests=3, max_nodes=3, max_stages=2
            )
            choices = [valid_alone(scenario, request) for request in scenario.requests]
            if 8 <= math.prod(map(len, choices)) <= 150:
                yield scenario, choices

    compared = 0
    for scenario, choices in islice(cases(), 30):
        plan = simulate(scenario, "offline")
        assert (len(plan.placements), plan.objective) == pytest.approx(by_enumeration(scenario, choices))
        assert plan.gap == 0
        compared += 1
    assert compared == 30


@settings(max_examples=40)
@given(scenarios(max_requests=3))
def test_offline_in_one_slot_equals_the_oracle(scenario):
    plan = simulate(scenario, "offline")
    assert (len(plan.placements), plan.objective) == pytest.approx(oracle.optimum(scenario), abs=1e-6)


@settings(max_examples=50)
@given(scenarios(timed=True, max_requests=5))
def test_bound_is_under_the_optimum_which_is_under_every_method(scenario):
    best = simulate(scenario, "offline")
    assert best.gap == 0
    # Without the objective, the search cannot stop on reaching it.
    assert bound.bound_for(
        scenario, replace(best, objective=None), StopRule(), rounds=60
    ) <= best.objective * (1 + 1e-9)
    for name in method_names(*ONLINE):
        with suppress(UnsupportedError):
            plan = play(scenario, name)
            assert len(plan.placements) <= len(best.placements), name
            if len(plan.placements) == len(best.placements):
                assert best.objective <= plan.objective * (1 + 1e-7) + 1e-7, name


@pytest.mark.parametrize("sharing", ["pooled", "packed"])
def test_an_idle_instance_is_not_kept_up_to_save_a_setup(sharing):
    plan = simulate(one_host((0, 1, 10), (0, 3, 10), (2, 1, 10), sharing=sharing), "offline")
    assert (plan.cost.setup, plan.cost.run, plan.gap) == (15, 5, 0)


@pytest.mark.parametrize("rate", [1e-12, 2e-6, 1e-5, 1e-3])
def test_a_tiny_flow_may_have_an_instance_to_itself(rate):
    scenario = one_host((0, 5, 9), (1, 1, 9), (3, 1, rate), (4, 1, 9), cpu=1)
    plan = simulate(scenario, "offline")
    assert [each.request for each in plan.placements] == ["r1", "r2", "r3"]
    assert plan.gap == 0


@pytest.mark.parametrize("rates", [(1e13, 1e-5), (1e-5, 1e13)])
def test_a_flow_lost_in_rounding_does_not_join_a_full_instance(rates):
    scenario = build(
        sharing="packed",
        nodes=[{"id": "a", "capacity": {"cpu": 2}}],
        functions=[{"id": "f", "demand": {"cpu": 1}, "throughput": 1e13, "run_cost": 1}],
        requests=[{"id": f"r{at}", "rate": rate, "chain": ["f"]} for at, rate in enumerate(rates)],
    )
    plan = simulate(scenario, "offline")
    assert (len(plan.placements), plan.objective, plan.gap) == (2, 2, 0)


@pytest.mark.parametrize("seed", range(12))
def test_prohibitive_costs_do_not_round_the_bound_above_the_optimum(seed):
    rng = Random(seed)

    def costs():
        return {"setup_cost": rng.uniform(1, 5), "run_cost": rng.choice([0, 0, rng.uniform(1, 5)])}

    dear = {name: costs() | {"setup_cost": rng.uniform(1, 5) * 1e12} for name in "fg"}
    scenario = build(
        nodes=[{"id": "a", "capacity": {}}, {"id": "b", "capacity": {}, "function_costs": dear}],
        functions=[{"id": "f", "throughput": 3, **costs()}, {"id": "g", **costs()}],
        requests=[
            {
                "id": f"r{at}",
                "rate": rng.randint(1, 3),
                "chain": [rng.choice("fg")],
                "arrival": rng.randint(0, 2),
            }
            for at in range(2)
        ],
    )
    best = simulate(scenario, "offline")
    # Without the objective, the search can neither stop on reaching it nor notice passing it.
    assert 0 < bound.bound_for(scenario, replace(best, objective=None), StopRule()) <= best.objective


def test_a_packed_flow_stays_in_its_instance():
    # Two instances hold slot 0 only as 6 + 4 each, so the flows of 4 could later share one only by moving.
    plan = simulate(
        one_host((0, 10, 4), (0, 10, 4), (0, 1, 6), (0, 1, 6), sharing="packed", cpu=2), "offline"
    )
    assert (len(plan.placements), plan.cost.run, plan.gap) == (4, 20, 0)


def test_offline_turns_one_away_to_place_two():
    scenario = one_host((0, 5, 9), (1, 1, 9), (3, 1, 9), cpu=1)
    plan = simulate(scenario, "offline")
    assert [each.request for each in plan.placements] == ["r1", "r2"]
    assert "fits when it arrives" in plan.rejected[0].reason


def test_running_instances_go_cold_while_the_first_request_is_rejected():
    scenario = one_host((0, 1, 500), (1, 1, 10), running=[{"node": "b", "function": "f"}])
    for plan in (simulate(scenario, "offline"), simulate(scenario, "exact", bound=True)):
        assert (plan.objective, plan.bound) == pytest.approx((11, 11), rel=1e-5)


def test_nothing_to_place():
    for scenario in (one_host(), one_host((0, 1, 500))):
        assert simulate(scenario, "offline").bound == simulate(scenario, bound=True).bound == 0


def test_the_bound_charges_whole_instances():
    # Amortised, the two requests would pay for 0.2 of an instance.
    plan = simulate(one_host((0, 10, 1), (5, 10, 1)), "exact", bound=True)
    assert plan.objective == 30
    assert plan.bound == pytest.approx(30, rel=0.005)


@pytest.mark.parametrize("limit", ["capacity", "bandwidth"])
@pytest.mark.parametrize("throughput", [{"throughput": 1}, {}])
def test_the_bound_prices_a_full_node_or_link(limit, throughput):
    scenario = build(
        nodes=[
            {"id": "a"},
            {"id": "cheap", "capacity": {"cpu": 2 if limit == "capacity" else 9}, "price": {"cpu": 1}},
            {"id": "dear", "capacity": "unlimited", "price": {"cpu": 3}},
        ],
        links=[
            {"source": "a", "target": "cheap", "bandwidth": 2 if limit == "bandwidth" else 9},
            {"source": "a", "target": "dear"},
        ],
        functions=[{"id": "f", "demand": {"cpu": 1}, **throughput}],
        requests=[
            {"id": f"r{at}", "source": "a", "rate": 1, "chain": ["f"], "duration": 5} for at in range(4)
        ],
    )
    plan = simulate(scenario, "exact", bound=True)
    assert plan.objective == 40
    assert plan.bound == pytest.approx(40, rel=0.02)


@pytest.fixture(scope="module")
def trace():
    return generate("sfc-ceb", topology="random:20", requests=80, arrivals="wave", horizon=40, price_unit=1)


def test_without_the_milp_the_search_comes_near_the_bound(trace, monkeypatch):
    monkeypatch.setattr(offline, "_LARGEST", 0)
    plan = simulate(trace, "offline", time_limit=600)
    assert plan.gap < 0.02
    assert plan.objective < simulate(trace, "exact").objective


def test_larger_traces_get_weaker_bounds(trace, monkeypatch):
    plan = simulate(trace, "exact")
    full = bound.bound_for(trace, plan, StopRule(), rounds=60)
    monkeypatch.setattr(bound, "_FEWEST_WITH_BIDS", math.inf)
    without_bids = bound.bound_for(trace, plan, StopRule(), rounds=60)
    monkeypatch.setattr(bound, "_ENTRIES", 0)
    assert 0 < bound.bound_for(trace, plan, StopRule()) < without_bids < full < plan.objective
    monkeypatch.setattr(offline, "_LARGEST", 0)
    with pytest.raises(InputError, match="too large for 'offline'"):
        simulate(trace, "offline")


def test_out_of_time_there_is_still_a_plan_and_a_bound():
    scenario = generate("sfc-ceb", topology="random:8", requests=6, arrivals="wave", horizon=5)
    plan = simulate(scenario, "offline", time_limit=1e-6)
    assert 0 < plan.bound < plan.objective == pytest.approx(simulate(scenario).objective)


@settings(max_examples=40)
@given(scenarios(timed=True, sharing="pooled", min_requests=4, max_requests=12))
def test_the_search_keeps_every_limit(scenario):
    start = play(scenario, "exact")
    if start.placements:
        proof = bound.prove(scenario, start, StopRule(), rounds=10)
        placements = hindsight.improve(proof.demand, start.placements, proof.prices, StopRule())
        plan = Plan(placements=tuple(replace(each, delay=None) for each in placements), bound=proof.bound)
        assert check(scenario, plan, timed=True).problems == ()
