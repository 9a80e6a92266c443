from dataclasses import replace

import numba
import pytest
from hypothesis import given, settings

from chainplan import CheckError, Cost, InputError, UnsupportedError, check, generate, simulate
from chainplan.methods.exact import Exact
from chainplan.simulation import online
from tests.simulation.cases import one_host
from tests.strategies import scenarios


def test_costs_follow_the_slots():
    plan = simulate(one_host((3, 4, 6), (5, 10, 6), (20, 1, 2)), "exact")
    assert [(p.slot, p.slots, p.active, p.instances, p.cost.setup) for p in plan.timeline] == [
        (3, 2, 1, 1, 5),
        (5, 2, 2, 2, 5),
        (7, 8, 1, 1, 0),
        (15, 5, 0, 0, 0),
        (20, 1, 1, 1, 5),
        (21, 0, 0, 0, 0),
    ]
    assert plan.cost == Cost(total=73, setup=15, run=15, bandwidth=43, late=0)
    assert (plan.timeline[1].node_peak, plan.timeline[1].link_peak) == (0.2, 0.12)
    assert [up.count for up in plan.instances] == [2]


def test_a_departure_makes_room_in_its_own_slot_and_leaves_the_instance_warm():
    plan = simulate(one_host((2, 1, 9), (0, 2, 9), (1, 1, 9), cpu=1), "exact")
    assert [each.request for each in plan.placements] == ["r0", "r1"]
    assert [each.request for each in plan.rejected] == ["r2"]
    assert plan.cost.setup == 5


def test_time_follows_events_not_slot_numbers():
    plan = simulate(one_host((0, 10**12, 2), (10**14, 1, 2)), "exact")
    assert len(plan.timeline) == 4
    assert plan.cost.run == 10**12 + 1


def test_a_method_meets_a_request_only_as_it_arrives():
    seen = []

    class Spy(Exact):
        def advance(self, slot):
            seen.append(slot)

        def check(self, request):
            assert request.arrival == [each for each in seen if isinstance(each, int)][-1]

        def order(self, requests):
            raise AssertionError("that would show it the future")

        def arriving(self, requests):
            seen.append([each.id for each in requests])

        def admitted(self, request, placement):
            seen.append(f"+{request.id}")

        def released(self, request, placement):
            seen.append(f"-{request.id}")

    simulate(one_host((4, 1, 1), (0, 4, 1), (4, 2, 9)), Spy)
    assert seen == [0, ["r1"], "+r1", 4, "-r1", ["r0", "r2"], "+r0", "+r2", 5, "-r0", 6, "-r2"]


@settings(max_examples=150)
@given(scenarios(timed=True, min_requests=0, max_requests=12))
def test_the_checker_agrees_and_the_network_ends_empty(scenario):
    plan = online.play(scenario, "exact")
    assert check(scenario, plan).problems == ()
    assert len(plan.placements) + len(plan.rejected) == len(scenario.requests)
    for last in plan.timeline[-1:]:
        assert (last.slots, last.active, last.instances, last.node_peak, last.link_peak) == (0,) * 5


def test_a_wrong_plan_is_not_returned(monkeypatch):
    play = online.play
    monkeypatch.setattr(online, "play", lambda *given: replace(play(*given), objective=0.5))
    with pytest.raises(CheckError, match="objective"):
        simulate(one_host((0, 1, 1)))


def test_plans_are_reproducible_and_times_come_apart():
    scenario, times = generate("sfc-ceb", topology="random:12", requests=40, arrivals="wave"), {}
    assert simulate(scenario, decision_times=times) == simulate(scenario)
    assert len(times) == 40
    assert min(times.values()) > 0


def test_compiling_is_not_deciding(monkeypatch):
    ticks = [0.0]
    monkeypatch.setattr("chainplan.simulation.clock.time.perf_counter", lambda: ticks[0])

    class Slow(Exact):
        def arriving(self, requests):
            ticks[0] += 4

        def propose(self, request):
            ticks[0] += 1
            with numba.core.compiler_lock.global_compiler_lock:
                ticks[0] += 100
            return super().propose(request)

    times = {}
    simulate(one_host((0, 1, 1), (0, 1, 1)), Slow, decision_times=times)
    assert times == pytest.approx({"r0": 3, "r1": 3})


def test_a_refusal_names_the_request_and_the_field():
    class Picky(Exact):
        def check(self, request):
            if request.rate > 5:
                raise UnsupportedError("too fast", path=("rate",))

    with pytest.raises(UnsupportedError, match=r"requests\[1\].rate \(id 'r1'\): too fast"):
        simulate(one_host((5, 1, 1), (0, 1, 9)), Picky)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"method": "ofline"}, "did you mean 'offline'"),
        ({"method": "offline", "options": {"depth": 2}}, "has no option 'depth'"),
        ({"method": "exact", "options": {"depth": 2}}, "unknown key 'depth'"),
        ({"time_limit": 0}, "seconds, more than 0"),
        ({"time_limit": float("nan")}, "seconds, more than 0"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(InputError, match=cause):
        simulate(one_host((0, 1, 1)), **arguments)


def test_a_file_name_and_a_batch_method_are_told_what_to_use():
    with pytest.raises(InputError, match="as `load` returns"):
        simulate("trace.yaml")
    with pytest.raises(InputError, match="use 'offline'"):
        simulate(one_host((0, 1, 1)), "milp")
