"""Sheets to a part of a scenario, with the way back from each value to its cell."""

import re
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

from chainplan.formats.fragment import Fragment, GraphRow, Prefix, some
from chainplan.formats.geography import KM_PER_MS, fibre_delay
from chainplan.formats.options import ImportOptions
from chainplan.formats.tables.cells import read_cell
from chainplan.formats.tables.columns import is_remark
from chainplan.formats.tables.header import Header, find_header, named_kinds, read_header
from chainplan.formats.tables.numbers import Notation, shown_mark
from chainplan.formats.tables.sheet import Row, Sheet, letters
from chainplan.model import InputError
from chainplan.model.errors import Path, shorten
from chainplan.model.values import quantity
from chainplan.model.wording import counted

HELP_SHEET = "help"
_NO_HEADER = (
    "found no header: nodes and functions need a column `id`, links `source` and `target`, requests `chain` "
    "or `rate`, stages `request`, `stage` and `function`, flows `request` and `flow`, and prefixes "
    "`prefix` and `node`; "
    "`chainplan import --template` writes an example"
)
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum:?", re.IGNORECASE)
_REQUIRED = {
    "nodes": ("id",),
    "risks": ("id",),
    "functions": ("id",),
    "stages": ("request", "id", "function"),
    "flows": ("request",),
    "running": ("node", "function"),
    "prefixes": ("prefix", "node"),
}


class _Item(NamedTuple):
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


def read_tables(sheets: Sequence[Sheet], file: str, options: ImportOptions, notices: list[str]) -> Fragment:
    """Each sheet is one table. Those of one kind are joined."""
    items: dict[str, list[_Item]] = {}
    for sheet in sheets:
        if not sheet.rows or (sheet.name or "").lower() == HELP_SHEET:
            continue
        found = find_header(sheet)
        is_clear = found is not None and (found.known >= 2 or found.kinds == ["settings"])
        if sheet.name is not None and not named_kinds(sheet) and not is_clear:
            notices.append(f"ignored {sheet.place()}, which has no known header")
            continue
        if found is None:
            raise sheet.error(_NO_HEADER)
        said: list[str] = []
        header = read_header(sheet, found, said)
        items.setdefault(header.kind, []).extend(_items(sheet, header, options, said))
        notices += (f"{sheet.place()}: {each}" if sheet.name else each for each in said)
    if not items:
        raise InputError(_NO_HEADER, file=file)
    _name_requests(items.get("requests", []), notices)
    unless_graph = tuple(_gaps(items.get("requests", []), options))
    graph_rows = [_graph_row(item, options) for kind in ("stages", "flows") for item in items.pop(kind, [])]
    settings = _settings(items.pop("settings", []))
    is_map = _complete_links(items.get("links", []), options, notices)
    prefixes = [Prefix(i.data["prefix"], i.data["node"], file, i.place()) for i in items.pop("prefixes", [])]

    def locate(path: Path) -> str | None:
        if settings and path[0] in settings.data:
            return settings.place(path)
        return items[str(path[0])][int(path[1])].place(path[2:]) if len(path) > 1 else None

    return Fragment(
        file=file,
        data={kind: [item.data for item in listed] for kind, listed in items.items() if listed}
        | (settings.data if settings else {}),
        locate=locate,
        notices=tuple(notices),
        is_map=is_map,
        is_converted=True,
        attributes={item.data["id"]: _attributes(item) for item in items.get("nodes", [])},
        prefixes=tuple(prefixes),
        graph_rows=tuple(graph_rows),
        unless_graph=unless_graph,
    )


def _items(sheet: Sheet, header: Header, options: ImportOptions, said: list[str]) -> Iterator[_Item]:
    rows = _body(sheet, header, said)
    notation = _notation(sheet, header, rows, options)
    for number, row in rows.items():
        item = _Item({}, sheet, header, number)
        for at, cell in row.items():
            if at in header.columns:
                column, unit = header.columns[at]
                try:
                    _put(item.data, column.path, read_cell(cell, column, unit, notation))
                except ValueError as error:
                    raise sheet.error(f"{' '.join(column.path)}: {error}", number, at) from None
        _drop_empty_expansion(item.data)
        for field in _REQUIRED.get(header.kind, ()):
            if field not in item.data:
                raise item.error(f"the {field} is blank", field)
        yield item
    if notation.example and not options.decimal:
        said.append(f"read {notation.example}, going by the table's other numbers; see --decimal")
    if not rows:
        said.append("there are no rows under the header")
    used = {at for row in rows.values() for at in row}
    if ignored := [repr(text) for at, text in header.others.items() if at in used and not is_remark(text)]:
        said.append(f"ignored columns that name no field of {header.kind}: {', '.join(ignored)}")
    hidden = [f"row {number}" for number in rows if number in sheet.hidden_rows]
    hidden += [f"column {letters(at)}" for at in header.columns if at in sheet.hidden_columns & used]
    if hidden:
        said.append(f"read what is hidden too: {some(hidden)}")


