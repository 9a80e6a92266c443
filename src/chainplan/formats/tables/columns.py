"""What each kind of table may hold, and which column a header names."""

import re
from collections.abc import Mapping
from decimal import Decimal
from functools import lru_cache
from typing import Literal, NamedTuple
from unicodedata import normalize

from chainplan.formats.geography import LENGTH_UNITS
from chainplan.formats.tables.shorthand import LABELS, RESOURCE_NAMES
from chainplan.model.values import DELAY_UNITS, RATE_UNITS, RESOURCE_UNITS, Units

Form = Literal[
    "text", "number", "limit", "money", "flag", "chain", "selector", "values", "risks", "amounts", "prices"
]


class Column(NamedTuple):
    path: tuple[str, ...]
    """Where its values go in an item, such as ("capacity", "cpu")."""
    form: Form
    units: Units | None = None


def _same(*names: str) -> Units:
    return dict.fromkeys(names, Decimal(1))


def _columns(*rows: tuple[str, Form] | tuple[str, Form, Units]) -> dict[str, Column]:
    """From rows that begin with a field's name and then its other names."""
    return {name: Column((row[0].split()[0],), *row[1:]) for row in rows for name in row[0].split()}


_EXPANSIONS = ("expansion", "upgrade")
_DEGREES = _same("°", "deg", "degrees")
_SLOTS = _same("slot", "slots")
_RATIO = {"%": Decimal("0.01")}
_PER_RATE = _same("ms per Mb/s", "ms per Mbit/s")
_SOURCE = "source from src source_node from_node"
_TARGET = "target to dst destination target_node to_node destination_node"
_TRAFFIC = _columns(
    (f"{_SOURCE} ingress", "text"),
    (f"{_TARGET} egress", "text"),
    ("rate bandwidth traffic", "number", RATE_UNITS),
    ("return_rate return_bandwidth reverse_rate", "number", RATE_UNITS),
    ("chain functions service service_chain sfc", "chain"),
    ("max_delay max_latency delay_limit latency_limit delay latency", "limit", DELAY_UNITS),
    ("max_hops hop_limit", "limit", _same("hop", "hops")),
    ("max_jitter jitter_limit jitter", "limit", DELAY_UNITS),
    ("deadline", "limit", DELAY_UNITS),
    ("late_penalty", "money"),
)
_SELECTORS = _columns(("only", "selector"), ("avoid", "selector"))
_RISK = "risk risk_id risk_group shared_risk shared_risk_group srlg srlg_id srg duct duct_id conduit"
_RISKS = _columns((f"risks srlgs ducts {_RISK}", "risks"))


def _expansion(adds: Column) -> dict[str, Column]:
    parts = {
        ("", "_adds", "_size", "_step", "_capacity", "_bandwidth"): adds,
        ("_cost", "_price"): Column(("expansion", "cost"), "money"),
        ("_limit", "_max", "_max_units"): Column(("expansion", "limit"), "limit", _same("unit", "units")),
    }
    columns = {noun + end: column for noun in _EXPANSIONS for ends, column in parts.items() for end in ends}
    return columns | {f"max_{noun}s": columns["expansion_limit"] for noun in _EXPANSIONS}


