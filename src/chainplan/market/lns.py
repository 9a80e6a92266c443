"""Ruin and recreate on an allocation, guided by the duals. The deals' prices play no part."""

import math
from random import Random

from chainplan.market.books import Books, Sale
from chainplan.market.dual_prices import DualPrices
from chainplan.solving.stopping import StopRule

_MOST_REMOVED = 3
"""The most deals that a move takes from each of up to two providers."""
_NEWCOMERS = 4
"""How many unserved requests a move draws."""
_MERIT_BIAS, _MERIT_NOISE = 3, 0.1
"""The power that biases those draws toward high merit, and the noise on the order of insertion."""
_SPECULATION = 0.3
"""The share of moves that accept a deal at a loss, as a shared instance may pay only with a second buyer."""
_DUAL_SCALES, _AMORTISED = (0.5, 0.9, 1, 1.1), (0.0, 0.5, 1.0)
"""A move draws one factor on the duals, and one part of an instance's price to divide by rate."""
_FIRST_TEMPERATURE = 0.02
"""The loss that a move may make at first, as a share of a deal's mean welfare."""


def improve_allocation(books: Books, duals: DualPrices, steps: int, seed: int, deadline: StopRule) -> None:
    """Anneals for this many moves or until the deadline, and leaves the best allocation met."""
    books.charge_budgets()
    moves = _Moves(books, duals, Random(seed))
    best = welfare = books.welfare()
    kept = [dict(sales) for sales in books.sales]
    temperature = _FIRST_TEMPERATURE * welfare / max(1, sum(map(len, kept)))
    seconds, goal = deadline.left, duals.bound - books.slack()
    for step in range(steps):
        if not deadline.left or best >= goal:
            break
        left = min(1 - step / steps, deadline.left / seconds if seconds < math.inf else 1)
        welfare += moves.attempt(temperature * left * math.log(1 - moves.rng.random()))
        if welfare > best:
            best, kept = welfare, [dict(sales) for sales in books.sales]
    for provider, sales in enumerate(kept):
        books.restore(provider, sales)
    books.tidy()


class _Moves:
    def __init__(self, books: Books, duals: DualPrices, rng: Random) -> None:
        self.rng = rng
        self._books, self._exchange = books, books.exchange
        blends = _AMORTISED if self._exchange.entangled else (1.0,)
        self._prices = [
            duals.prices(duals.rates * part, amortised=blend) for part in _DUAL_SCALES for blend in blends
        ]
        # How near each buyer comes to affording the duals, which sets how often it is tried.
        self._merit = duals.merits()
        self._waiting = self._candidates()

    def attempt(self, least: float) -> float:
        """Makes a move, and keeps it if it gains at least this. Returns the gain that was kept."""
        books, exchange, rng = self._books, self._exchange, self.rng
        earlier = {}
        gain, unplaced = 0.0, []
        for provider in dict.fromkeys(rng.choices(range(len(books.sales)), k=2)):
            earlier[provider] = sales = dict(books.sales[provider])
            for request in rng.sample(list(sales), min(len(sales), rng.randint(1, _MOST_REMOVED))):
                gain += books.remove(provider, request) - exchange.budgets[request]
                unplaced.append(request)
        waiting = self._waiting
        drawn = [
            waiting[int(len(waiting) * rng.random() ** _MERIT_BIAS)] for _ in range(_NEWCOMERS) if waiting
        ]
        unplaced += dict.fromkeys(drawn)
        unplaced.sort(key=lambda request: rng.gauss(-self._merit[request], _MERIT_NOISE))
        speculative = exchange.entangled and rng.random() < _SPECULATION
        prices = rng.choice(self._prices)
        for request in unplaced:
            fit = exchange.search(books.state, request, None, prices)
            if fit is not None and (speculative or fit.cost < exchange.budgets[request]):
                provider = exchange.provider_of(request, fit.route)
                if provider not in earlier:
                    earlier[provider] = dict(books.sales[provider])
                books.add(provider, request, Sale(fit, exchange.budgets[request]))
                gain += exchange.budgets[request] - fit.cost
        if gain >= least:
            self._waiting = self._candidates()
            return gain
        for provider, sales in earlier.items():
            books.restore(provider, sales)
        return 0.0

    def _candidates(self) -> list[int]:
        hopeful = [request for request in self._books.unserved() if self._merit[request] > 0]
        return sorted(hopeful, key=self._merit.__getitem__, reverse=True)
