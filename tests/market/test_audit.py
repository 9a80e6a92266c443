from dataclasses import replace
from itertools import combinations

import pytest

from chainplan.market import BlockingIndividual, BlockingPair, trade
from chainplan.market.audit import audit_deals
from chainplan.market.books import Books, Sale
from chainplan.market.exchange import Exchange
from chainplan.model import Objective
from tests import oracle
from tests.market.cases import actual_cost, random_market, separated, stalls


def test_a_coarse_step_leaves_a_blocking_pair():
    outcome = trade(stalls([1], [1, 1], [12, 18], price=10), "bp-dnses", bid_step=10)
    assert outcome.audit.blocking_pairs == (BlockingPair("r1", "p0", 14, 8, ("r0",)),)
    assert not trade(stalls([1], [1, 1], [12, 18], price=10), "bp-dnses", bid_step=1).audit.blocking_pairs


def test_losses_on_either_side_are_listed():
    exchange = Exchange(stalls([1, 1], [1, 1], [12, 18], price=10))
    books = Books(exchange)
    for at, price in enumerate((15, 6)):
        books.add(at, at, Sale(exchange.search(books.state, at, at), price))
    assert audit_deals(books, "surplus").blocking_individuals == (
        BlockingIndividual("buyer", "r0", 3),
        BlockingIndividual("provider", "p1", 4),
    )


def blocks(scenario, outcome, request, provider):
    """By brute force, for buyers who maximise surplus."""
    own = {node.id for node in scenario.nodes if node.provider == provider}
    if not {request.source, request.target} <= own | {None}:
        return False
    nodes = [node if node.id in own else replace(node, capacity=None) for node in scenario.nodes]
    alone = replace(separated(scenario), nodes=nodes, objective=Objective())
    highest = next((deal.price for deal in outcome.deals if deal.request == request.id), request.budget)
    held = [
        (d, p) for d, p in zip(outcome.deals, outcome.plan.placements, strict=True) if d.provider == provider
    ]
    for size in range(len(held) + 1):
        for kept in combinations(held, size):
            placements = [placement for _, placement in kept]
            added = oracle.best_addition(alone, placements, request)
            profit = sum(deal.price for deal, _ in kept) - actual_cost(scenario, placements)
            if added is not None and highest > max(0, added + outcome.profits[provider] - profit) + 1e-6:
                return True
    return False


@pytest.mark.parametrize("seed", range(200, 230))
def test_blocking_pairs_match_brute_force(seed):
    scenario = random_market(seed, requests=5)
    outcome = trade(scenario, "optimum", vcg=False)
    matched = {(deal.request, deal.provider) for deal in outcome.deals}
    assert {(pair.request, pair.provider) for pair in outcome.audit.blocking_pairs} == {
        (request.id, provider)
        for request in scenario.requests
        for provider in outcome.profits
        if (request.id, provider) not in matched and blocks(scenario, outcome, request, provider)
    }
