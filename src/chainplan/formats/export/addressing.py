"""What steering needs and a scenario lacks: which packets are a request's, and where tunnels end."""

import re
from collections.abc import Mapping
from dataclasses import replace
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network
from typing import Annotated, Literal

from pydantic import BeforeValidator, ConfigDict, Field, PlainValidator
from pydantic.dataclasses import dataclass

from chainplan.formats.documents import read_document
from chainplan.formats.export.paths import Traffic, unsteerable
from chainplan.formats.export.text import flow_label
from chainplan.formats.text import read_text
from chainplan.model import InputError, Request, Scenario, parse
from chainplan.model.errors import Path, shorten, unknown
from chainplan.model.values import EMPTY, Count, Id

Address = IPv4Address | IPv6Address
Subnet = IPv4Network | IPv6Network

_CONFIG = ConfigDict(extra="forbid")
_LOWER_CASE = BeforeValidator(lambda value: str(value).lower())
# Placeholders come from the range that RFC 2544 sets aside for tests, so they catch no real traffic.
_LINK_PLACEHOLDERS = IPv4Network("198.18.0.0/16")
_FLOW_PLACEHOLDERS = IPv4Network("198.19.0.0/16")


def _address(value: object) -> Address:
    text = str(value).strip()
    try:
        # A scope is free text, which must not reach a script.
        if "%" not in text and not ((address := ip_address(text)).is_multicast or address.is_unspecified):
            return address
    except ValueError:
        pass
    raise ValueError(f"expected one host's IP address, like 192.0.2.1, not {shorten(value)}")


def _network(value: object) -> Subnet:
    text = str(value).strip()
    try:
        network = ip_network(text.replace("%", "?"), strict=False)
    except ValueError:
        raise ValueError(f"expected an address or a prefix like 192.0.2.0/24, not {shorten(value)}") from None
    if network.network_address != ip_address(text.partition("/")[0]):
        raise ValueError(f"{text} has host bits set; write {network}, or the address alone")
    if network.is_multicast or network.is_loopback or network.is_link_local:
        raise ValueError(f"{text} is not routed unicast traffic, so it cannot be steered")
    return network


def _ports(value: object) -> range:
    if isinstance(value, range):
        return value
    match = re.fullmatch(r"\s*([0-9]{1,5})(?:\s*-\s*([0-9]{1,5}))?\s*", str(value))
    if not match or not int(match[1]) <= int(match[2] or match[1]) < 2**16:
        raise ValueError(f"expected a port up to 65535 or a range like 8000-8099, not {shorten(value)}")
    return range(int(match[1]), int(match[2] or match[1]) + 1)


def _interface(value: object) -> str:
    if not isinstance(value, str) or not re.fullmatch(r"(?!lo\Z)\w[\w.-]{0,14}", value, re.ASCII):
        raise ValueError(f"expected the name of an interface that traffic enters by, not {shorten(value)}")
    return value


@dataclass(frozen=True, slots=True, kw_only=True, config=_CONFIG)
class Flow:
    """The packets of a chain, or of one flow of a graph. What is omitted matches anything."""

    source: Annotated[Subnet, PlainValidator(_network)] | None = None
    destination: Annotated[Subnet, PlainValidator(_network)] | None = None
    protocol: Annotated[Literal["tcp", "udp", "icmp"], _LOWER_CASE] | None = None
    source_port: Annotated[range, PlainValidator(_ports)] | None = None
    destination_port: Annotated[range, PlainValidator(_ports)] | None = None
    interface: Annotated[str, PlainValidator(_interface)] | None = None
    """Where they enter the first node."""
    return_interface: Annotated[str, PlainValidator(_interface)] | None = None
    """Where their replies enter the last node."""

    def __post_init__(self) -> None:
        if self.source is None and self.destination is None:
            raise ValueError("a flow needs a source or a destination; 0.0.0.0/0 and ::/0 match any")
        if self.source and self.destination and self.source.version != self.destination.version:
            raise ValueError("source and destination must both be IPv4 or both IPv6")
        if self.has_ports and self.protocol not in ("tcp", "udp"):
            raise ValueError("a port needs 'protocol: tcp' or 'protocol: udp'")

    @property
    def version(self) -> int:
        """4 or 6."""
        return next(network.version for network in (self.source, self.destination) if network)

    @property
    def has_ports(self) -> bool:
        return bool(self.source_port or self.destination_port)

    def replies(self) -> "Flow":
        """The packets that answer these."""
        return replace(
            self,
            source=self.destination,
            destination=self.source,
            source_port=self.destination_port,
            destination_port=self.source_port,
            interface=self.return_interface,
            return_interface=self.interface,
        )

    def spans(self) -> tuple[tuple[int, int], ...]:
        """For each header field, the least and the greatest value that matches."""
        # IPv6 lies above IPv4 on one scale, so that the two never overlap.
        base, bits = (0, 32) if self.version == 4 else (2**32, 128)
        addresses = (
            (base + int(each[0]), base + int(each[-1])) if each else (base, base + 2**bits - 1)
            for each in (self.source, self.destination)
        )
        ports = (
            (each[0], each[-1]) if each else (0, 65535) for each in (self.source_port, self.destination_port)
        )
        return (*addresses, *ports, (self.protocol_number or 0, self.protocol_number or 255))

    @property
    def protocol_number(self) -> int | None:
        """As the IP header has it."""
        return {None: None, "tcp": 6, "udp": 17, "icmp": 1 if self.version == 4 else 58}[self.protocol]


