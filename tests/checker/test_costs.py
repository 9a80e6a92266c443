"""Worked examples for one slot."""

import pytest
from pytest import approx

from chainplan.checker import LinkUsage, NodeUsage
from chainplan.model import Instances
from tests.checker.example import codes, judge, one_node, plan_data, scenario_data


def test_every_figure_of_the_example():
    verdict = judge(scenario_data(), plan_data())

    cameras = 1 + (0.3 + 0.02 * 120) + (5 + 0.1 * 60) + 2 + (5 + 0.1 * 6) + 1
    tills = 1 + (0.3 + 0.02 * 30)
    setup = 2 * 4 + 7
    run = 2 * (0.25 + 2 * 0.5) + 3 * 0.1 + (120 + 30) * 0.01
    bandwidth = (120 + 6 + 30) * 0.002 + (60 + 6) * 0.03
    late = (cameras - 20) * 0.2
    total = setup + run + bandwidth + late

    assert verdict and verdict.ok
    assert verdict.delays == approx({"cameras": cameras, "tills": tills})
    cost = verdict.cost
    assert (cost.setup, cost.run, cost.bandwidth, cost.late) == approx((setup, run, bandwidth, late))
    assert cost.total == approx(total)
    assert verdict.objective == approx(2 * total + 0.5 * (cameras + tills))
    assert verdict.profit == approx(50 - total)
    assert verdict.instances == (Instances("edge", "wall", 2), Instances("cloud", "scan", 1))
    assert verdict.usage.nodes == (NodeUsage("edge", "cpu", 4, 6), NodeUsage("cloud", "cpu", 3, None))
    assert verdict.usage.links == (
        LinkUsage("access", 156, 200),
        LinkUsage("slow", 0, None),
        LinkUsage("fast", 60, 60),
    )
    assert [use.utilisation for use in verdict.usage.links] == [0.78, None, 1]
    assert (verdict.placed, verdict.rejected, verdict.unmentioned) == (2, 0, 1)


def test_a_node_may_make_a_function_free():
    scenario = scenario_data()
    usual = judge(scenario, plan_data()).cost
    scenario["nodes"][1]["function_costs"] = {"wall": {"setup_cost": 0, "run_cost": 0}}
    cost = judge(scenario, plan_data()).cost
    assert (cost.setup, cost.run) == approx((7, usual.run - 2 * 0.25))


def test_late_needs_a_deadline():
    scenario = scenario_data()
    del scenario["requests"][0]["deadline"]
    assert judge(scenario, plan_data()).cost.late == 0


@pytest.mark.parametrize(("running", "started"), [([], 3), ([1], 2), ([1, 1], 1), ([9], 0)])
def test_running_instances_save_setup_and_spare_ones_are_free(running, started):
    up = [{"node": "a", "function": "f", "count": count} for count in running]
    verdict = judge(*one_node([25], cpu=3, running=up))
    assert verdict.ok
    assert (verdict.cost.setup, verdict.cost.run) == (5 * started, 3)


def test_running_covers_dedicated_functions():
    scenario = scenario_data() | {"running": [{"node": "cloud", "function": "scan"}]}
    assert judge(scenario, plan_data()).cost.setup == 2 * 4


@pytest.mark.parametrize(
    ("rates", "count"), [([1e-9], 1), ([10], 1), ([10.000009], 1), ([10.00002], 2), ([0.1] * 300, 3)]
)
def test_the_ceiling_allows_a_millionth(rates, count):
    assert judge(*one_node(rates)).instances == (Instances("a", "f", count),)


@pytest.mark.parametrize(("short", "broken"), [(9e-7, False), (2e-6, True)])
def test_limits_allow_a_millionth(short, broken):
    scenario = scenario_data()
    delay = judge(scenario, plan_data()).delays["cameras"]
    scenario["nodes"][1]["capacity"]["cpu"] = 4 - short
    scenario["links"][0]["bandwidth"] = 156 - short
    scenario["requests"][0]["max_delay"] = delay - short
    assert codes(judge(scenario, plan_data())) == (
        {"capacity", "bandwidth", "max_delay"} if broken else set()
    )


def test_small_amounts_are_not_lost_beside_a_large_one():
    # Added one by one in floating point, each 0.01 would vanish.
    scenario, plan = one_node([1e15] + [0.01] * 100, cpu=1)
    scenario["functions"][0]["throughput"] = 1e15
    scenario["nodes"][0]["traffic_price"] = 1
    assert judge(scenario, plan).cost.run == 1e15 + 1 + 1


def _route(request, hosts, *legs):
    scenario = scenario_data()
    del scenario["links"][1]
    scenario["requests"] = [{"id": "r", "rate": 40, **request}]
    placement = {"request": "r", "hosts": hosts, "legs": [{"nodes": leg.split()} for leg in legs]}
    return judge(scenario, {"placements": [placement]})


def test_a_loop_returns_at_the_rate_after_all_stages():
    request = {"loop": True, "chain": ["wall", "wall"]}
    verdict = _route(request, ["edge", "cloud"], "edge", "edge cloud", "cloud edge")
    assert verdict.ok
    assert verdict.cost.bandwidth == approx((20 + 10) * 0.03)
    assert codes(_route(request, ["edge", "cloud"], "edge", "edge cloud", "cloud")) == {"leg_ends"}


def test_an_empty_chain_is_one_leg_and_every_crossing_counts():
    request = {"source": "gate", "target": "edge", "chain": []}
    assert _route(request, [], "gate edge").delays == {"r": 1}
    verdict = _route(request, [], "gate edge gate edge")
    assert verdict.ok
    assert (verdict.delays["r"], verdict.usage.links[0].used) == (3, 120)
    assert verdict.cost.total == approx(120 * 0.002)


def test_a_free_end_is_just_the_host():
    assert _route({"chain": ["wall"]}, ["edge"], "edge", "edge").ok
    assert codes(_route({"chain": ["wall"]}, ["edge"], "gate edge", "edge")) == {"leg_ends"}
    assert codes(_route({"chain": ["wall"]}, ["edge"], "edge", "edge gate")) == {"leg_ends"}


def test_only_a_node_with_a_capacity_hosts_a_stage_with_no_demand():
    request = {"chain": [{"function": "scan", "demand": {}}]}
    assert _route(request, ["spare"], "spare", "spare").ok
    assert codes(_route(request, ["gate"], "gate", "gate")) == {"not_hosting"}
    assert codes(_route({"chain": ["scan"]}, ["spare"], "spare", "spare")) == {"capacity"}
