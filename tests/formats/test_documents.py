import gc
import json
import re

import pytest
import yaml

from chainplan.formats import load, load_plan, yaml_reader
from chainplan.formats.documents import read_document
from chainplan.model import InputError
from tests.model.full import changed, paths, scenario_data


def test_yaml_scalars_stay_as_typed(write):
    ids = ["no", "01", "7", "1.10", "1e3", "2020-01-01", "1:30", "'null'", "!!str ~"]
    scenario = load(write("s.yaml", "nodes:\n" + "".join(f"- id: {each}\n" for each in ids)))
    assert [node.id for node in scenario.nodes] == [*ids[:-2], "null", "~"]


def test_numbers_flags_and_nulls_are_read_from_text(write):
    text = """---
    nodes: [{id: a, name: ~, tier: null, area: }, {id: b, capacity: {memory: 512 MiB}}]
    links: [{source: a, target: b, bandwidth: 10 Gb/s, delay: "2", price: 1e-3, duplex: yes}]
    """
    scenario = load(write("s.yaml", text + "\n---\n"))
    (link,), (a, b) = scenario.links, scenario.nodes
    assert (link.bandwidth, link.delay, link.price, link.duplex) == (10_000, 2, 0.001, True)
    assert (a.name, a.tier, a.area, b.capacity) == (None, None, None, {"memory": 0.536870912})


@pytest.mark.parametrize("parser", [yaml_reader._Parser, yaml.BaseLoader])
def test_own_keys_win_over_merged_ones_and_earlier_merged_over_later(monkeypatch, parser):
    monkeypatch.setattr(yaml_reader, "_Parser", parser)
    text = """
    a: &a {x: &word one, y: two}
    b: &b {y: three, z: *word, <<: *a}
    c: {<<: [*a, *b], x: own}
    d: {"<<": text, *word : [*b, &a again, *a]}
    """
    b = {"x": "one", "y": "three", "z": "one"}
    assert read_document(text, "s.yaml").data == {
        "a": {"x": "one", "y": "two"},
        "b": b,
        "c": {"x": "own", "y": "two", "z": "one"},
        "d": {"<<": "text", "one": [b, "again", "again"]},
    }


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(50))
MERGE_BOMB = "a0: &a0 {x: y}\n" + "".join(f"a{n + 1}: &a{n + 1} {{<<: [*a{n}, *a{n}]}}\n" for n in range(50))
TOWER = "a0: &a0 []\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(99))
REFUSED = [
    ("s.yaml", "nodes:\n- id: a\n  id: b\n", "line 3: duplicate key 'id'"),
    ("s.yaml", "a: {<<: {}, <<: {}}", "duplicate key '<<'"),
    ("s.yaml", "a: {<<: b}", "<< takes keys and values"),
    ("s.yaml", "a: &a [*a]", "line 1: no anchor '&a'"),
    ("s.yaml", "a: b\n---\nc: d", "line 2: a second document"),
    ("s.yaml", "[a]: b", "a key must be text"),
    ("s.yaml", "a: !!python/name:os.getcwd", "the tag '!!python/name:os.getcwd' is not supported"),
    ("s.yaml", "nodes:\n\t- id: a", "not tabs"),
    ("s.yaml", "a:\xa0b\nc: d", "line 1 has the invisible character U+00A0"),
    ("s.yaml", "```yaml\na: b\n```", "remove the ``` lines"),
    ("s.yaml", "é: é\nb: \x1b", "line 2: not valid YAML: it may not hold the character U+001B"),
    ("s.yaml", "nodes:\n- {id: é", "cut short"),
    ("s.yaml", "nodes:\n- id: a\n  capacity:", "line 3: the file ends at a key"),
    ("s.yaml", "- a", "expected a scenario or a topology, with keys and values, not a list"),
    ("s.yaml", "functions: []", "'nodes' is missing; `chainplan import`"),
    ("s.yaml", "placements: []", "this is a plan"),
    ("s.yaml", "format: 2\nedges: []", "line 1, format: format 2 is newer"),
    ("s.yaml", "a: " + "[" * 100_000, "limit of 64 levels"),
    ("s.yaml", "- " * 65, "limit of 64 levels"),
    ("s.yaml", TOWER, "limit of 64 levels"),
    ("s.yaml", BOMB, "aliases expand past the limit"),
    ("s.yaml", MERGE_BOMB, "aliases expand past the limit"),
    ("s.yaml", f"a: &a {'x' * 10_000}\nb: [{'*a,' * 1000}]", "aliases expand past the limit"),
    ("s.json", '{"a": {"id": "{"},\n"b": {"id": 1,\n"\\u0069d": 2}}', "line 3: duplicate key 'id'"),
    ("s.json", '{"nodes": [{"id": 1.10}]}', "not 1.1; quote it"),
    ("s.json", '{"nodes": [{"id": "a", "traffic_price": NaN}]}', "not a finite number"),
    ("s.json", '{"nodes": [1,]}', "remove the comma"),
    ("s.json", '{"nodes": [{"id": "a', "cut short"),
    ("s.json", "// note\n{}", "JSON has no comments"),
    ("s.json", "[" * 100_000, "limit of 64 levels"),
    ("s.json", "[" * 65 + "]" * 65, "limit of 64 levels"),
    ("s.json", "9" * 5000, "thousands of digits"),
]


