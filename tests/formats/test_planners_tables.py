"""Tables as planners write them, and the options that settle what the reader cannot."""

import json
import re

import pytest
from openpyxl import Workbook

from chainplan.formats import ImportOptions, import_scenario
from chainplan.model import InputError
from tests.support import run

BASE = {
    "nodes": [{"id": name, "capacity": {"cpu": 8}} for name in ("ulm", "bonn", "kiel")],
    "functions": [{"id": "fw"}],
}
LINKS = "from,to,capacity,delay\nulm,bonn,1000,2\nbonn,kiel,1000,3\n"


@pytest.fixture
def read(write):
    def read(tables, base=BASE, **options):
        files = [write(name, text) for name, text in tables.items()]
        scenario, notices = import_scenario([base, *files], ImportOptions(**options))
        return scenario, "\n".join(notices)

    return read


def links(scenario):
    return [(each.source, each.target, each.bandwidth, each.delay) for each in scenario.links]


def traffic(scenario):
    return [(each.source, each.target, each.rate) for each in scenario.requests]


@pytest.mark.parametrize(
    "text",
    [
        "Site A,Site Z,Speed,Latency\nulm,bonn,10G,2\n",
        "Circuit ID,A-End Location,B-End Location,Line rate,RTT (ms)\nc1,ulm,bonn,10GbE,4\n",
        "Name,Node 1,Node 2,Gbps,ms\nc1,ulm,bonn,10,2\n",
        "side_a_device,side_b_device,speed,length,length_unit\nulm,bonn,10GBASE-LR,400000,m\n",
        "Origin,Destination,Total capacity (G),Latency (round-trip ms)\nulm,bonn,10,4\n",
        "From,To,Capacity,One-way delay,RTT\nulm,bonn,4 x 2.5G,2,9\n",
        "From,To,Capacity,Latency\nulm,bonn,9G + 1GE,4 ms RTT\n",
        "From,To,Capacity (Gbps),Latency\nulm,bonn,2x5,2000 microseconds\n",
        "From,To,Capacity,Unit,Latency,Unit\nulm,bonn,10,Gbps,2000,µs\n",
        "From,To,Capacity,,Latency\nulm,bonn,10,Gbit/s,2\n",
        "From,To,Capacity,Latency,Units\nulm,bonn,10,2,Gbps\n",
        "Capacities in Gbps; latencies are RTT in us\nFrom,To,Bandwidth,Latency\nulm,bonn,10,4000\n",
        ",,Gbps,\nFrom,To,Capacity,Latency\nulm,bonn,10,2\n",
        "From,To,Capacity*,Latency\nulm,bonn,10,2\n* in Gb/s\n",
        "The 100 Gbps ring in US\nFrom,To,Capacity,Latency\nulm,bonn,10000,2\n",
        "From,To,Capacity,Load,Latency\n,,Gbps,%,ms\nulm,bonn,10,40,2\n",
        "Ends,,Capacity,,Latency\nA,Z,Value,Unit,\nulm,bonn,10,G,2\n",
        "Trunk,Capacity (Gbps),Latency\nulm <-> bonn,10,2\n",
        "From,To,Capacity (Gbps),Latency\nulm,bonn,10,2\nbonn,ulm,40,1\n",
        "From,To,Capacity (Gbps),Latency\nulm,bonn,10,2\nTotal capacity,,10,\n",
    ],
)
def test_one_link_in_many_spellings(read, text):
    assert links(read({"links.csv": text})[0]) == [("ulm", "bonn", 10_000, 2)]


@pytest.mark.parametrize(
    ("text", "speed"),
    [("STM-16", 2488.32), ("100M", 100), ("1.6T", 1.6e6), ("FE", 100), ("100G×2", 2e5), ("40 Gig", 4e4)],
)
def test_speeds(read, text, speed):
    assert read({"links.csv": f"from,to,speed\nulm,bonn,{text}\n"})[0].links[0].bandwidth == speed


