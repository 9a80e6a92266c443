"""Rejections name the binding cause, and a number that would fix it."""

from dataclasses import replace

import pytest

import chainplan
from chainplan import Engine
from chainplan.engine.shortfall import MAX_LISTED
from tests.support import SHARED, build, needs_shared


def line(request, *, bandwidth=100, delay=24.1, sharing="pooled", cpu=6):
    """a - denver - b, and an island."""
    return build(
        sharing=sharing,
        nodes=[
            {"id": "a", "capacity": {"cpu": 4, "memory": 50}},
            {"id": "denver", "capacity": {"cpu": cpu, "memory": 1}, "tier": "edge"},
            {"id": "b"},
            {"id": "island"},
        ],
        links=[
            {"source": "a", "target": "denver", "bandwidth": bandwidth, "delay": delay},
            {"source": "denver", "target": "b", "delay": delay},
        ],
        functions=[
            {"id": "small", "demand": {"cpu": 3}},
            {"id": "big", "demand": {"cpu": 8}},
            {"id": "mixed", "demand": {"cpu": 5, "memory": 5}},
            {"id": "shared", "demand": {"cpu": 1}, "throughput": 4},
        ],
        requests=[{"id": "r", "source": "a", "target": "b", "rate": 10, "chain": ["small"], **request}],
    )


AT_DENVER = {"only": {"node": "denver"}}


@pytest.mark.parametrize(
    ("scenario", "code", "reason"),
    [
        (line({"max_delay": 40}), "delay", "the fastest route takes 48.2 ms; the limit is 40 ms"),
        (
            line({"max_delay": 48.2}, delay=24.1002),
            "delay",
            "the fastest route takes 48.2004 ms; the limit is 48.2 ms",
        ),
        (
            line({"chain": ["big"]}),
            "capacity",
            "no permitted node has 8 cpu free; the most is 6, at denver (for function big)",
        ),
        (
            line({"chain": ["mixed"]}),
            "capacity",
            "no permitted node has room for mixed; the request needs 5 cpu at a, which has 4 free",
        ),
        (
            line({"chain": [{"function": "small", "demand": {"gpu": 1}}], **AT_DENVER}),
            "capacity",
            "no permitted node has 1 gpu free; the most is 0, at denver (for function small)",
        ),
        (
            line({"chain": ["small"] * 3, **AT_DENVER}),
            "capacity",
            "it needs 9 cpu at denver, which has 6 free",
        ),
        (line({"rate": 130}), "bandwidth", "it needs 130 Mb/s on link a-denver, which has 100 free"),
        (
            line({"rate": 60, "target": "a", **AT_DENVER}),
            "bandwidth",
            "it needs 120 Mb/s on link a-denver, which has 100 free",
        ),
        (
            line({"rate": 130, "max_delay": 40}),
            "bandwidth",
            "it needs 130 Mb/s on link a-denver, which has 100 free; "
            "it would also take 48.2 ms, over the limit of 40 ms",
        ),
        (line({"only": {"tier": "cloud"}}), "no-host", "`only` and `avoid` leave no hosting node for small"),
        (
            line({"chain": ["small"] * 3, "spread": True}),
            "spread",
            "its 3 stages need a node each; permitted nodes with room can take 2; without `spread` it would fit",
        ),
        (
            line({"chain": ["shared"]}, sharing="packed"),
            "throughput",
            "10 Mb/s enter shared; a packed flow must fit in one instance, of 4 Mb/s",
        ),
        (
            line({"chain": ["big", "big"], **AT_DENVER}),
            "capacity",
            "no permitted node has room for big (stage 1 of 2); the request needs 16 cpu at denver, which has 6 free",
        ),
        (
            line({"chain": [{"function": "small", "demand": {"gpu": 1, "tpu": 2}}], **AT_DENVER}),
            "capacity",
            "no permitted node has room for small; "
            "the request needs 1 gpu at denver, which has 0 free, and 2 tpu at denver, which has 0 free",
        ),
        (
            line({"chain": ["shared", "big"], "max_delay": 40, **AT_DENVER}, sharing="packed", bandwidth=7),
            "throughput",
            "10 Mb/s enter shared; a packed flow must fit in one instance, of 4 Mb/s; "
            "the request also needs 9 cpu at denver, which has 6 free, and 10 Mb/s on link a-denver, "
            "which has 7 free; it would also take 48.2 ms, over the limit of 40 ms",
        ),
        (
            line({"chain": ["small", "mixed"], "spread": True, "rate": 130}, cpu=2),
            "capacity",
            "no permitted node has room for mixed; the request needs 5 cpu at denver, which has 2 free, "
            "and 5 memory at denver, which has 1 free, and 130 Mb/s on link a-denver, which has 100 free",
        ),
        (
            line({"chain": ["big"], "target": "island"}),
            "capacity",
            "no permitted node has room for big; no links lead from a to island through permitted nodes",
        ),
        (
            line({"chain": ["big", {"function": "small", "only": {"tier": "cloud"}}]}),
            "capacity",
            "no permitted node has room for big; `only` and `avoid` leave no hosting node for small",
        ),
        (line({"target": "island"}), "unreachable", "no links lead from a to island through permitted nodes"),
    ],
)
@pytest.mark.parametrize("method", ["exact", "priced"])
def test_each_cause(scenario, code, reason, method):
    rejection = Engine(scenario, method).quote("r")
    assert (rejection.code, rejection.reason) == (code, reason)


