import pytest

from chainplan.formats import load
from chainplan.market import trade
from chainplan.model import InputError, UnsupportedError
from tests.market.cases import assert_sound, stalls, terms
from tests.support import SHARED, build, needs_shared

STEPPING = ("bp-dnses", "bargain")


def server(name, provider, cpu, price=0, **more):
    return {"id": name, "provider": provider, "capacity": {"cpu": cpu}, "price": {"cpu": price}} | more


@needs_shared
@pytest.mark.parametrize("method", STEPPING)
def test_the_papers_example(method):
    outcome = trade(load(SHARED / "cases/market-example.json"), method, bid_step=30, log_bids=True)
    assert terms(outcome) == {"ns1": ("esp1", 90), "ns2": ("esp2", 150)}
    assert [(bid.round, bid.price) for bid in outcome.bids] == [
        (1, 60),
        (1, 100),
        (2, 90),
        (3, 130),
        (4, 150),
    ]
    assert (outcome.buyer_profit, outcome.profits) == (50, {"esp1": 30, "esp2": 0})


@needs_shared
@pytest.mark.parametrize("method", ["auto", "optimum"])
def test_the_papers_example_has_a_better_allocation(method):
    outcome = trade(load(SHARED / "cases/market-example.json"), method, bid_step=30)
    assert [deal.provider for deal in outcome.deals] == ["esp2", "esp1"]
    assert outcome.welfare == 85


@pytest.mark.parametrize("method", STEPPING)
def test_bids_rise_by_the_step_until_a_budget_runs_out(method):
    outcome = trade(stalls([1], [1, 1], [35, 100], price=10), method, bid_step=10, log_bids=True)
    assert [(bid.request, bid.price, bid.accepted) for bid in outcome.bids] == [
        ("r0", 10, True),
        ("r1", 10, False),
        ("r1", 20, True),
        ("r0", 20, False),
        ("r0", 30, True),
        ("r1", 30, False),
        ("r1", 40, True),
    ]
    assert outcome.rounds == 6


@pytest.mark.parametrize("method", STEPPING)
def test_a_revoked_offer_is_readmitted_if_it_fits_after_all(method):
    # r2 needs both others revoked before it fits, and then leaves room for r0.
    outcome = trade(stalls([5], [1, 4, 4], [1, 4, 50], price=1), method, bid_step=4, log_bids=True)
    assert terms(outcome) == {"r0": ("p0", 1), "r2": ("p0", 8)}
    assert outcome.bids[-1].displaced == ("r1",)


@pytest.mark.parametrize("method", STEPPING)
def test_revoked_offers_are_recovered_if_the_newcomer_still_does_not_fit(method):
    outcome = trade(stalls([4], [1, 2, 3], [1, 100, 7], price=1), method, bid_step=3, log_bids=True)
    assert terms(outcome) == {"r0": ("p0", 1), "r1": ("p0", 5)}


def test_weights_decide_which_offer_ranks_higher():
    scenario = build(
        nodes=[{"id": "n", "provider": "p", "capacity": {"cpu": 4, "disk": 4}}],
        functions=[
            {"id": "a", "demand": {"cpu": 4, "disk": 1}, "run_cost": 5},
            {"id": "b", "demand": {"cpu": 1, "disk": 4}, "run_cost": 5},
        ],
        requests=[{"id": name, "rate": 1, "chain": [name], "budget": 5} for name in "ab"],
    )
    assert list(terms(trade(scenario, "bp-dnses", weights={"cpu": 3, "disk": 1}))) == ["b"]
    assert list(terms(trade(scenario, "bp-dnses", weights={"disk": 1}))) == ["a"]


def test_the_papers_buyers_weigh_surplus_by_delay():
    scenario = build(
        nodes=[server("a", "slow", 1, 10, traffic_delay=10), server("b", "fast", 1, 20, traffic_delay=1)],
        functions=[{"id": "f", "demand": {"cpu": 1}}],
        requests=[{"id": "r", "rate": 1, "chain": ["f"], "budget": 30}],
    )
    assert terms(trade(scenario, "bp-dnses")) == terms(trade(scenario, "bargain")) == {"r": ("fast", 20)}
    assert terms(trade(scenario)) == {"r": ("slow", 10)}


@pytest.mark.parametrize("method", STEPPING)
def test_an_offer_must_cover_the_placement_actually_made(method):
    scenario = build(
        nodes=[server("cheap", "p", 1, 10), server("dear", "p", 1, 18)],
        functions=[{"id": "f", "demand": {"cpu": 1}}],
        requests=[{"id": name, "rate": 1, "chain": ["f"], "budget": 25} for name in "ab"],
    )
    outcome = trade(scenario, method, bid_step=10)
    assert [(deal.price, deal.cost) for deal in outcome.deals] == [(10, 10), (20, 18)]


