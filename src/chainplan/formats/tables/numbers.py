"""Numbers as people write them: with either decimal mark, grouped digits and units."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal

from chainplan.model.errors import shorten
from chainplan.model.values import RATE_UNITS, Units

_NUMBER = re.compile(r"([-+]?)([.,]?[0-9](?:[0-9.,]|[ '’](?=[0-9]{3}))*)([eE][-+]?[0-9]{1,3})?\s*(.*)")
# East Asian keyboards type ASCII at full width.
_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)} | {ord("−"): ord("-")}
_DIGITS = re.compile(r"[0-9][0-9.,]*[0-9]")
_EITHER = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_WITH_MARK = {
    ".": re.compile(r"(?:[0-9]*|[1-9][0-9]{0,2}(?:[, '’][0-9]{3})+)(?:\.[0-9]*)?"),
    ",": re.compile(r"(?:[0-9]*|[1-9][0-9]{0,2}(?:[. '’][0-9]{3})+)(?:,[0-9]*)?"),
}


def find_unit(text: str, units: Units) -> str | None:
    """A unit, in any case that leaves no doubt. Raises ValueError where it may be bits or bytes."""
    if text in units:
        return text
    alike = [unit for unit in units if unit.lower() == text.lower().replace("/sec", "/s")]
    if len({units[unit] for unit in alike}) > 1 and units is RATE_UNITS:
        if "B/" in text:
            raise ValueError(f"{text!r} may be bits or bytes; write {text[:-3]}bit/s or {text[:-3]}B/s")
        return min(alike, key=units.__getitem__)
    return alike[0] if alike else None


def unknown_unit(unit: str, text: str, units: Units | None) -> str:
    """The cause of an error, with units that would do."""
    common = [each for each in ("Mbit/s", "Gbit/s", "ms", "s", "GB", "MiB", "cores") if each in (units or ())]
    hint = f"try {' or '.join(common or units)}" if units else "write a bare number"
    return f"unknown unit {shorten(unit)} in {shorten(text)}; {hint}"


def shown_mark(texts: Iterable[str]) -> tuple[str, ...]:
    """The decimal marks that these cells prove to be in use. `1,500` proves neither."""
    marks = set()
    for text in texts:
        if "." in text or "," in text:
            for digits in _DIGITS.findall(text):
                if len(fits := [mark for mark, form in _WITH_MARK.items() if form.fullmatch(digits)]) == 1:
                    marks.add(fits[0])
    return tuple(marks)


@dataclass(slots=True)
class Notation:
    """How one table writes numbers."""

    mark: str | None
    """The decimal mark that settles `1,500` and `1.500`. None: they are errors."""
    example: str | None = None
    """The first such number that the mark made thousands of, for a notice."""

    def number(self, text: str, units: Units | None = None, unit: str | None = None) -> float:
        """In the scenario's unit. `unit` is the header's, which the cell's own overrides."""
        plain = text if text.isascii() else text.translate(_NARROW)
        match = _NUMBER.fullmatch(plain) if len(text) <= 100 else None
        if match is None:
            raise ValueError(f"expected a number, not {shorten(text)}")
        sign, digits, power, own = match.groups()
        if own and (unit := find_unit(own, units or {})) is None:
            if not own[0].isalpha():
                raise ValueError(f"expected a number, not {shorten(text)}")
            raise ValueError(unknown_unit(own, text, units))
        value = Decimal(sign + self._plain(digits) + (power or ""))
        return float(value * units[unit] if units and unit else value)

    def _plain(self, digits: str) -> str:
        if digits.isdecimal():
            return digits
        if _EITHER.fullmatch(digits):
            whole = digits[:-4] + digits[-3:]
            if self.mark is None:
                raise ValueError(
                    f"{digits!r} may be {whole} or {float(digits.replace(',', '.')):g}; "
                    "pass --decimal point or --decimal comma"
                )
            if self.mark not in digits:
                self.example = self.example or f"{digits} as {whole}"
                return whole
        for mark, form in _WITH_MARK.items():
            if form.fullmatch(digits) and not (_EITHER.fullmatch(digits) and mark != self.mark):
                return "".join("." if c == mark else c for c in digits if c == mark or c.isdecimal())
        raise ValueError(f"expected a number, not {shorten(digits)}")
