import re

import pytest

from chainplan.formats import ImportOptions, import_scenario, load
from chainplan.model import InputError
from tests.support import ROOT

NATIVE = (ROOT / "examples/imports/triangle.txt").read_text()
XML = """<?xml version="1.0" encoding="ISO-8859-1"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <meta><unit>MBITPERSEC</unit></meta>
 <networkStructure>
  <nodes coordinatesType="geographical">
   <node id="Hamburg"><coordinates><x>9.99</x><y>53.55</y></coordinates></node>
   <node id="Berlin"><coordinates><x>13.4</x><y>52.52</y></coordinates></node>
   <node id="Munich"><coordinates><x>11.58</x><y>48.14</y></coordinates></node>
  </nodes>
  <links>
   <link id="north"><source>Hamburg</source><target>Berlin</target><routingCost>0.002</routingCost>
    <preInstalledModule><capacity>10000.0</capacity><cost>0.0</cost></preInstalledModule></link>
   <link id="east"><source>Berlin</source><target>Munich</target><routingCost>0.003</routingCost>
    <additionalModules><addModule><capacity>10000</capacity><cost>110</cost></addModule>
     <addModule><capacity>2500</capacity><cost>40</cost></addModule></additionalModules></link>
   <link id="west"><source>Munich</source><target>Hamburg</target><routingCost>0.004</routingCost>
    <additionalModules><addModule><capacity>2500</capacity><cost>55</cost></addModule></additionalModules></link>
  </links>
 </networkStructure>
 <demands>
  <demand id="Hamburg_Munich"><source>Hamburg</source><target>Munich</target><demandValue> 420.5 </demandValue>
   <admissiblePaths><admissiblePath id="direct"><linkId>west</linkId></admissiblePath></admissiblePaths></demand>
  <demand id="Berlin_Hamburg"><source>Berlin</source><target>Hamburg</target>
   <routingUnit>2</routingUnit><demandValue>75</demandValue></demand>
 </demands>
</network>
"""


@pytest.fixture
def read(write):
    def read(text, **options):
        sources = [write("net", text), {"functions": [{"id": "fw"}]}]
        scenario, notices = import_scenario(sources, ImportOptions(**options))
        return scenario, "\n".join(notices)

    return read


def test_both_formats_give_the_same_network_and_demands(read):
    scenario, notices = read(NATIVE)
    assert read(XML) == (scenario, notices)
    assert (scenario.nodes[0].lon, scenario.nodes[0].lat) == (9.99, 53.55)
    links = {link.id: (link.bandwidth, link.price) for link in scenario.links}
    assert links == {"north": (10000, 0.002), "east": (10000, 0.003), "west": (2500, 0.004)}
    assert [(each.source, each.rate, each.chain) for each in scenario.requests] == [
        ("Hamburg", 420.5, ()),
        ("Berlin", 150, ()),
    ]
    for said in ("2 links with no installed capacity", "--chain", "admissible paths", "cost to install"):
        assert said in notices
    assert load("net").links == scenario.links


@pytest.mark.parametrize(
    "text",
    [
        NATIVE.partition("\n")[2],
        NATIVE.replace("( ", "(").replace(" )", ")").replace("\n", " # (\r\n"),
        NATIVE.replace("40.00 10000.00", "40.00\n 10000.00").replace("NODES (", "NODES\n("),
        NATIVE.replace("(\n    direct ( west )\n", "( direct ( west )"),
    ],
)
def test_layout_does_not_matter(read, text):
    assert read(text) == read(NATIVE)


def test_options_supply_a_chain_and_the_missing_capacity(read):
    scenario, notices = read(NATIVE, chain="fw", bandwidth=7, max_delay=20)
    assert {(each.chain[0].function, each.max_delay) for each in scenario.requests} == {("fw", 20)}
    assert sorted(link.bandwidth for link in scenario.links) == [7, 7, 10000]
    assert "--chain" not in notices
    assert read(NATIVE, demands=False)[0].requests == ()


@pytest.mark.parametrize(
    "text",
    [
        XML.replace("geographical", "pixel"),
        NATIVE.replace("9.99 53.55", "283.5 248.1"),
        re.sub(
            r"\( (\d+)\.\d+ (\d\d)\.\d+ \)\n", r"( \1.00 \2.00 )\n", NATIVE.replace("( 2500.00 55.00 )", "()")
        ),
    ],
)
def test_pixels_are_not_places(read, text):
    scenario, notices = read(text, delay=3)
    assert {node.lat for node in scenario.nodes} == {None}
    assert {link.delay for link in scenario.links} == {3}
    assert "ignored the coordinates" in notices


def test_the_unit_scales_rates_and_prices(read):
    scenario, _ = read(NATIVE.replace("MBIT", "GBIT"))
    assert (scenario.links[0].bandwidth, scenario.links[0].price) == (1e7, 2e-6)
    assert scenario.requests[0].rate == 420_500


def test_what_cannot_be_kept_is_told(read):
    text = NATIVE.replace("420.50", "0").replace("75.00 UNLIMITED", "75 3").replace("unit =", "origin =")
    scenario, notices = read(text)
    assert [request.max_hops for request in scenario.requests] == [3]
    for said in ("1 demand of 0: Hamburg_Munich", "names no unit"):
        assert said in notices


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NATIVE.replace("( Berlin Munich )", "( Berlin Munch )"), "line 16: unknown node 'Munch'"),
        (NATIVE.replace("( Hamburg Munich )", "( Hamburg Munch )"), "line 21, .*unknown node 'Munch'"),
        (NATIVE.replace(" 55.00", ""), "line 17: expected ID"),
        (NATIVE.replace("420.50", "420,50"), "line 21: demand value: .*decimal point"),
        (NATIVE.replace("west (", "east ("), "line 17: duplicate id 'east'"),
        (NATIVE.partition("  Berlin_H")[0], "DEMANDS never closes"),
        (NATIVE.replace("LINKS", "LNKS"), "line 14: unknown section"),
        (NATIVE.replace("type: network", "type: solution"), "SNDlib solution"),
        (NATIVE.replace("MBITPERSEC", "ERLANG"), "unknown unit"),
        (XML.replace("<demandValue>75</demandValue>", ""), "line 23: the demand has no demandValue"),
    ],
)
def test_a_fault_names_its_line(read, text, message):
    with pytest.raises(InputError, match=f"^net: .*{message}"):
        read(text)
