"""Test packets: making one that a flow matches, and knowing it again on any wire."""

import struct
from collections.abc import Container
from ipaddress import ip_network
from typing import NamedTuple

from chainplan.formats.export.addressing import Address, Flow, Subnet
from chainplan.formats.export.routes import ENCAPSULATION, NODE_MAC, PEER_MAC

VARIANTS = 3
"""Probes for each flow: with the first, the middle and the last port of its ranges."""

_ANY_PORT = range(49152, 65536)
_MARKER = b"chainplan probe "
_ETHERNET, _TRANSPORT = 14, 20
_IP_HEADER = {4: 20, 6: 40}
_TTL_AT = {4: 8, 6: 7}
_ECHO, _ECHO_REPLY = {4: 8, 6: 128}, {4: 0, 6: 129}
_SYN, _ACK = 0x02, 0x10
_TEST_RANGE = {4: ip_network("198.19.255.0/24"), 6: ip_network("2001:db8:ffff::/64")}


class Sighting(NamedTuple):
    """A probe on a wire. Each routing step lowers its TTL, which gives the order of sightings."""

    number: int
    ttl: int


def probe(flow: Flow, number: int, variant: int, taken: Container[Address], *, reply: bool = False) -> bytes:
    """A frame for a node's edge. For a flow's replies, it answers the same variant of that flow's probe."""
    source = _host(flow.source, flow.version, taken, 2 if reply else 1)
    destination = _host(flow.destination, flow.version, taken, 1 if reply else 2)
    protocol = flow.protocol_number or 17
    payload = _MARKER + struct.pack("!BI", flow.version, number)
    length = _TRANSPORT + len(payload)
    ranges = (flow.source_port or _ANY_PORT, flow.destination_port or _ANY_PORT)
    ports = [each[variant * (len(each) - 1) // (VARIANTS - 1)] for each in ranges]
    if flow.protocol == "icmp":
        transport = struct.pack("!B19x", (_ECHO_REPLY if reply else _ECHO)[flow.version])
    elif flow.protocol == "tcp":
        transport = struct.pack("!HH8xBBH4x", *ports, 5 << 4, _SYN | _ACK if reply else _SYN, 65535)
    else:
        transport = struct.pack("!HHH14x", *ports, length)
    if flow.version == 4:
        header = (
            struct.pack("!BxH4xBB2x", 0x45, 20 + length, 255, protocol) + source.packed + destination.packed
        )
        checksum = -sum(struct.unpack("!10H", header)) % 0xFFFF
        header = header[:10] + struct.pack("!H", checksum) + header[12:]
    else:
        header = struct.pack("!B3xHBB", 0x60, length, protocol, 255) + source.packed + destination.packed
    ethernet = bytes.fromhex(
        (NODE_MAC + PEER_MAC).replace(":", "") + ("0800" if flow.version == 4 else "86dd")
    )
    return ethernet + header + transport + payload


def recognise(frame: bytes) -> Sighting | None:
    """The probe that a frame is, bare or in a tunnel. An ICMP error that quotes one is not it."""
    at = frame.find(_MARKER)
    if at < 0 or len(frame) < at + len(_MARKER) + 5:
        return None
    version, number = struct.unpack_from("!BI", frame, at + len(_MARKER))
    start = at - _TRANSPORT - _IP_HEADER[version]
    if start - _ETHERNET not in (0, *ENCAPSULATION.values()):
        return None
    return Sighting(number, frame[start + _TTL_AT[version]])


def _host(network: Subnet | None, version: int, taken: Container[Address], preferred: int) -> Address:
    """An address that a router would forward, from a test range where the flow allows."""
    test_range = _TEST_RANGE[version]
    network = network or test_range
    if test_range[preferred] in network and test_range[preferred] not in taken:
        return test_range[preferred]
    size = network.num_addresses
    candidates = (network[at] for at in (size // 2, *range(min(size, 4096))))
    return next((each for each in candidates if each not in taken), network[0])
