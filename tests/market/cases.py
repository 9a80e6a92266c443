"""Small markets, and what must hold of every outcome."""

from dataclasses import replace
from random import Random

import pytest

from chainplan.checker import check
from chainplan.model import Plan
from tests import oracle
from tests.strategies import random_data
from tests.support import build


def stalls(capacities, demands, budgets, price=0):
    """One server for each provider p0, p1..., and one single-stage request r0, r1... for each demand."""
    return build(
        nodes=[
            {"id": f"n{at}", "provider": f"p{at}", "capacity": {"cpu": cpu}, "price": {"cpu": price}}
            for at, cpu in enumerate(capacities)
        ],
        functions=[{"id": "f"}],
        requests=[
            {
                "id": f"r{at}",
                "rate": 1,
                "chain": [{"function": "f", "demand": {"cpu": cpu}}],
                "budget": budget,
            }
            for at, (cpu, budget) in enumerate(zip(demands, budgets, strict=True))
        ],
    )


def random_market(seed, requests=4):
    """A tight scenario that may use any field. Most buyers have a choice of provider."""
    dice = Random(seed)
    data = random_data(
        seed, min_requests=2, max_requests=requests, providers=True, max_stages=3, cramped=seed % 3 == 1
    )
    if seed % 2:
        for node in data["nodes"]:
            node["provider"] = dice.choice(["acme", "acme", "bolt"])
    for request in data["requests"]:
        request["budget"] = dice.choice([0, 3, 8, 15, 25, 40, 40, 100])
        for end in ("source", "target"):
            if request["chain"] and dice.random() < 0.75:
                request.pop(end, None)
    return build(**data)


def separated(scenario):
    owner = {node.id: node.provider for node in scenario.nodes}
    return replace(
        scenario, links=[link for link in scenario.links if owner[link.source] == owner[link.target]]
    )


def best_welfare(scenario, without=None):
    """By brute force."""
    requests = [request for request in scenario.requests if request.id != without]
    return oracle.optimum(replace(separated(scenario), requests=requests), "profit")


def terms(outcome):
    return {deal.request: (deal.provider, pytest.approx(deal.price)) for deal in outcome.deals}


def actual_cost(scenario, placements):
    verdict = check(scenario, Plan(placements=tuple(placements)))
    assert verdict.ok, verdict.problems
    return verdict.cost.total


def assert_sound(scenario, outcome):
    owner = {node.id: node.provider for node in scenario.nodes}
    budgets = {request.id: request.budget for request in scenario.requests}
    verdict = check(scenario, outcome.plan)
    assert verdict.ok and not verdict.unmentioned
    assert outcome.welfare == pytest.approx(verdict.profit)
    assert outcome.buyer_profit + outcome.provider_profit == pytest.approx(outcome.welfare)
    assert outcome.buyer_profit == pytest.approx(sum(budgets[d.request] - d.price for d in outcome.deals))
    served = list(zip(outcome.deals, outcome.plan.placements, strict=True))
    for deal, placement in served:
        assert deal.request == placement.request
        assert 0 <= deal.cost <= deal.price <= budgets[deal.request]
        assert {owner[node] for leg in placement.legs for node in leg.nodes} == {deal.provider}
    for provider in set(owner.values()):
        deals = [deal for deal, _ in served if deal.provider == provider]
        cost = actual_cost(scenario, (placement for deal, placement in served if deal.provider == provider))
        assert sum(deal.cost for deal in deals) == pytest.approx(cost)
        assert outcome.profits[provider] == pytest.approx(sum(deal.price for deal in deals) - cost, abs=1e-9)
    assert outcome.audit is None or not outcome.audit.blocking_individuals
