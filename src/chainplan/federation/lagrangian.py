"""Bounds on many structures at once, by Lagrangian relaxation.

Let any number of federations serve a chain, each paying a multiplier for it, and count each multiplier once.
For any multipliers, a structure then earns at least its true welfare, and its coalitions no longer interact:
one value for each coalition bounds every structure. Multipliers of 0 give the relaxation of Tai and Yen. A
coalition's value is a knapsack, searched exactly where that is quick, and otherwise bounded by pricing its pools.
"""

from typing import NamedTuple

import numpy as np

from chainplan.federation.curves import Curves, carry, gain
from chainplan.federation.pools import Pools
from chainplan.federation.structures import Table
from chainplan.solving.arrays import Floats, Indices, Mask
from chainplan.solving.jit import compiled, step

_PRICE_STEPS, _DECAY = 12, 0.6
"""The most subgradient steps on pool prices, and the factor on the step size after one that fails."""
_REST = 30
"""Sweeps for which a knapsack is left alone after it ran out of nodes."""


class Scratch(NamedTuple):
    """Working arrays, since compiled code allocates nothing."""

    values: Floats
    effort: Indices
    """By coalition: 0 if it is not valued in this sweep, 1 if bounded by pool prices, 2 if searched."""
    duals: Floats
    load: Floats
    idle: Floats
    net: Floats
    gains: Floats
    earned: Floats
    open_to: Indices
    path: Indices


def scratch_for(pools: Pools, coalitions: int) -> Scratch:
    by_pool, by_chain = len(pools.offer_start) - 1, len(pools.worth) + 1
    return Scratch(
        np.zeros(coalitions),
        np.zeros(coalitions, np.int64),
        *np.zeros((3, by_pool)),
        *np.zeros((3, by_chain)),
        *np.zeros((2, by_chain), np.int64),
    )


class Knapsacks(NamedTuple):
    """A row for each coalition. Row 0 is the empty one."""

    curves: Curves
    lone: Floats
    """The gain from each chain if it is the only one."""
    joint: Mask
    """Whether it has several members."""
    duals: Floats
    """The price of each pool. Kept between sweeps, as the start of the next."""
    packed: Mask
    """The chains of its last exact solution, which starts the next search."""
    taken: Floats
    """How much of each chain it took in its last valuation."""
    rest: Indices
    unit: Floats
    """A typical need from each pool."""
    scratch: Scratch


@compiled
def sweep(
    pools: Pools, sacks: Knapsacks, table: Table, bounds: Floats, multipliers: Floats, beat: float, nodes: int
) -> tuple[int, float]:
    """Lowers the bounds that exceed `beat`. Returns the best structure under these multipliers, and its total."""
    values, effort = sacks.scratch.values, sacks.scratch.effort
    effort[:] = 0
    handed_out = multipliers.sum()
    leader, highest = -1, beat
    for at in range(len(table)):
        if bounds[at] <= beat:
            continue
        total = handed_out
        for row in table[at]:
            if row and effort[row] == 0:
                values[row], effort[row] = _relaxed_value(pools, sacks, row, multipliers), 1
            total += values[row]
        for row in table[at]:
            if row and effort[row] == 1 and total > beat:
                values[row] = _searched_value(pools, sacks, row, multipliers, values[row], nodes)
                effort[row] = 2
                total = handed_out
                for each in table[at]:
                    total += values[each]
        bounds[at] = min(bounds[at], total)
        if total > highest and bounds[at] > beat:
            leader, highest = at, total
    return leader, highest


@step
def _net_worth(
    pools: Pools, curves: Curves, row: int, duals: Floats, multipliers: Floats, chain: int
) -> float:
    """A chain's worth, less maintenance, its multiplier, and its needs at the pools' prices."""
    cost = 0.0
    for need in range(pools.need_start[chain], pools.need_start[chain + 1]):
        cost += duals[pools.need_pool[need]] * pools.need_amount[need]
    return float(pools.worth[chain] - curves.maintenance[row] - multipliers[chain] - cost)


@step
def _surplus(pools: Pools, curves: Curves, row: int, duals: Floats, load: Floats) -> float:
    """What the capacity above a load would earn if all that costs less than its pool's price were sold."""
    total = 0.0
    for pool in range(len(duals)):
        low = load[pool]
        for at in range(pools.offer_start[pool], curves.end[row, pool]):
            if curves.price[row, at] >= duals[pool]:
                break
            if curves.top[row, at] > low:
                total += (curves.top[row, at] - low) * (duals[pool] - curves.price[row, at])
                low = curves.top[row, at]
    return total


@step
def _excess(pools: Pools, curves: Curves, row: int, pool: int, dual: float, load: float) -> float:
    """How far a load lies outside the amounts that are supplied at this pool price."""
    least = most = 0.0
    for at in range(pools.offer_start[pool], curves.end[row, pool]):
        if curves.price[row, at] < dual:
            least = curves.top[row, at]
        if curves.price[row, at] <= dual:
            most = curves.top[row, at]
    return max(load - most, 0.0) + min(load - least, 0.0)


