import json
from dataclasses import replace

import pytest
import yaml

from chainplan.checker import require_valid
from chainplan.cli.commands import export
from chainplan.formats.export import support
from chainplan.formats.export.slots import at_slot
from chainplan.model import Cost, Period, UnsupportedError, to_data
from tests.cli.in_process import run
from tests.formats.export.cases import awkward, diamond, models, placed, saved, services, tangle


@pytest.fixture
def files(tmp_path):
    return saved(tmp_path, *tangle())


def test_a_plan_with_only_placements_exports(files, tmp_path):
    done = run("export", "kubernetes", *files, "--label", "site", "--image", "fw=mine:2")
    assert [each["kind"] for each in yaml.safe_load_all(done.stdout)] == ["Deployment", "Service"] * 4
    assert "key: site" in done.stdout and "mine:2" in done.stdout

    done = run("export", "osm", *files, "--request", "sharer", "--index", "fw=1", "--vim", "c=cloud")
    assert yaml.safe_load(done.stdout) == {"vnf": [{"member-vnf-index": "1", "vim_account": "cloud"}]}

    assert run("export", "routes", *files, "--folder", tmp_path / "out").returncode == 0
    assert {path.name for path in (tmp_path / "out").iterdir()} == {
        f"{n}.routes.sh" for n in (*"abcd", "idle")
    }


def test_a_plan_that_fails_its_check_writes_nothing(tmp_path):
    scenario, plan = tangle()
    scenario["links"][0]["bandwidth"] = 100
    done = run("export", "routes", *saved(tmp_path, scenario, plan), "-o", tmp_path / "out")
    assert (done.returncode, done.stdout) == (1, "")
    assert "167.5" in done.stderr
    assert not (tmp_path / "out").exists()


def test_errors_name_the_file(files, tmp_path):
    addresses = tmp_path / "addresses.json"
    addresses.write_text(json.dumps({"flows": {"back": {"source": "0.0.0.0/0"}}}))
    done = run("export", "routes", *files, "--addresses", addresses)
    assert done.returncode == 2
    assert done.stderr.startswith(f"error: {addresses}: flows: a packet could belong to both")
    assert "also an input" in run("export", "usage", *files, "-o", files[1]).stderr


def test_a_table_with_accents_is_marked_as_utf8(tmp_path):
    run("export", "placements", *saved(tmp_path, *awkward(["Zürich"])), "-o", tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_bytes().startswith(b"\xef\xbb\xbfrequest,")


def test_a_timeline_is_deployed_one_slot_at_a_time(tmp_path):
    scenario = {
        "nodes": [{"id": "a", "capacity": "unlimited"}],
        "functions": [{"id": "f", "demand": {"cpu": 1}, "throughput": 10, "image": "f:1"}],
        "requests": [
            {"id": "early", "rate": 30, "chain": ["f"], "duration": 2},
            {"id": "late", "rate": 10, "chain": ["f"], "arrival": 2},
        ],
    }
    model, plan = models(scenario, {"placements": [placed("early", "a", "a"), placed("late", "a", "a")]})
    periods = ((0, 2, 1, 1, 0, 1, 3), (2, 1, 1, 1, 1, 1, 1), (3, 0, 0, 0, 1, 0, 0))
    plan = replace(plan, timeline=tuple(Period(*each, Cost(0, 0, 0, 0, 0), 0, 0, 0, 0) for each in periods))
    require_valid(model, plan)
    files = saved(tmp_path, scenario, to_data(plan))

    refused = run("export", "kubernetes", *files)
    assert refused.returncode == 2 and "--slot, from 0 to 2" in refused.stderr
    assert "replicas: 1\n" in run("export", "kubernetes", *files, "--slot", 2).stdout
    assert "node,a,cpu,3,," in run("export", "usage", *files).stdout


def test_the_tables_show_backups_spare_capacity_and_purchases(tmp_path, capsys):
    scenario, plan = diamond()
    files = [str(each) for each in saved(tmp_path, scenario, plan | {"scale_traffic": 0.5})]
    export.usage(*files)
    rows = capsys.readouterr().out.splitlines()
    assert rows[0].endswith(",utilisation,standby,spare,units_bought,capacity_bought")
    assert {"node,top,cpu,3,8,0.375,0,,,", "node,low,cpu,3,4,0.75,3,,2,4"} < set(rows)
    assert "link,a-low,bandwidth,0,500,0,,35.5,," in rows
    export.placements(*files)
    rows = capsys.readouterr().out.splitlines()
    assert rows[0].endswith(",delay,reason,return_rate,exposed")
    assert [row for row in rows if row.startswith("far,")] == [
        "far,placed,,,tail,0.5,a > mid > z > tail,,4,,0,",
        'far,backup,,,tail,0.5,a > low > z > tail,,6,,0,"node a, node z, node tail, link z-tail"',
    ]


def test_a_slot_keeps_its_purchases():
    scenario, plan = models(*diamond())
    assert require_valid(scenario, at_slot(scenario, replace(plan, timeline=()), 0)).cost.expansion == 10


def test_the_notices_say_what_to_buy_and_what_to_run(tmp_path, capsys):
    scenario, plan = diamond()
    files = [str(each) for each in saved(tmp_path, scenario, plan)]
    export.kubernetes(*files, folder=tmp_path / "my sites")
    said = capsys.readouterr().err
    assert "the plan buys 2 units for node low;" in said
    assert f"kubectl apply -k '{tmp_path}/my sites' --prune -l chainplan/scenario=scenario\n" in said
    saved(tmp_path, scenario, {"placements": []})
    export.kubernetes(*files, name="east", namespace="edge")
    assert "kubectl delete deployment,service -n edge -l chainplan/scenario=east\n" in capsys.readouterr().err


def test_flows_that_end_at_a_stage_are_refused_by_name_or_left_out(tmp_path):
    files = saved(tmp_path, *services())
    named = (
        "request 'campus' flow 'tap' has the stage 'wall' as its `source`, "
        "request 'campus' flow '4' has the stage 'spare' as its `target`"
    )
    done = run("export", "routes", *files)
    assert (done.returncode, done.stdout) == (2, "")
    assert f"{named}; pass --partial" in done.stderr
    done = run("export", "routes", *files, "--partial")
    assert done.returncode == 0 and named in done.stderr
    assert "# Not steered: 'campus' flow 'tap', whose source is the stage 'wall'.\n" in done.stdout
    assert 'comment "campus/2 reply"' in done.stdout and "campus/tap" not in done.stdout


@pytest.mark.parametrize("command", ["kubernetes", "osm", "routes", "placements", "usage"])
def test_a_field_that_the_exporters_do_not_know_is_refused(tmp_path, monkeypatch, command):
    monkeypatch.setattr(support, "EXPORTED_FIELDS", support.EXPORTED_FIELDS - {"Flow.return_rate"})
    with pytest.raises(UnsupportedError, match=r"scenario.json: requests\[1\].flows\[1\].return_rate"):
        getattr(export, command)(*map(str, saved(tmp_path, *services())))
