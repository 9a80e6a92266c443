"""A scenario as the pooled model sees it.

A pool is one resource in one area, or the bandwidth between two areas. Chains need amounts from pools, and
nodes and links offer them.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple, NoReturn

import numpy as np

from chainplan.federation.economy import maintenance
from chainplan.model import Function, InputError, Request, Scenario, UnsupportedError
from chainplan.model.errors import Path, shorten
from chainplan.model.flows import leg_rates
from chainplan.model.requests import one_node
from chainplan.model.support import BASE_FIELDS, Gate
from chainplan.solving.arrays import Floats, Indices

Pool = tuple[str, str, str]
"""("node", area, resource), or ("link", area, area) with the areas in order.

A stage that demands nothing still needs a host, from ("node", area, ""). Traffic with no stages that stays in
one area needs any node there, from ("end", area, "").
"""

_GATE = Gate("the pooled model", BASE_FIELDS - {"Request.max_delay", "Request.spread"}, "use --model placed")


class Offer(NamedTuple):
    price: float
    capacity: float
    owners: tuple[int, int]
    """The providers at a link's two ends; a node's provider twice."""
    id: str
    pool: Pool


class Pools(NamedTuple):
    """Needs by chain and offers by pool, as compressed rows. A pool's offers come cheapest first."""

    worth: Floats
    """Each chain's budget, less its functions' own setup and run costs."""
    need_start: Indices
    need_pool: Indices
    need_amount: Floats
    offer_start: Indices
    offer_capacity: Floats
    offer_price: Floats
    offer_owners: Indices
    maintenance: Floats
    """By the size of the federation."""


def read_pools(scenario: Scenario, providers: tuple[str, ...]) -> tuple[Pools, list[Offer]]:
    """The arrays, and the offer behind each position. Refuses what the pooled model cannot honour."""
    _GATE.scenario(scenario)
    areas = _areas(scenario)
    functions = {function.id: function for function in scenario.functions}
    needs = [_needs(each, ("requests", at), functions, areas) for at, each in enumerate(scenario.requests)]
    wanted: dict[Pool, float] = defaultdict(float)
    for need in needs:
        for pool, amount in need.items():
            wanted[pool] += amount
    number = {pool: at for at, pool in enumerate(wanted)}
    offers = sorted(_offers(scenario, providers, areas, wanted), key=lambda o: (number[o.pool], o.price))
    fixed = {function.id: function.setup_cost + function.run_cost for function in scenario.functions}
    worth = [(r.budget or 0.0) - sum(fixed[stage.function] for stage in r.chain) for r in scenario.requests]
    pools = Pools(
        worth=np.array(worth, np.float64),
        need_start=np.cumsum([0, *map(len, needs)], dtype=np.int64),
        need_pool=np.array([number[pool] for need in needs for pool in need], np.int64),
        need_amount=np.array([amount for need in needs for amount in need.values()], np.float64),
        offer_start=np.searchsorted([number[o.pool] for o in offers], range(len(number) + 1)),
        offer_capacity=np.array([offer.capacity for offer in offers], np.float64),
        offer_price=np.array([offer.price for offer in offers], np.float64),
        offer_owners=np.array([offer.owners for offer in offers], np.int64).reshape(-1, 2),
        maintenance=np.array([maintenance(scenario, size) for size in range(len(providers) + 2)]),
    )
    return pools, offers


def _refuse(subject: str, feature: str, path: Path) -> NoReturn:
    cause = f"{subject} has {feature}, which the pooled model cannot honour; use --model placed"
    raise UnsupportedError(cause, path=path)


def _areas(scenario: Scenario) -> dict[str, str]:
    areas = {}
    for at, node in enumerate(scenario.nodes):
        if node.area is None:
            cause = f"node {shorten(node.id)} has no area; give it one, or use --model placed"
            raise InputError(cause, path=("nodes", at))
        for field in ("traffic_price", "function_costs"):
            if node.capacity and getattr(node, field):
                _refuse(f"node {shorten(node.id)}", field, ("nodes", at, field))
        areas[node.id] = node.area
    functions = {function.id: function for function in scenario.functions}
    for at, up in enumerate(scenario.running):
        if up.count and functions[up.function].setup_cost:
            _refuse(f"node {shorten(up.node)}", "running instances", ("running", at))
    return areas


