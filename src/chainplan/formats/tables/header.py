"""Finds a table's header, and from it what the table holds."""

import re
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import islice
from typing import NamedTuple

from chainplan.formats.tables.columns import KINDS, NEEDED, Column, find_column, is_remark, word
from chainplan.formats.tables.numbers import find_unit, unknown_unit
from chainplan.formats.tables.sheet import Row, Sheet, letters
from chainplan.model.errors import shorten

SEARCHED_ROWS = 50
CURRENCY = r"[$€£¥₹]|USD|EUR|GBP|JPY|CHF|CNY|INR"
_NAMES = {
    "nodes": "node|site",
    "links": "link|edge",
    "risks": "risk|srlg|duct",
    "functions": "function|vnf",
    "requests": "request|demand|chain",
    "running": "running",
    "prefixes": "prefix|subnet",
}


class Found(NamedTuple):
    """A row that can be a header."""

    known: int
    """How many of its cells name columns."""
    row: int
    kinds: list[str]
    """The kinds of table that it fits best."""


@dataclass(frozen=True, slots=True)
class Header:
    kind: str
    row: int
    columns: dict[int, tuple[Column, str | None]]
    """By position, each known column and its unit."""
    others: dict[int, str]
    """The headers that name no field."""


def find_header(sheet: Sheet) -> Found | None:
    """Of the first rows, the one that names most columns. What stands above it is a title."""
    best = None
    for number, row in islice(sheet.rows.items(), SEARCHED_ROWS):
        scores = {kind: _score(kind, row, sheet.title) for kind in KINDS}
        if scores["flows"]:
            scores["requests"] = scores["links"] = 0
        known = max(scores.values())
        if known > (best.known if best else 0):
            best = Found(known, number, [kind for kind in KINDS if scores[kind] == known])
    return best


def named_kinds(sheet: Sheet) -> list[str]:
    """The kinds of table that the name of the sheet or file suggests."""
    return [kind for kind, words in _NAMES.items() if re.search(words, sheet.title)]


def read_header(sheet: Sheet, found: Found, notices: list[str]) -> Header:
    kinds = found.kinds if len(found.kinds) == 1 else [k for k in found.kinds if k in named_kinds(sheet)]
    if found.kinds == ["links"]:
        _refuse_requests_as_links(sheet, found.row)
    if not kinds and found.kinds == ["links", "requests"]:
        kinds = ["links"]
        notices.append("took this table for links, as it has no `rate` or `chain`")
    if len(kinds) != 1:
        names = " or ".join(found.kinds)
        what = "file" if sheet.name is None else "sheet"
        raise sheet.error(f"these columns fit {names}; put the right word in the {what}'s name", found.row)
    header = Header(kinds[0], found.row, {}, {})
    taken: dict[tuple[str, ...], int] = {}
    for at, cell in sheet.rows[found.row].items():
        text = str(cell)
        if not (named := find_column(header.kind, text)):
            header.others[at] = text
            continue
        column, unit = named
        if taken.setdefault(column.path, at) != at and column.form != "risks":
            other = letters(taken[column.path])
            raise sheet.error(f"{shorten(text)} says what column {other} says; keep one", found.row, at)
        try:
            header.columns[at] = column, _unit(column, unit, text, notices) if unit else None
        except ValueError as error:
            raise sheet.error(str(error), found.row, at) from None
    _take_units_row(sheet, header)
    _name_as_id(header, taken)
    _refuse_misplaced(sheet, header)
    _refuse_misspelt(sheet, header, taken)
    return header


def _refuse_requests_as_links(sheet: Sheet, row: int) -> None:
    """Both have ends, a bandwidth and a latency, so one stray column can turn traffic into capacity."""
    named = named_kinds(sheet)
    if "requests" in named and "links" not in named:
        for at, cell in sheet.rows[row].items():
            if find_column("links", str(cell)) and not find_column("requests", str(cell)):
                what = "file" if sheet.name is None else "sheet"
                cause = (
                    f"{shorten(str(cell))} is a column of links, but the {what}'s name suggests requests; "
                    "put # before it to ignore it, or put `links` in the name"
                )
                raise sheet.error(cause, row, at)


