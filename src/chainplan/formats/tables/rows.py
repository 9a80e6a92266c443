"""Which rows under a header are data, and which are sums, remarks or struck out."""

import math
import re
from collections.abc import Collection
from itertools import accumulate

from chainplan.formats.fragment import some
from chainplan.formats.tables.columns import NUMERIC
from chainplan.formats.tables.header import Header
from chainplan.formats.tables.headings import word
from chainplan.formats.tables.numbers import STATES_UNIT, Notation
from chainplan.formats.tables.sheet import Cell, Figure, Row, Sheet, letters
from chainplan.model.errors import shorten

_TOTAL = (
    r"(?:(?:grand|sub|sous)[ -]?)?tota(?:l[es]?|ux|al|lt)|sum(?:me|ma)?|somme|(?:zwischen|gesamt|end)summe"
    r"|(?:ins)?gesamt(?:kapazität)?|razem|celkem|toplam|yhteensä|итого|всего|合计|合計|总计|小计|小計|합계|[Σ∑]"
    r"|average|avg|mittelwert|durchschnitt|moyenne|promedio|gemiddelde"
)
_ONLY_TOTAL = re.compile(rf"(?:{_TOTAL})\W*", re.IGNORECASE)
_WITH_TOTAL = re.compile(rf"(?:{_TOTAL})[ :(].*|.* \(?(?:{_TOTAL})\W*", re.IGNORECASE | re.DOTALL)
# Sites have such names too, so the row's figures must bear them out.
_WHOLE = re.compile(
    rf"(?:overall|all|alle|combined|aggregated?|whole|entire|suma|somma|{_TOTAL})(?:[ :_-].*)?"
    rf"|.*[_-](?:{_TOTAL})|gesamt.*",
    re.IGNORECASE,
)
_STATISTIC = re.compile(r"(?:min(?:imum)?|max(?:imum)?|mean|median|count|Ø)(?:[ :].*)?", re.IGNORECASE)
_LABEL = re.compile(
    "|".join(each.pattern for each in (_ONLY_TOTAL, _WITH_TOTAL, _WHOLE, _STATISTIC)),
    re.IGNORECASE | re.DOTALL,
)
_REFERENCES = ("source", "target", "chain", "function", "node")
_RETIRED = re.compile(
    r"decom|retired|cancel|ceased|inactive|disabled|down$|offline|planned|proposed|closed", re.IGNORECASE
)
_LEADING_NUMBER = re.compile(r"[0-9](?:[0-9.,]*[0-9])?")
_UNITS_LABEL = re.compile(r"units?:", re.IGNORECASE)
_LONGEST_SECTION = 10_000


def body(sheet: Sheet, header: Header, said: list[str]) -> tuple[dict[int, Row], list[str]]:
    """The rows of data, and the text of the remarks among them."""
    titles = sheet.rows[header.row]
    if above := [
        str(n) for n, row in sheet.rows.items() if n < header.top and len(row) > 1 and n not in sheet.banners
    ]:
        said.append(f"ignored rows above the header: {some(above)}")
    below = {number: row for number, row in sheet.rows.items() if number > header.row and row != titles}
    last_full = max((number for number, row in below.items() if len(row) > 1), default=None)
    rows: dict[int, Row] = {}
    skipped, struck = [], []
    remarks: list[str] = []
    follows_summary = False
    for number, row in below.items():
        first = str(row[min(row)])
        is_footer = (
            last_full is not None
            and number > last_full
            and " " in first
            and (
                last_full + 1 not in below
                or first.lower().startswith(("note", "*", "source:", "all "))
                or bool(STATES_UNIT.search(first))
            )
        )
        is_remark = (
            is_footer
            or number in sheet.banners
            or first.startswith("# ")
            or bool(_UNITS_LABEL.match(first))
            or not row.keys() & header.columns.keys()
        )
        follows_summary = (
            not is_remark
            and len(below) > 1
            and (number in sheet.sums or _is_summary(row, header, rows, below.values(), follows_summary))
        )
        if is_remark or follows_summary:
            skipped.append(_called(sheet, number, first))
            remarks += map(str, row.values()) if is_remark else ()
        elif sheet.struck and _is_struck(sheet, header, number):
            struck.append(_called(sheet, number, first))
        else:
            rows[number] = row
    for what, numbers in (("as totals or remarks", skipped), ("as struck through", struck)):
        if numbers:
            said.append(f"ignored {what}: {sheet.line}{'s' * (len(numbers) > 1)} {some(numbers)}")
    last = next(reversed(sheet.rows))
    if sheet.cut_at is not None and last in rows and sheet.cut_at <= max(titles):
        raise sheet.error("the last row has fewer cells than the header; is the file cut short?", last)
    _note_doubtful(header, rows, said)
    return rows, remarks


def _called(sheet: Sheet, number: int, first: str) -> str:
    return f"{number if sheet.line == 'row' else letters(number - 1)} ({shorten(first)})"


