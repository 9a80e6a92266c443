"""Units that stand outside a column's header: under it, above it, beside its cells, or in a title."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

from chainplan.formats.tables.columns import NUMERIC, Column
from chainplan.formats.tables.currency import CURRENCY
from chainplan.formats.tables.header import Header, mapped
from chainplan.formats.tables.headings import find_column, is_remark, word
from chainplan.formats.tables.numbers import GIVE_UNIT, ROUND_TRIP, find_unit
from chainplan.formats.tables.sheet import Row, Sheet
from chainplan.model.errors import shorten
from chainplan.model.values import DELAY_UNITS, RATE_UNITS

_UNIT_HEADER = re.compile(
    r"(?:(.+)_)?(?:units?|uom|unit_of_measure|einheit|unit[éeà]|unidade?|eenheid|currency|ccy)(?:_(.+))?"
)
_CLAUSE = re.compile(r"[;,\n]|\.\s|\band\b")
_EVERYDAY = re.compile(r"second|mile|gig|(?:kilo|mega|giga|tera)(?:bit)?", re.IGNORECASE)
_WORD = re.compile(
    r"(?P<lead>\bin |\bare |[(\[:=_-] ?|[0-9] ?)?(?P<word>[^\W\d_]+(?:/s(?:ec)?)?)", re.IGNORECASE
)


def take_units_row(sheet: Sheet, header: Header) -> None:
    """Moves units into the header from a row under it that has nothing else."""
    units = {}
    row = sheet.rows.get(header.row + 1, {})
    for at, cell in row.items():
        text = str(cell).strip("()[] ")
        if (
            at not in header.columns
            or str(cell) == header.titles[at]
            or re.fullmatch(rf"-|{CURRENCY}|[Uu]nits?:?", text)
        ):
            continue
        column, own = header.columns[at]
        text, is_round_trip = ROUND_TRIP.subn("", text)
        try:
            unit = find_unit(text.strip(" ,"), column.units or {})
        except ValueError as error:
            raise sheet.error(str(error), header.row + 1, at) from None
        if unit is None or own not in (None, unit):
            return
        units[at] = column._replace(factor=0.5) if is_round_trip else column, unit
    if units or row.keys() <= header.columns.keys():
        header.columns.update(units)
        sheet.rows.pop(header.row + 1, None)


def find_unit_columns(sheet: Sheet, header: Header, rows: Mapping[int, Row]) -> None:
    """A column of units serves the column that its header names, or else the nearest that they fit."""
    numeric = {at: column for at, (column, _) in header.columns.items() if column.form in NUMERIC}
    unheaded = {at + 1: "" for at in numeric if at + 1 not in header.titles}
    for at, title in (header.others | unheaded).items():
        texts = {str(row[at]) for row in rows.values() if at in row} - {"-"}
        if not texts or mapped(sheet, at, title) or (is_remark(title) and title.startswith("#")):
            continue
        if word(title) in ("state", "province"):
            # MB is Manitoba, and MS Mississippi.
            continue
        match = _UNIT_HEADER.fullmatch(word(title))
        subject = match and (match[1] or match[2])
        nearest = sorted(numeric, key=lambda each: (abs(each - at), each))
        if subject:
            named = find_column(header.kind, subject)
            nearest = [each for each in nearest if named and numeric[each].path == named.column.path]
        elif not match or at - 1 in header.others:
            nearest = [at - 1] if at - 1 in numeric else []
        test = any if match else all
        fitting = [
            each for each in nearest if test(_fits(text, numeric[each], bool(match)) for text in texts)
        ]
        if match and not fitting and at - 1 in nearest and not all(text[0].isdigit() for text in texts):
            fitting = [at - 1]
        for each in fitting if fitting and numeric[fitting[0]].form == "money" else fitting[:1]:
            header.unit_columns.setdefault(each, at)


def _fits(text: str, column: Column, is_announced: bool) -> bool:
    if column.form == "money":
        return re.fullmatch(CURRENCY, text) is not None
    # Under any other header, M or GB may be a size or a country.
    if not is_announced and len(text) < 3 and text not in ("ms", "km", "TB", "MB"):
        return False
    try:
        return find_unit(text, column.units or {}) is not None
    except ValueError:
        return True


def take_stated_units(sheet: Sheet, header: Header, remarks: Sequence[str], said: list[str]) -> None:
    """From above the header, the sheet's name, or a remark, as in `All capacities in Gbps`."""
    above = {
        (n, at): str(cell) for n, row in sheet.rows.items() if n < header.top for at, cell in row.items()
    }
    for at, (column, own) in header.columns.items():
        if not column.units or column.form == "money":
            continue
        notes = [sheet.name or sheet.stem, *sheet.notes, *remarks]
        for (number, start), text in above.items():
            if not _unit(text.strip("()[] "), column):
                notes.append(text)
            elif (
                start not in header.columns
                or header.columns[start][0].form not in NUMERIC
                or start <= at <= sheet.spans.get((number, start), start)
            ):
                notes.append(f"in {text.strip('()[] ')}")
        clauses = _about(column, header.kind, [each for note in notes for each in _CLAUSE.split(note[:1000])])
        title = shorten(header.titles[at])
        if (
            column.path[0] in ("delay", "max_delay")
            and column.factor == 1
            and "way" not in header.titles[at].lower()
            and any(
                ROUND_TRIP.search(each) and not re.search(denial, each, re.IGNORECASE)
                # Links are two-way too, so that counts only in a clause about delay.
                for group, denial in zip(
                    clauses, (r"\bnot\b|one.way", r"\bnot\b|(one|two|2).?way"), strict=True
                )
                for each in group
            )
        ):
            column = column._replace(factor=0.5)
        stated = next(filter(None, (_stated(group, column) for group in clauses)), {})
        if own is None and stated and at not in header.unit_columns:
            if len({column.units[unit] for unit in stated}) > 1:  # type: ignore[index]
                cause = f"the table's titles give {title} the units {' and '.join(stated)}"
                raise sheet.error(f"{cause}; {GIVE_UNIT}", header.row, at)
            own, clause = next(iter(stated.items()))
            if not sheet.notes:
                said.append(f"took {title} in {own}, going by {shorten(clause.strip())}")
        header.columns[at] = column, own


