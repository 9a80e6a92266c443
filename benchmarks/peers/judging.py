"""A replay's answers as chainplan's checker sees them, whoever gave them."""

import math
from dataclasses import dataclass

from replay import replay
from with_chainplan import Chainplan

import chainplan
from chainplan import Leg, Placement, Plan


@dataclass(frozen=True)
class Run:
    """One method's answers to the first requests of a trace, as the checker sees them."""

    method: str
    setup: float
    seconds: list[float]
    valid: dict[str, Placement]
    invalid: set[str]


def judge(scenario, requests, method, result, name=str):
    """`name` gives the id of a node as the placer calls it."""
    claimed = {
        request.id: Placement(
            request.id, tuple(map(name, answer[0])), tuple(Leg(tuple(map(name, leg))) for leg in answer[1])
        )
        for request, answer in zip(requests, result["answers"], strict=False)
        if answer
    }
    valid = claimed if check(scenario, claimed.values()) else keep_valid(scenario, claimed)
    return Run(method, result["setup"], result["seconds"], valid, claimed.keys() - valid.keys())


def check(scenario, placements):
    return chainplan.check(scenario, Plan(placements=tuple(placements)), timed=True)


def keep_valid(scenario, claimed):
    """The placements that pass beside those kept before them."""
    valid, present = {}, []
    for request in scenario.requests:
        if request.id in claimed:
            present = [other for other in present if other.arrival + other.duration > request.arrival]
            if check(scenario, [claimed[other.id] for other in (*present, request)]):
                valid[request.id] = claimed[request.id]
                present.append(request)
    return valid


def run_ours(scenario, method, requests):
    """chainplan on some of the scenario's requests."""
    job = {"requests": [{"id": r.id, "arrival": r.arrival, "duration": r.duration} for r in requests]}
    result = replay(lambda _: Chainplan(scenario, method), job | {"patience": math.inf})
    run = judge(scenario, requests, f"chainplan {method}", result)
    if run.invalid:
        raise AssertionError(f"{method} gave invalid placements for {sorted(run.invalid)}")
    return run
