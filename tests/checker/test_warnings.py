import pytest

from chainplan.checker import doubts
from tests.checker.example import scenario_data
from tests.oracle import best_plan
from tests.strategies import random_scenario
from tests.support import build


def sound():
    data = scenario_data()
    data["links"].append({"source": "gate", "target": "spare"})
    data["nodes"][2]["capacity"] = {"cpu": 64, "memory": 64}
    return data


def test_a_sound_scenario_raises_no_doubt():
    assert doubts(build(**sound())) == ()


@pytest.mark.parametrize(
    ("kind", "at", "fields", "expected"),
    [
        ("requests", 1, {"avoid": {"tier": ["Edge"]}}, {"unknown_label": "did you mean 'edge'"}),
        ("requests", 1, {"only": {"area": ["east"]}}, {"unknown_label": "'east'", "no_host": "'wall'"}),
        ("requests", 2, {"only": {"node": ["edge", "gate"]}}, {"no_host": "'scan'"}),
        ("requests", 1, {"late_penalty": 1}, {"no_deadline": "deadline"}),
        ("requests", 1, {"deadline": 1}, {"no_penalty": "max_delay"}),
        (
            "functions",
            0,
            {"demand": {"cpus": 1}},
            {"unknown_resource": "did you mean 'cpu'? (1 more like it)"},
        ),
        ("nodes", 1, {"price": {"CPU": 1}}, {"unused_price": "did you mean 'cpu'"}),
        ("links", 3, {"bandwidth": 0}, {"disconnected": "2 parts: no path with bandwidth joins 'spare'"}),
    ],
)
def test_a_likely_mistake(kind, at, fields, expected):
    data = sound()
    data[kind][at] |= fields
    found = {doubt.code: doubt.message for doubt in doubts(build(**data))}
    assert found.keys() == expected.keys()
    assert all(words in found[code] for code, words in expected.items())


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"sharing": "packed"}, [("oversized_flow", "cameras")]),
        ({"objective": {"cost": 0}}, [("no_objective", None)]),
        ({"running": [{"node": "gate", "function": "wall"}]}, [("not_hosting", None)]),
        ({"nodes": [{"id": name} for name in ("gate", "edge", "cloud", "spare")]}, [("no_hosts", None)]),
        (
            {
                "links": [],
                "requests": [{"id": "r", "source": "gate", "target": "edge", "rate": 1, "chain": []}],
            },
            [("disconnected", None), ("unreachable", "r")],
        ),
    ],
)
def test_a_likely_mistake_at_the_top(fields, expected):
    assert [(doubt.code, doubt.request) for doubt in doubts(build(**sound() | fields))] == expected


def test_a_request_called_hopeless_is_so():
    hopeless = 0
    for scenario in map(random_scenario, range(300)):
        for doubt in doubts(scenario):
            if doubt.code in ("no_host", "unknown_resource", "oversized_flow", "unreachable"):
                assert best_plan(scenario, [doubt.request]) is None
                hopeless += 1
    assert hopeless >= 20
