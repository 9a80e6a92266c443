"""Finds a table's header, of one row or two, and the field of each column."""

import re
from collections import Counter
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import islice
from typing import NamedTuple

from chainplan.formats.overrides import IGNORE, fold
from chainplan.formats.tables.columns import KINDS, NEEDED, NUMERIC, Column
from chainplan.formats.tables.currency import CURRENCY
from chainplan.formats.tables.headings import Named, Rank, bare, find_column, is_remark, unit_in, word
from chainplan.formats.tables.numbers import find_unit, unknown_unit
from chainplan.formats.tables.quantities import MULTIPLIED, QUANTITY
from chainplan.formats.tables.sheet import Row, Sheet, is_figure, letters
from chainplan.model.errors import shorten, unknown

SEARCHED_ROWS = 50
_SEARCHED_COLUMNS = 200
_YEAR = re.compile(r"(19|20)[0-9]{2}")
_WITH_ENDS = ("links", "requests", "flows")
# Words in their own right that are one letter from a field's name.
_NO_SLIPS = ("project", "product")

Titles = dict[int, str]
"""Headers by position."""


class Found(NamedTuple):
    """A row that can be a header."""

    row: int
    titles: Titles
    fits: dict[str, dict[int, Named]]
    """For each kind of table that it can head, the columns that it names."""
    top: int
    """The first of its rows."""

    def count(self, kind: str, rank: Rank = Rank.LAST_RESORT) -> int:
        """How many fields it names."""
        return len({each.column.path for each in self.fits.get(kind, {}).values() if each.rank <= rank})

    @property
    def known(self) -> int:
        return max(map(self.count, self.fits), default=0)


@dataclass(frozen=True, slots=True)
class Header:
    kind: str
    row: int
    top: int
    titles: Titles
    columns: dict[int, tuple[Column, str | None]] = field(default_factory=dict)
    """By position, each known column and its unit."""
    unit_columns: dict[int, int] = field(default_factory=dict)
    """By a column's position, that of the column which holds its unit or currency in each row."""

    @property
    def others(self) -> Titles:
        """The headers that name no field."""
        used = {*self.columns, *self.unit_columns.values()}
        return {at: text for at, text in self.titles.items() if at not in used}


def mapped(sheet: Sheet, at: int, text: str) -> str | None:
    """The field that --map gives a column."""
    if not sheet.fields:
        return None
    return next((sheet.fields[name] for name in map(fold, called(at, text)) if name in sheet.fields), None)


def called(at: int, text: str) -> tuple[str, ...]:
    """What --map may call a column."""
    return f"column {letters(at)}", text, bare(text)


def find_header(sheet: Sheet) -> Found | None:
    """Of the first rows, the one that names most columns. What stands above it is a title."""
    best = None
    for number, row in islice(sheet.rows.items(), SEARCHED_ROWS):
        titles = {
            at: f"column {letters(at)}" if sheet.is_covered(number, at) else str(row[at])
            for at in sorted(row)
        }
        found = _trial(sheet, number, number, titles)
        if found.known > (best.known if best else 0):
            best = found
    if best is None:
        return None
    if (
        (above := _two_rows(sheet, best.row - 1))
        and above.known >= best.known
        and above.titles != best.titles
    ):
        return above
    below = _two_rows(sheet, best.row, is_led=True)
    if below is None or below.known < best.known:
        return best
    # A first row of data such as `Site A, Site B` must not pass for a header's second. It has no words for figures.
    numeric = {
        at for named in below.fits.values() for at, each in named.items() if each.column.form in NUMERIC
    }
    return below if below.known > best.known or numeric & sheet.rows[below.row].keys() else best


def _trial(sheet: Sheet, top: int, row: int, titles: Titles) -> Found:
    # `Site A` may be a header or a value, and the figures beside it tell which.
    is_data = any(is_figure(text) and not _YEAR.fullmatch(text) for text in titles.values())
    fits = {}
    for kind in [sheet.kind] if sheet.kind else KINDS:
        named = {
            at: each
            for at, text in islice(titles.items(), _SEARCHED_COLUMNS)
            if (each := _look_up(sheet, kind, at, text)) and not (is_data and each.rank > Rank.EXACT)
        }
        if sheet.kind or _can_head(kind, named, titles, sheet.title):
            fits[kind] = named
    if "flows" in fits:
        fits = {kind: named for kind, named in fits.items() if kind not in ("links", "requests")}
    elif {"source", "target"} <= {each.column.path[0] for each in fits.get("links", {}).values()}:
        fits = {kind: named for kind, named in fits.items() if kind in _WITH_ENDS}
    return Found(row, titles, fits, top)


