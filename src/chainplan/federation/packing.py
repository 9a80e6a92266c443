"""Ruin and recreate on the true welfare: it moves chains between federations, and providers too."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chainplan.federation.curves import Curves, carry, curves_of, draw_curve, gain
from chainplan.federation.economy import Coalition, Structure, coalition_of, members
from chainplan.federation.pools import Pools
from chainplan.solving.arrays import Floats, Indices, Mask
from chainplan.solving.jit import compiled, step
from chainplan.solving.stopping import StopRule

_HOT, _COLD = 0.2, 0.0005
"""Temperatures, as fractions of a typical chain's margin."""
_BATCH = 250
"""Steps between looks at the clock."""
_REGROUP = 0.25
"""The share of steps that change the structure."""
_MOST_DROPPED = 10
"""The most chains that one step drops."""
_BLINK = 0.03
"""The chance of overlooking a better federation, which leaves its room to a later chain."""


class State(NamedTuple):
    """Federations are numbered rows, some of them empty. -1 is no federation."""

    row_of_provider: Indices
    row_of_chain: Indices
    size: Indices
    profit: Floats
    load: Floats


def pack(
    pools: Pools,
    structure: Structure,
    margins: Floats,
    steps: int,
    deadline: StopRule,
    *,
    seed: int,
    enough: float,
    regroup: bool = False,
) -> tuple[Structure, list[Coalition]]:
    """The best structure met, and who serves each chain in it.

    `margins` estimates what each chain can earn; those with none are left out. The search ends early at a
    welfare of `enough`. Only with `regroup` does the structure change.
    """
    rows = [*structure, *[0] * (len(pools.maintenance) - 2 - len(structure) if regroup else 0)]
    curves = curves_of(pools, rows)
    state, kept, best = (_empty_state(pools, rows) for _ in range(3))
    typical = float(margins[margins > 0].mean()) if (margins > 0).any() else 0.0
    temperatures = typical * np.geomspace(_HOT, _COLD, steps)
    random = np.random.default_rng(seed)
    scratch = np.zeros(len(state.row_of_provider), np.bool_), np.zeros(len(margins))
    for at in range(0, steps, _BATCH):
        # One step is taken even when time is up, since it serves every chain that plainly fits.
        batch = temperatures[at : at + (_BATCH if deadline.left else 1)]
        draw = int(random.integers(2**31))
        _anneal(pools, curves, state, kept, best, margins, batch, regroup, enough, draw, scratch)
        if best.profit.sum() >= enough or not deadline.left:
            break
    rows = [coalition_of(np.flatnonzero(best.row_of_provider == row).tolist()) for row in range(len(rows))]
    return tuple(filter(None, rows)), [rows[row] if row >= 0 else 0 for row in best.row_of_chain]


def _empty_state(pools: Pools, rows: Sequence[Coalition]) -> State:
    row_of_provider = np.full(len(pools.maintenance) - 2, -1, np.int64)
    for row, coalition in enumerate(rows):
        row_of_provider[list(members(coalition))] = row
    return State(
        row_of_provider,
        np.full(len(pools.worth), -1, np.int64),
        np.array([coalition.bit_count() for coalition in rows], np.int64),
        np.zeros(len(rows)),
        np.zeros((len(rows), len(pools.offer_start) - 1)),
    )


@compiled
def _anneal(
    pools: Pools,
    curves: Curves,
    state: State,
    kept: State,
    best: State,
    margins: Floats,
    temperatures: Floats,
    regroup: bool,
    enough: float,
    seed: int,
    scratch: tuple[Mask, Floats],
) -> None:
    """A step at each temperature. Between steps, `kept` equals `state`."""
    np.random.seed(seed)
    inside, urgency = scratch
    for temperature in temperatures:
        one = other = -1
        if regroup and np.random.random() < _REGROUP:
            one, other = _regroup(state)
            _redraw(pools, curves, state, one, other, inside)
            _refill(pools, curves, state, kept, one, other)
        else:
            _ruin(pools, curves, state)
        _recreate(pools, curves, state, margins, urgency)
        welfare = _welfare(state)
        if welfare > _welfare(best):
            _copy(state, best)
            if welfare >= enough:
                return
        if welfare >= _welfare(kept) + temperature * np.log(1.0 - np.random.random()):
            _copy(state, kept)
        else:
            _copy(kept, state)
            if one >= 0:
                _redraw(pools, curves, state, one, other, inside)


@step
def _pick(count: int) -> int:
    return int(np.random.random() * count)


@step
def _welfare(state: State) -> float:
    total = 0.0
    for profit in state.profit:
        total += profit
    return total


@step
def _copy(source: State, target: State) -> None:
    for provider in range(len(source.row_of_provider)):
        target.row_of_provider[provider] = source.row_of_provider[provider]
    for chain in range(len(source.row_of_chain)):
        target.row_of_chain[chain] = source.row_of_chain[chain]
    for row in range(len(source.size)):
        target.size[row] = source.size[row]
        target.profit[row] = source.profit[row]
        for pool in range(source.load.shape[1]):
            target.load[row, pool] = source.load[row, pool]


