import json
from collections import Counter
from dataclasses import replace
from itertools import combinations

import pytest

from chainplan.federation import METHODS, federate
from chainplan.model import InputError, UnsupportedError
from tests.federation.cases import Oracle, drawn, needs, partitions
from tests.support import build


@pytest.mark.parametrize("seed", range(6))
def test_every_method_reports_the_true_welfare_of_its_structure(seed):
    scenario = drawn(seed, requests=6, bridges=seed % 2, kinds=2 if seed > 3 else None)
    oracle, requests = Oracle(scenario), {each.id: each for each in scenario.requests}
    room = {(n.id, resource): amount for n in scenario.nodes for resource, amount in n.capacity.items()}
    room |= {(link.id, "bandwidth"): link.bandwidth for link in scenario.links}
    optimum = oracle.optimum()
    for method in METHODS:
        outcome = federate(scenario, method, split=("shapley", "nucleolus")[seed % 2])
        assert sorted(name for each in outcome.federations for name in each) == oracle.providers
        assert outcome.welfare == pytest.approx(oracle.welfare(outcome.federations))
        assert outcome.welfare <= optimum + 1e-6 <= outcome.bound + 2e-6
        assert sorted([*(each.request for each in outcome.served), *outcome.unserved]) == sorted(requests)
        assert sum(outcome.payoffs.values()) == pytest.approx(outcome.welfare)
        used, profits = Counter(), [0.0] * len(outcome.federations)
        for service in outcome.served:
            request, names = requests[service.request], outcome.federations[service.federation]
            assert {name for each in service.supplies for name in each.providers} == set(service.providers)
            assert set(service.providers) <= set(names)
            assert sum(each.amount for each in service.supplies) == pytest.approx(needs(request).total())
            upkeep = scenario.federation.maintenance * (len(names) - 1) ** 1.25
            profits[service.federation] += request.budget - upkeep - sum(s.cost for s in service.supplies)
            used.update({(each.id, each.resource): each.amount for each in service.supplies})
        assert all(amount <= room[key] + 1e-6 for key, amount in used.items())
        assert profits == pytest.approx(outcome.profits)
        assert profits == pytest.approx([sum(map(outcome.payoffs.get, each)) for each in outcome.federations])


@pytest.mark.parametrize("epsilon", ["1", "1.5", 100])
def test_greedy_ranks_by_value_over_a_root_of_size(epsilon):
    scenario = drawn(5, providers=4, requests=7)
    oracle, chosen = Oracle(scenario), []
    groups = [group for size in range(1, 5) for group in combinations(oracle.providers, size)]
    for group in sorted(groups, key=lambda g: -oracle.welfare([g]) / len(g) ** (1 / float(epsilon))):
        if not any(set(group) & set(other) for other in chosen):
            chosen.append(group)
    assert federate(scenario, "greedy", split=None, epsilon=epsilon).federations == tuple(sorted(chosen))


def test_slow_annealing_maximises_the_relaxation_and_repeats_itself():
    scenario = drawn(1, requests=6)
    oracle = Oracle(scenario)
    schedule = {"cooling": "0.995", "initial_temperature": "10", "final_temperature": "0.001"}
    outcome = federate(scenario, "annealing", seed=3, **schedule)
    best = max(sum(oracle.welfare([g]) for g in each) for each in partitions(oracle.providers))
    assert sum(oracle.welfare([group]) for group in outcome.federations) == pytest.approx(best)
    assert outcome == federate(scenario, "annealing", seed=3, **schedule)


@pytest.mark.parametrize(
    ("method", "split"), [("grand", "shapley"), ("grand", "nucleolus"), ("auto", "shapley")]
)
def test_groups_are_valued_on_the_chains_that_other_federations_leave(method, split):
    scenario = drawn(3, providers=4, requests=8, maintenance=70)
    oracle, outcome, gains = Oracle(scenario), federate(scenario, method, split=split), {}
    for at, names in enumerate(outcome.federations):
        taken = {each.request for each in outcome.served if each.federation != at}
        chains = [each for each in scenario.requests if each.id not in taken]
        for group in (group for size in range(len(names)) for group in combinations(names, size + 1)):
            value = oracle.welfare([group], chains)
            assert len(group) > 1 or outcome.standalone[group[0]] == pytest.approx(value)
            gains[group] = value - sum(map(outcome.payoffs.get, group))
    expected = {group: gain for group, gain in gains.items() if gain > 1e-3}
    assert {each.providers: each.gain for each in outcome.defections} == pytest.approx(expected)
    assert expected or method == "auto"
    assert outcome.split_exact


