"""The bare, connected network that a preset builds on: loaded or synthetic, and cut into regions."""

import heapq
import logging
import os
import re

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra, minimum_spanning_tree
from scipy.spatial import Delaunay

from chainplan.experiments.presets.draws import Draws
from chainplan.formats import import_scenario
from chainplan.model import InputError, Link, Node, Scenario
from chainplan.solving.arrays import Floats, Indices

Source = str | os.PathLike[str] | Scenario

MAX_NODES = 200_000
_LINKS_PER_NODE = 1.7  # As in Uunet: 84 links on 49 nodes.
_MS_PER_DEGREE = 0.5  # About 100 km of fibre.

_log = logging.getLogger(__name__)


def network(source: Source, *, capacities: bool = False) -> Scenario:
    """The largest connected part of a topology, with only names, coordinates and link delays kept.

    With `capacities`, the nodes' capacities and the links' bandwidths are kept too.
    """
    if isinstance(source, str) and source.startswith("random:"):
        return _geometric(*_size(source))
    # The reader's notices are left unsaid: they concern figures that the preset replaces.
    whole = source if isinstance(source, Scenario) else import_scenario([source]).scenario
    _, parts = connected_components(_lengths(whole), directed=False)
    largest = np.bincount(parts).argmax()
    nodes = [node for node, part in zip(whole.nodes, parts, strict=True) if part == largest]
    if len(nodes) < 2:
        file = None if isinstance(source, Scenario) else os.fspath(source)
        raise InputError("the topology has no links; a preset needs two connected nodes", file=file)
    if len(nodes) < len(whole.nodes):
        _log.warning(
            "the topology is not connected; using its largest part, %d of %d nodes",
            len(nodes),
            len(whole.nodes),
        )
    kept = {node.id for node in nodes}
    return Scenario(
        nodes=tuple(
            Node(
                id=node.id,
                name=node.name,
                lat=node.lat,
                lon=node.lon,
                capacity=node.capacity if capacities else None,
            )
            for node in nodes
        ),
        links=tuple(
            Link(
                id=link.id,
                source=link.source,
                target=link.target,
                delay=link.delay,
                bandwidth=link.bandwidth if capacities else None,
            )
            for link in whole.links
            if link.source in kept
        ),
    )


def endpoints(topology: Scenario, draws: Draws, count: int) -> tuple[list[str], list[str]]:
    """A source and a different target for each request."""
    names = np.array([node.id for node in topology.nodes], dtype=object)
    ends = names[draws.distinct("ends", len(names), count, 2)]
    return ends[:, 0].tolist(), ends[:, 1].tolist()


def regions(topology: Scenario, count: int, draws: Draws) -> list[int]:
    """Each node's region. Regions start far apart and take turns to claim their nearest free neighbour."""
    lengths = _lengths(topology)
    size = len(topology.nodes)
    distance = dijkstra(lengths, indices=int(draws.whole("regions", 0, size - 1, 1)[0]))
    frontiers: list[list[tuple[float, int]]] = []
    region_of = [-1] * size

    def claim(region: int, node: int, reach: float) -> None:
        region_of[node] = region
        row = slice(lengths.indptr[node], lengths.indptr[node + 1])
        for neighbour, length in zip(lengths.indices[row].tolist(), lengths.data[row].tolist(), strict=True):
            heapq.heappush(frontiers[region], (reach + length, neighbour))

    for region in range(count):
        start = int(distance.argmax())
        frontiers.append([])
        claim(region, start, 0.0)
        from_start = dijkstra(lengths, indices=start)
        distance = np.minimum(distance, from_start) if region else from_start
    growing = list(range(count))
    while growing:
        for region in growing:
            while frontiers[region]:
                reach, node = heapq.heappop(frontiers[region])
                if region_of[node] < 0:
                    claim(region, node, reach)
                    break
        growing = [region for region in growing if frontiers[region]]
    return region_of


def _lengths(topology: Scenario) -> csr_array:
    """Link delays in whole microseconds, at least 1, as a symmetric matrix."""
    index = {node.id: at for at, node in enumerate(topology.nodes)}
    shortest: dict[tuple[int, int], float] = {}
    for link in topology.links:
        one, other = index[link.source], index[link.target]
        length = min(max(1, round(link.delay * 1000)), shortest.get((one, other), np.inf))
        shortest[one, other] = shortest[other, one] = length
    ends = np.array(list(shortest), np.int32).reshape(-1, 2)
    return csr_array((np.array(list(shortest.values()), float), ends.T), shape=(len(index), len(index)))


def _size(name: str) -> tuple[int, int | None]:
    match = re.fullmatch(r"random:([0-9]{1,12})(?::([0-9]{1,12}))?", name)
    if match is None:
        raise InputError("expected random:NODES or random:NODES:LINKS, such as random:500", file=name)
    if not 2 <= int(match[1]) <= MAX_NODES:
        raise InputError(f"a random topology has 2 to {MAX_NODES:,} nodes", file=name)
    return int(match[1]), int(match[2]) if match[2] else None


def _geometric(nodes: int, links: int | None) -> Scenario:
    """Scattered points, joined by their shortest spanning tree and by further links, mostly short ones.

    The name alone decides the graph, as it does for a real topology.
    """
    draws = Draws(0)
    points = np.round(draws.unit("points", (nodes, 2)) * (18, 45) + (30, -120), 5)
    pairs = _neighbours(points)
    if links is None:
        links = min(round(nodes * _LINKS_PER_NODE), len(pairs))
    elif not nodes - 1 <= links <= len(pairs):
        cause = f"{nodes} nodes take {nodes - 1} to {len(pairs)} links"
        raise InputError(cause, file=f"random:{nodes}:{links}")
    lengths = np.sqrt(((points[pairs[:, 0]] - points[pairs[:, 1]]) ** 2).sum(axis=1))
    # Ranks have no ties, so the tree is unique, and each names its pair.
    by_length = np.argsort(lengths, kind="stable")
    ranks = csr_array((np.arange(1.0, len(pairs) + 1), pairs[by_length].T), shape=(nodes, nodes))
    rank_key = lengths * draws.unit("links", len(pairs))
    rank_key[by_length[minimum_spanning_tree(ranks).data.astype(int) - 1]] = -1
    chosen = np.sort(np.argsort(rank_key, kind="stable")[:links])
    delays = np.round(lengths[chosen] * _MS_PER_DEGREE, 4)
    return Scenario(
        nodes=tuple(Node(id=f"n{at}", lat=lat, lon=lon) for at, (lat, lon) in enumerate(points.tolist())),
        links=tuple(
            Link(id=f"n{one}-n{other}", source=f"n{one}", target=f"n{other}", delay=delay)
            for (one, other), delay in zip(pairs[chosen].tolist(), delays.tolist(), strict=True)
        ),
    )


def _neighbours(points: Floats) -> Indices:
    """The sides of the Delaunay triangulation, sorted."""
    if len(points) == 2:
        return np.array([[0, 1]], np.int32)
    corners = np.sort(Delaunay(points).simplices, axis=1)
    return np.unique(corners[:, [0, 1, 1, 2, 0, 2]].reshape(-1, 2), axis=0)
