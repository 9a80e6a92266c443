"""Two-way chains, choices of ends, graphs and headroom, from tables and through merging."""

import re

import pytest
from openpyxl import Workbook

from chainplan.formats import ImportOptions, import_scenario, load
from chainplan.model import InputError, to_data
from tests.services import random_services

BASE = {
    "nodes": [{"id": "a"}, {"id": "b", "name": "New York"}, {"id": "a,b"}, {"id": "x|y"}],
    "functions": [{"id": "firewall"}, {"id": "nat"}],
}
STAGES = "request,stage,function,only node,cpu,scale\ng,fw,firewall,New York,4,\ng,n,nat,,,50%\n"
FLOWS = (
    "Request,Flow,From,To,Rate (Gbit/s),Return rate,Via,Max delay,Max hops,Max jitter (us)\n"
    "g,up,a,a|New York,0.4,20,fw > n,10,3,500\n"
    "g,,n,fw,0.001,,,5,,\n"
)
GRAPH = {
    "id": "g",
    "stages": [
        {"id": "fw", "function": "firewall", "only": {"node": ["b"]}, "demand": {"cpu": 4}},
        {"id": "n", "function": "nat", "scale": 0.5},
    ],
    "flows": [
        {
            "id": "up",
            "source": "a",
            "target": ["a", "b"],
            "rate": 400,
            "return_rate": 20,
            "chain": ["fw", "n"],
        }
        | {"max_delay": 10, "max_hops": 3, "max_jitter": 0.5},
        {"source": {"stage": "n"}, "target": {"stage": "fw"}, "rate": 1, "max_delay": 5},
    ],
}


@pytest.fixture
def read(write):
    def read(*parts, options=None, **tables):
        files = [write(f"{name}.csv", text) for name, text in tables.items()]
        scenario, notices = import_scenario([BASE, *parts, *files], ImportOptions(**options or {}))
        return to_data(scenario), "\n".join(notices)

    return read


def test_a_chain_takes_replies_and_limits_on_each_part(read):
    data, _ = read(
        requests="id,rate,return rate (Gb/s),max hops,jitter,chain\nr,1,2,3,4,nat[max delay=500us] > firewall\n",
        links="from,to,delay,jitter (us)\na,b,1,250\n",
    )
    chain = [{"function": "nat", "max_delay": 0.5}, "firewall"]
    assert data["requests"] == [
        {"id": "r", "rate": 1, "return_rate": 2000, "max_hops": 3, "max_jitter": 4, "chain": chain}
    ]
    assert data["links"][0]["jitter"] == 0.25


@pytest.mark.parametrize(
    ("text", "end"),
    [
        ("a,b", "a,b"),
        ("x|y", "x|y"),
        ("a|b", ["a", "b"]),
        ("b, a", ["b", "a"]),
        ("[a; New York]", ["a", "b"]),
        ("a,b | a", ["a,b", "a"]),
        ('"x|y"|a', ["x|y", "a"]),
    ],
)
def test_an_end_is_a_list_only_if_it_is_no_node(read, text, end):
    cell = text.replace('"', '""')
    data, _ = read(t=f'source,rate,chain\n"{cell}",1,nat\n', options={"target": text})
    assert (data["requests"][0]["source"], data["requests"][0]["target"]) == (end, end)


def test_stages_and_flows_join_their_request_from_any_input_in_any_order(read):
    assert read(flows=FLOWS, stages=STAGES)[0]["requests"] == [GRAPH]
    whole = [GRAPH | {"spread": True, "budget": 9}]
    assert read(stages=STAGES, requests="id;spread;budget\ng;yes;9\n", flows=FLOWS)[0]["requests"] == whole
    part = {"requests": [{"id": "g", "spread": True, "budget": 9, "stages": GRAPH["stages"]}]}
    assert read(part, flows=FLOWS)[0]["requests"] == whole


def test_a_workbook_has_chains_beside_graphs(read, tmp_path):
    book = Workbook()
    sheets = {"Requests": "id,rate,chain,duration\ng,,,2\nr,1,nat,", "Members": STAGES, "Flows": FLOWS}
    for name, text in sheets.items():
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append(line.split(","))
    sheet = book.create_sheet("Headroom")
    sheet["A1"], sheet["A2"] = "Max link utilization (%)", 0.7
    sheet["A2"].number_format = "0%"
    book.save(tmp_path / "w.xlsx")
    data, _ = read(tmp_path / "w.xlsx")
    assert data["requests"] == [GRAPH | {"duration": 2}, {"id": "r", "rate": 1, "chain": ["nat"]}]
    assert data["max_utilisation"] == {"links": 0.7}


def test_with_no_stages_each_function_that_flows_name_is_one_stage(read):
    data, _ = read(flows="request,flow,from,to,rate,chain\ng,,a,b,1,nat\ng,,firewall,nat,2,\n")
    assert data["requests"][0]["stages"] == [{"id": name, "function": name} for name in ("nat", "firewall")]
    assert data["requests"][0]["flows"][1]["source"] == {"stage": "firewall"}


