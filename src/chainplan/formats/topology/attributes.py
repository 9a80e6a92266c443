"""Attributes under the names that the reader knows, and those with figures that it leaves unread."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from chainplan.formats.fragment import some
from chainplan.formats.overrides import IGNORE, Overrides, fold
from chainplan.formats.tables.cells import read_cell
from chainplan.formats.tables.columns import KINDS, NUMERIC
from chainplan.formats.tables.headings import Named, Rank, find_column, unit_in
from chainplan.formats.tables.numbers import Notation, find_unit, unknown_unit
from chainplan.formats.tables.sheet import is_figure
from chainplan.formats.topology.graph import Edge, Graph, Vertex
from chainplan.formats.topology.positions import DISTANCE_KEYS, LATITUDE_KEYS, LONGITUDE_KEYS
from chainplan.model.errors import unknown
from chainplan.model.values import RESOURCE_UNITS

# coord-sim has one kind of resource, and a capacity for each direction of a link.
_PEERS = {
    "nodes": {"nodecap": "cpu"},
    "links": {"linkfwdcap": "bandwidth", "linkdelay": "delay"},
}
BACKWARD = "linkbkwdcap"
# Of each group, the first that is there is read.
_READ: dict[str, Sequence[Sequence[str]]] = {
    "nodes": (
        LATITUDE_KEYS,
        LONGITUDE_KEYS,
        *([key] for key in ("cpu", "memory", "storage", "traffic_price", "traffic_delay")),
    ),
    "links": (
        ("bandwidth", "bw", "capacity", "linkspeedraw", "linkspeed"),
        ("delay", "latency", *DISTANCE_KEYS),
        *([key] for key in ("jitter", "price", "traffic_delay", BACKWARD)),
    ),
}
# Labels, flags, and what has a notice of its own.
_NO_FIGURES = {
    "nodes": {
        "id",
        "label",
        "name",
        "area",
        "country",
        "tier",
        "provider",
        "internal",
        "hyperedge",
        "doubted",
        "geocode_id",
        "capacity",
        "price",
    },
    "links": {"id", "key", "label", "linklabel", "linknote", "duplex"},
}
_SPELT = ("bandwidth", "bw", "capacity", "delay", "latency")
_FIGURE = re.compile(r"[-+]?\.?[0-9][0-9.,]*+(?:[eE][-+]?[0-9]+)?(?: ?[A-Za-zµ/]{1,7})?")


def rename_attributes(graph: Graph, overrides: Overrides) -> list[str]:
    """Applies --map and other tools' names, in place. Returns notices."""
    said = []
    parts: dict[str, Sequence[Vertex | Edge]] = {"nodes": graph.vertices, "links": graph.edges}
    for kind, items in parts.items():
        for item in items:
            _lift_nested(kind, item.attributes)
            _attach_units(kind, item.attributes)
        keys = dict.fromkeys(key for item in items for key in item.attributes)
        overrides.met(graph.file, kind, keys)
        wanted = overrides.fields(graph.file, kind)
        for key in sorted(keys, key=lambda key: (fold(key) not in wanted, key not in ("capacity", "risks"))):
            given = wanted.get(fold(key))
            if given == IGNORE:
                for item in items:
                    item.attributes.pop(key, None)
                continue
            if named := _mapped(graph, kind, key, given) if given else _recognised(kind, key):
                moved = sum(_move(graph, item, key, named) for item in items)
                if moved and named.rank != Rank.MAPPED:
                    unit = f", in {named.unit}" if named.unit else ""
                    said.append(f"read {key} as {'.'.join(named.column.path)}{unit}")
        for item in items if kind == "links" else ():
            _read_spellings(item.attributes)
        if unread := dict.fromkeys(key for item in items for key in _unread(kind, item.attributes)):
            said.append(
                f"did not use these figures of {kind}: {some(unread, 40)}; --map ATTRIBUTE=FIELD reads one"
            )
    return said


def _lift_nested(kind: str, given: dict[str, Any]) -> None:
    """`resources: {cpu: 4}` gives `resources.cpu`, which a notice can name and --map can read."""
    for key, inner in list(given.items()):
        if isinstance(inner, Mapping) and key not in ("capacity", "price", "expansion"):
            for name, value in inner.items():
                if (named := find_column(kind, str(name))) and named.column.form in NUMERIC:
                    given.setdefault(f"{key}.{name}".lower(), value)


