"""A node's steering rules as an nftables table."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from chainplan.formats.export.addressing import Flow
from chainplan.formats.export.paths import Traffic
from chainplan.formats.export.steering import Port, Rule, Steering
from chainplan.formats.export.text import file_name

_NOT_FORWARDED = "fib daddr type { local, broadcast, multicast } accept"


def ruleset(steering: Steering, node: str) -> Iterator[str]:
    """Replaces the whole table in one transaction."""
    rules = steering.rules[node]
    by_port: defaultdict[Port | None, list[Rule]] = defaultdict(list, {None: []})
    for rule in rules:
        by_port[rule.arrives].append(rule)
    # A port that this state only sends by, or does not use, takes nothing in.
    for device in steering.ports(node):
        by_port.setdefault(device, [])
    entering = by_port.pop(None)
    ports = [port for port in by_port if port]

    yield "add table inet chainplan"
    yield "delete table inet chainplan"
    yield "table inet chainplan {"
    yield from _chain("entry", _marking(steering, (rule for rule in entering if not rule.traffic.reply)))
    for port in ports:
        yield from _chain(port.name, [f"# From {port}", *_marking(steering, by_port[port]), "counter drop"])
    yield from _chain("steer", _dispatch(ports))
    if replies := [rule for rule in entering if rule.traffic.reply]:
        yield from _chain("replies", _replies(steering, replies, ports))
    if untracked := [rule for rule in rules if _is_untracked(steering, node, rule)]:
        yield from _chain("untrack", _untrack(steering, untracked, ports))
    if any(steering.routes[rule.traffic].flow.has_ports for rule in rules):
        yield from _chain("reassemble", _REASSEMBLE)
    yield from _chain("unmark", _UNMARK)
    yield "}"


_REASSEMBLE = (
    "# Later fragments have no ports to match. Nothing jumps here: loading a tproxy rule is what makes",
    "# the kernel reassemble packets before it filters them, without turning on connection tracking.",
    "meta l4proto udp tproxy to :1",
)
_UNMARK = (
    "# A tunnel's outer packet inherits the mark, and would be routed into the tunnel again.",
    "type filter hook forward priority mangle; policy accept;",
    "meta mark & 0xff000000 == 0xc7000000 meta mark set 0",
)


def _chain(name: str, lines: Iterable[str]) -> Iterator[str]:
    yield f"    chain {name} {{"
    yield from (f"        {line}" for line in lines)
    yield "    }"


def _dispatch(ports: list[Port]) -> Iterator[str]:
    yield "type filter hook prerouting priority mangle; policy accept;"
    yield _NOT_FORWARDED
    if jumps := ", ".join(f'"{port.name}" : goto {port.name}' for port in ports):
        yield f"iifname vmap {{ {jumps} }}"
    yield "goto entry"


def _replies(steering: Steering, rules: list[Rule], ports: list[Port]) -> Iterator[str]:
    yield "# Replies enter after this node's NAT, if any, has put back the address that the flow matches."
    yield "type filter hook prerouting priority dstnat + 10; policy accept;"
    yield _NOT_FORWARDED
    yield from _skip(ports)
    yield from _marking(steering, rules)


def _is_untracked(steering: Steering, node: str, rule: Rule) -> bool:
    """At a flow's last node, only the pass by which it leaves, or by which its reply enters, is tracked."""
    route = steering.routes[rule.traffic]
    if rule.traffic.reply:
        return node == route.entry and rule.arrives is not None
    return node == route.exit and rule.leaves is not None


def _untrack(steering: Steering, rules: list[Rule], ports: list[Port]) -> Iterator[str]:
    yield "# NAT is settled on the first pass that is tracked, which must be the one that leaves the chain."
    yield "type filter hook prerouting priority raw; policy accept;"
    yield _NOT_FORWARDED
    for rule in rules:
        if rule.arrives:
            yield f'iifname "{rule.arrives.name}" {_match(steering, rule)} notrack'
    if entering := [rule for rule in rules if not rule.arrives]:
        yield from _skip(ports)
        yield from (f"{_match(steering, rule)} notrack" for rule in entering)


def _skip(ports: list[Port]) -> Iterator[str]:
    """Leaves only the packets that come from outside the chain."""
    if names := ", ".join(f'"{port.name}"' for port in ports):
        yield f"iifname {{ {names} }} accept"


def _marking(steering: Steering, rules: Iterable[Rule]) -> Iterator[str]:
    for rule in rules:
        if rule.leaves:
            action, meaning = f"meta mark set {rule.leaves.mark} accept", f"to {rule.leaves}"
        else:
            action, meaning = ("drop", "its backup has failed too") if rule.drops else ("accept", "done")
        yield f"# {rule.traffic.spell(ascii)}: {meaning}"
        yield f'{_match(steering, rule)} counter {action} comment "{_counter_name(rule.traffic)}"'


def _counter_name(traffic: Traffic) -> str:
    """Within the 128 characters that nftables allows a comment."""
    names = "/".join(file_name(name) for name in (traffic.request, traffic.flow) if name is not None)
    return f"{names} reply" if traffic.reply else names


def _match(steering: Steering, rule: Rule) -> str:
    flow = steering.routes[rule.traffic].flow
    entry = [f'iifname "{flow.interface}"'] if flow.interface and not rule.arrives else []
    return " ".join([*entry, *_headers(flow)])


def _headers(flow: Flow) -> Iterator[str]:
    family = "ip" if flow.version == 4 else "ip6"
    for key, network in (("saddr", flow.source), ("daddr", flow.destination)):
        if network:
            yield f"{family} {key} {network}"
    if flow.protocol:
        yield f"meta l4proto {flow.protocol_number}"
    for key, ports in (("sport", flow.source_port), ("dport", flow.destination_port)):
        if ports:
            yield f"{flow.protocol} {key} {ports[0]}" + (f"-{ports[-1]}" if len(ports) > 1 else "")
