"""What other tools really write."""

import json

import pytest

from chainplan.formats import ImportOptions, import_scenario
from chainplan.model import InputError

PAIR = {"nodes": [{"id": "a"}, {"id": "b"}]}
FLOWS = "firstSeen,duration,srcAddr,dstAddr,bytes\n2025-01-10 08:00:00.000,10,10.0.0.1,10.1.0.1,25000000\n"


@pytest.fixture
def read(write):
    def read(files, *first, **options):
        scenario, notices = import_scenario(
            [*first, *map(write, files, files.values())], ImportOptions(**options)
        )
        return scenario, "\n".join(notices)

    return read


def gml(node, edge):
    return {
        "g.gml": f'graph [ node [ id 0 label "a" {node} ] node [ id 1 label "b" ] edge [ source 0 target 1 {edge} ] ]'
    }


def test_coord_sims_figures_come_before_any_guess(read):
    scenario, _ = read(gml("NodeCap 5", 'LinkLabel "OC-48" LinkFwdCap 70 LinkDelay 9'))
    assert [node.capacity for node in scenario.nodes] == [{"cpu": 5}, None]
    assert [(each.bandwidth, each.delay, each.duplex) for each in scenario.links] == [(70, 9, False)]
    scenario, notices = read(gml("", "LinkFwdCap 70 LinkBkwdCap 30"))
    assert (scenario.links[0].bandwidth, scenario.links[0].duplex, "lower capacity" in notices) == (
        30,
        True,
        True,
    )


def test_resources_units_and_risks_are_recognised_and_other_figures_named(read):
    files = gml("cpu 4 gpu 1 ram 32 max_cpu 4", "capacity_gbps 10 latency_us 500 weight 3 srlg 7 srlg 8")
    scenario, notices = read(files)
    assert scenario.nodes[0].capacity == {"cpu": 4, "gpu": 1, "memory": 32}
    assert (scenario.links[0].bandwidth, scenario.links[0].delay) == (10_000, 0.5)
    assert [(risk.id, risk.links) for risk in scenario.risks] == [("7", ("a-b",)), ("8", ("a-b",))]
    assert "figures of nodes: max_cpu;" in notices and "figures of links: weight;" in notices
    assert "figures of links: bw;" in read(gml("", "bandwidth 1 bw 2"))[1]


def test_any_attribute_can_be_mapped(read):
    files = gml("capacity 6 slots 2", "capacity 1 Trunk 5 weight 400 cost 2")
    fields = {
        "nodes:capacity": "cpu",
        "slots": "capacity.fpga",
        "trunk": "bandwidth (Gb/s)",
        "weight": "length",
    }
    scenario, notices = read(files, fields=fields | {"cost": "ignore"})
    assert scenario.nodes[0].capacity == {"cpu": 6, "fpga": 2}
    assert (scenario.links[0].bandwidth, scenario.links[0].delay) == (5000, 2)
    assert "figures of links: capacity;" in notices
    with pytest.raises(InputError, match="--map: unknown field of nodes 'bandwidth'"):
        read(files, fields={"slots": "bandwidth"})


def test_sndlibs_own_spellings_and_a_matrix_beside_its_network(read):
    network = "META (\nunit = BITSPERSEC\n)\nNODES (\na ( 1.5 2 ) () ()\nb ( 2.5 2 ) () ()\n)\n"
    demand = "DEMANDS (\n{} ( a b ) 1 3e6 UNLIMITED\n)\n"
    files = {
        "net": network + "LINKS (\nl ( a b ) 4e9 0 0 0 ()\n)\n" + demand.format("d"),
        "tm": network + demand.format("noon"),
    }
    scenario, notices = read(files, demands=False)
    assert scenario.links[0].bandwidth == 4000
    assert [(each.id, each.rate) for each in scenario.requests] == [("noon", 3)]
    assert "net: left out its 1 demand" in notices


@pytest.mark.parametrize(
    ("record", "notice"),
    [
        ("2024-11-21 15:00:00.000,4294960.5", "dropped 1 record with no end"),
        ("2025-01-10 08:00:00.000,-3", "dropped 1 record with no end"),
        ("0000-00-00 00:00:00.000,0.000", "dropped 1 record dated"),
        ("2025-03-01 08:00:00.000,1", "no flow for 50 days"),
    ],
)
def test_one_bad_time_does_not_dilute_a_rate(read, record, notice):
    files = {
        "p.csv": "prefix,node\n10.0.0.0/16,a\n10.1.0.0/16,b\n",
        "f.csv": f"{FLOWS}{record},10.0.0.1,10.1.0.1,80\n",
    }
    scenario, notices = read(files, PAIR)
    assert (scenario.requests[0].rate, scenario.requests[0].duration, notice in notices) == (20, 1, True)