@step
def _shifted(pools: Pools, curves: Curves, row: int, pool: int, dual: float, shift: float) -> float:
    """A pool's price after a shift. It stops at the first offer's price on its way, where the best often lies."""
    goal = max(dual + shift, 0.0)
    for at in range(pools.offer_start[pool], curves.end[row, pool]):
        price = curves.price[row, at]
        if dual < price < goal or goal < price < dual:
            goal = price
    return goal


@step
def _relaxed_value(pools: Pools, sacks: Knapsacks, row: int, multipliers: Floats) -> float:
    """A bound on a coalition's value, from subgradient steps on its pool prices."""
    curves, lone, taken = sacks.curves, sacks.lone[row], sacks.taken[row]
    duals, load, idle = sacks.scratch.duals, sacks.scratch.load, sacks.scratch.idle
    for pool in range(len(duals)):
        duals[pool], load[pool] = sacks.duals[row, pool], 0.0
    bound, single, reached = 0.0, -np.inf, 0.0
    for chain in range(len(multipliers)):
        taken[chain] = 0.0
        single = max(single, lone[chain] - multipliers[chain])
        if lone[chain] > multipliers[chain]:
            bound += lone[chain] - multipliers[chain]
            gained = gain(pools, curves, row, load, chain) - multipliers[chain]
            if gained > 0:
                carry(pools, load, chain, 1.0)
                reached += gained
    if single <= 0:
        # A federation that serves nothing may as well dissolve, so it can be held to serving one chain.
        return single if sacks.joint[row] else 0.0
    step_size, least, steps = 1.0, np.inf, 0
    while steps < _PRICE_STEPS:
        steps += 1
        value = _surplus(pools, curves, row, duals, idle)
        load[:] = 0.0
        for chain in range(len(multipliers)):
            if lone[chain] > multipliers[chain]:
                net = _net_worth(pools, curves, row, duals, multipliers, chain)
                wanted = 1.0 if net > 0 else 0.0
                taken[chain] += (wanted - taken[chain]) / steps
                value += wanted * net
                carry(pools, load, chain, wanted)
        if value < least:
            least = value
            for pool in range(len(duals)):
                sacks.duals[row, pool] = duals[pool]
        else:
            step_size *= _DECAY
        norm = 0.0
        for pool in range(len(duals)):
            load[pool] = _excess(pools, curves, row, pool, duals[pool], load[pool]) / sacks.unit[pool]
            norm += load[pool] ** 2
        if norm == 0 or min(bound, least) <= reached:
            break
        for pool in range(len(duals)):
            shift = step_size * (value - reached) / norm * load[pool] / sacks.unit[pool]
            duals[pool] = _shifted(pools, curves, row, pool, duals[pool], shift)
    return min(bound, least)


@step
def _searched_value(
    pools: Pools, sacks: Knapsacks, row: int, multipliers: Floats, bound: float, nodes: int
) -> float:
    """A coalition's exact value by depth-first search, or the given bound if that takes more nodes."""
    if bound <= 0 or nodes == 0:
        return bound
    if sacks.rest[row]:
        sacks.rest[row] -= 1
        return bound
    curves, duals, packed, count = sacks.curves, sacks.duals[row], sacks.packed[row], len(multipliers)
    load, net, gains, best = sacks.scratch.load, sacks.scratch.net, sacks.scratch.gains, 0.0
    load[:] = 0.0
    for chain in range(count):
        net[chain] = _net_worth(pools, curves, row, duals, multipliers, chain)
        gained = gain(pools, curves, row, load, chain) - multipliers[chain] if packed[chain] else 0.0
        packed[chain] = gained > 0
        if packed[chain]:
            carry(pools, load, chain, 1.0)
            best += gained
    load[:] = 0.0
    # A chain is open at depths up to and including `open_to`. The path holds the chain taken at each depth.
    open_to, path, earned, depth = sacks.scratch.open_to, sacks.scratch.path, sacks.scratch.earned, 0
    open_to[:] = 0
    for _ in range(nodes):
        by_gains, by_prices = 0.0, _surplus(pools, curves, row, duals, load)
        for chain in range(count):
            gains[chain] = 0.0
            if open_to[chain] >= depth and sacks.lone[row, chain] > multipliers[chain]:
                gains[chain] = max(gain(pools, curves, row, load, chain) - multipliers[chain], 0.0)
                by_gains += gains[chain]
                by_prices += max(net[chain], 0.0) if gains[chain] else 0.0
        pick = -1
        for chain in range(count):
            if gains[chain] and earned[depth] + by_prices + min(net[chain], 0.0) > best:
                open_to[chain] = depth + 1
                if pick < 0 or gains[chain] + net[chain] > gains[pick] + net[pick]:
                    pick = chain
            else:
                open_to[chain] = min(open_to[chain], depth - 1)
                by_gains -= gains[chain]
        if pick >= 0 and earned[depth] + by_gains > best:
            carry(pools, load, pick, 1.0)
            open_to[pick], path[depth], earned[depth + 1] = depth - 1, pick, earned[depth] + gains[pick]
            depth += 1
            if earned[depth] > best:
                best = earned[depth]
                packed[:] = False
                for at in range(depth):
                    packed[path[at]] = True
        elif depth:
            depth -= 1
            carry(pools, load, path[depth], -1.0)
        else:
            for chain in range(count):
                sacks.taken[row, chain] = packed[chain]
            return best
    sacks.rest[row] = _REST
    return bound
