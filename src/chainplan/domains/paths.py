"""The k shortest paths, by Yen's algorithm with Lawler's saving.

NetworkX's version takes no parallel arcs, and cannot treat two nodes as one place, which the aggregate needs.
"""

import heapq
from collections.abc import Callable, Collection, Hashable, Iterator
from itertools import count
from typing import Any, NamedTuple


class _Arc(NamedTuple):
    number: int
    head: Hashable
    length: float
    label: Any


class Paths:
    """A directed graph. Each arc has a label, and a path is the list of its arcs' labels.

    `place` says which nodes are one place. A path may pass from one of them straight to another, but never
    comes back to a place that it has left.
    """

    def __init__(self, place: Callable[[Any], Hashable] = lambda node: node) -> None:
        self._place = place
        self._arcs: dict[Hashable, list[_Arc]] = {}
        self._nodes_at: dict[Hashable, set[Hashable]] = {}
        self._numbers = count()

    def add(self, tail: Hashable, head: Hashable, length: float, label: Any) -> None:
        self._arcs.setdefault(tail, []).append(_Arc(next(self._numbers), head, length, label))
        for node in (tail, head):
            self._nodes_at.setdefault(self._place(node), set()).add(node)

    def distances(self, source: Hashable) -> dict[Hashable, float]:
        """The least length to each node that can be reached."""
        return {node: length for node, length, _, _ in self._settle(source, (), ())}

    def shortest(self, source: Hashable, target: Hashable) -> Iterator[list[Any]]:
        """Shortest first and, of equal ones, fewest arcs first. Each is found only when it is asked for."""
        # Each entry is the best of the paths that begin with its first `fixed` arcs and go on by no banned one.
        heap: list[tuple[float, int, int, list[_Arc], int, set[int]]] = []
        order = count()

        def consider(root: list[_Arc], left: set[Hashable], banned: set[int]) -> None:
            rest = self._path(root[-1].head if root else source, target, left, banned)
            if rest is not None:
                path = root + rest
                length = sum(arc.length for arc in path)
                heapq.heappush(heap, (length, len(path), next(order), path, len(root), banned))

        consider([], set(), set())
        while heap:
            *_, path, fixed, banned = heapq.heappop(heap)
            nodes = [source, *(arc.head for arc in path)]
            places = [self._place(node) for node in nodes]
            returns = [at for at in range(1, len(nodes)) if places[at] in places[: at - 1]]
            if not returns:
                yield [arc.label for arc in path]
            left: set[Hashable] = set()
            for at, arc in enumerate(path[: min(returns, default=len(path))]):
                if at >= fixed:
                    consider(path[:at], left - {nodes[at]}, {arc.number} | (banned if at == fixed else set()))
                left |= {nodes[at]} if places[at + 1] == places[at] else self._nodes_at[places[at]]

    def _path(
        self, source: Hashable, target: Hashable, left: set[Hashable], banned: set[int]
    ) -> list[_Arc] | None:
        came: dict[Hashable, tuple[Hashable, _Arc | None]] = {}
        for node, _, tail, last in self._settle(source, left, banned):
            came[node] = tail, last
            if node == target:
                path = []
                while last is not None:
                    path.append(last)
                    tail, last = came[tail]
                return path[::-1]
        return None

    def _settle(
        self, source: Hashable, left: Collection[Hashable], banned: Collection[int]
    ) -> Iterator[tuple[Hashable, float, Hashable, _Arc | None]]:
        """Dijkstra's algorithm: each node in order of distance, with the node and arc that lead to it."""
        settled = set(left)
        heap: list[tuple[float, int, int, Hashable, Hashable, _Arc | None]] = [
            (0.0, 0, -1, source, None, None)
        ]
        while heap:
            length, hops, _, node, tail, last = heapq.heappop(heap)
            if node not in settled:
                settled.add(node)
                yield node, length, tail, last
                for arc in self._arcs.get(node, ()):
                    if arc.head not in settled and arc.number not in banned:
                        heapq.heappush(heap, (length + arc.length, hops + 1, arc.number, arc.head, node, arc))
