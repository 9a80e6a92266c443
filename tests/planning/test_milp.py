import json
import math
import re
import threading
import time
from dataclasses import replace

import highspy
import pytest

from chainplan import load, place
from chainplan.checker import require_valid
from chainplan.engine.residual import Residual
from chainplan.experiments.presets import generate
from chainplan.model import InputError, Leg, Placement, Plan, Scenario, parse
from chainplan.planning.finishing import plan_of
from chainplan.planning.milp.solve import ArcflowResult, arcflow_size, solve_arcflow, write_mps
from chainplan.solving.highs import Solved, solve_mip
from tests import oracle
from tests.strategies import random_scenario
from tests.support import SHARED, build, needs_shared


def close(value):
    return pytest.approx(value, rel=1e-7, abs=1e-7)


def judged(scenario, **options):
    """The result, once the checker has agreed with its plan and its figure."""
    result = solve_arcflow(scenario, **options)
    verdict = require_valid(scenario, Plan(placements=result.placements))
    assert result.objective == close(verdict.profit if options.get("goal") == "profit" else verdict.objective)
    return result


def stopped():
    event = threading.Event()
    event.set()
    return event


def read_mps(path):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    return highs


def one_node(rates, *, sharing="packed", cpu=100, cost=1, throughput=10, demand=1):
    return build(
        sharing=sharing,
        nodes=[{"id": "a", "capacity": {"cpu": cpu}}],
        functions=[{"id": "f", "demand": {"cpu": demand}, "throughput": throughput, "run_cost": cost}],
        requests=[{"id": f"r{at}", "rate": rate, "chain": ["f"]} for at, rate in enumerate(rates)],
    )


@pytest.mark.parametrize("seed", range(120))
def test_places_the_most_at_the_least_objective(seed):
    scenario = random_scenario(seed)
    count, least = oracle.optimum(scenario)
    result = judged(scenario)
    assert (len(result.placements), result.objective, result.bound) == (count, close(least), close(least))
    assert result.proven and result.most_placed_proven
    assert all(len(set(leg.nodes)) == len(leg.nodes) for each in result.placements for leg in each.legs)
    kept = judged(scenario, start=result.placements, stop=stopped())
    assert (len(kept.placements), kept.objective) == (count, close(least))


@pytest.mark.parametrize("seed", range(1000, 1050))
def test_finds_the_most_profit(seed):
    scenario = random_scenario(seed, budgets=True)
    most = oracle.optimum(scenario, "profit")
    result = judged(scenario, goal="profit")
    assert (result.objective, result.bound, result.proven) == (close(most), close(most), True)


@needs_shared
def test_matches_the_reference_optima():
    for line in (SHARED / "cases/exact.jsonl").read_text().splitlines():
        case = json.loads(line)
        result = judged(parse(Scenario, case["scenario"]))
        found = result.objective if result.placements else None
        assert found == (None if case["optimum"] is None else pytest.approx(case["optimum"], abs=1e-5))
        assert result.proven and result.most_placed_proven


@pytest.mark.parametrize(
    ("rates", "sharing", "instances"),
    [
        ([6, 6, 6], "pooled", 2),
        ([6, 6, 6], "packed", 3),
        ([4, 4, 3, 3, 3, 3], "packed", 2),  # First fit takes three.
        ([5, 5.0000005], "packed", 1),
        ([5, 5.000002], "packed", 2),
        ([5, 5.000005], "pooled", 1),
        ([5, 5.00002], "pooled", 2),
        ([1e-7], "pooled", 1),
        ([1e-7, 6, 6], "packed", 2),
    ],
)
def test_counts_instances_as_the_checker_does(rates, sharing, instances):
    result = judged(one_node(rates, sharing=sharing))
    assert (len(result.placements), result.objective) == (len(rates), instances)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_currency_does_not_matter(unit):
    result = judged(one_node([4, 4, 3, 3, 3, 3], cost=unit))
    assert (result.objective / unit, result.bound / unit) == (close(2), close(2))


@pytest.mark.parametrize("throughput", [1e3, 3e7, 1e11, 1e15])
@pytest.mark.parametrize("sharing", ["pooled", "packed"])
def test_a_throughput_far_above_the_load_needs_one_instance(sharing, throughput):
    result = judged(one_node([2e-4, 7.7, 31.9, 48.1], sharing=sharing, throughput=throughput))
    assert (len(result.placements), result.objective, result.bound) == (4, 1, 1)


@pytest.mark.parametrize(
    ("rates", "throughput", "instances"),
    [
        ([5, 5 + 0.999e-6], 10, 1),
        ([5, 5 + 1.001e-6], 10, 2),
        ([1e9 - 1, *[0.25] * 4], 1e9, 1),
        ([1e9 - 1, *[0.25] * 5], 1e9, 2),
        ([1e13, 1e-9], 1e13, 2),
    ],
)
def test_a_packed_instance_is_filled_to_the_last_digit(rates, throughput, instances):
    result = judged(one_node(rates, throughput=throughput))
    assert (len(result.placements), result.objective, result.bound) == (len(rates), instances, instances)


