"""Likely mistakes in a scenario that is valid."""

from collections import Counter
from collections.abc import Iterator
from functools import lru_cache

from chainplan.checker.selectors import matches
from chainplan.checker.verdict import Problem
from chainplan.model import TOLERANCE, Node, Request, Scenario, Selector, Stage
from chainplan.model.errors import unknown
from chainplan.model.flows import courses, stage_loads
from chainplan.model.requests import nodes_of

_LABELS = ("provider", "area", "tier")

Finding = tuple[str, str]
"""A code and a message."""


def doubts(scenario: Scenario) -> tuple[Problem, ...]:
    """Warnings about a scenario. Requests that share a mistake share one warning, which names the first."""
    review = _Review(scenario)
    first: dict[Finding, str] = {}
    times: Counter[Finding] = Counter()
    for request in scenario.requests:
        for finding in dict.fromkeys(review.of_request(request)):
            first.setdefault(finding, request.id)
            times[finding] += 1
    found = [Problem(*finding) for finding in dict.fromkeys(review.of_network())]
    for (code, message), name in first.items():
        others = times[code, message] - 1
        found.append(Problem(code, f"{message} ({others:,} more like it)" if others else message, name))
    return tuple(found)


class _Review:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.functions = {function.id: function for function in scenario.functions}
        self.hosts = {node.id: node for node in scenario.nodes if node.capacity is not None}
        self.labels = {
            key: dict.fromkeys(filter(None, (getattr(node, key) for node in scenario.nodes)))
            for key in _LABELS
        }
        limited = [node.capacity for node in scenario.nodes if isinstance(node.capacity, dict)]
        self.offered = {name: None for amounts in limited for name, amount in amounts.items() if amount}
        self.some_unlimited = len(limited) < len(self.hosts)
        self.has_jitter = any(link.jitter for link in scenario.links)
        self.parts = _parts(scenario)
        # Most requests repeat a few stages under a few rules.
        self.of_stage = lru_cache(maxsize=4096)(lambda *rules: tuple(self._of_stage(*rules)))

    def of_network(self) -> Iterator[Finding]:
        scenario = self.scenario
        if not self.hosts:
            yield "no_hosts", "no node has a `capacity`, so none can host a function"
        # Providers' separate networks are normal where chains have no ends to join.
        has_ends = not scenario.requests or any(
            nodes_of(flow.source) or nodes_of(flow.target)
            for request in scenario.requests
            for flow in request.flows or (request,)
        )
        if has_ends and len(sizes := Counter(self.parts.values())) > 1:
            (largest, _), *_, (smallest, _) = sizes.most_common()
            message = f"no path with bandwidth joins {smallest!r} to {largest!r}"
            yield "disconnected", f"the network is in {len(sizes):,} parts: {message}"
        if not (scenario.objective.cost or scenario.objective.delay):
            yield "no_objective", "both weights of `objective` are 0, so every plan is as good as any other"

        demands = [function.demand for function in scenario.functions]
        demands += {
            stage.demand for request in scenario.requests for stage in request.all_stages if stage.demand
        }
        resources = self.offered | dict.fromkeys(sorted({name for demand in demands for name in demand}))
        for name in dict.fromkeys(name for node in self.hosts.values() for name in node.price):
            if name not in resources and resources:
                yield "unused_price", f"a node prices an {unknown('resource', name, resources)}"
        for up in scenario.running:
            if up.count and up.node not in self.hosts:
                yield "not_hosting", f"`running` has instances on {up.node!r}, which has no `capacity`"

    def of_request(self, request: Request) -> Iterator[Finding]:
        for flow in request.flows or (request,):
            if flow.late_penalty and flow.deadline is None:
                yield "no_deadline", "`late_penalty` does nothing without a `deadline`"
            if flow.deadline is not None and not flow.late_penalty:
                yield (
                    "no_penalty",
                    "`deadline` does nothing without a `late_penalty`; the hard limit is `max_delay`",
                )
            if flow.max_jitter is not None and not self.has_jitter:
                yield "no_jitter", "`max_jitter` does nothing, because no link has a `jitter`"
            starts, ends = (
                {self.parts[name] for name in nodes_of(end)} for end in (flow.source, flow.target)
            )
            if starts and ends and starts.isdisjoint(ends):
                yield "unreachable", "no path with bandwidth joins its source to its target"
        if request.flows:
            touched = {stop for course in courses(request) for stop in course.stops}
            for at, stage in enumerate(request.stages):
                if at not in touched:
                    yield "no_flow", f"no flow passes, starts or ends at the stage {stage.id!r}"
        for stage, rate in zip(request.all_stages, stage_loads(request, self.functions), strict=True):
            yield from self.of_stage(stage, request.only, request.avoid)
            function = self.functions[stage.function]
            limit = function.throughput if self.scenario.sharing == "packed" else None
            if limit is not None and rate > limit + TOLERANCE:
                message = f"its flow is over the {limit:.10g} Mb/s of one {function.id!r}"
                yield "oversized_flow", f"{message}, and packed sharing cannot split it"

    def _of_stage(self, stage: Stage, only: Selector | None, avoid: Selector | None) -> Iterator[Finding]:
        onlys = [selector for selector in (only, stage.only) if selector]
        avoids = [selector for selector in (avoid, stage.avoid) if selector]
        for selector in (*onlys, *avoids):
            for key, known in self.labels.items():
                for label in getattr(selector, key) or ():
                    if label not in known:
                        yield "unknown_label", f"no node has this label: {unknown(key, label, known)}"
        if not self.hosts:
            return
        demand = self.functions[stage.function].demand if stage.demand is None else stage.demand
        missing = [name for name, amount in demand.items() if amount and name not in self.offered]
        if missing and not self.some_unlimited:
            for name in missing:
                message = f"{stage.function!r} needs what no node offers"
                yield "unknown_resource", f"{message}: {unknown('resource', name, self.offered)}"
            return

        def suits(node: Node) -> bool:
            if not all(all(matches(each, node)) for each in onlys):
                return False
            if any(any(matches(each, node)) for each in avoids):
                return False
            room = node.capacity
            return not isinstance(room, dict) or all(
                amount <= room.get(name, 0.0) * self.scenario.max_utilisation.nodes + TOLERANCE
                for name, amount in demand.items()
            )

        names = next((selector.node for selector in onlys if selector.node is not None), self.hosts)
        if not any(name in self.hosts and suits(self.hosts[name]) for name in names):
            yield "no_host", f"no permitted node has the capacity for one {stage.function!r}"


def _parts(scenario: Scenario) -> dict[str, str]:
    """For each node, the first node of the connected part that it is in."""
    neighbours: dict[str, list[str]] = {node.id: [] for node in scenario.nodes}
    for link in scenario.links:
        if link.bandwidth != 0:
            neighbours[link.source].append(link.target)
            neighbours[link.target].append(link.source)
    parts: dict[str, str] = {}
    for first in neighbours:
        waiting = [first]
        while waiting:
            if (node := waiting.pop()) not in parts:
                parts[node] = first
                waiting += neighbours[node]
    return parts
