"""One sheet as items of one kind, and an account of how it was understood."""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from chainplan.formats.fragment import ColumnReading, Reading, some
from chainplan.formats.geography import LENGTH_UNITS
from chainplan.formats.options import ImportOptions
from chainplan.formats.tables.cells import read_cell, shown
from chainplan.formats.tables.columns import NUMERIC, Column
from chainplan.formats.tables.currency import currency_in
from chainplan.formats.tables.header import Header, mapped
from chainplan.formats.tables.headings import bare, is_remark, word
from chainplan.formats.tables.numbers import (
    GIVE_UNIT,
    ROUND_TRIP,
    STATES_UNIT,
    Notation,
    find_unit,
    shown_mark,
    unknown_unit,
)
from chainplan.formats.tables.quantities import COUNTS, MULTIPLIED, multiply
from chainplan.formats.tables.rows import body, refuse_strays
from chainplan.formats.tables.sheet import Row, Sheet, is_figure, letters
from chainplan.formats.tables.units import find_unit_columns, take_stated_units, take_units_row
from chainplan.model import InputError
from chainplan.model.errors import Path, shorten
from chainplan.model.values import DELAY_UNITS, RATE_UNITS, SIZE_UNITS, quantity

_REQUIRED = {
    "nodes": ("id",),
    "risks": ("id",),
    "functions": ("id",),
    "stages": ("request", "id", "function"),
    "flows": ("request",),
    "running": ("node", "function"),
    "prefixes": ("prefix", "node"),
}
_OWN_UNITS = ((RATE_UNITS, "Mb/s"), (DELAY_UNITS, "ms"), (SIZE_UNITS, "GB"), (LENGTH_UNITS, "km"))
_BARE = re.compile(r"[0., ]*+[1-9][0-9., ]*")
_MEANINGS = {
    ("price",): "per crossing, Mb/s and slot",
    ("expansion", "cost"): "per unit and slot",
}


class Item(NamedTuple):
    data: dict[str, Any]
    sheet: Sheet
    header: Header
    row: int

    def place(self, path: Path = ()) -> str:
        """The cell of a field, or failing that the row."""
        fitting = [
            at
            for at, (column, _) in self.header.columns.items()
            if path and all(own == given for own, given in zip(column.path, path, strict=False))
        ]
        if len(fitting) > 1:
            fitting = [at for at in fitting if at in self.sheet.rows[self.row]]
        return self.sheet.place(self.row, fitting[0] if len(fitting) == 1 else None)

    def error(self, cause: str, field: str) -> InputError:
        return InputError(cause, file=self.sheet.file, place=self.place((field,)))

    def attributes(self) -> dict[str, str]:
        """Its cells by header, for --host."""
        row = self.sheet.rows[self.row]
        return {text.lower(): str(row[at]) for at, text in self.header.titles.items() if at in row}


