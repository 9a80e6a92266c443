"""The search on shapes that defeat moves of one request: each operator alone, and `auto` as a whole."""

from random import Random

import numpy as np
import pytest

from benchmarks.planner import families
from chainplan import load, load_plan, place
from chainplan.planning.auto.adaptive import Operator, Roster
from chainplan.planning.auto.batch import Batch
from chainplan.planning.auto.lns.moves import MOVES
from chainplan.planning.auto.lns.working import WorkingSolution
from chainplan.planning.auto.parameters import FEW_ROUTES
from chainplan.planning.auto.planner import load_compiled_code
from chainplan.planning.auto.recombination.program import Recombination
from chainplan.planning.auto.run import Run
from chainplan.planning.auto.solution import Columns
from chainplan.solving.rng import new_rng
from chainplan.solving.stopping import StopRule
from tests.support import SHARED, build, needs_shared


def two_rows(length):
    """Thirty requests save 1 each on the far row, whose instances cost 10 in all. No single request pays for that."""
    rows = {row: [f"{row}{at}" for at in range(length)] for row in ("near", "far")}
    ways = [("early", "near0", 0), ("late", "near0", 1), ("late", "far0", 0), ("early", "far0", 50)]
    ways += [(*pair, 0) for row in rows.values() for pair in zip(row, row[1:], strict=False)]  # noqa: RUF007
    return build(
        nodes=[{"id": name, "capacity": {"cpu": 1}} for row in rows.values() for name in row]
        + [{"id": "early"}, {"id": "late"}],
        links=[{"source": a, "target": b, "price": price} for a, b, price in ways],
        functions=[
            {"id": f"f{at}", "demand": {"cpu": 1}, "throughput": 99, "run_cost": 10 / length}
            for at in range(length)
        ],
        requests=[
            {
                "id": at,
                "source": "late" if at else "early",
                "rate": 1,
                "chain": [f"f{step}" for step in range(length)],
            }
            for at in range(31)
        ],
    )


def search_with(scenario, *moves, iterations=60):
    """The objectives of the plain first plan, and of a cold search from it with these moves alone."""
    load_compiled_code()
    batch = Batch(scenario, "cost")
    working = WorkingSolution(batch, new_rng(0), None)
    working.insert(np.arange(batch.size), StopRule())
    first = working.solution()
    working.guide(None, first.scale(batch), np.zeros(batch.size, bool))
    working._supported = np.array([name in moves for name in MOVES])
    return first.value, working.improve(StopRule(iterations=iterations), 0.0).value


@pytest.mark.parametrize(("move", "length"), [("add an instance", 1), ("add a route's instances", 3)])
def test_a_move_opens_what_many_requests_gain_from(move, length):
    assert search_with(two_rows(length), move) == pytest.approx((40, 11))


@pytest.mark.parametrize("move", ["drop an instance", "drop a site's instances", "swap an instance"])
def test_a_move_closes_an_instance_that_many_requests_use(move):
    # The first request opens the dear site, which the next forty then find free. The last opens the cheap one.
    scenario = load(families.facility_location([100, 10], [[0, 95]] + [[0, 0]] * 40 + [[50, 0]]))
    assert search_with(scenario, move) == pytest.approx((110, 105))


def test_recombination_finds_an_exchange_of_three():
    # Each agent has room for one job, and only moving all three at once pays.
    costs, ones = [[5, 9, 1], [1, 5, 9], [9, 1, 5]], [[1] * 3] * 3
    load_compiled_code()
    batch = Batch(load(families.generalised_assignment(costs, ones, [1] * 3)), "cost")
    working, plans = WorkingSolution(batch, new_rng(0), None), []
    for hosts in ([0, 1, 2], [1, 2, 0], [2, 0, 1]):
        working.start_from(batch.blank_routes, np.zeros(3, bool))
        working.insert(np.arange(3), StopRule(), pins=np.array(hosts, np.int32))
        plans.append(working.solution())
    assert [plan.value for plan in plans] == [15, 3, 27]
    columns = Columns(np.tile(np.arange(3), 3), np.concatenate([plan.routes for plan in plans]), np.zeros(9))
    program = Recombination(
        Run(batch, None, 0, 2, 1).board, batch.residual.state, np.zeros(0), columns, plans[0]
    )
    chosen, solved, _ = program.solve(StopRule(), 0, FEW_ROUTES)
    assert (chosen.tolist(), solved) == ([3, 4, 5], True)


