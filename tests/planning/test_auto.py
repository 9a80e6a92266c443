"""`auto` against brute force, and how a run starts, stops and repeats."""

import threading
from dataclasses import replace

import pytest
from hypothesis import given, settings

from chainplan import InputError, UnsupportedError, check, generate, load, place
from chainplan.planning.auto.searcher import Searcher
from tests import oracle
from tests.strategies import scenarios
from tests.support import SHARED, build, needs_shared

SLACK = 1e-6


def ids(plan):
    return [placement.request for placement in plan.placements]


@settings(max_examples=80)
@given(scenarios(min_requests=2, max_requests=4))
def test_the_optimum_lies_between_bound_and_cost(scenario):
    # With an iteration limit there is no MILP, so this is the search's and the ascent's own work.
    plan = place(scenario, iterations=60, threads=1)
    optimum = oracle.optimum_placing(scenario, ids(plan))
    assert plan.bound <= optimum + SLACK <= plan.objective + 2 * SLACK
    assert not plan.rejected or plan.most_placeable >= oracle.optimum(scenario)[0]
    exact = place(scenario, "exact")
    assert len(plan.placements) >= len(exact.placements)
    if not exact.rejected:
        assert plan.objective <= exact.objective + 1e-9
    assert not {rejection.code for rejection in plan.rejected} & {"time", "method", "effort"}


@settings(max_examples=60)
@given(scenarios(min_requests=2, max_requests=4, budgets=True))
def test_the_best_profit_lies_between_profit_and_bound(scenario):
    scenario = replace(
        scenario, requests=[replace(each, budget=each.budget or 5) for each in scenario.requests]
    )
    plan = place(scenario, goal="profit", iterations=60, threads=1)
    assert plan.profit - SLACK <= oracle.optimum(scenario, "profit") <= plan.bound + SLACK


@settings(max_examples=40)
@given(scenarios(min_requests=2, max_requests=4))
@pytest.mark.parametrize("method", ["auto", "milp"])
def test_small_scenarios_end_proven_optimal(method, scenario):
    plan = place(scenario, method, time_limit=600)
    count, objective = oracle.optimum(scenario)
    assert (len(plan.placements), plan.objective) == (count, pytest.approx(objective, abs=SLACK))
    assert plan.gap == 0


def test_it_opens_the_instance_that_later_requests_need():
    # Each request alone prefers its own small site. Together they are cheaper on the hub's one instance.
    sites = "abcd"
    scenario = build(
        nodes=[{"id": name, "capacity": {}} for name in (*sites, "hub")],
        links=[{"source": name, "target": "hub", "price": 3} for name in sites],
        functions=[{"id": "f", "throughput": 10, "run_cost": 10}],
        requests=[{"id": name, "source": name, "rate": 1, "chain": ["f"]} for name in sites],
    )
    plan = place(scenario, iterations=50)
    assert (place(scenario, "exact").objective, plan.objective) == (28, 22)
    assert plan.bound == pytest.approx(22, rel=0.02)


def test_a_seed_with_an_iteration_limit_repeats_on_any_number_of_threads():
    scenario = generate("sfc-ceb", requests=120, seed=3)
    first, second, other = (
        place(scenario, iterations=40, seed=s, threads=t) for s, t in ((7, 2), (7, 1), (8, 2))
    )
    assert first == second
    assert first.placements != other.placements


def test_more_workers_repeat_too():
    scenario = generate("sfc-ceb", requests=30, seed=3)
    assert place(scenario, iterations=150, threads=4) == place(scenario, iterations=150, threads=4)


def test_a_timed_run_has_a_worker_for_each_core(monkeypatch):
    threads = set()
    step = Searcher.step
    monkeypatch.setattr("chainplan.planning.auto.planner.cores", lambda: 5)
    monkeypatch.setattr(Searcher, "step", lambda self: (threads.add(threading.get_ident()), step(self)))
    stop = threading.Event()
    place(
        generate("sfc-ceb", requests=60),
        time_limit=120,
        stop=stop,
        progress=lambda _: len(threads) >= 5 and stop.set(),
    )
    assert stop.is_set()


