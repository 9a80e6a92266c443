"""`trade`: checks what is asked, runs a method, and reports its deals."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import NamedTuple

from chainplan.market.acceptance import DeferredAcceptance
from chainplan.market.audit import audit_deals
from chainplan.market.auto import bargain_with_duals
from chainplan.market.bargaining import Floor, allocate_houses, assign_at_random, bargain, default_step
from chainplan.market.books import Books, Sale
from chainplan.market.dual_prices import DualPrices
from chainplan.market.exchange import Exchange, covers
from chainplan.market.optimum import best_allocation
from chainplan.market.pricing import price_at_midpoint, price_by_vcg
from chainplan.market.result import Deal, Outcome, Preference, Pricing
from chainplan.market.sellers import Sellers, weighted_sizes
from chainplan.market.settlement import checked_plan
from chainplan.model import InputError, Scenario
from chainplan.model.errors import shorten, unknown
from chainplan.model.scenario import require_scenario
from chainplan.model.values import MAX_NUMBER
from chainplan.registry import find_method, method_names
from chainplan.solving.stopping import StopRule, check_count, check_time_limit

METHODS = tuple(method_names("market"))
_STEPPING = ("auto", "bargain", "bp-dnses")
_OPTIMUM_SECONDS = 60.0
_DUAL_GAP = 1e-4
"""The relative gap at which `auto` stops improving the duals."""
_GOOD_SHARE = 0.97
"""Below this share of the bound, `auto` also bargains without duals."""


class _Run(NamedTuple):
    books: Books
    floor: Floor
    preference: Preference = "surplus-per-ms"
    pricing: Pricing = "bids"
    bound: float | None = None


def trade(
    scenario: Scenario,
    method: str = "auto",
    *,
    bid_step: float | None = None,
    weights: Mapping[str, float] | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    vcg: bool = True,
    audit: bool = True,
    log_bids: bool = False,
) -> Outcome:
    """Gives each request to at most one provider, at a price between its cost and its budget.

    `method` is one of METHODS. `bid_step` is what a refused buyer adds to its bid, by default 1% of the
    median budget. `weights` say how much each resource counts when a provider ranks offers, by default
    equally. `time_limit` is in seconds, by default 60 for "optimum" and none for the rest; VCG prices may
    take as long again. With `vcg` false, "optimum" prices each deal halfway between cost and budget.

    Raises InputError for a node with no provider or a request with no budget, and its subclass
    UnsupportedError where bargaining with no time limit could take hours.
    """
    require_scenario(scenario)
    find_method(method, "market").gate.scenario(scenario)
    check_time_limit(time_limit)
    check_count("seed", seed)
    if bid_step is not None and not (isinstance(bid_step, Real) and 0 < float(bid_step) < math.inf):
        raise InputError(f"the bid step must be a number over 0, not {shorten(bid_step)}")
    exchange = Exchange(scenario)
    _check_weights(exchange, weights or {})
    step = default_step(exchange) if bid_step is None else float(bid_step)
    exchange.warm_up()
    if method == "optimum":
        run = _optimum(exchange, time_limit or _OPTIMUM_SECONDS, int(seed), vcg=vcg, log=log_bids)
    else:
        sizes = weighted_sizes(exchange, weights or {})
        floor = Floor(StopRule.after(time_limit), log=log_bids)
        if method == "auto":
            run = _auto(exchange, sizes, floor, step)
        else:
            run = _at_cost(exchange, method, sizes, floor, step, int(seed))

    books, welfare = run.books, run.books.welfare()
    bound = welfare if run.bound is not None and run.bound <= welfare + books.slack() else run.bound
    sales = sorted(books, key=lambda entry: entry[0])
    deals = [
        Deal(scenario.requests[at].id, exchange.providers[provider], sale.price, _cost(sale))
        for at, provider, sale in sales
    ]
    profits = dict.fromkeys(exchange.providers, 0.0)
    for deal in deals:
        profits[deal.provider] += deal.price - deal.cost
    return Outcome(
        method=method,
        welfare=welfare,
        bound=bound,
        finished=run.floor.finished,
        buyer_profit=math.fsum(exchange.budgets[at] - sale.price for at, _, sale in sales),
        provider_profit=math.fsum(profits.values()),
        profits=profits,
        rounds=run.floor.rounds,
        bid_step=step if method in _STEPPING else None,
        pricing=run.pricing,
        truthful=run.pricing == "vcg",
        deals=tuple(deals),
        plan=checked_plan(scenario, books, method, bound),
        audit=audit_deals(books, run.preference) if audit else None,
        bids=None if run.floor.bids is None else tuple(run.floor.bids),
    )


def _cost(sale: Sale) -> float:
    """Rounding must not put a cost over the price that covers it."""
    return min(sale.fit.cost, sale.price) if covers(sale.price, sale.fit.cost) else sale.fit.cost


def _at_cost(
    exchange: Exchange, method: str, sizes: list[float], floor: Floor, step: float, seed: int
) -> _Run:
    lower_layer = exchange.search if method == "bargain" else DeferredAcceptance(exchange)
    sellers = Sellers(Books(exchange), lower_layer, sizes)
    if method in _STEPPING:
        bargain(sellers, floor, step, "surplus-per-ms")
        return _Run(sellers.books, floor)
    (allocate_houses if method == "cha" else assign_at_random)(sellers, floor, seed)
    return _Run(sellers.books, floor, pricing="midpoint")


def _auto(exchange: Exchange, sizes: list[float], floor: Floor, step: float) -> _Run:
    duals = DualPrices(exchange)
    settled = duals.settle(_DUAL_GAP, floor.deadline.share(0.5))
    run = _Run(bargain_with_duals(exchange, duals, sizes, floor, step), floor, "surplus")
    # Dual prices treat chains as divisible, which misleads where a few of them fill a server.
    if run.books.welfare() < _GOOD_SHARE * duals.bound and floor.is_open():
        plain = _at_cost(
            exchange, "bargain", sizes, Floor(floor.deadline, log=floor.bids is not None), step, 0
        )
        settled &= plain.floor.finished
        if plain.books.welfare() >= run.books.welfare():
            run = plain
    run.floor.finished &= settled
    return run._replace(bound=duals.bound)


def _optimum(exchange: Exchange, seconds: float, seed: int, *, vcg: bool, log: bool) -> _Run:
    floor = Floor(StopRule.after(seconds), log=log)
    best = best_allocation(exchange, seed, floor.deadline)
    floor.finished = best.proven
    pricing: Pricing = "midpoint"
    if vcg:
        pricing = price_by_vcg(best, seed, StopRule.after(seconds))
    else:
        price_at_midpoint(best.books)
    return _Run(best.books, floor, "surplus", pricing, best.bound)


def _check_weights(exchange: Exchange, weights: Mapping[str, object]) -> None:
    known = exchange.residual.numbering.resource_ids
    for name, weight in weights.items():
        if name not in known:
            raise InputError(unknown("resource", str(name), known), place="weights")
        if not (isinstance(weight, Real) and 0 <= float(weight) <= MAX_NUMBER):
            cause = f"{name} needs a number from 0 to {MAX_NUMBER:g}, not {shorten(weight)}"
            raise InputError(cause, place="weights")
    if weights and not any(weights.values()):
        raise InputError("at least one must be over 0", place="weights")
