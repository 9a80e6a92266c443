"""Domains and tiers, with dedicated functions, hard delay limits and affinity rules.

After Chen, Nagel, Cui and Tso, "Distributed Federated Service Chaining for Heterogeneous Network
Environments".
"""

from dataclasses import replace
from typing import Annotated

from pydantic import Field
from pydantic.dataclasses import dataclass

from chainplan.experiments.presets.base import CONFIG, Length, Load, Share, requests_on
from chainplan.experiments.presets.draws import Draws, chains
from chainplan.experiments.presets.topology import regions
from chainplan.model import Function, InputError, Link, Node, Request, Scenario, Selector, Stage
from chainplan.model.values import Count

_Rules = dict[str, list[Selector | None]]
"""Each request's `only`, and each one's `avoid`."""

_FUNCTIONS = ("firewall", "proxy", "nat", "ids", "balancer")
_TIERS = (("edge", 200), ("isp", 500), ("cloud", 1000))


@dataclass(frozen=True, kw_only=True, config=CONFIG)
class Parameters(Load):
    domains: Annotated[Count, Field(ge=1, le=1000)] | None = None
    """The number of domains. Omitted: 6, or one for each node if there are fewer."""
    affinity: Share = 0.5
    """The share of requests that must use, or must avoid, one tier or one domain."""
    length: Length = 3
    """The stages in a chain."""


def build(parameters: Parameters, draws: Draws, count: int, topology: Scenario) -> Scenario:
    size = len(topology.nodes)
    domains = parameters.domains or min(6, size)
    if domains > size:
        raise InputError(f"{domains} domains need as many nodes; the topology has {size}", place="domains")
    nodes = _nodes(parameters, draws, topology, regions(topology, domains, draws))
    rules = _rules(parameters, draws, count, domains, tiers=min(size, len(_TIERS)))
    return Scenario(
        nodes=nodes,
        links=_links(parameters, draws, topology, {node.id: node.provider for node in nodes}),
        functions=tuple(Function(id=name, demand={"cpu": 1, "memory": 1}) for name in _FUNCTIONS),
        requests=_requests(parameters, draws, count, rules, topology),
    )


def _nodes(
    parameters: Parameters, draws: Draws, topology: Scenario, domain_of: list[int]
) -> tuple[Node, ...]:
    size = len(topology.nodes)
    tiers = (draws.order("tier", size) % len(_TIERS)).tolist()
    cpu = draws.uniform("cpu price", 0.001, 0.005, size, 6).tolist()
    memory = draws.uniform("memory price", 0.001, 0.004, size, 6).tolist()
    nodes = []
    for at, node in enumerate(topology.nodes):
        tier, amount = _TIERS[tiers[at]]
        domain = domain_of[at]
        capacity = dict.fromkeys(("cpu", "memory"), parameters.scaled(amount))
        price = {"cpu": cpu[domain], "memory": memory[domain]}
        nodes.append(replace(node, provider=f"d{domain}", tier=tier, capacity=capacity, price=price))
    return tuple(nodes)


def _links(
    parameters: Parameters, draws: Draws, topology: Scenario, owner: dict[str, str | None]
) -> tuple[Link, ...]:
    delays = draws.uniform("link delay", 2, 10, len(topology.links), 2).tolist()
    prices = draws.uniform("link price", 0.02, 0.05, len(topology.links), 5).tolist()
    return tuple(
        replace(
            link,
            bandwidth=parameters.scaled(500 if owner[link.source] == owner[link.target] else 1000),
            delay=delays[at],
            price=prices[at],
        )
        for at, link in enumerate(topology.links)
    )


def _rules(parameters: Parameters, draws: Draws, count: int, domains: int, tiers: int) -> _Rules:
    by_tier = [Selector(tier=(name,)) for name, _ in _TIERS[:tiers]]
    # To avoid the only domain would be to avoid every host.
    by_domain = [Selector(provider=(f"d{at}",)) for at in range(domains)] if domains > 1 else by_tier
    rules: _Rules = {"only": [None] * count, "avoid": [None] * count}
    for at, (ruled, kind, sense, which) in enumerate(draws.unit("rule", (count, 4)).tolist()):
        if ruled < parameters.affinity:
            choices = by_tier if kind < 0.5 else by_domain
            rules["only" if sense < 0.5 else "avoid"][at] = choices[int(which * len(choices))]
    return rules


def _requests(
    parameters: Parameters, draws: Draws, count: int, rules: _Rules, topology: Scenario
) -> tuple[Request, ...]:
    stages = chains(
        lambda at, cpu, memory: Stage(function=_FUNCTIONS[at], demand={"cpu": cpu, "memory": memory}),
        draws.whole("length", parameters.length, parameters.length, count),
        draws.distinct("chain", len(_FUNCTIONS), count, parameters.length),
        draws.whole("cpu", 1, 10, (count, parameters.length)),
        draws.whole("memory", 1, 20, (count, parameters.length)),
    )
    rates = draws.uniform("rate", 0.1, 0.5, count).tolist()
    limits = draws.uniform("max delay", 50, 100, count, 1).tolist()
    return requests_on(
        topology, parameters, draws, count, chain=stages, rate=rates, max_delay=limits, **rules
    )
