"""How many units of an expansion a load needs, and what a search pays for more."""

import math

import numpy as np

from chainplan.engine.reserves.arrays import Reserves
from chainplan.model import TOLERANCE
from chainplan.solving.arrays import Records
from chainplan.solving.jit import inlined


@inlined
def _units_within(limit: Records, load: float, share: float) -> float:
    if limit.adds == 0 or load <= limit.installed * share + TOLERANCE:
        return 0.0
    # The quotient may round either way, so the last step is the comparison that the checker makes.
    count = max(0.0, np.ceil(((load - TOLERANCE) / share - limit.installed) / limit.adds) - 1)
    for _ in range(2):
        count += load > (limit.installed + count * limit.adds) * share + TOLERANCE
    return float(count)


@inlined
def units_for(limit: Records, working: float, share: float, worst: float) -> float:
    """For a resource or a channel with these loads: with nothing failed, and at worst."""
    return max(_units_within(limit, working, share), _units_within(limit, worst, 1.0))


@inlined
def price_of_units(reserves: Reserves, units: Records, needed: float, weight: float) -> float:
    """`weight` is the objective's on cost."""
    if needed <= units.count:
        return 0.0
    if needed > units.most:
        return math.inf
    return float(
        weight * reserves.task[0].lump * units.cost * max(0.0, needed - max(units.count, units.prepaid))
    )