def test_an_open_gap_uses_the_time_and_a_target_gap_ends_the_run():
    scenario, seen = generate("sfc-ceb", requests=100, seed=4), []
    assert place(scenario, time_limit=1, progress=seen.append).gap > 0
    assert seen[-1].seconds > 0.9
    assert 0 < place(scenario, time_limit=3600, gap=15).gap <= 0.15


def test_it_beats_exact_and_proves_a_small_gap():
    scenario = generate("sfc-ceb", topology="topozoo/Abilene", requests=300, seed=1)
    plan = place(scenario, iterations=200)
    assert plan.objective < 0.9 * place(scenario, "exact").objective
    assert plan.gap < 0.06


def test_stopping_returns_the_best_so_far_with_a_valid_bound():
    scenario, stop, seen = generate("sfc-ceb", requests=300, seed=2), threading.Event(), []

    def watch(progress):
        seen.append(progress)
        if progress.bound > 0:
            stop.set()

    plan = place(scenario, time_limit=3600, progress=watch, stop=stop)
    assert len(plan.placements) == 300
    assert 0 < plan.bound < plan.objective
    assert plan.objective <= next(each.value for each in seen if each.placed == 300) * (1 + 1e-12)
    assert plan.objective == pytest.approx(seen[-1].value)


def test_a_run_stopped_before_it_begins_still_gives_a_valid_plan():
    scenario, stop = generate("sfc-ceb", requests=50), threading.Event()
    stop.set()
    assert check(scenario, place(scenario, stop=stop)).ok


def one_site(requests, **node):
    return build(
        nodes=[{"id": "site", "capacity": {"cpu": 10}, **node}],
        functions=[{"id": "f"}],
        requests=[
            {"id": name, "rate": 1, "budget": budget, "chain": [{"function": "f", "demand": {"cpu": cpu}}]}
            for name, cpu, budget in requests
        ],
    )


def test_overload_places_the_most_and_explains_each_of_the_rest():
    scenario = one_site([("big", 9, 0), ("a", 3, 0), ("b", 3, 0), ("huge", 11, 0), ("c", 4, 0)])
    plan = place(scenario, iterations=30)
    assert (ids(plan), plan.most_placeable) == (["a", "b", "c"], 3)
    big, huge = plan.rejected
    assert big.reason.startswith(
        "beside the requests placed, no permitted node has 9 cpu free; the most is 0"
    )
    assert huge.reason.startswith("no permitted node has 11 cpu free; the most is 10")
    assert [(each.id, each.resource, each.blocks) for each in plan.bottlenecks] == [("site", "cpu", 1)]


def test_profit_chooses_by_budget():
    scenario = one_site([("a", 3, 4), ("b", 3, 4), ("big", 8, 20), ("mean", 2, 1)], price={"cpu": 1})
    plan = place(scenario, goal="profit", iterations=30)
    assert (ids(plan), plan.profit) == (["big"], 12)
    assert plan.rejected[-1].reason == "its cheapest placement would add 2 to the cost; its budget is 1"


def test_a_bottleneck_is_worth_what_one_more_unit_saves():
    def scenario(cpu, bandwidth):
        return build(
            nodes=[
                {"id": "cheap", "capacity": {"cpu": cpu}, "price": {"cpu": 1}},
                {"id": "dear", "capacity": "unlimited", "price": {"cpu": 4}},
                {"id": "x"},
                {"id": "y"},
            ],
            links=[
                {"id": "thin", "source": "x", "target": "y", "price": 1, "bandwidth": bandwidth},
                {"id": "wide", "source": "x", "target": "y", "price": 3},
            ],
            functions=[{"id": "f", "demand": {"cpu": 1}}],
            requests=[{"id": f"c{at}", "rate": 1, "chain": ["f"]} for at in range(20)]
            + [{"id": f"r{at}", "source": "x", "target": "y", "rate": 1, "chain": []} for at in range(20)],
        )

    plan = place(scenario(10, 10), iterations=400)
    saved = {
        "cheap": plan.objective - place(scenario(11, 10), iterations=10).objective,
        "thin": plan.objective - place(scenario(10, 11), iterations=10).objective,
    }
    assert saved == {"cheap": 3, "thin": 2}
    assert {each.id: each.value for each in plan.bottlenecks} == pytest.approx(saved, rel=0.05)


