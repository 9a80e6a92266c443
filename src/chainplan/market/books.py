"""The deals that providers hold, and the room that they take."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from chainplan.market.exchange import Exchange, Fit, covers


class Sale(NamedTuple):
    """A deal, perhaps tentative."""

    fit: Fit
    price: float

    @property
    def margin(self) -> float:
        return self.price - self.fit.cost


Sales = dict[int, Sale]
"""By request, in order of acceptance."""


class Books:
    """Every provider's sales. `state` always holds exactly their routes."""

    def __init__(self, exchange: Exchange) -> None:
        self.exchange = exchange
        self.state = exchange.new_state()
        self.sales: list[Sales] = [{} for _ in exchange.providers]

    def __iter__(self) -> Iterator[tuple[int, int, Sale]]:
        """Each request that is served, its provider, and the sale."""
        for provider, sales in enumerate(self.sales):
            for request, sale in sales.items():
                yield request, provider, sale

    def add(self, provider: int, request: int, sale: Sale) -> None:
        self.exchange.book(self.state, request, sale.fit.route)
        self.sales[provider][request] = sale

    def remove(self, provider: int, request: int) -> float:
        """Ends a sale, and returns the cost that this saves."""
        route = self.sales[provider].pop(request).fit.route
        return -self.exchange.book(self.state, request, route, -1)[0]

    def saving(self, provider: int, request: int) -> float:
        """The cost that ending a sale would save."""
        route = self.sales[provider][request].fit.route
        self.exchange.book(self.state, request, route, -1)
        return self.exchange.book(self.state, request, route)[0]

    def restore(self, provider: int, earlier: Sales) -> None:
        """Goes back to a copy of the provider's sales."""
        now = self.sales[provider]
        for request in [request for request, sale in now.items() if earlier.get(request) is not sale]:
            self.remove(provider, request)
        for request in earlier.keys() - now.keys():
            self.exchange.book(self.state, request, earlier[request].fit.route)
        self.sales[provider] = dict(earlier)

    def clear(self, provider: int) -> Sales:
        """Ends all the provider's sales, and returns them."""
        sales = dict(self.sales[provider])
        self.restore(provider, {})
        return sales

    def tidy(self) -> None:
        """Ends the sales that lose money, alone or as a provider's whole, and restates the others' costs."""
        for provider in range(len(self.sales)):
            for request, sale in list(self.sales[provider].items()):
                if not covers(sale.price, self.saving(provider, request)):
                    self.remove(provider, request)
            for request, sale in self.clear(provider).items():
                if fit := self.exchange.refit(self.state, request, sale.fit.route):
                    self.add(provider, request, Sale(fit, sale.price))
            if self.profit(provider) < 0:
                self.clear(provider)

    def charge_budgets(self) -> None:
        """Sets every price to the buyer's budget, so that the providers' profit is the welfare."""
        for request, provider, sale in list(self):
            self.sales[provider][request] = sale._replace(price=self.exchange.budgets[request])

    def profit(self, provider: int) -> float:
        return math.fsum([sale.price - sale.fit.cost for sale in self.sales[provider].values()])

    def welfare(self) -> float:
        return math.fsum(self.exchange.budgets[request] - sale.fit.cost for request, _, sale in self)

    def slack(self) -> float:
        """Welfare figures closer than this are equal: the search and the MILP each round by 1e-9."""
        return 3e-9 * math.fsum(self.exchange.budgets[request] for request, _, _ in self)

    def unserved(self) -> list[int]:
        served = {request for sales in self.sales for request in sales}
        return [request for request in range(len(self.exchange.requests)) if request not in served]
