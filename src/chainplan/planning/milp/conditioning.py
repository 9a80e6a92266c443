"""A relaxation of a program, with numbers that HiGHS can be trusted on.

HiGHS works to absolute tolerances near 1e-7. Given a coefficient or a slack of that size beside its row's largest,
it may cut off valid solutions and still report a proof. So it never sees the scenario's numbers. Rows and costs
are scaled by powers of two, and each row of whole columns is rounded to a grid far above the tolerances, always
in the direction that allows more. A solution then either keeps such a row exactly or breaks it by a whole step.

A solution of the relaxation may break the exact row. That row then gets more digits: one more row for each,
joined by whole carries as in long addition, so that no coefficient gets any smaller.
"""

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from chainplan.solving.arrays import Floats, Indices, Mask
from chainplan.solving.program import Matrix

BASE = 2**16
"""Steps of the grid in a row's largest coefficient. Also the most that a column can count and still be whole."""
_MOST_DIGITS = 8
_TWINS = 200
"""How many rows may get more digits at once for resembling a broken one."""
_PLAIN = 1024
"""A row of whole coefficients up to this size needs no scaling."""
_FINEST = 2.0**-20
"""The smallest coefficient, beside the largest, in a row that has a continuous column and so no grid."""
_ROUNDING = 1e-12
"""Covers the rounding of a row's sums."""
_OBJECTIVE = 2.0**16
"""What the best known objective is scaled to."""
_TYPICAL_COST, _LEAST_COST, _MOST_COST = 16.0, 1e-6, 2.0**24
"""Scaled costs. The median is made typical while no solution is known."""


class _Carry(NamedTuple):
    """A row for a lower digit: `digits` · columns + the carry before − `BASE` × this carry ≤ `limit`."""

    columns: Indices
    digits: Floats
    limit: int
    chained: bool
    """Whether there is a carry before."""