KINDS: Mapping[str, Mapping[str, Column]] = {
    "nodes": _RISKS
    | _expansion(Column(("expansion", "adds"), "amounts"))
    | _columns(
        ("id node node_id site site_id", "text"),
        ("name label", "text"),
        ("provider", "text"),
        ("area region", "text"),
        ("tier", "text"),
        ("lat latitude", "number", _DEGREES),
        ("lon longitude lng long", "number", _DEGREES),
        ("capacity", "amounts"),
        ("price", "prices"),
        ("traffic_price", "money"),
        ("traffic_delay", "number", _PER_RATE),
    ),
    "links": _RISKS
    | _expansion(Column(("expansion", "adds"), "number", RATE_UNITS))
    | _columns(
        ("id link link_id", "text"),
        (_SOURCE, "text"),
        (_TARGET, "text"),
        ("bandwidth capacity bw speed", "limit", RATE_UNITS),
        ("delay latency", "number", DELAY_UNITS),
        ("jitter", "number", DELAY_UNITS),
        ("length distance km", "number", LENGTH_UNITS),
        ("price cost", "money"),
        ("duplex", "flag"),
        ("traffic_delay", "number", _PER_RATE),
    ),
    "risks": _columns(
        (f"id {_RISK}", "text"),
        ("links link link_id link_ids", "values"),
        ("nodes node sites site", "values"),
    ),
    "functions": _columns(
        ("id function function_id vnf", "text"),
        ("demand", "amounts"),
        ("throughput", "number", RATE_UNITS),
        ("delay latency processing_delay", "number", DELAY_UNITS),
        ("scale", "number", _RATIO),
        ("setup_cost", "money"),
        ("run_cost", "money"),
        ("image", "text"),
    ),
    "requests": _TRAFFIC
    | _SELECTORS
    | _columns(
        ("id request request_id", "text"),
        ("spread", "flag"),
        ("loop", "flag"),
        ("protect protected protection", "flag"),
        ("arrival", "number", _SLOTS),
        ("duration", "number", _SLOTS),
        ("budget", "money"),
    ),
    "stages": _SELECTORS
    | _columns(
        ("request request_id", "text"),
        ("id stage stage_id member", "text"),
        ("function vnf", "text"),
        ("scale", "number", _RATIO),
        ("demand", "amounts"),
    ),
    "flows": _TRAFFIC
    | _columns(("request request_id", "text"), ("id flow flow_id", "text"), ("chain stages via", "chain")),
    "settings": {
        name: Column(("max_utilisation", f"{part}s"), "number", _RATIO)
        for part in ("link", "node")
        for noun in ("utilisation", "utilization")
        for name in (f"max_{part}_{noun}", f"max_{noun}_{part}s")
    },
    "running": _columns(("node", "text"), ("function", "text"), ("count instances", "number")),
    "prefixes": _columns(("prefix subnet cidr network", "text"), ("node site node_id", "text")),
}
NEEDED = {
    "nodes": [{"id"}, {"name"}],
    "links": [{"source"}, {"target"}, {"id"}],
    "risks": [{"id", "links"}, {"id", "nodes"}],
    "functions": [{"id"}],
    "requests": [{"chain"}, {"rate"}, {"source", "target"}],
    "stages": [{"request", "id", "function"}],
    "flows": [{"request", "id"}],
    "settings": [{"max_utilisation"}],
    "running": [{"node", "function"}],
    "prefixes": [{"prefix", "node"}],
}
"""A header has one of these sets of fields."""

_RESOURCE_FIELD = {"nodes": "capacity", "functions": "demand", "stages": "demand"}
_REMARKS = re.compile(r"#.*|notes?|comments?|remarks?|description", re.IGNORECASE | re.DOTALL)
_BRACKETED = re.compile(r"([^(\[]+)[(\[](.*)[)\]][ *:]*")
_TRAILING = re.compile(r"(.+?)(?:,? in |, ?|[ _/-])([^ _,-]+)", re.IGNORECASE)


def is_remark(header: str) -> bool:
    """Whether a column is for people only."""
    return _REMARKS.fullmatch(header) is not None


def word(header: str) -> str:
    """`Max. Delay` as max_delay."""
    return re.sub(r"[\s_.:*-]+", "_", header).strip("_").lower()


@lru_cache(maxsize=4096)
def find_column(kind: str, header: str) -> tuple[Column, str | None] | None:
    """The column that a header names, and the text of its unit."""
    header = " ".join(normalize("NFKC", header[:200]).split())
    if len(header) > 100:
        return None
    if match := _BRACKETED.fullmatch(header):
        column = _named(kind, match[1].strip())
        return (column, match[2].strip() or None) if column else None
    match = _TRAILING.fullmatch(header)
    column = _named(kind, match[1]) if match else None
    if match and column and match[2].lower() in map(str.lower, column.units or ()):
        return column, match[2]
    return (column, None) if (column := _named(kind, header)) else None


def _named(kind: str, header: str) -> Column | None:
    name = word(header)
    for known, column in KINDS[kind].items():
        if known.replace("_", "") == name.replace("_", ""):
            return column
    first, _, rest = name.partition("_")
    if kind in ("requests", "stages") and first in ("only", "avoid") and rest.removesuffix("s") in LABELS:
        return Column((first, rest.removesuffix("s")), "values")
    if kind in ("nodes", "links") and (numbered := _RISKS.get(name.rstrip("_0123456789"))):
        return numbered
    if kind == "nodes" and first in _EXPANSIONS:
        own = rest.removeprefix("adds_")
        if own in RESOURCE_NAMES or header.lower().startswith("expansion.adds."):
            added = _resource("adds", own if own in RESOURCE_NAMES else header.split(".", 2)[2])
            return added._replace(path=("expansion", *added.path))
    if field := _RESOURCE_FIELD.get(kind):
        owners = (field, "price") if kind == "nodes" else (field,)
        if name in RESOURCE_NAMES:
            return _resource(field, name)
        if first in RESOURCE_NAMES and rest in owners:
            return _resource(rest, first)
        if first in owners and rest in RESOURCE_NAMES:
            return _resource(first, rest)
        owner, dot, own = header.partition(".")
        if dot and owner.lower() in owners and own.strip():
            return _resource(owner.lower(), own.strip())
    return None


def _resource(owner: str, name: str) -> Column:
    name = RESOURCE_NAMES.get(name, name)
    if owner == "price":
        return Column((owner, name), "money")
    return Column((owner, name), "number", RESOURCE_UNITS.get(name))
