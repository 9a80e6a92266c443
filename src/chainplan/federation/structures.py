"""Coalitions and structures, listed without those that differ only by swapping providers of a kind."""

import math
from collections.abc import Iterable, Sequence
from itertools import product

import numpy as np
from numpy.typing import NDArray

from chainplan.federation.economy import Coalition, Structure, coalition_of

Kinds = Sequence[tuple[int, ...]]
Table = NDArray[np.int16]

MAX_COALITIONS = 4096
MAX_STRUCTURES = 4_213_597
"""The number of structures of twelve providers that all differ."""


class _TooManyError(Exception):
    pass


def singletons(count: int) -> Structure:
    return tuple(1 << provider for provider in range(count))


def grand(count: int) -> Structure:
    return ((1 << count) - 1,)


def coalition_count(kinds: Kinds) -> int:
    """How many coalitions differ, the empty one included."""
    return math.prod(len(kind) + 1 for kind in kinds)


def distinct_coalitions(kinds: Kinds) -> list[Coalition]:
    """One coalition for each number of providers of each kind. The empty one is first."""
    choices = [[coalition_of(kind[:count]) for count in range(len(kind) + 1)] for kind in kinds]
    return [sum(parts) for parts in product(*choices)]


def distinct_structures(kinds: Kinds) -> Table | None:
    """A row of positions in `distinct_coalitions` for each structure, padded with 0. None if too many."""
    if coalition_count(kinds) > MAX_COALITIONS:
        return None
    sizes = [len(kind) for kind in kinds]
    strides = [coalition_count(kinds[at + 1 :]) for at in range(len(kinds))]
    known = {0: np.zeros((1, 0), np.int16)}

    def partitions(whole: int) -> Table:
        # Parts come in falling order, so the first holds a provider of the first kind that is left.
        if whole not in known:
            counts = [whole // stride % (size + 1) for stride, size in zip(strides, sizes, strict=True)]
            choices = [
                range(0, (n + 1) * stride, stride) for n, stride in zip(counts, strides, strict=True) if n
            ]
            tails, total = [], 0
            for part in map(sum, product(choices[0][1:], *choices[1:])):
                rest = partitions(whole - part)
                tails.append((part, rest if whole - part <= part else rest[rest[:, 0] <= part]))
                total += len(tails[-1][1])
                if total * sum(counts) > MAX_STRUCTURES * 12:
                    raise _TooManyError
            known[whole] = table = np.zeros((total, sum(counts)), np.int16)
            for part, rest in tails:
                table[: len(rest), 0] = part
                table[: len(rest), 1 : 1 + rest.shape[1]] = rest
                table = table[len(rest) :]
        return known[whole]

    try:
        return partitions(coalition_count(kinds) - 1) if sum(sizes) <= 48 else None
    except _TooManyError:
        return None


def realise(kinds: Kinds, coalitions: Iterable[Coalition]) -> Structure:
    """Disjoint coalitions with as many providers of each kind as these, which may overlap."""
    waiting = [(coalition_of(kind), iter(kind)) for kind in kinds]
    return tuple(
        coalition_of(next(free) for kind, free in waiting for _ in range((coalition & kind).bit_count()))
        for coalition in coalitions
        if coalition
    )


def moved(structure: Structure, provider: int, target: Coalition) -> Structure:
    """The structure after a provider joins another of its coalitions, or goes alone if the target is 0."""
    bit = 1 << provider
    rest = (coalition & ~bit for coalition in structure if coalition != target)
    return tuple(sorted([*filter(None, rest), target | bit]))


def destinations(structure: Structure, provider: int) -> list[Coalition]:
    """The targets to which a provider can move."""
    others = [coalition for coalition in structure if not coalition >> provider & 1]
    return others if 1 << provider in structure else [*others, 0]