def _look_up(sheet: Sheet, kind: str, at: int, text: str) -> Named | None:
    if (wanted := mapped(sheet, at, text)) is not None:
        if word(wanted) == "quantity" and kind in MULTIPLIED:
            return Named(QUANTITY, None, Rank.MAPPED)
        named = find_column(kind, wanted)
        return named and Named(named.column, named.unit or unit_in(text, named.column), Rank.MAPPED)
    if word(text) == "name" and kind != "nodes" and "id" in KINDS[kind]:
        return Named(KINDS[kind]["id"], None, Rank.LAST_RESORT)
    return find_column(kind, text)


def _can_head(kind: str, named: dict[int, Named], titles: Titles, name: str) -> bool:
    # Anything has a name, so that alone does not make a row a link, a stage or a flow.
    fields = {
        each.column.path[0]
        for at, each in named.items()
        if kind in ("nodes", "functions") or word(titles[at]) != "name"
    }
    if kind == "flows" and "flow" not in name:
        # Flows have the columns of requests, so only the name tells them apart.
        return False
    if (
        kind == "risks"
        and "links" not in fields
        and not re.search("risk|srlg|duct", f"{name} {titles}".lower())
    ):
        return False
    if kind == "requests" and "request" in name and "id" in fields and len(fields) > 1:
        # Requests that are all graphs have no rate, chain or ends here.
        return True
    return any(needed <= fields for needed in NEEDED[kind])


def _two_rows(sheet: Sheet, top: int, *, is_led: bool = False) -> Found | None:
    """A heading over several columns, such as Price over vCPU and RAM, belongs to each one's header.

    `is_led` says that the upper row is the better header alone, so a lower cell is not a whole one.
    """
    upper, lower = sheet.rows.get(top, {}), sheet.rows.get(top + 1, {})
    if (
        not lower
        or max(upper, default=-1) <= min(lower) - (len(upper) > 1)
        or any(map(is_figure, lower.values()))
    ):
        return None
    if len(upper) + len(lower) > 2 * _SEARCHED_COLUMNS:
        return None
    repeats = Counter(map(str, lower.values()))
    titles = {}
    for at in sorted(upper.keys() | lower.keys()):
        over, under = _heading(sheet, top, upper, at), str(lower.get(at, ""))
        if not (over and under) or over == under:
            titles[at] = under or over
            continue
        joined = [f"{over} {under}", f"{under} {over}"]
        known = (
            text
            for text in joined
            if fold(text) in sheet.fields or any(find_column(kind, text) for kind in KINDS)
        )
        is_whole = repeats[under] == 1 and (not is_led or any(find_column(kind, under) for kind in KINDS))
        titles[at] = next(known, under if is_whole else joined[0])
    return _trial(sheet, top, top + 1, {at: text for at, text in titles.items() if text})


def _heading(sheet: Sheet, number: int, row: Row, at: int) -> str:
    """Unmerged, as in CSV, a heading reaches to the next one."""
    start = max((each for each in row if each <= at and not sheet.is_covered(number, each)), default=None)
    if start is None or at > sheet.spans.get((number, start), at):
        return ""
    return str(row[start])


def read_header(sheet: Sheet, found: Found, kind: str, notices: list[str]) -> Header:
    header = Header(kind, found.row, found.top, found.titles)
    for at, text in found.titles.items():
        if (wanted := mapped(sheet, at, text)) not in (None, IGNORE) and at not in found.fits[kind]:
            fields = [name for name, column in KINDS[kind].items() if name == "_".join(column.path)]
            cause = unknown(f"field of {kind}", wanted or "", fields)
            raise sheet.error(f"--map: {cause}; TABLE:HEADER=FIELD maps one table's column", found.row, at)
    for at, (column, unit, _) in sorted(_one_for_each_field(sheet, found, kind).items()):
        text = found.titles[at]
        try:
            header.columns[at] = column, _unit(column, unit, text, notices) if unit else None
        except ValueError as error:
            raise sheet.error(f"{error}, or say what the column holds with --map", found.row, at) from None
    unread = {
        at: text for at, text in header.others.items() if not mapped(sheet, at, text) and not is_remark(text)
    }
    _refuse_misplaced(sheet, header, unread)
    _refuse_misspelt(sheet, header, {at: text for at, text in unread.items() if at not in found.fits[kind]})
    return header


