import pytest

from chainplan.checker import doubts, warnings
from chainplan.checker.host_index import HostIndex
from chainplan.checker.selectors import permits
from chainplan.model import TOLERANCE
from tests.checker.example import scenario_data
from tests.formats.export.cases import diamond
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


def test_the_index_agrees_with_a_visit_to_every_host():
    sizes = set()
    for scenario in map(random_scenario, range(150)):
        hosts = [node for node in scenario.nodes if node.capacity is not None]
        usual = {function.id: function.demand for function in scenario.functions}
        stages = [(request, stage) for request in scenario.requests for stage in request.chain]
        demands = [usual[stage.function] if stage.demand is None else stage.demand for _, stage in stages]
        index = HostIndex(scenario, demands)
        for rules, demand in zip(stages, demands, strict=True):
            onlys, avoids = (
                [each.only for each in rules if each.only],
                [each.avoid for each in rules if each.avoid],
            )
            found = index.permitted(onlys, avoids) & index.fitting(demand)
            for at, node in enumerate(hosts):
                room = demand if node.capacity == "unlimited" else node.capacity
                fits = all(amount <= room.get(name, 0) + TOLERANCE for name, amount in demand.items())
                assert found >> at & 1 == (fits and all(permits(each, node) for each in rules))
            sizes.add(found.bit_count())
    assert sizes >= {0, 1, 2}


def test_every_misspelt_label_is_named_but_only_the_first_few_are_compared_with_all_labels(monkeypatch):
    compared = []
    unknown = warnings.unknown
    monkeypatch.setattr(warnings, "unknown", lambda *given: compared.append(given) or unknown(*given))
    found = doubts(
        build(
            nodes=[{"id": f"n{at}", "area": f"area{at}", "capacity": "unlimited"} for at in range(100)],
            functions=[{"id": "f"}],
            requests=[
                {"id": at, "rate": 1, "chain": ["f"], "avoid": {"area": f"aera{at}"}} for at in range(100)
            ],
        )
    )
    assert [doubt.code for doubt in found] == ["unknown_label"] * 100
    assert "did you mean 'area0'" in found[0].message and found[99].message.endswith("area 'aera99'")
    assert len(compared) == 20


@pytest.mark.parametrize(
    ("kind", "at", "fields", "expected"),
    [
        ("requests", 3, {"only": {"node": "low"}}, {}),
        ("links", 6, {"bandwidth": 0, "expansion": {"adds": 1, "cost": 1}}, {}),
        ("links", 0, {"expansion": {"adds": 1}}, {"free_expansion": "link 'a-top' has no `cost`"}),
        ("links", 0, {"expansion": {"adds": 1, "limit": 2}}, {}),
        ("nodes", 3, {"expansion": {"adds": {"cpus": 1}, "cost": 1}}, {"unused_expansion": "mean 'cpu'"}),
        ("requests", 1, {"only": {"node": "mid"}}, {"single_host": "only 'mid' can host its 'fw'"}),
        ("requests", 1, {"only": {"node": "mid"}, "source": "mid"}, {}),
        ("requests", 2, {"protect": True}, {"single_link": "'z-tail' is the only link of 'tail'"}),
        ("requests", 2, {"protect": True, "target": ["tail", "mid"]}, {}),
    ],
)
def test_protection_and_expansions(kind, at, fields, expected):
    data, _ = diamond()
    data["requests"][2]["protect"] = False
    data[kind][at] |= fields
    found = {doubt.code: doubt.message for doubt in doubts(build(**data))}
    assert found.keys() == expected.keys()
    assert all(words in found[code] for code, words in expected.items())


@pytest.mark.parametrize(("limit", "codes"), [(1, ["no_host"]), (2, [])])
def test_a_site_counts_as_large_as_its_limit_lets_it_grow(limit, codes):
    data = {
        "nodes": [{"id": "a", "capacity": {}, "expansion": {"adds": {"gpu": 1}, "limit": limit}}],
        "functions": [{"id": "f", "demand": {"gpu": 2}}],
        "requests": [{"id": "r", "rate": 1, "chain": ["f"]}],
    }
    assert [doubt.code for doubt in doubts(build(**data))] == codes


def test_a_request_called_hopeless_is_so():
    hopeless = 0
    for scenario in map(random_scenario, range(300)):
        for doubt in doubts(scenario):
            if doubt.code in ("no_host", "unknown_resource", "oversized_flow", "unreachable"):
                assert best_plan(scenario, [doubt.request]) is None
                hopeless += 1
    assert hopeless >= 20
