"""Likely mistakes in a scenario that is valid."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from functools import lru_cache

from chainplan.checker.host_index import HostIndex
from chainplan.checker.verdict import Problem
from chainplan.model import TOLERANCE, Request, Scenario, Selector, Stage
from chainplan.model.errors import shorten, unknown
from chainplan.model.flows import courses, stage_loads
from chainplan.model.plan import Purchase
from chainplan.model.requests import nodes_of
from chainplan.model.values import MAX_NUMBER
from chainplan.model.variants import for_sale, with_purchases

_LABELS = ("provider", "area", "tier")
_SUGGESTIONS = 20
"""For each kind of name. Finding the nearest takes a pass over all known names."""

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
        self.offers = for_sale(scenario)
        # Nothing is out of reach that a plan could buy.
        most = {
            key: int(MAX_NUMBER) if each.limit is None else each.limit for key, each in self.offers.items()
        }
        scenario = with_purchases(scenario, (Purchase(*key, count) for key, count in most.items()))  # type: ignore[arg-type]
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
        self.links: defaultdict[str, list[str]] = defaultdict(list)
        for link in scenario.links:
            for end in (link.source, link.target) if link.bandwidth != 0 else ():
                self.links[end].append(link.id)
        demands = [function.demand for function in scenario.functions]
        demands += {
            stage.demand for request in scenario.requests for stage in request.all_stages if stage.demand
        }
        self.demanded = dict.fromkeys(sorted({name for demand in demands for name in demand}))
        self.index = HostIndex(scenario, demands)
        self.suggested: defaultdict[str, dict[str, str]] = defaultdict(dict)
        # Most requests repeat a few stages under a few rules.
        self.of_stage = lru_cache(maxsize=4096)(self._of_stage)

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

        resources = self.offered | self.demanded
        for name in dict.fromkeys(name for node in self.hosts.values() for name in node.price):
            if name not in resources and resources:
                yield (
                    "unused_price",
                    f"a node prices an {self._unknown('resource', name, resources, 'priced')}",
                )
        for up in scenario.running:
            if up.count and up.node not in self.hosts:
                yield "not_hosting", f"`running` has instances on {up.node!r}, which has no `capacity`"
        yield from self._of_expansions()

    def _of_expansions(self) -> Iterator[Finding]:
        if free := [key for key, offer in self.offers.items() if not offer.cost and offer.limit is None]:
            (kind, name), more = free[0], f" ({len(free) - 1:,} more like it)" * (len(free) > 1)
            message = f"the `expansion` of {kind} {name!r} has no `cost` and no `limit`"
            yield "free_expansion", f"{message}, so a plan may buy any amount{more}"
        for (kind, _), offer in self.offers.items() if self.demanded else ():
            if kind == "node" and self.demanded.keys().isdisjoint(offer.adds):
                named = self._unknown("resource", next(iter(offer.adds)), self.demanded, "added")
                yield "unused_expansion", f"an `expansion` adds nothing that a function needs: {named}"

    def _unknown(self, kind: str, name: str, known: Collection[str], use: str = "") -> str:
        """The first names of each kind and use get a suggestion."""
        messages = self.suggested[kind + use]
        if name not in messages and len(messages) < _SUGGESTIONS:
            messages[name] = unknown(kind, name, known)
        return messages.get(name, f"unknown {kind} {shorten(name)}")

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
            if request.protect:
                yield from self._of_protected_ends(nodes_of(flow.source), nodes_of(flow.target))
        if request.flows:
            touched = {stop for course in courses(request) for stop in course.stops}
            for at, stage in enumerate(request.stages):
                if at not in touched:
                    yield "no_flow", f"no flow passes, starts or ends at the stage {stage.id!r}"
        for stage, rate in zip(request.all_stages, stage_loads(request, self.functions), strict=True):
            findings, host = self.of_stage(stage, request.only, request.avoid)
            yield from findings
            if request.protect and host and host not in fixed_ends(request):
                message = f"only {host!r} can host its {stage.function!r}"
                yield "single_host", f"{message}, so `protect` cannot cover that node's failure"
            function = self.functions[stage.function]
            limit = function.throughput if self.scenario.sharing == "packed" else None
            if limit is not None and rate > limit + TOLERANCE:
                message = f"its flow is over the {limit:.10g} Mb/s of one {function.id!r}"
                yield "oversized_flow", f"{message}, and packed sharing cannot split it"

    def _of_protected_ends(self, sources: tuple[str, ...], targets: tuple[str, ...]) -> Iterator[Finding]:
        for end, other in ((sources, targets), (targets, sources)):
            if len(end) == 1 and other and end[0] not in other and len(links := self.links[end[0]]) == 1:
                message = f"{links[0]!r} is the only link of {end[0]!r}"
                yield "single_link", f"{message}, so `protect` cannot cover that link's failure"

    def _of_stage(
        self, stage: Stage, only: Selector | None, avoid: Selector | None
    ) -> tuple[list[Finding], str | None]:
        """With the node that can host it, if just one can."""
        onlys = [selector for selector in (only, stage.only) if selector]
        avoids = [selector for selector in (avoid, stage.avoid) if selector]
        findings = [
            ("unknown_label", f"no node has this label: {self._unknown(key, label, known)}")
            for selector in (*onlys, *avoids)
            for key, known in self.labels.items()
            for label in getattr(selector, key) or ()
            if label not in known
        ]
        demand = self.functions[stage.function].demand if stage.demand is None else stage.demand
        hosts = self.index.permitted(onlys, avoids) & self.index.fitting(demand)
        missing = [name for name, amount in demand.items() if amount and name not in self.offered]
        if self.hosts and missing and not self.some_unlimited:
            message = f"{stage.function!r} needs what no node offers"
            for name in missing:
                findings.append(
                    ("unknown_resource", f"{message}: {self._unknown('resource', name, self.offered)}")
                )
        elif self.hosts and not hosts:
            findings.append(("no_host", f"no permitted node has the capacity for one {stage.function!r}"))
        return findings, self.index.sole(hosts)


def fixed_ends(request: Request) -> set[str]:
    """The sources and targets that leave no choice. Their failure ends the request wherever it is hosted."""
    ends = (end for flow in request.flows or (request,) for end in (flow.source, flow.target))
    return {end for end in ends if isinstance(end, str)}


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