@pytest.mark.parametrize(
    "text",
    [
        "PoP code,Total vCPU,Used vCPU,RAM (TB)\nx,64,9,0.5\n",
        "Site,#vCPU,Memory\nx,64,500G\n",
        "Site,# of cores,GB RAM\nx,2x32,500\n",
        "Site,CPU,,RAM (GB),\n,Used,Total,Used,Total\nx,1,64,1,500\n",
        ",Price,,Capacity,\nSite,vCPU,RAM,vCPU,RAM\nx,1,2,64,500\n",
        "Site,vCPU,RAM,Disk\nx,64,500000,\n\nRAM in MB and disk in TB\n",
        "Parameter,Unit,x\nvCPU,cores,64\nMemory,TB,0.5\n",
        "Region,Site,vCPU,RAM\nWest,x,64,500\nWest total,,64,500\nAverage,,64,500\nMax,,64,500\n",
        "Site,vCPU,RAM,lat,lon\nx,64,500,50,8\nTotal,64,500,50,8\n",
        "Site,vCPU,RAM\nGrand total,64,500\nx,64,500\n",
    ],
)
def test_one_site_in_many_layouts(read, text):
    (node,) = read({"sites.csv": text}, {})[0].nodes
    assert (node.id, node.capacity) == ("x", {"cpu": 64, "memory": 500})


def test_names_that_only_look_like_sums_or_headers_are_kept(read):
    sites = "site,cpu,area\nSite A,1,NA\nSite B,2,n/a\nMax,7,\n"
    orders = "name,from,to,rate,chain,only tier\nTotal,Site A,Site B,1,-,N/A\n"
    scenario, _ = read({"s.csv": sites, "l.csv": "from,to\nSite A,Site B\n", "o.csv": orders}, {})
    assert [(node.id, node.area) for node in scenario.nodes] == [
        ("Site A", "NA"),
        ("Site B", None),
        ("Max", None),
    ]
    assert (len(scenario.links), scenario.requests[0].id, scenario.requests[0].only) == (1, "Total", None)


def test_london_is_no_longitude_and_a_sum_needs_no_label(read):
    assert [node.id for node in read({"s.csv": "Site,Racks,Floors\nLON,4,5\n"}, {})[0].nodes] == ["LON"]
    assert len(read({"s.csv": "Site,cpu\nx,4\ny,5\n,9\n"}, {})[0].nodes) == 2
    with pytest.raises(InputError, match="cell A4: the id is blank"):
        read({"s.csv": "Site,cpu\nx,4\ny,5\n,7\n"}, {})


@pytest.mark.parametrize("text", ["id,name,cpu\nx,Proxy,2\n", "Name,Owner,cpu\nx,us,2\n"])
def test_a_column_that_any_list_may_have_does_not_make_functions_sites(read, text):
    assert read({"vnfs.csv": text})[0].functions[1].demand == {"cpu": 2}
    with pytest.raises(InputError, match="fit nodes or functions"):
        read({"t.csv": "Name,Owner,cpu\nx,us,2\n"})


def test_a_chain_with_no_request_puts_an_unnamed_table_of_links_in_doubt(read):
    assert len(read({"t.csv": LINKS})[0].links) == 2
    with pytest.raises(InputError, match="fit links or requests"):
        read({"t.csv": LINKS}, chain="fw")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("traffic.csv", "Source,Destination,Bandwidth (Mbps)\nulm,kiel,500\nbonn,ulm,20\n"),
        ("t.csv", "Source,Destination,Peak demand (Gbps)\nulm,kiel,0.5\nbonn,ulm,0.02\n"),
        ("customers.csv", "A end,Z end,Capacity\nulm,kiel,500M\nbonn,ulm,20M\n"),
        ("t.csv", "From,ulm,bonn,kiel\nulm,0,-,500\nbonn,20,0,\n"),
        (
            "t.csv",
            "Traffic in Gb/s\n;ulm;kiel;Total\nulm;;0,5;0,5\nkiel;0;;0\nbonn;0,02;;0,02\nTotal;0,02;0,5;0,52\n",
        ),
        ("demand.csv", "Site,kiel,ulm,Notes\nulm,500,0.0E+00,new\nbonn,NaN,20,\n"),
        ("t.csv", "To \\ From,ulm,bonn,kiel\nkiel,500,,\nulm,,20,\n"),
    ],
)
def test_traffic_is_not_taken_for_links(read, name, text):
    scenario, _ = read({"links.csv": LINKS, name: text}, chain="fw")
    assert (traffic(scenario), len(scenario.links)) == ([("ulm", "kiel", 500), ("bonn", "ulm", 20)], 2)