@dataclass(frozen=True, slots=True, kw_only=True, config=_CONFIG)
class Addressing:
    """The side file of `export routes` and `emulate`."""

    flows: Mapping[Id, Flow] = EMPTY
    """For chains, by request."""
    graphs: Mapping[Id, Mapping[Id, Flow]] = EMPTY
    """By request, then by the flow's id or, if it has none, its position from 1."""
    nodes: Mapping[Id, Annotated[Address, PlainValidator(_address)]] = EMPTY
    """The address at which each node's tunnels end."""
    links: Mapping[Id, Mapping[Id, Annotated[Address, PlainValidator(_address)]]] = EMPTY
    """By link, then node: the addresses of its two ends, in place of the nodes' own."""
    mtu: Annotated[Count, Field(ge=1350, le=65535)] = 1500
    """Of the links, before encapsulation."""

    def match(self, traffic: Traffic) -> Flow | None:
        """The forward packets of a flow, if the file gives them."""
        if traffic.flow is None:
            return self.flows.get(traffic.request)
        return self.graphs.get(traffic.request, {}).get(traffic.flow)

    def check(self, scenario: Scenario) -> None:
        """Raises InputError if it names what the scenario lacks, or says what steering would not use."""
        requests = {request.id: request for request in scenario.requests}
        links = {link.id: link for link in scenario.links}
        for key, kind, known in (
            ("flows", "request", dict.fromkeys(requests)),
            ("graphs", "request", dict.fromkeys(requests)),
            ("nodes", "node", dict.fromkeys(node.id for node in scenario.nodes)),
            ("links", "link", dict.fromkeys(links)),
        ):
            for name in getattr(self, key):
                if name not in known:
                    raise InputError(unknown(kind, name, known), path=(key, name))
        for name, ends in self.links.items():
            link = links[name]
            if ends.keys() != {link.source, link.target}:
                cause = f"expected an address for each of {shorten(link.source)} and {shorten(link.target)}"
                raise InputError(cause, path=("links", name))
        for name, flow in self.flows.items():
            if requests[name].is_graph:
                cause = "this request is a graph; give a match for each of its flows under `graphs`"
                raise InputError(cause, path=("flows", name))
            _check_return(flow, requests[name].return_rate, ("flows", name))
        for name, flows in self.graphs.items():
            _check_graph(requests[name], flows)


def _check_graph(request: Request, flows: Mapping[str, Flow]) -> None:
    if not request.is_graph:
        raise InputError("this request is a chain; give its match under `flows`", path=("graphs", request.id))
    positions = {flow_label(request, at): at for at in range(len(request.flows))}
    for label, flow in flows.items():
        path = "graphs", request.id, label
        if label not in positions:
            raise InputError(unknown("flow", label, positions), path=path)
        if reason := unsteerable(request, positions[label]):
            raise InputError(f"{reason}, so it is not steered and takes no match", path=path)
        _check_return(flow, request.flows[positions[label]].return_rate, path)


def _check_return(flow: Flow, return_rate: float, path: Path) -> None:
    if flow.return_interface and not return_rate:
        cause = "the scenario gives this flow no `return_rate`, so its replies are not steered"
        raise InputError(cause, path=(*path, "return_interface"))


def load_addressing(file: str, scenario: Scenario) -> Addressing:
    """Reads the side file, in YAML or JSON."""
    document = read_document(read_text(file), file)
    try:
        addressing = parse(Addressing, document.data)
        addressing.check(scenario)
    except InputError as error:
        place = f"line {document.line(error.path)}: {error.place}" if error.path else None
        raise InputError(error.cause, file=file, place=place, path=error.path) from None
    return addressing


def placeholder_flow(position: int) -> Flow:
    """A match for each number from 0, which overlaps no other nor any reply."""
    block, host = divmod(position + 1, _FLOW_PLACEHOLDERS.num_addresses)
    return Flow(
        source=IPv4Network(_FLOW_PLACEHOLDERS[host]),
        destination=IPv4Network(IPv4Address("203.0.113.1") + block),
    )


def placeholder_ends(position: int) -> tuple[Address, Address]:
    """A /31 for the link at this position in the scenario, from 0."""
    if 2 * position >= _LINK_PLACEHOLDERS.num_addresses:
        raise InputError("there are too many links for placeholder addresses; give theirs with --addresses")
    return _LINK_PLACEHOLDERS[2 * position], _LINK_PLACEHOLDERS[2 * position + 1]
