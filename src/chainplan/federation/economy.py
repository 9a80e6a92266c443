"""What the methods need from a model of the providers' business."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

from chainplan.model import FederationCosts, InputError, Plan, Scenario
from chainplan.model.errors import shorten
from chainplan.solving.stopping import StopRule

Coalition = int
"""A set of providers, one bit each."""
Structure = tuple[Coalition, ...]
"""Disjoint coalitions."""
Chains = frozenset[int] | None
"""Some requests by position, or None for all."""


_NO_PLAN = Plan(placements=())


def members(coalition: Coalition) -> Iterator[int]:
    return (at for at in range(coalition.bit_length()) if coalition >> at & 1)


def coalition_of(providers: Iterable[int]) -> Coalition:
    return sum(1 << int(provider) for provider in providers)


@dataclass(frozen=True, slots=True)
class Dispatch:
    """Chains given to the federations of a structure, each to at most one."""

    structure: Structure
    servers: tuple[Coalition, ...]
    """For each request, the federation that serves it, or 0."""
    welfare: float
    bound: float
    """No dispatch to this structure earns more. Infinite where nothing is proven."""
    plan: Plan = _NO_PLAN
    """Empty in the pooled model."""


class Economy(Protocol):
    """Values structures under one model."""

    providers: tuple[str, ...]
    kinds: tuple[tuple[int, ...], ...]
    """Groups of providers that are interchangeable in every coalition."""
    slack: float
    """Money below which two welfares count as equal."""

    def dispatch(
        self, structure: Structure, deadline: StopRule, *, chains: Chains = None, beat: float = 0.0
    ) -> Dispatch:
        """The best dispatch of these chains, or of all. It may give up once it cannot exceed `beat`."""


def better(economy: Economy, best: Dispatch, found: Dispatch) -> Dispatch:
    """The one with more welfare. A tie keeps `best`."""
    return found if found.welfare > best.welfare + economy.slack else best


class Values:
    """What each coalition earns from some chains if no other competes for them. Values are cached."""

    def __init__(self, economy: Economy, chains: Chains = None) -> None:
        self._economy = economy
        self._chains = chains
        self._known: dict[Coalition, float] = {0: 0.0}
        self.proven = True

    def __call__(self, coalition: Coalition, deadline: StopRule) -> float:
        representative = canonical(self._economy.kinds, coalition)
        if representative not in self._known:
            found = self._economy.dispatch((representative,), deadline, chains=self._chains)
            self.proven &= found.bound <= found.welfare + self._economy.slack
            self._known[representative] = found.welfare
        return self._known[representative]


def canonical(kinds: Iterable[tuple[int, ...]], coalition: Coalition) -> Coalition:
    """The equivalent coalition that is made of the first providers of each kind."""
    return sum(coalition_of(kind[: (coalition & coalition_of(kind)).bit_count()]) for kind in kinds)


def maintenance(scenario: Scenario, size: int) -> float:
    """What a federation of this size pays for each chain that it serves."""
    costs = scenario.federation or FederationCosts()
    if size <= 1 or not costs.maintenance:
        return 0.0
    try:
        return min(costs.maintenance * float((size - 1) ** costs.growth), 1e30)
    except OverflowError:
        return 1e30


def providers_of(scenario: Scenario) -> tuple[str, ...]:
    """The providers in file order. Raises InputError if a node has none, or a request has no budget."""
    for at, node in enumerate(scenario.nodes):
        if node.provider is None:
            cause = f"node {shorten(node.id)} has no provider; to federate, every node needs its owner"
            raise InputError(cause, path=("nodes", at))
    for at, request in enumerate(scenario.requests):
        if request.budget is None:
            cause = f"request {shorten(request.id)} has no budget; to federate, say what its owner will pay"
            raise InputError(cause, path=("requests", at))
    return tuple(dict.fromkeys(node.provider for node in scenario.nodes if node.provider))
