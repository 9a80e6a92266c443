"""Numbers as people write them: with either decimal mark, grouped digits and units."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal

from chainplan.formats.topology.speeds import carrier_speed
from chainplan.model.errors import shorten
from chainplan.model.values import RATE_UNITS, SIZE_UNITS, Units

_NUMBER = re.compile(r"([-+]?)([.,]?[0-9](?:[0-9.,]|[ '’](?=[0-9]{3}))*)([eE][-+]?[0-9]{1,3})?\s*(.*)")
# East Asian keyboards type ASCII at full width.
_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)} | {ord("−"): ord("-")}
_DIGITS = re.compile(r"[0-9][0-9.,]*[0-9]")
_EITHER = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_WITH_MARK = {
    ".": re.compile(r"(?:[0-9]*|[1-9][0-9]{0,2}(?:[, '’][0-9]{3})+)(?:\.[0-9]*)?"),
    ",": re.compile(r"(?:[0-9]*|[1-9][0-9]{0,2}(?:[. '’][0-9]{3})+)(?:,[0-9]*)?"),
}
ROUND_TRIP = re.compile(
    r"(?<![a-z])(?:rtt|rtd|round[ _-]?trip(?:[ _-]time)?|(?:two|2)[ _-]?way|ping)(?![a-z])", re.IGNORECASE
)
_PLAIN_UNIT = r"[kKMGT](?:bps|b/s|bit(?:/s)?)|ms|[µμ]s"
# Alone, GB may be a country.
STATES_UNIT = re.compile(
    rf"(?:\b(?:in|en) (?:{_PLAIN_UNIT}|[MGT]i?B)|^(?:{_PLAIN_UNIT}))(?:\W*$|[,;)]| and )"
)
"""A remark that gives a unit, and no figure with it."""
GIVE_UNIT = "put the unit in the header, or in --map 'HEADER=FIELD (UNIT)'"
_TIMES = re.compile(r"([0-9]{1,4}) ?[x×*] ?(.+)|(.+?) ?[x×*] ?([0-9]{1,4})", re.IGNORECASE)
_PLUS = re.compile(r"(?<=[^eE+])\s*\+|(?<=[a-zA-Z][eE])\s*\+")
# A capital B alone is bytes, and a lone k may mean thousands of the header's unit.
_SPEED = re.compile(
    r"(?i:([mgt]|k(?=b|ilo))(?:(?:ega?|iga?|era|ilo)s?)?(?:-?bits?|(?-i:b)|b?e|base-?[\w-]+)?)(?:/s|/sec|persec(?:ond)?)?"
)
_SIZE = re.compile(r"([MGT])(?:o|bytes?|(?:ega|iga|era)bytes?)?", re.IGNORECASE)
_SPELT = {
    name + plural: unit
    for unit, names in {
        "ms": "millisecond msec millisec",
        "us": "microsecond usec µsec μsec",
        "s": "second sec",
        "km": "kilometre kilometer km",
        "m": "metre meter",
        "mi": "mile",
        "cores": "cpu thread vcore",
    }.items()
    for name in names.split()
    for plural in ("", "s")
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
    if alike:
        return alike[0]
    if units is RATE_UNITS:
        match = _SPEED.fullmatch(text.replace(" ", ""))
        return f"{match[1].upper().replace('K', 'k')}b/s" if match else None
    if units is SIZE_UNITS:
        return f"{match[1].upper()}B" if (match := _SIZE.fullmatch(text)) else None
    return unit if (unit := _SPELT.get(text.lower(), "")) in units else None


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
    units: dict[str | None, None] = field(default_factory=dict)
    """The units of the numbers read so far. None stands for the field's own."""

    def number(self, text: str, units: Units | None = None, unit: str | None = None) -> float:
        """In the scenario's unit. `unit` is the header's, which the cell's own overrides."""
        plain = text if text.isascii() else text.translate(_NARROW)
        if units and len(text) <= 100 and not plain.replace(".", "").isdecimal():
            if units is RATE_UNITS and (speed := carrier_speed(plain)) is not None:
                self.units["Mb/s"] = None
                return speed
            if len(parts := _PLUS.split(plain)) > 1 and all(part.strip()[-1:].isalpha() for part in parts):
                return sum(self.number(part.strip(), units, unit) for part in parts)
            if times := _TIMES.fullmatch(plain):
                return int(times[1] or times[4]) * self.number(times[2] or times[3], units, unit)
        match = _NUMBER.fullmatch(plain) if len(text) <= 100 else None
        if match is None:
            raise ValueError(f"expected a number, not {shorten(text)}")
        sign, digits, power, own = match.groups()
        if own and (unit := find_unit(own, units or {})) is None:
            if not own[0].isalpha():
                raise ValueError(f"expected a number, not {shorten(text)}")
            raise ValueError(unknown_unit(own, text, units))
        self.units[unit] = None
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
