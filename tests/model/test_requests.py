"""Graphs, choices of ends and the other fields of a service: how they are read, written and refused."""

import json
import pickle
from dataclasses import replace

import jsonschema
import pytest

from chainplan import (
    Engine,
    Flow,
    InputError,
    Request,
    Scenario,
    Stage,
    UnsupportedError,
    load,
    place,
    simulate,
)
from chainplan.model import to_data
from chainplan.model.flows import leg_rates, stage_loads
from chainplan.model.parsing import json_schema
from chainplan.registry import ONLINE, method_names
from tests.services import random_services
from tests.support import build

NETWORK = {
    "nodes": [{"id": name, "capacity": "unlimited", "provider": "p"} for name in "ab"],
    "links": [{"source": "a", "target": "b"}],
    "functions": [{"id": "f", "scale": 0.5}],
}
STAGES = [{"id": "x", "function": "f"}, {"id": "y", "function": "f"}]
CHAIN = {"id": "r", "source": "a", "target": "b", "rate": 1, "chain": ["f"]}


def graph(**flow):
    return {"id": "r", "stages": STAGES, "flows": [{"rate": 1, "chain": ["x"]} | flow]}


@pytest.mark.parametrize(
    ("request_", "place", "cause"),
    [
        ({"id": "r", "chain": ["f"]}, "", "'rate' is missing"),
        ({"id": "r", "rate": 1, "source": "a", "target": "b"}, "", "'chain' is missing"),
        (CHAIN | {"rate": 0}, ".rate", "more than 0"),
        (CHAIN | {"target": []}, ".target", "must not be empty"),
        (CHAIN | {"target": ["a", "c"]}, ".target[1]", "unknown node 'c'"),
        (CHAIN | {"source": {"stage": "x"}}, ".source", "only a flow can"),
        (CHAIN | {"max_hops": 1.5}, ".max_hops", "whole number"),
        (CHAIN | {"chain": STAGES}, ".chain[0].id", "only a graph's"),
        (graph() | {"rate": 5}, ".rate", "describes one flow"),
        (graph() | {"max_delay": 0}, ".max_delay", "describes one flow"),
        (graph() | {"stages": STAGES * 2}, ".stages[2].id", "duplicate id"),
        (graph() | {"stages": [{"function": "f"}]}, ".stages[0]", "'id' is missing"),
        (graph() | {"stages": [{"id": "x", "function": "g"}]}, ".stages[0]", "unknown function"),
        (graph() | {"stages": [STAGES[0] | {"max_delay": 1}]}, ".stages[0].max_delay", "on a flow"),
        (graph(chain=["z"]), ".flows[0].chain[0]", "unknown stage 'z'"),
        (graph(source={"stage": "z"}), ".flows[0].source.stage", "unknown stage 'z'"),
        (graph(source={"node": "a"}), ".flows[0].source", "{stage: id}"),
        (graph(source="y"), ".flows[0].source", "write {stage: y}"),
        (graph(target="c"), ".flows[0].target", "unknown node"),
        (graph(chain=[], source="a"), ".flows[0]", "needs a source and a target"),
        (graph(max_jiter=1), ".flows[0].max_jiter", "max_jitter"),
        (graph() | {"flows": graph()["flows"] * 257}, ".flows", "the limit is 256"),
        (graph() | {"flows": graph(chain=["x", "y"])["flows"] * 171}, ".flows", "513 legs"),
    ],
)
def test_an_error_names_its_place_and_cause(request_, place, cause):
    with pytest.raises(InputError) as caught:
        build(**NETWORK, requests=[request_])
    assert caught.value.place == f"requests[0]{place} (id 'r')" and cause in caught.value.cause


@pytest.mark.parametrize("share", [0, 1.2, 70, "120%"])
def test_headroom_is_a_share(share):
    assert build(**NETWORK, max_utilisation={"links": "70%"}).max_utilisation.links == 0.7
    with pytest.raises(InputError, match=r"max_utilisation\.links: expected a share"):
        build(**NETWORK, max_utilisation={"links": share})


def test_a_stages_load_sums_every_pass_and_the_return_traffic():
    flows = [
        Flow(source="a", chain=["x", "y", "x"], rate=8, return_rate=1),
        Flow(source={"stage": "x"}, target={"stage": "y"}, rate=100),
    ]
    request, functions = Request(id="r", stages=STAGES, flows=flows), {"f": build(**NETWORK).functions[0]}
    assert leg_rates(request, functions) == [8, 4, 2, 1, 100]
    assert stage_loads(request, functions) == [12, 5]


def test_a_list_of_one_node_is_that_node():
    assert Request(**CHAIN | {"target": ["b", "b"]}) == Request(**CHAIN)


def test_services_survive_files_copies_and_pickles(tmp_path):
    schema = jsonschema.Draft202012Validator(json_schema(Scenario))
    for seed in range(40):
        scenario = random_services(seed)
        for name in ("s.json", "s.yaml"):
            scenario.save(tmp_path / name)
            assert load(tmp_path / name) == scenario
        schema.validate(json.loads((tmp_path / "s.json").read_text()))
        assert tuple(map(replace, pickle.loads(pickle.dumps(scenario)).requests)) == scenario.requests


def test_an_empty_chain_is_written_and_a_graph_has_none():
    assert to_data(Request(**CHAIN | {"chain": []}))["chain"] == []
    assert list(to_data(Request(id="r", stages=[Stage(id="x", function="f")]))) == ["id", "stages"]


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"max_utilisation": {"nodes": 0.5}}, "`max_utilisation`"),
        ({"links": [{"source": "a", "target": "b", "jitter": 1}]}, "`jitter`"),
        ({"requests": [CHAIN | {"return_rate": 1}]}, "`return_rate`"),
        ({"requests": [CHAIN | {"max_hops": 0}]}, "`max_hops`"),
        ({"requests": [CHAIN | {"max_jitter": 0}]}, "`max_jitter`"),
        ({"requests": [CHAIN | {"target": ["a", "b"]}]}, "a list as `target`"),
        ({"requests": [CHAIN | {"chain": [{"function": "f", "max_delay": 1}]}]}, "`max_delay`"),
        ({"requests": [graph()]}, "`stages`"),
    ],
)
def test_other_methods_refuse_each_field_by_name(changes, named):
    scenario = build(**NETWORK | {"requests": [CHAIN]} | changes)
    for method in {*method_names(*ONLINE)} - {"exact", "priced"}:
        with pytest.raises(UnsupportedError, match=f"{method} cannot honour {named}"):
            place(scenario, method)
    with pytest.raises(UnsupportedError, match=named):
        simulate(scenario, "offline")
    with pytest.raises(UnsupportedError, match=named):
        Engine(scenario, "greedy").quote("r")
