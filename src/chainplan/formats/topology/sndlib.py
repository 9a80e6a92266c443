"""SNDlib networks, native and XML, with their demands as requests."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from chainplan.formats.fragment import Fragment, some
from chainplan.formats.options import ImportOptions
from chainplan.formats.topology.graph import Edge, Graph, Vertex
from chainplan.formats.topology.network import network
from chainplan.formats.xml_reader import Element
from chainplan.model.errors import Path, shorten, unknown
from chainplan.model.values import quantity
from chainplan.model.wording import counted, figure

LOOKS_LIKE_SNDLIB = re.compile(r"(?:[ \t]*(?:#.*)?\n)*+[ \t]*(?:\?SNDlib|(?:META|NODES)\s*\()", re.IGNORECASE)

_UNITS = {"BITPERSEC": 1e-6, "KBITPERSEC": 1e-3, "MBITPERSEC": 1.0, "GBITPERSEC": 1e3, "TBITPERSEC": 1e6}
_SECTIONS = ("META", "NODES", "LINKS", "DEMANDS", "ADMISSIBLE_PATHS")
_WORD = r"([^\s()]+)"
_ENDS = rf"{_WORD} \( {_WORD} {_WORD} \)"
_RECORDS = {
    "NODES": (re.compile(rf"{_WORD}(?: \( {_WORD} {_WORD} \))?(?: \( \))*"), "ID ( LONGITUDE LATITUDE )"),
    "LINKS": (
        re.compile(rf"{_ENDS} {_WORD} {_WORD} {_WORD} {_WORD}(?: \(((?: [^\s()]+ [^\s()]+)*) \))?"),
        "ID ( SOURCE TARGET ) CAPACITY CAPACITY_COST ROUTING_COST SETUP_COST ( MODULE COST ... )",
    ),
    "DEMANDS": (
        re.compile(rf"{_ENDS} {_WORD} {_WORD} {_WORD}"),
        "ID ( SOURCE TARGET ) ROUTING_UNIT VALUE MAX_PATH_LENGTH",
    ),
}


class _Link(NamedTuple):
    id: str
    source: str
    target: str
    installed: str
    routing_cost: str
    modules: list[tuple[str, str]]
    """Each one's capacity and cost."""
    fixed_costs: list[str]
    place: str


class _Module(NamedTuple):
    adds: float
    cost: float


_PREFERENCES: dict[str, Callable[[_Module], tuple[float, float]]] = {
    "cheapest": lambda module: (module.cost / module.adds, module.adds),
    "smallest": lambda module: (module.adds, module.cost),
    "largest": lambda module: (-module.adds, module.cost),
}


class _Demand(NamedTuple):
    id: str
    source: str
    target: str
    routing_unit: str
    value: str
    hops: str
    place: str


@dataclass(slots=True)
class Instance:
    """A file's records, with numbers still as text. The graph has only its vertices so far."""

    graph: Graph
    links: list[_Link] = field(default_factory=list)
    demands: list[_Demand] = field(default_factory=list)
    unit: str | None = None
    coordinates: str | None = None
    has_paths: bool = False

    def add_node(self, name: str, x: str | None, y: str | None, place: str) -> None:
        self.graph.vertices.append(Vertex(name, {"lon": x, "lat": y} if x and y else {}, place))

    def number(self, text: str, what: str, place: str) -> float:
        try:
            return quantity(text)
        except ValueError as error:
            raise self.graph.error(f"{what}: {error}", place) from None


def read_native(text: str, file: str) -> Instance:
    instance = Instance(Graph(file))
    for section, record, place in _records(text, instance.graph):
        if section == "META":
            key, _, value = record.partition("=")
            instance.unit = value.strip() if key.strip().lower() == "unit" else instance.unit
        elif section == "ADMISSIBLE_PATHS":
            instance.has_paths = True
        elif not (match := _RECORDS[section][0].fullmatch(record)):
            raise instance.graph.error(f"expected {_RECORDS[section][1]}, not {shorten(record)}", place)
        elif section == "NODES":
            instance.add_node(match[1], match[2], match[3], place)
        elif section == "LINKS":
            name, source, target, installed, cost, routing, setup, offer = match.groups()
            words = (offer or "").split()
            modules = list(zip(words[::2], words[1::2], strict=True))
            instance.links.append(
                _Link(name, source, target, installed, routing, modules, [cost, setup], place)
            )
        else:
            name, source, target, unit, value, hops = match.groups()
            instance.demands.append(_Demand(name, source, target, unit, value, hops, place))
    return instance


