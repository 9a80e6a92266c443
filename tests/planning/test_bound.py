"""The Lagrangian bound: its parts against enumeration, and the whole against optima that the MILP proves."""

import math
from dataclasses import replace
from itertools import product
from random import Random

import numpy as np
import pytest

from benchmarks.planner import families
from chainplan import check, load, place
from chainplan.planning.auto.batch import Batch
from chainplan.planning.auto.bound.prover import Prover
from chainplan.planning.auto.bound.relaxation import Relaxation
from chainplan.planning.auto.planner import load_compiled_code
from chainplan.planning.auto.solution import Solution
from chainplan.solving.stopping import StopRule
from tests import oracle
from tests.strategies import random_scenario
from tests.support import build


def relaxation_of(scenario, members=None):
    load_compiled_code()
    batch = Batch(scenario, "cost")
    relaxation = Relaxation(batch, batch.net, batch.rewards, 50.0)
    relaxation.confine(np.ones(batch.size, bool) if members is None else members)
    return relaxation


def bounds_by_branching(scenario, members, cutoff, spells):
    """The root's bound, and then the tree's after each spell. No plan is known, so only the cutoff prunes."""
    relaxation = relaxation_of(scenario)
    batch = relaxation.batch
    prover, nothing = (
        Prover(relaxation, batch.residual.work),
        Solution(0, 0.0, batch.blank_routes, np.zeros(batch.size, bool)),
    )
    prover.aim(members, StopRule(iterations=2000))
    while not prover.tree:
        prover.ascend(nothing, cutoff, StopRule())
    bounds = [prover.proof.value]
    for iterations in spells:
        prover.branch(cutoff, StopRule(iterations=iterations))
        bounds.append(prover.proof.value)
    return bounds


@pytest.mark.parametrize("seed", range(40))
def test_a_pool_never_overstates_its_least_cost_whatever_the_bids(seed):
    draw = Random(seed)
    shares = [draw.choice((0.02, 0.3, 0.45, 0.7, 1.6)) * draw.uniform(0.8, 1.2) for _ in range(7)]
    scenario = build(
        nodes=[{"id": "a", "capacity": {}}],
        functions=[{"id": "f", "throughput": 1, "run_cost": 5, "setup_cost": 2}],
        running=[{"node": "a", "function": "f", "count": draw.randrange(3)}],
        requests=[{"id": at, "rate": share, "chain": ["f"]} for at, share in enumerate(shares)],
    )
    relaxation = relaxation_of(scenario)
    relaxation.ascend(0, 0.1, 0.1)
    relaxation.prove(relaxation.batch.residual.work, StopRule())
    bids, price = [share * draw.uniform(0, 12) for share in shares], draw.uniform(0, 3)
    relaxation.state.entries["value"][:7], relaxation.pools["value"] = bids, price
    relaxation.ascend(0, 0.1, 0.1)
    paid = sum(bids) + price * sum(shares)
    counts = np.arange(math.ceil(sum(shares)) + 1)
    costs = counts * (5 - price) + 2 * (counts - scenario.running[0].count).clip(0)
    whole = [
        max(np.dot(taken, bids) for taken in product((0, 1), repeat=7) if np.dot(taken, shares) <= count)
        for count in counts
    ]
    densest = np.argsort(np.divide(shares, bids))
    split = np.interp(counts, *(np.cumsum([0, *np.take(each, densest)]) for each in (shares, bids)))
    assert min(costs - split) - 1e-4 <= relaxation.estimate - paid <= min(costs - whole) + 1e-9


@pytest.mark.parametrize("seed", range(60))
def test_branching_never_passes_the_optimum(seed):
    scenario = random_scenario(seed, min_requests=3, max_requests=4, cramped=seed % 2 == 1)
    placed = [each.request for each in place(scenario, "exact").placements]
    optimum = oracle.optimum_placing(scenario, placed)
    members = np.array([request.id in placed for request in scenario.requests])
    assert bounds_by_branching(scenario, members, 2 * optimum + 1, [60])[-1] <= optimum + 1e-9


def test_branching_closes_a_gap_that_the_root_leaves():
    draw = Random(1)
    scenario = load(
        families.facility_location(
            [900] * 14, [[draw.randint(1, 1000) for _ in range(14)] for _ in range(30)]
        )
    )
    optimum = place(scenario, "milp", time_limit=600)
    assert optimum.gap == 0
    root, sooner, later = bounds_by_branching(scenario, np.ones(30, bool), 2 * optimum.objective, [100, 2000])
    assert root < 0.995 * optimum.objective
    assert root < sooner < later <= optimum.objective
    assert later > 0.999 * optimum.objective


def test_large_flows_that_cannot_share_an_instance_are_counted_whole():
    # Each site needs two instances for 1.2 of load, since moving either flow costs more than one.
    scenario = build(
        nodes=[{"id": name, "capacity": {}} for name in "abc"],
        links=[{"source": "a", "target": name, "price": 1} for name in "bc"],
        functions=[{"id": "f", "throughput": 100, "run_cost": 10}],
        requests=[
            {"id": f"{name}{at}", "source": name, "rate": 60, "chain": ["f"]} for name in "abc" for at in "12"
        ],
    )
    plan = place(scenario, iterations=400)
    assert (plan.objective, plan.bound) == (60, pytest.approx(60, rel=1e-3))


def test_the_count_is_bounded_where_a_link_runs_out():
    scenario = build(
        nodes=[{"id": "a"}, {"id": "b"}],
        links=[{"source": "a", "target": "b", "bandwidth": 100}],
        requests=[{"id": at, "source": "a", "target": "b", "rate": 10 + at, "chain": []} for at in range(12)],
    )
    plan = place(scenario, iterations=200)
    assert len(plan.placements) == plan.most_placeable == 7
    (problem,) = check(scenario, replace(plan, most_placeable=6)).problems
    assert problem.code == "bound"
