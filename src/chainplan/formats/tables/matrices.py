"""A matrix of traffic, delays, distances or bandwidths, as a table with a row for each figure."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from chainplan.formats.fragment import some
from chainplan.formats.tables.header import SEARCHED_ROWS
from chainplan.formats.tables.headings import find_column, is_remark
from chainplan.formats.tables.numbers import ROUND_TRIP
from chainplan.formats.tables.rows import is_total
from chainplan.formats.tables.sheet import Cell, Figure, Row, Sheet, is_figure
from chainplan.model.errors import shorten

CELLS = "cells"
"""What --map calls the figures of a matrix."""
_NOTHING = re.compile(
    r"0+([.,]0*)?(e[-+]?[0-9]+)?( ?[^\W\d][^\s\d]*)?|[-–—x]|--|n/?a|nan|null|none", re.IGNORECASE
)
_ENDLESS = ("inf", "∞")
_BOTH_ENDS = re.compile(
    r"(from|source|src|origin|a(.end)?)\W+(to|target|dst|dest\w*|[bz](.end)?)\b", re.IGNORECASE
)
_TO_FROM = re.compile(r"(to|target|dst|dest\w*)(\W+(from|source|src|origin)\b.*)?", re.IGNORECASE)
_CONTENTS = {
    "delay": rf"latenc|delay|{ROUND_TRIP.pattern}|\bms\b",
    "length": r"distance|length|\bkm\b|\bmiles\b",
    "rate": r"traffic|demand|request|forecast|\bload\b|\btm\b",
    "bandwidth": r"capacit|link speed",
}


class _Matrix(NamedTuple):
    row: int
    labels: int
    """The column of the rows' names."""
    names: Row


def find_matrix(sheet: Sheet) -> _Matrix | None:
    """A row of names over figures, whose rows have the same names or whose corner says From and To."""
    numbers = list(islice(sheet.rows, 2 * SEARCHED_ROWS))
    for position, number in enumerate(numbers[:10]):
        row = sheet.rows[number]
        is_first = all(len(sheet.rows[each]) < 3 for each in numbers[:position])
        for labels in range(max(min(row) - 1, 0), min(row) + 2):
            names = {at: cell for at, cell in row.items() if at > labels and not is_remark(str(cell))}
            below = [each for n in numbers[position + 1 :] if labels in (each := sheet.rows[n])]
            cells = [str(each[at]) for each in below for at in islice(names, SEARCHED_ROWS) if at in each]
            if (
                len(names) < 2
                or not cells
                or sum(not (is_figure(cell) or _NOTHING.fullmatch(cell)) for cell in cells) > len(cells) / 5
            ):
                continue
            across, down = set(map(str, names.values())), {str(each[labels]) for each in below}
            corner = str(row.get(labels, ""))
            # Figures in one row may happen to be the numbers that start the next ones.
            is_square = 2 * len(across & down) >= max(min(len(across), len(down)), 3) and len(across) == len(
                names
            )
            if is_square and any(map(is_figure, across)):
                is_square = across == down and len(across) > 2 and is_first
            has_fields = any(find_column(kind, name) for name in across for kind in ("links", "requests"))
            is_announced = (
                _BOTH_ENDS.match(corner)
                or CELLS in sheet.fields
                or "matrix" in sheet.title
                or corner.lower() in ("from", "source")
                or (corner.lower() in ("", "site", "node") and _is_titled(sheet, across))
            )
            if is_square or (
                is_announced and not has_fields and not any(map(is_figure, across)) and labels <= min(row)
            ):
                return _Matrix(number, labels, names)
    return None


def _is_titled(sheet: Sheet, headers: set[str]) -> bool:
    """Whether the sheet's name suggests a matrix, and its headers do not suggest a table of sites."""
    is_named = any(re.search(_CONTENTS[name], sheet.title) for name in ("rate", "delay", "length"))
    return is_named and not any(find_column("nodes", each) for each in headers if each != "LON")


