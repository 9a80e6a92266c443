"""`chainplan place`, in a process of its own."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import highspy
import pytest

from chainplan import check, generate, load, load_plan, place
from tests.support import ROOT, run


@pytest.fixture
def first(tmp_path):
    return shutil.copy(ROOT / "examples" / "first.yaml", tmp_path)


def test_the_summary_gives_the_verdict_and_the_file_passes_the_check(first, tmp_path):
    done = run("place", first, "-o", tmp_path / "plan.json")
    assert done.stdout.startswith("auto: placed 3 of 3 requests; cost 4.08; proven optimal")
    assert check(load(first), load_plan(tmp_path / "plan.json")).ok


def test_a_failure_is_shown_against_the_earlier_plan(first, tmp_path):
    run("place", first, "-o", tmp_path / "plan.json")
    done = run("place", first, "--from", tmp_path / "plan.json", "--without", "denver-oregon")
    assert done.returncode == 0
    assert "without denver-oregon: 2 lost" in done.stdout
    assert "no links lead from chicago to oregon" in done.stdout


def test_the_exported_model_has_the_same_optimum(first, tmp_path):
    plan = json.loads(run("place", first, "-m", "milp", "--json").stdout)
    assert run("place", first, "--mps", tmp_path / "model.mps").returncode == 0
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / "model.mps"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(plan["objective"])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (
            "capacity: {cpu: 12}",
            "capacty: {cpu: 12}",
            ("line 11", "unknown key 'capacty'; did you mean 'capacity'"),
        ),
        ("target: denver", "target: dallas", ("links[0].target", "unknown node 'dallas'")),
        ("id: tills", "id: cameras", ("requests[1].id", "duplicate id 'cameras'")),
        ("rate: 20", "rate: .inf", ("requests[1].rate", "not a finite number")),
        ("format: 1", "format: 2", ("format 2 is newer",)),
    ],
)
def test_bad_input_exits_2_and_leaves_the_output_whole(tmp_path, old, new, words):
    scenario, output = tmp_path / "bad.yaml", tmp_path / "plan.json"
    scenario.write_text((ROOT / "examples" / "first.yaml").read_text().replace(old, new))
    output.write_text("earlier")
    done = run("place", scenario, "-o", output)
    assert (done.returncode, done.stdout, output.read_text()) == (2, "", "earlier")
    assert all(word in done.stderr for word in ("bad.yaml", *words)), done.stderr


def test_it_never_writes_over_its_scenario(first):
    done = run("place", first, "-o", first)
    assert (done.returncode, "it is also an input" in done.stderr) == (2, True)


def test_the_gap_ends_a_run_and_overload_states_the_most_that_fit(tmp_path):
    data = {
        "nodes": [{"id": "a", "capacity": {"cpu": 2}, "price": {"cpu": 1}}],
        "functions": [{"id": "f", "demand": {"cpu": 1}}],
        "requests": [{"id": name, "rate": 1, "chain": ["f"]} for name in "xyz"],
    }
    (tmp_path / "full.json").write_text(json.dumps(data))
    done = run("place", tmp_path / "full.json", "--gap", 5, "--threads", 3, "--time-limit", 3600)
    assert done.stdout.startswith("auto: placed 2 of 3 requests; cost 2;")
    assert "\n  no plan places more\n" in done.stdout


def test_a_likely_mistake_is_pointed_out(tmp_path):
    scenario = tmp_path / "typo.yaml"
    text = (ROOT / "examples" / "first.yaml").read_text()
    scenario.write_text(text.replace("only: {tier: [cloud]}", "avoid: {tier: [egde]}"))
    assert "egde" in run("place", scenario, "-m", "exact").stderr


def test_ctrl_c_returns_the_best_plan_so_far(tmp_path):
    scenario = generate("sfc-ceb", requests=1500)
    scenario.save(tmp_path / "big.json")
    command = [
        sys.executable,
        "-m",
        "chainplan",
        "place",
        "big.json",
        "--time-limit",
        "3600",
        "-o",
        "plan.json",
    ]
    with subprocess.Popen(
        command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as child:
        try:
            assert any("gap" in line for line in child.stderr)
            child.send_signal(signal.SIGINT)
            summary, _ = child.communicate(timeout=120)
        finally:
            child.kill()
    assert (child.returncode, "above the best possible" in summary) == (0, True)
    plan = load_plan(tmp_path / "plan.json")
    assert len(plan.placements) == 1500
    assert check(scenario, plan).ok


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="no /dev/full")
def test_an_output_that_is_full_or_closed_is_neither_a_traceback_nor_a_failed_check(first):
    command = [sys.executable, "-m", "chainplan", "check", first]
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert (done.returncode, done.stderr) == (2, "error: cannot read or write: No space left on device\n")
    for arguments in (command, [*command[:3], "schema"]):
        reader, writer = os.pipe()
        os.close(reader)
        done = subprocess.run(arguments, stdout=writer, stderr=subprocess.PIPE, text=True, check=False)
        os.close(writer)
        assert (done.returncode, done.stderr) == (141, "")


def test_next_years_traffic_on_the_instances_that_run_today(first, tmp_path):
    today, later = tmp_path / "today.json", tmp_path / "later.json"
    place(load(first), "exact").save(today)
    done = run("place", first, "--from", today, "--keep-running", "--scale-traffic", 0.5, "-o", later)
    assert "at 0.5 times the scenario's traffic, with 4 instances already running\n" in done.stdout
    plan = load_plan(later)
    assert (plan.cost.setup, plan.earlier.instances, check(load(first), plan).ok) == (0, plan.running, True)
