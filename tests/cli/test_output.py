"""What every command does about where its output goes."""

import json
import os
import shlex
import subprocess
import sys
import zipfile

import pytest

from chainplan.cli.shared import check_output, check_outputs, print_table, warn
from chainplan.formats import load
from chainplan.model import InputError
from tests.cli.in_process import run
from tests.formats.export.cases import saved, tangle

needs_posix = pytest.mark.skipif(os.name != "posix", reason="needs a POSIX shell and symbolic links")


def shell(command, folder, **environment):
    saved(folder, *tangle())
    script = f'chainplan() {{ {shlex.quote(sys.executable)} -B -m chainplan "$@"; }}; {command}'
    return subprocess.run(
        ["sh", "-c", script],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=False,
    )


@needs_posix
@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (
            "ulimit -f 2; chainplan export kubernetes scenario.json plan.json >cut",
            "cannot read or write: File too large",
        ),
        ("ulimit -f 2; chainplan schema >cut", "cannot read or write: File too large"),
        ("chainplan check scenario.json >&-", "cannot read or write: Bad file descriptor"),
        (
            "ulimit -f 2; chainplan import --template tables.xlsx",
            "tables.xlsx: cannot write it: File too large",
        ),
    ],
)
def test_output_that_is_cut_short_exits_2_with_one_line(tmp_path, command, cause):
    done = shell(command, tmp_path, PYTHONUNBUFFERED="1")
    assert done.returncode == 2
    assert done.stderr.endswith(f"{cause}\n") and done.stderr.count("\n") == 1
    assert not list(tmp_path.glob("*xlsx*"))


@needs_posix
def test_with_standard_error_closed_no_notice_lands_in_the_export(tmp_path):
    done = shell("chainplan export routes scenario.json plan.json 2>&-", tmp_path)
    assert done.returncode == 0 and done.stdout.startswith("#!/bin/sh\n")


@needs_posix
def test_an_error_that_cannot_be_shown_still_exits_2(tmp_path):
    assert shell("ulimit -f 0; chainplan check absent.json 2>errors", tmp_path).returncode == 2


@needs_posix
@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("loop", "symbolic links"),
        ("loop/plan.json", "symbolic links"),
        ("x" * 300, "too long"),
        ("away", "folder does"),
    ],
)
def test_a_name_that_leads_nowhere_is_refused(tmp_path, name, cause):
    (tmp_path / "loop").symlink_to("loop")
    (tmp_path / "away").symlink_to("absent/plan.json")
    with pytest.raises(InputError, match=f"cannot write it: .*{cause}"):
        check_outputs([tmp_path / name])


@pytest.mark.parametrize(
    ("command", "ending"),
    [
        ("place s -o plan.csv", ".json"),
        ("place s --report fig.PDF", ".html"),
        ("place s --mps model.lp", ".mps"),
        ("import s -o s.gml", ".yaml or .json"),
        ("compare s -o trials.json", ".csv"),
        ("compare s --summary-csv means.xlsx", ".csv"),
        ("simulate s -o plan.xml", ".json"),
        ("simulate s --timeline-csv t.xlsx", ".csv"),
        ("simulate s --requests-csv t.json", ".csv"),
        ("market s --plan plan.html", ".json"),
        ("federate s --plan plan.json.gz", ".json"),
        ("generate dfsc -o s.graphml", ".yaml or .json"),
        ("export kubernetes s p -o m.json", ".yaml"),
        ("export osm s p -o m.sh", ".yaml"),
        ("export routes s p -o r.nft", ".sh"),
        ("export usage s p -o u.xlsx", ".csv"),
        ("export placements s p -o u.tsv", ".csv"),
    ],
)
def test_an_extension_of_another_format_is_refused_before_any_work(command, ending):
    done = run(*command.split())
    assert done.returncode == 2 and done.stderr.endswith(f"end its name in {ending}\n")


@pytest.mark.parametrize("name", ["usage.CSV", "usage", "usage.txt", "usage.2027"])
def test_a_name_that_promises_no_other_format_is_taken(tmp_path, name):
    run("export", "usage", *saved(tmp_path, *tangle()), "-o", tmp_path / name)
    assert (tmp_path / name).read_text().startswith("kind,id,")


def test_a_plan_may_be_named_as_yaml_which_json_is(tmp_path):
    done = run("simulate", tmp_path / "absent.json", "-o", tmp_path / "plan.yaml")
    assert "absent.json" in done.stderr and "plan.yaml" not in done.stderr


def descriptor(name):
    sizes = [{"id": "c", "virtual-cpu": {"num-virtual-cpu": 1}, "virtual-memory": {"size": 1}}]
    vdus = [{"id": "v", "virtual-compute-desc": "c"}]
    return json.dumps({"vnfd": {"id": name, "vdu": vdus, "virtual-compute-desc": sizes}})


@needs_posix
def test_an_output_may_replace_just_those_files_of_an_input_folder_that_add_nothing_to_it(tmp_path):
    folder = tmp_path / "network"
    (folder / "deep").mkdir(parents=True)
    files = {
        "nodes.csv": "id,cpu\na,1\n",
        "more.gml": 'graph [ node [ id 1 label "b" ] ]',
        "deep/wall.yaml": descriptor("wall"),
        "deep/old.csv": "id,cpu\nold,1\n",
        ".hidden.yaml": descriptor("hidden"),
        "plan.json": '{"placements": []}',
        "scenario.yaml": "nodes: [{id: c}]",
        "../linked.csv": "id,cpu\nd,1\n",
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    (folder / "linked-nodes.csv").symlink_to("../linked.csv")
    with zipfile.ZipFile(folder / "deep/package.zip", "w") as package:
        package.writestr("nat.yaml", descriptor("nat"))

    whole, refused = load(folder), []
    for name in [*files, "deep/package.zip"]:
        path = folder / name
        content = path.read_bytes()
        path.unlink()
        try:
            matters = load(folder) != whole
        except InputError:
            matters = True
        path.write_bytes(content)
        if matters:
            with pytest.raises(InputError, match="also an input"):
                check_output(path, folder)
            refused.append(name)
        else:
            check_output(path, folder)
    assert refused == ["nodes.csv", "more.gml", "deep/wall.yaml", "../linked.csv", "deep/package.zip"]


@pytest.mark.parametrize(
    "data",
    [
        {"nodes": [{"id": "a", "capacity": {"x\n\x1b[2J": 1}}]},
        {"nodes": [{"id": "a", "x\n\x1b[2J": 1}]},
        {"nodes": [{"id": "a", "function_costs": {"x\n\x1b[2J": {}}}]},
    ],
)
def test_an_error_escapes_the_control_characters_of_a_file(tmp_path, data):
    with pytest.raises(InputError) as error:
        load(saved(tmp_path, data, {})[0])
    assert str(error.value).isprintable() and r"x\n\x1b[2J" in str(error.value)


def test_notices_and_tables_escape_them_too(capsys):
    warn("a\r\x9b\u202eü")
    print_table(["reason"], [["b\n\x07"]])
    assert capsys.readouterr() == ("  reason\n  b\\n\\x07\n", "a\\r\\x9b\\u202eü\n")
