"""A worker that looks for better plans."""

import time
from functools import partial

from chainplan.planning.auto.adaptive import Operator, Roster
from chainplan.planning.auto.annealing.operators import Annealer
from chainplan.planning.auto.board import Board
from chainplan.planning.auto.parameters import FEW_ROUTES, MANY_ROUTES, SEARCH
from chainplan.planning.auto.recombination.neighbourhoods import Neighbourhoods
from chainplan.planning.auto.recombination.operator import recombine
from chainplan.planning.auto.worker import Worker
from chainplan.solving.stopping import StopRule

_SCARCE_SHARE = 0.5
"""Under overload, the share of operators that are steered by the prices on what is scarce, and not on cost."""


class Searcher(Worker):
    """Each `step` runs one operator."""

    def __init__(self, board: Board, seed: int, number: int, rule: StopRule) -> None:
        super().__init__(board, seed, number, rule)
        self.annealer, self._followed = Annealer(self), 0
        self.seconds = 0.0
        """The time that its steps have taken."""
        self.roster = Roster(self.operators(), lambda: self.spent if self.counted else time.thread_time())

    def operators(self) -> list[Operator]:
        """With their fixed weights. Of those that are due together, the first listed runs first."""
        board, annealer, long = self.board, self.annealer, SEARCH.rounding_length
        few, many = (
            partial(recombine, self, Neighbourhoods(board, self.random, each))
            for each in (FEW_ROUTES, MANY_ROUTES)
        )
        searches = [
            Operator(f"search at heat {heat}", partial(self._search, heat), 0.7) for heat in SEARCH.heats
        ]
        if self.batch.protecting:
            # A dive and a recombination know little of failures, so annealing does most of the work.
            return [
                Operator("make room", self._make_room, 5.0, lambda: self.overloaded, SEARCH.short_polish),
                Operator("follow a dive", self._follow, 0.3, self._has_new_dive, long),
                Operator("anneal with backups", annealer.with_backups, 8.0, annealer.applies, 5 * long),
                *searches,
            ]
        return [
            Operator("follow a dive", self._follow, 2.0, self._has_new_dive, long),
            Operator("make room", self._make_room, 5.0, lambda: self.overloaded),
            Operator("oscillate", annealer.oscillate, 1.0, annealer.nodes_bind, 5 * long),
            Operator("anneal afresh", annealer.afresh, 0.7, annealer.applies),
            *searches,
            Operator("tighten", annealer.tighten, 0.7, annealer.has_dive, long),
            Operator("recombine a few routes", few, 1.2, lambda: bool(board.proposals)),
            Operator("recombine many routes", many, 1.2, lambda: bool(board.proposals)),
        ]

    @property
    def overloaded(self) -> bool:
        """Whether some plan might place more requests than the best."""
        best, board = self.best, self.board
        short = board.standalone.waiting(best).any() and best.placed.sum() < board.most_placeable
        return self.batch.goal == "cost" and bool(short)

    def step(self) -> None:
        self._guide(bool(self.board.waiting.any()) and self.random.random() < _SCARCE_SHARE)
        self.roster.run_next()
        # Even an operator that finds nothing to do must count, or a run limited by iterations would not end.
        self.other_work += 0.1

    def _guide(self, by_scarcity: bool) -> None:
        board = self.board
        advice = (by_scarcity and board.scarcity) or board.advice
        self.working.guide(advice, self.best.scale(self.batch), board.standalone.infeasible)

    def _search(self, heat: float, length: float) -> float:
        return self.search(self.best, heat, self.rule_for(length))

    def _make_room(self, length: float) -> float:
        self._guide(by_scarcity=True)
        return self.search(self.best, SEARCH.heats[-1], self.rule_for(4 * length), making_room=True)

    def _has_new_dive(self) -> bool:
        proposals = self.board.proposals
        return self.board.free_to_move and bool(proposals) and proposals[-1][0] > self._followed

    def _follow(self, length: float) -> float:
        self._followed, proposal = self.board.proposals[-1]
        return self.annealer.follow(proposal, length)