@dataclass(slots=True)
class Table:
    sheet: Sheet
    header: Header
    said: list[str]
    """Notices, which do not yet name the sheet."""
    items: list[Item] = field(default_factory=list)
    currencies: dict[str, str] = field(default_factory=dict)
    """The first place of each."""
    _notations: dict[int, Notation] = field(default_factory=dict)

    def read(self, options: ImportOptions) -> None:
        sheet, header = self.sheet, self.header
        take_units_row(sheet, header)
        rows, remarks = body(sheet, header, self.said)
        find_unit_columns(sheet, header, rows)
        refuse_strays(sheet, header, rows)
        take_stated_units(sheet, header, remarks, self.said)
        mark = _decimal_mark(sheet, header, rows, options)
        self._notations = {at: Notation(mark) for at in header.columns}
        groups = _risk_groups(header)
        self.items = [self._item(number, row, groups) for number, row in rows.items()]
        example = next((each.example for each in self._notations.values() if each.example), None)
        if example and not options.decimal:
            self.said.append(f"read {example}, going by the table's other numbers; see --decimal")
        self._note_omissions(rows)
        self._note_qualifiers(rows)

    def _item(self, number: int, row: Row, groups: dict[int, str]) -> Item:
        item = Item({}, self.sheet, self.header, number)
        for at, cell in row.items():
            if at in self.header.columns:
                column, unit = self.header.columns[at]
                beside = row.get(self.header.unit_columns.get(at, -1))
                try:
                    if column.form in ("money", "prices"):
                        self._note_currency(
                            f"{shown(cell)} {beside or ''} {self.header.titles[at]}", number, at
                        )
                    elif beside not in (None, "-"):
                        unit = _unit(str(beside), column)
                    elif at in self.header.unit_columns and unit is None and _BARE.fullmatch(shown(cell)):
                        raise ValueError(
                            f"its unit, in column {letters(self.header.unit_columns[at])}, is blank"
                        )
                    value = read_cell(cell, column, unit, self._notations[at])
                    if value and at in groups:
                        value = [f"{groups[at]}-{each}" if each.isdecimal() else each for each in value]
                    _put(item.data, column.path, value)
                except ValueError as error:
                    raise self.sheet.error(
                        f"{' '.join(column.path)}: {error}{self._hint(number, at)}", number, at
                    ) from None
        _drop_empty_expansion(item.data)
        try:
            multiply(item.data, self.header.kind)
        except ValueError as error:
            raise item.error(f"quantity: {error}", "quantity") from None
        is_new_link = self.header.kind == "links" and "id" not in item.data
        for name in ("source", "target") if is_new_link else _REQUIRED.get(self.header.kind, ()):
            if name not in item.data:
                is_missing = all(column.path != (name,) for column, _ in self.header.columns.values())
                raise item.error(
                    f"no column gives the {name}; pass --map HEADER={name}"
                    if is_missing
                    else f"the {name} is blank",
                    name,
                )
        return item

    def _hint(self, number: int, at: int) -> str:
        """A fault in a column's first cell may mean that its header was misunderstood."""
        if any(self.header.row < each < number and at in row for each, row in self.sheet.rows.items()):
            return ""
        return f"; if {shorten(self.header.titles[at])} means something else, see --map"

    def _note_currency(self, text: str, number: int, at: int) -> None:
        if (currency := currency_in(text)) and currency not in self.currencies:
            self.currencies[currency] = self.sheet.place(number, at)

    def _note_omissions(self, rows: dict[int, Row]) -> None:
        sheet, header, said = self.sheet, self.header, self.said
        if not rows:
            said.append("there are no rows under the header")
        used = {at for row in rows.values() for at in row}
        remarks = (at for at, text in header.others.items() if is_remark(text))
        figures = {at for at in remarks if any(is_figure(row.get(at, "")) for row in rows.values())}
        ignored = [
            repr(text)
            for at, text in header.others.items()
            if at in used
            and not mapped(sheet, at, text)
            and (not is_remark(text) or (at in figures and text != "#"))
        ]
        if ignored:
            said.append(f"ignored columns that name no field of {header.kind}: {', '.join(ignored)}")
        for at, (column, _) in header.columns.items():
            is_delay = column.path[0] in ("delay", "max_delay")
            if (column.factor == 0.5 and at in used) or (
                is_delay and any(ROUND_TRIP.search(shown(row.get(at, ""))) for row in rows.values())
            ):
                said.append(
                    f"halved {shorten(header.titles[at])}{', which' if column.factor == 0.5 else ' where it'} "
                    "is for a round trip, as delays are one-way"
                )
        hidden = [f"row {number}" for number in rows if number in sheet.hidden_rows]
        hidden += [f"column {letters(at)}" for at in header.columns if at in sheet.hidden_columns & used]
        if hidden:
            said.append(f"read what is hidden too: {some(hidden)}")

    def _note_qualifiers(self, rows: dict[int, Row]) -> None:
        """An unread count or unit makes the figures that were read wrong, which "ignored" does not convey."""
        header = self.header
        fields = {column.path[0] for column, _ in header.columns.values()}
        counted = MULTIPLIED.get(header.kind, ("",))[0]
        for at, title in header.others.items():
            if mapped(self.sheet, at, title):
                continue
            cells = {number: str(row[at]) for number, row in rows.items() if at in row}
            if COUNTS.fullmatch(word(title)):
                if counted in fields and any(is_figure(each) and each != "1" for each in cells.values()):
                    self.said.append(
                        f"took each row's {counted} for its total; if it is for one of {shorten(title)}, "
                        f"pass --map {shorten(f'{title}=quantity')} to multiply them"
                    )
            elif units := [f"{n} ({shorten(each)})" for n, each in cells.items() if STATES_UNIT.search(each)]:
                self.said.append(
                    f"did not apply the units under {shorten(title)} in rows {some(units)}; {GIVE_UNIT}"
                )

    def reading(self, layout: str) -> Reading:
        header = self.header
        served = {unit_at: at for at, unit_at in header.unit_columns.items()}
        columns = []
        for at in sorted({*header.titles, *served}):
            title = header.titles.get(at, f"column {letters(at)}")
            if at in header.columns:
                columns.append(ColumnReading(title, ".".join(header.columns[at][0].path), self._units(at)))
            elif at in served:
                columns.append(
                    ColumnReading(title, f"unit of {'.'.join(header.columns[served[at]][0].path)}", None)
                )
            else:
                columns.append(ColumnReading(title, None, None))
        return Reading(self.sheet.file, self.sheet.name, header.kind, layout, len(self.items), tuple(columns))

    def _units(self, at: int) -> str | None:
        column, unit = self.header.columns[at]
        if column.form == "money":
            return _MEANINGS.get(column.path, "per unit and slot" if column.path[0] == "price" else None)
        own = next((name for units, name in _OWN_UNITS if units is column.units), None)
        names = (
            dict.fromkeys(each or own for each in self._notations[at].units or [unit])
            if column.form in NUMERIC
            else {}
        )
        return ", ".join(filter(None, (*names, "halved" if column.factor == 0.5 else None))) or None


