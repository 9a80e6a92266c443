"""The k shortest paths of a graph that may have parallel links."""

from collections.abc import Hashable, Iterator
from typing import Any

import networkx as nx

# Among paths of equal length the one of fewest hops comes first, where prices are all 0 too.
_HOP = 1e-12


class Paths:
    """Each arc has a label, and a path is the list of its arcs' labels."""

    def __init__(self) -> None:
        self._graph = nx.DiGraph()

    def add(self, tail: Hashable, head: Hashable, length: float, label: Any) -> None:
        """Adds an arc."""
        if self._graph.has_edge(tail, head):
            # Yen's algorithm in NetworkX takes no parallel arcs, so this one gets a node halfway.
            halfway = (tail, head, len(self._graph))
            self._graph.add_edge(halfway, head, weight=0.0, length=0.0, label=None)
            head = halfway
        self._graph.add_edge(tail, head, weight=length + _HOP, length=length, label=label)

    def shortest(self, source: Hashable, target: Hashable) -> Iterator[list[Any]]:
        """The paths that repeat no node, shortest first. Each is found only when it is asked for."""
        if source == target:
            yield []
            return
        try:
            for nodes in nx.shortest_simple_paths(self._graph, source, target, weight="weight"):
                labels = (self._graph[tail][head]["label"] for tail, head in nx.utils.pairwise(nodes))
                yield [label for label in labels if label is not None]
        except (nx.NetworkXNoPath, nx.NodeNotFound):
            return

    def distances(self, source: Hashable) -> dict[Hashable, float]:
        """The least length to each node that can be reached."""
        if source not in self._graph:
            return {source: 0.0}
        found: dict[Hashable, float] = nx.single_source_dijkstra_path_length(
            self._graph, source, weight="length"
        )
        return found
