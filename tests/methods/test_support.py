"""The registry, and the gate that refuses a field which a method has not declared."""

import dataclasses
import json
import os
import re

import pytest

from chainplan import Engine, Scenario, UnsupportedError, generate
from chainplan.methods.exact import Exact
from chainplan.model.parsing import classes_in
from chainplan.model.support import BASE_FIELDS
from tests.support import ROOT, copy_of_the_package, python


def fields_under(kind):
    for field in dataclasses.fields(kind):
        yield f"{kind.__name__}.{field.name}"
        for inner in classes_in(field.type):
            yield from fields_under(inner)


def test_every_base_field_is_in_the_model():
    assert set(fields_under(Scenario)) >= BASE_FIELDS


def test_a_field_that_no_method_declares_is_refused_by_name_everywhere(tmp_path):
    pytest.importorskip("fastapi")
    model, added = copy_of_the_package(tmp_path) / "model", 0
    for file in (model / "scenario.py", model / "requests.py"):
        source, count = re.subn(
            r'(class (?:Request|Stage|Link):\n    """.*?"""\n)',
            r"\1    colour: Id | None = None\n",
            file.read_text(),
            flags=re.DOTALL,
        )
        file.write_text(source)
        added += count
    assert added == 3
    done = python(
        "from tests.methods.new_field import main; main()",
        PYTHONPATH=f"{tmp_path}{os.pathsep}{ROOT}",
        NUMBA_DISABLE_JIT="1",
    )
    answers, declared = json.loads(done.stdout.splitlines()[-1])
    assert {use: answer for use, answer in answers.items() if "cannot honour `colour`" not in answer} == {}
    assert answers["place auto, stage"].startswith("requests[0].chain[0].colour (id 'r'): auto cannot")
    assert answers["market cha, link"].startswith("links[0].colour (id 'a-b'): cha cannot")
    assert declared == [1, 1, 1]


def test_a_method_may_declare_fewer_fields():
    class Unruled(Exact):
        supports = BASE_FIELDS - {"Selector.tier"}

    scenario = generate("ptbp", requests=1)
    engine, (request,) = Engine(scenario, Unruled), scenario.requests
    assert engine.quote(dataclasses.replace(request, avoid={"area": ["north"]}))
    with pytest.raises(UnsupportedError, match="Unruled cannot honour `tier`") as refusal:
        engine.quote(dataclasses.replace(request, avoid={"tier": ["edge"]}))
    assert refusal.value.path == ("avoid", "tier")
