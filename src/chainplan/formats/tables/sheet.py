"""A grid of cells, whether from CSV or from a workbook."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import PurePath
from unicodedata import normalize

from chainplan.model import InputError

_FIGURE = re.compile(r"[-+$€£]?[.,]?[0-9][0-9.,]*+(?:[eE][-+]?[0-9]+)?(?: ?[x×] ?[0-9]+)? ?[^\s0-9]{0,7}")
_SPACES = {0xA0: " ", 0x202F: " ", 0x2009: " ", 0x200B: None, 0xFEFF: None}


@dataclass(frozen=True, slots=True)
class Figure:
    """A workbook's number. Its format may add zeros or a unit to what the user sees."""

    value: float
    format: str = "General"

    def __str__(self) -> str:
        return f"{self.value:.15g}"


@dataclass(frozen=True, slots=True)
class Unreadable:
    """A cell that is an error only if its column is used."""

    cause: str
    is_covered: bool = False

    def __str__(self) -> str:
        return "?"


Cell = str | Figure | Unreadable
Row = dict[int, Cell]
"""The cells that are not blank, by column, from 0."""


@dataclass(slots=True)
class Sheet:
    file: str
    name: str | None = None
    """None for CSV."""
    rows: dict[int, Row] = field(default_factory=dict)
    """The rows that are not blank, in order, by their number in a spreadsheet."""
    delimiter: str | None = None
    cut_at: int | None = None
    """How many cells the last row has, if the file ends without a line end."""
    banners: set[int] = field(default_factory=set)
    """Rows that are one cell, merged across columns."""
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    spans: dict[tuple[int, int], int] = field(default_factory=dict)
    """By the row and first column of cells merged across columns, the last column."""
    struck: dict[int, set[int]] = field(default_factory=dict)
    """By row, the columns of cells that are struck through."""
    sums: set[int] = field(default_factory=set)
    """Rows with a formula that sums up its own column."""
    kind: str | None = None
    """What the user says it holds."""
    fields: Mapping[str, str] = field(default_factory=dict)
    """What the user says its columns hold, by folded header."""
    notes: list[str] = field(default_factory=list)
    """The titles of a table that was rearranged."""
    origin: Callable[[int, int | None], tuple[int | None, int | None]] = lambda row, column: (row, column)
    """Where a cell stood before that."""
    line: str = "row"
    """What the user sees a row as."""

    @property
    def stem(self) -> str:
        return PurePath(self.file).stem

    def is_covered(self, row: int, column: int) -> bool:
        """Whether a cell is merged into one on its left."""
        return isinstance(cell := self.rows[row].get(column), Unreadable) and cell.is_covered

    @property
    def title(self) -> str:
        """The name of the sheet, or else of the file, in lower case."""
        return (self.name or self.stem).lower()

    def place(self, row: int | None = None, column: int | None = None) -> str:
        """Such as `sheet 'links', cell C4` or `row 4`."""
        parts = [] if self.name is None else [f"sheet {self.name!r}"]
        if row is not None:
            row, column = self.origin(row, column)
            if column is None:
                parts.append(f"row {row}")
            else:
                parts.append(f"cell {letters(column)}{row}" if row else f"column {letters(column)}")
        return ", ".join(parts)

    def error(self, cause: str, row: int | None = None, column: int | None = None) -> InputError:
        return InputError(cause, file=self.file, place=self.place(row, column))


def is_figure(cell: Cell) -> bool:
    """Whether a cell is a number, with or without a unit."""
    return isinstance(cell, Figure) or _FIGURE.fullmatch(str(cell)) is not None


def letters(column: int) -> str:
    """0 as A, and 26 as AA."""
    return (letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def tidy(text: str) -> str:
    """Without the spaces, visible or not, that surround a cell, and with plain ones inside."""
    if not text.isascii():
        # macOS may store an accent apart from its letter.
        text = normalize("NFC", text).translate(_SPACES)
    return text.strip()
