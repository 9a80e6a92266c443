"""`sfc-map`, `greedy` and `random`, and what the papers' methods share."""

from collections import Counter

import pytest

from chainplan import Engine, generate, place
from tests.methods.online import links
from tests.support import build


def between(*choices, count=1, **request):
    """Requests with no stages, over parallel links."""
    return build(
        nodes=[{"id": "a"}, {"id": "b"}],
        links=links(*[("a", "b", choice) for choice in choices]),
        requests=[
            {"id": f"r{at}", "source": "a", "target": "b", "rate": 1, "chain": []} | request
            for at in range(count)
        ],
    )


def crossings(plan):
    return Counter(link for placement in plan.placements for link in placement.legs[0].links)


def test_sfc_map_balances_links():
    scenario = between(
        {"id": "small", "bandwidth": 10}, {"id": "large", "bandwidth": 30, "price": 9}, count=20
    )
    assert crossings(place(scenario, "sfc-map")) == {"small": 5, "large": 15}
    assert crossings(place(scenario, "sfc-map", options={"prices": True})) == {"small": 10, "large": 10}


def test_sfc_map_balances_nodes():
    scenario = build(
        nodes=[{"id": "a", "capacity": {"cpu": 10}}, {"id": "b", "capacity": {"cpu": 30}}],
        functions=[{"id": "f", "demand": {"cpu": 1}}],
        requests=[{"id": f"r{at}", "rate": 1, "chain": ["f"]} for at in range(20)],
    )
    assert [up.count for up in place(scenario, "sfc-map").instances] == [5, 15]


def detours(**request):
    """The more hops, the faster: 30, 20 or 3 ms."""
    return build(
        nodes=[{"id": name} for name in "stmxy"],
        links=links(("s", "t"), delay=30) + links("sm", "mt", delay=10) + links("sx", "xy", "yt", delay=1),
        requests=[{"id": "r", "source": "s", "target": "t", "rate": 1, "chain": []} | request],
    )


@pytest.mark.parametrize(("deadline", "delay"), [(30, 30), (25, 20), (5, 3), (1, 3)])
def test_sfc_map_repeats_until_it_is_in_time_or_takes_the_least_late(deadline, delay):
    scenario = detours(deadline=deadline, late_penalty=1)
    assert Engine(scenario, "sfc-map").quote("r").delay == delay
    assert Engine(scenario, "sfc-map", options={"repeats": 1}).quote("r").delay == 30


def test_greedy_takes_the_cheapest_next_step_and_keeps_it():
    scenario = build(
        nodes=[{"id": "s"}, {"id": "aside", "capacity": "unlimited"}, {"id": "t", "capacity": "unlimited"}],
        links=links(("s", "aside", {"price": 1}), ("s", "t", {"price": 2})),
        functions=[{"id": "f"}],
        requests=[{"id": "r", "source": "s", "target": "t", "rate": 1, "chain": ["f"]}],
    )
    placement = Engine(scenario, "greedy").quote("r")
    assert (placement.hosts, placement.cost) == (("aside",), 4)
    assert Engine(scenario, "exact").quote("r").cost == 2


def test_greedy_does_not_return_to_a_host_that_it_passed_over():
    scenario = build(
        nodes=[
            {"id": "s", "capacity": "unlimited", "traffic_price": 3},
            {"id": "aside", "capacity": "unlimited"},
        ],
        links=links(("s", "aside", {"price": 2})),
        functions=[{"id": "f"}],
        requests=[{"id": "r", "source": "s", "target": "s", "rate": 1, "chain": ["f"]}],
    )
    assert Engine(scenario, "greedy").quote("r").cost == 4


def test_random_favours_no_host_and_no_link():
    scenario = build(
        nodes=[{"id": name, "capacity": "unlimited"} for name in "abc"],
        links=links("ab", "ab", "bc", price=5),
        functions=[{"id": "f"}],
        requests=[
            {"id": f"r{at}", "source": "a", "target": "a", "rate": 1, "chain": ["f"]} for at in range(300)
        ],
    )
    plan = place(scenario, "random")
    hosts = Counter(placement.hosts for placement in plan.placements)
    assert [hosts[(name,)] for name in "abc"] == pytest.approx([100] * 3, abs=25)
    assert [crossings(plan)[link] for link in ("a-b", "a-b#2")] == pytest.approx([100] * 2, abs=25)


def test_random_follows_its_seed():
    scenario = generate("ptbp", requests=10)
    assert place(scenario, "random", seed=1) == place(scenario, "random", seed=1)
    assert place(scenario, "random", seed=1) != place(scenario, "random", seed=2)


def test_random_draws_again_after_a_dead_end():
    scenario = build(
        nodes=[{"id": "s", "capacity": "unlimited"}, {"id": "trap", "capacity": "unlimited"}],
        links=links(("s", "trap"), bandwidth=1),
        functions=[{"id": "f"}],
        requests=[
            {"id": f"r{at}", "source": "s", "target": "s", "rate": 1, "chain": ["f"]} for at in range(20)
        ],
    )
    assert not place(scenario, "random").rejected
    assert {r.code for r in place(scenario, "random", options={"attempts": 1}).rejected} == {"method"}


@pytest.mark.parametrize(
    ("method", "options", "over_time"),
    [
        ("sfc-ceb", {}, "frugal"),
        ("sfc-ceb", {"lifetime": False}, "ready"),
        ("sfc-map", {"prices": True}, "frugal"),
        ("ptbp", {}, "frugal"),
        ("ssd", {}, "frugal"),
        ("greedy", {}, "frugal"),
    ],
)
def test_over_time_one_setup_serves_the_whole_stay(method, options, over_time):
    costs = {"ready": {"run_cost": 2}, "frugal": {"run_cost": 1, "setup_cost": 5}}
    scenario = build(
        nodes=[{"id": name, "capacity": "unlimited", "function_costs": {"f": costs[name]}} for name in costs],
        links=links(("ready", "frugal")),
        functions=[{"id": "f"}],
        requests=[
            {"id": "r", "source": "ready", "target": "frugal", "rate": 1, "chain": ["f"], "duration": 6}
        ],
    )
    engine = Engine(scenario, method, options=options)
    assert engine.quote("r").hosts == ("ready",)
    engine.advance(0)
    assert engine.quote("r").hosts == (over_time,)