def test_traffic_with_no_chain_is_only_routed_and_a_year_can_be_its_rate(read):
    tables = {"forecast.csv": "Origin,Destination,2026,2027\nulm,kiel,5,8\n"}
    scenario, notices = read(tables, fields={"2027": "rate (Gb/s)"})
    assert (traffic(scenario), scenario.requests[0].chain) == ([("ulm", "kiel", 8000)], ())
    assert "have no functions; --chain" in notices and "'2026'" in notices


def test_a_matrix_makes_links_or_adds_to_those_that_there_are(read):
    delays = {"rtt.csv": "Site,ulm,bonn,kiel\nulm,0,8,20\nbonn,10,0,12\nkiel,20,12,0\n"}
    scenario, notices = read(delays)
    assert links(scenario) == [("ulm", "bonn", None, 5), ("ulm", "kiel", None, 10), ("bonn", "kiel", None, 6)]
    assert "two directions differ: ulm-bonn" in notices and "halved" in notices
    speeds = "Capacity (Gbps),ulm,bonn,kiel\nulm,,1,\nbonn,,,1\nkiel,,,\n"
    for other in (LINKS, speeds):
        scenario, notices = read(delays | {"other.csv": other})
        assert links(scenario) == [("ulm", "bonn", 1000, 5), ("bonn", "kiel", 1000, 6)]
        assert "pairs with no link: ulm-kiel" in notices


