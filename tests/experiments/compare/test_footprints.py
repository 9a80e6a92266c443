import pytest

from chainplan import Leg, Placement, Plan
from chainplan.checker import require_valid
from chainplan.experiments.compare import compare
from chainplan.experiments.compare.footprints import footprint_measures
from tests.support import build

GRAPH = {
    "id": "graph",
    "duration": 3,
    "stages": [{"id": "x", "function": "own"}, {"id": "y", "function": "own", "demand": {"cpu": 6}}],
    "flows": [
        {"source": {"stage": "x"}, "target": {"stage": "y"}, "rate": 10, "deadline": 5},
        {"source": "b", "chain": ["y"], "rate": 5, "deadline": 5},
    ],
}
GRAPH_PLACED = "graph", "ac", "abc bc c"
TWO_WAY = {
    "id": "two-way",
    "source": "a",
    "target": ["c", "d"],
    "rate": 8,
    "return_rate": 12,
    "chain": ["shared"],
}
TWO_WAY_PLACED = "two-way", "c", "abc cd"


def line(*requests, own=None):
    """a-b-c-d, with delays of 2, 4 and 1."""
    return build(
        nodes=[{"id": name, "capacity": "unlimited"} for name in "abcd"],
        links=[
            {"source": one, "target": other, "delay": delay}
            for one, other, delay in (("a", "b", 2), ("b", "c", 4), ("c", "d", 1))
        ],
        functions=[
            {"id": "own", "demand": own or {"cpu": 4}},
            {"id": "shared", "demand": {"cpu": 10}, "throughput": 100, "scale": 0.5},
        ],
        requests=list(requests),
    )


def measures(scenario, *placed, timed=False):
    plan = Plan(
        placements=tuple(
            Placement(name, tuple(hosts), tuple(Leg(tuple(leg)) for leg in legs.split()))
            for name, hosts, legs in placed
        )
    )
    require_valid(scenario, plan, timed=timed)
    return footprint_measures(scenario, plan, timed=timed)


def test_a_graph_is_measured_flow_by_flow():
    assert measures(line(GRAPH), GRAPH_PLACED) == {
        "delay_mean": 5,
        "delay_total": 10,
        "deadlines_missed": 1,
        "hops_mean": 1.5,
        "revenue_over_cost": (10 + 10 + 5) / (10 + 2 * 10 + 5),
    }


def test_return_traffic_takes_bandwidth_and_instances_but_no_time():
    assert measures(line(TWO_WAY), TWO_WAY_PLACED) == {
        "delay_mean": 7,
        "delay_total": 7,
        "deadlines_missed": 0,
        "hops_mean": 3,
        "revenue_over_cost": (2 + 20 + 16) / (2 + 2 * 20 + 16),
    }


@pytest.mark.parametrize(("timed", "ratio"), [(False, (25 + 38) / (35 + 58)), (True, (75 + 38) / (105 + 58))])
def test_only_a_simulation_weighs_by_lifetime(timed, ratio):
    found = measures(line(GRAPH, TWO_WAY), GRAPH_PLACED, TWO_WAY_PLACED, timed=timed)
    assert found["revenue_over_cost"] == pytest.approx(ratio)


def test_demand_is_averaged_over_resources_and_a_loop_asks_for_its_last_leg():
    loop = {"id": "loop", "loop": True, "rate": 5, "chain": ["own", "own"]}
    found = measures(line(loop, own={"cpu": 4, "memory": 2}), ("loop", "ac", "a abc cba"))
    assert found["revenue_over_cost"] == (6 + 2 * 5) / (6 + 4 * 5)


def test_there_is_no_ratio_when_nothing_is_placed():
    assert measures(line(GRAPH))["revenue_over_cost"] is None


def test_a_comparison_on_virtual_networks():
    parameters = {"topology": "random:2", "requests": 3, "max_stages": 2, "max_rate": 10}
    (result,) = compare("virne", "priced", seeds=1, parameters=parameters, workers=0).results
    assert [result.values[name] for name in ("acceptance", "hops_mean", "revenue_over_cost")] == [1, 1, 1]
