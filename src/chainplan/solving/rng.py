"""Random numbers that a seed repeats on any machine. The caller owns the generator."""

import hashlib

import numpy as np
from numpy.typing import NDArray

from chainplan.solving.jit import inlined

Rng = NDArray[np.uint64]

# Knuth's 64-bit linear congruential generator. Only the high bits are used.
_FACTOR, _TERM, _SHIFT = np.uint64(6364136223846793005), np.uint64(1442695040888963407), np.uint64(33)


def new_rng(*seed: int) -> Rng:
    """A generator for this sequence of whole numbers."""
    return np.random.SeedSequence(seed).generate_state(1, np.uint64).astype(np.uint64)


def seed_for(seed: int, name: str) -> int:
    """A seed for one request, so that quoting it changes no later draw."""
    text = f"{seed}:{name}".encode(errors="surrogatepass")
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest(), "big")


@inlined
def randint(rng: Rng, count: int) -> int:
    """A whole number from 0 to count − 1."""
    rng[0] = np.add(np.multiply(rng[0], _FACTOR), _TERM)
    return (int(np.int64(rng[0] >> _SHIFT)) * int(count)) >> 31


@inlined
def uniform(rng: Rng) -> float:
    """A number between 0 and 1, neither included."""
    return (randint(rng, 1 << 31) + 0.5) / (1 << 31)


@inlined
def keyed_draw(seed: int, key: tuple[int, int, int, int]) -> float:
    """A draw that depends only on the seed and the key, and not on earlier draws."""
    for part in key:
        seed = ((seed ^ (seed >> 15)) + part + 1) * 1_103_515_245 % (2**31 - 1)
    return float(seed)