def test_an_end_says_whether_it_is_a_node_or_a_stage_where_both_have_the_name(read):
    stages, flows = "request,stage,function\ng,a,nat\n", "request,flow,from,to,rate\ng,,node=a,stage=a,1\n"
    (flow,) = read(stages=stages, flows=flows)[0]["requests"][0]["flows"]
    assert flow == {"source": "a", "target": {"stage": "a"}, "rate": 1}
    with pytest.raises(InputError, match=r"flows\.csv: cell C2: 'a' is both a node and a stage"):
        read(stages=stages, flows=flows.replace("node=", ""))


def test_a_table_of_chains_may_still_be_called_flows(read):
    data, _ = read(flows="request,source,rate,chain\nr,a,1,nat\n")
    assert data["requests"] == [{"id": "r", "source": "a", "rate": 1, "chain": ["nat"]}]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"flows": FLOWS.replace("fw > n", "fw > nat")}, "flows.csv: cell G2: unknown stage 'nat'"),
        ({"flows": FLOWS.replace(",n,fw", ",n,fww")}, "flows.csv: cell D3: unknown node or stage 'fww'"),
        ({"flows": FLOWS.replace("a|New", "a|Old")}, "flows.csv: cell D2, requests[0].flows[0].target[1]"),
        ({"flows": FLOWS.replace("> n", "> n[tier=x]")}, "flows.csv: cell G2: a flow's chain has only names"),
        ({"flows": FLOWS.replace("0.4", "")}, "flows.csv: cell E2: the flow has no rate"),
        ({"flows": FLOWS.replace(",3,", ",2.5,")}, "flows.csv: cell I2, requests[0].flows[0].max_hops"),
        ({"flows": FLOWS.replace("g,,", ",,")}, "flows.csv: cell A3: the request is blank"),
        ({"flows": FLOWS.replace("Max hops", "Budget")}, "cell I1: 'Budget' is a column of requests"),
        (
            {"flows": FLOWS.replace("Flow,", "#,")},
            "flows.csv: cell A3: duplicate id 'g'; to give one request",
        ),
        ({"stages": STAGES.replace("nat", "nta")}, "stages.csv: row 3, requests[0].stages[1]"),
        ({"stages": STAGES.replace("cpu", "max delay")}, "cell E1: 'max delay' is a column of flows or"),
        ({"requests": "id,rate\ng,5\n"}, "a request with `stages` or `flows` has no such field"),
        ({"requests": "id,budget\nh,5\n"}, "requests.csv: row 2: the request has no rate"),
        ({"s": "max link utilisation\n70\n"}, "s.csv: cell A2, max_utilisation.links: expected a share"),
        ({"s": "max link utilisation\n70%\n80%\n"}, "s.csv: row 3: settings take one row"),
    ],
)
def test_a_fault_names_its_own_file_and_cell(read, tables, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(**{"stages": STAGES, "flows": FLOWS} | tables)


def test_a_misspelt_request_does_not_split_a_graph_silently(read):
    _, notices = read(stages=STAGES + "G,x,nat,,,\n", flows=FLOWS)
    assert "'g' and 'G' are two different graphs" in notices
    assert "stages.csv: the graph G has stages but no flows" in notices
    with pytest.raises(InputError, match="cell G2: 'G' has no stages, so its flows name functions"):
        read(stages=STAGES, flows=FLOWS.replace("g,up", "G,up"))


def test_a_blank_setting_leaves_an_earlier_one(read):
    earlier = {"max_utilisation": {"links": 0.5, "nodes": 0.9}}
    data, _ = read(earlier, s="max link utilisation,max node utilisation\n70%,\n")
    assert data["max_utilisation"] == {"links": 0.7, "nodes": 0.9}


def test_options_fill_only_the_rates_of_a_graph_and_say_so(read):
    options = {"rate": 400, "source": "a", "chain": "nat"}
    data, notices = read(stages=STAGES, flows=FLOWS.replace("0.4", ""), options=options)
    assert data["requests"] == [GRAPH]
    assert "did not apply --chain, --source to 1 graph (g)" in notices


def test_a_topology_gives_jitter(read):
    edges = [{"source": "p", "target": "q", "Jitter": "250 us"}]
    assert read({"nodes": [{"id": "p"}, {"id": "q"}], "edges": edges})[0]["links"][0]["jitter"] == 0.25


@pytest.mark.parametrize("suffix", ["yaml", "json"])
def test_a_scenario_with_graphs_is_imported_unchanged(tmp_path, suffix):
    for seed in range(15):
        scenario = random_services(seed)
        scenario.save(path := tmp_path / f"s.{suffix}")
        imported = import_scenario([path]).scenario
        assert (imported.requests, imported.links) == (scenario.requests, scenario.links)
        assert imported.max_utilisation == scenario.max_utilisation
        imported.save(path)
        assert load(path) == imported
