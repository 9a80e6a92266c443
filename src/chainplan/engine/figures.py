"""Numbers as rejections print them. What is needed is rounded up and what is free down, so a grant is enough."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

from chainplan.model import TOLERANCE

NOISE = 1e-14
"""How far two orders of adding up the same amounts can differ, relative to the sum."""

_DIGITS, _MAX_DIGITS = 6, 15
_NEGLIGIBLE = TOLERANCE / 10


def spell(number: float) -> str:
    """The shortest digits that read back as this number, with no exponent."""
    text = repr(number)
    if number >= 1e6 or "e" in text:
        text = format(Decimal(text), ",f" if number >= 1e6 else "f")
    return text.removesuffix(".0")


def _rounded(number: float, digits: int, direction: str, noise: float) -> float:
    nearest = float(f"{number:.{digits}g}")
    if abs(nearest - number) <= noise or (nearest > number) == (direction == ROUND_CEILING):
        return nearest
    return float(Context(digits, direction).create_decimal_from_float(number))


def round_apart(needed: float, free: float, total: float, exact: bool) -> tuple[float, float]:
    """What is needed and what is free, with enough digits to show the difference between them.

    `total` is the largest sum that they are part of. Unless that is `exact`, and where its rounding error could
    exceed the tolerance, the need gets a margin for that error.
    """
    noise = NOISE * total
    if noise > _NEGLIGIBLE:
        needed, noise = needed if exact else max(needed, free) + noise, 0.0
    digits = _DIGITS
    if 0 < needed - free < needed / 1e3:
        digits = min(_MAX_DIGITS, 3 + math.ceil(math.log10(needed / (needed - free))))
    return (
        _rounded(needed, digits, ROUND_CEILING, noise if needed > noise else 0.0),
        _rounded(free, digits, ROUND_FLOOR, noise) if free > noise else 0.0,
    )


def delays(delay: float, limit: float) -> tuple[str, str]:
    """A delay, and the limit that it exceeds."""
    return spell(round_apart(delay, limit, delay, exact=False)[0]), spell(float(limit))
