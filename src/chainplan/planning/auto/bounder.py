"""The worker that raises the bounds, and searches with the effort that they cannot use."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from chainplan.engine.network import build_network
from chainplan.engine.workspace import new_workspace
from chainplan.model import Objective
from chainplan.planning.auto.adaptive import Operator
from chainplan.planning.auto.board import PROOF, Board
from chainplan.planning.auto.bound.prover import Prover
from chainplan.planning.auto.bound.relaxation import Relaxation
from chainplan.planning.auto.parameters import DIVE, ROOT, SEARCH
from chainplan.planning.auto.searcher import Searcher
from chainplan.planning.auto.solution import Proposal
from chainplan.planning.auto.spells import MilpSpells
from chainplan.solving.arrays import Mask
from chainplan.solving.stopping import StopRule

_SCARCITY = 10.0
"""In guiding a search, one more request placed is worth this many requests' cost."""


class Bounder(Searcher):
    """One bound is on the value. Under overload, another is on the number of requests left out."""

    def __init__(self, board: Board, seed: int, number: int, rule: StopRule) -> None:
        self._value: Prover | None = None
        self._count: Prover | None = None
        self._unfollowed: Proposal | None = None
        self._spells, self._dived = MilpSpells(self, seed), False
        super().__init__(board, seed, number, rule)

    def operators(self) -> list[Operator]:
        def branching(prover: Prover | None) -> bool:
            return bool(prover and prover.tree and not prover.tree.exhausted)

        def counting() -> bool:
            return self.overloaded and branching(self._count)

        pools = self.batch.shared[self.batch.load.stages["function"]].any() or self.batch.buying
        return [
            Operator("solve the MILP", self._spells.run, 3.0, self._spells.applies),
            Operator("branch", self._branch, 7.0 if pools else 0.5, lambda: branching(self._value)),
            Operator(
                "dive",
                lambda _: self._dive(self._value),
                2.0 if pools else 0.3,
                lambda: branching(self._value),
            ),
            Operator("branch on the count", self._branch_on_count, 2.0, counting),
            Operator("dive for the count", lambda _: self._dive(self._count), 2.0, counting),
            Operator("bound other requests", self._aim, 2.0, self._is_off_aim),
            *(replace(each, weight=each.weight / 5) for each in super().operators()[1:]),
        ]

    @property
    def spent(self) -> float:
        return super().spent + sum(prover.spent for prover in (self._value, self._count) if prover)

    @property
    def _cutoff(self) -> float:
        """A node with this bound cannot hold a plan that is better by enough to matter."""
        best = self.best
        if self._value and (self._value.members != best.placed).any() and self.batch.goal == "cost":
            return 4 * best.value
        return best.value - 0.5 * PROOF * abs(
            self.batch.rewards.sum() - best.value if self.batch.goal == "profit" else best.value
        )

    def step(self) -> None:
        counting = self.overloaded and not self.board.frozen and not (self._count and self._count.tree)
        if not counting and (self._value is None or (self.board.frozen and self._is_off_aim())):
            self._aim(0.0)
        if counting:
            self._count = self._count or self._start_counting()
            self._count.ascend(self.best, self._count_cutoff, self.rule)
            self._post_count()
            return
        assert self._value
        if not self._value.tree:
            self._value.ascend(self.best, self._cutoff, self.rule)
            self._post_proof(advise=True)
        elif self._unfollowed:
            proposal, self._unfollowed = self._unfollowed, None
            self.annealer.follow(proposal, SEARCH.rounding_length)
        elif not self._dived and not self._value.tree.exhausted:
            self._dive(self._value)
            if self._count and self._count.tree and not self._count.tree.exhausted:
                self._dive(self._count)
        else:
            super().step()

    def _members(self) -> Mask:
        """The best plan's requests or, while all that fit alone might still fit together, those."""
        board, feasible = self.board, ~self.board.standalone.infeasible
        if self.batch.goal == "profit":
            return np.ones(self.batch.size, np.bool_)
        hopeful = (
            board.most_placeable >= feasible.sum()
            and self.rule.progress(self.spent) < SEARCH.hopeful
            and not board.frozen
        )
        return feasible if hopeful else self.best.placed

    def _is_off_aim(self) -> bool:
        return self._value is not None and not np.array_equal(self._value.members, self._members())

    def _root_rule(self, share: float) -> StopRule:
        left = 1 - self.rule.progress(self.spent)
        return self.rule_for(math.inf, share * left)

    def _aim(self, length: float) -> float:
        batch = self.batch
        if self._value is None:
            scale = self.best.scale(batch) * max(1, len(batch.owner))
            self._value = Prover(Relaxation(batch, batch.net, batch.rewards, scale), self.working.work)
        alone = self.board.frozen or not self.overloaded
        self._value.aim(
            self._members(),
            self._root_rule(0.95 if self.board.frozen else ROOT.share if alone else ROOT.share / 2),
        )
        while length and not self._value.tree and self.rule.left:
            self._value.ascend(self.best, self._cutoff, self.rule)
        self._post_proof(advise=True)
        return 0.0

    def _post_proof(self, advise: bool = False) -> None:
        prover = self._value
        if prover and prover.proof:
            final = bool(prover.tree and prover.tree.exhausted)
            self.posts.append(
                partial(self.board.prove, prover.proof, prover.advice() if advise else None, final)
            )

    def _branch(self, length: float) -> float:
        assert self._value and self._value.proof
        before = self._value.proof.value
        self._value.branch(self._cutoff, self.rule_for(min(length, 200), SEARCH.longest / 4))
        self._post_proof()
        return (
            0.0
            if self._is_off_aim()
            else (self._value.proof.value - before) / max(self.best.value - before, 1e-300)
        )

    def _dive(self, prover: Prover | None) -> float:
        assert prover
        first, self._dived = not self._dived, True
        proposal = prover.dive(
            self._cutoff if prover is self._value else self._count_cutoff,
            self._root_rule(DIVE.share),
            self.random,
        )
        if proposal is None:
            return 0.0
        self.posts.append(partial(self.board.propose, proposal))
        self._unfollowed = proposal if first and self.board.free_to_move else None
        return 0.0

    # The bound on the count is that of the same scenario with no costs, in which each request left out costs 1.

    @property
    def _count_cutoff(self) -> float:
        return float(self.batch.size - self.best.placed.sum() - 1 + 2 * PROOF)

    def _start_counting(self) -> Prover:
        batch = self.batch
        net = build_network(batch.scenario, batch.residual.numbering, Objective(cost=0), batch.buying)
        prover = Prover(Relaxation(batch, net, np.ones(batch.size), 0.5 * batch.size), new_workspace(net))
        prover.aim(np.ones(batch.size, np.bool_), self._root_rule(ROOT.share / 2))
        return prover

    def _post_count(self, advise: bool = True) -> None:
        prover, best = self._count, self.best
        assert prover and prover.proof
        worth = _SCARCITY * best.scale(self.batch) * max(1, len(self.batch.owner)) / self.batch.size
        most = self.batch.size - math.ceil(prover.proof.value - PROOF)
        self.posts.append(
            partial(self.board.limit_count, most, prover.advice(worth, 0.5) if advise else None)
        )

    def _branch_on_count(self, length: float) -> float:
        assert self._count and self._count.proof
        before = self._count.proof.value
        self._count.branch(self._count_cutoff, self.rule_for(min(length, 200), SEARCH.longest / 4))
        self._post_count(advise=False)
        return (self._count.proof.value - before) / (self._count_cutoff + 1 - before) / 4
