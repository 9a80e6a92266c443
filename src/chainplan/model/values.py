"""The values that fields hold: ids, numbers with or without units, and read-only mappings."""

import math
import re
from collections.abc import Callable, Mapping
from decimal import Context, Decimal
from numbers import Integral, Real
from typing import Annotated, Any, Literal, NoReturn, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, WithJsonSchema

from chainplan.model.errors import shorten

MAX_NUMBER = 1e15
MAX_ID_LENGTH = 256

Units = Mapping[str, Decimal]
Value = TypeVar("Value")

# The caller's own decimal context may round to any precision.
_EXACT = Context(prec=40)
_DECIMAL = {"": -9, "k": -6, "K": -6, "M": -3, "G": 0, "T": 3, "P": 6}
_BINARY = {"Ki": 10, "Mi": 20, "Gi": 30, "Ti": 40, "Pi": 50}

# Case matters where it separates bits from bytes: MB/s is eight times Mb/s.
RATE_UNITS: Units = {
    prefix + suffix: Decimal(10) ** (power + 3) * bits
    for prefix, power in (_DECIMAL | {"m": -3, "g": 0, "t": 3}).items()
    for suffix, bits in {"b/s": 1, "bps": 1, "bit/s": 1, "Bit/s": 1, "bits/s": 1, "B/s": 8, "Bps": 8}.items()
}
DELAY_UNITS: Units = {
    unit: Decimal(10) ** power
    for unit, power in {"ms": 0, "s": 3, "msec": 0, "sec": 3, "us": -3, "µs": -3, "μs": -3, "ns": -6}.items()
}
SIZE_UNITS: Units = (
    {f"{prefix}B": Decimal(10) ** power for prefix, power in _DECIMAL.items()}
    | {f"{prefix}{b}": _EXACT.divide(2**power, 10**9) for prefix, power in _BINARY.items() for b in ("B", "")}
    | {f"{prefix}b": Decimal(10) ** _DECIMAL[prefix.upper()] for prefix in "kmgt"}
)
CPU_UNITS: Units = {"m": Decimal("0.001")} | dict.fromkeys(("core", "cores", "vCPU", "vCPUs"), Decimal(1))
RESOURCE_UNITS: Mapping[str, Units] = {"memory": SIZE_UNITS, "storage": SIZE_UNITS, "cpu": CPU_UNITS}

_QUANTITY = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,4})?)\s*(\S*)")
_GROUPED = re.compile(r"[0-9][,_'\s][0-9]")
_NOT_FINITE = re.compile(r"[-+]?\.?(inf|infinity|nan)", re.IGNORECASE)
_NOT_TEXT = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


def quantity(value: object, units: Units | None = None) -> float:
    """A finite number of 0 or more, from a number or from text such as `1e3` or `10 Gb/s`."""
    if isinstance(value, str):
        number = _from_text(value.strip(), units or {})
    elif isinstance(value, bool) or not isinstance(value, int | float | Decimal | Real):
        raise ValueError(f"expected a number, not {'nothing' if value is None else shorten(value)}")
    else:
        try:
            number = float(value)
        except OverflowError:
            raise ValueError(f"the number is outside 0 to {MAX_NUMBER:g}") from None
    if 0 <= number <= MAX_NUMBER:
        return number + 0.0
    if not math.isfinite(number):
        raise ValueError(f"{shorten(value)} is not a finite number; leave a limit out to have none")
    if number < 0:
        raise ValueError(f"{shorten(value)} is negative")
    raise ValueError(f"{shorten(value)} is over the limit of {MAX_NUMBER:g}")


def _from_text(text: str, units: Units) -> float:
    match = _QUANTITY.fullmatch(text) if len(text) <= 100 else None
    if match is None or match[2].startswith(tuple(",._'0123456789")):
        if _NOT_FINITE.fullmatch(text):
            return math.nan
        hint = "; write a decimal point and no thousands separator" if _GROUPED.search(text) else ""
        raise ValueError(f"expected a number, not {shorten(text)}{hint}")
    digits, unit = match.groups()
    if not unit:
        return float(digits)
    if unit not in units:
        common = [name for name in ("Mb/s", "Gb/s", "ms", "s", "MiB", "GB", "m", "cores") if name in units]
        hint = f"try {' or '.join(common)}" if common else "this field takes a bare number"
        raise ValueError(f"unknown unit {unit!r} in {text!r}; {hint}")
    return float(_EXACT.multiply(Decimal(digits), units[unit]))


def identifier(value: object) -> str:
    """An id or a label. Whole numbers, which JSON leaves unquoted, count as their digits."""
    if not isinstance(value, str):
        if isinstance(value, bool) or not isinstance(value, Integral):
            hint = "" if isinstance(value, list | tuple | Mapping) else "; quote it"
            raise ValueError("expected text, not " + ("nothing" if value is None else shorten(value) + hint))
        value = str(value)
    if not value.strip():
        raise ValueError("must not be blank")
    if len(value) > MAX_ID_LENGTH:
        raise ValueError(f"{shorten(value)} is over the limit of {MAX_ID_LENGTH} characters")
    if _NOT_TEXT.search(value):
        raise ValueError(f"{shorten(value)} holds a control character")
    return str(value)