def _attach_units(kind: str, given: dict[str, Any]) -> None:
    """`bandwidth_unit` serves `bandwidth`, and a plain `unit` serves a link's figures that it fits."""
    for key in [key for key in given if key.endswith(("unit", "units"))]:
        subject = key.rpartition("unit")[0].rstrip("_")
        for name in [subject] if subject else _SPELT if kind == "links" else ():
            named = find_column(kind, name) if name != "linkspeed" and name in given else None
            if named and not named.unit and is_figure(str(given[name])) and str(given[name])[-1].isdigit():
                with suppress(ValueError):
                    if unit := find_unit(str(given[key]), named.column.units or {}):
                        given[name] = f"{given[name]} {unit}"


def _read_spellings(given: dict[str, Any]) -> None:
    """Such as `2x100G`, as in a table. What is no figure stays, for the reader of links to refuse."""
    for key in _SPELT:
        if isinstance(text := given.get(key), str) and text[-1:].isalpha() and text[:1].isalnum():
            with suppress(ValueError):
                column = KINDS["links"][key]
                given[key] = Notation(None if "," in text else ".").number(text, column.units)


def _mapped(graph: Graph, kind: str, key: str, field: str) -> Named:
    named = find_column(kind, field)
    if named is None or named.column.path in (("id",), ("source",), ("target",)):
        fields = (
            "cpu memory storage gpu lat lon name area tier"
            if kind == "nodes"
            else "bandwidth delay length jitter price risks"
        )
        cause = unknown(f"field of {kind}", field, fields.split())
        raise graph.error(f"{cause}; {kind}:{key}={IGNORE} leaves it out for {kind}", "--map")
    return Named(named.column, named.unit or unit_in(key, named.column), Rank.MAPPED)


def _recognised(kind: str, key: str) -> Named | None:
    """A peer's name, a resource, a risk, or a field with its unit. `cost` or `length` alone may mean anything."""
    if key in _PEERS[kind]:
        return find_column(kind, _PEERS[kind][key])
    if (
        key in _NO_FIGURES[kind]
        or any(key in group for group in _READ[kind])
        or not (named := find_column(kind, key))
    ):
        return None
    if named.unit:
        try:
            return named if find_unit(named.unit, named.column.units or {}) else None
        except ValueError:
            return None
    is_plain = named.column.path[0] == "capacity" or named.column.form == "risks"
    return named if is_plain and named.rank == Rank.EXACT else None


def _move(graph: Graph, item: Vertex | Edge, key: str, named: Named) -> bool:
    """What the user maps replaces an attribute with the field's own name. What is recognised does not."""
    given, path = item.attributes, named.column.path
    # Resources other than the usual three are read from the mapping `capacity`.
    if path == ("length",) or (path[0] == "capacity" and path[-1] in RESOURCE_UNITS):
        path = ("distance",) if path == ("length",) else path[1:]
    is_taken = path[0] in given and path[0] != key and not isinstance(given[path[0]], Mapping | list)
    if key not in given or (is_taken and (named.rank != Rank.MAPPED or len(path) > 1)):
        return False
    try:
        value = _value(given.pop(key), named)
    except ValueError as error:
        raise graph.error(f"{key}: {error}; see --map", item.place) from None
    if value is not None:
        given[path[0]] = _joined(given.get(path[0]), path[1:], value)
    return True


def _value(raw: Any, named: Named) -> Any:
    column, spelt, _ = named
    text = "|".join(map(str, raw)) if isinstance(raw, list | tuple) else str(raw)
    unit = find_unit(spelt, column.units) if spelt and column.units else None
    if spelt and column.units and not unit:
        raise ValueError(unknown_unit(spelt, "--map", column.units))
    return read_cell(text, column, unit, Notation(None if "," in text else "."))


def _joined(old: Any, path: tuple[str, ...], value: Any) -> Any:
    """Copies what it adds to, which may be the caller's own."""
    if path:
        old = old if isinstance(old, Mapping) else {}
        return {**old, path[0]: _joined(old.get(path[0]), path[1:], value)}
    return [*old, *value] if isinstance(old, list) and isinstance(value, list) else value


def _unread(kind: str, given: Mapping[str, Any]) -> Iterator[str]:
    read = {_first(group, given) for group in _READ[kind]}
    if "linkspeedraw" in read:
        read.add("linkspeed")
    for key, value in given.items():
        if (
            key not in read
            and key not in _NO_FIGURES[kind]
            and not isinstance(value, list | Mapping)
            and _FIGURE.fullmatch(str(value))
        ):
            yield key


def _first(keys: Iterable[str], given: Mapping[str, Any]) -> str | None:
    return next((key for key in keys if key in given), None)
