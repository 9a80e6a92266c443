"""What the workers of a run know together."""

import threading

import numpy as np

from chainplan.planning.auto.batch import Batch
from chainplan.planning.auto.bound.prover import Proof
from chainplan.planning.auto.solution import Advice, PreviousPlan, Proposal, Solution
from chainplan.planning.auto.standalone import Standalone
from chainplan.solving.arrays import Mask

PROOF = 1e-6
"""A plan this close to the bound, relatively, is optimal."""


class Board:
    """Workers read it at any time. They change it only through the run, which takes their posts in turn."""

    def __init__(self, batch: Batch, start: Solution, earlier: PreviousPlan | None) -> None:
        self.batch, self.best, self.earlier, self.standalone = batch, start, earlier, Standalone(batch)
        nobody = np.zeros(batch.size, np.bool_)
        self.kept: Mask = nobody if earlier is None else earlier.kept
        self.was_placed: Mask = nobody if earlier is None else earlier.was_placed
        self.free_to_move = earlier is None or earlier.max_moves >= self.kept.sum()
        self.advice: Advice | None = None
        self.scarcity: Advice | None = None
        """Under overload, the prices of the bound on how many requests fit."""
        self.proposals: tuple[tuple[int, Proposal], ...] = ()
        """The latest few, each with its number."""
        self.rounded = threading.Event()
        """Set by the first proposal."""
        self.most_placeable = batch.size
        self.frozen = False
        """Once set, a plan for other requests must place more."""
        self.bound_is_final = False
        self._proofs: list[Proof] = []
        self._milp_bound = 0, 0.0

    @property
    def waiting(self) -> Mask:
        return self.standalone.waiting(self.best)

    def offer(self, solution: Solution) -> None:
        other_requests = self.frozen and not np.array_equal(solution.placed, self.best.placed)
        if solution.beats(self.best) and not (other_requests and solution.missing == self.best.missing):
            self.best = solution

    def propose(self, proposal: Proposal) -> None:
        self.proposals = (
            *self.proposals[-2:],
            (self.proposals[-1][0] + 1 if self.proposals else 1, proposal),
        )
        self.rounded.set()

    def prove(self, proof: Proof, advice: Advice | None, final: bool) -> None:
        strongest = sorted(self._proofs, key=lambda each: each.bound(self._covered()))[-1:]
        self._proofs, self.advice = [*strongest, proof], advice or self.advice
        self.bound_is_final |= final

    def limit_count(self, most: int, advice: Advice | None = None) -> None:
        self.most_placeable, self.scarcity = min(self.most_placeable, most), advice or self.scarcity

    def prove_for_count(self, placed: int, bound: float, final: bool) -> None:
        """Takes a bound on the value of every plan that places at least this many."""
        if (placed, bound) > self._milp_bound:
            self._milp_bound = placed, bound
        self.bound_is_final |= final

    def _covered(self, best: Solution | None = None) -> Mask:
        return (
            np.ones(self.batch.size, np.bool_) if self.batch.goal == "profit" else (best or self.best).placed
        )

    def bound(self, best: Solution) -> float:
        """A lower bound on the value of a plan for the same requests or, for profit, of any plan."""
        return max([self._any_set_bound(best), *(proof.bound(self._covered(best)) for proof in self._proofs)])

    def _any_set_bound(self, best: Solution) -> float:
        placed, bound = self._milp_bound
        return bound if best.placed.sum() >= placed else 0.0

    def gap(self, best: Solution, bound: float) -> float:
        """As the plan will state it."""
        base = self.batch.rewards.sum() - bound if self.batch.goal == "profit" else bound
        return 0.0 if best.value <= bound else (best.value - bound) / base if base > 0 else np.inf

    def is_within(self, gap: float | None) -> bool:
        """Whether no plan places more, and none is better by more than this. None asks for a proof of optimality."""
        best = self.best
        waiting = self.standalone.waiting(best)
        if self.batch.goal == "profit":
            return not (waiting & self.was_placed).any() and self.gap(best, self.bound(best)) <= (
                gap or 0.9 * PROOF
            )
        if waiting.any() and best.placed.sum() < self.most_placeable:
            return False
        # Under overload, other requests might be cheaper than those that the bound is for.
        bound = self._any_set_bound(best) if waiting.any() and not gap else self.bound(best)
        return self.gap(best, bound) <= max(gap or 0.0, 0.9 * PROOF)
