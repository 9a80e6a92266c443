import re

import pytest

from chainplan.formats import ImportOptions, import_scenario, load
from chainplan.formats.tables.numbers import Notation
from chainplan.formats.tables.shorthand import amounts, chain, selector
from chainplan.model import InputError, to_data
from tests.support import run

BASE = {
    "nodes": [{"id": "a"}, {"id": "b", "name": "New York"}],
    "functions": [{"id": "fw"}, {"id": "nat"}],
}
CLEAN = "id,source,target,rate,chain,max_delay\n007,a,b,1500,fw > nat,2.5\nné,b,a,0.25,fw,\n"
REQUESTS = [
    {"id": "007", "source": "a", "target": "b", "rate": 1500, "chain": ["fw", "nat"], "max_delay": 2.5},
    {"id": "né", "source": "b", "target": "a", "rate": 0.25, "chain": ["fw"]},
]


@pytest.fixture
def table(write):
    def table(content, name="t.csv", **options):
        scenario, notices = import_scenario([BASE, write(name, content)], ImportOptions(**options))
        return to_data(scenario), "\n".join(notices)

    return table


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " ,\xa0"),
        CLEAN.rstrip(),
        CLEAN.replace("é", "e\u0301"),
        f"```csv\n{CLEAN}```\n",
        CLEAN.replace("\n007", "\n,,,[Gb/s],-,ms\n007").replace("1500", "1.5").replace("0.25", ".00025"),
        CLEAN.replace("rate", "rate\uff08Mb/s\uff09").replace("1500", "\uff11500"),
        CLEAN.replace(",b,1500", ',"New\nYork",1500').replace("max_delay", '"Latency\n(ms)"'),
        "Our requests,,,,,\nAs of March\n\n" + CLEAN.replace("\n", "\n,,,,,\n") + "\nPrinted by planning\n",
        CLEAN + "Total,,,1500.25,,\n",
        CLEAN.replace("\nné", "\n" + CLEAN.split()[0] + "\nné"),
        CLEAN.replace("1500", '"1,500"'),
        CLEAN.replace(",", ";").replace(".", ",").replace("1500", "1.500"),
        CLEAN.replace("1500", "1 500").replace("007", '="007"'),
        CLEAN.replace("1500", "1.5 Gb/s").replace("2.5", "2500us").replace("fw,\n", "fw,n/a\n"),
        ",ID,From,To,RATE (GBPS),Chain,Max. Delay [s],Notes\n"
        "0,007,a,New York,1.5,fw;nat,.0025,x\n1,né,b,a,250kb/s,fw,,",
        'Name,src,dst,rate_gbps,chain,maxDelay\n007,a,b,1.5,"fw, nat",2.5\nné,b,a,2.5e-4,fw,unlimited\n',
    ],
)
def test_a_table_as_people_save_it_reads_as_a_clean_one(table, content):
    assert table(content)[0]["requests"] == REQUESTS


def test_the_name_of_the_file_does_not_matter_where_the_header_is_clear(table):
    assert table(CLEAN, "nodes.txt")[0]["requests"] == REQUESTS


def test_a_code_page_must_be_named(table):
    with pytest.raises(InputError, match=r"line 3.*--encoding"):
        table(CLEAN.encode("cp1252"))
    assert table(CLEAN.encode("cp1252"), encoding="cp1252")[0]["requests"] == REQUESTS


