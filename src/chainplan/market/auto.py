"""The default method: bargaining in which providers charge for scarcity.

A provider that asks only its cost sells its best servers to whoever comes first, and fills them with stages
that could have run elsewhere. Dual prices steer both buyers and placements away from what is scarce.
"""

from chainplan.engine.state import State
from chainplan.market.bargaining import Floor, bargain
from chainplan.market.books import Books
from chainplan.market.dual_prices import DualPrices
from chainplan.market.exchange import Exchange, Fit
from chainplan.market.sellers import Sellers


class DualPricedSellers(Sellers):
    """Providers that place by cost plus duals, and ask that sum."""

    def __init__(self, books: Books, duals: DualPrices, sizes: list[float]) -> None:
        super().__init__(books, self._place, sizes)
        self._duals = duals
        # Marginal cost alone never opens the instance that later buyers need, and shares alone reuse none.
        self._prices = duals.prices(duals.rates, amortised=0.5)

    def _place(self, state: State, request: int, provider: int) -> Fit | None:
        return self.exchange.search(state, request, provider, self._prices)

    def _ask(self, request: int, fit: Fit) -> float:
        return fit.cost + self._duals.dual_cost(request, fit.route)


def bargain_with_duals(
    exchange: Exchange, duals: DualPrices, sizes: list[float], floor: Floor, step: float
) -> Books:
    books = Books(exchange)
    bargain(DualPricedSellers(books, duals, sizes), floor, step, "surplus")
    _sell_leftovers(Sellers(books, exchange.search, sizes), sizes, floor)
    return books


def _sell_leftovers(sellers: Sellers, sizes: list[float], floor: Floor) -> None:
    """Room that is still free goes at cost, first to the buyers with the most surplus per resource."""
    budgets = sellers.exchange.budgets
    while True:
        asks = {
            request: min(quote.ask for quote in quotes)
            for request in sellers.books.unserved()
            if floor.is_open() and (quotes := sellers.quotes(request))
        }
        if not asks:
            return
        floor.rounds += 1
        for request in sorted(asks, key=lambda each: (asks[each] - budgets[each]) / sizes[each]):
            if floor.is_open() and (quotes := sellers.quotes(request)):
                provider, ask, _ = min(quotes, key=lambda quote: quote.ask)
                taken = sellers.take(provider, request, ask)
                floor.note(sellers, request, provider, ask, [] if taken else [request])
