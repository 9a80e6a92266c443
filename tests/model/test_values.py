import copy
import decimal
import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chainplan.model.values import (
    CPU_UNITS,
    DELAY_UNITS,
    MAX_NUMBER,
    RATE_UNITS,
    SIZE_UNITS,
    FrozenMap,
    by_resource,
    identifier,
    quantity,
)


@pytest.mark.parametrize(
    ("text", "units", "number"),
    [
        ("1e3", None, 1000),
        ("+.5", None, 0.5),
        (" 7. ", None, 7),
        ("010", None, 10),
        ("10 Gb/s", RATE_UNITS, 10_000),
        ("10\xa0Gbps", RATE_UNITS, 10_000),
        ("1e3kbit/s", RATE_UNITS, 1),
        ("2 MB/s", RATE_UNITS, 16),
        ("500000 bps", RATE_UNITS, 0.5),
        ("1.1 Tb/s", RATE_UNITS, 1_100_000),
        ("2 ms", DELAY_UNITS, 2),
        ("0.007 s", DELAY_UNITS, 7),
        ("300 µs", DELAY_UNITS, 0.3),
        ("512 MiB", SIZE_UNITS, 0.536870912),
        ("4Gi", SIZE_UNITS, 4.294967296),
        ("2 TB", SIZE_UNITS, 2000),
        ("250m", CPU_UNITS, 0.25),
        ("4 vCPUs", CPU_UNITS, 4),
    ],
)
def test_text_and_units_give_the_exact_number(text, units, number):
    assert quantity(text, units) == number


@pytest.mark.parametrize("value", [3, 3.0, np.int64(3), np.float32(3), Fraction(3), decimal.Decimal(3)])
def test_any_real_number_becomes_a_float(value):
    assert (quantity(value), type(quantity(value))) == (3, float)


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (-1, "negative"),
        ("-2 ms", "negative"),
        (math.inf, "not a finite number"),
        (math.nan, "not a finite number"),
        (".inf", "not a finite number"),
        ("1e999", "not a finite number"),
        (2e15, "over the limit"),
        pytest.param(10**400, "outside 0 to", id="huge"),
        pytest.param(-(10**5000), "outside 0 to", id="huge-negative"),
        (Fraction(10**400), "outside 0 to"),
        (True, "expected a number"),
        (np.True_, "expected a number"),
        (np.array([1, 2]), "expected a number"),
        (None, "not nothing"),
        ("", "expected a number"),
        ("1e99999", "expected a number"),
        ("1,5", "decimal point"),
        ("10 000", "no thousands separator"),
        ("1_000", "no thousands separator"),
        ("1.2.3", "expected a number"),
        ("3 Gb/s", "unknown unit 'Gb/s'.*try ms or s"),
    ],
)
def test_a_bad_number_says_why(value, cause):
    with pytest.raises(ValueError, match=cause):
        quantity(value, DELAY_UNITS)


def test_minus_zero_is_zero():
    assert math.copysign(1, quantity("-0")) == 1


def test_the_callers_decimal_context_does_not_round_units():
    with decimal.localcontext(prec=2):
        assert quantity("1234 Gb/s", RATE_UNITS) == 1_234_000


@given(st.floats(0, MAX_NUMBER))
def test_a_number_survives_being_written(number):
    assert quantity(repr(number)) == quantity(f"{number!r} ms", DELAY_UNITS) == number


@pytest.mark.parametrize(("value", "name"), [("01", "01"), (7, "7"), (np.int64(7), "7"), ("東京", "東京")])
def test_ids_are_text(value, name):
    assert identifier(value) == name


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (1.10, "quote it"),
        (False, "quote it"),
        (["a"], r"not \['a'\]$"),
        (None, "not nothing"),
        (" ", "blank"),
        ("a" * 257, "limit of 256"),
        ("a\nb", "control character"),
        ("\ud800", "control character"),
    ],
)
def test_a_bad_id_says_why(value, cause):
    with pytest.raises(ValueError, match=cause):
        identifier(value)


def test_each_resource_has_its_own_units():
    assert by_resource({"cpu": "500m", "memory": "500 MB", "gpu": "2"}) == {
        "cpu": 0.5,
        "memory": 0.5,
        "gpu": 2,
    }
    with pytest.raises(ValueError, match=r"gpu: unknown unit.*bare number"):
        by_resource({"gpu": "2 GB"})
    with pytest.raises(ValueError, match="given twice"):
        by_resource({1: 1, "1": 2})


@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.update(a=2),
        lambda m: m.pop("a"),
        lambda m: m.popitem(),
        lambda m: m.clear(),
        lambda m: m.setdefault("b", 1),
        lambda m: m.__setitem__("a", 2),
        lambda m: m.__delitem__("a"),
        lambda m: m.__ior__({"b": 1}),
    ],
)
def test_a_frozen_map_cannot_change(change):
    frozen = FrozenMap(a=1)
    with pytest.raises(TypeError):
        change(frozen)
    assert frozen == {"a": 1}


def test_a_frozen_map_hashes_copies_and_pickles():
    frozen = FrozenMap(a=1, b=2)
    assert len({frozen, FrozenMap(b=2, a=1), copy.deepcopy(frozen), pickle.loads(pickle.dumps(frozen))}) == 1