def test_effort_goes_to_the_operator_that_gains_and_none_is_starved():
    runs = []

    def operator(name, gain):
        return Operator(name, lambda length: (runs.append(name), gain)[1], 1.0)

    roster = Roster([operator("idle", 0.0), operator("useful", 0.01)], lambda: len(runs))
    for _ in range(100):
        roster.run_next()
    assert 20 <= runs.count("idle") <= 35


def small_location(draw):
    return families.facility_location(
        [1500] * 16, [[draw.randint(1, 1000) for _ in range(16)] for _ in range(40)]
    )


def small_assignment(draw):
    weights = [[draw.randint(5, 25) for _ in range(30)] for _ in range(4)]
    costs = [[draw.randint(10, 50) for _ in row] for row in weights]
    return families.generalised_assignment(costs, weights, [int(0.8 * sum(row) / 4) for row in weights])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("make", [small_location, small_assignment])
def test_without_the_milp_it_comes_close_to_the_milps_optimum(make, seed):
    scenario = load(make(Random(seed)))
    plan, optimum = place(scenario, iterations=3000), place(scenario, "milp", time_limit=600)
    assert (optimum.gap, plan.rejected) == (0, ())
    assert plan.bound <= optimum.objective <= plan.objective + 1e-9 <= 1.005 * optimum.objective


def test_it_opens_whole_rows():
    assert place(load(families.dear_instances(3)), iterations=300).gap < 0.02


def test_it_makes_room_where_only_an_exact_packing_holds_everything():
    draw, sizes = Random(2), []
    for _ in range(6):
        first, second = draw.randint(26, 36), draw.randint(26, 36)
        sizes += [first, second, 100 - first - second]
    scenario = build(
        nodes=[{"id": at, "capacity": {"cpu": 100}, "price": {"cpu": 1 + at}} for at in range(6)],
        functions=[{"id": "f"}],
        requests=[
            {"id": at, "rate": 1, "chain": [{"function": "f", "demand": {"cpu": size}}]}
            for at, size in enumerate(sorted(sizes))
        ],
    )
    assert place(scenario, "exact").rejected
    assert not place(scenario, iterations=3000).rejected


def test_two_moves_that_only_pay_together_save_a_displaced_request():
    def request(name, cpu, *hosts):
        return {
            "id": name,
            "rate": 1,
            "chain": [{"function": "f", "demand": {"cpu": cpu}}],
            "only": {"node": hosts},
        }

    scenario = build(
        nodes=[
            {"id": name, "capacity": {"cpu": 4}, "price": {"cpu": price}}
            for name, price in zip("abcd", (1, 2, 3, 4), strict=True)
        ],
        functions=[{"id": "f"}],
        requests=[request("x", 4, "a", "b"), request("y", 4, "b", "c"), request("z", 4, "c", "d")],
    )
    earlier = place(scenario, "exact")
    placed = [
        len(place(scenario, previous=earlier, without=["a"], max_moves=moves, iterations=300).placements)
        for moves in (1, 2)
    ]
    assert placed == [2, 3]


@needs_shared
def test_the_reference_faults():
    folder = SHARED / "faults" / "answers"
    assert not place(load(folder / "one-short.json"), iterations=20_000, gap=100).rejected
    earlier = load_plan(folder / "replan-savable.from.json")
    saved = place(
        load(folder / "replan-savable.json"), previous=earlier, without=["n4"], max_moves=2, iterations=3000
    )
    assert len(saved.placements) == 8
    assert place(load(folder / "tiny-money.json"), iterations=30).bound <= 7.05888e-9
