import json
from dataclasses import replace

import numpy as np
import pytest

from chainplan.federation import federate
from chainplan.federation.economy import canonical, coalition_of
from chainplan.federation.lagrangian import sweep
from chainplan.federation.optimum import _knapsacks, prove
from chainplan.federation.pooled import PooledEconomy
from chainplan.federation.structures import distinct_coalitions, distinct_structures, grand, realise
from chainplan.solving.stopping import StopRule
from tests.federation.cases import Oracle, drawn, partitions
from tests.support import SHARED, build, needs_shared


@needs_shared
def test_reference_welfares():
    lines = (SHARED / "cases" / "federation.jsonl").read_text().splitlines()
    assert lines
    for case in map(json.loads, lines):
        for method in ("optimum", "grand", "singleton"):
            outcome = federate(build(**case["scenario"]), method, split=None)
            assert outcome.welfare == pytest.approx(case[method], abs=1e-3)
            assert outcome.finished


@pytest.mark.parametrize("seed", range(12))
def test_optimum_matches_brute_force(seed):
    scenario = drawn(seed, providers=3 + seed % 2, requests=5, bridges=seed % 3)
    outcome = federate(scenario, "optimum", split=None)
    assert outcome.welfare == pytest.approx(Oracle(scenario).optimum())
    assert outcome.optimal


@pytest.mark.parametrize(("seed", "kinds"), [(0, None), (1, None), (2, None), (3, 1), (4, 2), (5, 3)])
def test_proof_finds_the_best_partition_from_a_poor_start(seed, kinds):
    economy = PooledEconomy(drawn(seed, providers=5, requests=10, kinds=kinds))
    assert len(economy.kinds) == (kinds or 5)
    every = [tuple(map(coalition_of, each)) for each in partitions(range(5))]
    expected = max(economy.dispatch(structure, StopRule.after(60)).welfare for structure in every)
    nothing = economy.settle(grand(5), [0] * 10)
    best, bound = prove(economy, distinct_structures(economy.kinds), nothing, 1e9, StopRule.after(600))
    assert (best.welfare, bound) == pytest.approx((expected, expected))


@pytest.mark.parametrize("nodes", [0, 10_000])
def test_any_tolls_bound_every_structure_whose_federations_all_serve(nodes):
    economy = PooledEconomy(drawn(7, providers=4, requests=12, maintenance=10))
    coalitions, table = distinct_coalitions(economy.kinds), distinct_structures(economy.kinds)
    sacks, bounds = _knapsacks(economy, coalitions), np.full(len(table), np.inf)
    for tolls in np.random.default_rng(0).uniform(0, 1, (30, 12)) * economy.margins * 0.7:
        sweep(economy.pools, sacks, table, bounds, tolls, 0.0, nodes)
    for row, bound in zip(table, bounds, strict=True):
        best = economy.dispatch(tuple(coalitions[at] for at in row if at), StopRule.after(60))
        assert all(each in best.servers for each in best.structure if each.bit_count() > 1)
        assert best.welfare - 1e-6 <= bound < economy.margins.sum()


def test_without_tolls_a_searched_coalition_has_its_exact_value():
    economy = PooledEconomy(drawn(8, providers=4, requests=12))
    coalitions = distinct_coalitions(economy.kinds)
    bounds, table = np.full(15, np.inf), np.arange(1, 16, dtype=np.int16).reshape(-1, 1)
    sweep(economy.pools, _knapsacks(economy, coalitions), table, bounds, np.zeros(12), -1.0, 100_000)
    assert bounds == pytest.approx(
        [economy.dispatch((each,), StopRule.after(60)).welfare for each in coalitions[1:]]
    )


@pytest.mark.parametrize("sizes", [(1,), (1, 1, 1, 1, 1), (6,), (2, 3), (1, 3, 2)])
def test_structures_are_listed_once_up_to_swaps(sizes):
    providers = iter(range(sum(sizes)))
    kinds = [tuple(next(providers) for _ in range(size)) for size in sizes]

    def key(structure):
        return tuple(sorted(canonical(kinds, coalition) for coalition in structure))

    coalitions = distinct_coalitions(kinds)
    listed = [realise(kinds, [coalitions[at] for at in row]) for row in distinct_structures(kinds)]
    assert all(sum(structure) == 2 ** sum(sizes) - 1 for structure in listed)
    assert sorted(map(key, listed)) == sorted(
        {key(map(coalition_of, p)) for p in partitions(range(sum(sizes)))}
    )


def test_ten_providers_are_proven():
    scenario = drawn(1, providers=10, areas=4, requests=12)
    assert len(distinct_structures(PooledEconomy(scenario).kinds)) == 115_975
    assert federate(scenario, "optimum", split=None).optimal


@pytest.mark.parametrize("limit", [1e-6, 0.003, 0.03])
def test_the_bound_holds_when_time_runs_out(limit):
    scenario = drawn(3, providers=6, requests=12)
    best = federate(scenario, "optimum", split=None)
    hurried = federate(scenario, "optimum", split=None, time_limit=limit)
    assert 0 < hurried.welfare <= best.welfare + 1e-6 <= hurried.bound + 2e-6
    assert hurried.finished == hurried.optimal


@pytest.mark.parametrize("unit", [1e-7, 1e7])
def test_the_currency_does_not_matter(unit):
    scenario = drawn(2, providers=4, requests=12)
    converted = replace(
        scenario,
        nodes=tuple(replace(n, price={k: v * unit for k, v in n.price.items()}) for n in scenario.nodes),
        links=tuple(replace(link, price=link.price * unit) for link in scenario.links),
        requests=tuple(replace(r, budget=r.budget * unit) for r in scenario.requests),
        federation=replace(scenario.federation, maintenance=scenario.federation.maintenance * unit),
    )
    for method in ("optimum", "grand"):
        before, after = (federate(each, method, split="nucleolus") for each in (scenario, converted))
        assert after.finished
        assert {k: v / unit for k, v in after.payoffs.items()} == pytest.approx(before.payoffs)


def test_the_default_beats_the_baselines_where_it_cannot_list_structures():
    scenario = drawn(4, providers=14, requests=12)
    ours = federate(scenario, split=None, time_limit=1.5)
    assert sorted(name for each in ours.federations for name in each) == sorted(f"p{at}" for at in range(14))
    for method in ("grand", "singleton", "annealing"):
        assert federate(scenario, method, split=None, time_limit=1).welfare < ours.welfare <= ours.bound
