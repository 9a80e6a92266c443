"""Rejections name the binding cause, and a number that would fix it."""

import re
from dataclasses import replace

import pytest
from hypothesis import given, settings

from chainplan import Engine
from tests.strategies import scenarios
from tests.support import build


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
            "no permitted node has room for mixed; the nearest is a, with 4 of the 5 cpu free",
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
            "its 3 stages need a node each; permitted nodes with room can take 2",
        ),
        (
            line({"chain": ["shared"]}, sharing="packed"),
            "throughput",
            "10 Mb/s enter shared; a packed flow must fit in one instance, of 4 Mb/s",
        ),
        (line({"target": "island"}), "unreachable", "no links lead from a to island through permitted nodes"),
    ],
)
@pytest.mark.parametrize("method", ["exact", "priced"])
def test_each_cause(scenario, code, reason, method):
    rejection = Engine(scenario, method).quote("r")
    assert (rejection.code, rejection.reason) == (code, reason)


@settings(max_examples=400)
@given(scenarios(max_requests=1))
def test_the_number_given_lets_the_request_in(scenario):
    request = scenario.requests[0]
    answer = Engine(scenario, "exact").quote(request)
    if answer or "other places" in answer.reason:
        return
    if delay := re.search(r"takes? ([\d.]+) ms", answer.reason):
        request = replace(request, max_delay=float(delay[1]))
    if not (delay or answer.reason.startswith("it needs")):
        return
    nodes, links = {node.id: node for node in scenario.nodes}, {link.id: link for link in scenario.links}
    for amount, resource, node in re.findall(r"([\d.]+) (\w+) at (\w+), which", answer.reason):
        nodes[node] = replace(nodes[node], capacity={**nodes[node].capacity, resource: float(amount)})
    raised = {}
    for amount, link in re.findall(r"([\d.]+) Mb/s on link (\S+), which", answer.reason):
        raised[link] = max(raised.get(link, 0), float(amount))
        links[link] = replace(links[link], bandwidth=raised[link])
    mended = replace(scenario, nodes=list(nodes.values()), links=list(links.values()))
    assert Engine(mended, "exact").quote(request), answer
