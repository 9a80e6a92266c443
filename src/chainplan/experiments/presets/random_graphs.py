"""Graphs in which each pair of nodes is linked by chance, drawn again until they are connected."""

from itertools import combinations, compress

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial.distance import pdist

from chainplan.experiments.presets.draws import Draws
from chainplan.model import InputError, Link, Node, Scenario
from chainplan.solving.arrays import Floats

_ATTEMPTS = 1000


def connected_pairs(
    draws: Draws, name: str, size: int, chances: Floats, remedy: str
) -> list[tuple[int, int]]:
    """The links of a connected graph. `chances` has one entry for each pair of nodes, in sorted order.

    `remedy` names the parameters that an error asks the user to raise.
    """
    for attempt in range(_ATTEMPTS):
        linked = draws.unit(f"{name} {attempt}", len(chances)) < chances
        if linked.sum() < size - 1:
            continue
        pairs, parts = list(compress(combinations(range(size), 2), linked.tolist())), DisjointSet(range(size))
        for pair in pairs:
            parts.merge(*pair)
        if parts.n_subsets == 1:
            return pairs
    raise InputError(f"none of {_ATTEMPTS:,} random graphs of {size} nodes was connected; raise {remedy}")


def waxman(draws: Draws, size: int, density: float, reach: float) -> Scenario:
    """Points in a square. Two are linked with chance density × exp(−distance / (reach × greatest distance))."""
    distances = pdist(draws.unit("points", (size, 2)))
    chances = density * np.exp(-distances / (reach * distances.max()))
    pairs = connected_pairs(draws, "waxman", size, chances, "waxman_density or waxman_reach")
    return Scenario(
        nodes=tuple(Node(id=f"n{at}") for at in range(size)),
        links=tuple(Link(source=f"n{one}", target=f"n{other}") for one, other in pairs),
    )
