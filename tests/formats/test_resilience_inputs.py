import pytest

from chainplan.formats import ImportOptions, import_scenario
from chainplan.model import InputError, to_data
from tests.support import ROOT

SITES = "site,name,cpu\na,Aachen,8\nb,Bonn,8\nc,Celle,\n"
TRIANGLE = ROOT / "examples/imports/triangle.txt"
WHOLE = {
    "nodes": [
        {"id": "a", "capacity": {"cpu": 4}, "expansion": {"adds": {"cpu": 2}, "cost": 5, "limit": 3}},
        {"id": "b", "name": "Bonn"},
    ],
    "links": [{"source": "a", "target": "b", "bandwidth": 10, "expansion": {"adds": 40, "cost": 7}}],
    "risks": [{"id": "flood", "links": ["a-b"]}],
    "functions": [{"id": "fw"}],
    "requests": [{"id": "r", "rate": 1, "chain": ["fw"], "protect": True}],
}


@pytest.fixture
def read(write):
    def read(*first, options=None, **tables):
        files = [write(f"{name}.csv", text) for name, text in tables.items()]
        scenario, notices = import_scenario([*first, *files], ImportOptions(**options or {}))
        return to_data(scenario), "\n".join(notices)

    return read


def test_links_name_their_risks_in_any_number_of_columns(read):
    links = "from,to,SRLG 1,SRLG 2\nAachen,b,101 102,\na,b,102,a\nb,c,n/a,101\n"
    data, notices = read(sites=SITES, links=links)
    assert data["risks"] == [
        {"id": "101", "links": ["a-b", "b-c"]},
        {"id": "102", "links": ["a-b", "a-b#2"]},
        {"id": "risk-a", "links": ["a-b#2"]},
    ]
    assert "risk-a" in notices


def test_a_table_of_risks_has_a_row_for_each_risk_or_member(read):
    tables = {"sites": SITES, "links": "from,to,duct\na,b,\nb,c,rhine\n"}
    risks = "SRLG,links,nodes\nrhine,b-a,\nrhine,,Bonn\ngrid,,a|c\n"
    assert read(**tables, t=risks)[0]["risks"] == [
        {"id": "rhine", "links": ["a-b", "b-c"], "nodes": ["b"]},
        {"id": "grid", "nodes": ["a", "c"]},
    ]
    with pytest.raises(InputError, match=r"t\.csv: cell C4.*unknown node 'd'"):
        read(**tables, t=risks.replace("a|c", "d"))


def test_expansions_and_protection_have_columns(read):
    data, notices = read(
        {"functions": [{"id": "fw"}]},
        sites="site,cpu,Upgrade vCPU,Upgrade RAM (MB),Upgrade cost,Max upgrades\n"
        "a,8,4,500,9,2\nb,,16,,30,\nc,1,0,0,0,0\n",
        links="from,to,bandwidth,expansion (Gb/s),expansion cost\na,b,10,1,3\nb,c,,2,\n",
        requests="id,rate,chain,Protection\nr,1,fw,1+1\ns,1,fw,None\n",
    )
    assert [(node["capacity"], node.get("expansion")) for node in data["nodes"]] == [
        ({"cpu": 8}, {"adds": {"cpu": 4, "memory": 0.5}, "cost": 9, "limit": 2}),
        ({}, {"adds": {"cpu": 16}, "cost": 30}),
        ({"cpu": 1}, None),
    ]
    assert [(link["bandwidth"], link["expansion"]) for link in data["links"]] == [
        (10, {"adds": 1000, "cost": 3}),
        (0, {"adds": 2000}),
    ]
    assert [request.get("protect") for request in data["requests"]] == [True, None]
    assert "not yet built (b)" in notices and "not yet built (b-c)" in notices


def test_options_supply_what_is_installed(read):
    tables = {"sites": "site,expansion cpu\na,4\nb,\n", "links": "from,to,expansion\na,b,5\n"}
    data, notices = read(options={"capacity": {"cpu": 2}, "bandwidth": 9}, **tables)
    assert (data["nodes"][0]["capacity"], data["links"][0]["bandwidth"]) == ({"cpu": 2}, 9)
    assert "not yet built" not in notices
    data, notices = read(WHOLE, options={"capacity": "unlimited", "overwrite": True})
    assert "expansion" not in data["nodes"][0] and "dropped the expansion" in notices


def test_merging_keeps_and_adds_to_what_a_scenario_has(read):
    alone = read(WHOLE)[0]
    assert all(alone[key] == WHOLE[key] for key in ("nodes", "risks", "requests"))
    data, _ = read(
        WHOLE,
        {"risks": [{"id": "power", "nodes": ["Bonn"]}]},
        sites="site,expansion cost,expansion gpu,risk\na,6,1,flood\n",
    )
    assert data["nodes"][0]["expansion"] == {"adds": {"cpu": 2, "gpu": 1}, "cost": 6, "limit": 3}
    assert data["risks"] == [
        {"id": "flood", "links": ["a-b"], "nodes": ["a"]},
        {"id": "power", "nodes": ["b"]},
    ]
    assert data["links"][0]["expansion"] == {"adds": 40, "cost": 7}
    assert WHOLE["risks"] == [{"id": "flood", "links": ["a-b"]}]


def test_a_graph_is_protected_by_its_row_among_requests(read):
    tables = {"flows": "request,flow,rate,via\ng,f,1,fw\n", "requests": "id,protect\ng,yes\n"}
    assert read(WHOLE, **tables)[0]["requests"][1]["protect"]


@pytest.mark.parametrize(
    ("choice", "adds", "cost"), [("cheapest", 10000, 110), ("smallest", 2500, 40), ("largest", 40000, 900)]
)
def test_one_of_sndlibs_modules_is_the_expansion(read, write, choice, adds, cost):
    text = TRIANGLE.read_text().replace("110.00", "110.00 40000 900")
    data, notices = read(write("net.txt", text), options={"modules": choice})
    links = {link["id"]: (link["bandwidth"], link.get("expansion")) for link in data["links"]}
    assert links["east"] == (0, {"adds": adds, "cost": cost})
    assert links["north"] == (10000, None)
    assert f"its {choice} module" in notices and f"{adds:,} Mb/s on" in notices


def test_an_sndlib_link_listed_both_ways_is_one_duplex_link(read, write):
    text = "NODES (\na\nb\n)\nLINKS (\nup ( a b ) 100 0 0 0 ( 40 3 )\ndown ( b a ) 80 0 0 0 ( 40 4 )\n)\n"
    (link,) = read(write("net.txt", text), options={"modules": "largest"})[0]["links"]
    assert (link["bandwidth"], link["duplex"], link["expansion"]) == (80, True, {"adds": 40, "cost": 7})
    with pytest.raises(InputError, match="no input has modules"):
        read(WHOLE, options={"modules": "largest"})
