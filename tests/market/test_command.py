import json

import pytest

from chainplan.checker import check
from chainplan.formats import load, load_plan
from tests.support import ROOT, run

EXAMPLE = ROOT / "examples/market.yaml"


def test_files_and_json_agree(tmp_path):
    deals, plan = tmp_path / "deals.json", tmp_path / "plan.json"
    done = run("market", EXAMPLE, "-m", "optimum", "-o", deals, "--plan", plan, "--json")
    assert done.returncode == 0, done.stderr
    data = json.loads(done.stdout)
    assert data == json.loads(deals.read_text())
    assert data["deals"][0] == {"request": "gaming", "provider": "swift", "price": 132, "cost": 132}
    assert (data["welfare"], data["bound"], data["truthful"]) == (286, 286, True)
    assert data["audit"]["blocking_individuals"] == []
    assert data["plan"] == json.loads(plan.read_text())
    assert check(load(EXAMPLE), load_plan(plan)).ok


def test_summary():
    done = run("market", EXAMPLE, "-m", "bp-dnses", "--bid-step", 30, "--log-bids", "--weight", "cpu=2")
    for text in ("3 of 4 chains served", "Round", "refused", "Not served:", "Nobody would be better off"):
        assert text in done.stdout
    assert "no effect" not in done.stderr


def test_options_that_the_method_does_not_use_get_a_notice():
    done = run("market", EXAMPLE, "-m", "optimum", "--bid-step", 30, "--log-bids", "--weight", "cpu=2")
    for flag in ("--bid-step", "--log-bids", "--weight"):
        assert f"{flag} has no effect with -m optimum" in done.stderr


@pytest.mark.parametrize(
    ("removed", "message"),
    [
        ("provider: swift, area: north, ", "nodes[2] (id 'swift-north'): a market needs a `provider`"),
        ("    budget: 170\n", "requests[1] (id 'video'): a market needs a `budget`"),
    ],
)
def test_a_missing_field_is_named(tmp_path, removed, message):
    file = tmp_path / "market.yaml"
    file.write_text(EXAMPLE.read_text().replace(removed, ""))
    done = run("market", file, "-o", tmp_path / "deals.json")
    assert done.returncode == 2
    assert f"{file}: {message}" in done.stderr
    assert not (tmp_path / "deals.json").exists()
