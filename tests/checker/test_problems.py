"""Each way to spoil a valid plan is caught, under its own code and no other."""

from dataclasses import replace
from functools import reduce
from math import nan
from operator import getitem
from random import Random

import pytest

from chainplan.checker import check, require_valid
from chainplan.model import CheckError, InputError, Plan, parse, to_data
from tests.checker.example import codes, judge, plan_data, scenario_data
from tests.support import build


def stated_plan():
    """The example's plan, with every figure that a plan may state."""
    verdict, plan = judge(scenario_data(), plan_data()), plan_data()
    for placement in plan["placements"]:
        placement["delay"] = verdict.delays[placement["request"]]
    figures = {name: to_data(getattr(verdict, name)) for name in ("cost", "objective", "profit", "instances")}
    return plan | figures | {"bound": verdict.objective, "rejected": [{"request": "extra"}]}


def change(data, path, value):
    """Sets a dotted path to a value, or to what a function makes of the old one."""
    *parents, last = (int(part) if part.isdigit() else part for part in path.split("."))
    parent = reduce(getitem, parents, data)
    parent[last] = value(parent[last]) if callable(value) else value
    return data


def test_true_figures_pass_and_so_does_rounding():
    assert judge(scenario_data(), stated_plan()).ok
    assert judge(scenario_data(), change(stated_plan(), "objective", lambda value: value + 4e-7)).ok


@pytest.mark.parametrize(
    ("code", "path", "value"),
    [
        *(
            ("cost", f"cost.{kind}", lambda x: x + 0.001)
            for kind in ("total", "setup", "run", "bandwidth", "late")
        ),
        ("objective", "objective", lambda x: x - 0.001),
        ("profit", "profit", lambda x: x + 0.001),
        ("bound", "bound", lambda x: x + 0.001),
        ("delay", "placements.1.delay", lambda x: x - 0.001),
        ("instances", "instances.0.count", 1),
        ("instances", "instances.0.count", 3),
        ("instances", "instances.0.node", "nowhere"),
        ("instances", "instances", lambda listed: listed[:1]),
        ("instances", "instances", lambda listed: listed + listed[:1]),
        ("unknown_request", "placements.0.request", "nobody"),
        ("unknown_request", "rejected.0.request", "nobody"),
        ("duplicate", "rejected.0.request", "tills"),
        ("duplicate", "rejected", lambda listed: listed * 2),
        ("duplicate", "placements", lambda listed: listed * 2),
        ("shape", "placements.0.hosts", ["edge"]),
        ("shape", "placements.0.legs", lambda legs: legs[:2]),
        ("shape", "placements.0.legs.0.nodes", []),
        ("shape", "placements.0.legs.2.links", ["fast"]),
        ("unknown_node", "placements.0.hosts.1", "nowhere"),
        ("unknown_node", "placements.0.legs.2.nodes.1", "nowhere"),
        ("leg_ends", "placements.0.hosts.1", "edge"),
        ("leg_ends", "placements.0.legs.0.nodes", ["edge"]),
        ("leg_ends", "placements.0.legs.2", {"nodes": ["cloud"]}),
        ("no_link", "placements.0.legs.2", {"nodes": ["cloud", "gate"]}),
        ("no_link", "placements.0.legs.0.nodes", ["gate", "gate", "edge"]),
        ("no_link", "placements.0.legs.1.links", ["access"]),
        ("no_link", "placements.0.legs.1.links", ["nothing"]),
        ("ambiguous_link", "placements.0.legs.1.links", None),
        *(("without", "without", [name]) for name in ("cloud", "gate", "fast", "access", "nothing")),
    ],
)
def test_a_spoilt_plan(code, path, value):
    verdict = judge(scenario_data(), change(stated_plan(), path, value))
    assert not verdict
    assert codes(verdict) == {code}


