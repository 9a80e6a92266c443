"""A table on its side, with its headers down the first column and an item in each other."""

from dataclasses import replace
from itertools import islice

from chainplan.formats.overrides import fold
from chainplan.formats.tables.columns import KINDS, NUMERIC
from chainplan.formats.tables.header import Found, find_header
from chainplan.formats.tables.headings import find_column
from chainplan.formats.tables.sheet import Row, Sheet, is_figure

_MOST_FIELDS = 200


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
    # LON, alone, is London.
    numeric = {
        at
        for named in found.fits.values()
        for at, each in named.items()
        if each.column.form in NUMERIC and each.column.path != ("lon",)
    }
    has_figures = any(is_figure(row.get(at, "")) for row in turned.rows.values() for at in numeric)
    return turned if has_figures else None
