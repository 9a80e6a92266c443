"""What is held beyond working traffic: spare capacity for backups, and the equipment bought for both.

This layer wraps `state.book` and the searches, and is compiled only where a request is protected or a plan may buy.
It keeps, for each channel and pool, how much each single failure shifts the load. The kernel knows nothing of that:
it searches a *view*, which is a network and a state with the shifts that matter folded in.
"""

from functools import cache

from chainplan.model import Scenario, parse
from chainplan.model.variants import for_sale


def needs_reserves(scenario: Scenario) -> bool:
    """For a method that buys."""
    return bool(for_sale(scenario)) or any(request.protect for request in scenario.requests)


@cache
def compile_reserves() -> None:
    """Compiles or loads this layer, for callers that must not pause at their first protected request."""
    from chainplan.engine.residual import Residual

    data = {
        "nodes": [{"id": name, "capacity": {"cpu": 2}} for name in "ab"],
        "functions": [{"id": "f", "demand": {"cpu": 2}}],
        "requests": [{"id": "r", "rate": 1, "chain": ["f"], "protect": True}],
    }
    scenario = parse(Scenario, data)
    residual, request = Residual(scenario), scenario.requests[0]
    residual.cheapest(request)
    assert residual.spare
    residual.spare.unavoidable(residual.encoder.one(request))
    residual.spare.view(residual.state, residual.encoder.one(request))
