"""The sheets of an .xlsx workbook."""

import html
import io
import re
import warnings
import zipfile
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from openpyxl import load_workbook
from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

from chainplan.formats.fragment import some
from chainplan.formats.limits import MAX_UNPACKED
from chainplan.formats.tables.sheet import Cell, Figure, Sheet, Unreadable, letters, tidy
from chainplan.model import InputError

_LAST_ROW, _LAST_COLUMN = 2**20, 2**14
_STRIKE = re.compile(r'<strike(?! val="(?:false|0)")')
_SUMMARY = re.compile(r"(?:SUM|AVERAGE|MEDIAN|SUBTOTAL)\((?:[0-9]+,)?\$?([A-Z]+)\$?[0-9]+:\$?\1\$?[0-9]+\)")
_NOT_CALCULATED = Unreadable(
    "the formula has no saved result; open the workbook in a spreadsheet program, recalculate and save it"
)


def read_workbook(content: bytes, file: str, notices: list[str]) -> list[Sheet]:
    """The visible sheets. Formulas give the results that were saved with them."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            size = sum(each.file_size for each in archive.infolist() if "/media/" not in each.filename)
            if size > MAX_UNPACKED:
                cause = (
                    f"it unpacks to more than the limit of {MAX_UNPACKED >> 20} MiB; save its sheets as CSV"
                )
                raise InputError(cause, file=file)
            # openpyxl warns of features that it would lose in saving, which is not done here.
            warnings.simplefilter("ignore")
            stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")))
            book = load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
            if hidden := [repr(each.title) for each in book.worksheets if each.sheet_state != "visible"]:
                notices.append(f"ignored hidden sheets: {some(hidden)}")
            edited = _partly_struck(archive)
            return [
                _sheet(each, file, stale, edited) for each in book.worksheets if each.sheet_state == "visible"
            ]
    except InputError:
        raise
    except Exception as error:
        # A damaged workbook can make openpyxl raise almost anything.
        cause = f"not a valid workbook ({str(error).partition(chr(10))[0][:100]}); is the file cut short?"
        raise InputError(cause, file=file) from None


def _partly_struck(archive: zipfile.ZipFile) -> set[str]:
    """The texts in which some characters are struck through, which openpyxl joins to the rest."""
    name = "xl/sharedStrings.xml"
    if name not in archive.namelist() or b"<strike" not in (content := archive.read(name)):
        return set()
    entries = (each for each in content.decode(errors="replace").split("</si>") if _STRIKE.search(each))
    return {tidy(html.unescape("".join(re.findall(r"<t(?: [^<>]*)?>([^<]*)", each)))) for each in entries}


def _sheet(source: Any, file: str, stale: bool, edited: set[str]) -> Sheet:
    sheet = Sheet(file, source.title)
    layout = _Layout(sheet, stale)
    with source._get_source() as stream:
        layout.read(stream)
    # The size that a sheet claims is often wrong.
    source.reset_dimensions()
    fonts: dict[int, bool] = {}
    for number, cells in enumerate(source.iter_rows(max_row=layout.last_row or 1), 1):
        if row := {at: value for at, cell in enumerate(cells) if (value := _value(cell)) != ""}:
            sheet.rows[number] = row
            if struck := {at for at in row if row[at] in edited or _is_struck(cells[at], fonts)}:
                sheet.struck[number] = struck
    for number, at in layout.uncalculated:
        sheet.rows.setdefault(number, {})[at] = _NOT_CALCULATED
    sheet.rows = dict(sorted(sheet.rows.items()))
    for area in layout.merged:
        _spread(sheet, area)
    return sheet


def _is_struck(cell: Any, known: dict[int, bool]) -> bool:
    if (style := cell._style_id) not in known:
        known[style] = bool(cell.font and cell.font.strike)
    return known[style]


def _value(cell: Any) -> Cell:
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "e":
        return Unreadable(f"the cell holds the error {value}")
    if isinstance(value, str | bool):
        return tidy(str(value))
    if isinstance(value, int | float):
        return Figure(value, cell.number_format or "General")
    return Unreadable(
        f"the cell holds a date or time ({str(value).removesuffix(' 00:00:00')}), as spreadsheets make of "
        "1-2 or 1.5; format it as text or a number, and type it again"
    )


def _spread(sheet: Sheet, area: str) -> None:
    """A cell merged down a column serves each row. One merged across columns cannot serve each of them."""
    left, top, right, bottom = range_boundaries(area)
    value = sheet.rows.get(top, {}).get(left - 1)
    if value is not None:
        across = Unreadable(f"the cells {area} are merged across columns; unmerge them", is_covered=True)
        for number in range(top, min(bottom, next(reversed(sheet.rows))) + 1):
            if (row := sheet.rows.get(number)) is not None:
                row[left - 1] = value
                if right > left:
                    sheet.spans[number, left - 1] = right - 1
                if len(row) > 1:
                    row.update(dict.fromkeys(range(left, min(right, left + 50)), across))
                elif right > left:
                    sheet.banners.add(number)


@dataclass(slots=True)
class _Layout:
    """What openpyxl's streaming mode does not tell. Its other mode builds every cell of a merged range."""

    sheet: Sheet
    stale: bool
    """Whether the program that wrote the file asked for recalculation, as those do that save 0 for all."""
    merged: list[str] = field(default_factory=list)
    uncalculated: list[tuple[int, int]] = field(default_factory=list)
    last_row: int = 0
    _column: int = -1
    _is_text: bool = False
    _has_formula: bool = False
    _text: str = ""

    def read(self, stream: Any) -> None:
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._characters
        parser.StartDoctypeDeclHandler = self._doctype
        parser.ParseFile(stream)

    def _doctype(self, *_: object) -> None:
        raise self.sheet.error("a sheet may not have a DOCTYPE")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        hidden = attributes.get("hidden") in ("1", "true")
        match tag.rpartition(":")[2]:
            case "c":
                name = attributes.get("r")
                self._column = coordinate_to_tuple(name)[1] - 1 if name else self._column + 1
                self._is_text, self._has_formula = attributes.get("t") in ("str", "inlineStr"), False
            case "f":
                self._has_formula = True
            case "row":
                self.last_row, self._column = int(attributes.get("r", self.last_row + 1)), -1
                if self.last_row > _LAST_ROW:
                    raise self.sheet.error(f"a row's number is over the limit of {_LAST_ROW:,}")
                if hidden:
                    self.sheet.hidden_rows.add(self.last_row)
            case "col" if hidden:
                last = min(int(attributes["max"]), _LAST_COLUMN)
                self.sheet.hidden_columns.update(range(max(int(attributes["min"]) - 1, 0), last))
            case "mergeCell":
                self.merged.append(attributes["ref"])
        self._text = ""

    def _characters(self, text: str) -> None:
        self._text = text.strip() or self._text

    def _end(self, tag: str) -> None:
        match tag.rpartition(":")[2]:
            case "f":
                if (match := _SUMMARY.fullmatch(self._text)) and match[1] == letters(self._column):
                    self.sheet.sums.add(self.last_row)
                self._text = ""
            case "c" if self._has_formula and not self._is_text:
                if not self._text or (self.stale and self._text == "0"):
                    self.uncalculated.append((self.last_row, self._column))
