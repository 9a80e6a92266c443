"""The data behind the map and the list of chains. They name nodes and links by position, to stay small."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import islice
from typing import Any

from chainplan.checker import NodeUsage, Verdict
from chainplan.checker.network import Tallies
from chainplan.checker.routes import follow
from chainplan.model import TOLERANCE, Placement, Plan, Request, Scenario
from chainplan.model.wording import counted
from chainplan.report.layout import positions
from chainplan.report.parts import MOST_ROWS, Explorer, Section, short

Facts = Mapping[str, Mapping[str, str | float]]
"""By request: more to say about it, such as who serves it."""


def network_section(scenario: Scenario, plan: Plan, verdict: Verdict, facts: Facts) -> Section:
    """The map. The plan has passed its check."""
    points, located = positions(scenario)
    chains = _Chains(scenario, facts)
    placed = {each.request: each for each in plan.placements[:MOST_ROWS]}
    rejected = {each.request: each for each in plan.rejected[:MOST_ROWS]}
    listed = []
    for request in scenario.requests:
        if request.id in placed or request.id in rejected:
            chain = chains.asked(request, timed=plan.timeline is not None)
            if request.id in placed:
                chain |= chains.route(request, placed[request.id])
            else:
                chain |= {"code": rejected[request.id].code, "reason": rejected[request.id].reason}
            listed.append(_given(chain))
    failed = set(plan.without)
    links = [
        {
            "id": link.id,
            "ends": (chains.nodes[link.source], chains.nodes[link.target]),
            "used": short(usage.used),
            "bandwidth": short(link.bandwidth),
            "share": short(usage.utilisation),
            "delay": short(link.delay),
            "duplex": link.duplex or None,
            "failed": link.id in failed or None,
        }
        for link, usage in zip(scenario.links, verdict.usage.links, strict=True)
    ]
    nodes = _nodes(scenario, verdict, failed)
    for node, point in zip(nodes, points.round(5).tolist(), strict=True):
        node["x"], node["y"] = point

    notes = []
    if not located:
        notes.append("Laid out by hops, as there are no coordinates.")
    elif located < len(nodes):
        notes.append(f"{counted(len(nodes) - located, 'node')} without coordinates drawn by their links.")
    if plan.timeline is not None:
        notes.append("Each node and link is shown at its own peak over time.")
    if len(listed) < verdict.placed + verdict.rejected:
        notes.append(f"The list holds the first {len(placed):,} placed and {len(rejected):,} rejected.")
    content = {"nodes": nodes, "links": [_given(link) for link in links], "chains": listed}
    return Section("Network", " ".join(notes), [Explorer(content)])


def fullest_resources(verdict: Verdict) -> dict[str, NodeUsage]:
    """By node. Where none has a limit, the first that is in use."""
    fullest: dict[str, NodeUsage] = {}
    for each in sorted(verdict.usage.nodes, key=lambda each: (-(each.utilisation or 0), not each.used)):
        fullest.setdefault(each.node, each)
    return fullest


def is_late(request: Request, delay: float) -> bool:
    return request.deadline is not None and delay > request.deadline + TOLERANCE


def _given(data: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in data.items() if value is not None}


def _nodes(scenario: Scenario, verdict: Verdict, failed: set[str]) -> list[dict[str, Any]]:
    resources, instances, fullest = defaultdict(list), defaultdict(list), fullest_resources(verdict)
    for each in verdict.usage.nodes:
        resources[each.node].append((each.resource, short(each.used), short(each.capacity)))
    for up in verdict.instances:
        instances[up.node].append((up.function, up.count))
    return [
        _given(
            {
                **{key: getattr(node, key) for key in ("id", "name", "provider", "area", "tier")},
                "hosts": node.capacity is not None,
                "share": short(fullest[node.id].utilisation) if node.id in fullest else None,
                "resources": resources[node.id],
                "instances": instances[node.id],
                "failed": node.id in failed or None,
            }
        )
        for node in scenario.nodes
    ]


class _Chains:
    def __init__(self, scenario: Scenario, facts: Facts) -> None:
        self.nodes = {node.id: at for at, node in enumerate(scenario.nodes)}
        self._links = {link.id: at for at, link in enumerate(scenario.links)}
        self._network = Tallies(scenario)
        self._facts = facts

    def asked(self, request: Request, *, timed: bool) -> dict[str, Any]:
        return {
            "id": request.id,
            "source": self.nodes[request.source] if isinstance(request.source, str) else None,
            "target": self.nodes[request.target] if isinstance(request.target, str) else None,
            "rate": short(request.rate),
            "stages": [stage.function for stage in request.chain],
            "limit": short(request.max_delay),
            "deadline": short(request.deadline),
            "slots": (request.arrival, request.arrival + request.duration - 1) if timed else None,
            "facts": list(self._facts[request.id].items()) if request.id in self._facts else None,
        }

    def route(self, request: Request, placement: Placement) -> dict[str, Any]:
        """`steps` has the delay of the first leg, of the first stage, of the second leg, and so on."""
        footprint = follow(self._network, request, placement, frozenset(), [])
        assert footprint is not None
        crossings, legs, steps = iter(footprint.crossings), [], []
        for at, leg in enumerate(placement.legs):
            hops = [(channel.link, rate) for channel, rate in islice(crossings, len(leg.nodes) - 1)]
            legs.append([self._links[link.id] for link, _ in hops])
            steps.append(sum(link.delay + link.traffic_delay * rate for link, rate in hops))
            if at < len(footprint.stages):
                pool, rate = footprint.stages[at].pool, footprint.stages[at].rate
                steps.append(pool.function.delay + pool.site.node.traffic_delay * rate)
        stops = [*(leg.nodes[0] for leg in placement.legs), placement.legs[-1].nodes[-1]]
        return {
            "stops": [self.nodes[node] for node in stops],
            "legs": legs,
            "steps": [short(step) for step in steps],
            "delay": short(footprint.delay),
            "late": is_late(request, footprint.delay) or None,
        }
