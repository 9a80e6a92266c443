"""Which column a header names: by a field's own names, or else loosely, as planners word it."""

import re
from contextlib import suppress
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple
from unicodedata import normalize

from chainplan.formats.tables.columns import EXPANSIONS, KINDS, RESOURCE_FIELD, RISKS, Column
from chainplan.formats.tables.currency import CURRENCY
from chainplan.formats.tables.numbers import ROUND_TRIP, find_unit
from chainplan.formats.tables.shorthand import LABELS, RESOURCE_NAMES
from chainplan.model.values import RATE_UNITS, RESOURCE_UNITS


class Rank(IntEnum):
    """Where two headers name one field, the lower rank has it."""

    MAPPED = 0
    EXACT = 1
    LOOSE = 2
    LAST_RESORT = 3


class Named(NamedTuple):
    column: Column
    unit: str | None = None
    """As the header spells it."""
    rank: Rank = Rank.EXACT


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_REMARKS = re.compile(r"#.*|notes?|comments?|remarks?|description", re.IGNORECASE | re.DOTALL)
_COUNTED = re.compile(r"# ?(?:of )?(v?cpus?|gpus?|cores|instances)\b", re.IGNORECASE)
_BRACKETED = re.compile(r"([^(\[]*)[(\[](.*)[)\]][ *:]*")
_TRAILING = re.compile(r"(.+?)(?:,? in |, ?|[ _/-])([^ _,-]+)", re.IGNORECASE)
_ONE_WAY = re.compile(r"(?<![a-z])(?:one|1)[ _-]?way(?![a-z])", re.IGNORECASE)
_ASIDE = re.compile(
    r"\b(?:avg|average|mean|peak|busy hour|total|approx|in|each|per instance|count|no)\b\.?(?! ?(way|dir))",
    re.IGNORECASE,
)
_PER_RATE = re.compile(
    rf"(.*?)[ _(\[]*(?:{CURRENCY})? ?(?:/|per[ _])\s*([\w/]+?)(?:(?:/| per )mo\w*)?[)\]]?", re.IGNORECASE
)
_TOKEN = re.compile(r"[\s_.:*/()\[\]?-]+|(?<=[a-z])(?=[A-Z0-9])")

_PLACES = _words(
    "site node end ends side device pop router location loc city endpoint point termination host hostname dc"
)
_SUFFIXES = _words("id name code ref reference no number #")
_SIDES = {
    **dict.fromkeys(
        _words("a 1 from source src origin originating ingress local head start near entry"), "source"
    ),
    **dict.fromkeys(
        _words("b z 2 to target dst dest destination terminating egress remote tail far exit"), "target"
    ),
}
_WHOLE_SIDES = _words(
    "from source src origin ingress to target dst dest destination egress aend bend zend headend tailend"
)
_FILLERS = _words(
    "total installed available provisioned usable nominal required requested no of number num count "
    "current existing value qty avg average mean measured est estimated"
)
_OWN_FILLERS = {
    "nodes": _words("site node host physical gps"),
    "links": _words("link circuit port line interface fibre fiber cable route span path propagation max"),
    "functions": _words(
        "per instance vnf function max processing rated container request requests requirement"
    ),
    "requests": _words("peak busy hour e2e service committed forecast offered request"),
}
_OWN_FILLERS["flows"] = _OWN_FILLERS["requests"]
_TRAFFIC = {
    "rate": "demand bitrate datarate throughput load capacity speed cir trafficdemand trafficvolume volume",
    "chain": "vnfs vnfchain functionchain networkfunctions",
    "max_delay": "latencybudget delaybudget latencysla slalatency latencytarget maximumlatency",
}
_SYNONYMS = {
    "nodes": {"area": "country", "provider": "owner operator"},
    "links": {"bandwidth": "rate bitrate datarate cap throughput", "delay": "owd", "length": "dist miles"},
    "functions": {"throughput": "capacity bandwidth"},
    "requests": _TRAFFIC,
    "flows": _TRAFFIC,
}
_THINGS = {
    "nodes": _words(
        "site node pop location host hostname router device dc datacenter datacentre facility city"
    ),
    "links": _words("link circuit span trunk"),
    "functions": _words("function vnf cnf nf networkfunction"),
    "requests": _words("request order demand service chain"),
}
_SPEED_FIELD = {"links": "bandwidth", "requests": "rate", "flows": "rate", "functions": "throughput"}


def is_remark(header: str) -> bool:
    """Whether a column is for people only. `#` also means "number of"."""
    return _REMARKS.fullmatch(header) is not None and not _COUNTED.match(header)


