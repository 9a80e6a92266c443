"""Beyond brute force: the two kinds of bounds must agree with each other, and with a MILP."""

from dataclasses import replace
from random import Random

import numpy as np
import pytest

from chainplan import Engine, check, generate
from chainplan.engine.residual import Residual
from chainplan.planning.milp.solve import solve_arcflow


def varied(scenario, seed):
    """The preset's requests, with limits, loops, spreading and repeats thrown in."""
    dice = Random(seed)
    changes = (
        lambda request: {},
        lambda request: {"late_penalty": 0.2, "deadline": 150},
        lambda request: {"max_delay": dice.uniform(150, 400)},
        lambda request: {"source": None, "target": None, "loop": True, "spread": True},
        lambda request: {"source": None, "spread": True},
        lambda request: {"chain": (*request.chain[:3], request.chain[0])},
    )
    return replace(
        scenario, requests=[replace(each, **dice.choice(changes)(each)) for each in scenario.requests]
    )


@pytest.mark.parametrize("capacity_scale", [1, 0.05, 0.003])
def test_tables_and_dijkstra_give_equal_prices(capacity_scale):
    scenario = generate("sfc-ceb", topology="random:120", requests=400, capacity_scale=capacity_scale)
    scenario = varied(scenario, 1)
    with_tables, without = Residual(scenario), Residual(scenario)
    without.net = without.net._replace(blends=np.zeros(0))
    compared = 0
    for request in scenario.requests:
        one, other = with_tables.cheapest(request), without.cheapest(request)
        assert bool(one) == bool(other)
        if one:
            if one.proven and other.proven:
                assert one.cost == pytest.approx(other.cost, rel=1e-8)
                compared += 1
            assert with_tables.reserve(request, one) and without.reserve(request, one)
    assert compared > 20


def test_equal_to_the_milp_on_a_real_network():
    scenario = varied(generate("sfc-ceb", requests=16, seed=2), 2)
    engine = Engine(scenario, "exact")
    for request in scenario.requests:
        answer, optimum = engine.quote(request), solve_arcflow(replace(scenario, requests=[request]))
        assert (answer.cost if answer else 0) == pytest.approx(optimum.objective, rel=1e-7)


def test_a_network_of_10_000_hosts_has_no_distance_tables():
    scenario = generate("sfc-ceb", topology="random:10000", requests=3, host_share=1)
    engine = Engine(scenario, "exact")
    assert all(engine.admit(request).proven for request in scenario.requests)
    assert check(scenario, engine.plan()).ok
    assert engine.residual.work.rows.size == 0
