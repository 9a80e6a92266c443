"""What `trade` returns."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from chainplan.model import Plan
from chainplan.model.writing import FORMAT, write_document

Pricing = Literal["bids", "midpoint", "vcg", "vcg-topped-up", "vcg-estimate"]
Preference = Literal["surplus", "surplus-per-ms"]

PRICING_NOTES = {
    "midpoint": "Prices lie halfway between what a provider needs and the budget.",
    "vcg": "Prices are VCG, and truthful: no buyer gains by misstating its budget.",
    "vcg-topped-up": "VCG prices were raised to cover costs that buyers share, so they are not truthful.",
    "vcg-estimate": "Prices estimate VCG and are not truthful, because an optimum is not proven.",
}


@dataclass(frozen=True, slots=True)
class Deal:
    """One provider serves one request. cost <= price <= budget."""

    request: str
    provider: str
    price: float
    cost: float
    """Its part of the provider's actual cost. A provider's deals sum to all of it."""


@dataclass(frozen=True, slots=True)
class Bid:
    """One offer, and its answer at the time."""

    round: int
    request: str
    provider: str
    price: float
    accepted: bool
    displaced: tuple[str, ...] = ()
    """The requests that the provider gave up for it."""


@dataclass(frozen=True, slots=True)
class BlockingIndividual:
    """A buyer or a provider that would be better off with no deal."""

    side: Literal["buyer", "provider"]
    id: str
    loss: float


@dataclass(frozen=True, slots=True)
class BlockingPair:
    """A buyer and another provider than its own who would both gain by a deal at `price`."""

    request: str
    provider: str
    price: float
    gain: float
    """The width of the range of prices at which both gain. `price` is its middle."""
    displaced: tuple[str, ...]
    """The deals that the provider would give up."""


@dataclass(frozen=True, slots=True)
class Audit:
    """Who would rather deviate. Every entry is real; with many deals, some pairs may be missed."""

    preference: Preference
    """What buyers were taken to maximise, as in the method."""
    blocking_individuals: tuple[BlockingIndividual, ...]
    blocking_pairs: tuple[BlockingPair, ...]
    """The largest gain first."""


@dataclass(frozen=True, slots=True, kw_only=True, repr=False)
class Outcome:
    """Who serves which request at what price."""

    _always_written = ("format",)

    format: int = FORMAT
    method: str
    welfare: float
    """The budgets of the served requests less all costs, which is the sum of both sides' profits."""
    bound: float | None
    """Proven: no allocation has a higher welfare. None where the method proves nothing."""
    finished: bool
    """Whether the method ran to its end. For optimum: whether it is optimal."""
    buyer_profit: float
    """Budgets less prices, over all deals."""
    provider_profit: float
    """Prices less costs, over all deals."""
    profits: Mapping[str, float]
    """Each provider's part of that."""
    rounds: int
    """Rounds in which some buyer made an offer."""
    bid_step: float | None
    """None for a method that raises no bid."""
    pricing: Pricing
    truthful: bool
    """Whether the prices are proven VCG prices, at which no buyer gains by misstating its budget."""
    deals: tuple[Deal, ...]
    """In the scenario's order. `plan.rejected` explains the other requests."""
    audit: Audit | None = None
    bids: tuple[Bid, ...] | None = None
    plan: Plan
    """One checked plan for all providers."""

    @property
    def optimal(self) -> bool:
        """Whether it is proven that no allocation does better."""
        return self.bound is not None and self.bound <= self.welfare

    def __repr__(self) -> str:
        return f"<Outcome: {len(self.deals)} deals, welfare {self.welfare:g}>"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes JSON. The file is replaced atomically."""
        write_document(self, path)
