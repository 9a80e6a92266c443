"""`priced` looks ahead without seeing ahead."""

from dataclasses import replace

import pytest

from chainplan import Engine, generate, load, place, simulate
from tests.support import SHARED, needs_shared


def test_it_never_depends_on_later_requests():
    scenario = generate("sfc-ceb", requests=400, arrivals="wave", seed=1)
    early = sorted(scenario.requests, key=lambda request: request.arrival)[:200]
    whole = {each.request: each for each in simulate(scenario).placements}
    assert all(whole[each.request] == each for each in simulate(replace(scenario, requests=early)).placements)


def test_its_answers_depend_only_on_what_is_booked():
    scenario = generate("sfc-ceb", requests=300, seed=2)
    worn, fresh = Engine(scenario), Engine(scenario)
    answers = [worn.admit(request) for request in scenario.requests[:200]]
    for request in scenario.requests[100:200]:
        worn.release(request.id)
    for request, answer in zip(scenario.requests[:100], answers, strict=False):
        fresh.admit(request, answer)
    assert [worn.quote(each) for each in scenario.requests[200:]] == [
        fresh.quote(each) for each in scenario.requests[200:]
    ]


@pytest.mark.parametrize(("requests", "most"), [(300, 1.0), (2000, 0.87)])
def test_it_undercuts_the_cheapest_placement_for_each_request(requests, most):
    scenario = generate("sfc-ceb", requests=requests, arrivals="wave", seed=7)
    myopic = min(
        simulate(scenario, "sfc-ceb", options={"scarcity": 0}).objective,
        simulate(scenario, "exact").objective,
    )
    assert simulate(scenario).objective < most * myopic


def test_scarcity_prices_let_more_in():
    scenario = generate("ptbp", requests=400, capacity_scale=0.1, seed=3)
    assert len(place(scenario, "priced").placements) > 1.1 * len(place(scenario, "exact").placements)


@needs_shared
@pytest.mark.parametrize(("name", "blended"), [("uunet-3000", 129_114), ("abilene-500", 18_864)])
def test_it_beats_the_best_fixed_blend(name, blended):
    plan = simulate(load(SHARED / "cases" / "online" / f"{name}.json"))
    assert (plan.rejected, plan.cost.total <= blended) == ((), True)
