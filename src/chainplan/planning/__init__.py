"""All requests at once, with bounds."""

from collections.abc import Mapping
from typing import Any

from chainplan.checker import require_valid
from chainplan.model import Plan, Scenario


def place(
    scenario: Scenario, method: str = "exact", *, seed: int = 0, options: Mapping[str, Any] | None = None
) -> Plan:
    """Places all requests as active together, and returns a checked plan."""
    from chainplan.planning.sequential import place_in_turn

    plan = place_in_turn(scenario, method, seed, options)
    require_valid(scenario, plan)
    return plan
