import json
from dataclasses import replace
from itertools import product

import pytest
from typer.testing import CliRunner

from chainplan.checker import check
from chainplan.cli import app
from chainplan.federation import METHODS, federate
from chainplan.federation.placed import _TINY_COLUMNS
from chainplan.formats import load_plan
from chainplan.model import InputError, UnsupportedError
from chainplan.planning.milp.solve import arcflow_size
from tests.federation.cases import partitions
from tests.support import build


def line(count, requests, maintenance=5, prices=None):
    """Providers in a row, with one node each that holds two instances. Nothing has an area."""
    nodes = [
        {"id": f"n{at}", "provider": f"p{at}", "capacity": {"cpu": 2}, "price": {"cpu": price}}
        for at, price in enumerate(prices or [1] * count)
    ]
    return build(
        nodes=nodes,
        links=[
            {"source": f"n{at}", "target": f"n{at + 1}", "price": 1, "delay": 1} for at in range(count - 1)
        ],
        functions=[
            {"id": "f", "demand": {"cpu": 1}},
            {"id": "shared", "demand": {"cpu": 2}, "throughput": 10},
        ],
        federation={"maintenance": maintenance, "growth": 2},
        requests=[{"id": f"r{at}", "rate": 1, **request} for at, request in enumerate(requests)],
    )


LONG, SHORT = {"chain": ["f"] * 3, "budget": 100}, {"chain": ["f"], "budget": 30}


@pytest.mark.parametrize("method", METHODS)
def test_the_combined_plan_passes_the_checker_and_explains_the_welfare(method):
    scenario = line(3, [LONG, SHORT, SHORT, {"chain": ["shared"], "budget": 1}])
    outcome = federate(scenario, method, model="placed")
    verdict = check(scenario, outcome.plan)
    assert verdict.ok
    assert not verdict.unmentioned
    upkeep = sum(5 * (len(outcome.federations[each.federation]) - 1) ** 2 for each in outcome.served)
    assert outcome.welfare == pytest.approx(verdict.profit - upkeep) == sum(outcome.payoffs.values())
    for service in outcome.served:
        assert set(service.providers) <= set(outcome.federations[service.federation])
    # A pair serves the long chain over one link, and the third provider both short ones.
    best = 100 - 3 - 1 - 5 + 2 * 29
    expected = {"auto": best, "optimum": best, "singleton": 58, "grand": 96 + 58 - 3 * 20}
    assert outcome.welfare == pytest.approx(expected.get(method, min(outcome.welfare, best)))
    assert outcome.optimal == (method in ("auto", "optimum"))


def test_a_chain_goes_to_the_dearer_host_when_maintenance_outweighs_the_price():
    scenario = line(3, [LONG, SHORT], prices=[1, 1, 4])
    outcome = federate(scenario, model="placed")
    assert outcome.federations == (("p0", "p1"), ("p2",))
    assert [each.federation for each in outcome.served] == [0, 1]
    assert outcome.profits == pytest.approx((91, 26))
    assert outcome.payoffs == pytest.approx({"p0": 45.5, "p1": 45.5, "p2": 26})
    assert outcome.optimal


@pytest.mark.parametrize("maintenance", [0.5, 4, 40])
def test_optimum_matches_brute_force_on_single_stages(maintenance):
    prices, budgets, sources = (9, 1, 5), (20, 12, 7, 30), ("n0", None, "n2", "n0")
    requests = [{"chain": ["f"], "budget": b, "source": s} for b, s in zip(budgets, sources, strict=True)]

    def welfare(structure, hosts):
        total = 0
        for budget, source, host in zip(budgets, sources, hosts, strict=True):
            if host is not None:
                group = next(each for each in structure if host in each)
                low, high = sorted((host, int(source[1]) if source else host))
                if hosts.count(host) > 2 or not set(range(low, high + 1)) <= set(group):
                    return 0
                total += budget - prices[host] - (high - low) - maintenance * (len(group) - 1) ** 2
        return total

    best = max(
        welfare(s, hosts) for s in partitions([0, 1, 2]) for hosts in product([None, 0, 1, 2], repeat=4)
    )
    outcome = federate(line(3, requests, maintenance, prices), "optimum", model="placed", split=None)
    assert outcome.welfare == pytest.approx(best)
    assert outcome.optimal


def test_instances_are_shared_and_delay_limits_hold():
    shared = {"chain": ["shared"], "budget": 1.5}
    far = {"chain": [], "source": "n0", "target": "n1", "budget": 50, "max_delay": 0.5}
    outcome = federate(line(2, [shared, shared, far]), model="placed")
    assert (outcome.welfare, outcome.unserved) == (pytest.approx(1), ("r2",))


def test_the_default_climbs_where_there_are_too_many_structures():
    outcome = federate(line(5, [LONG]), model="placed", split=None)
    assert outcome.welfare == pytest.approx(91)
    assert outcome.bound >= outcome.welfare


def test_refusals():
    with pytest.raises(UnsupportedError, match="use the method auto"):
        federate(line(9, [LONG]), "optimum", model="placed")
    with pytest.raises(UnsupportedError, match="use the method auto"):
        federate(line(9, [LONG]), "greedy", model="placed")
    scenario = line(2, [LONG])
    with pytest.raises(InputError, match="request 'r0' has no budget"):
        federate(replace(scenario, requests=(replace(scenario.requests[0], budget=None),)), model="placed")


def test_the_command_writes_a_plan_that_can_be_checked(tmp_path):
    scenario = line(2, [LONG])
    scenario.save(tmp_path / "s.yaml")
    arguments = [
        tmp_path / "s.yaml",
        "--model",
        "placed",
        "--plan",
        tmp_path / "p.json",
        "-o",
        tmp_path / "o.json",
    ]
    CliRunner().invoke(app, ["federate", *map(str, arguments)], catch_exceptions=False)
    assert check(scenario, load_plan(tmp_path / "p.json")).profit == pytest.approx(96)
    assert json.loads((tmp_path / "o.json").read_text())["plan"] == json.loads(
        (tmp_path / "p.json").read_text()
    )


def test_a_scenario_that_is_not_tiny_goes_to_the_search():
    scenario = line(3, [LONG] + [SHORT] * 300)
    assert arcflow_size(scenario) > _TINY_COLUMNS
    outcome = federate(scenario, "grand", model="placed", split=None, iterations=50)
    assert check(scenario, outcome.plan).ok
    assert outcome.welfare == pytest.approx(96 + 3 * 29 - 4 * 20)
