import dataclasses
import pickle

import pytest

from chainplan.model import MAX_CHAIN, InputError, Link, Plan, Rejection, Scenario, parse
from tests.model.full import changed, plan_data, scenario_data
from tests.support import build


@pytest.mark.parametrize(
    ("path", "value", "cause"),
    [
        (("nodes", 1, "id"), "a", "duplicate id 'a'; nodes[0] has it too"),
        (("links", 1, "id"), "ab", "duplicate id"),
        (("functions", 1, "id"), "fw", "duplicate id"),
        (("requests", 1, "id"), "r", "duplicate id"),
        (("links", 0, "source"), "z", "unknown node 'z'"),
        (("links", 0, "target"), "z", "unknown node 'z'"),
        (("running", 0, "node"), "z", "unknown node 'z'"),
        (("running", 0, "function"), "z", "unknown function 'z'"),
        (("nodes", 2, "function_costs", "z"), {}, "unknown function 'z'"),
        (("requests", 0, "source"), "z", "unknown node 'z'"),
        (("requests", 0, "target"), "z", "unknown node 'z'"),
        (("requests", 1, "chain", 0), "z", "unknown function 'z'"),
        (("requests", 1, "only", "node", 0), "z", "unknown node 'z'"),
        (("requests", 1, "chain"), ["fw"] * (MAX_CHAIN + 1), "the limit is 64"),
        (("links", 0), {"source": "a", "target": "a"}, "joins 'a' to itself"),
        (("requests", 0), {"id": "r", "rate": 1, "chain": []}, "needs a source and a target"),
        (("requests", 0), {"id": "r", "rate": 1, "chain": ["fw"], "loop": 1, "source": "a"}, "a loop has no"),
    ],
)
def test_what_does_not_hold_together_is_refused_where_it_stands(path, value, cause):
    with pytest.raises(InputError) as caught:
        parse(Scenario, changed(scenario_data(), path, value))
    assert caught.value.path == path
    assert cause in caught.value.cause


@pytest.mark.parametrize(
    ("rate", "chain", "cause"),
    [
        (1, [{"function": "fw", "demand": {}}], "a stage cannot set its demand"),
        (1e10, ["fw"], "over 1e9 instances"),
        (1, [{"function": "ids", "scale": 1e8}] * 2, "scaling takes the rate"),
        (1, [{"function": "ids", "scale": 1e-200}] * 2, "scaling takes the rate"),
        (1, [{"function": "ids", "avoid": {"node": "z"}}], "unknown node"),
    ],
)
def test_a_chain_must_make_sense(rate, chain, cause):
    with pytest.raises(InputError, match=cause):
        parse(Scenario, scenario_data() | {"requests": [{"id": "r", "rate": rate, "chain": chain}]})


def test_links_get_distinct_ids_that_avoid_those_given():
    ends = {"source": "a", "target": "b"}
    scenario = build(nodes=[{"id": "a"}, {"id": "b"}], links=[ends, ends, ends | {"id": "a-b#2"}])
    assert [link.id for link in scenario.links] == ["a-b", "a-b#3", "a-b#2"]


def test_long_ends_still_give_valid_link_ids():
    one, other = "a" * 256, "b" * 256
    scenario = build(nodes=[{"id": one}, {"id": other}], links=[{"source": one, "target": other}] * 2)
    assert len({link.id for link in scenario.links}) == 2


def test_a_scenario_is_a_value():
    scenario = parse(Scenario, scenario_data())
    assert len({scenario, parse(Scenario, scenario_data()), pickle.loads(pickle.dumps(scenario))}) == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        scenario.nodes = ()
    with pytest.raises(TypeError):
        scenario.nodes[2].function_costs["fw"] = None


def test_replace_validates():
    scenario = parse(Scenario, scenario_data())
    with pytest.raises(InputError, match="unknown node"):
        dataclasses.replace(scenario, links=(Link(source="a", target="z"),))


def test_a_plan_of_another_tool_needs_only_placements():
    placement = {"request": 1, "hosts": [2], "legs": [{"nodes": [2], "colour": "red"}]}
    plan = parse(Plan, {"solver": "other", "placements": [placement]})
    assert (plan.placements[0].hosts, plan.placements[0].legs[0].links, plan.gap) == (("2",), None, None)


def test_a_placement_is_true_and_a_rejection_false():
    assert parse(Plan, plan_data()).placements[0]
    assert not Rejection("r")


@pytest.mark.parametrize(
    ("fields", "gap"),
    [
        ({"objective": 12, "bound": 10}, 0.2),
        ({"objective": 0, "bound": 0}, 0),
        ({"objective": 10, "bound": 10 - 1e-9}, 0),
        ({"objective": 1, "bound": 0}, None),
        ({"goal": "profit", "objective": 99, "profit": 8, "bound": 10}, 0.2),
    ],
)
def test_gap(fields, gap):
    assert Plan(placements=(), **fields).gap == gap
