"""A mixed-integer program, put together from whole arrays of columns, rows and coefficients."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csc_array

from chainplan.solving.arrays import Floats, Indices


class Axis(NamedTuple):
    """One part of the names of a block: positions in a list of ids, or plain numbers."""

    positions: Indices
    ids: Sequence[str] | None = None


_Block = tuple[str, tuple[Axis, ...]]


class Program:
    """Columns are at least 0. Each has a price in money and in delay, which the goal weighs later."""

    def __init__(self) -> None:
        self.width = self.height = 0
        self._column_names: list[_Block] = []
        self._row_names: list[_Block] = []
        self._columns: list[Floats] = []
        self._rows: list[Floats] = []
        self._charges: list[tuple[Indices, Floats]] = []
        self._entries: list[tuple[NDArray[Any], ...]] = []

    def columns(
        self,
        kind: str,
        *axes: Axis,
        money: ArrayLike = 0,
        delay: ArrayLike = 0,
        most: ArrayLike = 1,
        whole: bool = True,
    ) -> Indices:
        """Adds a column for each cell of the axes, broadcast together. Returns their numbers, so shaped."""
        numbers = _numbers(self.width, axes)
        self.width += numbers.size
        self._column_names.append((kind, axes))
        self._columns.append(_table(numbers, money, delay, most, whole))
        return numbers

    def rows(
        self, kind: str, *axes: Axis, least: ArrayLike = -math.inf, most: ArrayLike = math.inf
    ) -> Indices:
        """The same for rows."""
        numbers = _numbers(self.height, axes)
        self.height += numbers.size
        self._row_names.append((kind, axes))
        self._rows.append(_table(numbers, least, most))
        return numbers

    def put(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        """Adds coefficients, broadcast together. A negative row number means that there is no such row."""
        row, column, value = np.broadcast_arrays(rows, columns, values)
        kept = (row >= 0) & (value != 0)
        self._entries.append((row[kept].astype(np.int32), column[kept].astype(np.int32), value[kept]))

    def charge(self, columns: Indices, money: Floats) -> None:
        """Adds to the price of columns that exist."""
        self._charges.append((columns, money))

    def finish(self) -> "Matrix":
        row, column, value = map(np.concatenate, zip(*self._entries, strict=True))
        self._entries.clear()
        coefficients = csc_array((value.astype(float), (row, column)), shape=(self.height, self.width))
        matrix = Matrix(coefficients, *np.hstack(self._columns), *np.hstack(self._rows))
        for columns, money in self._charges:
            np.add.at(matrix.money, columns, money)
        return matrix

    def name(self, highs: Any) -> None:
        """Names the columns and rows, with only characters that every MPS reader takes."""
        for at, name in enumerate(_names(self._column_names)):
            highs.passColName(at, name)
        for at, name in enumerate(_names(self._row_names)):
            highs.passRowName(at, name)


class Matrix(NamedTuple):
    """A finished program."""

    coefficients: csc_array
    money: Floats
    delay: Floats
    most: Floats
    whole: Floats
    row_least: Floats
    row_most: Floats

    def admits(self, values: Floats) -> bool:
        """Whether these values keep every limit, but for the rounding of sums."""
        activity = self.coefficients @ values
        slack = 1e-12 * (abs(self.coefficients) @ values)
        rows = (activity >= self.row_least - slack) & (activity <= self.row_most + slack)
        return bool(rows.all() and (values <= self.most).all())


def _numbers(first: int, axes: Sequence[Axis]) -> Indices:
    shape = np.broadcast_shapes(*(axis.positions.shape for axis in axes))
    return np.arange(first, first + math.prod(shape)).reshape(shape)


def _table(numbers: Indices, *fields: ArrayLike) -> Floats:
    table = np.empty((len(fields), *numbers.shape))
    for at, field in enumerate(fields):
        table[at] = field
    return table.reshape(len(fields), numbers.size)


def _names(blocks: Iterable[_Block]) -> Iterator[str]:
    labels: dict[int, list[str]] = {}
    for kind, axes in blocks:
        parts = []
        for axis, positions in zip(axes, np.broadcast_arrays(*(a.positions for a in axes)), strict=True):
            if axis.ids is not None and id(axis.ids) not in labels:
                labels[id(axis.ids)] = list(map(_label, axis.ids, count()))
            spell = str if axis.ids is None else labels[id(axis.ids)].__getitem__
            parts.append(map(spell, positions.ravel().tolist()))
        yield from (".".join((kind, *cell)) for cell in zip(*parts, strict=True))


def _label(name: str, position: int) -> str:
    """An id that has to change gains its position after a `#`, which keeps it unlike any other."""
    safe = re.sub(r"[^A-Za-z0-9_-]", "_", name)[:40]
    return safe if safe == name else f"{safe}#{position}"
