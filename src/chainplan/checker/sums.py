"""Sums that do not drift: amounts are added as whole numbers of a very small unit.

math.fsum needs every term at once. These totals also shrink when a request leaves, back to exactly 0.
"""

_UNITS = 2.0**160


def exact(amount: float) -> int:
    """An amount in the unit of the totals."""
    return int(amount * _UNITS)


def rounded(total: int) -> float:
    """The float nearest to a total."""
    return total / _UNITS
