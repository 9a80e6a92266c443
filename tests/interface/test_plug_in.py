"""Runs a plug-in of the first release, found through its entry point."""

import json
import math
import os
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import pytest

import chainplan
from chainplan.experiments.compare import Variant, compare
from tests.support import ROOT, run

NAME = "first-release"
SITE = Path(__file__).with_name("plug_in")
FIRST = ROOT / "examples" / "first.yaml"


@pytest.fixture(autouse=True)
def calls(monkeypatch):
    """Installs the plug-in, and gives what a hook of it has been called with."""
    monkeypatch.syspath_prepend(SITE)
    monkeypatch.setenv("PYTHONPATH", str(SITE), prepend=os.pathsep)
    log = import_module("first_release").CALLS
    log.clear()
    return lambda hook: [value for name, value in log if name == hook]


@pytest.fixture
def scenario():
    return chainplan.load(FIRST)


def test_place(scenario, calls):
    plan = chainplan.place(scenario, NAME, seed=7)
    assert plan.method == NAME and chainplan.check(scenario, plan).ok
    assert calls("seed")[-1] == 7 and calls("order") == [3]
    assert calls("admitted") == ["tills", "archive", "cameras"]
    used = {"chicago": 2 / 12, "oregon": math.nan, "chicago-denver": 0.12, "denver-oregon": 0.18}
    assert calls("state")[-1] == pytest.approx(
        {"instances": 4, "cost": 4.7, "objective": 4.7, **used}, nan_ok=True
    )


def test_simulate(scenario, calls):
    requests = [replace(each, arrival=2 * at, duration=3) for at, each in enumerate(scenario.requests)]
    trace = replace(scenario, requests=requests)
    plan = chainplan.simulate(trace, NAME, options={"max_rate": "100"})
    assert chainplan.check(trace, plan).ok
    assert plan.rejected == (chainplan.Rejection("cameras", "method", "too fast"),)
    assert calls("advance") == [0, 2, 4, 5, 7]
    assert [ids for ids in calls("arriving") if ids] == [["cameras"], ["tills"], ["archive"]]
    assert calls("admitted") == calls("released") == ["tills", "archive"]


def test_compare(scenario):
    slow = Variant(NAME, {"max_rate": 100}, label="slow")
    comparison = compare(scenario, [NAME, slow], workers=1)
    assert not comparison.problems
    assert {each.method: each.mean for each in comparison.summary() if each.metric == "placed"} == {
        NAME: 3,
        "slow": 2,
    }


@pytest.mark.parametrize("fallback", [True, False])
def test_engine(scenario, calls, fallback):
    engine = chainplan.Engine(scenario, NAME, options={"fallback": fallback})
    assert engine.admit("cameras", engine.quote("cameras")).hosts == ("oregon", "oregon")
    answer = engine.quote(replace(scenario.requests[0], id="spread", spread=True))
    assert len(set(answer.hosts)) == 2 if fallback else answer.code == "method"
    engine.advance(1)
    engine.release("cameras")
    assert (calls("admitted"), calls("advance"), calls("released")) == (["cameras"], [1], ["cameras"])
    assert not engine.plan().placements


def test_its_refusals_reach_the_caller(scenario):
    with pytest.raises(chainplan.UnsupportedError, match="sharing"):
        chainplan.Engine(replace(scenario, sharing="packed"), NAME)
    with pytest.raises(chainplan.UnsupportedError, match="needs a source"):
        chainplan.Engine(scenario, NAME).quote({"id": "x", "rate": 1, "chain": ["firewall"]})
    with pytest.raises(chainplan.InputError, match="max_rate"):
        chainplan.place(scenario, NAME, options={"max_rate": "fast"})


@pytest.mark.parametrize("command", ["place", "simulate"])
def test_the_command_line(command, tmp_path):
    done = run(command, FIRST, "-m", NAME, "--set", "max_rate=100", "-o", tmp_path / "plan.json")
    assert done.returncode == 0, done.stderr
    assert len(json.loads((tmp_path / "plan.json").read_text())["placements"]) == 2
