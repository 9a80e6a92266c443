"""Any request as flows through numbered stages. A chain is a graph with one flow."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, Protocol

from chainplan.model.requests import Flow, Request, Stage, StageEnd, nodes_of


class Scaling(Protocol):
    @property
    def scale(self) -> float: ...


Stop = int | tuple[str, ...]
"""A stage, by its place in `hosts`; or else the nodes to choose from, of which a free end has none."""


class Course(NamedTuple):
    """Where one flow goes. Its leg i runs from stops[i] to stops[i + 1], and all but the last enter a stage."""

    flow: Flow | Request
    """Has the rates and the limits."""
    source: Stop
    stages: tuple[int, ...]
    target: Stop
    first_leg: int
    """In a placement's `legs`."""

    @property
    def stops(self) -> tuple[Stop, ...]:
        return self.source, *self.stages, self.target

    @property
    def legs(self) -> range:
        return range(self.first_leg, self.first_leg + len(self.stages) + 1)


def courses(request: Request) -> list[Course]:
    if not request.is_graph:
        target = 0 if request.loop else nodes_of(request.target)
        return [Course(request, nodes_of(request.source), tuple(range(len(request.chain))), target, 0)]
    place = {stage.id: at for at, stage in enumerate(request.stages)}
    found, first = [], 0
    for flow in request.flows:
        start, end = (
            place[each.stage] if isinstance(each, StageEnd) else nodes_of(each)
            for each in (flow.source, flow.target)
        )
        found.append(Course(flow, start, tuple([place[name] for name in flow.chain]), end, first))
        first += len(flow.chain) + 1
    return found


def leg_count(request: Request) -> int:
    if request.is_graph:
        return sum(len(flow.chain) + 1 for flow in request.flows)
    return len(request.chain) + 1


def _rates(rate: float, stages: Iterable[Stage], functions: Mapping[str, Scaling]) -> list[float]:
    rates = [rate]
    for stage in stages:
        function = functions[stage.function]
        rates.append(rate := rate * (stage.scale or function.scale))
    return rates


def leg_rates(request: Request, functions: Mapping[str, Scaling]) -> list[float]:
    """The forward Mb/s on each of a placement's legs."""
    if not (request.stages or request.flows):
        return _rates(request.rate, request.chain, functions)
    named = {stage.id: stage for stage in request.stages}
    return [
        rate
        for flow in request.flows
        for rate in _rates(flow.rate, [named[name] for name in flow.chain], functions)
    ]


def stage_loads(request: Request, functions: Mapping[str, Scaling]) -> list[float]:
    """The Mb/s that enter each stage, from every flow and in both directions."""
    loads, rates = [0.0] * len(request.all_stages), leg_rates(request, functions)
    for course in courses(request):
        for leg, stage in zip(course.legs, course.stages, strict=False):
            loads[stage] += rates[leg] + course.flow.return_rate
    return loads


def flow_name(request: Request, at: int) -> str:
    """How a message names one of a graph's flows."""
    name = request.flows[at].id
    return f"flow {name}" if name else f"flow {at + 1} of {len(request.flows)}"