def _score(kind: str, row: Row, title: str) -> int:
    # Flows have the columns of requests, so only the name tells them apart.
    if kind == "flows" and "flow" not in title:
        return 0
    named = [find_column(kind, cell) for cell in islice(row.values(), 200) if isinstance(cell, str)]
    paths = {each[0].path for each in named if each}
    fields = {path[0] for path in paths}
    if kind == "functions" and "id" not in fields and "name" in (word(str(cell)) for cell in row.values()):
        return len(paths) + 1
    # Requests that are all graphs have no rate, chain or ends here.
    if kind == "requests" and "request" in title and "id" in fields and len(fields) > 1:
        return len(paths)
    return len(paths) if any(needed <= fields for needed in NEEDED[kind]) else 0


def _unit(column: Column, text: str, header: str, notices: list[str]) -> str | None:
    if column.form in ("number", "limit"):
        if unit := find_unit(text, column.units or {}):
            return unit
        raise ValueError(unknown_unit(text, header, column.units))
    if column.form in ("money", "prices", "amounts") and not re.fullmatch(CURRENCY, text, re.IGNORECASE):
        notices.append(f"took the figures under {shorten(header)} as they stand, with no conversion")
    return None


def _take_units_row(sheet: Sheet, header: Header) -> None:
    """Moves units into the header from a row under it that has nothing else."""
    units = {}
    for at, cell in sheet.rows.get(header.row + 1, {}).items():
        column, own = header.columns.get(at, (None, None))
        if re.fullmatch(rf"[(\[]?(-|{CURRENCY})[)\]]?", str(cell)):
            continue
        try:
            unit = find_unit(str(cell).strip("()[] "), column.units or {}) if column else None
        except ValueError as error:
            raise sheet.error(str(error), header.row + 1, at) from None
        if column is None or unit is None or own not in (None, unit):
            return
        units[at] = column, unit
    header.columns.update(units)
    sheet.rows.pop(header.row + 1, None)


def _name_as_id(header: Header, taken: dict[tuple[str, ...], int]) -> None:
    """Where there is no `id`, people mean `name` to be one."""
    if ("id",) not in taken and "id" in KINDS[header.kind]:
        named = [at for at, text in header.others.items() if word(text) == "name"]
        if (at := taken.get(("name",), named[0] if named else None)) is not None:
            header.others.pop(at, None)
            header.columns[at] = KINDS[header.kind]["id"], None


def _refuse_misplaced(sheet: Sheet, header: Header) -> None:
    """To ignore a rule that stands in the wrong table of a graph would lift it."""
    if header.kind in ("stages", "flows"):
        for at, text in header.others.items():
            if homes := [kind for kind in ("stages", "flows", "requests") if find_column(kind, text)]:
                cause = (
                    f"{shorten(text)} is a column of {' or '.join(homes)}, not of {header.kind}; "
                    "move it there, or put # before it to ignore it"
                )
                raise sheet.error(cause, header.row, at)


def _refuse_misspelt(sheet: Sheet, header: Header, taken: dict[tuple[str, ...], int]) -> None:
    """To ignore `max dealy` would lift a limit, so a near miss is an error. Any other name gets a notice."""
    absent = [name for name, column in KINDS[header.kind].items() if column.path not in taken]
    if header.kind in ("nodes", "functions"):
        absent += [name for name in ("memory", "storage") if all(name not in path for path in taken)]
    for at, text in header.others.items():
        bare = word(re.split(r"[(\[]", text[:100])[0])
        if (
            not is_remark(text)
            and bare != "project"
            and (near := get_close_matches(bare, absent, n=1, cutoff=0.8))
        ):
            cause = f"unknown column {shorten(text)}; did you mean {near[0]!r}? Put # before it to ignore it"
            raise sheet.error(cause, header.row, at)
