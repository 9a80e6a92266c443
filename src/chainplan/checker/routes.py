"""Follows one placement through the network, and checks the rules that concern it alone."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import fsum

from chainplan.checker.network import Channel, Pool, Tallies
from chainplan.checker.verdict import Problem
from chainplan.model import TOLERANCE, Leg, Node, Placement, Request, Selector
from chainplan.model.errors import shorten


@dataclass(slots=True)
class Flow:
    """Traffic that enters one stage."""

    pool: Pool
    rate: float
    demand: Mapping[str, float]
    instance: int | None


@dataclass(slots=True)
class Footprint:
    """What one placed request takes in each slot in which it is active."""

    flows: list[Flow]
    crossings: list[tuple[Channel, float]]
    delay: float
    traffic_cost: float
    bandwidth_cost: float
    late_cost: float


class _Lost(Exception):
    """A route cannot be followed. The arguments are a problem's code and message."""


def follow(
    network: Tallies, request: Request, placement: Placement, failed: frozenset[str], problems: list[Problem]
) -> Footprint | None:
    """The placement's footprint, or None where it makes no route. Adds what is wrong to `problems`."""
    try:
        footprint = _footprint(network, request, placement)
    except _Lost as lost:
        problems.append(Problem(lost.args[0], lost.args[1], request.id))
        return None
    for code, message in _broken_rules(request, placement, footprint):
        problems.append(Problem(code, message, request.id))
    if failed:
        nodes = {node for leg in placement.legs for node in leg.nodes}
        links = {channel.link.id for channel, _ in footprint.crossings}
        for name in sorted((nodes | links) & failed):
            problems.append(
                Problem("without", f"it uses {name!r}, which is taken to have failed", request.id)
            )
    return footprint


def _footprint(network: Tallies, request: Request, placement: Placement) -> Footprint:
    hosts, legs, chain = placement.hosts, placement.legs, request.chain
    if len(hosts) != len(chain) or len(legs) != len(chain) + 1:
        raise _Lost(
            "shape",
            f"it needs {len(chain)} hosts and {len(chain) + 1} legs, and has {len(hosts)} and {len(legs)}",
        )
    numbers = placement.instances if network.packed else None
    if numbers is not None and len(numbers) != len(chain):
        raise _Lost("shape", f"it needs {len(chain)} instance numbers, and has {len(numbers)}")

    flows, delays, traffic_costs, rates = [], [], [], [request.rate]
    for at, stage in enumerate(chain):
        if hosts[at] not in network.sites:
            raise _Lost("unknown_node", f"hosts[{at}] is {shorten(hosts[at])}, which is not a node")
        pool = network.pool(hosts[at], stage.function)
        function, node, rate = pool.function, pool.site.node, rates[at]
        demand = function.demand if stage.demand is None else stage.demand
        flows.append(Flow(pool, rate, demand, None if numbers is None else numbers[at]))
        delays.append(function.delay + node.traffic_delay * rate)
        traffic_costs.append(node.traffic_price * rate)
        rates.append(rate * (function.scale if stage.scale is None else stage.scale))

    crossings, prices = [], []
    stops = (request.source, *hosts, hosts[0] if request.loop else request.target)
    for at, leg in enumerate(legs):
        rate = rates[at]
        for channel in _channels(network, leg, at, stops[at], stops[at + 1]):
            link = channel.link
            crossings.append((channel, rate))
            delays.append(link.delay + link.traffic_delay * rate)
            prices.append(link.price * rate)

    delay = fsum(delays)
    late = 0.0 if request.deadline is None else request.late_penalty * max(0.0, delay - request.deadline)
    return Footprint(flows, crossings, delay, fsum(traffic_costs), fsum(prices), late)


def _channels(network: Tallies, leg: Leg, at: int, start: str | None, end: str | None) -> Sequence[Channel]:
    """What a leg crosses, in order. A free end is None."""
    nodes, links = leg.nodes, leg.links
    if not nodes:
        raise _Lost("shape", f"legs[{at}] has no nodes; where traffic stays put it has one")
    if links is not None and len(links) != len(nodes) - 1:
        raise _Lost("shape", f"legs[{at}] has {len(nodes) - 1} hops and {len(links)} links")
    if start is None or end is None:
        if len(nodes) != 1 or nodes[0] != (start or end):
            raise _Lost(
                "leg_ends",
                f"legs[{at}] is a free end, so it must be [{start or end!r}], not {shorten(list(nodes))}",
            )
    elif nodes[0] != start or nodes[-1] != end:
        raise _Lost(
            "leg_ends",
            f"legs[{at}] must run from {start!r} to {end!r}, "
            f"not from {shorten(nodes[0])} to {shorten(nodes[-1])}",
        )
    channels: list[Channel] = []
    for step, hop in enumerate(pairwise(nodes)):
        choices = network.hops.get(hop)
        if choices is None:
            if hop[1] not in network.sites:
                raise _Lost("unknown_node", f"legs[{at}] visits {shorten(hop[1])}, which is not a node")
            raise _Lost("no_link", f"legs[{at}] goes from {hop[0]!r} to {hop[1]!r}, which no link joins")
        if links is None:
            if len(choices) > 1:
                raise _Lost(
                    "ambiguous_link",
                    f"legs[{at}] needs `links`, because {len(choices)} links join {hop[0]!r} and {hop[1]!r}",
                )
            channels.extend(choices.values())
        elif links[step] in choices:
            channels.append(choices[links[step]])
        else:
            raise _Lost(
                "no_link", f"legs[{at}]: no link {shorten(links[step])} joins {hop[0]!r} and {hop[1]!r}"
            )
    return channels


def _broken_rules(request: Request, placement: Placement, footprint: Footprint) -> Iterator[tuple[str, str]]:
    for at, (stage, flow) in enumerate(zip(request.chain, footprint.flows, strict=True)):
        node = flow.pool.site.node
        if node.capacity is None:
            yield "not_hosting", f"hosts[{at}] is {node.id!r}, which has no capacity and so hosts nothing"
        for owner, rules in (("request", request), ("stage", stage)):
            if rules.only is not None and not all(matches(rules.only, node)):
                yield "only", f"hosts[{at}] is {node.id!r}, which the {owner}'s `only` leaves out"
            if rules.avoid is not None and any(matches(rules.avoid, node)):
                yield "avoid", f"hosts[{at}] is {node.id!r}, which the {owner}'s `avoid` rules out"
        if request.spread and node.id in placement.hosts[:at]:
            yield "spread", f"hosts[{at}] is {node.id!r} again, and `spread` forbids that"
        if flow.instance is not None and flow.pool.function.throughput is None:
            yield "shape", f"instances[{at}] must be null, because {stage.function!r} is not shared"
    if request.max_delay is not None and footprint.delay > request.max_delay + TOLERANCE:
        yield "max_delay", f"it takes {footprint.delay:.10g} ms; the limit is {request.max_delay:.10g} ms"


def matches(selector: Selector, node: Node) -> Iterator[bool]:
    """For each list that the selector gives, whether the node is in it."""
    for wanted, label in (
        (selector.node, node.id),
        (selector.provider, node.provider),
        (selector.area, node.area),
        (selector.tier, node.tier),
    ):
        if wanted is not None:
            yield label in wanted