@pytest.mark.parametrize(("name", "content", "message"), REFUSED, ids=[each[2] for each in REFUSED])
def test_a_bad_document_says_why(write, name, content, message):
    with pytest.raises(InputError, match=f"^{name}: .*{re.escape(message)}"):
        load(write(name, content))
    assert gc.isenabled()


def test_every_request_may_share_long_defaults(write):
    head = "nodes: [{id: a}]\nfunctions: [{id: firewall}]\nrequests:\n"
    first = f"- &r {{id: first, rate: 1, chain: [{'firewall, ' * 64}]}}\n"
    scenario = load(write("s.yaml", head + first + "".join(f"- {{<<: *r, id: {n}}}\n" for n in range(9000))))
    assert len(scenario.requests[9000].chain) == 64


@pytest.mark.parametrize("name", ["s.yaml", "s.json"])
def test_every_value_is_traced_to_its_line(name):
    data = scenario_data()
    for path in paths(data):
        marked = changed(json.loads(json.dumps(data)), path, "HERE")
        text = json.dumps(marked, indent="\t") if name == "s.json" else yaml.dump(marked, Dumper=yaml.CDumper)
        assert "HERE" in text.splitlines()[read_document(text, name).line(path) - 1]


def test_a_merged_value_is_traced_to_the_item_that_merges_it(write):
    text = "nodes:\n- &a {id: a}\n- {<<: *a}\n"
    with pytest.raises(
        InputError, match=re.escape("s.yaml: line 3, nodes[1].id (id 'a'): duplicate id")
    ) as caught:
        load(write("s.yaml", text))
    assert caught.value.path == ("nodes", 1, "id")


def test_a_mapping_loads_and_is_left_as_it_was():
    data = scenario_data()
    assert len(load(data).requests) == 4
    assert data == scenario_data()


def test_a_json_file_may_name_its_schema(write):
    assert load(write("s.json", '{"$schema": "s", "nodes": [{"id": 7}]}')).nodes[0].id == "7"


def test_plans(write):
    plan = load_plan(write("p.yaml", "placements:\n- {request: 01, hosts: [no], legs: [], delay: 2}"))
    assert (plan.placements[0].request, plan.placements[0].hosts, plan.placements[0].delay) == (
        "01",
        ("no",),
        2,
    )
    with pytest.raises(InputError, match=r"p.json: line 2, placements\[0\]: 'request' is missing"):
        load_plan(write("p.json", '{"placements": [\n{}]}'))
    with pytest.raises(InputError, match="this is a scenario"):
        load_plan(write("s.yaml", "nodes: [{id: a}]"))
