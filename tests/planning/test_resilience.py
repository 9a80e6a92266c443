"""`auto`, `milp` and replanning with backups and purchases."""

import json
import math
from dataclasses import replace

import pytest

from chainplan import InputError, check, load, place
from chainplan.model import Plan, Scenario, parse
from chainplan.planning.auto.batch import Batch
from chainplan.planning.auto.run import Run
from chainplan.planning.auto.searcher import Searcher
from chainplan.planning.milp.solve import solve_arcflow
from chainplan.solving.stopping import StopRule
from tests.checker.test_protection import Y, ring
from tests.resilience import TooLargeError, best_pair, random_resilient
from tests.support import ROOT, SHARED, build, needs_shared

EXAMPLE = ROOT / "examples" / "resilient.yaml"


def test_milp_matches_brute_force():
    compared = 0
    for seed in range(500, 590):
        scenario = random_resilient(seed, expansions=0, protect=1, max_requests=1)
        try:
            expected = best_pair(scenario, [], scenario.requests[0], most=24)
        except TooLargeError:
            continue
        result, compared = solve_arcflow(scenario), compared + 1
        assert bool(result.placements) == (expected is not None), seed
        assert result.objective == pytest.approx(expected or 0, abs=1e-6), seed
    assert compared >= 30


@pytest.mark.parametrize("protect", [0, 0.7])
def test_the_optimum_lies_between_autos_bound_and_its_plan(protect, caplog):
    reached = 0
    for seed in range(25):
        scenario = random_resilient(seed, protect=protect, min_requests=2, max_requests=3)
        plan = place(scenario, iterations=80, seed=seed)
        best = solve_arcflow(scenario, start=plan.placements)
        assert best.proven and best.most_placed_proven, seed
        assert (
            len(plan.placements) <= len(best.placements) <= (plan.most_placeable or len(plan.placements))
        ), seed
        placed = {each.request for each in plan.placements}
        same = best
        if placed != {each.request for each in best.placements}:
            same = solve_arcflow(
                replace(scenario, requests=[each for each in scenario.requests if each.id in placed])
            )
        assert plan.bound - 1e-6 <= same.objective <= plan.objective + 1e-6, seed
        reached += len(placed) == len(best.placements) and plan.objective <= best.objective + 1e-6
    assert reached >= 22 and "do not fit" not in caplog.text


@needs_shared
@pytest.mark.parametrize("name", ["protected", "growing"])
def test_the_reference_cases(name):
    cases = [json.loads(line) for line in (SHARED / "cases" / f"{name}.jsonl").read_text().splitlines()]
    for at, case in enumerate(cases):
        scenario = parse(Scenario, case["scenario"])
        verdict = check(scenario, parse(Plan, case["plan"]))
        assert verdict.ok and verdict.objective == pytest.approx(case["optimum"], abs=1e-5)
        if at % 10 == 1:
            assert solve_arcflow(scenario).objective == pytest.approx(case["optimum"], abs=1e-5)


@pytest.mark.parametrize("method", ["auto", "milp"])
def test_one_large_site_is_opened_in_place_of_the_near_small_ones(method):
    sites = [
        {"id": f"s{at}", "capacity": {}, "expansion": {"adds": {"cpu": 1}, "cost": 10}} for at in range(6)
    ]
    hub = {"id": "hub", "capacity": {}, "expansion": {"adds": {"cpu": 5}, "cost": 25, "limit": 1}}
    scenario = build(
        nodes=[*sites, hub],
        links=[{"source": site["id"], "target": "hub", "price": 1 + at} for at, site in enumerate(sites)],
        functions=[{"id": "f", "demand": {"cpu": 1}}],
        requests=[{"id": site["id"], "source": site["id"], "rate": 1, "chain": ["f"]} for site in sites],
    )
    plan = place(scenario, method, **{"iterations": 100} if method == "auto" else {})
    assert [(each.id, each.count) for each in plan.expansions] == [("s5", 1), ("hub", 1)]
    assert (plan.cost.total, plan.cost.expansion) == (50, 35) and plan.gap <= 0.02


def test_a_reason_allows_for_all_that_is_for_sale():
    node = {"id": "a", "capacity": {"cpu": 1}, "expansion": {"adds": {"cpu": 2}, "cost": 1, "limit": 2}}
    requests = [{"id": "r", "rate": 1, "chain": ["f"]}]
    scenario = build(nodes=[node], functions=[{"id": "f", "demand": {"cpu": 6}}], requests=requests)
    (rejection,) = place(scenario, iterations=5).rejected
    assert "the most is 5" in rejection.reason and "with all that is for sale bought" in rejection.reason


def test_scaled_traffic_buys_more_and_is_checked_against_the_unedited_scenario():
    scenario = load(EXAMPLE)
    now, later = (place(scenario, iterations=60, scale_traffic=factor) for factor in (1, 2.5))
    assert not later.rejected and later.cost.expansion > now.cost.expansion
    assert check(scenario, later).ok and not check(scenario, replace(later, scale_traffic=1)).ok
    for factor in (0, -1, float("nan"), "2", 1e15):
        with pytest.raises(InputError, match="traffic scale"):
            place(scenario, scale_traffic=factor)


def test_instances_that_are_kept_running_pay_no_setup():
    scenario = load(ROOT / "examples" / "first.yaml")
    first = place(scenario, iterations=20)
    again = place(scenario, iterations=20, previous=first, keep_running=True)
    assert first.cost.setup > 0 == again.cost.setup and check(scenario, again).ok


def test_replanning_moves_a_protected_request_to_its_backup():
    scenario = ring(Y)
    first = place(scenario, iterations=20)
    (before,) = first.placements
    plan = place(scenario, iterations=20, previous=first, without=before.hosts)
    assert plan.placements[0].legs == before.backup.legs and plan.placements[0].backup
    assert [each.kind for each in plan.changes] == ["displaced"]
    plan = place(scenario, iterations=20, previous=first, without=before.backup.hosts)
    assert plan.placements[0].legs == before.legs and plan.placements[0].backup.hosts != before.backup.hosts


def test_a_new_backup_never_takes_the_room_of_a_placement_that_is_still_valid():
    def two_links(protect):
        ends = {"source": "a", "target": "b"}
        requests = [
            {"id": name, "rate": 8, "chain": [], "protect": protect and name == "x"} | ends for name in "xy"
        ]
        return build(
            nodes=[{"id": "a"}, {"id": "b"}], links=[ends | {"bandwidth": 10}] * 2, requests=requests
        )

    plan = place(two_links(True), iterations=10, previous=place(two_links(False), iterations=10))
    assert [each.request for each in plan.placements] == ["y"] and plan.rejected[0].code == "protection"


def test_a_change_of_scale_since_the_earlier_plan_is_pointed_out(caplog):
    place(ring(Y), iterations=5, previous=place(ring(Y), iterations=5, scale_traffic=1.4))
    assert "made for 1.4 times the traffic" in caplog.text


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_free_units_and_plans_that_cost_nothing_divide_nothing_by_zero():
    for seed in range(12):
        scenario = random_resilient(seed, expansions=1, min_requests=2)
        nodes = [
            replace(each, expansion=each.expansion and replace(each.expansion, cost=0))
            for each in scenario.nodes
        ]
        assert place(replace(scenario, nodes=nodes), iterations=60).cost.total >= 0
    board = Run(Batch(ring(Y), "cost"), None, 0, 2, 1).board
    assert math.isfinite(Searcher(board, 0, 0, StopRule()).post(board.best._replace(value=-1e-33)))
