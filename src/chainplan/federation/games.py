"""Solutions of cooperative games. A game is an array of values, indexed by coalitions as bit sets."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse import csr_array

from chainplan.model import ChainplanError
from chainplan.solving.arrays import Floats, Mask
from chainplan.solving.highs import new_highs, run
from chainplan.solving.stopping import StopRule


def _membership(game: Floats) -> Floats:
    """By coalition and player: 1 for a member."""
    players = np.arange(len(game).bit_length() - 1)
    return (np.arange(len(game))[:, None] >> players & 1).astype(np.float64)


def shapley(game: Floats) -> Floats:
    """What each player adds on arriving, averaged over all orders of arrival."""
    inside = _membership(game)
    count, sizes = inside.shape[1], inside.sum(axis=1).astype(int)
    weights = np.array([1 / (count * math.comb(count - 1, size)) for size in range(count)])
    payoffs = np.zeros(count)
    for player in range(count):
        before = np.flatnonzero(inside[:, player] == 0)
        payoffs[player] = weights[sizes[before]] @ (game[before | 1 << player] - game[before])
    return payoffs


def shapley_samples(count: int, value: Callable[[int], float], seed: int) -> Iterator[Floats]:
    """Endless independent estimates of the Shapley value, each from a random order and its reverse.

    Every estimate sums to the value of all players.
    """
    random = np.random.default_rng(seed)
    while True:
        order, estimate = random.permutation(count).tolist(), np.zeros(count)
        for arrivals in (order, order[::-1]):
            present, before = 0, 0.0
            for player in arrivals:
                present |= 1 << player
                after = value(present)
                estimate[player] += (after - before) / 2
                before = after
        yield estimate


def nucleolus(game: Floats) -> Floats:
    """The payoffs that make the largest excess smallest, then the next largest, and so on.

    Each player gets at least its own value. Where those add up to more than there is, that rule is dropped,
    which gives the prenucleolus. Each round fixes the coalitions with a positive dual, which are tight in
    every optimum, and sets aside those whose payoff then follows; so there are fewer rounds than players.
    """
    inside = _membership(game)
    count, scale = inside.shape[1], float(np.abs(game).max()) or 1.0
    values = game / scale
    alone = values[1 << np.arange(count)]
    spare = values[-1] - alone.sum()
    floors = alone + min(spare, 0.0) if spare >= -1e-9 else np.full(count, -np.inf)
    fixed, totals = [inside[-1]], [values[-1]]
    free = np.flatnonzero(_outside_span(fixed, inside))
    while len(free):
        solver = new_highs(primal_feasibility_tolerance=1e-9)
        solver.addVars(count + 1, np.append(floors, -np.inf), np.full(count + 1, np.inf))
        solver.changeColCost(count, 1.0)
        rows = csr_array(np.column_stack([[*inside[free], *fixed], [1] * len(free) + [0] * len(fixed)]))
        lower, upper = np.append(values[free], totals), np.append(np.full(len(free), np.inf), totals)
        solver.addRows(len(lower), lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
        if not run(solver, StopRule()):
            raise ChainplanError("the nucleolus is numerically out of reach here; use --split shapley")
        solution = solver.getSolution()
        payoffs = np.array(solution.col_value[:count])
        for coalition in free[np.array(solution.row_dual[: len(free)]) > 1e-7]:
            if _outside_span(fixed, inside[[coalition]])[0]:
                fixed.append(inside[coalition])
                totals.append(inside[coalition] @ payoffs)
        free = free[_outside_span(fixed, inside[free])]
    return np.asarray(np.linalg.solve(fixed, totals) * scale, np.float64)


def _outside_span(basis: list[Floats], vectors: Floats) -> Mask:
    axes, _ = np.linalg.qr(np.array(basis).T)
    return np.asarray(np.abs(vectors - vectors @ axes @ axes.T).max(axis=1) > 1e-8)
