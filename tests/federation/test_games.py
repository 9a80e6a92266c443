from itertools import islice, permutations

import numpy as np
import pytest
from scipy.optimize import linprog

from chainplan.federation.games import nucleolus, shapley, shapley_samples


def game(count, value):
    return np.array([float(value({p for p in range(count) if s >> p & 1})) for s in range(1 << count)])


def bankruptcy(estate, claims):
    return game(len(claims), lambda s: max(0, estate - sum(c for p, c in enumerate(claims) if p not in s)))


GLOVES = game(3, lambda s: 0 in s and len(s) > 1)
AIRPORT = game(3, lambda s: -max(((6, 12, 30)[p] for p in s), default=0))
VOTING = game(4, lambda s: sum((2, 1, 1, 1)[p] for p in s) >= 3)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (GLOVES, [2 / 3, 1 / 6, 1 / 6]),
        (AIRPORT, [-2, -5, -23]),
        (VOTING, [1 / 2, 1 / 6, 1 / 6, 1 / 6]),
        (np.array([0.0, 7.0]), [7]),
    ],
)
def test_shapley_value_of_textbook_games(values, expected):
    assert shapley(values) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (GLOVES, [1, 0, 0]),
        (VOTING, [2 / 5, 1 / 5, 1 / 5, 1 / 5]),
        (bankruptcy(100, (100, 200, 300)), [100 / 3] * 3),
        (bankruptcy(200, (100, 200, 300)), [50, 75, 75]),
        (bankruptcy(300, (100, 200, 300)), [50, 100, 150]),
        (bankruptcy(510, (100, 200, 300, 400, 500, 600)), [50, 92, 92, 92, 92, 92]),
        (np.array([0.0, 7.0]), [7]),
        (np.zeros(8), [0, 0, 0]),
    ],
)
def test_nucleolus_of_textbook_games(values, expected):
    assert nucleolus(values) == pytest.approx(expected, abs=1e-7)


def test_nucleolus_gives_each_player_its_own_value_where_it_can():
    # The prenucleolus would charge the third player 4.
    values = game(3, lambda s: 10 if s == {0, 1} else 2 * (len(s) == 3))
    assert nucleolus(values) == pytest.approx([1, 1, 0], abs=1e-7)


def test_players_share_the_shortfall_where_it_cannot():
    assert nucleolus(np.array([0.0, 8, 6, 10])) == pytest.approx([6, 4])


@pytest.mark.parametrize("seed", range(10))
def test_nucleolus_meets_kohlbergs_criterion(seed):
    values = np.random.default_rng(seed).integers(0, 6, 32).astype(float)
    values[0], values[[1, 2, 4, 8, 16]] = 0, values[[1, 2, 4, 8, 16]] + 2
    inside = np.array([[s >> p & 1 for p in range(5)] for s in range(1, 31)])
    payoffs = nucleolus(values)
    assert payoffs.sum() == pytest.approx(values[-1])
    excess = values[1:-1] - inside @ payoffs
    for level in excess:
        worst = inside[excess >= level - 1e-7]
        balanced = linprog(np.zeros(len(worst)), A_eq=worst.T, b_eq=np.ones(5), bounds=(1e-4, None))
        assert balanced.success


def test_shapley_value_is_the_mean_over_orders_and_samples_approach_it():
    values = np.append(0, np.random.default_rng(0).uniform(0, 10, 31))
    added = np.zeros(5)
    for order in permutations(range(5)):
        added[list(order)] += np.diff(values[np.cumsum([0, *(1 << p for p in order)])]) / 120
    assert shapley(values) == pytest.approx(added)
    samples = np.array(list(islice(shapley_samples(5, values.__getitem__, seed=1), 2000)))
    assert samples.sum(axis=1) == pytest.approx(values[-1])
    assert (np.abs(samples.mean(axis=0) - added) < 4 * samples.std(axis=0) / np.sqrt(2000)).all()