def _body(sheet: Sheet, header: Header, said: list[str]) -> dict[int, Row]:
    """The rows under the header, less totals, remarks and copies of the header."""
    titles = sheet.rows[header.row]
    if above := [str(n) for n, row in sheet.rows.items() if n < header.row and len(row) > 1]:
        said.append(f"ignored rows above the header: {some(above)}")
    rows, skipped = {}, []
    below = {number: row for number, row in sheet.rows.items() if number > header.row and row != titles}
    last_full = max((number for number, row in below.items() if len(row) > 1), default=None)
    for number, row in below.items():
        first = str(row[min(row)])
        is_footer = (
            last_full is not None and number > last_full + 1 and " " in first and last_full + 1 not in below
        )
        is_total = _TOTAL.fullmatch(first) and number >= (last_full or number) and number > header.row + 1
        is_heading = number in sheet.banners or first.startswith("# ")
        if is_footer or is_total or is_heading or not row.keys() & header.columns.keys():
            skipped.append(f"{number} ({shorten(first)})")
            continue
        # A blank first header is a data frame's index.
        if stray := [at for at in row if at not in titles and at > min(titles)]:
            hint = f"; quote a cell that holds {sheet.delimiter!r}" if sheet.delimiter else ""
            raise sheet.error(f"{shorten(str(row[stray[0]]))} has no header above it{hint}", number, stray[0])
        rows[number] = row
    if skipped:
        said.append(f"ignored as totals or remarks: {'row' if len(skipped) == 1 else 'rows'} {some(skipped)}")
    last = next(reversed(sheet.rows))
    if sheet.cut_at is not None and last in rows and sheet.cut_at <= max(titles):
        raise sheet.error("the last row has fewer cells than the header; is the file cut short?", last)
    return rows


def _notation(sheet: Sheet, header: Header, rows: dict[int, Row], options: ImportOptions) -> Notation:
    if options.decimal:
        return Notation("." if options.decimal == "point" else ",")
    numeric = [at for at, (column, _) in header.columns.items() if column.form not in _WORDS]
    texts = [cell for row in rows.values() for at in numeric if isinstance(cell := row.get(at), str)]
    marks = shown_mark(texts)
    # Where commas separate cells, and no number has one, 1.500 can only have a decimal point.
    if not marks and sheet.delimiter == "," and not any(re.search("[0-9],[0-9]", text) for text in texts):
        return Notation(".")
    return Notation(marks[0] if len(marks) == 1 else None)


_WORDS = ("text", "flag", "chain", "selector", "values", "risks")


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


def _attributes(item: _Item) -> dict[str, str]:
    row = item.sheet.rows[item.row]
    return {text.lower(): str(row[at]) for at, text in item.header.others.items() if at in row}


def _gaps(requests: list[_Item], options: ImportOptions) -> Iterator[tuple[str, InputError]]:
    """What each row lacks to be a chain."""
    for item in requests:
        if "rate" not in item.data and options.rate is None:
            yield item.data["id"], item.error("the request has no rate; fill it in, or pass --rate", "rate")
        elif "chain" not in item.data and options.chain is None:
            cause = "the request has no chain; fill it in (- for none), or pass --chain"
            yield item.data["id"], item.error(cause, "chain")


def _graph_row(item: _Item, options: ImportOptions) -> GraphRow:
    if item.header.kind == "flows" and "rate" not in item.data and options.rate is None:
        raise item.error("the flow has no rate; fill it in, or pass --rate", "rate")
    return GraphRow(item.data.pop("request"), item.header.kind, item.data, item.sheet.file, item.place)


def _settings(items: list[_Item]) -> _Item | None:
    if len(items) > 1:
        raise items[1].sheet.error("settings take one row, and this is a second", items[1].row)
    return items[0] if items else None


def _name_requests(items: list[_Item], notices: list[str]) -> None:
    numbered, seen = [], set()
    for position, item in enumerate(items, 1):
        name = item.data.get("id")
        if name and name in seen and ("flow" in item.sheet.title or "flow" in _attributes(item)):
            cause = (
                f"duplicate id {shorten(name)}; to give one request several flows, use the columns `request` "
                "and `flow` in a sheet or file with `flows` in its name"
            )
            raise item.error(cause, "id")
        seen.add(name)
        if "id" not in item.data:
            item.data["id"] = f"{PurePath(item.sheet.file).stem}-{position}"
            numbered.append(item.data["id"])
    if numbered:
        notices.append(f"named the requests that have no id: {some(numbered)}")


def _complete_links(items: list[_Item], options: ImportOptions, notices: list[str]) -> bool:
    """Turns lengths into delays, and tells whether the table is silent on delay, as a map is."""
    stated = any("delay" in item.data for item in items)
    measured = 0
    for item in items:
        if (km := item.data.pop("length", None)) is not None and "delay" not in item.data:
            item.data["delay"] = fibre_delay(km)
            measured += 1
    if measured:
        notices.append(
            f"took the delay of {counted(measured, 'link')} from length, at {KM_PER_MS:g} km per ms"
        )
    blank = sum("delay" not in item.data and "source" in item.data for item in items)
    if stated and blank and options.delay is None:
        notices.append(f"took a blank delay for 0 on {counted(blank, 'link')}; see --delay")
    return bool(items) and not stated
