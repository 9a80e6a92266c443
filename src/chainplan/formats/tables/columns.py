"""What each kind of table may hold."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Literal, NamedTuple

from chainplan.formats.geography import LENGTH_UNITS
from chainplan.model.values import DELAY_UNITS, RATE_UNITS, Units

Form = Literal[
    "text", "number", "limit", "money", "flag", "chain", "selector", "values", "risks", "amounts", "prices"
]
NUMERIC = ("number", "limit", "money")


class Column(NamedTuple):
    path: tuple[str, ...]
    """Where its values go in an item, such as ("capacity", "cpu")."""
    form: Form
    units: Units | None = None
    factor: float = 1
    """What its figures are multiplied by, as a round trip's time is by a half."""
    is_per_rate: bool = False
    """Whether the header of a link's price says that it is for a unit of traffic."""


def _same(*names: str) -> Units:
    return dict.fromkeys(names, Decimal(1))


def _columns(*rows: tuple[str, Form] | tuple[str, Form, Units]) -> dict[str, Column]:
    """From rows that begin with a field's name and then its other names."""
    return {name: Column((row[0].split()[0],), *row[1:]) for row in rows for name in row[0].split()}


EXPANSIONS = ("expansion", "upgrade")
_DEGREES = {**_same("°", "deg", "degrees")} | {
    mark + side: Decimal(-1 if side in "SW" else 1) for side in "NESW" for mark in ("", "°", "° ")
}
_SLOTS = _same("slot", "slots")
_RATIO = {"%": Decimal("0.01")}
_PER_RATE = _same("ms per Mb/s", "ms per Mbit/s")
_SOURCE = "source from src source_node from_node"
_TARGET = "target to dst destination target_node to_node destination_node"
_TRAFFIC = _columns(
    (f"{_SOURCE} ingress", "text"),
    (f"{_TARGET} egress", "text"),
    ("rate bandwidth traffic bw", "number", RATE_UNITS),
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
RISKS = _columns((f"risks srlgs ducts {_RISK}", "risks"))


def _expansion(adds: Column) -> dict[str, Column]:
    parts = {
        ("", "_adds", "_size", "_step", "_capacity", "_bandwidth"): adds,
        ("_cost", "_price"): Column(("expansion", "cost"), "money"),
        ("_limit", "_max", "_max_units"): Column(("expansion", "limit"), "limit", _same("unit", "units")),
    }
    columns = {noun + end: column for noun in EXPANSIONS for ends, column in parts.items() for end in ends}
    return columns | {f"max_{noun}s": columns["expansion_limit"] for noun in EXPANSIONS}


KINDS: Mapping[str, Mapping[str, Column]] = {
    "nodes": RISKS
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
    "links": RISKS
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

RESOURCE_FIELD = {"nodes": "capacity", "functions": "demand", "stages": "demand"}
