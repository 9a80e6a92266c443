"""Tables that do not have a row for each item, rearranged so that they do: matrices, and tables on their side."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from chainplan.formats.fragment import some
from chainplan.formats.overrides import fold
from chainplan.formats.tables.columns import KINDS, NUMERIC
from chainplan.formats.tables.header import SEARCHED_ROWS, Found, find_header
from chainplan.formats.tables.headings import find_column
from chainplan.formats.tables.numbers import ROUND_TRIP
from chainplan.formats.tables.rows import is_total
from chainplan.formats.tables.sheet import Cell, Figure, Row, Sheet, is_figure
from chainplan.model.errors import shorten

CELLS = "cells"
"""What --map calls the figures of a matrix."""
_MOST_FIELDS = 200
_NOTHING = re.compile(r"0+([.,]0*)?|[-–—x∞]|n/?a|inf", re.IGNORECASE)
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


def on_its_side(sheet: Sheet, upright: Found | None) -> Sheet | None:
    """The sheet with rows for columns, if its first column is the better header and heads figures."""
    if len(sheet.rows) > _MOST_FIELDS:
        return None
    rows: dict[int, Row] = {}
    for number, row in sheet.rows.items():
        if len(row) > 1 and number not in sheet.banners:
            for at, cell in row.items():
                rows.setdefault(at + 1, {})[number - 1] = cell
    if not rows:
        return None
    first = rows[min(rows)]
    corner = min(
        number - 1 for number, row in sheet.rows.items() if len(row) > 1 and number not in sheet.banners
    )
    title = str(first.get(corner, ""))
    if fold(title) not in sheet.fields and not any(find_column(kind, title) for kind in KINDS):
        # The corner is blank or says something like Parameter, and the names stand beside it.
        first[corner] = "name"
    struck: dict[int, set[int]] = {}
    for number, cells in sheet.struck.items():
        for at in cells:
            struck.setdefault(at + 1, set()).add(number - 1)
    turned = Sheet(
        sheet.file,
        sheet.name,
        dict(sorted(rows.items())),
        sheet.delimiter,
        kind=sheet.kind,
        fields=sheet.fields,
        struck=struck,
        notes=[str(cell) for row in sheet.rows.values() if len(row) == 1 for cell in row.values()],
        line="column",
        origin=lambda row, at: (None if at is None else at + 1, row - 1),
    )
    found = find_header(replace(turned, rows=dict(islice(turned.rows.items(), 1))))
    if found is None or found.known <= (upright.known if upright else 1):
        return None
    numeric = {
        at for named in found.fits.values() for at, each in named.items() if each.column.form in NUMERIC
    }
    has_figures = any(is_figure(row.get(at, "")) for row in turned.rows.values() for at in numeric)
    return turned if has_figures else None


def find_matrix(sheet: Sheet) -> _Matrix | None:
    """A row of names over figures, whose rows have the same names or whose corner says From and To."""
    numbers = list(islice(sheet.rows, 2 * SEARCHED_ROWS))
    for position, number in enumerate(numbers[:10]):
        row = sheet.rows[number]
        is_first = all(len(sheet.rows[each]) < 3 for each in numbers[:position])
        for labels in range(max(min(row) - 1, 0), min(row) + 2):
            names = {at: cell for at, cell in row.items() if at > labels}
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
            )
            if is_square or (
                is_announced and not has_fields and not any(map(is_figure, across)) and labels <= min(row)
            ):
                return _Matrix(number, labels, names)
    return None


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
    if not find_column(kind, title):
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


def _figures(sheet: Sheet, matrix: _Matrix, said: list[str]) -> Iterator[tuple[int, int, Cell, Cell, Cell]]:
    totals = {str(name): None for name in matrix.names.values() if is_total(name)}
    struck = []
    for number, row in sheet.rows.items():
        if number <= matrix.row or len(row) == 1 or number in sheet.banners:
            continue
        if number in sheet.sums or is_total(row.get(matrix.labels, "")):
            totals[str(row[min(row)])] = None
            continue
        for at, cell in row.items():
            if (
                at <= matrix.labels
                or (isinstance(cell, Figure) and not cell.value)
                or _NOTHING.fullmatch(str(cell))
            ):
                continue
            if at not in matrix.names or matrix.labels not in row:
                raise sheet.error(f"{shorten(str(cell))} has no name above it or none beside it", number, at)
            if sheet.struck.get(number, set()) & {at, matrix.labels}:
                struck.append(f"{row[matrix.labels]}-{matrix.names[at]}")
            elif not is_total(matrix.names[at]):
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
