import json
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from chainplan.cli import app
from chainplan.federation import federate
from chainplan.model import InputError
from tests.federation.cases import drawn
from tests.support import run

SCENARIO = drawn(3, providers=4, requests=8, maintenance=70)


@pytest.fixture
def file(tmp_path):
    SCENARIO.save(tmp_path / "scenario.yaml")
    return tmp_path / "scenario.yaml"


def invoke(*arguments):
    return CliRunner().invoke(app, ["federate", *map(str, arguments)], catch_exceptions=False).stdout


def test_the_file_and_json_agree_with_the_library(file, tmp_path):
    printed = json.loads(
        invoke(file, "-m", "greedy", "--set", "epsilon=9", "--json", "-o", tmp_path / "o.json")
    )
    assert printed == json.loads((tmp_path / "o.json").read_text())
    assert printed["payoffs"] == federate(SCENARIO, "greedy", epsilon=9).payoffs


def test_summary(file):
    assert "(optimal)" in invoke(file)
    grand = invoke(file, "-m", "grand", "--split", "nucleolus")
    for words in ("p0, p1, p2, p3", "Payoff (nucleolus)", "Alone", "Groups that would gain by leaving"):
        assert words in grand
    assert "Payoff" not in invoke(file, "--split", "none")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(["--plan", "plan.json"], "only --model placed"), (["--set", "seed=1"], "not an option of the method")],
)
def test_bad_flags(file, arguments, words):
    with pytest.raises(InputError, match=words):
        invoke(file, *arguments)


def test_an_error_names_the_file_and_the_request(file):
    replace(SCENARIO, requests=(replace(SCENARIO.requests[2], budget=None),)).save(file)
    result = run("federate", file)
    assert result.returncode == 2
    assert f"{file}: requests[0]: request 'r2' has no budget" in result.stderr
