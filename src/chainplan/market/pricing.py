"""Prices for an allocation that nobody bargained for: VCG, or halfway between cost and budget."""

import math
from collections.abc import Sequence
from dataclasses import replace

from chainplan.market.books import Books, Sale
from chainplan.market.exchange import Exchange
from chainplan.market.optimum import Allocation, best_allocation
from chainplan.market.result import Pricing
from chainplan.solving.stopping import StopRule

_ByRequest = dict[int, float] | Sequence[float]


def price_at_midpoint(books: Books) -> None:
    budgets = books.exchange.budgets
    for provider, sales in enumerate(books.sales):
        costs = _capped({request: sale.fit.cost for request, sale in sales.items()}, budgets)
        _charge(books, provider, {request: (cost + budgets[request]) / 2 for request, cost in costs.items()})


def price_by_vcg(best: Allocation, seed: int, deadline: StopRule) -> Pricing:
    """Each buyer pays its budget less what it adds to the best welfare.

    Buyers who share an instance may each add nothing to its cost, so that nobody pays for it. Their prices
    are then topped up to cover it.
    """
    books, budgets = best.books, best.books.exchange.budgets
    welfare, proven, topped_up = books.welfare(), best.proven, False
    for provider, sales in enumerate(books.sales):
        prices = {}
        for request in sales:
            # The others can always keep their deals, and the duals bound what more they could do.
            most = added = budgets[request] - books.saving(provider, request)
            if welfare - most < best.duals.bound - best.duals.surpluses[request] - books.slack():
                if proven:
                    others = best_allocation(_without(books.exchange, request), seed, deadline.share(0.5))
                    added, proven = welfare - others.books.welfare(), others.proven
                if not proven:
                    added = best.duals.contribution(request, deadline)
            prices[request] = budgets[request] - max(0.0, min(added, most))
        deficit = math.fsum(sale.fit.cost for sale in sales.values()) - math.fsum(prices.values())
        if deficit > 0:
            topped_up |= deficit > books.slack()
            prices = _raised(prices, deficit, budgets)
        _charge(books, provider, prices)
    return "vcg-estimate" if not proven else "vcg-topped-up" if topped_up else "vcg"


def _without(exchange: Exchange, request: int) -> Exchange:
    requests = exchange.requests
    return Exchange(replace(exchange.scenario, requests=requests[:request] + requests[request + 1 :]))


def _charge(books: Books, provider: int, prices: dict[int, float]) -> None:
    """Sets prices that together cover the provider's cost, and divides that cost so that each covers its part."""
    sales = books.sales[provider]
    for request, cost in _capped({each: sale.fit.cost for each, sale in sales.items()}, prices).items():
        sales[request] = Sale(sales[request].fit._replace(cost=cost), prices[request])


def _capped(amounts: dict[int, float], caps: _ByRequest) -> dict[int, float]:
    """The same sum, with whatever is over a cap moved to the others."""
    excess = math.fsum(max(0.0, amount - caps[key]) for key, amount in amounts.items())
    return _raised({key: min(amount, caps[key]) for key, amount in amounts.items()}, excess, caps)


def _raised(amounts: dict[int, float], extra: float, caps: _ByRequest) -> dict[int, float]:
    """The amounts with some more shared out, in proportion to the room under their caps."""
    room = math.fsum(caps[key] - amount for key, amount in amounts.items())
    part = extra / room if room > 0 else 0.0
    return {key: min(caps[key], amount + part * (caps[key] - amount)) for key, amount in amounts.items()}
