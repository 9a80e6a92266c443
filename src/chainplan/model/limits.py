"""The largest scenario that the planners take."""

from collections.abc import Mapping

from chainplan.model.errors import InputError
from chainplan.model.scenario import Scenario

MAX_SITES = 20_000_000
"""The planners keep a table of hosts by functions, and one of hosts by resources."""


def resource_names(scenario: Scenario) -> set[str]:
    """Those that a function demands, or that a host prices, has or can buy."""
    names = {name for function in scenario.functions for name in function.demand}
    for node in scenario.nodes:
        if node.capacity is not None:
            names.update(node.price, node.capacity if isinstance(node.capacity, Mapping) else ())
            names.update(node.expansion.adds if node.expansion else ())
    return names


def require_plannable_size(scenario: Scenario) -> None:
    hosts, resources = (
        [node for node in scenario.nodes if node.capacity is not None],
        resource_names(scenario),
    )
    count, kind = max((len(scenario.functions), "functions"), (len(resources), "resources"))
    if len(hosts) * count > MAX_SITES:
        cause = f"{len(hosts):,} hosting nodes times {count:,} {kind} is over the limit of {MAX_SITES:,}"
        raise InputError(cause, path=("functions",))
