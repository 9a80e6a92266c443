"""Releasing undoes admitting, exactly."""

from random import Random

import numpy as np
from hypothesis import given, settings

from chainplan import generate
from chainplan.engine.residual import Residual
from tests.strategies import scenarios


def snapshot(residual):
    state = residual.state
    packed = sorted((each["number"], each["flows"], each["total"]) for each in state.bins if each["flows"])
    arrays = (state.pools[["count", "warm", "total", "error"]], state.used, state.carried, state.totals)
    return [np.ravel(array).tolist() for array in arrays], packed


def admit(residual, request):
    answer = residual.cheapest(request)
    return answer and residual.reserve(request, answer)


@settings(max_examples=150)
@given(scenarios(min_requests=2, max_requests=6))
def test_a_release_restores_the_state_before_its_admission(scenario):
    residual, before = Residual(scenario), []
    for request in scenario.requests:
        state = snapshot(residual)
        if admit(residual, request):
            before.append((request.id, state))
        else:
            assert snapshot(residual) == state
    for name, state in reversed(before):
        residual.release(name)
        assert snapshot(residual) == state


def test_nothing_drifts_in_100_000_interleaved_cycles():
    scenario = generate("sfc-ceb", topology="topozoo/Abilene", requests=300, seed=5)
    residual, dice = Residual(scenario), Random(0)
    for request in scenario.requests[:100]:
        assert admit(residual, request)
    before, waiting, passing = snapshot(residual), list(scenario.requests[100:]), []
    for _ in range(100_000):
        request = waiting.pop(dice.randrange(len(waiting)))
        assert admit(residual, request)
        passing.append(request)
        if len(passing) > 50:
            waiting.append(residual.release(passing.pop(dice.randrange(len(passing))).id).request)
    for request in passing:
        residual.release(request.id)
    assert snapshot(residual) == before
