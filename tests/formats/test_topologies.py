import csv
import json
import re

import networkx as nx
import pytest

from chainplan.formats import load
from chainplan.model import InputError, to_data
from tests.support import SHARED, needs_shared

ZOO = SHARED / "data" / "zoo"


def gml(*nodes, edges=(), head=""):
    lines = [f"node [ id {at} {text} ]" for at, text in enumerate(nodes)]
    lines += [f"edge [ source {source} target {target} {text} ]" for source, target, text in edges]
    return "\n".join([f"graph [ {head}", *lines, "]"])


def graphml(body, keys=""):
    return f"<graphml>{keys}\n<graph>\n{body}\n</graph></graphml>"


@needs_shared
def test_the_zoo_has_its_published_counts_in_both_formats():
    rows = list(csv.DictReader((ZOO / "counts.csv").read_text().splitlines()))
    twins = {}
    for row in rows:
        scenario = load(ZOO / row["file"])
        assert len(scenario.nodes) == int(row["nodes"]), row
        assert len(scenario.links) == int(row["edges"]) - int(row["self_loops"]), row
        assert sum(node.lat is None for node in scenario.nodes) == int(row["nodes_without_coordinates"]), row
        assert twins.setdefault(row["file"].rpartition(".")[0], scenario) == scenario, row
    assert (len(rows), len(twins)) == (552, 276)


def test_one_graph_is_one_scenario_in_every_form(write, caplog):
    graph = nx.MultiGraph()
    graph.add_node("null_island", label="null_island", lat=0.0, lon=0.0, cpu=8, provider="acme")
    graph.add_node("pole", label="pole", Latitude=90.0, Longitude=0.0, Country="none")
    graph.add_edge("pole", "null_island", bandwidth="1 Gb/s", price=0.5)
    graph.add_edge("pole", "null_island", latency="2 ms")
    graph.add_edge("pole", "pole")
    nx.write_graphml(graph, write("g.graphml", ""))
    nx.write_gml(graph, write("g.gml", ""))
    old, new = (nx.node_link_data(graph, edges=key) for key in ("links", "edges"))
    ends = {"source": "null_island", "target": "pole"}
    for source in (graph, "g.graphml", "g.gml", old, write("g.json", json.dumps(new))):
        caplog.clear()
        data = to_data(load(source))
        assert data["links"] == [
            # A quarter of a meridian is 10,007.56 km.
            {"id": "null_island-pole", **ends, "bandwidth": 1000, "delay": 50.0378, "price": 0.5},
            {"id": "null_island-pole#2", **ends, "delay": 2},
        ]
        assert [node.get("capacity") for node in data["nodes"]] == [{"cpu": 8}, None]
        assert (data["nodes"][0]["provider"], data["nodes"][1]["area"]) == ("acme", "none")
        assert "dropped 1 self-loop, at pole" in caplog.text


@pytest.mark.parametrize(
    ("labels", "ids"),
    [
        (
            ["New York", "São Paulo (SP)", "&#321;ód&#378;", "C&NLMAN"],
            ["New_York", "Sao_Paulo_SP", "Lodz", "C_NLMAN"],
        ),
        (["東京", "दिल्ली", "core-1.a"], ["東京", "दिल्ली", "core-1.a"]),
        (["London", "London", "London_1"], ["London_0", "London_1_1", "London_1"]),
        (["None", "?", "", "1"], ["0", "1", "2", "1_3"]),
        (["a\nb", "x" * 999], ["a_b", "x" * 100]),
    ],
)
def test_numbered_nodes_take_ids_from_their_labels(write, labels, ids):
    scenario = load(write("g.gml", gml(*(f'label "{each}"' for each in labels))))
    assert [node.id for node in scenario.nodes] == ids


def test_chosen_ids_and_the_keys_of_a_graph_object_are_kept(write):
    body = '<node id="s1"><data key="label">Paris</data></node><node id="s2"/><edge id="up" source="s1" target="s2"/>'
    scenario = load(write("g.graphml", graphml(body)))
    assert (scenario.nodes[0].id, scenario.nodes[0].name, scenario.links[0].id) == ("s1", "Paris", "up")
    graph = nx.Graph()
    graph.add_node(7, name="Paris")
    assert load(graph).nodes[0].id == "7"
    assert load(nx.grid_2d_graph(1, 2)).links[0].id == "0_0-0_1"