@pytest.mark.parametrize(
    ("code", "path", "value"),
    [
        ("capacity", "nodes.1.capacity", {"cpu": 3.9}),
        ("capacity", "nodes.1.capacity", {"memory": 99}),
        ("not_hosting", "nodes.1.capacity", None),
        ("bandwidth", "links.0.bandwidth", 155),
        ("bandwidth", "links.0.bandwidth", 0),
        ("bandwidth", "links.2.bandwidth", 59),
        ("bandwidth", "links.2.duplex", False),
        ("max_delay", "requests.0.max_delay", 23),
        ("only", "requests.0.only", {"tier": ["edge"]}),
        ("only", "requests.1.only", {"tier": ["edge"], "provider": ["bolt"]}),
        ("only", "requests.1.only", {"area": ["east"]}),
        ("only", "requests.1.only", {"node": []}),
        ("only", "requests.0.chain.1.only", {"node": ["edge"]}),
        ("avoid", "requests.1.avoid", {"tier": ["cloud"], "provider": ["acme"]}),
        ("avoid", "requests.0.chain.1.avoid", {"node": ["cloud"]}),
        (None, "requests.0.avoid", {"node": ["gate"], "tier": []}),
        (None, "requests.0.only", {}),
        (None, "requests.0.chain.1.only", {"tier": ["cloud"]}),
        (None, "requests.0.spread", True),
    ],
)
def test_a_tightened_scenario(code, path, value):
    assert codes(judge(change(scenario_data(), path, value), stated_plan())) == ({code} if code else set())


def test_spread():
    scenario, plan = scenario_data(), plan_data()
    scenario["requests"][1] |= {"chain": ["wall", "wall"], "spread": True}
    plan["placements"][1]["hosts"] *= 2
    plan["placements"][1]["legs"].append({"nodes": ["edge"]})
    assert [(each.code, each.request) for each in judge(scenario, plan).problems] == [("spread", "tills")]


def test_unused_parts_may_fail():
    assert judge(scenario_data(), stated_plan() | {"without": ["slow", "spare"]}).ok


@pytest.mark.parametrize(("goal", "sign"), [("cost", -1), ("profit", 1)])
def test_the_bound_must_be_on_the_better_side(goal, sign):
    value = stated_plan()["profit" if goal == "profit" else "objective"]
    assert judge(scenario_data(), plan_data() | {"goal": goal, "bound": value + sign}).ok
    assert codes(judge(scenario_data(), plan_data() | {"goal": goal, "bound": value - sign})) == {"bound"}


@pytest.mark.parametrize("name", ["objective", "profit", "bound"])
def test_not_a_number_is_wrong(name):
    assert codes(check(build(**scenario_data()), replace(parse(Plan, plan_data()), **{name: nan}))) == {name}


def test_require_valid_gives_the_numbers():
    plan = parse(Plan, plan_data())
    assert require_valid(build(**scenario_data()), plan).placed == 2
    with pytest.raises(CheckError, match=r"capacity: node 'edge' needs 4 cpu; it has 3\.5"):
        require_valid(build(**change(scenario_data(), "nodes.1.capacity.cpu", 3.5)), plan)


def _paths(data, prefix=""):
    for key in data if isinstance(data, dict) else range(len(data)) if isinstance(data, list) else ():
        yield f"{prefix}{key}"
        yield from _paths(data[key], f"{prefix}{key}.")


@pytest.mark.parametrize("sharing", ["pooled", "packed"])
def test_any_plan_that_parses_gets_a_verdict(sharing):
    dice, scenario, found = Random(0), build(**scenario_data(), sharing=sharing), set()
    junk = [None, [], 0, 1e15, "edge", "gate", "cloud", "x", "fast", ["edge"], [0, 0, 0], [None], "tills"]
    for _ in range(600):
        data = stated_plan()
        data["placements"][0]["instances"] = [0, None]
        for _ in range(dice.randint(1, 2)):
            value = dice.choice(junk)
            change(data, dice.choice(list(_paths(data))), value[:] if isinstance(value, list) else value)
        try:
            plan = parse(Plan, data)
        except InputError:
            continue
        found |= codes(check(scenario, plan, timed=dice.random() < 0.5))
    assert found >= {"shape", "unknown_node", "leg_ends", "no_link", "unknown_request"}
