"""Comparing networks, and taking drained parts out of one."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal

from chainplan.model import InputError, Scenario, to_data
from chainplan.model.errors import shorten, unknown
from chainplan.model.variants import without_parts
from chainplan.service.errors import ServiceError
from chainplan.service.records import Network

Part = Literal["node", "link"]

_LISTS = {"nodes": "node", "links": "link", "functions": "function", "risks": "risk"}


def first_network(scenario: Scenario) -> Network:
    """The network of a new ledger."""
    return Network(1, replace(scenario, requests=()), (), (), (), ())


def with_scenario(network: Network, scenario: Scenario) -> Network:
    """The network with other nodes, links and functions. Parts that are still there stay drained."""
    nodes, links = {node.id for node in scenario.nodes}, {link.id for link in scenario.links}
    return replace(
        network,
        scenario=replace(scenario, requests=()),
        drained_nodes=tuple(name for name in network.drained_nodes if name in nodes),
        drained_links=tuple(name for name in network.drained_links if name in links),
        drained_hosts=tuple(name for name in network.drained_hosts if name in nodes),
    )


def with_drain(network: Network, part: Part, name: str, drained: bool, only_hosting: bool = False) -> Network:
    """The network with one part drained, or back in use. A node has one kind of drain at a time."""
    known = [each.id for each in getattr(network.scenario, f"{part}s")]
    if name not in known:
        raise ServiceError(404, "not-found", unknown(part, name, known))

    def listed(names: tuple[str, ...], has_it: bool) -> tuple[str, ...]:
        return tuple(sorted({*names, name} if has_it else set(names) - {name}))

    if part == "link":
        return replace(network, drained_links=listed(network.drained_links, drained))
    network = replace(network, drained_hosts=listed(network.drained_hosts, drained and only_hosting))
    if only_hosting and not drained:
        return network
    return replace(network, drained_nodes=listed(network.drained_nodes, drained and not only_hosting))


def without_drained_hosts(network: Network) -> Scenario:
    """The scenario, with no capacity on the nodes that are drained of hosting."""
    scenario, drained = network.scenario, set(network.drained_hosts)
    nodes = (
        replace(each, capacity=None, expansion=None) if each.id in drained else each
        for each in scenario.nodes
    )
    return replace(scenario, nodes=tuple(nodes)) if drained else scenario


def usable(network: Network) -> Scenario:
    """What an engine may use."""
    return without_parts(without_drained_hosts(network), network.drained_nodes, network.drained_links)


def drained_names(network: Network) -> tuple[str, ...]:
    """The drained parts, for a plan's `without`, where a name means both the node and the link that bear it."""
    in_use = {node.id for node in network.scenario.nodes}.difference(network.drained_nodes)
    in_use |= {link.id for link in network.scenario.links}.difference(network.drained_links)
    return tuple(sorted({*network.drained_nodes, *network.drained_links} - in_use))


def fingerprint(scenario: Scenario) -> str:
    """The same for scenarios that differ only in requests, spelling and order. Ledgers keep it."""
    return hashlib.sha256(json.dumps(_by_id(scenario), sort_keys=True).encode()).hexdigest()


def contradiction(given: Scenario, kept: Scenario, ledger: str) -> InputError:
    """The error that names how a scenario differs from a ledger's."""
    found = list(_differences(_by_id(given), _by_id(kept), ""))
    listed = found[:10] + [f"and {len(found) - 10} more"] * (len(found) > 10)
    return InputError(
        f"the scenario contradicts this ledger: {'; '.join(listed)}."
        " Give --update-network to take it as a change of network, or give another --database.",
        file=ledger,
    )


def _by_id(scenario: Scenario) -> dict[str, Any]:
    data: dict[str, Any] = to_data(replace(scenario, requests=()))
    del data["format"]
    for key, kind in _LISTS.items():
        data |= {f"{kind} {item['id']!r}": item for item in data.pop(key, ())}
    if "running" in data:
        data["running"].sort(key=str)
    return data


def _differences(given: dict[str, Any], kept: dict[str, Any], place: str) -> Iterator[str]:
    for key in given | kept:
        new, old = given.get(key), kept.get(key)
        if isinstance(new, dict) and isinstance(old, dict):
            yield from _differences(new, old, f"{place}{key} ")
        elif not place and key.endswith(("'", '"')):
            yield f"{key} is only in the {'scenario' if new else 'ledger'}"
        elif new != old:
            yield f"{place}{key} is {_show(new)} in the scenario and {_show(old)} in the ledger"


def _show(value: object) -> str:
    return "omitted" if value is None else shorten(value).removesuffix(".0")
