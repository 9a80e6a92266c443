"""What `federate` returns."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from chainplan.model import Plan
from chainplan.model.writing import FORMAT, write_document


@dataclass(frozen=True, slots=True, kw_only=True)
class Supply:
    """What one chain takes from one node or link."""

    providers: tuple[str, ...]
    """The owner; both owners for a link between providers."""
    kind: Literal["node", "link"]
    id: str
    resource: str
    """`bandwidth` for a link."""
    amount: float
    cost: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Service:
    """A chain that is served."""

    request: str
    federation: int
    """A position in `federations`."""
    providers: tuple[str, ...]
    """The members whose nodes or links it uses."""
    supplies: tuple[Supply, ...] | None = None
    """In the pooled model. In the placed model, the plan has the hosts and routes."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Defection:
    """Members of one federation who would earn more by leaving it together."""

    providers: tuple[str, ...]
    value: float
    """What they would earn."""
    gain: float
    """How much more that is than their payoffs."""


@dataclass(frozen=True, slots=True, kw_only=True, repr=False)
class Outcome:
    """Who federates, who serves what, and who is paid what."""

    _always_written = ("format",)

    format: int = FORMAT
    method: str
    model: str
    federations: tuple[tuple[str, ...], ...]
    """Every provider is in exactly one, perhaps alone."""
    welfare: float
    """Budgets earned less all costs and maintenance, with each chain served at most once."""
    bound: float | None
    """Proven: no structure has a higher welfare. None where nothing is proven."""
    finished: bool
    """Whether the method ran to its end on proven values. For auto and optimum: whether it is optimal."""
    profits: tuple[float, ...]
    """Of each federation. They sum to the welfare."""
    split: str | None
    """The rule behind the payoffs. None if the split was skipped, and so are the five fields after it."""
    payoffs: Mapping[str, float] | None = None
    """By provider. Each federation's members share its profit."""
    errors: Mapping[str, float] | None = None
    """The standard error of each payoff that was sampled."""
    standalone: Mapping[str, float] | None = None
    """What each provider would earn by leaving alone, while the other federations keep their chains."""
    defections: tuple[Defection, ...] | None = None
    """Groups that would gain by leaving, the largest gain first; at most 20 from each federation."""
    split_exact: bool | None = None
    """True if every group of every federation was valued, and each value is proven."""
    served: tuple[Service, ...]
    unserved: tuple[str, ...]
    plan: Plan | None = None
    """In the placed model: one checked plan for all federations."""

    @property
    def optimal(self) -> bool:
        """Whether it is proven that no structure does better."""
        return self.bound is not None and self.bound <= self.welfare

    def __repr__(self) -> str:
        return f"<Outcome: {len(self.federations)} federations, welfare {self.welfare:g}>"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes JSON. The file is replaced atomically."""
        write_document(self, path)
