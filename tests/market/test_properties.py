import os
from dataclasses import replace

import pytest

from chainplan.experiments.presets import generate
from chainplan.market import METHODS, trade
from chainplan.model import InputError
from tests.market.cases import assert_sound, best_welfare, random_market
from tests.support import build

SEEDS = range(int(os.environ.get("MARKET_SEEDS", "60")))


@pytest.mark.parametrize("seed", SEEDS)
def test_every_method_is_sound_and_none_beats_the_optimum(seed):
    scenario = random_market(seed)
    best = best_welfare(scenario)
    for method in METHODS:
        outcome = trade(scenario, method, bid_step=1.5, seed=seed, vcg=seed % 2 == 0)
        assert_sound(scenario, outcome)
        assert outcome.finished
        assert outcome.welfare <= best + 1e-6
        assert outcome.bound is None or outcome.bound >= best - 1e-6
        if method == "optimum":
            assert outcome.optimal and outcome.welfare == pytest.approx(best)


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_crowds_end_sound_and_the_log_replays_to_the_deals(seed):
    scenario = random_market(seed, requests=16)
    for method in set(METHODS) - {"optimum"}:
        outcome = trade(scenario, method, bid_step=2, log_bids=True, audit=False)
        assert_sound(scenario, outcome)
        held = {}
        for bid in outcome.bids:
            assert bid.request not in held
            if bid.accepted:
                held[bid.request] = bid.provider, bid.price
            for loser in bid.displaced:
                assert held.pop(loser)[0] == bid.provider
        assert held == {deal.request: (deal.provider, deal.price) for deal in outcome.deals}
        assert outcome.rounds == max((bid.round for bid in outcome.bids), default=0)


@pytest.mark.parametrize("method", METHODS)
def test_markets_with_nothing_to_trade(method):
    request = {"id": "r", "rate": 1, "chain": ["f"], "budget": 5}
    for requests in ([], [request]):
        scenario = build(nodes=[{"id": "n", "provider": "p"}], functions=[{"id": "f"}], requests=requests)
        outcome = trade(scenario, method)
        assert_sound(scenario, outcome)
        assert (outcome.deals, outcome.welfare, outcome.rounds, outcome.finished) == ((), 0, 0, True)


@pytest.mark.parametrize("method", METHODS)
def test_time_running_out_leaves_sound_deals(method):
    scenario = generate("market", requests=40, capacity_scale=0.1)
    reached = trade(scenario, bid_step=300, audit=False).welfare
    for limit in (1e-9, 0.02):
        outcome = trade(scenario, method, time_limit=limit, audit=False)
        assert_sound(scenario, outcome)
        assert outcome.bound is None or outcome.bound >= reached
        assert not outcome.truthful
        assert not outcome.finished or limit > 1e-9


def test_tolls_bring_bargaining_near_the_bound():
    scenario = generate("market", requests=120, capacity_scale=0.4, seed=3)
    ours, plain, paper = (trade(scenario, method, audit=False) for method in ("auto", "bargain", "bp-dnses"))
    assert ours.welfare >= 0.97 * ours.bound > plain.welfare > paper.welfare
    assert trade(scenario, audit=False) == ours


@pytest.mark.parametrize("unit", [2.0**-20, 2.0**20])
def test_the_currency_does_not_matter(unit):
    scenario = generate("market", requests=5, providers=2, max_length=4, capacity_scale=0.04, seed=2)
    nodes = [replace(n, price={name: x * unit for name, x in n.price.items()}) for n in scenario.nodes]
    requests = [replace(request, budget=request.budget * unit) for request in scenario.requests]
    for method in ("auto", "bp-dnses", "optimum"):
        scaled = trade(replace(scenario, nodes=nodes, requests=requests), method, vcg=False)
        assert scaled.welfare / unit == pytest.approx(trade(scenario, method, vcg=False).welfare)


def test_a_file_name_is_not_a_scenario():
    with pytest.raises(InputError, match="as `load` returns"):
        trade("market.yaml")
