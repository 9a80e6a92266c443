"""Random numbers for compiled code, from a generator that the caller owns and can seed."""

import numpy as np
from numpy.typing import NDArray

from chainplan.engine.jit import inlined

Dice = NDArray[np.uint64]

# Knuth's 64-bit linear congruential generator. Only the high bits are used.
_FACTOR, _TERM, _SHIFT = np.uint64(6364136223846793005), np.uint64(1442695040888963407), np.uint64(33)


def new_dice(*seed: int) -> Dice:
    """A generator for this sequence of whole numbers."""
    return np.random.SeedSequence(seed).generate_state(1, np.uint64).astype(np.uint64)


@inlined
def below(dice: Dice, count: int) -> int:
    """A whole number from 0 to count − 1."""
    dice[0] = dice[0] * _FACTOR + _TERM
    return (int(np.int64(dice[0] >> _SHIFT)) * count) >> 31


@inlined
def uniform(dice: Dice) -> float:
    """A number between 0 and 1, neither included."""
    return (below(dice, 1 << 31) + 0.5) / (1 << 31)