@pytest.mark.parametrize(
    ("text", "speed"),
    [
        ('LinkSpeed "2.5" LinkSpeedUnits "G"', 2500),
        ('LinkSpeed "64" LinkSpeedUnits "K"', 0.064),
        ('LinkSpeedRaw 155000000.0 LinkLabel "OC-3"', 155),
        ('LinkLabel "OC-192c"', 9953.28),
        ('LinkLabel "OC48/STM16"', 2488.32),
        ('LinkLabel "10GE"', 10_000),
        ('label "2.5 Gbps"', 2500),
        ('LinkLabel "OC3/OC12"', None),
        ('LinkLabel "< 10 Gbps"', None),
        ('LinkLabel "2x10Gb/s"', None),
        ("capacity 40", 40),
        ("capacity +INF", None),
    ],
)
def test_speeds(write, text, speed):
    assert load(write("g.gml", gml("", "", edges=[(0, 1, text)]))).links[0].bandwidth == speed


def test_an_unknown_delay_is_the_median_of_those_over_zero(write, caplog):
    edges = [(0, 1, text) for text in ("delay 0", "dist 400", "delay 3", 'distance "10000 km"')] + [
        (1, 2, "")
    ]
    assert [link.delay for link in load(write("g.gml", gml("", "", "", edges=edges))).links] == [
        0,
        2,
        3,
        50,
        3,
    ]
    assert "assumed a delay of 3 ms, the median of the others, on 1 link" in caplog.text


@pytest.mark.parametrize(
    ("one", "other", "notice"),
    [
        ("lat 10 lon 20", "lat 300 lon 20", "not degrees"),
        ("pos 0.1 pos 0.2", "pos 0.3 pos 0.4", "took `pos` for a drawing"),
        ("graphics [ x 1 y 2 ]", "lat NAN lon NAN", "as there are no coordinates"),
    ],
)
def test_coordinates_that_are_not_degrees_are_left_out(write, caplog, one, other, notice):
    scenario = load(write("g.gml", gml(one, other, edges=[(0, 1, "")])))
    assert (scenario.nodes[0].lat, scenario.nodes[1].lat, scenario.links[0].delay) == (None, None, 1)
    assert notice in caplog.text


def test_opposite_edges_make_one_duplex_link_with_the_worse_figures(write, caplog):
    edges = [(0, 1, "bandwidth 10 delay 1"), (1, 0, "bandwidth 20 delay 2"), (2, 1, "bandwidth 5 delay 3")]
    scenario = load(write("g.gml", gml("", "", "", edges=edges, head="directed 1")))
    assert [(k.id, k.bandwidth, k.delay, k.duplex) for k in scenario.links] == [
        ("0-1", 10, 2, True),
        ("1-2", 5, 3, False),
    ]
    assert "the worse figures" in caplog.text and "made 1 one-way edge two-way" in caplog.text
    assert [link.duplex for link in load(nx.path_graph(3).to_directed()).links] == [True, True]


def test_graphml_defaults_groups_and_drawn_labels(write):
    keys = '<key id="b" for="edge" attr.name="Bandwidth"><default>100</default></key>'
    body = """<node id="n0"><graph edgedefault="directed">
      <node id="n0::n0"><data key="g"><y:ShapeNode><y:NodeLabel>Oslo</y:NodeLabel></y:ShapeNode></data></node>
    </graph></node>
    <edge source="n0" target="n0::n0" directed="true"/>
    <edge source="n0::n0" target="n0" directed="true"><data key="b">200</data></edge>"""
    (link,) = load(write("g.xml", "\n" + graphml(body, keys))).links
    assert (link.id, link.bandwidth, link.duplex) == ("n0-Oslo", 100, True)