def sellers(count):
    """Each provider has room for exactly one chain, so its Shapley value is that chain's margin."""
    nodes = [
        {"id": f"n{at}", "provider": f"p{at}", "area": "a", "capacity": {"cpu": 1}, "price": {"cpu": at}}
        for at in range(count)
    ]
    requests = [{"id": f"r{at}", "rate": 1, "chain": ["f"], "budget": 100} for at in range(count)]
    return build(nodes=nodes, functions=[{"id": "f", "demand": {"cpu": 1}}], requests=requests)


def test_a_large_federation_is_sampled_with_error_bars():
    scenario = sellers(9)
    outcome = federate(scenario, "grand", samples=4)
    assert list(outcome.payoffs.values()) == pytest.approx([100 - at for at in range(9)])
    assert list(outcome.errors.values()) == pytest.approx([0] * 9, abs=1e-9)
    assert not outcome.split_exact
    contested = federate(replace(scenario, requests=scenario.requests[:3]), "grand", samples=20)
    assert sum(contested.payoffs.values()) == pytest.approx(contested.welfare) == 297
    assert min(contested.errors.values()) > 0


def pair(request=(), link=(), node=(), function=(), **top):
    """Two providers who can serve the one chain only together, over the link between them."""
    stages = [{"function": "f", "only": {"area": area}} for area in ("east", "west")]
    site = {"capacity": {"cpu": 4}, "price": {"cpu": 1}}
    return build(
        nodes=[
            {"id": "a", "provider": "acme", "area": "east", **site, **dict(node)},
            {"id": "b", "provider": "bolt", "area": "west", **site},
        ],
        links=[{"source": "a", "target": "b", "bandwidth": 100, "price": 0.5, **dict(link)}],
        functions=[{"id": "f", "demand": {"cpu": 3}, "scale": 2, **dict(function)}],
        requests=[{"id": "r", "rate": 10, "chain": stages, "budget": 100, **dict(request)}],
        **top,
    )


@pytest.mark.parametrize(
    ("scenario", "welfare"),
    [
        (pair(), 100 - 6 - 10),
        (pair(federation={"maintenance": 4, "growth": 0}), 80),
        (pair(federation={"maintenance": 90, "growth": 1e9}), 0),
        (pair(request={"loop": True}), 84 - 20),
        (pair(request={"source": "b", "target": "a"}), 84 - 5 - 20),
        (pair(request={"loop": True}, link={"bandwidth": 59}), 0),
        (pair(request={"chain": [], "source": "a", "target": "b"}), 95),
        (pair(request={"avoid": {"area": "east"}}, function={"demand": {}}), 0),
        (pair(request={"only": {"area": "east"}, "chain": ["f"]}, function={"demand": {}}), 100),
        (pair(link={"bandwidth": None}, node={"capacity": "unlimited"}), 84),
        (pair(function={"setup_cost": 2, "run_cost": 1}), 78),
        (replace(pair(), requests=()), 0),
    ],
)
def test_what_the_pooled_model_charges(scenario, welfare):
    outcome = federate(scenario)
    assert outcome.welfare == outcome.bound == pytest.approx(welfare)
    assert all(federate(scenario, method).welfare <= welfare for method in METHODS)


