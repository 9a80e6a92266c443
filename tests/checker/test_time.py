"""Plans in which requests come and go."""

from dataclasses import astuple, replace
from itertools import pairwise, product
from math import fsum

import pytest
from hypothesis import given
from pytest import approx

from chainplan.checker import check
from chainplan.model import Cost, Period, Plan, Running, to_data
from tests.checker.example import codes, judge, one_node
from tests.oracle import best_plan
from tests.strategies import scenarios


def flow(rate, arrival, duration):
    return rate, {"arrival": arrival, "duration": duration}


def example():
    """Node a needs 1, 2 and 1 instances, then none. Node b stays idle, and r2 is left out."""
    scenario, plan = one_node([flow(8, 2, 3), flow(8, 3, 4), flow(1, 9, 1)], cpu=4)
    scenario["nodes"] += [{"id": "b", "capacity": {"cpu": 1}}, {"id": "c", "capacity": "unlimited"}]
    del plan["placements"][2]
    periods = [
        Period(2, 1, 1, 1, 0, 1, 1, Cost(6, 5, 1, 0, 0), 0.25, 0, 0.5, 0),
        Period(3, 2, 1, 1, 0, 2, 2, Cost(9, 5, 4, 0, 0), 0.5, 0, 0.5, 0),
        Period(5, 2, 0, 0, 1, 1, 1, Cost(2, 0, 2, 0, 0), 0.25, 0, 0.5, 0),
        Period(7, 2, 0, 0, 1, 0, 0, Cost(0, 0, 0, 0, 0), 0, 0, 0, 0),
        Period(9, 0, 1, 0, 0, 0, 0, Cost(0, 0, 0, 0, 0), 0, 0, 0, 0),
    ]
    return scenario, plan | {"timeline": to_data(periods)}


def test_a_worked_timeline():
    verdict = judge(*example())
    assert verdict.problems == ()
    assert verdict.cost == Cost(17, 10, 7, 0, 0)
    assert (verdict.instances[0].count, verdict.usage.nodes[0].used) == (2, 2)


@pytest.mark.parametrize("name", Period.__slots__)
def test_every_figure_of_a_period_is_checked(name):
    scenario, plan = example()
    period = plan["timeline"][1]
    period[name] = period["cost"] | {"run": 2} if name == "cost" else period[name] + 1
    (problem,) = judge(scenario, plan).problems
    assert problem.code == "timeline"
    assert problem.message.startswith(f"timeline[1]: {name}")


@pytest.mark.parametrize("length", [0, 4, 6])
def test_a_timeline_of_the_wrong_length(length):
    scenario, plan = example()
    assert codes(judge(scenario, plan | {"timeline": (plan["timeline"] * 2)[:length]})) == {"timeline"}


def test_departures_come_first_and_an_instance_is_handed_over():
    case = one_node([flow(8, 0, 2), flow(8, 2, 2)], cpu=1)
    assert judge(*case, timed=True).cost == Cost(9, 5, 4, 0, 0)
    assert judge(*case, timed=True).ok
    assert codes(judge(*case)) == {"capacity"}


def test_an_idle_slot_stops_the_instance():
    assert judge(*one_node([flow(8, 0, 2), flow(8, 3, 2)]), timed=True).cost.setup == 10


def test_an_overlap_is_reported_once_with_its_first_slot():
    case = one_node([flow(8, 0, 9), flow(8, 4, 9), flow(8, 5, 9)], cpu=1)
    assert [each.message for each in judge(*case, timed=True).problems] == [
        "in slot 4, node 'a' needs 2 cpu; it has 1"
    ]


def test_running_instances_last_only_into_the_first_arrival():
    scenario, plan = one_node([flow(1, 5, 1), flow(1, 6, 1)], running=[{"node": "a", "function": "f"}])
    assert judge(scenario, plan, timed=True).cost.setup == 0
    assert judge(scenario, {"placements": plan["placements"][1:]}, timed=True).cost.setup == 5


def test_large_slot_numbers_take_no_time():
    assert judge(*one_node([flow(1, 10**12, 10**12)]), timed=True).cost.run == 1e12


def test_packed_flows_stay_in_their_instances():
    # Once r1 has left, r0 and r2 would fit in one instance.
    case = one_node([flow(5, 0, 9), flow(5, 1, 2), flow(5, 2, 7)], sharing="packed")
    assert judge(*case, timed=True).cost.run == 2 * 1 + 7 * 2


def _balance(usage, owner):
    shares = {}
    for use in usage:
        if use.utilisation is not None:
            shares[getattr(use, owner)] = max(use.utilisation, shares.get(getattr(use, owner), 0))
    values = list(shares.values())
    if not any(values):
        return 0, 0
    return max(values), sum(abs(a - b) for a, b in product(values, values)) / (2 * len(values) * sum(values))


@given(scenarios(timed=True, budgets=True, min_requests=2, max_requests=6, max_stages=3))
def test_a_timed_plan_is_the_sum_of_its_slots(scenario):
    alone = [best_plan(scenario, [request.id]) for request in scenario.requests]
    placed = {plan.placements[0].request: plan.placements[0] for plan in alone if plan}
    spans = {each.id: range(each.arrival, each.arrival + each.duration) for each in scenario.requests}
    events = sorted({span.start for span in spans.values()} | {spans[name].stop for name in placed})

    periods, broken, delay, before = [], set(), 0, scenario
    for slot, following in pairwise([*events, events[-1]]):
        active = [each for name, each in placed.items() if slot in spans[name]]
        now, slots = check(before, Plan(placements=tuple(active))), following - slot
        up = [Running(node=each.node, function=each.function, count=each.count) for each in now.instances]
        before = replace(scenario, running=up)
        broken |= codes(now)
        delay += slots * sum(now.delays.values())
        kinds = (now.cost.setup, *(slots * amount for amount in astuple(now.cost)[2:]))
        arrived = [name for name, span in spans.items() if span.start == slot]
        counts = (
            len(arrived),
            sum(name in placed for name in arrived),
            sum(spans[name].stop == slot for name in placed),
            len(active),
            sum(each.count for each in up),
        )
        peaks, ginis = zip(_balance(now.usage.nodes, "node"), _balance(now.usage.links, "link"), strict=True)
        periods.append(Period(slot, slots, *counts, Cost(sum(kinds), *kinds), *peaks, *ginis))

    verdict = check(scenario, Plan(placements=tuple(placed.values()), timeline=tuple(periods)))
    total = fsum(period.cost.total for period in periods)
    assert codes(verdict) == broken
    assert verdict.objective == approx(scenario.objective.cost * total + scenario.objective.delay * delay)
    assert verdict.profit == approx(sum(r.budget or 0 for r in scenario.requests if r.id in placed) - total)