@step
def _serve(pools: Pools, state: State, chain: int, row: int, gained: float) -> None:
    carry(pools, state.load[row], chain, 1.0)
    state.profit[row] += gained
    state.row_of_chain[chain] = row


@step
def _drop(pools: Pools, curves: Curves, state: State, chain: int) -> float:
    """Takes a chain from its federation, and returns what that loses."""
    row = state.row_of_chain[chain]
    carry(pools, state.load[row], chain, -1.0)
    # A chain that only just fitted may, by rounding, seem not to fit back.
    lost = gain(pools, curves, row, state.load[row], chain)
    state.profit[row] -= lost if lost > -np.inf else pools.worth[chain]
    state.row_of_chain[chain] = -1
    return lost


@step
def _ruin(pools: Pools, curves: Curves, state: State) -> None:
    """Drops a few chains: any, or those that draw on one pool."""
    chains = len(state.row_of_chain)
    count = 1 + _pick(_MOST_DROPPED)
    pool = pools.need_pool[_pick(len(pools.need_pool))] if len(pools.need_pool) and _pick(2) else -1
    for _ in range(count if pool < 0 else chains):
        chain = _pick(chains)
        related = pool < 0
        for need in range(pools.need_start[chain], pools.need_start[chain + 1]):
            related |= pools.need_pool[need] == pool
        if related and count and state.row_of_chain[chain] >= 0:
            _drop(pools, curves, state, chain)
            count -= 1


@step
def _recreate(pools: Pools, curves: Curves, state: State, margins: Floats, urgency: Floats) -> None:
    """Gives each waiting chain to the federation that gains most, richer chains tending to go first."""
    noise = np.random.random()
    for chain in range(len(margins)):
        waiting = state.row_of_chain[chain] < 0 and margins[chain] > 0
        urgency[chain] = margins[chain] * (1.0 - noise * np.random.random()) if waiting else 0.0
    rows = len(state.size)
    while True:
        chain, highest = -1, 0.0
        for each in range(len(urgency)):
            if urgency[each] > highest:
                chain, highest = each, urgency[each]
        if chain < 0:
            return
        urgency[chain] = 0.0
        chosen, most, first = -1, 0.0, _pick(rows)
        for turn in range(first, first + rows):
            row = turn - rows if turn >= rows else turn
            if state.size[row]:
                gained = gain(pools, curves, row, state.load[row], chain)
                if gained > most and (chosen < 0 or np.random.random() > _BLINK):
                    chosen, most = row, gained
        if chosen >= 0:
            _serve(pools, state, chain, chosen, most)


@step
def _regroup(state: State) -> tuple[int, int]:
    """Moves a provider, swaps two, merges two federations or splits one. Returns the two rows changed."""
    rows = state.row_of_provider
    mover, partner = _pick(len(rows)), _pick(len(rows))
    one, other, move = rows[mover], rows[partner], _pick(8)
    if one == other or move == 0:
        for row in range(len(state.size)):
            if state.size[row] == 0:
                other = row
        for provider in range(len(rows)):
            if provider == mover or (rows[provider] == one and move > 4 and _pick(2)):
                rows[provider] = other
    elif move == 1:
        for provider in range(len(rows)):
            if rows[provider] == one:
                rows[provider] = other
    else:
        rows[mover] = other
        if move > 4:
            rows[partner] = one
    return one, other


@step
def _redraw(pools: Pools, curves: Curves, state: State, one: int, other: int, inside: Mask) -> None:
    for row in (one, other):
        state.size[row] = 0
        for provider in range(len(inside)):
            inside[provider] = state.row_of_provider[provider] == row
            state.size[row] += inside[provider]
        draw_curve(pools, curves, row, inside)


@step
def _refill(pools: Pools, curves: Curves, state: State, kept: State, one: int, other: int) -> None:
    """Two changed federations take back the chains that still pay, then any that pay them better."""
    for row in (one, other):
        state.profit[row] = 0.0
        for pool in range(state.load.shape[1]):
            state.load[row, pool] = 0.0
    chains = len(state.row_of_chain)
    first = _pick(chains)
    for turn in range(chains):
        chain = (first + turn) % chains
        row = kept.row_of_chain[chain]
        if row == one or row == other:  # noqa: SIM109
            state.row_of_chain[chain] = -1
            gained = gain(pools, curves, row, state.load[row], chain)
            if gained > 0 and state.size[row]:
                _serve(pools, state, chain, row, gained)
    for turn in range(chains):
        chain = (first + turn) % chains
        chosen = state.row_of_chain[chain]
        if chosen >= 0:
            most = _drop(pools, curves, state, chain)
            for row in (one, other):
                gained = gain(pools, curves, row, state.load[row], chain)
                if gained > most and state.size[row]:
                    chosen, most = row, gained
            if most > 0:
                _serve(pools, state, chain, chosen, most)
