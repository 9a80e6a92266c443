"""`stress`, against cases worked by hand and against the checker."""

import json
from dataclasses import replace

import pytest

from chainplan import (
    CheckError,
    Engine,
    InputError,
    Placement,
    Plan,
    check,
    generate,
    place,
    simulate,
    stress,
)
from chainplan.checker.failures import Failures
from chainplan.model import MaxUtilisation, Scenario, parse
from chainplan.model.variants import as_planned, with_purchases
from chainplan.planning.replanning import after_failure
from chainplan.planning.stress.preparing import prepared
from chainplan.planning.stress.result import Peaks, gathered
from chainplan.planning.stress.sweep import Sweep
from tests.resilience import random_resilient
from tests.stress.cases import diamond, legs
from tests.support import SHARED, build, needs_shared


def swept(scenario, plan, **options):
    return {str(each): each for each in stress(scenario, plan, workers=0, **options).failures}


def fates(impact):
    return impact.on_backup, impact.placed_again, {loss.request: loss.code for loss in impact.lost}


def test_backups_come_first_and_the_others_take_what_is_left():
    found = swept(*diamond())
    for name in ("node north", "link in-north", "link north-out"):
        assert fates(found[name]) == (("bank", "remote"), ("small",), {"big": "blocked"})
        assert found[name].lost_rate == 5
    assert found["node north"].peaks == Peaks(1, "in-south", 1, "south", 7, "small")
    assert fates(found["risk duct"]) == (("bank",), ("small",), {"big": "blocked", "remote": "cut"})
    assert fates(found["link spur"]) == ((), (), {"remote": "cut"})
    assert fates(found["node far"]) == ((), (), {"remote": "end"})
    assert [loss.unavoidable for loss in found["risk duct"].lost] == [False, True]
    assert (found["node south"].hit, found["node south"].peaks.link_utilisation) == ((), 15.5 / 40)


def test_the_worst_failure_is_first_and_those_that_lose_something_are_single_points():
    result = stress(*diamond())
    order = [
        "in",
        "out",
        "duct",
        "north",
        "in-north",
        "north-out",
        "far",
        "spur",
        "south",
        "in-south",
        "south-out",
    ]
    assert [each.id for each in result.failures] == order
    points = [(each.id, each.unavoidable, each.avoidable) for each in result.single_points]
    assert (points[:4], len(points)) == ([("in", 4, 0), ("out", 4, 0), ("duct", 1, 1), ("north", 0, 1)], 8)


def test_the_plans_traffic_and_failures_are_kept():
    scenario, plan = diamond()
    assert fates(swept(scenario, replace(plan, scale_traffic=0.5))["node north"])[1:] == (
        ("big", "small"),
        {},
    )
    plain = replace(plan, placements=plan.placements[:2], without=("south",))
    found = swept(scenario, plain)
    assert fates(found["link in-north"]) == ((), (), {"big": "cut", "small": "cut"})
    assert found.keys().isdisjoint({"node south", "link in-south", "link south-out"})


def test_a_search_that_gives_up_proves_no_loss():
    sweep = Sweep(*prepared(*diamond(), None), effort=0)
    result = gathered(sweep, {1: sweep.recover(1)})
    assert fates(result.failures[0])[2] == {"big": "effort", "small": "effort"}
    assert (result.single_points[0].avoidable, result.single_points[0].unproven) == (0, 2)


def test_a_flow_does_not_stay_on_a_failed_node_that_both_its_ends_could_be():
    scenario = build(
        nodes=[{"id": name} for name in "abc"],
        links=[{"source": "b", "target": "c", "delay": 2}],
        requests=[{"id": "r", "source": ["a", "b"], "target": ["a", "c"], "rate": 1, "chain": []}],
    )
    result = stress(scenario, Plan(placements=(Placement("r", (), legs("a")),)))
    ((_, moved),) = result.outcomes(result.failures[0])
    assert (moved.legs[0].nodes, moved.delay) == (("b", "c"), 2)


def test_another_tools_packing_is_the_checkers():
    """Best fit, largest first, needs three instances for these, and leaves no room for `late`."""
    rates = {"a": 5, "b": 4, "c": 3, "d": 3, "e": 3, "f": 2, "late": 10}
    scenario = build(
        sharing="packed",
        nodes=[{"id": "x", "capacity": {"cpu": 3}}, {"id": "y", "capacity": {"cpu": 1}}],
        functions=[{"id": "f", "demand": {"cpu": 1}, "throughput": 10}],
        requests=[{"id": name, "rate": rate, "chain": ["f"]} for name, rate in rates.items()],
    )
    hosts = {name: "y" if name == "late" else "x" for name in rates}
    plan = Plan(placements=tuple(Placement(name, (host,), legs(host, host)) for name, host in hosts.items()))
    assert swept(scenario, plan)["node y"].placed_again == ("late",)


