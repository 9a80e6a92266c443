import json

import pytest

from chainplan.cli.commands.check import check as check_command
from chainplan.model import InputError, limits
from tests.checker.example import judge, one_node, plan_data, scenario_data
from tests.cli.in_process import run
from tests.formats.export.cases import diamond, saved


@pytest.fixture
def command(tmp_path):
    def check(scenario, plan=None, *options):
        files = {name: data for name, data in (("s.json", scenario), ("p.json", plan)) if data is not None}
        for name, data in files.items():
            (tmp_path / name).write_text(json.dumps(data))
        return run("check", *files, *options, cwd=tmp_path)

    return check


def test_a_scenario_is_summarised_and_warnings_do_not_fail_it(command):
    done = command(scenario_data())
    assert done.returncode == 0
    assert "4 nodes (3 hosting), 3 links" in done.stdout
    assert "warning [disconnected]" in done.stdout
    result = json.loads(command(scenario_data(), None, "--json").stdout)
    assert (result["requests"], result["warnings"][0]["code"]) == (3, "disconnected")


def test_a_valid_plan(command):
    done = command(scenario_data(), plan_data())
    assert done.returncode == 0
    assert "placed 2 of 3 requests, 0 rejected, 1 not mentioned" in done.stdout
    assert "fullest link: fast at 100.0%" in done.stdout


def test_the_summaries_mention_protection_and_purchases(tmp_path, capsys):
    scenario, plan = map(str, saved(tmp_path, *diamond()))
    check_command(scenario)
    assert "  3 protected requests, 1 risk, 1 possible expansion\n" in capsys.readouterr().out
    check_command(scenario, plan)
    assert capsys.readouterr().out.splitlines()[2:5] == [
        "  cost 10 for one slot: setup 0, run 0, bandwidth 0, late 0, expansion 10",
        "  3 requests protected, with 2 standby instances; spare bandwidth on 2 links; "
        "1 still exposed to a failure besides that of an end",
        "  buys 2 units for node low",
    ]


@pytest.mark.parametrize(("functions", "resources", "named"), [(5, 1, "5 functions"), (1, 5, "5 resources")])
def test_a_scenario_too_large_to_plan_is_not_called_valid(tmp_path, monkeypatch, functions, resources, named):
    scenario = {
        "nodes": [{"id": at, "capacity": dict.fromkeys(range(resources), 1)} for at in range(4)]
        + [{"id": "x"}],
        "functions": [{"id": at} for at in range(functions)],
    }
    file = str(saved(tmp_path, scenario, {})[0])
    monkeypatch.setattr(limits, "MAX_SITES", 20)
    check_command(file)
    monkeypatch.setattr(limits, "MAX_SITES", 19)
    with pytest.raises(InputError, match=f"scenario.json: functions: 4 hosting nodes times {named} is over"):
        check_command(file)


def test_a_wrong_plan_exits_1_and_json_stays_whole(command):
    done = command(scenario_data(), plan_data() | {"objective": 1}, "--json")
    result = json.loads(done.stdout)
    assert (done.returncode, result["ok"], result["problems"][0]["code"]) == (1, False, "objective")
    assert result["objective"] == judge(scenario_data(), plan_data()).objective


def test_timed_is_suggested_and_can_be_forced(command):
    case = one_node([(8, {"arrival": 0}), (8, {"arrival": 1})], cpu=1)
    done = command(*case)
    assert done.returncode == 1
    assert "[capacity]" in done.stdout and "--timed" in done.stdout
    done = command(*case, "--timed")
    assert done.returncode == 0
    assert "cost 7 over all slots" in done.stdout


def test_an_unreadable_plan_exits_2(command):
    done = command(scenario_data(), {"placements": [{"request": "tills"}]})
    assert done.returncode == 2
    assert done.stderr.startswith("error: p.json: ")
    assert done.stderr.endswith("placements[0]: 'hosts' is missing\n")
