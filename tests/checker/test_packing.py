from random import Random

import pytest

from chainplan.checker.packing import pack
from tests.checker.example import codes, judge, one_node, plan_data, scenario_data


def packed(rates, numbers=(), count=None, cpu=100):
    scenario, plan = one_node(rates, sharing="packed", cpu=cpu)
    for placement, number in zip(plan["placements"], numbers, strict=False):
        placement["instances"] = [number]
    if count is not None:
        plan["instances"] = [{"node": "a", "function": "f", "count": count}]
    return judge(scenario, plan)


@pytest.mark.parametrize(
    ("rates", "numbers", "count"),
    [
        ([6, 6, 6], [], 3),
        ([5, 5.0000009], [], 1),
        ([5, 4, 4, 3, 2, 2], [], 2),  # Best fit takes three.
        ([1, 1, 1], [0, 7, 7], 2),
        ([6, 6, 4, 4], [3, 5, None], 2),
        ([3, 3, 8], [0, 1], 3),
    ],
)
def test_count(rates, numbers, count):
    verdict = packed(rates, numbers)
    assert verdict.ok
    assert (verdict.instances[0].count, verdict.cost.total) == (count, count * (5 + 1))


@pytest.mark.parametrize(("rates", "numbers"), [([6, 6], [0, 0]), ([11], [0]), ([11, 1, 2], [])])
def test_an_overfull_instance(rates, numbers):
    assert codes(packed(rates, numbers)) == {"throughput"}


@pytest.mark.parametrize(("count", "possible"), [(1, False), (2, True), (3, True), (6, True), (7, False)])
def test_a_stated_count_holds_if_a_packing_has_it(count, possible):
    verdict = packed([5, 4, 4, 3, 2, 2], count=count)
    assert codes(verdict) == (set() if possible else {"instances"})
    assert verdict.cost.run == (count if possible else 2)


def test_numbers_outrank_a_stated_count():
    assert codes(packed([1, 1], [0, 0], count=2)) == {"instances"}


def test_an_overfull_node_says_who_packed_it():
    assert "the checker packed" in packed([6, 6], cpu=1).problems[0].message
    assert "the checker packed" in packed([6, 6], count=1).problems[0].message
    assert "the checker packed" not in packed([6, 6], [0, 1], cpu=1).problems[0].message


@pytest.mark.parametrize(("numbers", "found"), [([0, None], set()), ([0], {"shape"}), ([0, 0], {"shape"})])
def test_only_shared_stages_have_numbers(numbers, found):
    scenario, plan = scenario_data() | {"sharing": "packed"}, plan_data()
    scenario["functions"][0]["throughput"] = 150
    plan["placements"][0]["instances"] = numbers
    assert codes(judge(scenario, plan)) == found


def _fewest(sizes, loads, room):
    if not sizes:
        return len(loads)
    size, *rest = sizes
    ways = [
        [*loads[:at], load + size, *loads[at + 1 :]] for at, load in enumerate(loads) if load + size <= room
    ]
    return min(_fewest(rest, way, room) for way in [*ways, [*loads, size]])


def test_small_packings_are_the_fewest_possible():
    dice = Random(0)
    for _ in range(400):
        sizes = [dice.randint(4, 11) for _ in range(dice.randint(1, 8))]
        loads = [dice.randint(1, 20) for _ in range(dice.randint(0, 2))]
        after = dict(enumerate(loads))
        for size, instance in zip(sizes, pack(sizes, loads, 20), strict=True):
            after[instance] = after.get(instance, 0) + size
        assert max(after.values()) <= 20
        assert sorted(after) == list(range(_fewest(sizes, loads, 20)))


def test_many_flows_are_packed_without_a_search():
    assert packed([7, 3] * 2000, cpu=2000).instances[0].count == 2000