def _about(column: Column, kind: str, clauses: list[str]) -> tuple[list[str], list[str]]:
    """The clauses that name a column, and those that may hold for it as they name no other like it."""
    named, general = [], []
    for clause in clauses:
        words = [re.sub("ies$", "y", each) for each in re.findall(r"[^\W\d_]{3,}", clause.lower())]
        found = [find_column(kind, each) or find_column(kind, each.removesuffix("s")) for each in words]
        paths = {
            each.column.path for each in found if each and each.column.units is column.units and not each.unit
        }
        if column.path in paths:
            named.append(clause)
        elif not paths or column.units is RATE_UNITS:
            general.append(clause)
    return named, general


def _stated(clauses: list[str], column: Column) -> dict[str, str]:
    """Units and their clauses. `100 Gbps backbone` states none, and nor does `Sites in US`."""
    found = {}
    for clause in clauses:
        for match in _WORD.finditer(clause):
            lead, text = (match["lead"] or "").lower(), match["word"]
            if not lead and clause.lstrip().lower().startswith("unit"):
                lead = ":"
            is_unmistakable = column.units is RATE_UNITS and re.search(r"(?i)bps|/s|bit", text)
            if lead[:1].isdigit() or not (lead or is_unmistakable):
                continue
            if _EVERYDAY.fullmatch(text) and not _ends_as_unit(lead, clause[match.end() :]):
                continue
            is_doubtful = len(text) <= 2 and (
                text not in (column.units or ()) or (len(text) == 1 and lead != "in ")
            )
            is_doubtful &= not (lead == "in " and text in ("G", "Gb", "Mb"))
            if is_doubtful or (column.units is DELAY_UNITS and lead in ("_", "-") and text != "ms"):
                continue
            if unit := _unit(text, column):
                found[unit] = clause
    return found


def _ends_as_unit(lead: str, rest: str) -> bool:
    """`in gigabit` and `gigabit per second` give a unit. `Gigabit backbone` and `in second phase` do not."""
    rest = rest.lower().lstrip()
    return rest.startswith("per s") or (lead.strip() in ("in", "are", "(", "[") and not rest[:1].isalpha())


def _unit(text: str, column: Column) -> str | None:
    with suppress(ValueError):
        return find_unit(text, column.units or {})
    return None