@pytest.mark.parametrize("demand", [1e13 / 7, 1e13 / 3, 1e12 / 11, 1e14 / 9])
@pytest.mark.parametrize("steps", [-1, 0, 1])
def test_a_huge_capacity_is_rounded_as_the_checker_does(demand, steps):
    cpu = 3 * demand + steps * math.ulp(3 * demand)
    result = judged(one_node([10] * 4, sharing="pooled", cpu=cpu, demand=demand))
    assert (len(result.placements), result.most_placed_proven) == (2 if steps < 0 else 3, True)


@pytest.mark.parametrize("method", ["milp", "exact", "priced", "auto"])
@pytest.mark.parametrize("rates", [[1e13, 1e-5], [1e-5, 1e13]])
def test_a_flow_lost_in_rounding_is_not_added_to_a_full_instance(rates, method):
    plan = place(one_node(rates, cpu=1, throughput=1e13), method)
    assert (len(plan.placements), plan.rejected[0].code) == (1, "capacity")


def test_a_prohibitive_price_does_not_hide_small_ones():
    costs = {"a": 3e-9, "b": 1e15, "c": 2e-9, "d": 1e15, "e": 1e15}
    scenario = build(
        nodes=[
            {"id": name, "capacity": {}, "function_costs": {"f": {"run_cost": cost}}}
            for name, cost in costs.items()
        ],
        functions=[{"id": "f"}],
        requests=[{"id": "r", "rate": 1, "chain": ["f"]}],
    )
    result = solve_arcflow(scenario)
    assert (result.objective, result.bound, result.proven) == (2e-9, 2e-9, True)


def test_a_tiny_cost_is_not_optimal_for_being_tiny():
    assert Plan(placements=(), objective=5e-13, bound=4e-13).gap == pytest.approx(0.25)
    residual = Residual(one_node([1], cost=5e-10))
    request = residual.scenario.requests[0]
    answers = {request.id: residual.reserve(request, residual.cheapest(request))}
    assert plan_of(residual, answers, "any", "cost", 4e-10).bound == 4e-10
    assert plan_of(residual, answers, "any", "cost", 6e-10).bound is None


def test_a_bound_that_a_valid_plan_contradicts_is_withheld(monkeypatch):
    def boasting(job, rule):
        run = solve_mip(job, rule)
        return run._replace(bound=2 * run.bound)

    monkeypatch.setattr("chainplan.planning.milp.solver.solve_mip", boasting)
    result = judged(one_node([6, 6]))
    assert (result.objective, result.proven, result.bound) == (2, False, None)


def test_requests_that_fit_are_placed_though_the_solver_denies_it(monkeypatch):
    monkeypatch.setattr("chainplan.planning.milp.solver.solve_mip", lambda *_: Solved(None, proven=True))
    plan = place(one_node([6, 6, 6]), "milp")
    assert (len(plan.placements), plan.bound) == (3, None)


def test_a_solution_that_breaks_a_limit_is_repaired(monkeypatch):
    monkeypatch.setattr("chainplan.planning.milp.conditioning._MOST_DIGITS", 1)
    result = judged(one_node([5, 5.00002], sharing="pooled", cpu=1))
    assert (len(result.placements), result.most_placed_proven) == (1, False)


def test_a_large_model_keeps_the_time_limit():
    scenario = generate("sfc-ceb", topology="random:50", requests=150)
    began = time.monotonic()
    solve_arcflow(scenario, time_limit=1.5)
    assert time.monotonic() - began < 2.5


def test_a_small_model_starts_no_process(monkeypatch):
    monkeypatch.setattr("chainplan.solving.highs.Child", None)
    assert judged(one_node([6, 6]), time_limit=5, threads=1, stop=threading.Event()).proven


@needs_shared
@pytest.mark.parametrize(
    ("name", "placed", "objective"),
    [
        ("milp-false-optimum", 3, 0),
        ("auto-false-proof", 6, 114.47336),
        ("milp-places-nothing", 1, 0),
        ("milp-fewer-placed", 6, 174.4996),
        ("milp-checkerror", 5, 150.739083),
        ("tiny-money", 5, 7.05887e-9),
    ],
)
def test_matches_the_reference_answers_at_odd_magnitudes(name, placed, objective):
    plan = place(load(SHARED / f"faults/answers/{name}.json"), "milp")
    assert (len(plan.placements), plan.gap) == (placed, 0)
    assert plan.objective == pytest.approx(objective, rel=1e-6, abs=0)


@pytest.mark.parametrize("throughput", [10, 1e15])
def test_mps_keeps_the_optimum_in_the_scenarios_money(throughput, tmp_path):
    rates = [share * throughput for share in (0.6, 0.6, 0.3)]
    write_mps(one_node(rates, cost=1234.5, throughput=throughput), tmp_path / "model.mps")
    highs = read_mps(tmp_path / "model.mps")
    highs.run()
    assert highs.getObjectiveValue() == close(2469)


