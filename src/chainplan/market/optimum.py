"""The allocation of highest welfare, and a proven bound on it.

Dual prices give the bound and, through bargaining, a first allocation. Where a gap remains and the scenario is
small enough, the arc-flow MILP closes it. Otherwise ruin and recreate narrows it.
"""

from typing import NamedTuple

from chainplan.market.auto import bargain_with_duals
from chainplan.market.bargaining import Floor, default_step
from chainplan.market.books import Books, Sale
from chainplan.market.dual_prices import DualPrices
from chainplan.market.exchange import Exchange
from chainplan.market.lns import improve_allocation
from chainplan.market.sellers import weighted_sizes
from chainplan.planning.milp.solve import arcflow_size, solve_arcflow
from chainplan.solving.stopping import StopRule

_MILP_COLUMNS = 40_000
"""Beyond this the MILP seldom gets past its first relaxation, and the time is better spent on moves."""
_MOVES_PER_REQUEST = 2000


class Allocation(NamedTuple):
    """Each sale's cost is what it adds to those before it. Its price means nothing."""

    books: Books
    bound: float
    duals: DualPrices

    @property
    def proven(self) -> bool:
        return self.bound <= self.books.welfare() + self.books.slack()


def best_allocation(exchange: Exchange, seed: int, deadline: StopRule) -> Allocation:
    duals = DualPrices(exchange)
    duals.settle(1e-9, deadline.share(0.5))
    floor = Floor(deadline.share(0.8), log=False)
    books = bargain_with_duals(exchange, duals, weighted_sizes(exchange, {}), floor, default_step(exchange))
    best = Allocation(books, duals.bound, duals)
    count = len(exchange.requests)
    if not best.proven and deadline.left > 0 and arcflow_size(exchange.scenario) <= _MILP_COLUMNS:
        improve_allocation(books, duals, count * count, seed, deadline.share(0.1))
        best = _by_milp(best, seed, deadline.share(0.7))
    if not best.proven and deadline.left > 0:
        improve_allocation(best.books, duals, _MOVES_PER_REQUEST * count, seed, deadline)
    return best


def _by_milp(best: Allocation, seed: int, deadline: StopRule) -> Allocation:
    books, duals, exchange = best.books, best.duals, best.books.exchange
    if best.proven:
        return best
    start = [exchange.placement(request, sale.fit) for request, _, sale in books]
    result = solve_arcflow(
        exchange.scenario, goal="profit", time_limit=deadline.left, seed=seed, start=start, threads=1
    )
    solved = Books(exchange)
    numbers = {request.id: at for at, request in enumerate(exchange.requests)}
    for placement in result.placements:
        request = numbers[placement.request]
        route = exchange.residual.codec.encode(exchange.requests[request], placement)
        if fit := exchange.refit(solved.state, request, route):
            solved.add(exchange.provider_of(request, route), request, Sale(fit, exchange.budgets[request]))
    solved.tidy()
    bound = duals.bound if result.bound is None else min(duals.bound, result.bound)
    return Allocation(max(books, solved, key=Books.welfare), bound, duals)
