"""CSV, with whichever delimiter makes sense of the header."""

import csv
import io
import re
from collections.abc import Mapping
from itertools import islice

from chainplan.formats.tables.header import SEARCHED_ROWS, find_header
from chainplan.formats.tables.matrices import find_matrix
from chainplan.formats.tables.sheet import Row, Sheet, tidy
from chainplan.formats.text import HEAD_BYTES

DELIMITERS = ",;\t|"
# Excel shows ="007" as 007, so programs write ids that way for it.
_KEPT_AS_TEXT = re.compile(r'="([^"]*)"')


def looks_like_table(text: str, file: str, fields: Mapping[str, str]) -> bool:
    """Whether a header is among the first lines."""
    known, trial = _best_delimiter(text, file, fields)
    return known >= 2 or find_matrix(trial) is not None


def read_csv(text: str, file: str, fields: Mapping[str, str]) -> Sheet:
    """`fields` are those of --map, which may be all that marks the header."""
    sheet = Sheet(file, delimiter=_best_delimiter(text, file, fields)[1].delimiter)
    _fill(sheet, text, None)
    return sheet


def _best_delimiter(text: str, file: str, fields: Mapping[str, str]) -> tuple[int, Sheet]:
    trials = []
    for delimiter in DELIMITERS:
        trial = Sheet(file, delimiter=delimiter, fields=fields)
        _fill(trial, text[:HEAD_BYTES], 4 * SEARCHED_ROWS)
        found = find_header(trial)
        trials.append((found.known if found else 0, trial))
    best = max(trials, key=lambda each: each[0])
    if best[0] >= 2:
        return best
    # A matrix may have no known header. Failing that too, take the delimiter that splits most rows.
    if matrix := next((each for each in trials if find_matrix(each[1])), None):
        return matrix
    return (
        best if best[0] else max(trials, key=lambda each: sum(max(row) > 0 for row in each[1].rows.values()))
    )


def _fill(sheet: Sheet, text: str, trial_rows: int | None) -> None:
    """A trial ignores broken quotes, which the wrong delimiter causes."""
    records = csv.reader(io.StringIO(text), delimiter=sheet.delimiter or ",", skipinitialspace=True)
    number = 0
    cells: list[str] = []
    try:
        for number, cells in enumerate(islice(records, trial_rows), 1):
            row: Row = {at: cell for at, raw in enumerate(cells) if (cell := _unwrapped(tidy(raw)))}
            # A table pasted from a page may bring its fences along.
            if row and not (len(cells) == 1 and cells[0].startswith("```")):
                sheet.rows[number] = row
    except csv.Error as error:
        if trial_rows is None:
            raise sheet.error(f"not valid CSV: {error}; is a quote left open?", number + 1) from None
    if trial_rows is None and cells:
        # An open quote takes in all that follows it, up to the file's last line end.
        if cells[-1].endswith("\n") and text.endswith(cells[-1][-20:]) and text.count('"') % 2:
            raise sheet.error("a quote opens here and never closes", number, len(cells) - 1)
        if not text.endswith("\n") and number in sheet.rows:
            sheet.cut_at = len(cells)


def _unwrapped(cell: str) -> str:
    match = _KEPT_AS_TEXT.fullmatch(cell) if cell.startswith("=") else None
    return match[1] if match else cell
