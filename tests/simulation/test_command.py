import csv
import json
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from chainplan import InputError, check, load_plan
from chainplan.cli import app
from tests.simulation.cases import one_host


def simulate(*arguments):
    return CliRunner().invoke(app, ["simulate", *map(str, arguments)], catch_exceptions=False)


@pytest.fixture
def scenario(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plain = one_host((10**13 + 1, 4, 6), (10**13 + 2, 1, 500))
    scenario = replace(plain, requests=(replace(plain.requests[0], id="=1+1"), plain.requests[1]))
    scenario.save("trace.yaml")
    return scenario


def test_writes_the_plan_and_both_tables(scenario, tmp_path):
    result = simulate(
        "trace.yaml", "--bound", "-o", "p.json", "--timeline-csv", "t.csv", "--requests-csv", "r.csv"
    )
    assert "placed 1 of 2 requests; cost 21;" in result.stdout
    assert "Decision time" in result.stdout
    assert check(scenario, load_plan("p.json")).ok
    periods, requests = (
        list(csv.DictReader((tmp_path / name).read_text().splitlines())) for name in ("t.csv", "r.csv")
    )
    assert [(int(row["slot"]) - 10**13, row["cost"]) for row in periods] == [(1, "9"), (2, "12"), (5, "0")]
    assert [(row["request"], row["status"], row["delay"]) for row in requests] == [
        ("'=1+1", "placed", "2"),
        ("r1", "rejected", ""),
    ]
    assert all(float(row["decision_ms"]) > 0 for row in requests)
    assert json.loads(simulate("trace.yaml", "--bound", "--json").stdout) == json.loads(
        (tmp_path / "p.json").read_text()
    )


def test_offline(scenario):
    assert (
        "offline: placed 1 of 2 requests; cost 21; proven optimal"
        in simulate("trace.yaml", "-m", "offline").stdout
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--requests-csv", "trace.yaml"], "also an input"),
        (["-o", "x", "--timeline-csv", "./x"], "two outputs"),
    ],
)
def test_no_output_replaces_another_file(scenario, arguments, cause):
    with pytest.raises(InputError, match=cause):
        simulate("trace.yaml", *arguments)
