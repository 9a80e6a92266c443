"""Whatever the units, no method's bound passes another's checked plan, and no proven count is beaten."""

from dataclasses import replace
from functools import partial
from random import Random

import pytest

from chainplan import Plan, check, place, simulate
from chainplan.federation import federate
from chainplan.market import trade
from chainplan.model import Objective, Scenario, parse
from chainplan.planning.milp.solve import solve_arcflow
from tests.strategies import random_data

KINDS = ("money", "rates", "resources", "together", "mixed", "flows", "uneven")
FACTORS = (1e-9, 1e-7, 1e-6 / 3, 1e-3, 1e3, 1e6 / 7, 1e9, 1e12 / 3, 1e12)
# By field: the powers of money, rate and resource in its unit.
UNITS = {
    **dict.fromkeys(("setup_cost", "run_cost", "late_penalty", "budget", "maintenance"), (1, 0, 0)),
    **dict.fromkeys(("rate", "throughput", "bandwidth"), (0, 1, 0)),
    **dict.fromkeys(("demand", "capacity"), (0, 0, 1)),
    **dict.fromkeys(("delay", "deadline", "max_delay"), (0, 0, 0)),
    "traffic_price": (1, -1, 0),
    "traffic_delay": (0, -1, 0),
}
LARGEST = 1e15


def rescaled(seed, kind, factors=FACTORS, **options):
    """A tiny, tight scenario in other units.

    `flows` also puts tiny flows beside huge ones, and `uneven` makes one number in eight far larger or smaller.
    """
    rng = Random(f"{kind} {seed}")
    data = random_data(seed, min_requests=2, max_requests=6, budgets=True, cramped=seed % 3 == 1, **options)
    factors = [rng.choice(factors) for _ in range(3)]
    if kind == "together":
        factors = factors[:1] * 3
    elif kind in KINDS[:3]:
        factors = [factor if kind == name else 1 for factor, name in zip(factors, KINDS, strict=False)]
    elif kind == "uneven":
        factors = [1, 1, 1]
    money, rate, resource = factors

    def convert(value, key, unit):
        if isinstance(value, dict):
            return {name: convert(each, name, unit or unit_of(key, name)) for name, each in value.items()}
        if isinstance(value, list):
            return [convert(each, key, unit) for each in value]
        if unit is None or isinstance(value, str):
            return value
        if kind == "uneven" and rng.random() < 1 / 8:
            # A throughput only grows and a rate only shrinks, because a stage may take 1e9 instances at most.
            value *= rng.choice({"throughput": FACTORS[4:], "rate": FACTORS[:4]}.get(key, FACTORS))
        if kind == "flows" and key == "rate" and rng.random() < 0.4:
            value *= rng.choice((1e-4, 1e-6, 1e-9, 1e-12))
        return min(LARGEST, value * money ** unit[0] * rate ** unit[1] * resource ** unit[2])

    def unit_of(owner, name):
        if name == "price":
            return (1, -1, 0) if owner == "links" else (1, 0, -1)
        return (1, 0, 0) if (owner, name) == ("objective", "delay") else UNITS.get(name)

    for request in data["requests"]:
        request.setdefault("budget", 12)
    return parse(Scenario, convert(data, None, None))


def placed(plan):
    return {placement.request for placement in plan.placements}


def at_most(low, high):
    return low <= high + 2e-8 * max(abs(low), abs(high))


def assert_bounds_hold(scenario, claims, plans, *, timed=False):
    """The plans' figures are the checker's. A plan cut down to a claim's requests is a rival too."""
    for name, claim in claims.items():
        for rival, plan in plans.items():
            if claim.bound is None:
                continue
            if claim.goal == "profit":
                profit = check(scenario, Plan(placements=plan.placements)).profit
                assert at_most(profit, claim.bound + 1e-13 * claim.cost.total), (name, rival)
            elif placed(claim) <= placed(plan):
                same = tuple(each for each in plan.placements if each.request in placed(claim))
                verdict = check(scenario, Plan(placements=same), timed=timed)
                assert not verdict.ok or at_most(claim.bound, verdict.objective), (name, rival)


def plans_for_one_slot(scenario, goal):
    plans = {name: place(scenario, name) for name in ("exact", "priced")}
    plans["milp"] = place(scenario, "milp", goal=goal, threads=1)
    plans["auto"] = place(scenario, goal=goal, iterations=10, threads=1)
    plans["auto, timed"] = place(scenario, goal=goal, time_limit=0.1, threads=1)
    return plans


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("goal", ["cost", "profit"])
@pytest.mark.parametrize("seed", range(4))
def test_bounds_for_one_slot(seed, goal, kind):
    scenario = rescaled(seed, kind)
    if goal == "profit":
        scenario = replace(scenario, objective=Objective())
    plans = plans_for_one_slot(scenario, goal)
    result = solve_arcflow(scenario, goal=goal, seed=1, threads=1, time_limit=10)
    plans["another seed"] = Plan(placements=result.placements)
    assert check(scenario, plans["another seed"]).ok
    assert_bounds_hold(scenario, {"milp": plans["milp"]}, plans)
    most = max(len(plan.placements) for plan in plans.values())
    if goal == "cost":
        assert len(plans["milp"].placements) == most
        assert len(result.placements) == most or not result.most_placed_proven
    if kind in KINDS[:4]:
        assert plans["milp"].gap == 0 or (goal == "cost" and not most)
    assert_bounds_hold(scenario, {name: plans[name] for name in ("auto", "auto, timed")}, plans)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(100, 104))
def test_bounds_over_time(seed, kind):
    scenario = rescaled(seed, kind, timed=True)
    plans = {name: simulate(scenario, name, bound=True, time_limit=0.1) for name in ("exact", "priced")}
    plans["offline"] = best = simulate(scenario, "offline", time_limit=10)
    assert_bounds_hold(scenario, plans, plans, timed=True)
    assert len(best.placements) == max(len(plan.placements) for plan in plans.values())
    if kind in KINDS[:4]:
        assert best.gap == 0


@pytest.mark.parametrize("unit", [1e-9, 1e12])
@pytest.mark.parametrize("goal", ["cost", "profit"])
@pytest.mark.parametrize("seed", range(200, 208))
def test_the_optimum_follows_the_currency(seed, goal, unit):
    plain, scaled = (
        solve_arcflow(rescaled(seed, "money", (factor,)), goal=goal, threads=1) for factor in (1, unit)
    )
    assert scaled.proven
    assert scaled.objective / unit == pytest.approx(plain.objective, rel=1e-7, abs=1e-12)


def with_providers(seed, kind, factors=FACTORS):
    return replace(rescaled(seed, kind, factors, providers=True), objective=Objective())


@pytest.mark.parametrize("unit", [1e-15, 1e12])
@pytest.mark.parametrize("seed", range(300, 306))
def test_the_best_welfare_follows_the_currency(seed, unit):
    for solve in (trade, partial(federate, model="placed", split=None)):
        plain, scaled = (solve(with_providers(seed, "money", (factor,)), "optimum") for factor in (1, unit))
        assert plain.optimal and scaled.optimal
        assert scaled.welfare / unit == pytest.approx(plain.welfare, rel=1e-7, abs=1e-12)


@pytest.mark.parametrize("kind", KINDS[4:])
@pytest.mark.parametrize("seed", range(300, 303))
def test_bounds_on_welfare(seed, kind):
    scenario = with_providers(seed, kind)
    for solve, rival in ((trade, "auto"), (partial(federate, model="placed", split=None), "singleton")):
        best = solve(scenario, "optimum")
        assert best.bound is None or at_most(solve(scenario, rival).welfare, best.bound)
