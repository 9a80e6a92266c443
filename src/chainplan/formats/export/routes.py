"""Steering as a shell script of iproute2 and nftables commands."""

import logging
import re
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.resources import files as package_files
from pathlib import Path
from shlex import quote

from chainplan.formats.export.paths import Instance, Traffic
from chainplan.formats.export.ruleset import ruleset
from chainplan.formats.export.steering import Port, Steering
from chainplan.formats.export.text import file_name, header, listed
from chainplan.formats.text import read_text
from chainplan.model import Link
from chainplan.model.errors import shorten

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
        "HEADER": "\n".join([header("routes").strip(), *_remarks(steering)]),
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
    nodes = list(steering.devices)
    if exported is None:
        return {node: script(steering, [node]) for node in nodes}
    if exported.is_dir():
        return {node: read_text(str(exported / _script_name(node))) for node in nodes}
    return dict.fromkeys(nodes, read_text(str(exported)))


def warn_of_limits(steering: Steering) -> None:
    """Says what would keep real traffic from following the plan."""
    warn_of_left_out(steering)
    _warn_of_failure(steering)
    if steering.unmatched:
        unmatched = listed(steering.unmatched, Traffic.spell)
        logger.warning(f"placeholder flows stand in for {unmatched}; see --addresses")
    if steering.unaddressed:
        logger.warning(f"placeholder addresses stand in for {listed(steering.unaddressed)}; see --addresses")
    routings = {
        traffic: 1 + sum(2 if isinstance(step, Instance) else 1 for step in route.steps)
        for traffic, route in steering.routes.items()
    }
    if long := listed((each for each, times in routings.items() if times >= _USUAL_TTL), Traffic.spell):
        logger.warning(f"packets of {long} will expire on the way if sent with a TTL of {_USUAL_TTL}")


def warn_of_left_out(steering: Steering) -> None:
    if steering.left_out:
        logger.warning(
            f"flows that start or end at a stage are not steered: {listed(steering.left_out, str)}"
        )


def _warn_of_failure(steering: Steering) -> None:
    if steering.failure is None:
        return
    if moved := dict.fromkeys(traffic.request for traffic, route in steering.routes.items() if route.backup):
        logger.warning(f"when {steering.failure} fails, backups carry {listed(moved)}")
    if steering.lost:
        logger.warning(
            f"when {steering.failure} fails, no backup carries {listed(steering.lost)}; that traffic is lost "
            "until a repair, or a new plan from `chainplan place --from PLAN --without ID`"
        )
    elif not moved:
        logger.warning(f"the failure of {steering.failure} changes no route")
    if steering.new_ends:
        ends = listed(steering.new_ends, lambda each: f"{each[0].spell()} at {shorten(each[1])}")
        logger.warning(f"some backups start at another node, where your network must deliver them: {ends}")


def _remarks(steering: Steering) -> Iterator[str]:
    if failure := steering.failure:
        yield f"# For the failure of {failure.kind} {failure.id!a}. After the repair, apply the normal routes."
    for request in steering.lost:
        yield f"# Lost in this failure: {request!a}."
    for each in steering.left_out:
        yield f"# Not steered: {each.traffic.spell(ascii)}, whose {each.field} is the stage {each.stage!a}."


def _script_name(node: str) -> str:
    return f"{file_name(node)}.routes.sh"


@cache
def _template() -> str:
    return package_files("chainplan.formats.export").joinpath("routes.sh").read_text(encoding="utf-8")


def _branches(steering: Steering, node: str) -> Iterator[str]:
    """A node's part of the script. Ids appear only quoted for the shell, or escaped in comments."""
    ports = steering.ports(node)
    yield f"{quote(f'ports:{node}')})"
    for port in ports:
        if isinstance(port.to, Instance):
            row = [port.peer, port.to.function, port.to.owner or "pool", f"visit {port.lane}"]
            row += ["standby"] * (port.name in steering.standby)
            layout = r"\t".join(["%s"] * len(row))
            yield rf"    printf '{layout}\n' {' '.join(map(quote, row))}"
    yield "    ;;"
    yield f"{quote(f'apply:{node}')})"
    if node in steering.devices:
        yield from (f"    {command}" for command in _commands(steering, node, ports))
        yield "    nft -f - <<'END'"
        yield from ruleset(steering, node)
        yield "END"
    else:
        yield "    remove"
    yield "    ;;"


def _commands(steering: Steering, node: str, ports: list[Port]) -> Iterator[str]:
    versions = sorted(steering.versions[node])
    yield from (f"require_forwarding ipv{version}" for version in versions)
    yield from (f"fail_closed -{version}" for version in versions)
    yield f"prune '{' '.join(port.name for port in ports)}'"
    for port in ports:
        yield f"# {port}"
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
        yield from (f"route -{v} {port.name} {port.mark} {PEER_HOP[v]} {far}" for v in versions)