def word(header: str) -> str:
    """`Max. Delay` as max_delay."""
    return re.sub(r"[\s_.:*?-]+", "_", header).strip("_").lower()


def bare(header: str) -> str:
    """Without its unit in brackets."""
    return re.split(r"[(\[]", header)[0].strip()


def unit_in(header: str, column: Column) -> str | None:
    """A unit of this column at the end of a header that names no field."""
    match = _BRACKETED.fullmatch(header) or _TRAILING.fullmatch(header)
    text = match[2].strip() if match else header
    return text if _is_unit(text, column) else None


@lru_cache(maxsize=8192)
def find_column(kind: str, header: str) -> Named | None:
    header = " ".join(normalize("NFKC", header[:200]).split())
    if counted := _COUNTED.match(header):
        header = header[counted.start(1) :]
    if len(header) > 100 or header.startswith("#"):
        return None
    header, is_round_trip = ROUND_TRIP.subn("", header)
    header, is_one_way = _ONE_WAY.subn("", header)
    header = " ".join(header.split()).strip(" _,-")
    if is_round_trip or is_one_way:
        timed = (_either(kind, each) for each in (header, f"delay {header}".strip(), f"{header} delay"))
        found = next(
            (each for each in timed if each and each.column.path[0] in ("delay", "max_delay", "deadline")),
            None,
        )
        if found is None:
            return None if is_round_trip else _either(kind, header)
        # Beside a one-way figure, that of the round trip is the second choice.
        rank = Rank.LAST_RESORT if is_round_trip else Rank.LOOSE
        return Named(found.column._replace(factor=0.5 if is_round_trip else 1), found.unit, rank)
    return _either(kind, header)


def _either(kind: str, header: str) -> Named | None:
    if kind in ("links", "requests", "flows") and (side := _side(header)):
        return Named(KINDS[kind][side], None, Rank.EXACT if _named(kind, header) else Rank.LOOSE)
    if kind == "links" and (priced := _price_by_rate(header)):
        return priced
    return _exactly(kind, header) or (None if ": " in header else _loosely(kind, header))


def _exactly(kind: str, header: str) -> Named | None:
    if match := _BRACKETED.fullmatch(header):
        column = _named(kind, match[1].strip())
        return Named(column, _bracketed_unit(match[2])) if column else None
    match = _TRAILING.fullmatch(header)
    column = _named(kind, match[1]) if match else None
    if match and column and match[2].lower() in map(str.lower, column.units or ()):
        return Named(column, match[2])
    return Named(column) if (column := _named(kind, header)) else None


def _bracketed_unit(text: str) -> str | None:
    return _ASIDE.sub("", text).strip(" ,;") or None


def _named(kind: str, header: str) -> Column | None:
    name = word(header)
    for known, column in KINDS[kind].items():
        if known.replace("_", "") == name.replace("_", ""):
            return column
    first, _, rest = name.partition("_")
    if kind in ("requests", "stages") and first in ("only", "avoid") and rest.removesuffix("s") in LABELS:
        return Column((first, rest.removesuffix("s")), "values")
    if kind in ("nodes", "links") and (numbered := RISKS.get(name.rstrip("_0123456789"))):
        return numbered
    if kind == "nodes" and first in EXPANSIONS:
        own = rest.removeprefix("adds_")
        if own in RESOURCE_NAMES or header.lower().startswith("expansion.adds."):
            added = _resource("adds", own if own in RESOURCE_NAMES else header.split(".", 2)[2])
            return added._replace(path=("expansion", *added.path))
    if field := RESOURCE_FIELD.get(kind):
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


def _tokens(header: str) -> list[str]:
    # The case inside these is no word break.
    whole = re.sub(r"vCPU|PoP|[eE]2[eE]", lambda match: match[0].upper(), header)
    return [
        each.lower()
        for each in _TOKEN.split(whole.replace("end-to-end", "").replace("End-to-end", ""))
        if each
    ]


def _side(header: str) -> str | None:
    """Such as Site A, Z-End, side_b_device and Origin."""
    tokens = [] if ": " in header else _tokens(header)
    rest = [each for each in tokens if each not in _PLACES and each not in _SUFFIXES]
    if not rest:
        return "target" if tokens[:1] == ["end"] and tokens[1:] in (["site"], ["node"]) else None
    if len(rest) > 1 or not (rest[0] in _WHOLE_SIDES or _PLACES.intersection(tokens)):
        return None
    return _SIDES.get(rest[0].removesuffix("end") or rest[0])