def refuse_strays(sheet: Sheet, header: Header, rows: dict[int, Row]) -> None:
    # A blank first header is a data frame's index.
    headed, first = {*header.titles, *header.unit_columns.values()}, min(header.titles)
    for number, row in rows.items():
        if stray := [at for at in row if at not in headed and at > first]:
            hint = (
                f"; quote a cell that holds {sheet.delimiter!r}"
                if sheet.delimiter
                else "; give the column one, such as Notes"
            )
            raise sheet.error(f"{shorten(str(row[stray[0]]))} has no header above it{hint}", number, stray[0])


def is_total(label: Cell) -> bool:
    return bool(_ONLY_TOTAL.fullmatch(str(label)) or _WITH_TOTAL.fullmatch(str(label)[:200]))


def _is_summary(
    row: Row, header: Header, earlier: dict[int, Row], rows: Collection[Row], follows_one: bool
) -> bool:
    """A customer may be called Total, and a site Max, so a label alone does not always settle it."""
    if header.kind in ("nodes", "links", "functions") and all(
        column.form in NUMERIC for at, (column, _) in header.columns.items() if at in row
    ):
        # With no label, only the figures can tell.
        sums = _summarised(row, header, earlier)
        return bool(sums) and all(sums)
    for at in sorted(row)[:2]:
        label = str(row[at])[:200]
        if not _LABEL.fullmatch(label) or (at != min(row) and at not in header.columns):
            continue
        # Whoever fills a SUM across the whole row adds up the coordinates too.
        references = _REFERENCES if _ONLY_TOTAL.fullmatch(label) else (*_REFERENCES, "lat")
        if any(
            str(row.get(each, "-")) != "-"
            for each, (column, _) in header.columns.items()
            if each != at and column.path[0] in references
        ):
            return False
        is_sure = _ONLY_TOTAL.fullmatch(label) or (is_total(label) and header.kind != "requests")
        if is_sure:
            return True
        if _WHOLE.fullmatch(label):
            sums = _summarised(row, header, earlier, only_sums=True)
            # A total may also stand above its rows.
            return any(sums) or (not earlier and _is_sum_of(row, header, rows))
        return follows_one or any(_summarised(row, header, earlier))
    return False


def _is_sum_of(row: Row, header: Header, rows: Collection[Row]) -> bool:
    """Whether each of a row's amounts is the sum of the other rows'."""
    sums = [
        len(figures := [n for each in rows if (n := _number(each.get(at)))]) > 2
        and math.isclose(2 * own, sum(figures))
        for at, (column, _) in header.columns.items()
        if column.path[0] in ("capacity", "demand", "rate", "bandwidth") and (own := _number(row.get(at)))
    ]
    return bool(sums) and all(sums)


def _summarised(row: Row, header: Header, earlier: dict[int, Row], *, only_sums: bool = False) -> list[bool]:
    """For each figure in a row, whether it is a sum of the rows just above, or their mean, least or most."""
    found = []
    recent = [each for each, _ in zip(reversed(earlier.values()), range(_LONGEST_SECTION), strict=False)]
    for at, (column, _) in header.columns.items():
        if column.form in NUMERIC and (own := _number(row.get(at))):
            above = [_number(each.get(at)) for each in recent]
            results = list(accumulate(above))[1:]
            # Among equal rows, one more of the same would pass for their mean.
            if len(set(above)) > 1 and not only_sums:
                results += [sum(above) / len(above), min(above), max(above)]
            found.append(any(math.isclose(own, each, rel_tol=1e-3) for each in results))
    return found


def _number(cell: Cell | None) -> float:
    """Roughly, and 0 for anything else."""
    if isinstance(cell, Figure):
        return cell.value
    match = _LEADING_NUMBER.match(str(cell))
    try:
        return Notation(".").number(match[0]) if match else 0
    except ValueError:
        return 0


def _is_struck(sheet: Sheet, header: Header, number: int) -> bool:
    """People strike out a whole row, or what identifies it. A lone struck figure may or may not still hold."""
    cells = sheet.struck.get(number, set()) & header.columns.keys()
    names = {
        at
        for at, (column, _) in header.columns.items()
        if column.path[0] in ("id", "source", "target") and at in sheet.rows[number]
    }
    ids = {at for at in names if header.columns[at][0].path == ("id",)}
    if cells and not (
        (names and names <= cells)
        or ids & cells
        or cells >= sheet.rows[number].keys() & header.columns.keys()
    ):
        raise sheet.error(
            "the cell is struck through; clear it, or strike through its whole row", number, min(cells)
        )
    return bool(cells)


def _note_doubtful(header: Header, rows: dict[int, Row], said: list[str]) -> None:
    for at, title in header.others.items():
        if word(title) in ("status", "state") and (
            idle := [
                f"{n} ({shorten(str(row[at]))})"
                for n, row in rows.items()
                if _RETIRED.match(str(row.get(at)))
            ]
        ):
            said.append(
                f"read every row, whatever its {shorten(title)}; delete any that is not in service: rows {some(idle)}"
            )
    if header.kind == "nodes" and len(rows) > 2:
        first, *_, last = rows.values()
        figures = sum(column.path[0] == "capacity" for column, _ in header.columns.values())
        for row in (first, last):
            if (len(rows) > 3 or figures > 1) and _is_sum_of(row, header, rows.values()):
                said.append(
                    f"read {shorten(str(row[min(row)]))} as a node, though its figures are the sums of the others'"
                )
