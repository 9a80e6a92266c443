"""What the checker finds."""

from collections.abc import Mapping
from dataclasses import dataclass

from chainplan.model import Cost, Instances


@dataclass(frozen=True, slots=True)
class Problem:
    """One thing that is wrong with a plan, or doubtful in a scenario."""

    code: str
    """The kind of problem, stable across releases."""
    message: str
    """What is wrong, with the numbers, for people."""
    request: str | None = None
    """The request that it concerns, if it concerns only one."""

    def __str__(self) -> str:
        return self.message if self.request is None else f"request {self.request!r}: {self.message}"


@dataclass(frozen=True, slots=True)
class NodeUsage:
    """How much of one resource a node gives to the plan."""

    node: str
    resource: str
    used: float
    """Standby instances included."""
    capacity: float | None
    """With what the plan buys. None: unlimited."""

    @property
    def utilisation(self) -> float | None:
        """The fraction in use; None where the capacity is unlimited or 0."""
        return self.used / self.capacity if self.capacity else None


@dataclass(frozen=True, slots=True)
class LinkUsage:
    """How much traffic a link carries, in Mb/s."""

    link: str
    used: float
    """Both directions together, or the fuller one if the link is duplex."""
    bandwidth: float | None
    """With what the plan buys. None: unlimited."""
    spare: float = 0.0
    """How much more it carries in its worst single failure."""

    @property
    def utilisation(self) -> float | None:
        """The fraction in use; None where the bandwidth is unlimited or 0."""
        return self.used / self.bandwidth if self.bandwidth else None


@dataclass(frozen=True, slots=True)
class Usage:
    """What a plan takes, in the scenario's order. Over time, each figure is its own peak."""

    nodes: tuple[NodeUsage, ...]
    """Every resource that a node lists or that the plan takes there."""
    links: tuple[LinkUsage, ...]
    """Every link."""


@dataclass(frozen=True, slots=True, kw_only=True, repr=False)
class Verdict:
    """A plan's problems, and its figures recomputed. True in a test when there are no problems.

    The figures leave out any placement whose route cannot be followed.
    """

    problems: tuple[Problem, ...]
    cost: Cost
    objective: float
    profit: float
    """The budgets of the placed requests, less the total cost."""
    instances: tuple[Instances, ...]
    """In the scenario's order of nodes, then of functions. Over time, the peak of each."""
    delays: Mapping[str, float]
    """End to end in ms, by request. For a graph, its longest flow's."""
    usage: Usage
    placed: int
    rejected: int
    unmentioned: int
    """How many of the scenario's requests the plan neither places nor rejects."""
    standby: tuple[Instances, ...] = ()
    """The part of `instances` that only a failure needs. Empty over time."""

    @property
    def ok(self) -> bool:
        """Whether the plan keeps every limit and states no wrong figure."""
        return not self.problems

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        if self.ok:
            return f"<Verdict: valid, {self.placed} placed, cost {self.cost.total:g}>"
        more = f" (and {len(self.problems) - 1} more)" if len(self.problems) > 1 else ""
        return f"<Verdict: invalid: {self.problems[0]}{more}>"