def _records(text: str, graph: Graph) -> Iterator[tuple[str, str, str]]:
    """Each record's section, its words and brackets with one space between them, and its place."""
    section, depth, start = "", 0, 0
    words: list[str] = []
    for number, line in enumerate(text.split("\n"), 1):
        if line.lstrip().startswith("?"):
            if (kind := re.search(r"type:\s*(\w+)", line)) and kind[1].lower() != "network":
                raise graph.error(f"this is an SNDlib {kind[1]}, where a network is needed", f"line {number}")
            continue
        for token in re.findall(r"[()]|[^\s()]+", line.partition("#")[0]):
            depth += (token == "(") - (token == ")")
            if not section:
                if (section := token.upper()) not in _SECTIONS:
                    raise graph.error(unknown("section", token, _SECTIONS), f"line {number}")
            elif depth == 0:
                if token != ")":
                    raise graph.error(f"expected ( after {section}, not {shorten(token)}", f"line {number}")
                if words:
                    yield section, " ".join(words), f"line {start}"
                section, words = "", []
            elif depth < 0:
                raise graph.error(f"expected ( after {section}", f"line {number}")
            elif words or token != "(" or depth > 1:
                start = start if words else number
                words.append(token)
        # A record ends with the line on which its brackets close.
        if words and depth == 1:
            yield section, " ".join(words), f"line {start}"
            words = []
    if section:
        cause = f"a bracket in {section} never closes; is the file cut short?"
        raise graph.error(cause, f"line {start if words else number}")


def read_sndlib_xml(root: Element, file: str) -> Instance:
    instance = Instance(Graph(file), unit=_text(root, "meta", "unit"))

    def needed(element: Element, *tags: str) -> list[str]:
        values = [element.attributes.get("id"), *(_text(element, tag) for tag in tags)]
        for name, value in zip(("id", *tags), values, strict=True):
            if not value:
                raise instance.graph.error(f"the {element.tag} has no {name}", f"line {element.line}")
        return [value.strip() for value in values if value]

    for nodes in _below(root, "networkStructure", "nodes"):
        instance.coordinates = nodes.attributes.get("coordinatesType")
        for node in nodes.all("node"):
            x, y = (_text(node, "coordinates", axis) for axis in "xy")
            instance.add_node(needed(node)[0], x, y, f"line {node.line}")
    for link in _below(root, "networkStructure", "links", "link"):
        name, source, target = needed(link, "source", "target")
        installed = _text(link, "preInstalledModule", "capacity") or "0"
        offer = _below(link, "additionalModules", "addModule")
        modules = [(_text(each, "capacity") or "", _text(each, "cost") or "0") for each in offer]
        costs = _below(link, "preInstalledModule", "cost") + link.all("setupCost")
        routing, place = _text(link, "routingCost") or "0", f"line {link.line}"
        instance.links.append(
            _Link(name, source, target, installed, routing, modules, [each.text for each in costs], place)
        )
    for demand in _below(root, "demands", "demand"):
        name, source, target, value = needed(demand, "source", "target", "demandValue")
        unit, hops = _text(demand, "routingUnit") or "1", _text(demand, "maxPathLength") or "0"
        instance.demands.append(_Demand(name, source, target, unit, value, hops, f"line {demand.line}"))
        instance.has_paths |= bool(_below(demand, "admissiblePaths", "admissiblePath"))
    return instance


def _below(element: Element, *tags: str) -> list[Element]:
    level = [element]
    for tag in tags:
        level = [child for each in level for child in each.all(tag)]
    return level


def _text(element: Element, *tags: str) -> str | None:
    return next((each.text for each in _below(element, *tags)), None)


def sndlib_fragment(instance: Instance, options: ImportOptions) -> Fragment:
    said: list[str] = []
    unit = (instance.unit or "MBITPERSEC").upper().replace("BITSPER", "BITPER")
    if unit not in _UNITS:
        raise instance.graph.error(unknown("unit", unit, _UNITS))
    if not instance.unit:
        said.append("the file names no unit, so took capacities and demands for Mb/s")
    _drop_pixels(instance, said)
    _add_edges(instance, _UNITS[unit], options, said)
    # A file with no links is a demand matrix, which would have nothing left to give.
    wanted = options.demands or not instance.links
    demands = _requests(instance, _UNITS[unit], options, said) if wanted else []
    if instance.demands and not options.demands:
        count = counted(len(instance.demands), "demand")
        said.append(
            f"kept its {count}, as it is a matrix with no links"
            if wanted
            else f"left out its {count}, for --no-demands"
        )
    fragment = network(instance.graph, None, keep_ids=True, notices=tuple(said))

    def locate(path: Path) -> str | None:
        return demands[int(path[1])][1] if path[0] == "requests" and len(path) > 1 else fragment.locate(path)

    return replace(fragment, data={**fragment.data, "requests": [each for each, _ in demands]}, locate=locate)


