"""Steering as a shell script of iproute2 and nftables commands."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.resources import files as package_files
from pathlib import Path
from shlex import quote

from chainplan.formats.export.addressing import Flow
from chainplan.formats.export.steering import Instance, Port, Rule, Steering
from chainplan.formats.export.text import file_name, header, listed
from chainplan.formats.text import read_text
from chainplan.model import Link

logger = logging.getLogger(__name__)

# Every port is point to point with a fixed neighbour, so all can have the same addresses.
NODE_MAC, PEER_MAC = "02:63:70:00:00:01", "02:63:70:00:00:02"
NODE_HOP = {4: "169.254.0.1", 6: "fe80::1"}
PEER_HOP = {4: "169.254.0.2", 6: "fe80::2"}
ENCAPSULATION = {4: 50, 6: 70}
"""Bytes that VXLAN adds, by the IP version of the link."""

_USUAL_TTL = 64


def script(steering: Steering, nodes: Iterable[str] | None = None) -> str:
    """One script for these nodes, or for all. Where there is just one, its id is the default argument."""
    covered = list(steering.rules if nodes is None else nodes)
    values = {
        "HEADER": header("routes").strip(),
        "DEFAULT": quote(covered[0] if len(covered) == 1 else ""),
        "NODES": "\n".join(line for node in covered for line in _branches(steering, node)),
        "NODE_MAC": NODE_MAC,
        "PEER_MAC": PEER_MAC,
        "NODE_IPV4": NODE_HOP[4],
    }
    return re.sub("@([A-Z_4]+)@", lambda match: values[match[1]], _template())


def files(steering: Steering) -> dict[str, str]:
    """A script for each node. That of an idle node clears what an earlier plan left there."""
    return {_script_name(node): script(steering, [node]) for node in steering.rules}


def scripts(steering: Steering, exported: Path | None = None) -> dict[str, str]:
    """The script of each node in use: made anew, or read from an exported file or folder."""
    nodes = [node for node, rules in steering.rules.items() if rules]
    if exported is None:
        return {node: script(steering, [node]) for node in nodes}
    if exported.is_dir():
        return {node: read_text(str(exported / _script_name(node))) for node in nodes}
    return dict.fromkeys(nodes, read_text(str(exported)))


def warn_of_limits(steering: Steering) -> None:
    """Says what would keep real traffic from following the plan."""
    if steering.unmatched:
        logger.warning(f"placeholder flows stand in for {listed(steering.unmatched)}; see --addresses")
    if steering.unaddressed:
        logger.warning(f"placeholder addresses stand in for {listed(steering.unaddressed)}; see --addresses")
    routings = {
        request: 1 + sum(2 if isinstance(step, Instance) else 1 for step in route.steps)
        for request, route in steering.routes.items()
    }
    if long := [request for request, times in routings.items() if times >= _USUAL_TTL]:
        logger.warning(f"packets of {listed(long)} will expire on the way if sent with a TTL of {_USUAL_TTL}")


def _script_name(node: str) -> str:
    return f"{file_name(node)}.routes.sh"


@cache
def _template() -> str:
    return package_files("chainplan.formats.export").joinpath("routes.sh").read_text(encoding="utf-8")


def _branches(steering: Steering, node: str) -> Iterator[str]:
    """A node's part of the script. Ids appear only quoted for the shell, or escaped in comments."""
    ports, rules = steering.ports(node), steering.rules[node]
    yield f"{quote(f'ports:{node}')})"
    for port in ports:
        if isinstance(port.to, Instance):
            row = (port.peer, port.to.function, port.to.owner or "pool", f"visit {port.lane}")
            yield rf"    printf '%s\t%s\t%s\t%s\n' {' '.join(map(quote, row))}"
    yield "    ;;"
    yield f"{quote(f'apply:{node}')})"
    if rules:
        yield from (f"    {command}" for command in _commands(steering, node, ports))
        yield "    nft -f - <<'END'"
        yield from _ruleset(steering, rules)
        yield "END"
    else:
        yield "    remove"
    yield "    ;;"


