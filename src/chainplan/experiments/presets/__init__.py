"""Seeded scenarios from the parameters of five papers and of Virne's benchmark."""

import dataclasses
from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any, NamedTuple

from chainplan.experiments.presets import dfsc, federation, market, ptbp, sfc_ceb, virne
from chainplan.experiments.presets.draws import Draws
from chainplan.experiments.presets.topology import Source, network
from chainplan.model import InputError, Scenario, parse
from chainplan.model.errors import shorten, unknown
from chainplan.model.parsing import json_schema

__all__ = ["PRESETS", "Parameter", "generate", "parameters_of"]

MAX_REQUESTS = 5_000_000


class _Preset(NamedTuple):
    parameters: type
    build: Callable[..., Scenario]
    requests: int
    topology: str | None = None  # None: it makes its own network.
    keeps_capacities: bool = False  # True: it takes any topology, with its cpu and bandwidth.


_PRESETS = {
    "sfc-ceb": _Preset(sfc_ceb.Parameters, sfc_ceb.build, 500, "topozoo/Uunet"),
    "dfsc": _Preset(dfsc.Parameters, dfsc.build, 30, "topozoo/Agis"),
    "ptbp": _Preset(ptbp.Parameters, ptbp.build, 100, "topozoo/Ans"),
    "market": _Preset(market.Parameters, market.build, 200),
    "federation": _Preset(federation.Parameters, federation.build, 50),
    "virne": _Preset(virne.Parameters, virne.build, 1000, keeps_capacities=True),
}
PRESETS = tuple(_PRESETS)


class Parameter(NamedTuple):
    """Something about a preset that can be set or swept."""

    name: str
    default: object
    description: str


def parameters_of(preset: str) -> tuple[Parameter, ...]:
    """What `generate` takes for this preset, besides `topology`, `requests` and `seed`."""
    kind = _find(preset).parameters
    # Pydantic reads a field's docstring only in the class that declares it.
    described = {
        name: schema["description"]
        for base in kind.__mro__[:-1]
        for name, schema in json_schema(base)["properties"].items()
        if "description" in schema
    }
    return tuple(
        Parameter(field.name, field.default, described[field.name]) for field in dataclasses.fields(kind)
    )


def generate(
    preset: str,
    *,
    topology: Source | None = None,
    requests: int | str | None = None,
    seed: int | str = 0,
    **parameters: object,
) -> Scenario:
    """A scenario that depends on these arguments alone. Numbers may be given as text.

    `topology` is a topohub name, a file, `random:NODES[:LINKS]` or a Scenario, of which only the graph is
    used; `virne` also keeps its cpu and bandwidth. Asking for more requests changes neither the network nor
    the earlier requests, except that arrivals within a fixed horizon come closer together.
    """
    chosen = _find(preset)
    settings = _settings(preset, parameters)
    count = chosen.requests if requests is None else _whole("requests", requests, MAX_REQUESTS)
    draws = Draws(_whole("seed", seed, 2**64 - 1))
    source = chosen.topology if topology is None else topology
    if source is None:
        return chosen.build(settings, draws, count)
    if chosen.topology is None and not chosen.keeps_capacities:
        raise InputError(f"{preset!r} makes its own network; set providers and areas", place="topology")
    return chosen.build(settings, draws, count, network(source, capacities=chosen.keeps_capacities))


def _find(preset: str) -> _Preset:
    if preset not in _PRESETS:
        raise InputError(unknown("preset", preset, PRESETS))
    return _PRESETS[preset]


def _settings(preset: str, given: Mapping[str, object]) -> Any:
    kind = _PRESETS[preset].parameters
    known = [field.name for field in dataclasses.fields(kind)]
    values = {name.replace("-", "_"): value for name, value in given.items()}
    for name in values:
        if name not in known:
            raise InputError(unknown(f"{preset} parameter", name, known))
    try:
        return parse(kind, values)
    except InputError as error:
        # The place is a parameter, so the error must not pass for one that points into a scenario.
        raise InputError(error.cause, place=error.place) from None


def _whole(name: str, value: object, most: int) -> int:
    number = value
    if isinstance(value, str | float):
        digits = str(value).strip().removesuffix(".0")
        number = int(digits) if digits.isdecimal() and len(digits) < 30 else None
    if isinstance(number, bool) or not isinstance(number, Integral) or not 0 <= int(number) <= most:
        raise InputError(f"expected a whole number from 0 to {most:,}, not {shorten(value)}", place=name)
    return int(number)
