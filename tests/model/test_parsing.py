import json
import math
import pickle

import jsonschema
import pytest

from chainplan.model import InputError, Plan, Scenario, parse, to_data
from chainplan.model.errors import unknown
from chainplan.model.parsing import json_schema
from tests.model.full import changed, paths, plan_data, scenario_data

BOTH = pytest.mark.parametrize(("kind", "data"), [(Scenario, scenario_data), (Plan, plan_data)])


@BOTH
def test_every_field_comes_back_as_given(kind, data):
    assert to_data(parse(kind, data())) == data()


@BOTH
def test_the_schema_takes_what_is_written_and_not_nonsense(kind, data):
    schema = json.loads(json.dumps(json_schema(kind)))
    jsonschema.validate(to_data(parse(kind, data())), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(data() | {"format": 2}, schema)


@BOTH
def test_any_value_anywhere_is_read_or_refused_with_its_place(kind, data):
    refused = 0
    for path in paths(data()):
        for value in (
            None,
            True,
            -1,
            math.nan,
            -(10**400),
            "",
            "x",
            "\ud800",
            [],
            [[]],
            {},
            {"x": {}},
            {1: 2},
        ):
            try:
                parse(kind, changed(data(), path, value), file="f")
            except InputError as error:
                refused += 1
                assert error.file == "f" and error.path and error.cause, (path, value)
    assert refused > 300


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (
            ("nodes", 0, "capcity"),
            1,
            "nodes[0].capcity (id 'a'): unknown key 'capcity'; did you mean 'capacity'?",
        ),
        (("reqests",), [], "reqests: unknown key 'reqests'; did you mean 'requests'?"),
        (("requests", 3, "chain", 0, "only", "teir"), [], "did you mean 'tier'?"),
        (("nodes", 2, "function_costs", "fw", "setup"), 1, "did you mean 'setup_cost'?"),
        (("nodes", 0), {"ID": "a"}, "unknown key 'ID'; did you mean 'id'?"),
        (("nodes", 0), {}, "nodes[0]: 'id' is missing"),
        (("nodes", 0, 3), 4, "nodes[0] (id 'a'): a key must be text, not 3"),
        (("nodes", 0), "a", "nodes[0]: expected keys and values, not 'a'"),
        (("nodes",), [], "nodes: must not be empty"),
        (("links",), None, "links: expected a list, not nothing"),
        (("nodes", 0, "lat"), 91, "less than or equal to 90, not 91"),
        (("nodes", 0, "capacity"), "lots", "expected 'unlimited' or amounts"),
        (("nodes", 0, "capacity", "cpu"), -1, "nodes[0].capacity (id 'a'): cpu: -1 is negative"),
        (("links", 0, "duplex"), "maybe", "expected true or false, not 'maybe'"),
        (("requests", 0, "rate"), 0, "must be more than 0"),
        (("requests", 3, "arrival"), 1.5, "expected a whole number"),
        (("requests", 3, "duration"), 0, "greater than or equal to 1"),
        (("sharing",), "shared", "should be 'pooled' or 'packed', not 'shared'"),
        (("format",), "one", "format: expected 1, not 'one'"),
    ],
)
def test_an_error_names_the_place_and_the_cause(path, value, message):
    with pytest.raises(InputError) as caught:
        parse(Scenario, changed(scenario_data(), path, value))
    assert message in str(caught.value)


@pytest.mark.parametrize("kind", [Scenario, Plan])
def test_a_newer_format_is_the_only_complaint(kind):
    with pytest.raises(InputError, match=r"^f: format: format 2 is newer"):
        parse(kind, {"format": "2", "sites": 3}, file="f")


def test_an_error_crosses_processes_whole():
    error = pickle.loads(pickle.dumps(InputError("bad", file="f", path=("nodes", 2, "id"))))
    assert (str(error), error.path) == ("f: nodes[2].id: bad", ("nodes", 2, "id"))


def test_an_unknown_name_gets_the_nearest_or_a_short_list():
    assert unknown("node", "DENVR", ["Denver", "Reno"]).endswith("did you mean 'Denver'?")
    assert unknown("node", "x", ["Denver", "Reno"]).endswith("choose from Denver, Reno")
    assert unknown("node", "x", map(str, range(17))) == "unknown node 'x'"
