"""A graph's vertices and edges as nodes and links."""

from collections import Counter, deque
from collections.abc import Mapping
from typing import Any

from chainplan.formats.duplex import join_directions
from chainplan.formats.fragment import Fragment, some
from chainplan.formats.geography import KM_PER_MS, LENGTH_UNITS, Position, fibre_delay
from chainplan.formats.overrides import Overrides
from chainplan.formats.topology.attributes import BACKWARD, rename_attributes
from chainplan.formats.topology.graph import Edge, Graph, Vertex, first, is_true
from chainplan.formats.topology.naming import is_serial, label, node_ids
from chainplan.formats.topology.positions import DISTANCE_KEYS, read_geography
from chainplan.formats.topology.speeds import labelled_speed, stated_speed
from chainplan.model.errors import Path, shorten, unknown
from chainplan.model.values import DELAY_UNITS, RATE_UNITS, RESOURCE_UNITS, quantity
from chainplan.model.wording import counted

_NODE_FIELDS = ("provider", "area", "tier", "traffic_price", "traffic_delay", "risks")
_LINK_NUMBERS = {"delay": DELAY_UNITS, "jitter": DELAY_UNITS, "traffic_delay": DELAY_UNITS, "price": None}

Data = dict[str, Any]


def network(
    graph: Graph, overrides: Overrides | None, *, keep_ids: bool = False, notices: tuple[str, ...] = ()
) -> Fragment:
    """Links are sorted by their ends, so that one network gives one scenario in whatever format."""
    order = _order(graph)
    notices += tuple(rename_attributes(graph, overrides)) if overrides else ()
    ids = dict(zip(order, order if keep_ids else node_ids(graph.vertices), strict=True))
    positions, said, distances_hold = read_geography(graph)
    nodes = [_node(vertex, ids[vertex.key], positions.get(vertex.key)) for vertex in graph.vertices]
    if unclear := [ids[v.key] for v, n in zip(graph.vertices, nodes, strict=True) if _left_out(v, n)]:
        said.append(f"ignored a capacity or price that names no resource, at {some(unclear)}")
    labels = Counter(node.get("name") for node in nodes)
    if renamed := [
        n["id"] for n, key in zip(nodes, order, strict=True) if n["id"] != key and labels[n.get("name")] > 1
    ]:
        said.append(f"nodes that share a label have their number in their id: {some(renamed)}")

    edges = [edge for edge in graph.edges if edge.source != edge.target]
    if loops := [ids[edge.source] for edge in graph.edges if edge.source == edge.target]:
        said.append(f"dropped {counted(len(loops), 'self-loop')}, at {some(loops)}")
    links = _paired(_links(graph, edges, distances_hold, said), said)
    links.sort(key=lambda pair: (sorted((order[pair[0].source], order[pair[0].target])), _figures(pair[1])))
    own_ids = Counter(str(edge.attributes.get("id")) for edge, _ in links)
    for edge, link in links:
        ends = sorted((edge.source, edge.target), key=order.__getitem__)
        link.update(source=ids[ends[0]], target=ids[ends[1]])
        own = edge.attributes.get("id")
        if isinstance(own, str) and own_ids[own] == 1 and (keep_ids or not is_serial(own)):
            link["id"] = own
    places = {"nodes": [each.place for each in graph.vertices], "links": [edge.place for edge, _ in links]}

    def locate(path: Path) -> str | None:
        return places[str(path[0])][int(path[1])] if len(path) > 1 else None

    return Fragment(
        file=graph.file,
        data={"nodes": nodes, "links": [link for _, link in links]},
        locate=locate,
        notices=(*notices, *said),
        is_map=True,
        attributes={ids[vertex.key]: vertex.attributes for vertex in graph.vertices},
        waypoints=frozenset(ids[vertex.key] for vertex in graph.vertices if _is_waypoint(vertex.attributes)),
    )


def _figures(link: Data) -> list[tuple[str, Any]]:
    return sorted(
        (key, value if isinstance(value, int | float) else str(value)) for key, value in link.items()
    )


def _order(graph: Graph) -> dict[str, int]:
    """Each vertex's position in the file, once the graph is known to hold together."""
    if not graph.vertices:
        raise graph.error("the graph has no nodes")
    order: dict[str, int] = {}
    for at, vertex in enumerate(graph.vertices):
        if order.setdefault(vertex.key, at) != at:
            other = graph.vertices[order[vertex.key]].place
            raise graph.error(f"duplicate id {shorten(vertex.key)}; {other} has it too", vertex.place)
    for edge in graph.edges:
        for end in (edge.source, edge.target):
            if end not in order:
                raise graph.error(unknown("node", end, order), edge.place)
    return order


