"""Plays a trace to an online method, one event after another."""

from collections.abc import Mapping
from heapq import heappop, heappush
from typing import Any

from chainplan.methods.base import Method
from chainplan.methods.engine import Engine
from chainplan.model import Placement, Plan, Rejection, Scenario
from chainplan.simulation.clock import now
from chainplan.simulation.timeline import Timeline


def play(
    scenario: Scenario,
    method: str | type[Method],
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
    decision_times: dict[str, float] | None = None,
) -> Plan:
    """The plan, unchecked, with its requests in file order. The method meets a request only as it arrives."""
    engine = Engine(scenario, method, seed=seed, options=options)
    timeline, requests = Timeline(engine.residual), scenario.requests
    waiting = sorted(range(len(requests)), key=lambda at: requests[at].arrival)[::-1]
    leaving: list[tuple[int, int]] = []
    answers: list[Placement | Rejection | None] = [None] * len(requests)

    def next_event() -> int | None:
        slots = [requests[at].arrival for at in waiting[-1:]] + [slot for slot, _ in leaving[:1]]
        return min(slots, default=None)

    # What a method does between decisions counts toward the next slot's arrivals, in equal shares.
    preparation = 0.0
    slot = next_event()
    while slot is not None:
        began = now()
        engine.advance(slot)
        preparation += now() - began
        departed = accepted = 0
        while leaving and leaving[0][0] == slot:
            engine.release(requests[heappop(leaving)[1]].id)
            departed += 1
        arriving = []
        while waiting and requests[waiting[-1]].arrival == slot:
            arriving.append(waiting.pop())
        if arriving:
            began = now()
            engine.announce({at: requests[at] for at in arriving})
            share, preparation = (preparation + now() - began) / len(arriving), 0.0
        for at in arriving:
            request, began = requests[at], now()
            answers[at] = answer = engine.admit(request)
            if decision_times is not None:
                decision_times[request.id] = now() - began + share
            if answer:
                heappush(leaving, (slot + request.duration, at))
                accepted += 1
        following = next_event()
        timeline.record(slot, 0 if following is None else following - slot, len(arriving), accepted, departed)
        slot = following
    return timeline.plan(engine.name, answers)