def test_a_timeline_needs_a_slot():
    scenario = generate("sfc-ceb", topology="random:8", requests=12, arrivals="wave")
    plan = simulate(scenario, "exact")
    with pytest.raises(InputError, match="choose a moment"):
        stress(scenario, plan)
    period = max(plan.timeline, key=lambda each: each.active)
    assert stress(scenario, plan, slot=period.slot, workers=0).requests == period.active < 12


def test_bad_input():
    scenario, plan = diamond()
    with pytest.raises(CheckError, match="south"):
        stress(scenario, replace(plan, expansions=()))
    for given, cause in (
        ({"workers": -1}, "0 or more"),
        ({"slot": 0}, "no timeline"),
        ({"slot": -1}, "whole"),
    ):
        with pytest.raises(InputError, match=cause):
            stress(scenario, plan, **given)
    with pytest.raises(InputError, match="expected a Plan"):
        stress(scenario, "plan.json")
    assert stress(scenario, Plan(placements=())).single_points == ()


def assert_true(scenario, plan):
    """Rebuilds the network for each failure, and has the checker judge what `stress` says of it."""
    result, seen = stress(scenario, plan, workers=0), set()
    scenario, plan = as_planned(scenario, plan)
    plain = tuple(replace(each, protect=False) for each in scenario.requests)
    built = replace(
        with_purchases(scenario, plan.expansions), requests=plain, max_utilisation=MaxUtilisation()
    )
    failures, requests = Failures(built), {each.id: each for each in plain}
    for impact in result.failures:
        after = {
            each.request: replace(each, backup=None, exposed=None)
            for each in result.detail.sweep.plan.placements
        }
        intact = check(built, Plan(placements=tuple(after.values()), without=(impact.id,)))
        assert {each.request for each in intact.problems} == set(impact.hit)
        for outcome, answer in result.outcomes(impact):
            after[answer.request] = answer
            seen.add(outcome)
        running = Plan(placements=tuple(filter(None, after.values())), without=(impact.id,))
        verdict = check(built, running)
        assert verdict.ok, (impact, verdict)
        for figure, values in (
            (impact.peaks.link_utilisation, [each.utilisation for each in verdict.usage.links]),
            (impact.peaks.node_utilisation, [each.utilisation for each in verdict.usage.nodes]),
            (impact.peaks.delay, verdict.delays.values()),
        ):
            assert (figure or 0) == pytest.approx(max(filter(None, values), default=0))
        at = next(at for at, each in enumerate(failures.listed) if each.id == impact.id)
        for loss in impact.lost:
            assert loss.unavoidable == failures.is_unavoidable(requests[loss.request], at)
            assert loss.unavoidable or not any(
                each.backup for each in plan.placements if each.request == loss.request
            )
        if blocked := [loss.request for loss in impact.lost if loss.code == "blocked"]:
            engine = Engine(replace(after_failure(built, [impact.id])[0], risks=()), "exact")
            assert all(engine.admit(each.request, each) for each in running.placements)
            assert not any(map(engine.quote, blocked))
    return seen


def test_every_state_passes_the_checker_and_no_loss_would_fit():
    seen = assert_true(*diamond())
    for seed in range(40):
        scenario = random_resilient(seed, protect=0.4, expansions=0)
        seen |= assert_true(scenario, place(scenario, "exact"))
    assert seen == {"backup", "placed", "end", "cut", "blocked"}


@needs_shared
@pytest.mark.parametrize("name", ["protected", "growing"])
def test_the_reference_plans(name):
    for line in (SHARED / "cases" / f"{name}.jsonl").read_text().splitlines()[:12]:
        case = json.loads(line)
        assert assert_true(parse(Scenario, case["scenario"]), parse(Plan, case["plan"]))


def test_neither_workers_nor_order_change_the_result():
    scenario = generate("sfc-ceb", topology="random:15", requests=80, capacity_scale=0.1)
    scenario, calls = replace(scenario, sharing="packed"), []
    plan = place(scenario, "exact")
    alone = stress(scenario, plan, workers=0)
    shared = stress(scenario, plan, workers=2, progress=lambda *counts: calls.append(counts))
    sweep = Sweep(*prepared(scenario, plan, None))
    backward = gathered(sweep, {at: sweep.recover(at) for at in reversed(sweep.possible())})
    assert any(each.placed_again for each in alone.failures)
    for other in (shared, backward):
        assert other == alone
        assert all(list(other.outcomes(each)) == list(alone.outcomes(each)) for each in alone.failures)
    assert calls == [(done, len(alone.failures)) for done in range(len(alone.failures) + 1)]
