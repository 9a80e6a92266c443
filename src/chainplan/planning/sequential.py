"""A batch placed one request after another, by an online method."""

import threading
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from chainplan.methods.base import Method
from chainplan.methods.engine import Engine
from chainplan.model import Plan, Rejection, Scenario
from chainplan.planning.finishing import in_file_order


def place_in_turn(
    scenario: Scenario,
    method: str | type[Method],
    seed: int,
    options: Mapping[str, Any] | None,
    stop: threading.Event | None = None,
) -> Plan:
    """The plan lists requests in file order, whatever order the method took them in."""
    engine = Engine(scenario, method, seed=seed, options=options)
    answers = {
        request.id: Rejection(request.id, "time", "the run was stopped before its turn")
        if stop and stop.is_set()
        else engine.admit(request)
        for request in engine.order(scenario.requests)
    }
    placements, rejected = in_file_order(scenario.requests, answers)
    return replace(engine.plan(), placements=placements, rejected=rejected)
