"""The upper layer: rounds of offers between buyers and providers.

After Chen and Yen, "Distributed Profitable Deployment of Network Services to Geo-distributed Edge Systems".
"""

import math
from collections.abc import Sequence
from random import Random

from chainplan.market.exchange import Exchange, covers
from chainplan.market.result import Bid, Preference
from chainplan.market.sellers import Quote, Sellers
from chainplan.model import UnsupportedError
from chainplan.solving.stopping import StopRule

_LEAST_DELAY = 0.001
"""ms. A chain on one server may have no delay at all."""
_MAX_BIDS = 20_000_000
"""Without a time limit, bargaining that may take more bids is refused."""


def default_step(exchange: Exchange) -> float:
    return exchange.typical_budget / 100


def surplus_unit(preference: Preference, delay: float) -> float:
    """What a buyer divides its surplus by, to compare providers."""
    return 1.0 if preference == "surplus" else max(delay, _LEAST_DELAY)


class Floor:
    """The trading floor: counts the rounds, watches the deadline, and may log the bids."""

    def __init__(self, deadline: StopRule, *, log: bool) -> None:
        self.deadline = deadline
        self.bids: list[Bid] | None = [] if log else None
        self.rounds = 0
        self.finished = True

    def is_open(self) -> bool:
        self.finished = self.finished and self.deadline.left > 0
        return self.finished

    def note(
        self, sellers: Sellers, request: int, provider: int, price: float, losers: Sequence[int]
    ) -> None:
        if self.bids is not None:
            requests, name = sellers.exchange.requests, sellers.exchange.providers[provider]
            displaced = tuple(requests[each].id for each in losers if each != request)
            self.bids.append(
                Bid(self.rounds, requests[request].id, name, price, request not in losers, displaced)
            )

    def run_round(self, sellers: Sellers, offers: Sequence[tuple[int, tuple[int, float]]]) -> list[int]:
        """Puts each request's price to its provider. Returns the buyers turned away, or none if time is up."""
        self.rounds += 1
        refused: list[int] = []
        for request, (provider, price) in offers:
            if not self.is_open():
                return []
            losers = sellers.answer(provider, request, price)
            self.note(sellers, request, provider, price, losers)
            refused += losers
        return refused

    def quotes(self, sellers: Sellers) -> list[list[Quote]]:
        return [sellers.quotes(at) if self.is_open() else [] for at in range(len(sellers.exchange.requests))]


class _Buyer:
    """Bids the ask at first, and a step more each time that the same provider turns it away."""

    def __init__(self, budget: float, quotes: list[Quote], step: float, preference: Preference) -> None:
        self._budget, self._quotes, self._step = budget, quotes, step
        self._units = [surplus_unit(preference, quote.delay) for quote in quotes]
        self._raises = [0] * len(quotes)
        self._choice = 0

    def offer(self) -> tuple[int, float] | None:
        """The provider and the bid that it likes best, if it can afford any."""
        best, offer = -1.0, None
        for at, quote in enumerate(self._quotes):
            bid = quote.ask + self._raises[at] * self._step
            if covers(self._budget, bid):
                bid = min(bid, self._budget)
                if (value := (self._budget - bid) / self._units[at]) > best:
                    best, offer, self._choice = value, (quote.provider, bid), at
        return offer

    def turned_away(self) -> float:
        """Raises the bid. The first time, returns how many bids it might come to make."""
        first = not any(self._raises)
        self._raises[self._choice] += 1
        return sum((self._budget - quote.ask) / self._step for quote in self._quotes) if first else 0


def bargain(sellers: Sellers, floor: Floor, step: float, preference: Preference) -> None:
    """Each buyer without a deal makes one offer a round. It ends because every refusal raises a bid."""
    budgets = sellers.exchange.budgets
    buyers = [
        _Buyer(budgets[at], quotes, step, preference) for at, quotes in enumerate(floor.quotes(sellers))
    ]
    waiting, expected_bids = list(range(len(buyers))), 0.0
    while offers := [(at, offer) for at in sorted(waiting) if (offer := buyers[at].offer())]:
        if expected_bids > _MAX_BIDS and floor.deadline.end == math.inf:
            raise UnsupportedError(
                f"a bid step of {step:g} could take {expected_bids:.2g} bids, and so hours; "
                "give a larger step or a time limit, or use the method optimum"
            )
        waiting = floor.run_round(sellers, offers)
        expected_bids += sum(buyers[loser].turned_away() for loser in waiting)


def allocate_houses(sellers: Sellers, floor: Floor, seed: int) -> None:
    """CHA: buyers try each of their candidates once, in random order, and providers keep the best offers."""
    untried = _midpoint_offers(sellers, floor, seed)
    waiting = list(range(len(untried)))
    while offers := [(at, untried[at].pop()) for at in sorted(waiting) if untried[at]]:
        waiting = floor.run_round(sellers, offers)


def assign_at_random(sellers: Sellers, floor: Floor, seed: int) -> None:
    """Each buyer goes to one random candidate, which takes offers as they come."""
    for request, offers in enumerate(_midpoint_offers(sellers, floor, seed)):
        if offers and floor.is_open():
            floor.rounds = 1
            provider, price = offers.pop()
            taken = sellers.take(provider, request, price)
            floor.note(sellers, request, provider, price, [] if taken else [request])


def _midpoint_offers(sellers: Sellers, floor: Floor, seed: int) -> list[list[tuple[int, float]]]:
    """Each buyer's candidates in random order, with a bid halfway between the ask and the budget."""
    rng = Random(seed)
    return [
        [(quote.provider, (quote.ask + budget) / 2) for quote in rng.sample(quotes, len(quotes))]
        for budget, quotes in zip(sellers.exchange.budgets, floor.quotes(sellers), strict=True)
    ]