def test_a_flow_of_weeks_gets_a_notice(read):
    files = {"p.csv": "prefix,node\n10.0.0.0/8,a\n", "f.csv": FLOWS.replace(",10,", ",1300000,")}
    assert "last a week or more" in read(files, PAIR)[1]


def test_current_sol006(read):
    disks = [
        {"id": "d", "block-storage-data": {"size-of-storage": 30}},
        {"id": "e", "file-storage-data": {"size-of-storage": 4}},
        {"id": "f", "object-storage-data": {"max-size-of-storage": 2}},
    ]
    vnfd = {
        "id": "box",
        "vdu": [{"id": "v", "virtual-compute-desc": "c", "virtual-storage-desc": ["d", "e", "f"]}],
        "virtual-compute-desc": [{"id": "c", "virtual-memory": {"numa-enabled": True}}],
        "virtual-storage-desc": disks,
    }
    graph = {
        "id": "g",
        "nfp-position-element": [
            {"id": f"at-{n}", "desc": [{"vnf-profile": {"vnf-profile-id": n}}] * 2} for n in "xy"
        ],
        "nfpd": [
            {"id": "p", "position-desc": [{"id": n, "nfp-position-element-id": [f"at-{n}"]} for n in "yx"]}
        ],
    }
    nsd = {
        "id": "s",
        "df": [{"id": "d", "vnf-profile": [{"id": n, "vnfd-id": "box"} for n in "xy"]}],
        "vnffgd": [graph],
    }
    text = json.dumps({"nfv": {"vnfd": [vnfd], "nsd": [nsd]}})
    scenario, notices = read({"s.json": text}, PAIR, rate=1)
    assert scenario.functions[0].demand == {"cpu": 1, "memory": 1, "storage": 36}
    assert [stage.function for stage in scenario.requests[0].chain] == ["y", "x"]
    assert "gives no cpu, so has the standard's default" in notices
    with pytest.raises(InputError, match="gives no cpu; pass --size"):
        read(
            {"s.json": text.replace('"virtual-memory"', '"virtual-cpu": {"num-cpus": 8}, "virtual-memory"')},
            PAIR,
        )
    for name, spell in (("s.json", str), ("s.yaml", lambda text: text.replace('"', ""))):
        assert (
            "repeats keys with the same value: 'id'"
            in read({name: spell(text.replace('"id": "s"', '"id": "s", "id": "s"'))}, PAIR)[1]
        )
        with pytest.raises(InputError, match="duplicate key 'id'"):
            read({name: spell(text.replace('"id": "s"', '"id": "s", "id": "t"'))}, PAIR)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("lab.yml", "name: lab\ntopology:\n  nodes: {r1: {kind: linux}}\n"),
        ("map.brite", "Topology: ( 1 Nodes, 0 Edges )\nModel (2): 1 1\n\nNodes: ( 1 )\n0\t1\t1\n"),
        ("map.dot", "graph G {\n a -- b;\n}\n"),
        ("map.gexf", '<?xml version="1.0"?><gexf><graph/></gexf>'),
    ],
)
def test_another_format_is_refused_with_a_list_of_those_that_are_read(read, name, text):
    with pytest.raises(InputError, match=f"^{name}: .*format is not read.*GraphML, GML"):
        read({name: text}, PAIR)


@pytest.mark.parametrize("encoding", ["idna", "punycode", "unicode_escape", "rot13", "undefined"])
def test_a_codec_that_is_no_code_page_is_refused(read, encoding):
    with pytest.raises(InputError, match="unknown encoding"):
        read({"s.csv": b"site,cpu\nn\xe9,1\n"}, encoding=encoding)
    with pytest.raises(InputError, match="unknown encoding"):
        read(
            {"g.xml": f'<?xml version="1.0" encoding="{encoding}"?><graphml>\xe9</graphml>'.encode("latin-1")}
        )


@pytest.mark.parametrize(
    "edge",
    [
        'bandwidth 20 unit "Gbps" delay 2',
        'bw 20 bw_unit "G" latency 2000 latency_units "us"',
        'capacity "2x10G" delay "2 msec"',
        'LinkSpeed 20 LinkSpeedUnits "G" delay 2',
    ],
)
def test_a_links_unit_may_be_an_attribute_or_spelt_as_in_a_table(read, edge):
    (link,) = read(gml("", edge))[0].links
    assert (link.bandwidth, link.delay) == (20_000, 2)


def test_a_nested_figure_is_named_and_can_be_mapped(read):
    files = gml("resources [ cpu 4 ] graphics [ x 1 w 2 ]", "")
    assert "figures of nodes: resources.cpu;" in read(files)[1]
    assert read(files, fields={"resources.cpu": "cpu"})[0].nodes[0].capacity == {"cpu": 4}