class FrozenMap(dict[str, Value]):
    """A dict that cannot change, and so can be hashed."""

    __slots__ = ()

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenMap, (dict(self),)

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("a scenario cannot change; make a new one with dataclasses.replace")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse


EMPTY: FrozenMap[Any] = FrozenMap()


def by_resource(value: object, units: Mapping[str, Units] = RESOURCE_UNITS) -> FrozenMap[float]:
    """A number for each resource name."""
    if not isinstance(value, Mapping):
        raise ValueError(f"expected a number for each resource, like {{cpu: 2}}, not {shorten(value)}")
    numbers = {}
    for key, amount in value.items():
        try:
            if (name := identifier(key)) in numbers:
                raise ValueError("given twice")
            numbers[name] = quantity(amount, units.get(name))
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
    return FrozenMap(numbers)


def _capacity(value: object) -> object:
    if not isinstance(value, str):
        return by_resource(value)
    if value.strip().lower() != "unlimited":
        raise ValueError(f"expected 'unlimited' or amounts like {{cpu: 64}}, not {shorten(value)}")
    return "unlimited"


def _number(units: Units | None = None, *, positive: bool = False) -> Callable[[object], float]:
    def read(value: object) -> float:
        if type(value) is float and 0 < value <= MAX_NUMBER:
            return value
        number = quantity(value, units)
        if positive and number == 0:
            raise ValueError("must be more than 0")
        return number

    return read


class _NoRate(float):
    """Tells a rate that is left out from a rate of 0, which is refused."""

    __slots__ = ()


NO_RATE: float = _NoRate()
_rate = _number(RATE_UNITS, positive=True)


def _whole(value: object) -> int:
    number = quantity(value)
    if not number.is_integer():
        raise ValueError(f"expected a whole number, not {shorten(value)}")
    return int(number)


def _share(value: object) -> float:
    number = quantity(value, {"%": Decimal("0.01")})
    if not 0 < number <= 1:
        raise ValueError(f"expected a share over 0 and up to 1, such as 0.7 or 70%, not {shorten(value)}")
    return number


def _one_or_many(value: object) -> object:
    return (value,) if isinstance(value, str | Integral) else value


_NUMBER = {"type": "number", "minimum": 0, "maximum": MAX_NUMBER}
_SPELT = {"type": "string", "pattern": r"^\s*\+?\.?[0-9]"}
_ZERO_UP = {"anyOf": [_NUMBER, _SPELT]}
_OVER_ZERO = {"anyOf": [{**_NUMBER, "exclusiveMinimum": 0}, _SPELT]}
_TEXT = {"anyOf": [{"type": "string", "minLength": 1, "maxLength": MAX_ID_LENGTH}, {"type": "integer"}]}
_AMOUNTS = {"type": "object", "additionalProperties": _ZERO_UP}

Id = Annotated[str, BeforeValidator(identifier), WithJsonSchema(_TEXT)]
OptionalId = Annotated[
    str,
    BeforeValidator(lambda value: "" if value in ("", None) else identifier(value)),
    WithJsonSchema(_TEXT),
]
Ids = Annotated[
    tuple[Id, ...],
    BeforeValidator(_one_or_many),
    WithJsonSchema({"anyOf": [{"type": "array", "items": _TEXT}, _TEXT]}),
]
Number = Annotated[float, BeforeValidator(_number()), WithJsonSchema(_ZERO_UP)]
Ratio = Annotated[float, BeforeValidator(_number(positive=True)), WithJsonSchema(_OVER_ZERO)]
Bandwidth = Annotated[float, BeforeValidator(_number(RATE_UNITS)), WithJsonSchema(_ZERO_UP)]
Rate = Annotated[float, BeforeValidator(_rate), WithJsonSchema(_OVER_ZERO)]
OptionalRate = Annotated[
    float,
    BeforeValidator(lambda value: 0.0 if type(value) is _NoRate else _rate(value)),
    WithJsonSchema(_OVER_ZERO),
]
Share = Annotated[
    float,
    BeforeValidator(_share),
    WithJsonSchema({"anyOf": [{**_NUMBER, "exclusiveMinimum": 0, "maximum": 1}, _SPELT]}),
]
Delay = Annotated[float, BeforeValidator(_number(DELAY_UNITS)), WithJsonSchema(_ZERO_UP)]
Count = Annotated[int, Field(ge=0), BeforeValidator(_whole)]
Slots = Annotated[int, Field(ge=1), BeforeValidator(_whole)]
Amounts = Annotated[Mapping[str, float], PlainValidator(by_resource), WithJsonSchema(_AMOUNTS)]
UnitPrices = Annotated[
    Mapping[str, float],
    PlainValidator(lambda value: by_resource(value, {})),
    WithJsonSchema(_AMOUNTS),
]
Capacity = Annotated[
    Mapping[str, float] | Literal["unlimited"],
    PlainValidator(_capacity),
    WithJsonSchema({"anyOf": [_AMOUNTS, {"const": "unlimited"}]}),
]
FROZEN = AfterValidator(lambda mapping: FrozenMap(mapping))