def _drop_pixels(instance: Instance, said: list[str]) -> None:
    """The native format does not say which coordinates are pixels, but those are whole numbers."""
    given = [value for vertex in instance.graph.vertices for value in vertex.attributes.values()]
    whole = all(re.fullmatch(r"-?[0-9]+(\.0*)?", value) for value in given)
    if given and (instance.coordinates.lower() == "pixel" if instance.coordinates else whole):
        why = "which are pixels" if instance.coordinates else "which are whole numbers, as pixels are"
        said.append(f"ignored the coordinates, {why}")
        for vertex in instance.graph.vertices:
            vertex.attributes.clear()


def _add_edges(instance: Instance, scale: float, options: ImportOptions, said: list[str]) -> None:
    offered = 0
    has_fixed_costs = False
    taken: Counter[str] = Counter()
    arcs = {(link.source, link.target) for link in instance.links}
    seen: dict[str, str] = {}
    for link in instance.links:
        if link.id in seen:
            raise instance.graph.error(
                f"duplicate id {shorten(link.id)}; {seen[link.id]} has it too", link.place
            )
        seen[link.id] = link.place
        capacity = instance.number(link.installed, "capacity", link.place)
        modules = _modules(instance, link, scale)
        costs = [instance.number(each, "cost", link.place) for each in link.fixed_costs]
        attributes: dict[str, Any] = {"id": link.id, "bandwidth": capacity * scale or None}
        if options.modules and (finite := [each for each in modules if each.adds < math.inf]):
            module = min(finite, key=_PREFERENCES[options.modules])
            attributes["expansion"] = module._asdict()
            taken[f"{figure(module.adds)} Mb/s"] += 1
        else:
            costs += (each.cost for each in modules)
            if not capacity and modules and options.bandwidth is None:
                attributes["bandwidth"] = max(modules).adds
                offered += 1
        if price := instance.number(link.routing_cost, "routing cost", link.place):
            attributes["price"] = price / scale
        has_fixed_costs |= any(costs)
        # Only the separate model file says whether links are directed. A link listed both ways shows it.
        directed = (link.target, link.source) in arcs
        instance.graph.edges.append(Edge(link.source, link.target, directed, attributes, link.place))
    if taken:
        sizes = some(f"{size} on {counted(count, 'link')}" for size, count in taken.most_common())
        said.append(f"a link has one expansion, so took its {options.modules} module and no other: {sizes}")
    if offered:
        said.append(
            f"gave {counted(offered, 'link')} with no installed capacity one of the largest modules on offer; "
            "--bandwidth sets another figure, and --modules lets a plan buy them"
        )
    if has_fixed_costs:
        what = "links' setup and installed capacity cost" if taken else "links and modules cost to install"
        said.append(f"ignored what {what}; a link's price is its routing cost")


def _modules(instance: Instance, link: _Link, scale: float) -> list[_Module]:
    modules = [
        _Module(
            math.inf if size.upper() == "UNLIMITED" else instance.number(size, "module", link.place) * scale,
            instance.number(cost, "cost", link.place),
        )
        for size, cost in link.modules
    ]
    return [each for each in modules if each.adds]


def _requests(
    instance: Instance, scale: float, options: ImportOptions, said: list[str]
) -> list[tuple[dict[str, Any], str]]:
    requests, idle = [], []
    for demand in instance.demands:
        # SNDlib counts a demand's value in routing units.
        value = instance.number(demand.value, "demand value", demand.place)
        rate = value * instance.number(demand.routing_unit, "routing unit", demand.place) * scale
        if not rate:
            idle.append(demand.id)
            continue
        request = {"id": demand.id, "source": demand.source, "target": demand.target, "rate": rate}
        if demand.hops.upper() != "UNLIMITED" and (
            hops := instance.number(demand.hops, "hop limit", demand.place)
        ):
            request["max_hops"] = hops
        requests.append((request | ({"chain": []} if options.chain is None else {}), demand.place))
    if idle:
        said.append(f"dropped {counted(len(idle), 'demand')} of 0: {some(idle)}")
    if instance.has_paths:
        said.append("ignored the admissible paths, so a request may take any route")
    if requests and options.chain is None:
        said.append(
            f"made requests with no functions of {counted(len(requests), 'demand')}; "
            "--chain gives them some, and --no-demands leaves them out"
        )
    return requests