@pytest.mark.parametrize(
    ("text", "message", "options"),
    [
        (
            "from,to,bandwidth\nulm,kiel,5\n",
            "fit links or requests; pass --kind 't.csv=requests'",
            {"kinds": {"t": "links"}},
        ),
        (
            "Name,Von,Nach,Speed,Latency\nc,ulm,kiel,5,1\n",
            "do not tell what",
            {"fields": {"Von": "source", "nach": "to"}},
        ),
        (
            "Von;Nach;Rate (kb/s)\nulm;kiel;5000\n",
            "--kind",
            {"kinds": {"": "links"}, "fields": {"Von": "source", "Nach": "target"}},
        ),
        (
            "a,b,c (kbps)\nulm,kiel,5000\n",
            "--map",
            {"kinds": {"": "links"}, "fields": {"a": "from", "b": "to", "t:c": "capacity"}},
        ),
        (
            "from,to,speed,speed\nulm,kiel,1,5\n",
            "--map 'column D=ignore'",
            {"fields": {"column C": "ignore"}},
        ),
        ("from,to,speed (Gigglebits)\nulm,kiel,.005\n", "--map", {"fields": {"speed": "speed (Gb/s)"}}),
        ("x,ulm,kiel\nulm,,5\nkiel,,\n", "--map cells=delay", {"fields": {"cells": "bandwidth"}}),
    ],
)
def test_doubt_names_the_options_that_settle_it(read, text, message, options):
    tables = {"links.csv": "from,to,capacity\nulm,kiel,5\n"} if "cells" not in message else {}
    with pytest.raises(InputError, match=re.escape(message)):
        read(tables | {"t.csv": text})
    if "speed" in options.get("fields", ()) or "column C" in options.get("fields", ()):
        tables = {}
    assert links(read(tables | {"t.csv": text}, **options)[0])[-1][:3] == ("ulm", "kiel", 5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fields": {"dealy": "ignore"}}, "--map: unknown column or attribute 'dealy'; did you mean 'delay'"),
        (
            {"fields": {"delay": "jiter"}},
            "cell D1: --map: unknown field of links 'jiter'; did you mean 'jitter'",
        ),
        ({"kinds": {"other": "links"}}, "--kind: it fits no sheet or file"),
        ({"kinds": {"links": "cables"}}, "--kind: expected nodes or links"),
    ],
)
def test_an_option_that_fits_nothing_is_an_error(read, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read({"links.csv": LINKS}, **options)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"l.csv": "from,to,price\nulm,bonn,£2\nbonn,kiel,3 EUR\n"},
            "cell C3: this is in €, but l.csv has £",
        ),
        (
            {"l.csv": "from,to,price ($)\nulm,bonn,2\n", "s.csv": "site,cpu price,Currency\nulm,1,CHF\n"},
            "s.csv: cell B2: this is in CHF",
        ),
        (
            {"l.csv": "from,to,speed,unit\nulm,bonn,1,Gbps\nbonn,kiel,1,lanes\n"},
            "cell C3: bandwidth: unknown unit 'lanes'",
        ),
        ({"l.csv": "from,to,speed (Mbps)\nulm,bonn,10k\n"}, "unknown unit 'k'"),
        ({"l.csv": "In Gbps\nIn Mbps\nfrom,to,speed\nulm,bonn,1\n"}, "the units Gbps and Mbps"),
        ({"delay.csv": ",ulm,bonn\nulm,,1\nbonn,1,\nkeil,2,\n"}, "cell A4, links[1].source"),
        (
            {"r.csv": "id,Von,rate,chain\nr,ulm,1,fw\n"},
            "cell B1: 'Von' lists nodes, and no column is the source",
        ),
        (
            {"l.csv": "from,to,speed,unit\nulm,bonn,1,Gbps\nbonn,kiel,1,\n"},
            "cell C3: bandwidth: its unit, in column D",
        ),
        ({"vnfs.csv": "vnf,a,b\ncpu,1,x\nram,1,2\n"}, "cell C2: demand cpu"),
    ],
)
def test_a_fault_names_the_cell_where_it_was_typed(read, tables, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(tables)


def test_what_a_price_means_is_said_unless_the_header_says_it(read):
    scenario, notices = read(
        {"l.csv": 'from,to,cost,duplex\nulm,bonn,"$1,200.00",Full\nbonn,kiel, $ -  ,half\n'}
    )
    assert [(each.price, each.duplex) for each in scenario.links] == [(1200, True), (0, False)]
    assert "took 'cost' for a price per Mb/s" in notices
    scenario, notices = read({"l.csv": "from,to,Cost (€/Gbps)\nulm,bonn,120\n"})
    assert (scenario.links[0].price, "for a price" in notices) == (0.12, False)


@pytest.mark.parametrize(
    ("tables", "notice"),
    [
        (
            {"r.csv": "from,to,rate,chain\nulm,kiel,2000,-\n"},
            "2 links (ulm-bonn, bonn-kiel): slower than every request",
        ),
        (
            {"r.csv": "id,from,to,rate,chain,max delay\nr,ulm,kiel,1,-,0.02\n"},
            "(r): a limit on delay that is below",
        ),
        ({"s.csv": "site,ram\nulm,65536\n"}, "(ulm): over 200 GB of memory for each core"),
        ({"s.csv": "site,lat,lon\nulm,48,10\nbonn,40,-74\n"}, "(ulm-bonn): faster than light"),
        ({"f.csv": "vnf,cpu\nfw,2000\n"}, "(fw): one instance needs more than any node has"),
        (
            {"s.csv": "site,cpu\nulm,1\nbonn,2\nkiel,4\nNetz,7\n"},
            "'Netz' as a node, though its figures are the sums",
        ),
        ({"s.csv": "site,cpu,# racks,Status\nulm,1,3,Retired\n"}, "no field of nodes: '# racks', 'Status'"),
        ({"s.csv": "site,cpu,Status\nulm,1,Retired\n"}, "not in service: rows 2 ('Retired')"),
    ],
)
def test_an_unlikely_result_gets_a_notice(read, tables, notice):
    assert notice in read({"links.csv": LINKS} | tables)[1]
    assert "check the units" not in read({"links.csv": LINKS})[1]


def test_the_command_shows_how_it_read_each_table(write):
    files = (
        write("sites.csv", "Site,Kerne,Owner rack\nulm,4,1\nbonn,4,2\n"),
        write("t.csv", "from,to,bw\nulm,bonn,1G\n"),
    )
    words = ("import", *files, "-o", "out.json", "--map", "Kerne=cpu", "--kind", "t=links")
    lines = [" ".join(line.split()) for line in run(*words).stdout.splitlines()]
    for line in (
        "Read 'sites.csv' as nodes (2):",
        "'Kerne' capacity.cpu",
        "'Owner rack' (not used)",
        "'bw' bandwidth Gb/s",
    ):
        assert line in lines
    table = json.loads(run(*words, "--json").stdout)["tables"][1]
    assert (table["kind"], table["columns"][2]) == (
        "links",
        {"header": "bw", "field": "bandwidth", "unit": "Gb/s"},
    )


@pytest.mark.parametrize(
    "rows",
    [
        *(f"x;8,5\ny;4\n{label};12,5" for label in ("Итого", "Sous-total", "Σ", "Total_EU", "Combined")),
        "All sites;12,5\nx;8,5\ny;4",
        "x;8,5\ny;4\nØ;6,25\nMoyenne;6,25",
    ],
)
def test_totals_in_other_words_and_places(read, rows):
    scenario, notices = read({"sites.csv": f"site;cpu\n{rows}\n"}, {})
    assert [node.id for node in scenario.nodes] == ["x", "y"] and "as totals" in notices


def test_equal_sites_are_not_each_others_statistics(read):
    names = ["x", "y", "Max", "All Saints", "total-1"]
    scenario, _ = read({"sites.csv": "site,cpu\n" + "".join(f"{name},8\n" for name in names)}, {})
    assert [node.id for node in scenario.nodes] == names


@pytest.mark.parametrize(
    "text",
    [
        "Units: Gbps / µs\nfrom,to,capacity,delay\nulm,bonn,10,2000\n",
        "from,to,capacity,delay\nulm,bonn,10,2\nCapacity in Gbps\n",
        "from,to,capacity,delay\nulm,bonn,10,2\n\nUnit:,Gbps\n",
        "from,to,capacity,Einheit,Ping (ms)\nulm,bonn,10,G,4\n",
        "All links are two-way\nfrom,to,capacity,delay\nulm,bonn,10G,2\n",
        "from,to,capacity,Latency (2-way)\nulm,bonn,10G,4\n",
    ],
)
def test_units_in_other_words_and_places(read, text):
    assert links(read({"links.csv": text})[0]) == [("ulm", "bonn", 10_000, 2)]


def test_a_unit_among_a_rows_notes_is_named(read):
    _, notices = read({"links.csv": "from,to,capacity,notes\nulm,bonn,10,in Gbps\nbonn,kiel,10,was 1 Gbps\n"})
    assert "units under 'notes' in rows 2 ('in Gbps');" in notices


@pytest.mark.parametrize("title", ["Qty", "# of waves", "LAG members"])
def test_a_quantity_multiplies_only_when_mapped(read, title):
    tables = {"links.csv": f"from,to,speed,{title}\nulm,bonn,100G,4\nbonn,kiel,10G,\n"}
    scenario, notices = read(tables)
    assert scenario.links[0].bandwidth == 100_000 and f"--map '{title}=quantity'" in notices
    scenario, notices = read(tables, fields={title: "quantity"})
    assert [each.bandwidth for each in scenario.links] == [400_000, 10_000] and "quantity" not in notices


def test_a_quantity_of_servers_or_users(read):
    tables = {"sites.csv": "site,n,cpu,ram\nx,3,8,16\n", "orders.csv": "chain,n,rate,return rate\nfw,5,2,4\n"}
    scenario, _ = read(tables, {"functions": BASE["functions"]}, fields={"n": "quantity"})
    assert scenario.nodes[0].capacity == {"cpu": 24, "memory": 48}
    assert (scenario.requests[0].rate, scenario.requests[0].return_rate) == (10, 20)
    with pytest.raises(InputError, match="cell C2: quantity: the row has no bandwidth"):
        read({"links.csv": "from,to,n\nulm,bonn,2\n"}, fields={"n": "quantity"})


@pytest.mark.parametrize("name", ["access.csv", "customer_network.csv"])
def test_a_second_table_with_delays_needs_no_name_to_be_links(read, name):
    scenario, notices = read({"links.csv": LINKS, name: "from,to,bandwidth,delay\nulm,kiel,5,1\n"})
    assert len(scenario.links) == 3 and f"--kind '{name}=requests'" in notices


@pytest.mark.parametrize(("title", "cell"), [("VNF 1", "fw"), ("Kette", "fw > fw")])
def test_traffic_does_not_lose_its_functions_to_an_unknown_header(read, title, cell):
    tables = {"demands.csv": f"from,to,rate,{title}\nulm,bonn,5,{cell}\n"}
    with pytest.raises(InputError, match=f"--map '{title}=chain'"):
        read(tables)
    assert read(tables, fields={title: "chain"})[0].requests[0].chain


def test_a_pivot_tables_margins_are_totals(read):
    scenario, _ = read({"traffic.csv": ",ulm,bonn,All\nulm,0,1,1\nbonn,2,0,2\nAll,2,1,3\n"})
    assert traffic(scenario) == [("ulm", "bonn", 1), ("bonn", "ulm", 2)]


def test_a_workbooks_unit_before_the_figure_or_on_another_sheet(tmp_path):
    book = Workbook()
    book.active.title = "Links"
    book.active.append(["from", "to", "capacity"])
    book.active.append(["ulm", "bonn", 10])
    book.active["C2"].number_format = '"Gbps "0'
    book.create_sheet("Notes").append(["All delays are in µs."])
    book.save(tmp_path / "w.xlsx")
    scenario, notices = import_scenario([BASE, tmp_path / "w.xlsx"])
    assert scenario.links[0].bandwidth == 10_000
    assert "did not apply 'All delays are in µs.'" in "\n".join(notices)


@pytest.mark.parametrize(
    ("title", "bandwidth"),
    [
        ("Gigabit backbone", 1000),
        ("Project: Giga", 1000),
        ("Network in second phase", 1000),
        ("Capacity in gigabit", 1e6),
        ("Capacities: gigabit per second", 1e6),
    ],
)
def test_an_everyday_word_in_a_title_is_not_always_a_unit(read, title, bandwidth):
    assert links(read({"gigabit-links.csv": f"{title}\n{LINKS}"})[0])[0] == ("ulm", "bonn", bandwidth, 2)


def test_a_place_is_neither_an_id_beside_a_name_nor_a_unit(read):
    (node,) = read({"nodes.csv": "city,name,ram,province\nWinnipeg,x,64,MB\n"}, {})[0].nodes
    assert (node.id, node.capacity) == ("x", {"memory": 64})


def test_a_cell_that_is_halved_gets_a_notice(read):
    assert "halved 'delay' where" in read({"links.csv": "from,to,delay\nulm,bonn,4 ms RTT\n"})[1]
