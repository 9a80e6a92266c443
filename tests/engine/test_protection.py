"""The search for a working route and its backup, against brute force and on traps."""

from collections import Counter
from dataclasses import replace

import pytest

from chainplan import Engine, Plan, UnsupportedError, place, simulate
from chainplan.checker import require_valid
from tests.resilience import TooLargeError, best_pair, random_resilient
from tests.support import build


def trap(**request):
    """The cheapest path, s a b t, leaves no other. The two dearer ones are apart."""
    prices = {"s-a": 1, "a-b": 1, "b-t": 1, "s-c": 3, "c-b": 3, "a-d": 4, "d-t": 4}
    return build(
        nodes=[{"id": name, "capacity": {"cpu": 1}} for name in "abcd"] + [{"id": "s"}, {"id": "t"}],
        links=[
            {"source": ends[0], "target": ends[2], "price": price, "delay": price}
            for ends, price in prices.items()
        ],
        functions=[{"id": "f", "demand": {"cpu": 1}, "run_cost": 10}],
        requests=[
            {"id": "r", "source": "s", "target": "t", "rate": 1, "chain": ["f"], "protect": True} | request
        ],
    )


@pytest.mark.parametrize("graphs", [0, 1])
def test_exact_matches_brute_force_and_releases_all(graphs):
    seen = Counter()
    for seed in range(50 if graphs else 110):
        scenario = random_resilient(seed, expansions=0, graphs=graphs, max_requests=4)
        engine = Engine(scenario, "exact")
        for request in scenario.requests:
            before, answer = engine.plan(), engine.admit(request)
            added = require_valid(scenario, engine.plan()).objective - before.objective
            try:
                expected = best_pair(scenario, before.placements, request, most=16)
            except TooLargeError:
                continue
            if answer and answer.proven:
                assert added == pytest.approx(expected, abs=1e-6), seed
            elif not answer and answer.code != "effort":
                assert expected is None, seed
            seen[request.protect, answer.proven if answer else answer.code] += 1
        booked, again = engine.plan().placements, Engine(scenario, "priced")
        for placement in booked:
            assert again.admit(placement.request, placement).backup == placement.backup
        for placement in booked:
            again.release(placement.request)
            require_valid(scenario, again.plan())
        assert again.plan().objective == pytest.approx(0, abs=1e-12)
    assert seen[True, True] >= 3 * (seen[True, False] + seen[True, "effort"]) and seen[True, True] >= 10


@pytest.mark.parametrize("method", ["exact", "priced", "auto", "milp"])
def test_the_cheapest_route_gives_way_where_it_blocks_every_backup(method):
    (placement,) = place(trap(), method, **{"iterations": 10} if method == "auto" else {}).placements
    assert {node for leg in placement.legs for node in leg.nodes} == set("scbt")
    assert {node for leg in placement.backup.legs for node in leg.nodes} == set("sadt")
    assert placement.exposed == ("s", "t") and (placement.delay, placement.backup.delay) == (7, 9)


def test_a_rejection_names_the_failure_in_the_way():
    answer = Engine(trap(max_delay=8), "exact").quote("r")
    assert answer.code == "protection"
    assert answer.reason.startswith("nothing gets round a failure of node b: the fastest route takes 9 ms")
    assert answer.reason.endswith("without `protect` it would fit")


def test_a_given_placement_gets_a_backup_or_a_reason():
    scenario = trap()
    engine, plain = Engine(scenario), Engine(trap(protect=False), "exact").quote("r")
    refused = engine.admit("r", plain)
    assert refused.code == "protection" and "must avoid node b and link s-a" in refused.reason
    pair = engine.quote("r")
    refused = engine.admit("r", replace(pair, backup=replace(pair.backup, hosts=pair.hosts, legs=pair.legs)))
    assert refused.code == "protection" and "hits its backup too" in refused.reason
    promoted = engine.admit("r", pair.on_backup())
    assert promoted.legs == pair.backup.legs and require_valid(scenario, Plan(placements=(promoted,)))


def test_a_backup_that_takes_over_may_use_the_headroom():
    data = {"nodes": [{"id": "a"}, {"id": "b"}], "links": [{"source": "a", "target": "b", "bandwidth": 10}]}
    data["requests"] = [{"id": "r", "source": "a", "target": "b", "rate": 9, "chain": []}]
    placement, engine = (
        Engine(build(**data)).quote("r"),
        Engine(build(**data, max_utilisation={"links": 0.5})),
    )
    assert engine.admit("r", placement).code == "bandwidth"
    assert engine.admit("r", placement, use_headroom=True)


@pytest.mark.parametrize("method", ["exact", "priced"])
def test_a_simulation_passes_the_check_and_buys_nothing(method, caplog):
    backups = 0
    for seed in range(40):
        plan = simulate(random_resilient(seed, timed=True, min_requests=4, max_requests=10), method)
        backups += sum(each.backup is not None for each in plan.placements)
        assert not plan.expansions
    assert backups >= 40 and f"{method} uses only what is installed" in caplog.text


def test_the_packed_instances_of_many_backups_outgrow_their_first_table():
    scenario = replace(trap(), sharing="packed", functions=[{"id": "f", "throughput": 1.5, "run_cost": 1}])
    requests = [replace(scenario.requests[0], id=f"r{at}") for at in range(200)]
    plan = place(replace(scenario, requests=requests), "priced")
    assert not plan.rejected and sum(each.count for each in plan.instances) == 400


def test_other_methods_refuse_protection_by_name():
    with pytest.raises(UnsupportedError, match="`protect`"):
        place(trap(), "greedy")