def _price_by_rate(header: str) -> Named | None:
    """`Cost per Mbps`, or `Price (€/Gbps)`, which is a thousand times the price of one Mb/s."""
    match = _PER_RATE.fullmatch(header)
    if match and word(match[1]).removeprefix("unit_") in ("price", "cost", ""):
        with suppress(ValueError):
            if unit := find_unit(match[2], RATE_UNITS):
                factor = float(1 / RATE_UNITS[unit])
                return Named(
                    KINDS["links"]["price"]._replace(factor=factor, is_per_rate=True), None, Rank.LOOSE
                )
    return None


def _loosely(kind: str, header: str) -> Named | None:
    if match := _BRACKETED.fullmatch(header):
        if found := _by_words(kind, match[1]):
            return found._replace(unit=_bracketed_unit(match[2]))
        header = header if match[1].strip(" _") else match[2]
    if found := _by_words(kind, header):
        return found._replace(unit="mi") if word(header).endswith("miles") else found
    trailing = _TRAILING.fullmatch(header)
    lead, _, rest = header.partition(" ")
    for name, unit in ((trailing[1], trailing[2]) if trailing else ("", ""), (rest, lead)):
        if (
            name
            and (found := _by_words(kind, name))
            and (
                _is_unit(unit, found.column)
                or (found.column.form == "money" and re.fullmatch(CURRENCY, unit))
            )
        ):
            return found._replace(unit=unit)
    # A header may be only a unit, as in `Gbps` or `Peak Mbps`.
    *before, unit = header.split() or [""]
    if len(unit) > 1 and not _kept(kind, " ".join(before)):
        for field in (_SPEED_FIELD.get(kind, ""), "delay" if kind == "links" else ""):
            if field and unit != "GE" and _is_unit(unit, KINDS[kind][field]):
                return Named(KINDS[kind][field], unit, Rank.LAST_RESORT)
    return None


def _is_unit(text: str, column: Column) -> bool:
    try:
        return find_unit(text, column.units or {}) is not None
    except ValueError:
        # It is one, and the reader goes on to ask which.
        return True


def _kept(kind: str, header: str) -> list[str]:
    return [
        each for each in _tokens(header) if each not in _FILLERS and each not in _OWN_FILLERS.get(kind, ())
    ]


def _by_words(kind: str, header: str) -> Named | None:
    tokens = _tokens(header)
    things = _THINGS.get(kind, frozenset())
    if (
        tokens
        and tokens[-1] in _SUFFIXES
        and ("".join(tokens[:-1]) in things or (kind == "nodes" and tokens == ["code"]))
    ):
        is_name = kind == "nodes" and tokens[-1] == "name"
        return Named(KINDS[kind]["name" if is_name else "id"], None, Rank.LOOSE)
    if "".join(tokens) in things - {"demand", "service", "chain"}:
        return Named(KINDS[kind]["id"], None, Rank.LAST_RESORT)
    kept = _kept(kind, header)
    if len(offered := [each for each in kept if each.removesuffix("s") not in EXPANSIONS]) < len(kept):
        # Such as `Cost per upgrade`.
        kept = ["expansion", *(each for each in offered if each != "per")]
        if "max" in tokens or "maximum" in tokens or not offered:
            return None
    column = _named(kind, "_".join(kept)) if kept else None
    if column and column.path == ("id",):
        return None
    for field, synonyms in _SYNONYMS.get(kind, {}).items():
        if column is None and "".join(kept) in synonyms.split():
            return Named(KINDS[kind][field], None, Rank.LAST_RESORT)
    if column is None and (field := RESOURCE_FIELD.get(kind, "")):
        column = _resource_by_words(kind, field, kept)
    return Named(column, None, Rank.LOOSE) if column else None


def _resource_by_words(kind: str, field: str, tokens: list[str]) -> Column | None:
    """Such as `CPU cores`, `Disk size`, `Cost per vCPU` and `€/GB RAM`."""
    resources = {
        RESOURCE_NAMES.get(each, "cpu") for each in tokens if each in RESOURCE_NAMES or each == "core"
    }
    rest = {each for each in tokens if each not in RESOURCE_NAMES and each != "core"}
    money = {each for each in rest if each in ("price", "cost") or re.fullmatch(CURRENCY, each.upper())}
    if len(resources) != 1 or tokens == ["core"]:
        return None
    if kind == "nodes" and money and rest - money <= {"per", "unit", "gb", "slot"}:
        return _resource("price", resources.pop())
    return _resource(field, resources.pop()) if rest <= {"size", "space", field} else None
