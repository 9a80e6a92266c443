"""A network service that is more than one plain path, as one request that places each member once."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from itertools import combinations, pairwise
from typing import Any, NamedTuple

from chainplan.model import Flow, InputError
from chainplan.model.values import RATE_UNITS, quantity

TOKEN_RATE = 0.001
"""Mb/s of a flow that only holds a link's limits, because paths already carry the link's traffic."""
_OF_A_PATH = tuple(field.name for field in fields(Flow) if field.name not in ("id", "chain"))
_OPPOSITE = {"source": "target", "target": "source"}


class ForwardingPath(NamedTuple):
    name: str
    members: tuple[str, ...]
    is_symmetric: bool = False
    """Whether replies come back the same way."""


class Connection(NamedTuple):
    """A virtual link between two or more members."""

    name: str
    members: tuple[str, ...]
    rate: float | None
    """Mb/s between all its members together."""
    limits: Mapping[str, float]
    """By a flow's field."""

    @property
    def has_figures(self) -> bool:
        return bool(self.rate or self.limits)


@dataclass(frozen=True, slots=True)
class ServiceGraph:
    id: str
    functions: Mapping[str, str]
    """By member id, in the listed order."""
    paths: tuple[ForwardingPath, ...]
    links: tuple[Connection, ...]
    chains: tuple[str, ...]
    """The names by which a chain may call its paths."""

    @property
    def is_plain(self) -> bool:
        """Whether a chain of functions says all of it."""
        if not self.paths:
            return not self.links
        return self._is_chain(self.paths) and not self.paths[0].is_symmetric

    def needs_rate(self, request: Mapping[str, Any]) -> bool:
        return bool(self._paths(request)) or not all(link.rate for link in self.links)

    def request(self, request: Mapping[str, Any], notices: list[str]) -> dict[str, Any]:
        """The service in place of a request's chain. The request's rate, ends and limits go to each path."""
        paths = self._paths(request)
        try:
            rate = quantity(request.get("rate"), RATE_UNITS) if self.needs_rate(request) else 0.0
        except ValueError as error:
            raise InputError(f"rate: {error}", path=("rate",)) from None
        traffic = {key: request[key] for key in _OF_A_PATH if request.get(key) is not None}
        rest = {key: value for key, value in request.items() if key not in (*_OF_A_PATH, "chain")}
        if paths and not self.paths:
            notices.append(listed_order(self.id, tuple(self.functions.values())))
        flows = list(self._path_flows(paths, traffic, notices))
        if self._is_chain(paths):
            chain = [self.functions[member] for member in paths[0].members]
            return rest | {key: value for key, value in flows[0].items() if key != "id"} | {"chain": chain}
        flows += self._link_flows(paths, rate)
        if not paths and "rate" in traffic and not self.needs_rate(request):
            notices.append(f"the virtual links of {self.id} state their rates, so took no other rate for it")
        uses: Counter[str] = Counter()
        for flow in flows:
            uses[name := flow["id"]] += 1
            flow["id"] = name if uses[name] == 1 else f"{name}#{uses[name]}"
        stages = [{"id": member, "function": function} for member, function in self.functions.items()]
        return rest | {"stages": stages, "flows": flows}

    def _paths(self, request: Mapping[str, Any]) -> tuple[ForwardingPath, ...]:
        """Ends and end-to-end limits need a path, so the listed order stands in for a missing one."""
        if self.paths or all(request.get(key) is None for key in _OF_A_PATH if key != "rate"):
            return self.paths
        return (ForwardingPath(self.id, tuple(self.functions)),)

    def _is_chain(self, paths: tuple[ForwardingPath, ...]) -> bool:
        passes_each_once = len(paths) == 1 and sorted(paths[0].members) == sorted(self.functions)
        return passes_each_once and not any(link.has_figures for link in self.links)

    def _path_flows(
        self, paths: tuple[ForwardingPath, ...], traffic: dict[str, Any], notices: list[str]
    ) -> Iterator[dict[str, Any]]:
        forward: set[tuple[str, ...]] = set()
        for path in paths:
            flow = {"id": path.name, **traffic, "chain": list(path.members)}
            if path.members not in forward and path.members[::-1] in forward:
                flow = {_OPPOSITE.get(key, key): value for key, value in flow.items()}
                notices.append(
                    f"{path.name} of {self.id} reverses another path, so runs from target to source"
                )
            else:
                forward.add(path.members)
            if path.is_symmetric and "return_rate" not in flow:
                flow["return_rate"] = flow.get("rate")
                notices.append(
                    f"{path.name} of {self.id} is symmetrical, so took its rate for its return rate"
                )
            yield flow

    def _link_flows(self, paths: tuple[ForwardingPath, ...], rate: float) -> Iterator[dict[str, Any]]:
        """A flow for each pair of a link's members, with the part of its rate that no path carries."""
        crossings = Counter(frozenset(pair) for path in paths for pair in pairwise(path.members))
        on_paths = {member for path in paths for member in path.members}
        for link in self.links:
            if not link.has_figures and on_paths.issuperset(link.members):
                continue
            pairs = list(combinations(link.members, 2))
            for source, target in pairs:
                share = (link.rate or rate) / len(pairs)
                if crossed := crossings[frozenset((source, target))]:
                    share -= crossed * rate
                    if share <= 0 and not link.limits:
                        continue
                yield {
                    "id": link.name if len(pairs) == 1 else f"{link.name}.{source}-{target}",
                    "source": {"stage": source},
                    "target": {"stage": target},
                    "rate": float(f"{share:.12g}") if share > 0 else TOKEN_RATE,
                    **link.limits,
                }


def listed_order(service: str, functions: tuple[str, ...]) -> str:
    """The notice for a path that had to be assumed."""
    return f"{service} has no forwarding graph, so took the listed order: {' > '.join(functions)}"
