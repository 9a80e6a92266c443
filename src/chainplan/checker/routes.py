"""Follows one placement through the network, and checks the rules that concern it alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import fsum

from chainplan.checker.network import Channel, Hosted, Tallies
from chainplan.checker.selectors import matches
from chainplan.checker.verdict import Problem
from chainplan.model import TOLERANCE, Leg, Placement, Request
from chainplan.model.errors import shorten
from chainplan.model.flows import Course, courses, flow_name, leg_count


@dataclass(slots=True)
class Passage:
    """The figures of one flow, forward only."""

    course: Course
    delay: float
    hops: int
    jitter: float
    arrivals: list[float]
    """The delay until it reaches each of its stages."""


@dataclass(slots=True)
class Footprint:
    """What one placed request takes in each slot in which it is active."""

    stages: list[Hosted]
    passages: list[Passage]
    crossings: list[tuple[Channel, float]]
    traffic_cost: float
    bandwidth_cost: float
    late_cost: float
    placement: Placement

    @property
    def nodes(self) -> set[str]:
        """All that it passes or is hosted on."""
        return {node for leg in self.placement.legs for node in leg.nodes}.union(self.placement.hosts)

    @property
    def links(self) -> set[str]:
        return {channel.link.id for channel, _ in self.crossings}

    @property
    def delay(self) -> float:
        """The longest flow's."""
        return max((each.delay for each in self.passages), default=0.0)

    @property
    def summed_delay(self) -> float:
        return fsum(each.delay for each in self.passages)


class _Lost(Exception):
    """A route cannot be followed. The arguments are a problem's code and message."""


def follow(
    network: Tallies, request: Request, placement: Placement, problems: list[Problem]
) -> Footprint | None:
    """The placement's footprint, or None where it makes no route. Adds what is wrong to `problems`."""
    try:
        footprint = _footprint(network, request, placement)
    except _Lost as lost:
        problems.append(Problem(lost.args[0], lost.args[1], request.id))
        return None
    for code, message in _broken_rules(request, placement, footprint):
        problems.append(Problem(code, message, request.id))
    if network.down or network.cut:
        for name in sorted(footprint.nodes & network.down | footprint.links & network.cut):
            problems.append(
                Problem("without", f"it uses {name!r}, which is taken to have failed", request.id)
            )
    return footprint


def _footprint(network: Tallies, request: Request, placement: Placement) -> Footprint:
    hosts, legs, stages, needed = placement.hosts, placement.legs, request.all_stages, leg_count(request)
    if len(hosts) != len(stages) or len(legs) != needed:
        raise _Lost(
            "shape", f"it needs {len(stages)} hosts and {needed} legs, and has {len(hosts)} and {len(legs)}"
        )
    numbers = placement.instances if network.packed else None
    if numbers is not None and len(numbers) != len(stages):
        raise _Lost("shape", f"it needs {len(stages)} instance numbers, and has {len(numbers)}")

    hosted = []
    for at, stage in enumerate(stages):
        if hosts[at] not in network.sites:
            raise _Lost("unknown_node", f"hosts[{at}] is {shorten(hosts[at])}, which is not a node")
        pool = network.pool(hosts[at], stage.function)
        demand = pool.function.demand if stage.demand is None else stage.demand
        hosted.append(Hosted(pool, 0.0, demand, None if numbers is None else numbers[at]))

    passages, crossings, prices, lateness = [], [], [], []
    for course in courses(request):
        flow = course.flow
        rate, back, delays, jitters, arrivals = flow.rate, flow.return_rate, [], [], []
        stops = [(hosts[stop],) if isinstance(stop, int) else stop for stop in course.stops]
        for step, at in enumerate(course.legs):
            for channel in _channels(network, legs[at], at, stops[step], stops[step + 1]):
                link = channel.link
                crossings.append((channel, rate))
                if back:
                    crossings.append((network.opposite(channel), back))
                delays.append(link.delay + link.traffic_delay * rate)
                jitters.append(link.jitter)
                prices.append(link.price * (rate + back))
            if step < len(course.stages):
                entered, scale = hosted[course.stages[step]], stages[course.stages[step]].scale
                function = entered.pool.function
                entered.rate += rate + back
                arrivals.append(fsum(delays))
                delays.append(function.delay + entered.pool.site.node.traffic_delay * rate)
                rate *= function.scale if scale is None else scale
        passages.append(Passage(course, fsum(delays), len(jitters), fsum(jitters), arrivals))
        if flow.deadline is not None:
            lateness.append(flow.late_penalty * max(0.0, passages[-1].delay - flow.deadline))
    traffic = fsum(each.pool.site.node.traffic_price * each.rate for each in hosted)
    return Footprint(hosted, passages, crossings, traffic, fsum(prices), fsum(lateness), placement)


