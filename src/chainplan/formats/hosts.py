"""Which nodes host, and with what."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

from chainplan.formats.fragment import Fragment, some
from chainplan.formats.options import ImportOptions
from chainplan.model import InputError, Node, Scenario, to_data
from chainplan.model.errors import shorten, unknown
from chainplan.model.wording import counted


def equip(
    scenario: Scenario,
    fragments: Sequence[Fragment],
    unbuilt: Collection[int],
    options: ImportOptions,
    notices: list[str],
) -> tuple[Node, ...]:
    """The nodes, with the options' capacities and prices. Those at `unbuilt` have only an expansion."""
    nodes = scenario.nodes
    chosen = _choose(scenario, fragments, options, notices)
    if options.overwrite and options.hosts:
        nodes = tuple(node if node.id in chosen else _with_capacity(node, None) for node in nodes)
    capacity: Any = options.capacity
    lacking = {
        n.id for n in nodes if n.id in chosen and (n.capacity is None or (capacity and options.overwrite))
    }
    empty = [nodes[at].id for at in sorted(unbuilt) if nodes[at].expansion]
    if capacity is not None:
        lacking.update(chosen.intersection(empty))
    if empty := [name for name in empty if name not in lacking]:
        notices.append(
            f"took {counted(len(empty), 'node')} with an expansion and no capacity for not yet built ({some(empty)})"
        )
    if lacking and capacity is None:
        capacity = "unlimited"
        notices.append(
            f"assumed unlimited capacity at {counted(len(lacking), 'node')}; see --capacity and --host"
        )
    elif capacity is not None and (kept := len(chosen) - len(lacking)):
        notices.append(f"kept the files' capacity at {counted(kept, 'node')}; --overwrite replaces it")
    nodes = tuple(_with_capacity(node, capacity) if node.id in lacking else node for node in nodes)
    if lost := [
        new.id for old, new in zip(scenario.nodes, nodes, strict=True) if old.expansion != new.expansion
    ]:
        notices.append(
            f"dropped the expansion of nodes that the options make unlimited or no host: {some(lost)}"
        )
    if options.price:
        resources = {name for n in nodes if isinstance(n.capacity, Mapping) for name in n.capacity}
        resources |= {name for function in scenario.functions for name in function.demand}
        if resources and (unused := [name for name in options.price if name not in resources]):
            notices.append(f"--price names {some(unused)}, which no node offers and no function demands")
        nodes = tuple(node if node.capacity is None else _priced(node, options) for node in nodes)
    return nodes


def _with_capacity(node: Node, capacity: Any) -> Node:
    return replace(
        node, capacity=capacity, expansion=node.expansion if isinstance(capacity, Mapping) else None
    )


def _priced(node: Node, options: ImportOptions) -> Node:
    given: Any = options.price
    return replace(node, price={**node.price, **given} if options.overwrite else {**given, **node.price})


def _choose(
    scenario: Scenario, fragments: Sequence[Fragment], options: ImportOptions, notices: list[str]
) -> set[str]:
    waypoints = {name for fragment in fragments for name in fragment.waypoints}
    sites = [node.id for node in scenario.nodes if node.id not in waypoints]
    if options.hosts:
        facts = {node.id: to_data(node) for node in scenario.nodes}
        ids = {node.name: node.id for node in scenario.nodes} | {name: name for name in facts}
        for fragment in fragments:
            for called, attributes in fragment.attributes.items():
                if name := ids.get(called):
                    facts[name] = {**attributes, **facts[name]}
        return {name for pattern in options.hosts for name in _matching(pattern, facts, sites, scenario)}
    if options.capacity is None and any(node.capacity is not None for node in scenario.nodes):
        return set()
    if waypoints:
        notices.append(
            f"left {counted(len(waypoints), 'node')} without capacity, as junctions or parts of other networks "
            f"({some(sorted(waypoints))}); --host '*' includes them"
        )
    return set(sites)


def _matching(
    pattern: str, facts: dict[str, dict[str, Any]], sites: list[str], scenario: Scenario
) -> list[str]:
    if pattern in facts:
        return [pattern]
    if pattern.startswith("top:"):
        if not (pattern[4:].isdecimal() and len(pattern) < 14 and int(pattern[4:])):
            raise InputError(f"expected top:N with N of 1 or more, not {shorten(pattern)}", place="--host")
        degree = Counter(end for link in scenario.links for end in (link.source, link.target))
        return sorted(sites, key=lambda name: -degree[name])[: int(pattern[4:])]
    key, equals, wanted = (part.strip() for part in pattern.rpartition("="))
    keys = (key.lower(),) if equals else ("id", "name")
    values = [(name, str(fact[each])) for name, fact in facts.items() for each in keys if each in fact]
    if not values:
        known = sorted({each for fact in facts.values() for each in fact})
        raise InputError(unknown("attribute", key, known), place="--host")
    folded = wanted.casefold()
    found = [
        name for name, value in values if value.casefold() == folded or fnmatchcase(value.casefold(), folded)
    ]
    if not found:
        known = sorted({value for _, value in values} if equals else facts)
        raise InputError(unknown(key or "node", wanted, known), place="--host")
    return found