def test_the_most_is_never_said_of_a_node_that_has_less_than_another():
    """The pool on `left` has spare throughput, so `left` is nearer to fitting though `right` has more free."""
    request = {"chain": ["cache"], "rate": 25}
    engine = Engine(
        build(
            nodes=[{"id": "left", "capacity": {"cpu": 19}}, {"id": "right", "capacity": {"cpu": 11}}],
            functions=[{"id": "cache", "demand": {"cpu": 10}, "throughput": 20}],
        )
    )
    assert engine.admit({**request, "id": "first", "rate": 10, "only": {"node": "left"}})
    assert engine.quote({**request, "id": "second"}).reason == (
        "no permitted node has room for cache; the request needs 10 cpu at left, which has 9 free"
    )


@pytest.mark.parametrize(
    ("limit", "ending"),
    [(5, "; to meet that, it needs 40 Mb/s on link quick toward y, which has 25 free"), (2, "")],
)
def test_a_faster_route_without_room_is_not_overlooked(limit, ending):
    ends = {"source": "x", "target": "y"}
    scenario = build(
        nodes=[{"id": "x"}, {"id": "y"}],
        links=[{**ends, "id": "quick", "bandwidth": 25, "delay": 3, "duplex": True}, {**ends, "delay": 20}],
        requests=[{**ends, "id": "r", "rate": 40, "max_delay": limit, "chain": []}],
    )
    rejection = Engine(scenario).quote("r")
    assert rejection.code == "delay"
    assert rejection.reason == f"the fastest route with room takes 20 ms; the limit is {limit} ms{ending}"


def path(hops, rate, bandwidth):
    return build(
        nodes=[{"id": f"n{at}"} for at in range(hops + 1)],
        links=[{"source": f"n{at}", "target": f"n{at + 1}", "bandwidth": bandwidth} for at in range(hops)],
        requests=[{"id": "r", "source": "n0", "target": f"n{hops}", "rate": rate, "chain": []}],
    )


@pytest.mark.parametrize(
    ("rate", "bandwidth", "needed", "free"),
    [
        (0.1 + 0.2, 0.3 - 0.1, "0.3", "0.2"),
        (4 / 3, 2 / 3, "1.33334", "0.666666"),
        (3e-6, 1e-9, "0.000003", "0.000000001"),
        (1e12 + 1, 1e12, "1,000,000,000,001", "1,000,000,000,000"),
        (4e12 / 3, 2e12 / 3, "1,333,340,000,000", "666,666,000,000"),
    ],
)
def test_needs_round_up_and_room_rounds_down(rate, bandwidth, needed, free):
    reason = Engine(path(1, rate, bandwidth)).quote("r").reason
    assert reason == f"it needs {needed} Mb/s on link n0-n1, which has {free} free"


def test_needs_are_left_out_only_when_they_are_very_many():
    assert Engine(path(MAX_LISTED, 2, 1)).quote("r").reason.endswith(f"-n{MAX_LISTED}, which has 1 free")
    assert Engine(path(MAX_LISTED + 5, 2, 1)).quote("r").reason.endswith(", and 5 more, too many to list")


def test_a_search_that_gives_up_names_no_increase():
    rejection = Engine(line({"chain": ["big", "small", "big"]}), "exact", effort=1).quote("r")
    assert rejection.reason == (
        "no permitted node has room for big (stage 1 of 3); the search for all that it needs reached its cap"
    )


def test_a_given_placement_is_told_all_that_it_exceeds():
    engine = Engine(line({"chain": ["shared"], "rate": 3}, sharing="packed", bandwidth=5))
    placement = engine.admit("r")
    second = replace(engine.residual.scenario.requests[0], id="second", max_delay=48)
    assert engine.admit(second, placement).reason == (
        "it needs 3 Mb/s on link a-denver, which has 2 free, and 3 Mb/s in instance 0 of shared at "
        f"{placement.hosts[0]}, which has 1 free; it would also take 48.2 ms, over the limit of 48 ms"
    )


@needs_shared
@pytest.mark.parametrize(
    ("name", "ending"),
    [
        ("reason-grant.json", "needs 8 cpu at a, which has 3 free"),
        ("reason-false-most.json", "needs 4 cpu at a, which has 3.9 free"),
        ("reason-narrow-link.yaml", "needs 15 Mb/s on link Alder-Birch, which has 10 free"),
    ],
)
def test_the_reference_cases(name, ending):
    (rejection,) = chainplan.place(chainplan.load(SHARED / "faults" / "answers" / name), "exact").rejected
    assert rejection.reason.endswith(ending)