class Conditioned:
    """Admits every solution whose objective is at most `ceiling`, at no higher a cost.

    `digits` gives the rows that have more than one. Rows with two sides must have small whole coefficients.
    """

    def __init__(self, matrix: Matrix, costs: Floats, ceiling: float, digits: Mapping[int, int]) -> None:
        self._digits, self._width = digits, len(costs)
        table = matrix.coefficients.tocoo()
        one_sided = np.isinf(matrix.row_least) | np.isinf(matrix.row_most)
        flipped = one_sided & np.isfinite(matrix.row_least)
        self._limit = np.where(flipped, -matrix.row_least, matrix.row_most)
        own = one_sided[table.row]
        self._row, self._column = table.row[own], table.col[own]
        self._value = np.where(flipped[self._row], -1, 1) * table.data[own]
        self._most, self._whole = matrix.most.copy(), matrix.whole > 0

        credit = float(-costs[costs < 0] @ self._most[costs < 0])
        if ceiling < math.inf:
            dear = np.flatnonzero(costs > 0)
            with np.errstate(over="ignore"):
                self._cap(dear, (2 * (ceiling + credit) + _ROUNDING * credit) / costs[dear])
        self._tighten(np.isinf(matrix.most), one_sided)
        self._unit = self._scale_columns()
        self._most /= self._unit
        self._carries: list[_Carry] = []
        values, limits = self._round_rows()
        entries = [
            (table.row[~own], table.col[~own], table.data[~own]),
            *self._entries(values, limits),
        ]
        least = np.where(one_sided, -math.inf, matrix.row_least)
        self.matrix = self._assemble(entries, least, np.where(one_sided, limits, matrix.row_most))

        costs = costs * self._unit * (self._most > 0)
        self.scale = _cost_scale(costs, max(credit, ceiling + credit) if ceiling < math.inf else credit)
        """The solver's objective over the real one."""
        costs = np.minimum(costs * self.scale, _MOST_COST)
        costs = np.where(np.abs(costs) < _LEAST_COST, -_LEAST_COST * (costs < 0), costs)
        self.costs = np.concatenate([costs, np.zeros(len(self._carries))])
        self.noise = float(1e-6 + 1e-10 * np.abs(costs).max(initial=0)) / self.scale
        """How far the solver's tolerances may move its bound, in the real objective."""

    def _sums(self, amounts: Floats) -> Floats:
        return np.bincount(self._row, amounts, len(self._limit)).astype(float)

    def _largest(self, amounts: Floats) -> Floats:
        largest = np.zeros(len(self._limit))
        np.maximum.at(largest, self._row, amounts)
        return largest

    def _cap(self, columns: Indices, most: Floats) -> None:
        np.minimum.at(self._most, columns, np.where(self._whole[columns], np.floor(most), most).clip(0))

    def _excess(self) -> Floats:
        """By how much each row could be broken."""
        load = self._sums(np.where(self._value > 0, self._most[self._column], 0) * self._value)
        return load * (1 + _ROUNDING) - self._limit

    def _tighten(self, unbounded: Mask, one_sided: Mask) -> None:
        """Takes out the large numbers that decide nothing, so that they do not set a row's scale."""
        row, column, value = self._row, self._column, self._value
        slack = np.flatnonzero(unbounded[column])
        for _ in range(2):
            # An unbounded column only ever pays for a row's excess.
            needed = np.zeros(self._width)
            np.maximum.at(needed, column[slack], self._excess()[row[slack]] / -value[slack])
            self._cap(np.flatnonzero(unbounded), np.where(self._whole, np.ceil(needed), needed)[unbounded])
            reach = value * self._most[column]
            relief = self._sums(-reach.clip(None, 0))
            room = self._limit + relief + _ROUNDING * (np.abs(self._limit) + relief)
            over = np.flatnonzero((value > 0) & (reach > room[row]))
            self._cap(column[over], room[row[over]] / value[over])
        excess = self._excess()
        self._limit[one_sided & (excess <= 0)] = math.inf
        kept = (excess[row] > 0) & (self._most[column] > 0)
        self._row, self._column, value = row[kept], column[kept], value[kept]
        # One unit of a whole column need do no more than lift its row.
        enough = -2 * _power_under(excess.clip(0))[self._row]
        self._value = np.where(self._whole[self._column], np.maximum(value, enough), value)

    def _scale_columns(self) -> Floats:
        """Returns each column's unit. One that counts too far to tell whole numbers apart becomes continuous."""
        unit = self._most.copy()
        slack = np.flatnonzero(~self._whole[self._column] & (self._value < 0))
        beside = self._largest(self._value)[self._row[slack]]
        np.minimum.at(unit, self._column[slack], beside / -self._value[slack])
        self._whole &= self._most <= BASE
        unit = np.where(self._whole, 1.0, _power_under(unit))
        self._value *= unit[self._column]
        return unit

    def _round_rows(self) -> tuple[Floats, Floats]:
        """The coefficients and the limits, scaled and rounded to one digit."""
        row, value = self._row, self._value
        largest = self._largest(np.abs(value))
        gridded = self._sums(1.0 * ~self._whole[self._column]) == 0
        plain = gridded & (largest <= _PLAIN) & (self._sums(1.0 * (value != np.floor(value))) == 0)
        self._rounded = gridded & ~plain
        self._size = np.where(plain, 1.0, _power_under(largest))
        step = np.where(plain, 1.0, np.where(gridded, 1 / BASE, _FINEST))
        value, limit = value / self._size[row], self._limit / self._size
        coarse = gridded[row] | (np.abs(value) < _FINEST)
        value = np.where(coarse, np.floor(value / step[row]) * step[row], value)
        # Off the grid, a delay can exceed its deadline by about the tolerance, which misleads the presolve.
        loose = np.flatnonzero(~gridded[row] & self._whole[self._column])
        allowed = np.zeros(len(limit))
        np.maximum.at(allowed, row[loose], -value[loose])
        beyond = value[loose] - allowed[row[loose]]
        near = loose[(beyond > 0) & (beyond < _FINEST)]
        value[near] = allowed[row[near]]
        return value, np.where(gridded, np.floor(limit / step), np.ceil(limit / step)) * step

    def _in_steps(self, row: int, entries: Indices, digits: int) -> tuple[list[int], int]:
        """A row's coefficients and limit, in whole steps of its last digit."""
        step, limit = Fraction(self._size[row]) / BASE**digits, float(self._limit[row])
        # The checker rounds a sum to a float before it compares it with a limit.
        most = (Fraction(limit) + Fraction(math.ulp(limit)) / 2) // step
        most -= float(most * step) > limit
        return [Fraction(value) // step for value in self._value[entries].tolist()], most

    def _entries(self, values: Floats, limits: Floats) -> Iterator[tuple[Indices, Indices, Floats]]:
        """All coefficients of the one-sided rows, with the rows and carries of further digits."""
        yield self._row, self._column, values
        for row, digits in self._digits.items():
            if not self._rounded[row]:
                continue
            entries = np.flatnonzero(self._row == row)
            columns, (steps, most) = self._column[entries], self._in_steps(row, entries, digits)
            for digit in range(digits - 1):
                lowest = np.array([each % BASE for each in steps], float)
                lower, carry = len(limits) + len(self._carries), self._width + len(self._carries)
                self._carries.append(_Carry(columns, lowest, most % BASE, digit > 0))
                steps, most = [each // BASE for each in steps], most // BASE
                above = row if digit == digits - 2 else lower + 1
                yield np.full(len(columns), lower), columns, lowest / BASE
                yield np.array([lower, above]), np.array([carry, carry]), np.array([-1, 1 / BASE])

    def _assemble(
        self, entries: list[tuple[Indices, Indices, Floats]], least: Floats, most: Floats
    ) -> Matrix:
        extra = len(self._carries)
        row, column, value = map(np.concatenate, zip(*entries, strict=True))
        table = csc_array((value, (row, column)), shape=(len(most) + extra, self._width + extra))
        table.eliminate_zeros()
        free = np.zeros(table.shape[1])
        return Matrix(
            table,
            free,
            free,
            self._with_carries(self._most),
            np.concatenate([self._whole, np.ones(extra)]),
            np.concatenate([least, np.full(extra, -math.inf)]),
            np.concatenate([most, [carry.limit / BASE for carry in self._carries]]),
        )

    def _with_carries(self, values: Floats) -> Floats:
        carried: list[int] = []
        for carry in self._carries:
            total = carry.digits @ values[carry.columns] + (carried[-1] if carry.chained else 0)
            carried.append(math.ceil((total - carry.limit) / BASE))
        return np.concatenate([values, carried])

    def encode(self, values: Floats) -> Floats:
        """A solution of the program as one of the relaxation."""
        return self._with_carries(np.minimum(values / self._unit, self._most))

    def decode(self, values: Floats) -> Floats:
        """A solution of the relaxation in the program's columns. It may break the program's rows."""
        values = values[: self._width]
        return np.where(self._whole, values.round(), values * self._unit)

    def digits_against(self, values: Floats) -> dict[int, int]:
        """The rows that this decoded solution breaks, each with the number of digits that would rule it out."""
        used = values[self._column]
        activity, size = self._sums(self._value * used), self._sums(np.abs(self._value) * used)
        found = {}
        for row in np.flatnonzero(self._rounded & (activity + _ROUNDING * size > self._limit)).tolist():
            entries = np.flatnonzero((self._row == row) & (used > 0))
            for digits in range(1, _MOST_DIGITS + 1):
                steps, most = self._in_steps(row, entries, digits)
                if sum(each * int(count) for each, count in zip(steps, used[entries], strict=True)) > most:
                    if digits > self._digits.get(row, 1):
                        found[row] = digits
                    break
        if self._digits:
            # Interchangeable instances and periods would otherwise take a run each.
            broken = list(found.items())
            for row, digits in broken:
                alike = self._rounded & (self._size == self._size[row]) & (self._limit == self._limit[row])
                for twin in np.flatnonzero(alike)[: _TWINS // len(broken)].tolist():
                    found[twin] = max(digits, found.get(twin, 1), self._digits.get(twin, 1))
        return found


def rescaled_rows(matrix: Matrix) -> Matrix:
    """The same program, with the rows whose numbers are all tiny, or some huge, brought to a usual size."""
    table, largest = matrix.coefficients.copy(), np.zeros(len(matrix.row_most))
    np.maximum.at(largest, table.indices, np.abs(table.data))
    size = _power_under(largest)
    factor = size.clip(2.0**-10, 2.0**20) / size
    table.data *= factor[table.indices]
    return matrix._replace(
        coefficients=table, row_least=matrix.row_least * factor, row_most=matrix.row_most * factor
    )


def _power_under(sizes: Floats) -> Floats:
    """The largest power of two that is at most each size, or 1 for a size of 0."""
    return np.where(sizes > 0, np.ldexp(1.0, (np.frexp(sizes)[1] - 1).clip(-900, 900)), 1.0)


def _cost_scale(costs: Floats, objective: float) -> float:
    """A power of two that brings the objective, or else typical costs, far above the tolerances."""
    if objective > 0:
        return _OBJECTIVE / float(_power_under(np.array(objective)))
    sizes = costs[costs > 0]
    return _TYPICAL_COST / float(_power_under(np.array(np.median(sizes)))) if len(sizes) else 1.0
