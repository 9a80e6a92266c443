"""Requests over time."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from chainplan.methods import DEFAULT_METHOD
from chainplan.model import Plan, Scenario

if TYPE_CHECKING:
    from chainplan.methods.base import Method

__all__ = ["simulate"]


def simulate(
    scenario: Scenario,
    method: "str | type[Method]" = DEFAULT_METHOD,
    *,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
    decision_times: dict[str, float] | None = None,
) -> Plan:
    """Lets requests come and go by `arrival` and `duration`, and returns a checked plan with a timeline.

    A dict given as `decision_times` receives the seconds that each request took to decide, by id.
    """
    from chainplan.checker import require_valid
    from chainplan.simulation.online import play

    plan = play(scenario, method, seed, options, decision_times)
    require_valid(scenario, plan)
    return plan