def _node(vertex: Vertex, name: str, position: Position | None) -> Data:
    given = vertex.attributes
    node: Data = {"id": name, "name": label(vertex), "area": given.get("country")}
    node |= {key: given[key] for key in _NODE_FIELDS if key in given}
    if position:
        node["lat"], node["lon"] = position
    amounts = {key: given[key] for key in RESOURCE_UNITS if key in given}
    if isinstance(capacity := given.get("capacity"), Mapping):
        node["capacity"] = {**amounts, **capacity}
    else:
        node["capacity"] = capacity if str(capacity).lower() == "unlimited" else amounts or None
    node |= {key: given[key] for key in ("price", "expansion") if isinstance(given.get(key), Mapping)}
    return {key: value for key, value in node.items() if value is not None}


def _left_out(vertex: Vertex, node: Data) -> bool:
    return any(key in vertex.attributes and key not in node for key in ("capacity", "price"))


def _is_waypoint(given: Mapping[str, Any]) -> bool:
    """The Topology Zoo's junctions and other networks' nodes, and topohub's bends in a cable."""
    return (
        is_true(given.get("hyperedge"))
        or not is_true(given.get("internal", True))
        or str(given.get("type")).endswith("Waypoint")
    )


def _links(graph: Graph, edges: list[Edge], distances_hold: bool, said: list[str]) -> list[tuple[Edge, Data]]:
    links = []
    labelled = measured = unequal = 0
    for edge in edges:
        given = {"delay": edge.attributes.get("latency")} | edge.attributes
        link: Data = {"duplex": True} if is_true(given.get("duplex")) else {}
        try:
            key = "bandwidth"
            speed = stated_speed(given)
            if speed is None and (speed := labelled_speed(given)) is not None:
                labelled += 1
            if speed is not None:
                link[key] = speed
            if BACKWARD in given:
                back = quantity(given[BACKWARD], RATE_UNITS)
                unequal += link.get(key, back) != back
                join_directions(link, {key: back})
            if "risks" in given:
                link["risks"] = given["risks"]
            for key, units in _LINK_NUMBERS.items():
                if given.get(key) is not None:
                    link[key] = quantity(given[key], units)
            key = "expansion"
            if isinstance(offer := given.get(key), Mapping):
                link[key] = {
                    name: quantity(each, RATE_UNITS if name == "adds" else None)
                    for name, each in offer.items()
                }
            key = "distance"
            if "delay" not in link and distances_hold and (km := first(given, *DISTANCE_KEYS)) is not None:
                link["delay"] = fibre_delay(quantity(km, LENGTH_UNITS))
                measured += 1
        except ValueError as error:
            raise graph.error(f"{key}: {error}", edge.place) from None
        links.append((edge, link))
    if unequal:
        said.append(f"took the lower capacity of {counted(unequal, 'link')} whose two directions differ")
    if labelled:
        said.append(f"read the bandwidth of {counted(labelled, 'link')} from labels such as OC-192 or 10GE")
    if measured:
        said.append(f"took the delay of {counted(measured, 'link')} from length, at {KM_PER_MS:g} km per ms")
    return links


def _paired(links: list[tuple[Edge, Data]], said: list[str]) -> list[tuple[Edge, Data]]:
    """Opposite arcs become one duplex link that promises no more than either. A lone arc goes both ways."""
    kept = []
    waiting: dict[tuple[str, str], deque[Data]] = {}
    pairs = unequal = 0
    for edge, link in links:
        if edge.directed and (opposite := waiting.get((edge.target, edge.source))):
            other = opposite.popleft()
            pairs += 1
            unequal += other != link
            join_directions(other, link)
            continue
        if edge.directed:
            waiting.setdefault((edge.source, edge.target), deque()).append(link)
        kept.append((edge, link))
    if pairs:
        worse = f"; where they differ ({unequal:,}), it has the worse figures" if unequal else ""
        said.append(f"made one duplex link of each pair of opposite edges ({pairs:,}){worse}")
    if lone := sum(map(len, waiting.values())):
        said.append(f"made {counted(lone, 'one-way edge')} two-way, as every link is")
    return kept