@pytest.mark.parametrize(("number", "decimal"), [("1.500", "point"), ("1,500", "comma")])
def test_a_number_that_reads_two_ways_needs_the_option(table, number, decimal):
    content = f"id;rate;chain\nr;{number};fw\n"
    with pytest.raises(InputError, match=r"cell B2: rate: .* may be 1500 or 1\.5; pass --decimal"):
        table(content)
    for each in ("point", "comma"):
        assert table(content, decimal=each)[0]["requests"][0]["rate"] == (1.5 if each == decimal else 1500)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            CLEAN.replace("max_delay", "max dealy"),
            "cell F1: unknown column 'max dealy'; did you mean 'max_delay'",
        ),
        (CLEAN.replace("rate", "RATE (MB/S)"), "cell D1: 'MB/S' may be bits or bytes"),
        (CLEAN.replace("rate", "rate (kg)"), "cell D1: unknown unit 'kg'"),
        (CLEAN.replace("max_delay", "bandwidth"), "cell F1: 'bandwidth' says what column D says"),
        (CLEAN.replace("2.5", "2,5"), "cell G2: '5' has no header above it; quote"),
        (CLEAN.replace("1500", "lots"), "cell D2: rate: expected a number, not 'lots'"),
        (CLEAN.replace("1500", "1.5.0"), "cell D2: rate: expected a number, not '1.5.0'"),
        (CLEAN.replace("1500", "10-20"), "cell D2: rate: expected a number, not '10-20'"),
        (CLEAN.replace("1500", "1.5 GB"), "cell D2: rate: unknown unit 'GB' in '1.5 GB'"),
        (CLEAN.replace("1500", "-1"), "cell D2: rate: -1.0 is negative"),
        (CLEAN.replace("1500", ""), "cell D2: the request has no rate; fill it in, or pass --rate"),
        (
            "source,target,rate\na,b,1\n",
            "row 2: the request has no chain; fill it in (- for none), or pass --chain",
        ),
        (CLEAN.replace("> nat", "> nta"), "cell E2, requests[0].chain[1] (id '007'): unknown function 'nta'"),
        (CLEAN.replace("né,b", "né,c"), "cell B3, requests[1].source (id 'né'): unknown node 'c'"),
        (CLEAN.replace("né", "007"), "duplicate id '007'; cell A2 has it too"),
        (CLEAN[:-6], "row 3: the last row has fewer cells than the header"),
        (CLEAN.replace("fw > nat", '"fw'), "cell E2: a quote opens here and never closes"),
        ("id,cpu\nx,1\n", "row 1: these columns fit nodes or functions"),
        ("id,tier\n,edge\n", "cell A2: the id is blank"),
        (
            "id,tier,cpu,capacity\nx,edge,1,unlimited\n",
            "cell D2: capacity: another cell of this row gives it",
        ),
        ("source,target,duplex\na,b,maybe\n", "cell C2: duplex: expected yes or no"),
        ("a,b\n1,2\n", "found no header"),
    ],
)
def test_a_fault_names_its_cell(table, content, message):
    with pytest.raises(InputError, match=f"^t.csv: .*{re.escape(message)}"):
        table(content)


def test_what_is_left_out_or_made_up_gets_a_notice(table):
    data, notices = table("source,target,rate,chain,Owner,# rats\na,b,1,-,me,x\nb,a,2,fw,,\nTotal,,3,,,\n")
    assert [(each["id"], each["chain"]) for each in data["requests"]] == [("t-1", []), ("t-2", ["fw"])]
    assert "no field of requests: 'Owner'\n" in notices
    assert "row 4 ('Total')" in notices
    assert "that have no id: t-1, t-2" in notices


def test_labels_that_differ_only_in_case_get_a_notice(table):
    assert "'west' and 'WEST' are two different areas" in table("id,area\na,west\nb,WEST\n")[1]


def test_columns_that_links_and_requests_share_go_by_the_files_name(table):
    content = "from,to,bandwidth,latency\na,b,5,2\n"
    data, notices = table(content)
    assert (data["links"][0]["delay"], "took this table for links" in notices) == (2, True)
    assert table(content, "demands.csv", chain="fw")[0]["requests"][0]["max_delay"] == 2


def test_resources_come_from_columns_or_from_one_cell(table):
    content = (
        "site;vCPUs;RAM (MiB);capacity.FPGA;capacity;CPU price (€);price;Rack\n"
        "New York;8;1024;2;gpu=1, storage=0,5 TB;0,04 €;memory=0,005;r1\n"
        "c;;;;Unlimited;;;r2\n"
    )
    _, amended, added = table(content)[0]["nodes"]
    assert (amended["id"], added) == ("b", {"id": "c", "capacity": "unlimited"})
    assert amended["capacity"] == {"cpu": 8, "memory": 1.073741824, "FPGA": 2, "gpu": 1, "storage": 500}
    assert amended["price"] == {"cpu": 0.04, "memory": 0.005}
    nodes = table(content, hosts=("rack=r2",), overwrite=True)[0]["nodes"]
    assert [node["id"] for node in nodes if "capacity" in node] == ["c"]


def test_selectors_come_from_columns_or_from_one_cell_and_may_use_names(table):
    content = (
        "id,rate,chain,only,only area,avoid nodes,spread\nr,1,fw[node=New York],tier=edge,x|y,New York,Yes\n"
    )
    request = table(content)[0]["requests"][0]
    assert request["only"] == {"area": ["x", "y"], "tier": ["edge"]}
    assert request["avoid"] == request["chain"][0]["only"] == {"node": ["b"]}
    assert request["spread"]


def test_a_links_delay_is_stated_or_comes_from_length_or_coordinates(table, write):
    data, notices = table("from,to,delay,length (mi)\na,b,3,999\na,b,,1000\na,b,,\n")
    assert [link.get("delay", 0) for link in data["links"]] == [3, 8.0467, 0]
    assert "blank delay for 0 on 1 link" in notices
    files = [write("n.csv", "id,lat,lon\na,0,0\nb,0,1\n"), write("links.csv", "source,target\na,b\n")]
    assert import_scenario(files).scenario.links[0].delay == 0.556


