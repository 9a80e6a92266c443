"""Backups and purchases, on a ring whose figures are worked out by hand."""

from dataclasses import replace

import pytest

from chainplan.checker import check
from chainplan.model import Backup, Instances, Leg, Placement, Plan, Purchase
from tests.support import build

# s and u reach t through a or b. Only u has a link to c, and c has one to t.
LINKS = ("s-a", "s-b", "u-a", "u-b", "u-c", "a-t", "b-t", "c-t")


def ring(*requests, link=None, node=None, function=None, **more):
    host = {"capacity": {"cpu": 4}, "traffic_price": 0.1} | (node or {})
    return build(
        nodes=[{"id": name} | (host if name in "abc" else {}) for name in "sutabc"],
        links=[
            {"source": name[0], "target": name[2], "price": 1, "bandwidth": 10} | (link or {})
            for name in LINKS
        ],
        functions=[{"id": "f", "demand": {"cpu": 2}, "run_cost": 100} | (function or {"throughput": 10})],
        requests=[{"target": "t", "rate": 6, "chain": ["f"], "protect": True} | each for each in requests],
        **more,
    )


def legs(source, host):
    return Leg((source, host)), Leg((host, "t"))


def pair(request, source, host, standby, **more):
    return Placement(
        request, (host,), legs(source, host), backup=Backup((standby,), legs(source, standby)), **more
    )


X, Y = {"id": "x", "source": "s"}, {"id": "y", "source": "u"}
APART = Plan(placements=(pair("x", "s", "a", "b"), pair("y", "u", "c", "b")))


def codes(scenario, plan):
    return [problem.code for problem in check(scenario, plan).problems]


def test_requests_that_cannot_fail_together_share_their_spare_capacity():
    verdict = check(ring(X, Y), APART)
    assert verdict.ok and verdict.standby == (Instances("b", "f", 1),)
    assert (verdict.cost.run, verdict.cost.bandwidth) == pytest.approx((301.2, 24))
    assert {each.link: each.spare for each in verdict.usage.links if each.spare} == {
        "s-b": 6,
        "u-b": 6,
        "b-t": 6,
    }


def test_a_risk_makes_them_fail_together():
    verdict = check(ring(X, Y, risks=[{"id": "duct", "links": ["a-t", "c-t"]}]), APART)
    assert verdict.standby == (Instances("b", "f", 2),)
    assert [str(each) for each in verdict.problems] == [
        "when risk duct fails, link 'b-t' carries 12 Mb/s; it has 10 Mb/s"
    ]


def test_a_request_frees_its_working_route_only_in_the_failures_that_hit_it():
    held = Plan(placements=(pair("x", "s", "a", "b"), pair("y", "u", "c", "a")))
    assert codes(ring(X, Y), held) == ["bandwidth"]
    # Both work on b. When it fails they swap it for a and c, and nothing else ever moves them onto each other.
    swapped = Plan(placements=(pair("x", "s", "b", "a"), pair("y", "u", "b", "c")))
    verdict = check(ring(X, Y, link={"bandwidth": 12}), swapped)
    assert verdict.ok and {each.link: each.spare for each in verdict.usage.links}["b-t"] == 0


def test_headroom_binds_only_with_nothing_failed():
    wide = {"bandwidth": 12}
    held = Plan(placements=(pair("x", "s", "a", "b"), pair("y", "u", "c", "a")))
    assert check(ring(X, Y, link=wide, max_utilisation={"links": 0.5, "nodes": 0.5}), held).ok
    assert codes(ring(X, Y, link=wide, node={"capacity": {"cpu": 3}}), held) == ["capacity"]


def test_a_dedicated_stage_has_a_second_instance():
    verdict = check(ring(X, Y, function={"delay": 0}), APART)
    assert verdict.ok and verdict.standby == (Instances("b", "f", 2),)


def test_a_packed_node_runs_what_its_worst_failure_needs():
    scenario = ring(X, Y, sharing="packed")
    numbered = [
        replace(each, backup=replace(each.backup, instances=(at,)))
        for at, each in enumerate(APART.placements)
    ]
    for placements in (APART.placements, tuple(numbered)):
        assert check(scenario, Plan(placements=placements)).standby == (Instances("b", "f", 1),)
    together = ring(
        X, Y, sharing="packed", link={"bandwidth": 20}, risks=[{"id": "hall", "nodes": ["a", "c"]}]
    )
    assert check(together, APART).standby == (Instances("b", "f", 2),)
    same = tuple(replace(each, backup=replace(each.backup, instances=(0,))) for each in APART.placements)
    assert codes(together, Plan(placements=same)) == ["throughput"]


@pytest.mark.parametrize(
    ("request_", "placement", "expected"),
    [
        (X, pair("x", "s", "a", "b", exposed=("t", "s")), []),
        (X, pair("x", "s", "a", "b", exposed=("s",)), ["exposed"]),
        (X, pair("x", "s", "a", "a"), ["shared_failure"]),
        (X, Placement("x", ("a",), legs("s", "a")), ["backup"]),
        (X | {"protect": False}, pair("x", "s", "a", "b"), ["backup"]),
        (X, pair("x", "s", "a", "c"), ["no_link"]),
        (X | {"avoid": {"node": ["b"]}}, pair("x", "s", "a", "b"), ["avoid"]),
    ],
)
def test_each_fault_of_a_backup_has_its_code(request_, placement, expected):
    assert codes(ring(request_), Plan(placements=(placement,))) == expected


def test_what_is_down_already_makes_more_failures_unavoidable():
    plan = Plan(placements=(pair("x", "s", "a", "a"),))
    assert check(ring(X), replace(plan, without=("b", "c"))).ok


def test_purchases_raise_the_limits_and_cost_money_in_every_slot():
    link = {"bandwidth": 1, "expansion": {"adds": 3, "cost": 7, "limit": 2}}
    node = {"capacity": {}, "expansion": {"adds": {"cpu": 2}, "cost": 50}}
    scenario = ring(X | {"protect": False, "duration": 3}, link=link, node=node)
    bought = Purchase("node", "a", 1), Purchase("link", "s-a", 2), Purchase("link", "a-t", 2)
    plan = Plan(placements=(Placement("x", ("a",), legs("s", "a")),), expansions=bought)
    assert check(scenario, plan).ok and check(scenario, plan).cost.expansion == 78
    assert check(scenario, plan, timed=True).cost.expansion == 3 * 78
    assert codes(scenario, replace(plan, expansions=bought[1:])) == ["capacity"]
    for extra in (Purchase("link", "a-t", 1), Purchase("node", "t", 1), Purchase("link", "a", 1)):
        assert codes(scenario, replace(plan, expansions=(*bought, extra))) == ["expansion"]


def test_a_plan_is_checked_at_the_traffic_that_it_records():
    assert check(ring(X, Y), replace(APART, scale_traffic=1.5)).cost.bandwidth == 36
    assert set(codes(ring(X, Y), replace(APART, scale_traffic=2))) == {"bandwidth"}
