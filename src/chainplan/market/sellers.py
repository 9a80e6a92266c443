"""How providers quote, and how they answer an offer."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from chainplan.engine.state import State
from chainplan.market.books import Books, Sale
from chainplan.market.exchange import Exchange, Fit, covers

LowerLayer = Callable[[State, int, int], Fit | None]
"""Places a request with a provider, in the room that a state leaves."""


class Quote(NamedTuple):
    provider: int
    ask: float
    delay: float


def weighted_sizes(exchange: Exchange, weights: Mapping[str, float]) -> list[float]:
    """Each request's resources in one figure. With no weights given, all resources count alike."""
    numbering = exchange.residual.numbering
    vector = np.array(numbering.vector(weights or dict.fromkeys(numbering.resource_ids, 1.0)))
    vector /= vector.sum() or 1
    # A request that takes nothing is the last that a provider would give up.
    return [float(demands.sum(axis=0) @ vector) or 1e-100 for demands in exchange.demands]


class Sellers:
    """The providers of BP-DNSES, over any lower layer. Every sale that they hold covers its cost."""

    def __init__(self, books: Books, lower_layer: LowerLayer, sizes: list[float]) -> None:
        self.books = books
        self.exchange = books.exchange
        self._lower_layer = lower_layer
        self._sizes = sizes

    def quotes(self, request: int) -> list[Quote]:
        """What each provider would ask as things stand, where the buyer can afford it."""
        budget, quotes = self.exchange.budgets[request], []
        for provider in self.exchange.suppliers(request):
            fit = self._lower_layer(self.books.state, request, provider)
            if fit is not None and covers(budget, ask := self._ask(request, fit)):
                quotes.append(Quote(provider, min(ask, budget), fit.delay))
        return quotes

    def take(self, provider: int, request: int, price: float) -> bool:
        """Accepts an offer if there is room for a placement whose cost it covers."""
        return self._sell(provider, request, price, self._lower_layer(self.books.state, request, provider))

    def answer(self, provider: int, request: int, price: float) -> list[int]:
        """Accepts an offer if it can, in place of lower ones if it must. Returns the buyers turned away."""
        if self.take(provider, request, price):
            return []
        books, earlier = self.books, dict(self.books.sales[provider])
        rank, revoked = price / self._sizes[request], []
        ranks = [(sale.price / self._sizes[held], held) for held, sale in earlier.items()]
        for _, held in sorted([entry for entry in ranks if entry[0] < rank]):
            books.remove(provider, held)
            revoked.append(held)
            if self.take(provider, request, price):
                for other in reversed(revoked):
                    if not self.take(provider, other, earlier[other].price):
                        self._keep(provider, other, earlier[other])
                self._recost(provider)
                return [each for each in (*earlier, request) if each not in books.sales[provider]]
        if revoked:
            books.restore(provider, earlier)
        return [request]

    def _ask(self, request: int, fit: Fit) -> float:
        return fit.cost

    def _sell(self, provider: int, request: int, price: float, fit: Fit | None) -> bool:
        if fit is None or not covers(price, fit.cost):
            return False
        self.books.add(provider, request, Sale(fit, price))
        return True

    def _keep(self, provider: int, request: int, sale: Sale) -> bool:
        fit = self.exchange.refit(self.books.state, request, sale.fit.route)
        return self._sell(provider, request, sale.price, fit)

    def _recost(self, provider: int) -> None:
        """The buyer who paid for a shared instance may have left: each sale must cover its cost anew."""
        if self.exchange.entangled:
            for request, sale in self.books.clear(provider).items():
                self._keep(provider, request, sale)
