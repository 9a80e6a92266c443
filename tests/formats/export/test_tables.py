import csv
import io

import pytest

from chainplan.checker import require_valid
from chainplan.formats.export import tables
from tests.formats.export.cases import models, services, tangle


def read(rows):
    return list(csv.reader(io.StringIO(tables.to_csv(rows))))


def test_placements_follow_the_rate_along_the_chain():
    scenario, plan = tangle()
    plan["placements"].pop()
    scenario, plan = models(scenario, {**plan, "rejected": [{"request": "still", "reason": "no room"}]})
    rows = read(tables.placements(scenario, plan, require_valid(scenario, plan).delays))
    assert rows[1:4] == [
        ["back", "placed", "1", "fw", "c", "60", "a > b > c", "", "9", ""],
        ["back", "placed", "2", "ids", "a", "60", "c > b > a", "", "9", ""],
        ["back", "placed", "", "", "c", "30", "a > b > c", "", "9", ""],
    ]
    assert rows[-1] == ["still", "rejected", "", "", "", "", "", "", "", "no room"]
    assert {len(row) for row in rows} == {10}


def test_usage_counts_every_crossing():
    case = models(*tangle())
    usage = require_valid(*case).usage
    rows = read(tables.usage(*case, usage.nodes, usage.links, usage.nodes))
    assert ["node", "c", "memory", "8", "64", "0.125"] in rows
    assert ["link", "a-b", "bandwidth", "167.5", "1000", "0.1675"] in rows
    assert ["link", "b-c", "bandwidth", "210", "", ""] in rows


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        *((text, f"'{text}") for text in ("=1+1", "+1", "-1", "@A1", "  =1", '"=1', "\uff1d1")),
        ("\t=1", "' =1"),
        ("a\r=1", "a =1"),
        ("a\x9b31m", "a 31m"),
        ("a;=1", "a;'=1"),
        ('a-b, "c"', 'a-b, "c"'),
    ],
)
def test_text_is_never_a_formula(text, cell):
    assert read([[text, 1]]) == [[cell, "1"]]


def test_graphs_and_replies_get_columns_and_every_stage_a_row():
    scenario, plan = models(*services())
    names, *rows = read(tables.placements(scenario, plan, require_valid(scenario, plan).delays))
    assert names[10:] == ["flow", "return_rate"]
    shown = [names.index(name) for name in ("flow", "stage", "node", "rate", "return_rate", "route")]
    assert [",".join(row[at] for at in shown) for row in rows] == [
        ",1,b,8,30,a > b",
        ",2,c,4,30,b > c",
        ",,d,4,30,c > d",
        "up,left,b,40,0,a > b",
        "up,wall,c,20,0,b > c",
        "up,,c,20,0,c",
        "2,right,b,20,2,c > b",
        "2,left,b,10,2,b",
        "2,,a,5,2,b > a",
        "tap,right,b,4,0,c > b",
        "tap,,b,2,0,b",
        "4,,a,1,0,a",
        ",spare,a,,,",
    ]
