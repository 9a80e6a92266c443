"""`auto`, `milp`, replanning and `simulate` on two-way chains, choices of ends, limits on each part and graphs."""

import json
from dataclasses import replace

import pytest

from chainplan import check, place, simulate
from chainplan.model import Scenario, parse
from chainplan.model.difference import since_earlier
from chainplan.model.difference_wording import listings
from chainplan.planning.milp.solve import solve_arcflow
from tests.services import best_addition, random_services
from tests.support import SHARED, build, needs_shared


def test_milp_matches_brute_force():
    for seed in range(1000, 1150):
        scenario = random_services(seed, max_requests=1)
        expected, result = best_addition(scenario, [], scenario.requests[0]), solve_arcflow(scenario)
        assert bool(result.placements) == (expected is not None), seed
        assert result.objective == pytest.approx(expected or 0, abs=1e-6), seed


@needs_shared
def test_milp_matches_the_reference_cases():
    for name in ("services", "pla"):
        for line in (SHARED / "cases" / f"{name}.jsonl").read_text().splitlines()[::5]:
            case = json.loads(line)
            result = solve_arcflow(parse(Scenario, case["scenario"]))
            assert result.objective == pytest.approx(case["optimum"] or 0, abs=1e-5)


def test_the_optimum_lies_between_autos_bound_and_its_plan():
    reached = 0
    for seed in range(60):
        scenario = random_services(seed, min_requests=2, max_requests=5)
        plan, best = place(scenario, iterations=60, seed=seed), solve_arcflow(scenario)
        assert best.proven and best.most_placed_proven
        assert (
            len(plan.placements) <= len(best.placements) <= (plan.most_placeable or len(plan.placements) or 9)
        ), seed
        placed = {each.request for each in plan.placements}
        same = solve_arcflow(
            replace(scenario, requests=[each for each in scenario.requests if each.id in placed])
        )
        assert plan.bound - 1e-6 <= same.objective <= plan.objective + 1e-6, seed
        reached += len(placed) == len(best.placements) and plan.objective <= best.objective + 1e-6
    assert reached >= 56


def test_milp_takes_a_plan_as_its_start(caplog):
    for seed in range(40):
        scenario = random_services(seed, min_requests=2)
        plan = place(scenario, "exact")
        result = solve_arcflow(scenario, start=plan.placements)
        assert len(result.placements) >= len(plan.placements)
    assert "do not fit" not in caplog.text


@pytest.mark.parametrize("method", ["exact", "priced"])
def test_a_simulation_passes_the_check(method):
    for seed in range(80):
        scenario = random_services(seed, timed=True, min_requests=4, max_requests=10)
        assert check(scenario, simulate(scenario, method)).problems == (), seed


def test_profit_is_judged_by_the_sum_of_the_flows_delays():
    for seed in range(25):
        scenario = random_services(seed, graphs=1, min_requests=2)
        scenario = replace(scenario, requests=[replace(each, budget=20) for each in scenario.requests])
        plan, best = place(scenario, goal="profit", iterations=60), place(scenario, "milp", goal="profit")
        assert plan.profit - 1e-6 <= best.profit <= plan.bound + 1e-6, seed


def test_replanning_keeps_what_a_failure_spares():
    for seed in range(30):
        scenario = random_services(seed, min_requests=3, max_requests=4)
        before, failed = place(scenario, "exact"), scenario.nodes[seed % 2].id
        after = place(scenario, previous=before, without=[failed], iterations=20)
        now = {each.request: (each.hosts, each.legs) for each in after.placements}
        for each in before.placements:
            if failed not in {*each.hosts, *(node for leg in each.legs for node in leg.nodes)}:
                assert now[each.request] == (each.hosts, each.legs), seed


def test_a_failed_end_is_replaced_by_another_choice(caplog):
    scenario = build(
        nodes=[{"id": name} for name in "abc"],
        links=[{"source": "a", "target": "b", "price": 1}, {"source": "a", "target": "c", "price": 2}],
        requests=[
            {"id": "chain", "source": "a", "target": ["b", "c"], "rate": 1, "chain": []},
            {"id": "graph", "flows": [{"id": "up", "source": "a", "target": ["b", "c"], "rate": 1}]},
        ],
    )
    assert [each.legs[0].nodes for each in place(scenario, "exact", without=["b"]).placements] == [
        ("a", "c")
    ] * 2
    assert [each.reason for each in place(scenario, "exact", without=["b", "c"]).rejected] == [
        "every choice for its target has failed",
        "every choice for the target of flow up has failed",
    ]
    after = place(scenario, previous=place(scenario, "exact"), without=["b"], iterations=5)
    changes = listings(since_earlier(after), after, {each.id: each for each in scenario.requests})[0]
    assert changes.rows[0][3] == "the same hosts, by another route (to c)"
    place(scenario, previous=after, iterations=5)
    assert "made without b, which this run takes to be up again" in caplog.text
