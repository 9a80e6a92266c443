import json
import os
import stat

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from chainplan.formats import load, load_plan
from chainplan.formats.yaml_reader import read_yaml
from chainplan.model import InputError, Plan, Scenario, open_atomic, parse, to_data
from chainplan.model.writing import json_text, yaml_text
from tests.model.full import plan_data, scenario_data
from tests.support import build

AWKWARD = [
    "no",
    "Null",
    "~",
    "01",
    "1e3",
    "1:30",
    "2020-01-01",
    "<<",
    "*a",
    "a: b",
    "a #b",
    " a",
    "\u2028a",
    "😀",
]
IDS = st.sampled_from(AWKWARD) | st.text(st.characters(exclude_categories=("Cc", "Cs")), min_size=1).filter(
    str.strip
)


@pytest.mark.parametrize("name", ["s.yaml", "s.json", "s.JSON", "s"])
def test_a_saved_scenario_loads_as_it_was(tmp_path, name):
    scenario = parse(Scenario, scenario_data())
    scenario.save(tmp_path / name)
    assert load(tmp_path / name) == scenario
    assert (tmp_path / name).read_text().startswith("{") == name.lower().endswith("json")


def test_a_saved_plan_loads_as_it_was(tmp_path):
    plan = parse(Plan, plan_data())
    plan.save(tmp_path / "p.json")
    assert load_plan(tmp_path / "p.json") == plan


@given(IDS, st.floats(0, 1e15), st.floats(-90, 90))
def test_any_text_and_number_mean_the_same_to_every_reader(name, amount, lat):
    scenario = build(nodes=[{"id": name, "lat": lat, "capacity": {name: amount}}])
    written = "".join(yaml_text(scenario))
    assert yaml.safe_load(written) == json.loads("".join(json_text(scenario))) == to_data(scenario)
    assert parse(Scenario, read_yaml(written, "s")) == scenario


def test_half_a_surrogate_pair_from_another_tool_is_written_back(tmp_path):
    Plan(method="\ud800", placements=()).save(tmp_path / "p.json")
    assert json.loads((tmp_path / "p.json").read_text())["method"] == "\ud800"


def test_a_failure_leaves_the_old_file_and_no_draft(tmp_path):
    (path := tmp_path / "out").write_text("old")
    with pytest.raises(KeyboardInterrupt), open_atomic(path) as stream:
        stream.write("new")
        stream.flush()
        raise KeyboardInterrupt
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


def test_replacing_keeps_a_link_and_the_permissions(tmp_path):
    (real := tmp_path / "real").write_text("old")
    real.chmod(0o600)
    (link := tmp_path / "link").symlink_to(real)
    with open_atomic(link, "wb") as stream:
        stream.write(b"new")
    assert (link.is_symlink(), real.read_text(), stat.S_IMODE(real.stat().st_mode)) == (True, "new", 0o600)


def test_a_pipe_is_written_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    with open_atomic(pipe) as stream:
        stream.write("é\n")
    assert (os.read(reader, 10), pipe.is_fifo()) == ("é\n".encode(), True)
    os.close(reader)


def test_the_longest_name_can_be_written(tmp_path):
    with open_atomic(path := tmp_path / ("東" * 85)) as stream:
        stream.write("x")
    assert path.read_text() == "x"


def test_a_link_to_itself_is_replaced(tmp_path):
    (path := tmp_path / "loop").symlink_to("loop")
    with open_atomic(path) as stream:
        stream.write("x")
    assert path.read_text() == "x"


@pytest.mark.parametrize("name", [".", "absent/out"])
def test_a_place_that_cannot_be_written_is_an_input_error(tmp_path, name):
    with pytest.raises(InputError, match="cannot write it"), open_atomic(tmp_path / name):
        pass