def test_a_link_between_providers_serves_only_a_federation_of_both():
    assert federate(pair(), "singleton").welfare == 0
    outcome = federate(pair())
    assert outcome.payoffs == {"acme": 42, "bolt": 42}
    assert outcome.standalone == {"acme": 0, "bolt": 0}
    assert [each.providers for each in outcome.served[0].supplies if each.kind == "link"] == [
        ("acme", "bolt")
    ]


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (pair(request={"budget": None}), "request 'r' has no budget"),
        (pair(node={"provider": None}), "node 'a' has no provider"),
        (pair(node={"area": None}), "node 'a' has no area"),
        (pair(request={"chain": ["f"]}), "request 'r' has a stage with no single area"),
        (pair(request={"max_delay": 5}), "id 'r'.*cannot honour `max_delay`.*--model placed"),
        (pair(request={"deadline": 5, "late_penalty": 1}), "late_penalty"),
        (pair(request={"spread": True}), "spread"),
        (pair(request={"avoid": {"provider": "acme"}}), "a rule by provider"),
        (pair(function={"throughput": 50}), "shared function 'f'"),
        (pair(node={"traffic_price": 1}), "node 'a' has traffic_price"),
        (pair(link={"duplex": True, "bandwidth": 15}), "duplex"),
        (pair(function={"setup_cost": 1}, running=[{"node": "a", "function": "f"}]), "running"),
    ],
)
def test_what_is_missing_or_cannot_be_honoured_is_named(scenario, words):
    with pytest.raises(InputError, match=words):
        federate(scenario)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"method": "gredy"}, "did you mean 'greedy'"),
        ({"model": "x"}, "choose from pooled, placed"),
        ({"split": "core"}, "unknown split"),
        ({"time_limit": float("nan")}, "time limit"),
        ({"seed": -1}, "seed"),
        ({"epsilon": 2}, "unknown key 'epsilon'"),
        ({"method": "greedy", "epsilon": "0.5"}, "options of greedy: epsilon"),
        ({"method": "annealing", "cooling": "1"}, "options of annealing: cooling"),
        ({"method": "annealing", "cooling": "0.99999999"}, "the limit is"),
        ({"method": "annealing", "final_temperature": 2}, "must be below"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(InputError, match=words):
        federate(pair(), **arguments)


def test_sizes_that_would_take_hours_are_refused():
    scenario = sellers(20)
    for method in ("greedy", "optimum"):
        with pytest.raises(UnsupportedError, match="use the method auto"):
            federate(scenario, method)
    with pytest.raises(InputError, match="use --split shapley"):
        federate(scenario, "grand", split="nucleolus")
    assert federate(scenario, "optimum", time_limit=5).welfare == 2000 - 190


def test_there_is_no_limit_on_the_number_of_providers():
    assert federate(sellers(70)).payoffs == {f"p{at}": 100 - at for at in range(70)}


def test_saved_file(tmp_path):
    federate(pair()).save(tmp_path / "split.json")
    federate(pair(), split=None).save(tmp_path / "bare.json")
    split, bare = (json.loads((tmp_path / name).read_text()) for name in ("split.json", "bare.json"))
    assert (split["federations"], split["welfare"]) == ([["acme", "bolt"]], 84)
    assert (split["payoffs"], split["defections"]) == ({"acme": 42, "bolt": 42}, [])
    assert bare["served"] == split["served"]
    assert "payoffs" not in bare


@pytest.mark.parametrize("model", ["pooled", "placed"])
def test_what_demands_nothing_still_needs_a_member_in_its_area(model):
    def stage(area):
        return [{"function": "tap", "only": {"area": [area]}}]

    scenario = build(
        nodes=[
            {"id": "s", "provider": "southern", "area": "south", "capacity": {"cpu": 1}},
            {"id": "n", "provider": "northern", "area": "north", "capacity": {"cpu": 1}},
            {"id": "e", "provider": "eastern", "area": "east"},
        ],
        functions=[{"id": "tap"}],
        requests=[
            {"id": "hosted", "rate": 1, "budget": 1, "chain": stage("north")},
            {"id": "no-host", "rate": 1, "budget": 2, "chain": stage("east")},
            {"id": "local", "rate": 1, "budget": 4, "chain": [], "source": "e", "target": "e"},
        ],
    )
    outcome = federate(scenario, "singleton", model=model)
    assert outcome.payoffs == {"southern": 0, "northern": 1, "eastern": 4}
    assert [each.providers for each in outcome.served] == [("northern",), ("eastern",)]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"scenario": "federation.yaml"}, "`load`"),
        ({"time_limit": "5"}, "time limit"),
        ({"seed": 0.5}, "seed"),
    ],
)
def test_arguments_of_the_wrong_type(arguments, words):
    with pytest.raises(InputError, match=words):
        federate(**{"scenario": drawn(0)} | arguments)
