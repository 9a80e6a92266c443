"""A cell's value, by what its column holds."""

import re
from functools import lru_cache
from typing import Any

from chainplan.formats.tables import shorthand
from chainplan.formats.tables.columns import NUMERIC, Column
from chainplan.formats.tables.currency import amount
from chainplan.formats.tables.numbers import ROUND_TRIP, Notation, find_unit
from chainplan.formats.tables.sheet import Cell, Figure, Unreadable
from chainplan.model.errors import shorten

_DASHES = ("-", "–", "—")
_ALWAYS_BLANK = {*_DASHES, "--", "n/a", "n.a.", "n.a", "n. a.", "k.a.", "#n/a", "not applicable"}
_NOT_GIVEN = {*_ALWAYS_BLANK, "na", "null", "none", "nan"}
# As a label, NA is North America.
_BLANKS = {
    "text": _ALWAYS_BLANK,
    "values": _NOT_GIVEN - {"na"} | {"any", "all"},
    "selector": _NOT_GIVEN | {"any", "all"},
    "risks": _NOT_GIVEN | {"tbd", "tbc", "unknown", "?"},
}
_NO_LIMIT = {"unlimited", "no limit", "best effort", "inf", "∞"}
_FLAGS = dict.fromkeys(("yes", "y", "true", "1", "x", "✓"), True) | dict.fromkeys(
    ("no", "n", "false", "0"), False
)
_OWN_FLAGS = {
    "duplex": {"full": True, "fdx": True, "": True, "half": False, "hdx": False},
    "protect": {
        "protected": True,
        "1+1": True,
        "1:1": True,
        "unprotected": False,
        "1+0": False,
    },
}
_AT_MOST = re.compile(r"^(?:<=?|≤) ?")
_FORMAT_PART = re.compile(
    r'"(?P<quoted>[^"]*)"|\\(?P<escaped>.)|[_*].|\[\$(?P<currency>[^-\]]*)[^\]]*\]|(?P<bracket>\[[^\]]*\])'
    r"|(?P<code>(?i:General)|[eE][-+]|[0#?.,%;@/])|(?P<plain>.)"
)
_BRACKETS = re.compile(r"\[[^\]]*\]")
_IN_THOUSANDS = re.compile(r"[0#?],+(?![0#?,])")
_CONDITION = re.compile(r"\[[<>=]")
_WRAP = re.compile(r" ?[\t\r\n]\s*")


def read_cell(cell: Cell, column: Column, unit: str | None, notation: Notation) -> Any:
    """None for a cell that says nothing. Raises ValueError."""
    if isinstance(cell, Unreadable):
        raise ValueError(cell.cause)
    if column.form in NUMERIC:
        return _number(cell, column, unit, notation)
    text = _as_text(cell) if isinstance(cell, Figure) else cell
    if column.form == "chain":
        return None if text.lower() == "n/a" else shorthand.chain(text, notation)
    if text.lower() in _BLANKS.get(column.form, _NOT_GIVEN):
        return None
    match column.form:
        case "flag":
            flags = _FLAGS | _OWN_FLAGS.get(column.path[0], {})
            if (flag := flags.get(text.lower().removesuffix("duplex").strip(" -"))) is None:
                raise ValueError(f"expected yes or no, not {shorten(text)}")
            return flag
        case "selector":
            return shorthand.selector(text)
        case "values":
            return shorthand.values(text)
        case "risks":
            return shorthand.risks(text)
        case "amounts" if column.path == ("capacity",) and text.lower() in _NO_LIMIT:
            return "unlimited"
        case "amounts" | "prices":
            return shorthand.amounts(text, notation, prices=column.form == "prices")
    return _WRAP.sub(" ", text)


def shown(cell: Cell) -> str:
    """A number with the text that its format puts round it: 10 as `10G` or `$10`."""
    if not isinstance(cell, Figure) or cell.format == "General":
        return str(cell)
    before, after, _ = _format(cell.format)
    return f"{before}{cell}{after}".strip()


def _number(cell: str | Figure, column: Column, unit: str | None, notation: Notation) -> float | None:
    if isinstance(cell, Figure):
        text = _figure_text(cell, column, unit)
        # However the table's text is written, a workbook's own numbers have a point.
        notation = Notation(".", units=notation.units)
    elif cell.lower() in _NOT_GIVEN or (column.form == "limit" and cell.lower() in _NO_LIMIT):
        return None
    else:
        text = cell
    factor = column.factor
    if column.form == "money":
        text = amount(text)
    elif column.form == "limit":
        text = _AT_MOST.sub("", text) if column.path[0].startswith("max_") else text
    if column.path[0] in ("delay", "max_delay") and ROUND_TRIP.search(text):
        text, factor = ROUND_TRIP.sub("", text).strip(" ()"), 0.5
    number = notation.number(text, column.units, unit)
    return number if factor == 1 else float(f"{number * factor:.15g}")


@lru_cache(maxsize=256)
def _format(code: str) -> tuple[str, str, str]:
    """The text before the digits, the text after them, and the codes, of the format for positive numbers."""
    before = after = codes = ""
    for match in _FORMAT_PART.finditer(code):
        if match["code"] == ";":
            break
        text = match["quoted"] or match["escaped"] or match["currency"] or match["plain"] or ""
        if re.search("[0#?@]|General", codes, re.IGNORECASE):
            after += text
        else:
            before += text
        codes += match["code"] or match["bracket"] or ""
    return before.lstrip(), after.rstrip(), codes


def _figure_text(figure: Figure, column: Column, header_unit: str | None) -> str:
    """With the format `0 "Gb/s"`, the cell holds 10 and its reader sees 10 Gb/s."""
    before, after, codes = _format(figure.format)
    before = before.lstrip("~≈ ")
    if "%" in codes:
        # A cell that shows 50% holds 0.5.
        return f"{figure.value * 100:.15g}%"
    has_unit = bool(column.units and re.search(r"[^\W\d]", after))
    is_scaled = _IN_THOUSANDS.search(_BRACKETS.sub("", codes))
    if ((has_unit or header_unit) and is_scaled) or (has_unit and _CONDITION.search(codes)):
        raise ValueError(
            f"the cell holds {figure}, and its format {shorten(figure.format)} leaves the unit in doubt; "
            "use a plain format, and put the unit in the header"
        )
    if is_scaled or figure.value < 0:
        return str(figure)
    if not after and find_unit(before.strip(), column.units or {}):
        return f"{figure} {before.strip()}"
    return f"{before}{figure}{after}".strip()


def _as_text(figure: Figure) -> str:
    """A number where an id belongs, as the sheet shows it."""
    if not float(figure.value).is_integer() or abs(figure.value) >= 1e15:
        raise ValueError(
            f"the number {figure} may not be what was typed (1.10 becomes 1.1); "
            "format the cell as text and type it again"
        )
    digits = str(int(figure.value))
    # Such as 000 for 007, or "site-"00 for site-07.
    if match := re.fullmatch(r'(?:"([^"]*)")?(0+)', figure.format):
        return (match[1] or "") + digits.zfill(len(match[2]))
    return digits
