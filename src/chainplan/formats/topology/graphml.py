"""GraphML, also as yEd and Gephi write it."""

from typing import Any

from chainplan.formats.topology.graph import Edge, Graph, Vertex, is_true, tidy
from chainplan.formats.xml_reader import Element


def read_graphml(root: Element, file: str) -> Graph:
    """The one graph under a `graphml` element. Nested graphs are flattened."""
    graph = Graph(file)
    found = root.all("graph")
    if len(found) != 1:
        raise graph.error(f"expected one <graph>, not {len(found)}")
    names: dict[str, str] = {}
    defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}

    def required(element: Element, key: str) -> str:
        if not (value := element.attributes.get(key, "").strip()):
            raise graph.error(f"<{element.tag}> has no {key!r}", f"line {element.line}")
        return value

    for key in root.all("key"):
        name = names[required(key, "id")] = key.attributes.get("attr.name", key.attributes["id"])
        for kind, values in defaults.items():
            if key.attributes.get("for", "all") in (kind, "all") and (default := key.all("default")):
                values[name] = default[0].text

    def attributes(element: Element) -> dict[str, Any]:
        values = {}
        for data in element.all("data"):
            key = required(data, "key")
            if (name := names.get(key, key)) in values:
                raise graph.error(f"duplicate key {name!r}", f"line {data.line}")
            values[name] = data.text
        return tidy([("label", _drawn_label(element)), *(defaults[element.tag] | values).items()])

    def add(parent: Element) -> None:
        default = parent.attributes.get("edgedefault") == "directed"
        for element in parent.children:
            place = f"line {element.line}"
            if element.tag == "node":
                graph.vertices.append(Vertex(required(element, "id"), attributes(element), place))
                for inner in element.all("graph"):
                    add(inner)
            elif element.tag == "edge":
                ends = required(element, "source"), required(element, "target")
                directed = is_true(element.attributes.get("directed", default))
                values = tidy([("id", element.attributes.get("id"))]) | attributes(element)
                graph.edges.append(Edge(*ends, directed, values, place))
            elif element.tag == "hyperedge":
                raise graph.error("a link has two ends; replace the <hyperedge> with a node and edges", place)

    add(found[0])
    return graph


def _drawn_label(element: Element) -> str:
    """yEd keeps a label inside the shape that it draws."""
    shapes = (shape for data in element.all("data") for shape in data.children)
    labels = (
        label for shape in shapes for label in shape.children if label.tag in ("NodeLabel", "EdgeLabel")
    )
    return next((label.text for label in labels if label.text), "")