def _needs(
    request: Request, path: Path, functions: Mapping[str, Function], areas: Mapping[str, str]
) -> dict[Pool, float]:
    subject = f"request {shorten(request.id)}"
    if request.deadline is not None and request.late_penalty > 0:
        _refuse(subject, "late_penalty", (*path, "late_penalty"))
    needs: dict[Pool, float] = defaultdict(float)
    stops = []
    for at, stage in enumerate(request.chain):
        function = functions[stage.function]
        stops.append(_pinned_area(request, at, path, areas))
        if function.throughput is not None:
            _refuse(subject, f"the shared function {shorten(function.id)}", (*path, "chain", at))
        demand = function.demand if stage.demand is None else stage.demand
        for resource, amount in demand.items():
            needs["node", stops[-1], resource] += amount
        if not any(demand.values()):
            needs["node", stops[-1], ""] += 1.0
    first = areas[source] if (source := one_node(request.source)) else stops[0]
    last = areas[target] if (target := one_node(request.target)) else stops[0 if request.loop else -1]
    if not stops and first == last:
        needs["end", first, ""] = 1.0
    hops = pairwise([first, *stops, last])
    for (here, there), rate in zip(hops, leg_rates(request, functions), strict=True):
        if here != there:
            needs["link", min(here, there), max(here, there)] += rate
    return {pool: amount for pool, amount in needs.items() if amount > 0}


def _pinned_area(request: Request, at: int, path: Path, areas: Mapping[str, str]) -> str:
    subject, stage, place = f"request {shorten(request.id)}", request.chain[at], (*path, "chain", at)
    for selector in (request.only, request.avoid, stage.only, stage.avoid):
        for label in ("node", "provider", "tier"):
            if selector and getattr(selector, label) is not None:
                _refuse(subject, f"a rule by {label}", place)
    allowed = set(areas.values())
    for only, avoid in ((request.only, request.avoid), (stage.only, stage.avoid)):
        if only and only.area is not None:
            allowed &= set(only.area)
        if avoid and avoid.area:
            allowed -= set(avoid.area)
    if len(allowed) > 1:
        cause = (
            f"{subject} has a stage with no single area; pin it with `only: {{area: [NAME]}}`, "
            "or use --model placed"
        )
        raise InputError(cause, path=place)
    # No area is named "", so nobody can supply a stage that has nowhere to go.
    return allowed.pop() if allowed else ""


def _offers(
    scenario: Scenario, providers: tuple[str, ...], areas: Mapping[str, str], wanted: Mapping[Pool, float]
) -> Iterator[Offer]:
    """Capacities stop at what all chains together need, which keeps them finite."""
    number = {provider: at for at, provider in enumerate(providers)}
    owner = {node.id: number[node.provider or ""] for node in scenario.nodes}
    resources = dict.fromkeys(resource for kind, _, resource in wanted if kind == "node")
    for node in scenario.nodes:
        held = dict.fromkeys(resources, math.inf) if isinstance(node.capacity, str) else node.capacity or {}
        amounts = {("node", areas[node.id], resource): capacity for resource, capacity in held.items()}
        amounts["end", areas[node.id], ""] = math.inf
        if node.capacity is not None:
            amounts["node", areas[node.id], ""] = math.inf
        for pool, capacity in amounts.items():
            if capacity and pool in wanted:
                owners = (owner[node.id], owner[node.id])
                yield Offer(node.price.get(pool[2], 0.0), min(capacity, wanted[pool]), owners, node.id, pool)
    for at, link in enumerate(scenario.links):
        here, there = sorted((areas[link.source], areas[link.target]))
        pool = ("link", here, there)
        capacity = math.inf if link.bandwidth is None else link.bandwidth
        if capacity and pool in wanted:
            if link.duplex and capacity < wanted[pool]:
                _refuse(f"link {shorten(link.id)}", "duplex bandwidth", ("links", at, "duplex"))
            owners = (owner[link.source], owner[link.target])
            yield Offer(link.price, min(capacity, wanted[pool]), owners, link.id, pool)