def _commands(steering: Steering, node: str, ports: list[Port]) -> Iterator[str]:
    versions = sorted({steering.routes[rule.request].flow.version for rule in steering.rules[node]})
    yield from (f"require_forwarding ipv{version}" for version in versions)
    yield from (f"fail_closed -{version}" for version in versions)
    yield f"prune '{' '.join(port.name for port in ports)}'"
    for port in ports:
        yield f"# {_describe(port)}"
        near, far = NODE_MAC, PEER_MAC
        if isinstance(port.to, Link):
            other = port.to.target
            if node == other:
                other, near, far = port.to.source, far, near
            local, remote = (steering.ends[port.to.id][end] for end in (node, other))
            mtu = steering.mtu - ENCAPSULATION[local.version]
            yield f"tunnel {port.name} {port.number} {local} {remote} {near} {mtu}"
        else:
            yield f"attachment {port.name} {port.peer} {steering.mtu}"
        yield from (f"route -{v} {port.name} {_mark(port)} {PEER_HOP[v]} {far}" for v in versions)


def _ruleset(steering: Steering, rules: list[Rule]) -> Iterator[str]:
    """Replaces the whole table in one transaction."""
    by_port: defaultdict[Port | None, list[Rule]] = defaultdict(list, {None: []})
    for rule in rules:
        by_port[rule.arrives].append(rule)
    # A port that the plan only sends by takes nothing in.
    for rule in rules:
        by_port.setdefault(rule.leaves, [])
    yield "add table inet chainplan"
    yield "delete table inet chainplan"
    yield "table inet chainplan {"
    for port, arriving in by_port.items():
        yield f"    chain {port.name if port else 'entry'} {{"
        if port:
            yield f"        # From {_describe(port)}"
        for rule in arriving:
            flow = steering.routes[rule.request].flow
            entry = f'iifname "{flow.interface}" ' if flow.interface and not port else ""
            action = f"meta mark set {_mark(rule.leaves)} accept" if rule.leaves else "accept"
            yield f"        # {rule.request!a}: {f'to {_describe(rule.leaves)}' if rule.leaves else 'done'}"
            yield f'        {entry}{_match(flow)} counter {action} comment "{file_name(rule.request)}"'
        if port:
            yield "        counter drop"
        yield "    }"
    yield "    chain steer {"
    yield "        type filter hook prerouting priority mangle; policy accept;"
    yield "        fib daddr type { local, broadcast, multicast } accept"
    if jumps := ", ".join(f'"{port.name}" : goto {port.name}' for port in by_port if port):
        yield f"        iifname vmap {{ {jumps} }}"
    yield "        goto entry"
    yield "    }"
    yield "    chain unmark {"
    yield "        # A tunnel's outer packet inherits the mark, and would be routed into the tunnel again."
    yield "        type filter hook forward priority mangle; policy accept;"
    yield "        meta mark & 0xff000000 == 0xc7000000 meta mark set 0"
    yield "    }"
    yield "}"


def _mark(port: Port) -> str:
    return f"0xc7{port.number:06x}"


def _describe(port: Port) -> str:
    if isinstance(port.to, Link):
        return f"link {port.to.id!a}, crossing {port.lane}"
    owner = f" ({port.to.owner!a})" if port.to.owner else ""
    return f"function {port.to.function!a}{owner}, visit {port.lane}"


def _match(flow: Flow) -> str:
    family = "ip" if flow.version == 4 else "ip6"
    networks = (("saddr", flow.source), ("daddr", flow.destination))
    words = [f"{family} {key} {network}" for key, network in networks if network]
    if flow.protocol:
        words.append(f"meta l4proto {flow.protocol_number}")
    for key, ports in (("sport", flow.source_port), ("dport", flow.destination_port)):
        if ports:
            words.append(f"{flow.protocol} {key} {ports[0]}" + (f"-{ports[-1]}" if len(ports) > 1 else ""))
    return " ".join(words)