def test_a_server_keeps_its_cheaper_function_where_the_kernel_does_better():
    scenario = build(
        nodes=[server("cheap", "p", 3, 1), server("dear", "p", 3, 10)],
        links=[{"source": "cheap", "target": "dear"}],
        functions=[{"id": "big", "demand": {"cpu": 3}}, {"id": "small", "demand": {"cpu": 1}}],
        requests=[{"id": "r", "rate": 1, "chain": ["big", "small"], "budget": 99}],
    )
    assert trade(scenario, "bp-dnses").plan.placements[0].hosts == ("dear", "cheap")
    assert trade(scenario, "bargain").plan.placements[0].hosts == ("cheap", "dear")


def test_a_free_rider_loses_its_deal_with_the_buyer_who_paid_for_the_instance():
    scenario = build(
        nodes=[server("n", "p", 2, 5)],
        functions=[
            {"id": "shared", "demand": {"cpu": 1}, "throughput": 10},
            {"id": "own", "demand": {"cpu": 1}},
        ],
        requests=[
            {"id": "opener", "rate": 1, "chain": ["shared", "own"], "budget": 10},
            {"id": "rider", "rate": 1, "chain": ["shared"], "budget": 5},
            {"id": "rich", "rate": 1, "chain": ["own"], "budget": 100},
        ],
    )
    outcome = trade(scenario, "bargain", bid_step=10)
    assert_sound(scenario, outcome)
    assert [(deal.request, deal.cost) for deal in outcome.deals] == [("rider", 5), ("rich", 5)]


def test_baselines_pay_the_midpoint_and_only_cha_tries_again():
    scenario = stalls([1] * 4, [1] * 4, [30] * 4, price=10)
    served = set()
    for seed in range(6):
        assert [deal.price for deal in trade(scenario, "cha", seed=seed).deals] == [20] * 4
        outcome = trade(scenario, "random", seed=seed)
        assert {deal.price for deal in outcome.deals} == {20}
        assert all(each.code == "method" for each in outcome.plan.rejected)
        assert outcome == trade(scenario, "random", seed=seed)
        served.add(len(outcome.deals))
    assert len(served) > 1


def test_no_deal_crosses_between_providers(caplog):
    scenario = build(
        nodes=[server("a", "p", 1, 3), server("b", "q", 1, 2)],
        links=[{"source": "a", "target": "b"}],
        functions=[{"id": "f", "demand": {"cpu": 1}}],
        requests=[
            {"id": "across", "source": "a", "target": "b", "rate": 1, "chain": ["f"], "budget": 50},
            {"id": "long", "rate": 1, "chain": ["f", "f"], "budget": 50},
            {"id": "home", "source": "a", "rate": 1, "chain": ["f"], "budget": 50},
            {"id": "poor", "rate": 1, "chain": ["f"], "budget": 1},
        ],
    )
    outcome = trade(scenario)
    assert terms(outcome) == {"home": ("p", 3)}
    codes = {each.request: each.code for each in outcome.plan.rejected}
    assert (codes["across"], codes["poor"]) == ("provider", "budget")
    assert outcome.optimal and outcome.plan.bound is None
    assert "1 left out" in caplog.text


def test_a_step_that_would_take_hours_is_refused_only_if_buyers_compete():
    with pytest.raises(UnsupportedError, match="larger step or a time limit, or use the method optimum"):
        trade(stalls([1], [1, 1], [50, 60]), "bp-dnses", bid_step=1e-9)
    assert not trade(stalls([1], [1, 1], [50, 60]), "bp-dnses", bid_step=1e-9, time_limit=0.02).finished
    assert trade(stalls([2], [1, 1], [50, 60]), "bp-dnses", bid_step=1e-9).welfare == 110


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "optimun"}, "did you mean 'optimum'"),
        ({"bid_step": 0}, "bid step must be"),
        ({"bid_step": float("nan")}, "bid step must be"),
        ({"bid_step": "5"}, "bid step must be"),
        ({"time_limit": -1}, "time limit: expected seconds"),
        ({"seed": -1}, "seed: expected a whole number from 0"),
        ({"weights": {"cpus": 1}}, "did you mean 'cpu'"),
        ({"weights": {"cpu": -1}}, "cpu needs a number"),
        ({"weights": {"cpu": 0}}, "at least one"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        trade(stalls([1], [1], [1]), **arguments)