def _any_of(nodes: tuple[str, ...]) -> str:
    return repr(nodes[0]) if len(nodes) == 1 else f"one of {shorten(list(nodes))}"


def _channels(
    network: Tallies, leg: Leg, at: int, start: tuple[str, ...], end: tuple[str, ...]
) -> Sequence[Channel]:
    """What a leg crosses, in order. Each end has the nodes that it may be, and a free end has none."""
    nodes, links = leg.nodes, leg.links
    if not nodes:
        raise _Lost("shape", f"legs[{at}] has no nodes; where traffic stays put it has one")
    if links is not None and len(links) != len(nodes) - 1:
        raise _Lost("shape", f"legs[{at}] has {len(nodes) - 1} hops and {len(links)} links")
    if not (start and end):
        if tuple(nodes) != (start or end):
            raise _Lost(
                "leg_ends",
                f"legs[{at}] is a free end, so it must be {list(start or end)}, not {shorten(list(nodes))}",
            )
    elif nodes[0] not in start or nodes[-1] not in end:
        raise _Lost(
            "leg_ends",
            f"legs[{at}] must run from {_any_of(start)} to {_any_of(end)}, "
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
    for at, (stage, hosted) in enumerate(zip(request.all_stages, footprint.stages, strict=True)):
        node = hosted.pool.site.node
        if node.capacity is None:
            yield "not_hosting", f"hosts[{at}] is {node.id!r}, which has no capacity and so hosts nothing"
        for owner, rules in (("request", request), ("stage", stage)):
            if rules.only is not None and not all(matches(rules.only, node)):
                yield "only", f"hosts[{at}] is {node.id!r}, which the {owner}'s `only` leaves out"
            if rules.avoid is not None and any(matches(rules.avoid, node)):
                yield "avoid", f"hosts[{at}] is {node.id!r}, which the {owner}'s `avoid` rules out"
        if request.spread and node.id in placement.hosts[:at]:
            yield "spread", f"hosts[{at}] is {node.id!r} again, and `spread` forbids that"
        if hosted.instance is not None and hosted.pool.function.throughput is None:
            yield "shape", f"instances[{at}] must be null, because {stage.function!r} is not shared"
    for number, passage in enumerate(footprint.passages):
        flow, subject = passage.course.flow, flow_name(request, number) if request.is_graph else "it"
        if flow.max_delay is not None and passage.delay > flow.max_delay + TOLERANCE:
            yield (
                "max_delay",
                f"{subject} takes {passage.delay:.10g} ms; the limit is {flow.max_delay:.10g} ms",
            )
        if flow.max_hops is not None and passage.hops > flow.max_hops:
            yield "max_hops", f"{subject} has {passage.hops} hops; the limit is {flow.max_hops}"
        if flow.max_jitter is not None and passage.jitter > flow.max_jitter + TOLERANCE:
            jitter = f"{passage.jitter:.10g} ms of jitter"
            yield "max_jitter", f"{subject} has {jitter}; the limit is {flow.max_jitter:.10g} ms"
        for at, delay in zip(passage.course.stages, passage.arrivals, strict=True):
            if (limit := request.all_stages[at].max_delay) is not None and delay > limit + TOLERANCE:
                yield "max_delay", f"it reaches hosts[{at}] in {delay:.10g} ms; the limit is {limit:.10g} ms"
