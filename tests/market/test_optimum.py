from dataclasses import replace

import pytest

from chainplan.experiments.presets import generate
from chainplan.market import optimum, trade
from tests.market.cases import assert_sound, best_welfare, random_market, stalls, terms
from tests.support import build


def test_one_item_goes_at_the_second_price():
    outcome = trade(stalls([1], [1, 1, 1], [30, 50, 20], price=5), "optimum")
    assert terms(outcome) == {"r1": ("p0", 30)}
    assert outcome.truthful and outcome.pricing == "vcg"


def test_two_small_buyers_beat_a_large_one():
    scenario = stalls([2], [1, 1, 2], [5, 4, 6])
    assert terms(trade(scenario, "optimum")) == {"r0": ("p0", 2), "r1": ("p0", 1)}
    outcome = trade(scenario, "optimum", vcg=False)
    assert terms(outcome) == {"r0": ("p0", 2.5), "r1": ("p0", 2)}
    assert outcome.optimal and not outcome.truthful


@pytest.mark.parametrize("seed", range(100, 130))
def test_vcg_prices_match_brute_force(seed):
    scenario = random_market(seed)
    outcome = trade(scenario, "optimum", audit=False)
    assert_sound(scenario, outcome)
    budgets = {request.id: request.budget for request in scenario.requests}
    prices = [budgets[d.request] - outcome.welfare + best_welfare(scenario, d.request) for d in outcome.deals]
    assert outcome.truthful == ([deal.price for deal in outcome.deals] == pytest.approx(prices, abs=1e-6))
    assert all(deal.price >= price - 1e-6 for deal, price in zip(outcome.deals, prices, strict=True))


def test_no_buyer_gains_by_misstating_its_budget():
    budgets = [17, 11, 14, 9]

    def surplus(buyer, stated):
        claims = [stated if at == buyer else budget for at, budget in enumerate(budgets)]
        deals = trade(stalls([4, 3], [3, 2, 3, 2], claims, price=1), "optimum", audit=False).deals
        return sum(budgets[buyer] - deal.price for deal in deals if deal.request == f"r{buyer}")

    for buyer, budget in enumerate(budgets):
        assert max(surplus(buyer, lie) for lie in (budget - 4, budget + 5)) <= surplus(buyer, budget) + 1e-9


def test_buyers_who_can_afford_an_instance_only_together():
    scenario = build(
        nodes=[{"id": "n", "provider": "p", "capacity": "unlimited"}],
        functions=[{"id": "f", "throughput": 10, "run_cost": 12}],
        requests=[{"id": name, "rate": 1, "chain": ["f"], "budget": 7} for name in "abc"],
    )
    outcome = trade(scenario, "optimum")
    assert_sound(scenario, outcome)
    assert terms(outcome) == dict.fromkeys("abc", ("p", 4))
    assert outcome.optimal and outcome.pricing == "vcg-topped-up" and not outcome.truthful


def test_an_unproven_optimum_has_a_bound_and_is_not_called_truthful(monkeypatch):
    monkeypatch.setattr(optimum, "_MILP_COLUMNS", 0)
    monkeypatch.setattr(optimum, "_MOVES_PER_REQUEST", 30)
    scenario = generate("market", requests=40, capacity_scale=0.1, seed=1)
    outcome = trade(scenario, "optimum", audit=False)
    assert_sound(scenario, outcome)
    assert trade(scenario, audit=False).welfare < outcome.welfare < outcome.bound < 1.05 * outcome.welfare
    assert (outcome.finished, outcome.truthful, outcome.pricing) == (False, False, "vcg-estimate")
    assert outcome.provider_profit > 0


def test_a_huge_budget_that_cannot_be_served_hides_no_gap():
    scenario = stalls([4], [3, 2, 2, 9], [7, 4, 4, 1])
    requests = (*scenario.requests[:3], replace(scenario.requests[3], budget=1e12))
    assert trade(replace(scenario, requests=requests), "optimum").welfare == 8
