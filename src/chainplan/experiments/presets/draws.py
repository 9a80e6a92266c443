"""Seeded random numbers that are the same on every platform and under every NumPy release.

NumPy promises a stable stream only from its bit generators, so the distributions are built here on raw bits.
"""

from collections.abc import Callable
from functools import cache
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, pdtrik

from chainplan.model import Stage
from chainplan.solving.arrays import Floats, Indices

Shape = int | tuple[int, ...]


class Draws:
    """One stream for each named quantity, filled row by row.

    So one quantity never disturbs another, and asking for more rows leaves the earlier rows as they were.
    """

    def __init__(self, seed: int) -> None:
        self._seed = seed

    def unit(self, name: str, shape: Shape) -> Floats:
        """Uniform, strictly between 0 and 1."""
        bits = np.random.PCG64(np.random.SeedSequence(self._seed, spawn_key=tuple(name.encode())))
        return ((bits.random_raw(shape) >> np.uint64(12)) + 0.5) / 2.0**52

    def uniform(self, name: str, low: float, high: float, shape: Shape, digits: int = 4) -> Floats:
        return np.round(low + (high - low) * self.unit(name, shape), digits)

    def whole(self, name: str, low: int, high: int, shape: Shape) -> Indices:
        """Uniform, with both ends included."""
        return low + (self.unit(name, shape) * (high - low + 1)).astype(np.int64)

    def normal(self, name: str, mean: float, deviation: float, shape: Shape, digits: int = 0) -> Floats:
        """Rounded, and raised where need be to the smallest positive value of that precision."""
        drawn = np.round(mean + deviation * ndtri(self.unit(name, shape)), digits)
        return np.asarray(np.maximum(drawn, 1 / 10**digits))

    def exponential(self, name: str, shape: Shape) -> Floats:
        """With mean 1, in whole millionths, which add up exactly whatever the last bit of a platform's logarithm."""
        return np.round(-np.log(self.unit(name, shape)) * 1e6)

    def poisson(self, name: str, mean: float, shape: Shape) -> Floats:
        return np.asarray(np.ceil(pdtrik(self.unit(name, shape), mean)))

    def order(self, name: str, count: int) -> Indices:
        """A permutation."""
        return np.argsort(self.unit(name, count), kind="stable")

    def distinct(self, name: str, population: int, rows: int, picks: int) -> Indices:
        """Rows of picks from range(population). None repeats until the population is used up."""
        chosen = np.empty((rows, picks), np.int64)
        for at in range(picks):
            taken = at % population
            pick = self.whole(f"{name} {at}", 0, population - taken - 1, rows)
            for earlier in np.sort(chosen[:, at - taken : at], axis=1).T:
                pick += pick >= earlier
            chosen[:, at] = pick
        return chosen


def chains(make: Callable[..., Stage], lengths: Indices, *tables: NDArray[Any]) -> list[tuple[Stage, ...]]:
    """A chain from the start of each row. `make` takes one cell of each table; equal stages are shared."""
    used = np.arange(tables[0].shape[1]) < lengths[:, None]
    stages = map(cache(make), *(table[used].tolist() for table in tables))
    return [tuple(islice(stages, length)) for length in lengths.tolist()]