@needs_shared
def test_it_proves_the_optimum_of_agis():
    plan = place(load(SHARED / "cases/batch/agis-30.json"), iterations=500)
    assert (plan.objective, plan.gap) == (pytest.approx(5.054673, abs=1e-6), 0)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"method": "atuo"}, InputError, "did you mean 'auto'"),
        ({"goal": "profit"}, InputError, "request 'r0' has no budget"),
        ({"method": "exact", "goal": "profit"}, UnsupportedError, "use auto or milp"),
        ({"method": "milp", "iterations": 5}, UnsupportedError, "no iteration limit"),
        ({"time_limit": float("nan")}, InputError, "time limit: expected seconds"),
        ({"gap": -1}, InputError, "gap: expected a percentage"),
        ({"method": "exact", "gap": 1}, UnsupportedError, "exact takes no gap"),
        ({"seed": -1}, InputError, "seed: expected a whole number from 0"),
        ({"options": {"depth": 2}}, InputError, "auto has no option 'depth'"),
        ({"without": ["nowhere"]}, InputError, "unknown node or link 'nowhere'"),
    ],
)
def test_bad_arguments_are_named(arguments, error, words):
    with pytest.raises(error, match=words):
        place(generate("sfc-ceb", requests=2), **arguments)


@pytest.mark.parametrize("method", ["auto", "milp", "exact"])
def test_a_bare_network_has_an_empty_plan(method):
    plan = place(build(nodes=[{"id": "a"}]), method)
    assert (plan.placements, plan.cost.total) == ((), 0)


@pytest.mark.parametrize("method", ["auto", "milp", "exact", "priced", "sfc-ceb"])
def test_the_smallest_flow_needs_an_instance_and_room_for_it(method):
    scenario = build(
        nodes=[
            {"id": "full", "capacity": {"cpu": 1}},
            {"id": "dear", "capacity": {"cpu": 2}, "price": {"cpu": 3}},
        ],
        functions=[{"id": "f", "demand": {"cpu": 2}, "throughput": 1000}],
        requests=[{"id": "r", "rate": 0.0005, "chain": ["f"]}],
    )
    plan = place(scenario, method)
    assert ([(each.node, each.count) for each in plan.instances], plan.cost.total) == ([("dear", 1)], 6)


@pytest.mark.parametrize("method", ["auto", "milp"])
def test_under_profit_the_weights_change_only_the_reported_objective(method):
    scenario = build(
        objective={"cost": 0, "delay": 1},
        nodes=[
            {"id": "fast", "capacity": "unlimited", "traffic_price": 500},
            {"id": "slow", "capacity": "unlimited", "traffic_price": 6, "traffic_delay": 7},
        ],
        functions=[{"id": "f"}],
        requests=[
            {"id": name, "rate": 1, "chain": ["f"], "budget": pays} for name, pays in (("a", 10), ("b", 1))
        ],
    )
    plan = place(scenario, method, goal="profit")
    assert (plan.profit, plan.objective) == (4, 7)
    assert "would add 6 to the cost" in plan.rejected[0].reason


def test_under_overload_the_bound_is_for_the_requests_that_end_up_placed():
    scenario = generate("dfsc", requests=400, capacity_scale=0.3, seed=1)
    plan = place(scenario, iterations=300)
    placed = set(ids(plan))
    alone = place(
        replace(scenario, requests=[each for each in scenario.requests if each.id in placed]), iterations=300
    )
    assert plan.rejected
    assert plan.bound > 0.95 * alone.bound


def test_a_bottleneck_blocks_the_requests_whose_cheapest_route_needs_it():
    scenario = build(
        nodes=[
            {"id": name, "capacity": {"cpu": 1}, "price": {"cpu": price}}
            for name, price in (("a", 1), ("b", 2))
        ],
        functions=[{"id": "f", "demand": {"cpu": 1}}],
        requests=[{"id": at, "rate": 1, "chain": ["f"]} for at in range(6)],
    )
    blocks = {each.id: each.blocks for each in place(scenario, iterations=30).bottlenecks}
    assert (blocks["a"], blocks.get("b", 0)) == (4, 0)
