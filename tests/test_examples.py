from dataclasses import replace

import pytest

from chainplan import Engine
from chainplan.checker import require_valid
from chainplan.formats import load
from chainplan.planning.milp.solve import solve_arcflow
from tests.support import ROOT


def example(name):
    return load(ROOT / "examples" / f"{name}.yaml")


def hosts(scenario, request=None, **changes):
    """Where the best plan puts each request, once one of them has been changed."""
    requests = tuple(replace(each, **changes) if each.id == request else each for each in scenario.requests)
    placements = solve_arcflow(replace(scenario, requests=requests)).placements
    return {each.request: each.hosts for each in placements}


def test_the_first_example_does_what_its_comments_say():
    scenario = example("first")
    best = hosts(scenario)
    assert (best["cameras"], best["tills"], len(best)) == (("chicago", "oregon"), ("chicago",), 3)
    assert hosts(scenario, "cameras", rate=400)["cameras"] == ("chicago", "chicago")
    assert "archive" not in hosts(scenario, "archive", max_delay=10)


def test_the_whole_backbone_can_be_placed():
    scenario = example("backbone")
    engine = Engine(scenario, method="exact")
    for request in scenario.requests:
        engine.admit(request)
    plan = engine.plan()
    assert require_valid(scenario, plan).placed == len(scenario.requests) == 60
    assert all(function.image.startswith("registry.example.com/") for function in scenario.functions)


@pytest.mark.parametrize("name", ["market", "federation"])
def test_providers_examples_have_owners_areas_and_budgets(name):
    scenario = example(name)
    assert all(node.provider and node.area for node in scenario.nodes)
    assert all(request.budget for request in scenario.requests)
