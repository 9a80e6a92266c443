"""Scenarios that follow from another: with more traffic, with equipment bought, or after a failure."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, TypeVar

from chainplan.model.errors import InputError, shorten
from chainplan.model.plan import Instances, Plan, Purchase
from chainplan.model.requests import Flow, Request
from chainplan.model.scenario import Link, Node, Running, Scenario
from chainplan.model.values import MAX_NUMBER, quantity

Traffic = TypeVar("Traffic", Request, Flow)


def as_planned(scenario: Scenario, plan: Plan) -> tuple[Scenario, Plan]:
    """The scenario with the plan's `scale_traffic` and `running` applied, and the plan without them."""
    if plan.scale_traffic == 1 and plan.running is None:
        return scenario, plan
    scenario = with_running(scaled(scenario, plan.scale_traffic), plan.running)
    return scenario, replace(plan, scale_traffic=1.0, running=None)


def scaled(scenario: Scenario, factor: float) -> Scenario:
    """With every `rate` and `return_rate` multiplied."""

    def more(flow: Traffic) -> Traffic:
        return replace(flow, rate=flow.rate * factor, return_rate=flow.return_rate * factor)

    try:
        if not isinstance(factor, Real):
            raise ValueError(f"expected a number, not {shorten(factor)}")
        if (factor := quantity(factor)) == 0:
            raise ValueError("must be more than 0")
    except ValueError as error:
        raise InputError(str(error), place="traffic scale") from None
    if factor == 1:
        return scenario
    requests = (
        replace(each, flows=tuple(map(more, each.flows))) if each.is_graph else more(each)
        for each in scenario.requests
    )
    try:
        return replace(scenario, requests=tuple(requests))
    except InputError as error:
        raise InputError(f"at {factor:g} times the traffic, {error}", place="traffic scale") from None


def with_running(scenario: Scenario, instances: Iterable[Instances] | None) -> Scenario:
    """With these as `running`, less any of a node or function that it lacks. None changes nothing."""
    if instances is None:
        return scenario
    nodes, functions = ({each.id for each in listed} for listed in (scenario.nodes, scenario.functions))
    known = [up for up in instances if up.node in nodes and up.function in functions]
    return replace(
        scenario, running=tuple(Running(node=up.node, function=up.function, count=up.count) for up in known)
    )


def for_sale(scenario: Scenario) -> dict[tuple[str, str], Any]:
    """Each expansion, by the kind and id of what it enlarges."""
    parts: dict[str, tuple[Node | Link, ...]] = {"node": scenario.nodes, "link": scenario.links}
    return {(kind, each.id): each.expansion for kind in parts for each in parts[kind] if each.expansion}


def units_bought(purchases: Iterable[Purchase]) -> Counter[tuple[str, str]]:
    """By kind and id. Entries add up."""
    counts: Counter[tuple[str, str]] = Counter()
    for each in purchases:
        counts[each.kind, each.id] += each.count
    return counts


def with_purchases(scenario: Scenario, purchases: Iterable[Purchase]) -> Scenario:
    """With these units installed, and nothing more for sale."""
    if not for_sale(scenario):
        return scenario
    counts = units_bought(purchases)

    def grown(installed: float, adds: float, count: int) -> float:
        return min(MAX_NUMBER, installed + count * adds)

    def node(old: Node) -> Node:
        if old.expansion is None or not isinstance(old.capacity, Mapping):
            return old
        count, capacity = counts["node", old.id], dict(old.capacity)
        for name, adds in old.expansion.adds.items() if count else ():
            capacity[name] = grown(capacity.get(name, 0.0), adds, count)
        return replace(old, capacity=capacity, expansion=None)

    def link(old: Link) -> Link:
        if old.expansion is None or old.bandwidth is None:
            return old
        bandwidth = grown(old.bandwidth, old.expansion.adds, counts["link", old.id])
        return replace(old, bandwidth=bandwidth, expansion=None)

    return replace(scenario, nodes=tuple(map(node, scenario.nodes)), links=tuple(map(link, scenario.links)))


def without_parts(scenario: Scenario, nodes: Iterable[str], links: Iterable[str]) -> Scenario:
    """With these out of use. A node keeps its name, so that requests which name it stay valid."""
    down, cut = set(nodes), set(links)
    if not (down or cut):
        return scenario
    left = tuple(
        link for link in scenario.links if link.id not in cut and down.isdisjoint((link.source, link.target))
    )
    names = {link.id for link in left}
    risks = [(risk, tuple(name for name in risk.links if name in names)) for risk in scenario.risks]
    return replace(
        scenario,
        nodes=tuple(
            replace(node, capacity=None, expansion=None) if node.id in down else node
            for node in scenario.nodes
        ),
        links=left,
        risks=tuple(replace(risk, links=kept) for risk, kept in risks if kept or risk.nodes),
    )