def unfolded(sheet: Sheet, matrix: _Matrix, has_chain: bool, said: list[str]) -> Sheet:
    """A row for each figure, under a header of source, target and what the figures are."""
    corner = str(sheet.rows[matrix.row].get(matrix.labels, ""))
    notes = [
        str(cell)
        for number, row in sheet.rows.items()
        if number < matrix.row or len(row) == 1
        for cell in row.values()
    ] + [corner]
    title = sheet.fields.get(CELLS) or _content(sheet, matrix.row, notes, has_chain)
    kind = sheet.kind or (
        "requests" if title.startswith("rate") or not find_column("links", title) else "links"
    )
    if not (named := find_column(kind, title)):
        raise sheet.error(f"--map: {shorten(title)} is no field of {kind}", matrix.row)
    rows: dict[int, Row] = {1: {0: "source", 1: "target", 2: title}}
    if kind == "requests":
        rows[1][3] = "id"
    cells: dict[int, tuple[int, int]] = {}
    loops = []
    is_reversed = bool(_TO_FROM.fullmatch(corner))
    for number, at, source, target, cell in _figures(sheet, matrix, said):
        if kind == "links" and str(source) == str(target):
            loops.append(str(source))
            continue
        if str(cell).lower() in _ENDLESS and named.column.path[0] in ("delay", "length"):
            continue
        if is_reversed:
            source, target = target, source
        cells[len(rows) + 1] = number, at
        rows[len(rows) + 1] = {0: source, 1: target, 2: cell}
        if kind == "requests":
            rows[len(rows)][3] = f"{source}-{target}"
    if loops:
        said.append(f"ignored the figures from a node to itself, at {some(loops)}")

    def origin(row: int, column: int | None) -> tuple[int, int | None]:
        number, at = cells.get(row, (matrix.row, matrix.labels))
        if column in (0, 1):
            return (matrix.row, at) if column != is_reversed else (number, matrix.labels)
        return number, at

    return Sheet(
        sheet.file,
        sheet.name,
        rows,
        sheet.delimiter,
        kind=kind,
        notes=[*notes, f"in {corner}"],
        origin=origin,
    )


def _is_margin(name: Cell) -> bool:
    """pandas calls a pivot table's totals All."""
    return name == "All" or is_total(name)


def _figures(sheet: Sheet, matrix: _Matrix, said: list[str]) -> Iterator[tuple[int, int, Cell, Cell, Cell]]:
    totals = {str(name): None for name in matrix.names.values() if _is_margin(name)}
    struck = []
    remarks = {at for at, cell in sheet.rows[matrix.row].items() if is_remark(str(cell))}
    for number, row in sheet.rows.items():
        if number <= matrix.row or len(row) == 1 or number in sheet.banners:
            continue
        if number in sheet.sums or _is_margin(row.get(matrix.labels, "")):
            totals[str(row[min(row)])] = None
            continue
        for at, cell in row.items():
            if (
                at <= matrix.labels
                or at in remarks
                or (isinstance(cell, Figure) and not cell.value)
                or _NOTHING.fullmatch(str(cell))
            ):
                continue
            if at not in matrix.names or matrix.labels not in row:
                raise sheet.error(f"{shorten(str(cell))} has no name above it or none beside it", number, at)
            if sheet.struck.get(number, set()) & {at, matrix.labels}:
                struck.append(f"{row[matrix.labels]}-{matrix.names[at]}")
            elif not _is_margin(matrix.names[at]):
                yield number, at, row[matrix.labels], matrix.names[at], cell
    for what, names in (("totals", list(totals)), ("struck through", struck)):
        if names:
            said.append(f"ignored as {what}: {some(names)}")


def _content(sheet: Sheet, row: int, notes: list[str], has_chain: bool) -> str:
    """The field that a matrix's figures are, by its titles or else its name."""
    if sheet.kind == "requests":
        return "rate"
    for text in (" ".join(notes), sheet.title):
        found = [
            name
            for name, words in _CONTENTS.items()
            if re.search(words, text.replace("_", " "), re.IGNORECASE)
        ]
        if len(found := [name for name in found if name != "rate" or not sheet.kind]) == 1:
            return found[0]
    if has_chain and not sheet.kind and not found:
        return "rate"
    cause = (
        f"this is a matrix, and nothing says of what; pass --kind {shorten(f'{sheet.name or sheet.file}=requests')} "
        f"for traffic, or --map {CELLS}=delay, =length or =bandwidth for links"
    )
    raise sheet.error(cause, row)
