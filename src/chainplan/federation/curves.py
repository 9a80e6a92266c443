"""Supply curves: what a federation pays for more of each pool, cheapest supplier first."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chainplan.federation.economy import Coalition, members
from chainplan.federation.pools import Pools
from chainplan.model import TOLERANCE
from chainplan.solving.arrays import Floats, Indices, Mask
from chainplan.solving.jit import compiled


class Curves(NamedTuple):
    """A row for each federation. A pool's price steps run from its `offer_start` up to its `end`."""

    top: Floats
    """The amount at which the step is used up, counting the cheaper steps."""
    price: Floats
    end: Indices
    maintenance: Floats


def curves_of(pools: Pools, coalitions: Sequence[Coalition]) -> Curves:
    rows, offers = len(coalitions), len(pools.offer_price)
    end = np.zeros((rows, len(pools.offer_start) - 1), np.int64)
    curves = Curves(np.zeros((rows, offers)), np.zeros((rows, offers)), end, np.zeros(rows))
    for row, coalition in enumerate(coalitions):
        inside = np.zeros(len(pools.maintenance) - 2, np.bool_)
        inside[list(members(coalition))] = True
        draw_curve(pools, curves, row, inside)
    return curves


@compiled
def draw_curve(pools: Pools, curves: Curves, row: int, inside: Mask) -> None:
    """Fills a row for the providers marked as inside."""
    size = 0
    for member in inside:
        size += member
    curves.maintenance[row] = pools.maintenance[size]
    for pool in range(len(pools.offer_start) - 1):
        first = end = pools.offer_start[pool]
        total = 0.0
        for offer in range(first, pools.offer_start[pool + 1]):
            if inside[pools.offer_owners[offer, 0]] and inside[pools.offer_owners[offer, 1]]:
                total += pools.offer_capacity[offer]
                if end == first or curves.price[row, end - 1] != pools.offer_price[offer]:
                    end += 1
                curves.top[row, end - 1] = total
                curves.price[row, end - 1] = pools.offer_price[offer]
        curves.end[row, pool] = end


@compiled
def gain(pools: Pools, curves: Curves, row: int, load: Floats, chain: int) -> float:
    """What a federation with this load gains by serving the chain too; minus infinity if it does not fit."""
    total: float = pools.worth[chain] - curves.maintenance[row]
    for need in range(pools.need_start[chain], pools.need_start[chain + 1]):
        pool = pools.need_pool[need]
        low = load[pool]
        high = low + pools.need_amount[need]
        first, end = pools.offer_start[pool], curves.end[row, pool]
        if end == first or high > curves.top[row, end - 1] + TOLERANCE:
            return -np.inf
        for step in range(first, end):
            top = curves.top[row, step]
            if top >= high:
                total -= (high - low) * curves.price[row, step]
                break
            if top > low:
                total -= (top - low) * curves.price[row, step]
                low = top
    return total


@compiled
def carry(pools: Pools, load: Floats, chain: int, sign: float) -> None:
    """Adds the chain's needs to a load, or with a sign of -1 takes them off."""
    for need in range(pools.need_start[chain], pools.need_start[chain + 1]):
        load[pools.need_pool[need]] += sign * pools.need_amount[need]


def lone_gains(pools: Pools, curves: Curves) -> Floats:
    """By federation and chain: the gain from serving that chain only. More load never raises a gain."""
    gains = np.empty((len(curves.end), len(pools.worth)))
    _fill_gains(pools, curves, np.zeros(curves.end.shape[1]), gains)
    return gains


@compiled
def _fill_gains(pools: Pools, curves: Curves, load: Floats, gains: Floats) -> None:
    for row in range(len(gains)):
        for chain in range(len(pools.worth)):
            gains[row, chain] = gain(pools, curves, row, load, chain)
