"""A cell's value, by what its column holds."""

import re
from typing import Any

from chainplan.formats.tables import shorthand
from chainplan.formats.tables.columns import Column
from chainplan.formats.tables.header import CURRENCY
from chainplan.formats.tables.numbers import Notation, find_unit
from chainplan.formats.tables.sheet import Cell, Figure, Unreadable
from chainplan.model.errors import shorten

_DASHES = ("-", "–", "—")
_NOT_GIVEN = {*_DASHES, "n/a", "na", "null", "none"}
_NO_LIMIT = {"unlimited", "inf", "∞"}
_FLAGS = dict.fromkeys(("yes", "y", "true", "1", "x", "✓"), True) | dict.fromkeys(
    ("no", "n", "false", "0"), False
)
_OWN_FLAGS = {
    "protect": {
        "protected": True,
        "1+1": True,
        "1:1": True,
        "unprotected": False,
        "none": False,
        "1+0": False,
    },
}
_MONEY = re.compile(rf"^(?:{CURRENCY}) ?| ?(?:{CURRENCY})$")
_LITERAL = re.compile(r'"([^"]*)"|\\(.)')
_IN_THOUSANDS = re.compile(r"[0#?],+(?![0#?,])")
_CONDITION = re.compile(r"\[[<>=]")
_WRAP = re.compile(r" ?[\t\r\n]\s*")
_PLAIN = Notation(".")


def read_cell(cell: Cell, column: Column, unit: str | None, notation: Notation) -> Any:
    """None for a cell that says nothing. Raises ValueError."""
    if isinstance(cell, Unreadable):
        raise ValueError(cell.cause)
    if column.form in ("number", "limit", "money"):
        if isinstance(cell, Figure):
            return _PLAIN.number(str(cell), column.units, _figure_unit(cell, column, unit))
        if cell.lower() in _NOT_GIVEN or (column.form == "limit" and cell.lower() in _NO_LIMIT):
            return None
        return notation.number(_MONEY.sub("", cell) if column.form == "money" else cell, column.units, unit)
    text = _as_text(cell) if isinstance(cell, Figure) else cell
    if column.form == "chain":
        return shorthand.chain(text, notation)
    if text in _DASHES:
        return None
    match column.form:
        case "flag":
            flags = _FLAGS | _OWN_FLAGS.get(column.path[0], {})
            if text.lower() not in flags:
                raise ValueError(f"expected yes or no, not {shorten(text)}")
            return flags[text.lower()]
        case "selector":
            return shorthand.selector(text)
        case "values":
            return shorthand.values(text)
        case "risks":
            return None if text.lower() in _NOT_GIVEN else shorthand.risks(text)
        case "amounts" if column.path == ("capacity",) and text.lower() in _NO_LIMIT:
            return "unlimited"
        case "amounts" | "prices":
            return shorthand.amounts(text, notation, prices=column.form == "prices")
    return _WRAP.sub(" ", text)


def _figure_unit(figure: Figure, column: Column, header_unit: str | None) -> str | None:
    """With the format `0 "Gb/s"`, the cell holds 10 and its reader sees 10 Gb/s."""
    section = figure.format.split(";")[0]
    codes = _LITERAL.sub(" ", section)
    if "%" in codes and header_unit == "%":
        # A cell that shows 50% holds 0.5.
        return None
    shown = "".join(quoted + escaped for quoted, escaped in _LITERAL.findall(section))
    own = find_unit(shown.strip(), column.units or {})
    if ((own or header_unit) and _IN_THOUSANDS.search(codes)) or (own and _CONDITION.search(codes)):
        raise ValueError(
            f"the cell holds {figure}, and its format {shorten(figure.format)} leaves the unit in doubt; "
            "use a plain format, and put the unit in the header"
        )
    return own or header_unit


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