def _unit(text: str, column: Column) -> str:
    if unit := find_unit(text, column.units or {}):
        return unit
    raise ValueError(unknown_unit(text, "the column of units", column.units))


def _risk_groups(header: Header) -> dict[int, str]:
    """Duct 7 is not SRLG 7, so where both have columns, a number takes its column's word."""
    words = {
        at: re.sub(r"s?(_ids?)?[_0-9]*$", "", word(bare(header.titles[at])))
        for at, (column, _) in header.columns.items()
        if column.form == "risks"
    }
    return words if len(set(words.values())) > 1 else {}


def _decimal_mark(sheet: Sheet, header: Header, rows: dict[int, Row], options: ImportOptions) -> str | None:
    if options.decimal:
        return "." if options.decimal == "point" else ","
    numeric = [
        at for at, (column, _) in header.columns.items() if column.form in (*NUMERIC, "amounts", "prices")
    ]
    texts = [cell for row in rows.values() for at in numeric if isinstance(cell := row.get(at), str)]
    marks = shown_mark(texts)
    # Where commas separate cells, and no number has one, 1.500 can only have a decimal point.
    if not marks and sheet.delimiter == "," and not any(re.search("[0-9],[0-9]", text) for text in texts):
        return "."
    return marks[0] if len(marks) == 1 else None


def _put(data: dict[str, Any], path: tuple[str, ...], value: Any) -> None:
    """A field such as `capacity` may come from several columns, which must not overlap."""
    if value is None:
        return
    if isinstance(value, float) and path[0] not in ("lat", "lon"):
        quantity(value)
    for key in reversed(path[1:]):
        value = {key: value}
    if (old := data.get(path[0])) is None:
        data[path[0]] = value
    elif isinstance(old, dict) and isinstance(value, dict):
        for key, inner in value.items():
            _put(old, (key,), inner)
    elif path == ("risks",):
        old += value
    else:
        raise ValueError("another cell of this row gives it too; keep one")


def _drop_empty_expansion(data: dict[str, Any]) -> None:
    """Planners fill the row of a site that cannot grow with zeros."""
    offer = data.get("expansion", {})
    adds = offer.get("adds")
    if offer and not any(
        (*(adds.values() if isinstance(adds, dict) else [adds]), offer.get("cost"), offer.get("limit"))
    ):
        del data["expansion"]
