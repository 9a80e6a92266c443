"""An expansion's subproblem: how many units to buy, at the prices on the limits that they raise."""

import math

from chainplan.engine.network import Network
from chainplan.planning.auto.bound.arrays import Relaxed
from chainplan.solving.arrays import Records
from chainplan.solving.jit import inlined, portable, step

_KINK = 1e-9
"""A unit whose worth is within this share of its cost is as good bought as not."""


@portable
def limits_of(net: Network, relaxed: Relaxed, unit: Records) -> Records:
    if unit.owner < len(net.hosts):
        limits = relaxed.resources[unit.owner]
    else:
        limits = relaxed.channels[unit.first : unit.first + unit.limits]
    return limits


@inlined
def _worth(limits: Records) -> float:
    worth = 0.0
    for limit in limits:
        worth += limit.value * limit.adds
    return worth


@step
def choose_units(
    net: Network, relaxed: Relaxed, unit: Records, gated: float, forced: bool, size: float
) -> float:
    """Returns the least cost, with that of the host's `gated` pools if it buys any. Sets `open`.

    If `forced`, those pools must run.
    """
    unit.slope = unit.cost - _worth(limits_of(net, relaxed, unit))
    buying = gated + unit.slope * (unit.most if unit.slope < 0 else max(1.0, unit.least))
    if unit.most == 0 or unit.least > 0 or forced:
        unit.open = 1.0 if unit.most else 0.0
        return float(buying) if unit.most else math.inf if forced else 0.0
    temperature = size * relaxed.schedule[0].unit_smoothing * unit.cost
    if gated != 0 and temperature > 0:
        unit.open = 1 / (1 + math.exp(min(50.0, max(-50.0, buying / temperature))))
    else:
        unit.open = 1.0 if buying < 0 else 0.0
    return float(min(0.0, buying))


@inlined
def supply_units(net: Network, relaxed: Relaxed, unit: Records) -> None:
    """Sets `count` once the demand is known. At the price at which units just pay, that is what the demand needs."""
    limits, needed = limits_of(net, relaxed, unit), 0.0
    for limit in limits:
        if limit.adds > 0:
            needed = max(needed, (limit.demand - limit.capacity) / limit.adds)
    unit.count, unit.capped = unit.open * max(1.0, unit.least), needed < unit.most
    if unit.slope < -_KINK * unit.cost:
        unit.count, unit.capped = unit.open * unit.most, False
    elif unit.slope <= _KINK * unit.cost:
        unit.count = min(unit.most, max(needed, unit.least, unit.count * (unit.open < 1)))
    unit.mean += relaxed.schedule[0].memory * (unit.count - unit.mean)
    for limit in limits:
        limit.bought = unit.count * limit.adds


@inlined
def cap_prices(net: Network, relaxed: Relaxed, unit: Records) -> None:
    """While more can be bought, a price beyond a unit's cost only lowers the bound."""
    limits = limits_of(net, relaxed, unit)
    worth = _worth(limits)
    if unit.capped and worth > unit.cost:
        for limit in limits:
            limit.value *= unit.cost / worth if limit.adds > 0 else 1.0
