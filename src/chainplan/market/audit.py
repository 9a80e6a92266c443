"""Who would rather deviate from the deals.

Finding every blocking pair is a knapsack problem for each buyer and provider. So a provider with many deals
is tried only without each of its least profitable ones, and without the worst few together.
"""

from collections.abc import Iterator
from itertools import combinations

from chainplan.market.bargaining import surplus_unit
from chainplan.market.books import Books, Sales
from chainplan.market.exchange import covers
from chainplan.market.result import Audit, BlockingIndividual, BlockingPair, Preference

_ALL_SETS_UP_TO = 6
"""With at most this many deals, a provider is tried without every subset of them."""
_SINGLES = 64
"""How many of its least profitable deals a provider is tried without, one at a time."""


def audit_deals(books: Books, preference: Preference) -> Audit:
    pairs = [pair for provider in range(len(books.sales)) for pair in _pairs(books, provider, preference)]
    return Audit(preference, tuple(_individuals(books)), tuple(sorted(pairs, key=lambda pair: -pair.gain)))


def _individuals(books: Books) -> Iterator[BlockingIndividual]:
    exchange = books.exchange
    for request, _, sale in books:
        if not covers(exchange.budgets[request], sale.price):
            yield BlockingIndividual(
                "buyer", exchange.requests[request].id, sale.price - exchange.budgets[request]
            )
    for provider, name in enumerate(exchange.providers):
        if (loss := -books.profit(provider)) > books.slack():
            yield BlockingIndividual("provider", name, loss)


def _pairs(books: Books, provider: int, preference: Preference) -> Iterator[BlockingPair]:
    """For each buyer that blocks with this provider, the first way found."""
    exchange, sales = books.exchange, dict(books.sales[provider])
    budgets = exchange.budgets
    utility = [0.0] * len(budgets)
    for request, _, sale in books:
        utility[request] = (budgets[request] - sale.price) / surplus_unit(preference, sale.fit.delay)
    headroom = _headroom(books, provider, utility if preference == "surplus" else [0.0] * len(budgets))
    for dropped in _sets_to_drop(sales):
        lost = sum(sales[request].price - books.remove(provider, request) for request in dropped)
        for request in [request for request, most in headroom.items() if most > lost]:
            if fit := exchange.search(books.state, request, provider):
                highest = budgets[request] - utility[request] * surplus_unit(preference, fit.delay)
                lowest = max(0.0, fit.cost + lost)
                if highest - lowest > 1e-8 * budgets[request]:
                    del headroom[request]
                    yield BlockingPair(
                        exchange.requests[request].id,
                        exchange.providers[provider],
                        (lowest + highest) / 2,
                        highest - lowest,
                        tuple(exchange.requests[each].id for each in dropped),
                    )
        books.restore(provider, sales)


def _headroom(books: Books, provider: int, surplus: list[float]) -> dict[int, float]:
    """For each buyer that the provider could win, a limit on the profit that it could make on it."""
    exchange, headroom = books.exchange, {}
    sales = books.clear(provider)
    for request, budget in enumerate(exchange.budgets):
        if request in sales or provider not in exchange.suppliers(request):
            continue
        if fit := exchange.search(books.state, request, provider):
            headroom[request] = budget - surplus[request] - (0.0 if exchange.entangled else fit.cost)
    books.restore(provider, sales)
    return headroom


def _sets_to_drop(sales: Sales) -> Iterator[tuple[int, ...]]:
    worst = sorted(sales, key=lambda request: sales[request].margin)
    yield ()
    yield from combinations(worst[:_SINGLES], 1)
    for size in range(2, min(len(worst), _ALL_SETS_UP_TO) + 1):
        yield from combinations(worst if len(worst) <= _ALL_SETS_UP_TO else worst[:size], size)