REFUSED = [
    ("g.gml", gml("", "id 5"), "line 3: expected one 'id'"),
    ("g.gml", "graph [ node [ id 1 ]\nnode [ id 1 ] ]", "line 2: duplicate id '1'; line 1 has it too"),
    ("g.gml", gml("", edges=[(0, 9, "")]), "line 3: unknown node '9'"),
    ("g.gml", gml("", "", edges=[(0, 1, "delay -1")]), "line 4: delay: '-1' is negative"),
    ("g.gml", gml("", "cpu -1"), "line 3, nodes[1].capacity (id '1'): cpu: '-1' is negative"),
    ("g.gml", gml('lat "47,3" lon "8,5"'), "write a decimal point"),
    ("g.gml", gml("label Oslo"), "line 2: not valid GML"),
    ("g.gml", gml() + "]", "not valid GML"),
    ("g.gml", gml(), "the graph has no nodes"),
    ("g.gml", gml("") * 2, "expected one `graph [ ... ]`, not 2"),
    ("g.gml", "a [ " * 100_000, "limit of 64 levels"),
    ("g.graphml", graphml("<node/>"), "line 3: <node> has no 'id'"),
    ("g.graphml", graphml("<hyperedge/>"), "a link has two ends"),
    ("g.graphml", graphml('<node id="a"><data key="k"/><data key="k"/></node>'), "duplicate key 'k'"),
    ("g.graphml", "<html/>", "expected GraphML"),
    ("g.graphml", "<a>" * 100_000, "limit of 64 levels"),
    ("g.graphml", '<!DOCTYPE g [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]>' + graphml("&b;"), "may not declare"),
    ("g.graphml", '<!DOCTYPE g [<!ENTITY a SYSTEM "other.txt">]>' + graphml("&a;"), "may not declare"),
    ("g.json", '{"nodes": [{"id": 1.10}], "edges": []}', "nodes[0]: expected text as 'id'"),
    (
        "g.json",
        '{"nodes": [{"id": [1], "name": "\\ud800"}, {"id": {}}], "edges": []}',
        "expected text as 'id'",
    ),
    ("g.json", '{"nodes": [{"id": 1}], "edges": [[1, 1]]}', "edges[0]: expected keys and values"),
    ("g.json", '{"nodes": [{"id": 1}], "edges": [{"source": 1}]}', "edges[0]: 'target' is missing"),
    ("g.json", '{"directed": false, "nodes": [], "adjacency": []}', "needs either `edges` or `links`"),
]


@pytest.mark.parametrize(("name", "content", "message"), REFUSED, ids=[each[2] for each in REFUSED])
def test_a_bad_topology_says_why(write, name, content, message):
    with pytest.raises(InputError, match=f"^{name}: .*{re.escape(message)}"):
        load(write(name, content))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("g.gml", gml('label "a b" lat 1.5', "", edges=[(0, 1, "")])),
        ("g.graphml", graphml('<node id="a"><data key="label">&lt;b</data></node>')),
        ("g.json", '{"nodes": [{"id": "a", "lat": 1.5}], "edges": []}'),
    ],
)
def test_a_file_cut_anywhere_is_refused(write, name, content):
    for length in range(len(content)):
        with pytest.raises(InputError):
            load(write(name, content[:length]))
    assert load(write(name, content)).nodes


def test_topohub_names(write):
    abilene = load("topozoo/Abilene")
    assert (len(abilene.nodes), len(abilene.links), abilene.nodes[0].lat) == (11, 14, 40.71)
    assert (abilene.links[0].id, abilene.links[0].delay) == ("New_York-Chicago", 5.7308)
    assert load("Abilene") == load("TOPOZOO/abilene") == abilene != load("abilene")
    assert load("UUNET") == load("topozoo/Uunet")
    with pytest.raises(InputError, match="choose from sndlib/abilene, topozoo/Abilene"):
        load("ABILENE")
    with pytest.raises(InputError, match="did you mean 'sndlib/germany50'"):
        load("germany5")
    assert len(load(write("Abilene", "nodes: [{id: a}]")).nodes) == 1


def test_topohub_positions_are_degrees_only_where_they_are():
    world, plane, pixels = load("backbone/world"), load("gabriel/25/0"), load("sndlib/newyork")
    assert len(world.nodes) == 3815 and all(node.lat is not None for node in world.nodes)
    assert plane.nodes[0].lat is None and len({link.delay for link in plane.links}) > 20
    assert pixels.nodes[0].lat is None and {link.delay for link in pixels.links} == {1}
