"""NetworkX graphs, as objects and as node-link data."""

from collections.abc import Iterator, Mapping
from typing import Any

from chainplan.formats.topology.graph import Edge, Graph, Vertex, is_true, tidy
from chainplan.model.errors import shorten


def is_node_link(data: Mapping[str, Any]) -> bool:
    """A scenario has `nodes` and `links` too, so only the keys that differ can tell the two apart."""
    keys = data.keys()
    return bool(keys & {"edges", "directed", "multigraph", "graph"}) and not (
        keys & {"format", "functions", "requests", "running", "risks", "objective", "sharing", "federation"}
    )


def read_node_link(data: Mapping[str, Any], file: str | None) -> Graph:
    """Edges are under `edges` or, as older NetworkX wrote them, `links`."""
    graph = Graph(file)
    if ("edges" in data) == ("links" in data):
        raise graph.error("node-link data needs either `edges` or `links`")

    def items(section: str) -> Iterator[tuple[dict[str, Any], str]]:
        if not isinstance(listed := data.get(section), list | tuple):
            raise graph.error(
                f"expected a list, not {'nothing' if listed is None else shorten(listed)}", section
            )
        for at, item in enumerate(listed):
            if not isinstance(item, Mapping):
                raise graph.error(f"expected keys and values, not {shorten(item)}", f"{section}[{at}]")
            yield dict(item), f"{section}[{at}]"

    def required(item: dict[str, Any], key: str, place: str) -> str:
        if (value := item.pop(key, None)) is None:
            raise graph.error(f"{key!r} is missing", place)
        if isinstance(value, bool | Mapping) or (isinstance(value, float) and not value.is_integer()):
            raise graph.error(f"expected text as {key!r}, not {shorten(value)}; quote it", place)
        return _key(value)

    for item, place in items("nodes"):
        graph.vertices.append(Vertex(required(item, "id", place), tidy(item.items()), place))
    for item, place in items("edges" if "edges" in data else "links"):
        ends = required(item, "source", place), required(item, "target", place)
        graph.edges.append(Edge(*ends, is_true(data.get("directed")), tidy(item.items()), place))
    return graph


def read_networkx(source: Any) -> Graph:
    """Any of NetworkX's four graph classes."""
    graph = Graph(None)
    for node, values in source.nodes(data=True):
        graph.vertices.append(Vertex(_key(node), tidy(values.items()), f"node {shorten(node)}"))
    for one, other, values in source.edges(data=True):
        place = f"edge {shorten((one, other))}"
        graph.edges.append(Edge(_key(one), _key(other), source.is_directed(), tidy(values.items()), place))
    return graph


def _key(node: object) -> str:
    """A grid's (2, 3) becomes 2_3. A table with gaps turns the id 7 into 7.0, so that is 7 again."""
    if isinstance(node, tuple | list):
        return "_".join(map(_key, node))
    return str(int(node) if isinstance(node, float) and node.is_integer() else node)
