import json
import re

import pytest
from typer.testing import CliRunner

from chainplan import InputError, generate, place, simulate
from chainplan.cli import app
from chainplan.experiments.compare import Variant, compare, trials_for
from chainplan.experiments.compare.measures import METRICS
from chainplan.methods.exact import Exact
from tests.simulation.cases import one_host

SMALL = {"topology": "random:10", "requests": 12}


@pytest.mark.parametrize(("solve", "arrivals"), [(place, "batch"), (simulate, "wave")])
def test_every_method_gets_the_workload_that_generate_makes(solve, arrivals):
    parameters = SMALL | {"arrivals": arrivals}
    sweep = {"price-unit": [1, 10]}
    results = compare(
        "sfc-ceb", ["exact", "random"], seeds=[3, 7], parameters=parameters, sweep=sweep, workers=0
    ).results
    assert len({each.values["objective"] for each in results}) == 8
    for each in results:
        scenario = generate("sfc-ceb", seed=each.seed, **parameters, **each.point)
        assert each.values["objective"] == solve(scenario, each.method, seed=each.seed).objective


def test_what_a_simulation_measures():
    scenario = one_host((1, 2, 6), (2, 3, 6), (2, 1, 500))
    (result,) = compare(scenario, "exact", bound=True, series=True, workers=0).results
    assert set(result.values) == set(METRICS)
    expected = {"acceptance": 2 / 3, "cost": 30, "setup": 10, "cost_per_placed": 15, "delay_mean": 2}
    expected |= {
        "delay_total": 4,
        "instances": 2,
        "instances_mean": 1.25,
        "node_peak": 0.2,
        "link_peak": 0.12,
    }
    assert {name: result.values[name] for name in expected} == pytest.approx(expected)
    assert [value for metric, _, value in result.measures if metric == "slot_cost"] == [0, 9, 13, 4, 4, 0]


def test_a_batch_measures_the_same_in_either_mode():
    placed, simulated = (
        compare("ptbp", "exact", seeds=1, parameters=SMALL, mode=mode, workers=0).results[0].values
        for mode in ("place", "simulate")
    )
    del placed["seconds"], placed["decision_ms"]
    assert placed["node_gini"] > 0
    assert placed == pytest.approx({name: simulated[name] for name in placed})


def test_options_are_labelled_and_swept():
    assert Variant.parse("flat=ptbp: a=1, b=x=y") == Variant("ptbp", {"a": "1", "b": "x=y"}, "flat")
    assert Variant.parse("ptbp:a=1").label == "ptbp:a=1"
    trials = trials_for(one_host(), ["exact", "ours=sfc-ceb"], sweep={"ours.look_ahead": [1, 2]})
    assert [(each.method, each.arguments["options"]) for each in trials] == [
        ("exact", {}),
        ("ours", {"look_ahead": 1}),
        ("exact", {}),
        ("ours", {"look_ahead": 2}),
    ]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"methods": []}, "at least one method"),
        ({"methods": ["exact", "exact"]}, "given twice"),
        ({"methods": ["exakt"]}, "did you mean 'exact'"),
        ({"methods": ["exact:depth"]}, "expected [LABEL=]METHOD"),
        ({"methods": ["exact:depth=1"]}, "unknown key 'depth'"),
        ({"methods": ["auto:depth=1"]}, "auto:depth=1 has no option 'depth'"),
        ({"methods": ["offline"], "mode": "simulate", "sweep": {"offline.depth": [1]}}, "has no option"),
        ({"methods": ["offline"]}, "needs the mode 'simulate'"),
        ({"methods": ["sfc-ceb:look_ahead=1"], "sweep": {"sfc-ceb.look_ahead": [2]}}, "also given a value"),
        ({"sweep": {"requests": [1]}}, "also given a value"),
        ({"sweep": {"price_unit": [1, 1]}}, "given twice"),
        ({"sweep": {"price_unit": [1, "cheap"]}}, "expected a number"),
        ({"sweep": {"price_units": [1]}}, "did you mean 'price_unit'"),
        ({"sweep": {"ptbp.paths": [1]}}, "unknown compared method"),
        ({"sweep": {"seed": [1]}}, "not a parameter"),
        ({"parameters": {"requests": "many"}}, "whole number"),
        ({"workload": one_host()}, "only a preset has parameters"),
        ({"seeds": 0}, "at least one seed"),
        ({"seeds": 10**9}, "the limit"),
        ({"mode": "plan"}, "unknown mode"),
        ({"bound": True}, "simulation only"),
    ],
)
def test_a_bad_design_is_refused_before_any_trial(arguments, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        trials_for(**{"workload": "sfc-ceb", "methods": ["exact"], "parameters": SMALL} | arguments)


def command(text):
    return CliRunner().invoke(app, ["compare", "--workers", "0", *text.split()], catch_exceptions=False)


def test_the_command_prints_means_and_writes_tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = command(
        "ptbp --topology random:10 -m exact,random --sweep requests=4,8 --seeds 2 -o all.csv --summary-csv means.csv"
    )
    assert result.exit_code == 0
    assert re.search(r"requests +method +seeds +objective +vs exact +acceptance", result.stdout)
    assert re.search(r"8 +random +2 +[\d,.]+ ± [\d,.]+ +\+[\d.]+% ±", result.stdout)
    assert "8,random,1,ok,placed,,8,\n" in (tmp_path / "all.csv").read_text()
    assert "8,random,placed,,2,8,8,8\n" in (tmp_path / "means.csv").read_text()


def test_the_command_reports_a_failing_method_and_keeps_the_rest(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    one_host((0, 2, 1)).save("trace.yaml")
    monkeypatch.setattr(Exact, "propose", lambda self, request: 1 / 0)
    result = command("trace.yaml -m exact -m random")
    assert result.exit_code == 1
    assert "exact failed 1 of 1 trials; at seed 0: ZeroDivisionError" in result.stdout
    results = json.loads(command("trace.yaml -m exact -m random --json").stdout)["results"]
    assert [(each["status"], each["values"].get("cost")) for each in results] == [("failed", None), ("ok", 8)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sfc_ceb", "did you mean 'sfc-ceb'"),
        ("ptbp --metric objectiv", "did you mean 'objective'"),
        ("ptbp --sweep requests=1 --sweep requests=2", "swept twice"),
        ("ptbp --requests 3 --set requests=4", "also given by --requests"),
        ("ptbp -o x.csv --journal x.csv", "two outputs"),
    ],
)
def test_bad_commands(text, cause):
    with pytest.raises(InputError, match=cause):
        command(text)
