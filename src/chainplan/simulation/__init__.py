"""Requests over time."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from chainplan.model import InputError, Plan, Scenario
from chainplan.model.scenario import require_scenario
from chainplan.model.support import Gate
from chainplan.registry import COMMANDS, DEFAULT_METHOD, find_method, method_names
from chainplan.solving.stopping import StopRule, check_time_limit

if TYPE_CHECKING:
    from chainplan.methods.base import Method

__all__ = ["simulate"]

OFFLINE = "offline"
_OFFLINE_SECONDS = 60.0


def simulate(
    scenario: Scenario,
    method: "str | type[Method]" = DEFAULT_METHOD,
    *,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
    bound: bool = False,
    time_limit: float | None = None,
    decision_times: dict[str, float] | None = None,
) -> Plan:
    """Lets requests come and go by `arrival` and `duration`, and returns a checked plan with a timeline.

    `method` is an online method, or "offline" for the best plan given the whole trace. With `bound`, the plan
    says how low the objective of its placed requests could be. `time_limit` is the seconds for "offline" (60
    if omitted) or for the bound. A dict given as `decision_times` receives, by id, the seconds that an online
    method took over each request.
    """
    from chainplan.checker import require_valid
    from chainplan.simulation.online import play

    require_scenario(scenario)
    check_time_limit(time_limit)
    if method in method_names("batch"):
        raise InputError(f"{method!r} plans one slot, with `place`; for a whole trace, use {OFFLINE!r}")
    found = find_method(method, *COMMANDS["simulate"])
    found.options(options)
    found.gate.scenario(scenario)
    if bound:
        Gate("the bound", find_method(OFFLINE, "offline").supports).scenario(scenario)
    if method == OFFLINE:
        from chainplan.simulation.offline import solve_offline

        plan = solve_offline(scenario, seed, time_limit or _OFFLINE_SECONDS)
    else:
        plan = play(scenario, method, seed, options, decision_times)
        if bound:
            from chainplan.simulation.bound import bound_for

            plan = replace(plan, bound=bound_for(scenario, plan, StopRule.after(time_limit)))
    require_valid(scenario, plan)
    return plan
