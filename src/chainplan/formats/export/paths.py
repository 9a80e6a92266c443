"""A placement as paths of packets: the links and instances that each flow, and each reply, passes in order."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

from chainplan.formats.export.text import flow_label
from chainplan.model import Placement, Request, Scenario, StageEnd
from chainplan.model.errors import shorten
from chainplan.model.flows import Course, courses


class Instance(NamedTuple):
    """What stages are handed to: one instance, or a node's pool of a shared function."""

    node: str
    function: str
    owner: str
    """Tells a node's instances of a function apart. Empty for a pool."""


class Crossing(NamedTuple):
    """One hop over a link."""

    link: str
    node: str
    """Where it arrives."""


Step = Instance | Crossing


class Traffic(NamedTuple):
    """One direction of one flow."""

    request: str
    flow: str | None = None
    """In a graph, the flow's label."""
    reply: bool = False

    def spell(self, quote: Callable[[str], str] = shorten) -> str:
        """Such as `'campus' flow 'up' (reply)`."""
        flow = "" if self.flow is None else f" flow {quote(self.flow)}"
        return f"{quote(self.request)}{flow}{' (reply)' if self.reply else ''}"


class Path(NamedTuple):
    entry: str
    steps: tuple[Step, ...]

    @property
    def exit(self) -> str:
        return self.steps[-1].node if self.steps else self.entry

    def retraced(self) -> "Path":
        """The same links and instances, from the exit back to the entry."""
        before = (self.entry, *(step.node for step in self.steps))
        back = [step._replace(node=node) for step, node in zip(self.steps, before, strict=False)]
        return Path(self.exit, tuple(reversed(back)))


class Unsteerable(NamedTuple):
    """A flow that a function sends or consumes itself, so that no node sees it enter or leave."""

    traffic: Traffic
    field: str
    stage: str

    def __str__(self) -> str:
        return f"request {self.traffic.spell()} has the stage {shorten(self.stage)} as its `{self.field}`"


def unsteerable(request: Request, at: int) -> Unsteerable | None:
    """Why a graph's flow cannot be steered, if it cannot."""
    for field, end in (("source", request.flows[at].source), ("target", request.flows[at].target)):
        if isinstance(end, StageEnd):
            return Unsteerable(Traffic(request.id, flow_label(request, at)), field, end.stage)
    return None


class PathFinder:
    """Reads paths off the placements of a plan that has passed its check."""

    def __init__(self, scenario: Scenario) -> None:
        self._packed = scenario.sharing == "packed"
        self._shared = {function.id for function in scenario.functions if function.throughput is not None}
        self.between: defaultdict[frozenset[str], list[str]] = defaultdict(list)
        """The links that join two nodes."""
        for link in scenario.links:
            self.between[frozenset((link.source, link.target))].append(link.id)

    def paths(self, request: Request, placement: Placement) -> Iterator[Path]:
        """The forward path of each flow. Its legs say which of a choice of ends the plan uses."""
        for course in courses(request):
            entry = placement.legs[course.first_leg].nodes[0]
            yield Path(entry, tuple(self._steps(request, placement, course)))

    def _steps(self, request: Request, placement: Placement, course: Course) -> Iterator[Step]:
        for at, stage in zip(course.legs, (*course.stages, None), strict=True):
            leg = placement.legs[at]
            for hop, ends in enumerate(pairwise(leg.nodes)):
                yield Crossing(leg.links[hop] if leg.links else self.between[frozenset(ends)][0], ends[1])
            if stage is not None:
                yield self._instance(request, placement, stage)

    def _instance(self, request: Request, placement: Placement, at: int) -> Instance:
        stage = request.all_stages[at]
        if stage.function not in self._shared:
            # The quotes keep two pairs of ids from spelling one owner.
            owner = f"stage {at + 1 if stage.id is None else repr(stage.id)} of {request.id}"
        elif self._packed and placement.instances and placement.instances[at] is not None:
            owner = f"instance {placement.instances[at]}"
        else:
            owner = ""
        return Instance(placement.hosts[at], stage.function, owner)
