"""A pool's subproblem: how many instances to run, and which stages' bids to take."""

import math

from chainplan.model import TOLERANCE
from chainplan.planning.auto.bound.arrays import Relaxed
from chainplan.solving.arrays import NONE, Floats, Records
from chainplan.solving.jit import inlined, step

COUNTS_TRIED = 6
KNAPSACK_DEPTH = 6
_KNAPSACK_NODES = 12
_REACH = 6.0
"""An option this many temperatures above the best has no weight."""
_FREE, _IN, _OUT = 0, 1, 2


@inlined
def _rank(entries: Records, bids: Records) -> int:
    """Sorts by falling density, and returns how many bids are positive. The order changes little between calls."""
    gap = len(bids) // 16 + 1
    while gap:
        for at in range(gap, len(bids)):
            if bids[at - gap].density >= bids[at].density:
                continue
            density, value, share, entry, place = (
                bids[at].density,
                bids[at].value,
                bids[at].share,
                bids[at].entry,
                at,
            )
            while place >= gap and bids[place - gap].density < density:
                bids[place] = bids[place - gap]
                place -= gap
            bids[place].density, bids[place].value, bids[place].share, bids[place].entry = (
                density,
                value,
                share,
                entry,
            )
        gap = (gap + 4) // 6
    positive = 0
    for place, bid in enumerate(bids):
        entries[bid.entry].place = place
        positive += bid.value > 0
    return positive


@step
def _knapsack(relaxed: Relaxed, bids: Records, room: float, nodes: int, taken: Floats) -> float:
    """At least the most that the bids which fit in this room add up to. `taken` gets each one's part.

    It branches on a large stage that would be split, up to `nodes` times, and leaves small ones split.
    """
    fixed, stack, large = relaxed.fixed, relaxed.stack, relaxed.schedule[0].large
    best, depth = -1.0, 0
    while True:
        left, total, split, end = room, 0.0, NONE, len(bids)
        for level in range(depth):
            if fixed[stack[level]] == _IN:
                entry = bids[stack[level]]
                left, total = left - entry.share, total + entry.value
        most, part = left, 0.0
        for at in range(len(bids)):
            entry = bids[at]
            if fixed[at] == _FREE and (entry.share <= most or nodes < 0):
                if entry.share > left:
                    part, split, end = left / entry.share, at, at
                    total += part * entry.value
                    break
                left, total = left - entry.share, total + entry.value
        if total > best:
            if split != NONE and nodes > 0 and depth < len(stack) and bids[split].share > large:
                fixed[split], stack[depth] = _OUT, split
                depth, nodes = depth + 1, nodes - 1
                continue
            best = total
            for at in range(len(bids)):
                fits = fixed[at] == _FREE and at < end and (bids[at].share <= most or nodes < 0)
                taken[at] = 1.0 if fits or fixed[at] == _IN else part if at == split else 0.0
        while depth and fixed[stack[depth - 1]] == _IN:
            depth -= 1
            fixed[stack[depth]] = _FREE
        if depth == 0:
            return best
        fixed[stack[depth - 1]] = _IN


@inlined
def _room(count: float) -> float:
    return count * (1 + 1e-12) + TOLERANCE


@inlined
def _cost(pool: Records, count: float) -> float:
    """Of this many instances, less what the pool earns for their load."""
    cost: float = count * pool.slope + pool.setup * max(0.0, count - pool.warm)
    return cost - (pool.value * TOLERANCE if count > 0 else 0.0)


@inlined
def _best_load(pool: Records, bids: Records) -> float:
    """The count that would pay best if instances were divisible."""
    load = pool.most if pool.slope + pool.setup < 0 else min(pool.warm, pool.most) if pool.slope < 0 else 0.0
    warm = cold = 0.0
    for at in range(len(bids)):
        if bids[at].density <= pool.slope:
            break
        warm += bids[at].share
        cold = warm if bids[at].density > pool.slope + pool.setup else cold
    return float(min(pool.most, max(load, pool.least, cold, min(warm, pool.warm))))


@step
def solve_pool(relaxed: Relaxed, pool: Records, temperature: float, chance: float) -> float:
    """Returns at most the pool's least cost less income. Sets its `count`, and takes its supply off the `demand`s.

    Those are averages over the best few counts, which are weighed by the temperature. The pool runs at all only
    with this `chance`.
    """
    entries, values = relaxed.entries, relaxed.values
    bids = relaxed.bids[pool.first : pool.first + pool.members]
    bids = bids[: _rank(entries, bids)]
    # With divisible stages the value is convex in the count. So the counts at the two ends of this window, whose
    # stages are left divisible, bound all counts beyond them.
    centre = _best_load(pool, bids)
    low, high = max(pool.least, math.floor(centre) - 2.0), min(pool.most, math.floor(centre) + 3.0)
    tried, best, likeliest = int(high - low) + 1, math.inf, 0
    filled = earned = 0.0
    full = 0
    for at in range(tried):
        count, part = low + at, 0.0
        while count > 0 and full < len(bids) and filled + bids[full].share <= _room(count):
            filled, earned, full = filled + bids[full].share, earned + bids[full].value, full + 1
        if count > 0 and full < len(bids):
            part = (_room(count) - filled) * bids[full].density
        values[at] = _cost(pool, count) - earned - part
        likeliest = at if values[at] < values[likeliest] else likeliest
    # Keeping large stages whole can only raise a value, so it matters only for counts near the best.
    for turn in range(tried):
        at = (likeliest + turn) % tried
        if low + at > 0 and values[at] <= best + _REACH * temperature:
            is_end = (at == 0 and low > pool.least) or (at == tried - 1 and high < pool.most)
            earned = _knapsack(
                relaxed, bids, _room(low + at), -1 if is_end else _KNAPSACK_NODES, relaxed.taken[at]
            )
            values[at] = _cost(pool, low + at) - earned
        best = min(best, values[at])
    total = 0.0
    for at in range(tried):
        excess = values[at] - best
        values[at] = (
            1.0 if excess <= 0 else math.exp(-excess / temperature) if excess < _REACH * temperature else 0.0
        )
        total += values[at]
    pool.count = 0.0
    for at in range(tried):
        weight = chance * values[at] / total
        if weight > 0 and low + at > 0:
            pool.count += weight * (low + at)
            for place in range(len(bids)):
                entries[bids[place].entry].demand -= weight * relaxed.taken[at, place]
    relaxed.tally[0].work += 20 + 12 * len(bids)
    return best
