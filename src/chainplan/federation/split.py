"""Dividing each federation's profit among its members.

The game of a federation: the other federations keep the chains that they serve. A group of members is worth
what it earns from the remaining chains, as one federation with only its own resources and at the maintenance
of its own size. All members together are worth the federation's profit.
"""

import logging
import math
from dataclasses import replace
from itertools import islice

import numpy as np

from chainplan.federation.economy import Coalition, Dispatch, Economy, Values, coalition_of, members
from chainplan.federation.games import nucleolus, shapley, shapley_samples
from chainplan.federation.result import Defection, Outcome
from chainplan.model import InputError
from chainplan.solving.arrays import Floats
from chainplan.solving.stopping import StopRule

MAX_MEMBERS = 12
"""The most members of a game in which every group is valued."""
_MAX_SOLVES = 256
"""Beyond so many groups that differ, the Shapley value is sampled."""
_MAX_DEFECTIONS = 20

_log = logging.getLogger(__name__)


class _Game:
    """Groups are bit sets over the federation's members."""

    def __init__(self, economy: Economy, dispatch: Dispatch, federation: Coalition, profit: float) -> None:
        self.members = list(members(federation))
        self.names = [economy.providers[member] for member in self.members]
        alike = ([at for at, member in enumerate(self.members) if member in kind] for kind in economy.kinds)
        self.kinds = [kind for kind in alike if kind]
        self.distinct = math.prod(len(kind) + 1 for kind in self.kinds)
        chains = frozenset(at for at, server in enumerate(dispatch.servers) if server in (0, federation))
        self.values = Values(economy, chains)
        self.met = {0: 0.0, (1 << len(self.members)) - 1: profit}

    def value(self, group: int, deadline: StopRule) -> float:
        if group not in self.met:
            self.met[group] = self.values(coalition_of(self.members[at] for at in members(group)), deadline)
        return self.met[group]

    def listed(self, deadline: StopRule) -> Floats:
        groups = range(1 << len(self.members))
        shares = (min(0.5, 4 / min(self.distinct, len(groups) - group)) for group in groups)
        return np.array([self.value(group, deadline.share(share)) for group, share in enumerate(shares)])

    def sampled(self, samples: int, seed: int, deadline: StopRule) -> tuple[Floats, Floats]:
        """The Shapley value and its standard error, from as many of the samples as there is time for."""
        count, estimates = len(self.members), []
        draws = shapley_samples(count, lambda group: self.value(group, deadline.share(0.1 / count)), seed)
        for estimate in islice(draws, samples // 2):
            for kind in self.kinds:
                estimate[kind] = estimate[kind].mean()
            estimates.append(estimate)
            if len(estimates) > 1 and not deadline.left:
                break
        return np.mean(estimates, axis=0), np.std(estimates, axis=0, ddof=1) / math.sqrt(len(estimates))

    def defections(self, payoffs: Floats, slack: float) -> list[Defection]:
        gains = {
            group: value - sum(payoffs[at] for at in members(group)) for group, value in self.met.items()
        }
        groups = sorted((group for group in gains if gains[group] > slack), key=lambda group: -gains[group])
        return [
            Defection(
                providers=tuple(self.names[at] for at in members(group)),
                value=self.met[group],
                gain=float(gains[group]),
            )
            for group in groups[:_MAX_DEFECTIONS]
        ]


def refuse_large_nucleolus(size: int) -> None:
    if size > MAX_MEMBERS:
        raise InputError(
            f"the nucleolus of a federation of {size} needs the values of {2**size - 2:,} groups, "
            f"and the limit is {MAX_MEMBERS} members; use --split shapley, which samples"
        )


def divide(
    outcome: Outcome,
    economy: Economy,
    dispatch: Dispatch,
    rule: str,
    samples: int,
    seed: int,
    deadline: StopRule,
) -> Outcome:
    """The outcome with its split filled in."""
    if rule == "nucleolus":
        refuse_large_nucleolus(max(map(int.bit_count, dispatch.structure)))
    games = [
        _Game(economy, dispatch, *each) for each in zip(dispatch.structure, outcome.profits, strict=True)
    ]
    games.sort(key=lambda game: game.distinct)
    paid, standalone = dict.fromkeys(economy.providers, 0.0), dict.fromkeys(economy.providers, 0.0)
    errors: dict[str, float] = {}
    defections = []
    for at, game in enumerate(games):
        count, stage = len(game.members), deadline.share(1 / (len(games) - at))
        if game.distinct > 64:
            _log.info(
                "Valuing groups of %d members for up to %.0f s; --split none skips this", count, stage.left
            )
        alone = [game.value(1 << member, stage.share(0.5 / count)) for member in range(count)]
        if rule == "nucleolus":
            payoffs = nucleolus(game.listed(stage))
        elif count <= MAX_MEMBERS and game.distinct <= _MAX_SOLVES:
            payoffs = shapley(game.listed(stage))
        else:
            payoffs, error = game.sampled(samples, seed, stage)
            errors.update(zip(game.names, error.tolist(), strict=True))
        paid.update(zip(game.names, payoffs.tolist(), strict=True))
        standalone.update(zip(game.names, alone, strict=True))
        defections += game.defections(payoffs, 1e-7 * max(game.met.values()))
    return replace(
        outcome,
        split=rule,
        payoffs=paid,
        errors=errors,
        standalone=standalone,
        defections=tuple(sorted(defections, key=lambda defection: -defection.gain)),
        split_exact=not errors and all(game.values.proven for game in games),
    )