def _one_for_each_field(sheet: Sheet, found: Found, kind: str) -> dict[int, Named]:
    named = dict(found.fits[kind])
    if kind == "nodes":
        _tell_id_from_name(named, found.titles)
    chosen: dict[tuple[str, ...], int] = {}
    for at in sorted(named, key=lambda at: (named[at].rank, at)):
        column, _, rank = named[at]
        if (
            column.path == ("id",)
            and rank > Rank.EXACT
            and word(found.titles[at]) != "name"
            and kind in _WITH_ENDS
            and _repeats(sheet, found.row, at)
        ):
            del named[at]
        elif (other := chosen.setdefault(column.path, at)) != at and column.form != "risks":
            if rank == named[other].rank and (rank <= Rank.EXACT or column.form != "text"):
                cause = (
                    f"{shorten(found.titles[at])} says what column {letters(other)} says; "
                    f"keep one, or pass --map 'column {letters(at)}={IGNORE}'"
                )
                raise sheet.error(cause, found.row, at)
            del named[at]
    return named


def _repeats(sheet: Sheet, header: int, at: int) -> bool:
    """Whether a column's values cannot be ids, as where one order has several rows."""
    cells = [row[at] for number, row in sheet.rows.items() if number > header and at in row]
    return len(set(cells)) < len(cells)


def _tell_id_from_name(named: dict[int, Named], titles: Titles) -> None:
    """Beside `Site ID`, `Site` is the name. With no id, people mean the name to be one."""
    ids, names = ([at for at, each in named.items() if each.column.path == (key,)] for key in ("id", "name"))
    plain = [at for at in ids if word(titles[at]) in ("site", "node") and named[at].rank == Rank.EXACT]
    if not names and len(plain) == 1 and any(named[at].rank == Rank.EXACT for at in ids if at not in plain):
        named[plain[0]] = Named(KINDS["nodes"]["name"])
    elif names and all(
        named[at].rank == Rank.LAST_RESORT and (at > names[0] or word(titles[at]) in ("city", "location"))
        for at in ids
    ):
        named[min(names, key=lambda at: named[at].rank)] = Named(KINDS["nodes"]["id"])


def _unit(column: Column, text: str, header: str, notices: list[str]) -> str | None:
    if column.form in ("number", "limit"):
        if unit := find_unit(text, column.units or {}):
            return unit
        raise ValueError(unknown_unit(text, header, column.units))
    # A resource's price is for one core or GB.
    plain = rf"(?:{CURRENCY})?(?: ?/? ?(?:GB|vCPU|core))?" if len(column.path) > 1 else CURRENCY
    if column.form in ("money", "prices", "amounts") and not re.fullmatch(plain, text, re.IGNORECASE):
        notices.append(f"took the figures under {shorten(header)} as they stand, with no conversion")
    return None


def _refuse_misplaced(sheet: Sheet, header: Header, unread: Titles) -> None:
    """To ignore a rule that stands in the wrong table of a graph would lift it."""
    if header.kind in ("stages", "flows"):
        for at, text in unread.items():
            found = {kind: find_column(kind, text) for kind in ("stages", "flows", "requests")}
            if homes := [kind for kind, named in found.items() if named and named.rank == Rank.EXACT]:
                cause = (
                    f"{shorten(text)} is a column of {' or '.join(homes)}, not of {header.kind}; "
                    "move it there, or put # before it to ignore it"
                )
                raise sheet.error(cause, header.row, at)


def _refuse_misspelt(sheet: Sheet, header: Header, unread: Titles) -> None:
    """To ignore `max dealy` would lift a limit, so a near miss is an error. Any other name gets a notice."""
    taken = {column.path for column, _ in header.columns.values()}
    absent = [name for name, column in KINDS[header.kind].items() if column.path not in taken]
    if header.kind in ("nodes", "functions"):
        absent += [name for name in ("memory", "storage") if all(name not in path for path in taken)]
    for at, text in unread.items():
        name = word(bare(text[:100]))
        if name not in _NO_SLIPS and (near := get_close_matches(name, absent, n=1, cutoff=0.8)):
            cause = (
                f"unknown column {shorten(text)}; did you mean {near[0]!r}? "
                f"Pass --map {shorten(f'{text}={near[0]}')}, or ={IGNORE}"
            )
            raise sheet.error(cause, header.row, at)