def test_options_fill_gaps_in_requests_and_overwrite_replaces(table):
    content = "id,rate,chain,source\nr,5,fw,a\ns,,,\n"
    options = {"chain": "nat > fw", "rate": "1Gb/s", "source": "New York", "max_delay": 9}
    own, filled = table(content, **options)[0]["requests"]
    assert own == {"id": "r", "source": "a", "rate": 5, "chain": ["fw"], "max_delay": 9}
    assert filled == {"id": "s", "source": "b", "rate": 1000, "chain": ["nat", "fw"], "max_delay": 9}
    assert table(content, **options, overwrite=True)[0]["requests"][0] == filled | {"id": "r"}


@pytest.mark.parametrize(
    ("option", "value"),
    [("chain", "fx"), ("chain", "fw >"), ("source", "z"), ("rate", 0), ("decimal", "dot"), ("idle", "soon")],
)
def test_a_bad_option_is_named(table, option, value):
    with pytest.raises(InputError, match=f"^--{option}: "):
        table(CLEAN, **{option: value})


@pytest.mark.parametrize("text", ["a>b c", "a -> b c", "a → b c", "a, b c", "[a, b c]", "a >\nb c", "a\nb c"])
def test_a_chain_takes_the_usual_separators(text):
    assert chain(text, Notation(".")) == ["a", "b c"]


def test_a_stage_takes_settings_and_quotes():
    text = '"a > (b)" > c[tier=edge|"x,y", area!=west; scale=0,5 ram=512MiB demand.fpga=1] > d(node=p, q)'
    assert chain(text, Notation(",")) == [
        "a > (b)",
        {
            "function": "c",
            "only": {"tier": ["edge", "x,y"]},
            "avoid": {"area": ["west"]},
            "scale": 0.5,
            "demand": {"memory": 0.536870912, "fpga": 1},
        },
        {"function": "d", "only": {"node": ["p", "q"]}},
    ]
    assert selector("node=New York area=US") == {"node": ["New York"], "area": ["US"]}
    assert amounts("{cpu: 250m, memory: 2 GB}", Notation(".")) == {"cpu": 0.25, "memory": 2}


@pytest.mark.parametrize("text", ["a >> b", "a[tier=x", "a[teir=x]", "a[cloud]", "a[scale!=1]", "a[tier=x|]"])
def test_a_faulty_chain_is_refused(text):
    with pytest.raises(ValueError, match=r"stage|setting|NAME=VALUE|!=|blank"):
        chain(text, Notation("."))


def test_both_templates_hold_one_scenario_and_never_replace_a_file(tmp_path):
    assert run("import", "--template", tmp_path / "tables").returncode == 0
    assert run("import", "--template", tmp_path / "t.xlsx").returncode == 0
    scenario, notices = import_scenario([tmp_path / "t.xlsx"])
    assert (len(scenario.requests), notices) == (3, ())
    assert load(tmp_path / "t.xlsx") == load(tmp_path / "tables") == scenario
    (tmp_path / "tables" / "requests.csv").write_text("mine")
    again = run("import", "--template", tmp_path / "tables")
    assert again.returncode == 2
    assert (tmp_path / "tables" / "requests.csv").read_text() == "mine"


def test_a_narrow_table_above_another_is_not_dropped_silently(table):
    _, said = table("site,cpu\na,8\n\nfrom,to,bandwidth\na,b,10\n")
    assert "ignored rows above the header: 1, 2" in said


def test_a_stray_column_does_not_turn_requests_into_links(table):
    content = "id,from,to,bandwidth,latency,price\nr,a,b,100,50,3\n"
    with pytest.raises(InputError, match="cell F1: 'price' is a column of links"):
        table(content, "requests.csv", chain="fw")
    assert (
        table(content.replace("price", "#price"), "requests.csv", chain="fw")[0]["requests"][0]["rate"] == 100
    )
    assert table(content, "chain-links.csv")[0]["links"][0]["price"] == 3


def test_links_listed_both_ways_get_a_notice(table):
    _, said = table("from,to,delay\na,b,1\nNew York,a,1\n", "links.csv")
    assert "1 link parallel to earlier ones (a-b); a link is two-way" in said
    assert "parallel" not in table("from,to,delay\na,b,1\na,b,2\n", "links.csv")[1]


def test_running_instances_may_call_a_node_by_its_name(table):
    assert table("node,function,count\nNew York,fw,2\n")[0]["running"][0]["node"] == "b"