def test_overload_keeps_the_small_requests():
    result = judged(one_node([9, 3, 3, 8, 4], cpu=1))
    assert [each.request for each in result.placements] == ["r1", "r2", "r4"]


def test_no_requests():
    assert solve_arcflow(one_node([])) == ArcflowResult((), 0, 0, True, True)


@pytest.mark.parametrize("options", [{"time_limit": 0}, {"stop": stopped()}])
@pytest.mark.parametrize("goal", ["cost", "profit"])
def test_no_incumbent_is_an_empty_unproven_result(options, goal):
    result = solve_arcflow(one_node([1]), goal=goal, **options)
    assert result == ArcflowResult((), 0, None, False, False)


def test_stop_interrupts_a_search_with_no_time_limit():
    scenario = generate("sfc-ceb", topology="random:11", requests=40)
    stop = threading.Event()
    threading.Timer(0.5, stop.set).start()
    assert not judged(scenario, stop=stop).proven


@pytest.mark.timeout(60)
def test_stop_interrupts_the_first_lp_of_a_large_model():
    scenario = generate("sfc-ceb", topology="random:50", requests=300)
    stop = threading.Event()
    threading.Timer(3, stop.set).start()
    assert not judged(scenario, stop=stop).proven


def test_a_child_process_gives_the_same_answer(monkeypatch):
    scenario = one_node([9, 3, 3, 8, 4], cpu=1)
    here = judged(scenario)
    monkeypatch.setattr("chainplan.solving.highs._LARGE", 0)
    assert judged(scenario, stop=threading.Event()) == here


def test_a_start_is_completed_and_improved():
    scenario = one_node([4, 4, 2])
    legs = (Leg(("a",)),) * 2
    start = [Placement(f"r{at}", ("a",), legs, instances=(7 * at,)) for at in range(2)]
    assert len(judged(scenario, start=start, time_limit=0).placements) == 2
    result = judged(scenario, start=start)
    assert (len(result.placements), result.objective) == (3, 1)


@pytest.mark.parametrize(("second", "host"), [("r1", "a"), ("r0", "a"), ("nobody", "a"), ("r1", "nowhere")])
def test_a_start_that_does_not_fit_is_set_aside(second, host, caplog):
    legs = (Leg(("a",)),) * 2
    start = [Placement("r0", ("a",), legs), Placement(second, (host,), legs)]
    assert len(judged(one_node([6, 6], cpu=1), start=start).placements) == 1
    assert "do not fit" in caplog.text


def test_a_cycle_is_dropped_and_not_charged():
    scenario = build(
        nodes=[{"id": name} for name in "abcd"],
        links=[{"source": one, "target": other, "price": 1} for one, other in ("ab", "bc", "ca", "ad")],
        requests=[{"id": "r", "source": "a", "target": "d", "rate": 1, "chain": []}],
    )
    result = judged(scenario, start=[Placement("r", (), (Leg(tuple("abcad")),))], time_limit=0)
    assert (result.placements[0].legs, result.objective) == ((Leg(("a", "d"), ("a-d",)),), 1)


def test_the_number_of_threads_may_change_between_runs():
    assert [judged(one_node([6, 6]), threads=count).objective for count in (1, 2, None, 1)] == [2] * 4


@pytest.mark.parametrize("seed", range(40))
def test_mps_is_the_same_model_and_of_the_foretold_size(seed, tmp_path):
    scenario = random_scenario(seed, budgets=True)
    goal = ("cost", "profit")[seed % 2]
    write_mps(scenario, tmp_path / "model.mps", goal=goal)
    highs = read_mps(tmp_path / "model.mps")
    assert highs.getNumCol() == arcflow_size(scenario)
    highs.run()
    result = judged(scenario, goal=goal)
    if goal == "cost" and len(result.placements) < len(scenario.requests):
        assert highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible
    else:
        assert highs.getObjectiveValue() == pytest.approx(result.objective, rel=1e-4, abs=1e-4)


def test_mps_names_are_readable_safe_and_distinct(tmp_path):
    scenario = one_node([1] * 5)
    ids = ["video", "a b", "a_b", "a.b", "é" * 200]
    requests = tuple(replace(each, id=name) for each, name in zip(scenario.requests, ids, strict=True))
    write_mps(replace(scenario, requests=requests), tmp_path / "any name")
    program = read_mps((tmp_path / "any name").rename(tmp_path / "model.mps")).getLp()
    assert "host.video.0.a" in program.col_names_
    for names in (program.col_names_, program.row_names_):
        assert len(set(names)) == len(names)
        assert all(re.fullmatch(r"[A-Za-z0-9_.#-]{1,255}", name) for name in names)


def test_a_model_too_large_for_memory_is_refused_and_the_file_kept(monkeypatch, tmp_path):
    monkeypatch.setattr("chainplan.planning.milp.model._memory", lambda: 10_000)
    (tmp_path / "model.mps").write_text("before")
    with pytest.raises(InputError, match="columns"):
        write_mps(one_node([1] * 5), tmp_path / "model.mps")
    assert (tmp_path / "model.mps").read_text() == "before"
