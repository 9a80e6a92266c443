import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from chainplan import Engine, generate, place
from chainplan.engine.residual import Residual
from chainplan.methods.papers.layered import LayeredGraph
from chainplan.methods.papers.rdip import round_together
from chainplan.methods.papers.relaxation import Relaxation
from tests.methods.online import links, play
from tests.support import build


def two_sites(count, *, near=None, setup=20, **request):
    """Users sit at `near`. A round trip to `far` costs 1 for each request, which fills half an instance."""
    return build(
        nodes=[{"id": "near", "capacity": {"cpu": near or 100}}, {"id": "far", "capacity": {"cpu": 100}}],
        links=links(("near", "far", {"price": 0.1, "delay": 10})),
        functions=[{"id": "f", "demand": {"cpu": 1}, "throughput": 10, "run_cost": 6, "setup_cost": setup}],
        requests=[
            {"id": f"r{at}", "source": "near", "target": "near", "rate": 5, "chain": ["f"]} | request
            for at in range(count)
        ],
    )


def relax(scenario, before=(0, 0)):
    residual = Residual(scenario)
    relaxation = Relaxation(residual, LayeredGraph(residual), 1.0, 1.0, 100)
    return relaxation, relaxation.solve(scenario.requests, np.zeros((1, 2)), np.array([before], float))


@pytest.mark.parametrize("before", [(0, 0), (0, 2), (1, 0)])
def test_the_relaxation_reaches_the_regularised_optimum(before):
    def site(load, was):
        def cost(count):
            entropy = (count + 1) * math.log((count + 1) / (was + 1)) + was - count
            return 6 * count + 20 / math.log(101) * entropy

        return minimize_scalar(cost, bounds=(load, 100), method="bounded").fun

    def objective(far):
        return site(10 - far, before[0]) + site(far, before[1]) + 2 * far

    best = minimize_scalar(objective, bounds=(0, 10), method="bounded")
    relaxation, solution = relax(two_sites(20), before)
    assert 0.5 < best.x < 9.5
    assert solution.counts[0] == pytest.approx([10 - best.x, best.x], abs=0.05)
    spreads = [relaxation.spread(solution, at) for at in range(20)]
    assert sum(np.bincount(*spread, minlength=2) for spread in spreads) == pytest.approx(solution.counts[0])


def test_the_relaxation_keeps_near_a_capacity():
    assert relax(two_sites(20, setup=0))[1].counts[0] == pytest.approx([10, 0])
    assert relax(two_sites(20, near=4, setup=0))[1].counts[0] == pytest.approx([4, 6], abs=0.2)


def test_idle_counts_wear_down_alike_over_quiet_slots():
    relaxation, _ = relax(two_sites(1, setup=200))
    before = np.array([[8.0, 0.0]])
    once = relaxation.idle_counts(before)
    assert once[0] == pytest.approx([9 * math.exp(-6 * math.log(101) / 200) - 1, 0])
    assert relaxation.idle_counts(before, 2) == pytest.approx(relaxation.idle_counts(once))


def test_rounding_keeps_each_mean_and_the_sum():
    fractions, dice = np.array([0.2, 0.9, 0, 0.5, 0.7, 0.1]), np.random.default_rng(0)
    draws = np.array([round_together(fractions, 0, dice) for _ in range(4000)])
    assert set(draws.ravel()) == {0, 1}
    assert set(draws.sum(axis=1)) == {2, 3}
    assert draws.mean(axis=0) == pytest.approx(fractions, abs=0.03)
    assert {round_together(fractions, 2.4, dice).sum() for _ in range(50)} == {3}


def test_it_pays_for_delay_that_is_not_late():
    scenario = two_sites(1, deadline=1000, late_penalty=1)
    near, far = scenario.nodes
    scenario = replace(scenario, nodes=(replace(near, price={"cpu": 8}), far))
    assert Engine(scenario, "rdip").quote("r0").hosts == ("near",)
    assert Engine(scenario, "rdip", options={"delay_price": 0}).quote("r0").hosts == ("far",)


def test_seeing_a_batch_together_beats_taking_it_in_turn():
    scenario = generate("sfc-ceb", requests=300)
    assert place(scenario, "rdip").objective < 0.9 * place(scenario, "exact").objective


def test_an_announcement_changes_answers_only_for_its_slot():
    scenario = generate("sfc-ceb", requests=60)
    told, untold = Engine(scenario, "rdip"), Engine(scenario, "rdip")
    told.method.arriving(scenario.requests)
    alone = [untold.quote(request) for request in scenario.requests]
    assert [told.quote(request) for request in scenario.requests] != alone
    told.advance(1)
    assert [told.quote(request) for request in scenario.requests] == alone


def test_the_fractional_load_leaves_with_its_requests():
    scenario = generate("sfc-ceb", requests=40, arrivals="random", horizon=10)
    engine, _ = play(scenario, "rdip")
    engine.admit("r0", Engine(scenario, "exact").quote("r0"))
    assert engine.method._counts.sum() > 0.01
    engine.release("r0")
    assert abs(engine.method._counts).sum() < 1e-9
