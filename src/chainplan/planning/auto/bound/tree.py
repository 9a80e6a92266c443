"""Best-first branch and bound on counts: of units bought, and of a function's instances in a region or on a host."""

import heapq
import math
from itertools import count
from typing import NamedTuple

import numpy as np

from chainplan.engine.workspace import Workspace
from chainplan.planning.auto.bound.relaxation import Branch, Multipliers, Relaxation
from chainplan.planning.auto.parameters import TREE
from chainplan.solving.arrays import NONE
from chainplan.solving.stopping import StopRule


class _Node(NamedTuple):
    bound: float
    order: int
    estimate: float
    multipliers: Multipliers
    children: tuple[Branch, Branch] | None
    """None if the relaxation's answer is whole, so that only more ascent can help."""
    fraction: float


class Tree:
    """Starts from the relaxation as it stands, whose proven bound is `bound`."""

    def __init__(self, relaxation: Relaxation, bound: float, work: Workspace) -> None:
        self._relaxation, self._work, self._order = relaxation, work, count()
        self._open: list[_Node] = []
        self._pruned = math.inf
        # By direction and count: the gains seen from branching there, for each whole instance or unit moved.
        # The counts are those of each function in each region, and then of each expansion.
        self._pairs = len(relaxation.tracked) * len(relaxation.regions.hosts)
        self._gains, self._trials = np.zeros((2, 2, self._pairs + len(relaxation.state.units)))
        self._regions = relaxation.regions.hosts.astype(float)
        self.nodes = 0
        self._push(bound, None)

    @property
    def bound(self) -> float:
        return min(self._pruned, self._open[0].bound if self._open else math.inf)

    @property
    def exhausted(self) -> bool:
        return not self._open

    def visit(self, rank: int = 0) -> None:
        """Sets the relaxation to one of the most promising nodes."""
        self._relaxation.restore(self._open[min(rank, len(self._open) - 1)].multipliers)
        self._relaxation.ascend(TREE.iterations, TREE.step / 4, TREE.step / 8)

    def expand(self, cutoff: float, rule: StopRule) -> None:
        """Branches on the node of lowest bound. Nodes whose bound reaches the cutoff are closed."""
        node, relaxation = heapq.heappop(self._open), self._relaxation
        if node.bound >= cutoff:
            self._pruned, self._open = min(self._pruned, node.bound), []
            return
        for side, branch in enumerate(node.children or (None,)):
            relaxation.restore(node.multipliers)
            if branch is not None:
                relaxation.impose(branch)
            bound = self._raise(node.bound, cutoff, rule, TREE.step * (1.0 if branch else 0.1))
            if branch is not None and branch.stage is None:
                first = self._pairs if branch.function == NONE else branch.function * len(self._regions)
                key, moved = (side, first + branch.region), abs(side - node.fraction)
                self._gains[key] += max(0.0, min(relaxation.estimate, cutoff) - node.estimate) / max(
                    moved, 0.2
                )
                self._trials[key] += 1
            self.nodes += 1
            if bound >= cutoff:
                self._pruned = min(self._pruned, bound)
            else:
                self._push(bound, node)

    def _raise(self, bound: float, cutoff: float, rule: StopRule, step: float) -> float:
        relaxation = self._relaxation
        for turn in range(TREE.most_rounds):
            size = step * TREE.shrink ** min(turn, TREE.rounds - 1)
            relaxation.ascend(TREE.iterations, size, size * TREE.shrink)
            if turn and turn < TREE.rounds - 1 and relaxation.estimate < cutoff:
                continue
            proven = relaxation.prove(self._work, rule)
            bound = max(bound, proven)
            settled = turn + 1 >= TREE.rounds and relaxation.estimate - proven <= TREE.slack * (
                cutoff - proven
            )
            if bound >= cutoff or settled or not rule.left:
                break
        return bound

    def _push(self, bound: float, parent: _Node | None) -> None:
        multipliers = self._relaxation.save()
        if parent and len(self._open) * multipliers.bids.nbytes > TREE.memory:
            multipliers = multipliers._replace(bids=parent.multipliers.bids)
        node = _Node(bound, next(self._order), self._relaxation.estimate, multipliers, *self._branching())
        heapq.heappush(self._open, node)

    def _branching(self) -> tuple[tuple[Branch, Branch] | None, float]:
        """The count whose two sides promise most, by the gains seen so far. Failing that, a stage that is split."""
        relaxation = self._relaxation
        counts, units = (
            np.einsum("fh,rh->fr", relaxation.pools["mean"], self._regions),
            relaxation.state.units,
        )
        wholes = np.floor(units["mean"])
        settled = [
            relaxation.settled(np.floor(counts)).ravel(),
            (wholes < units["least"]) | (wholes >= units["most"]),
        ]
        counts = np.concatenate([counts.ravel(), units["mean"]])
        fractions = counts - np.floor(counts)
        fractional = (np.minimum(fractions, 1 - fractions) > TREE.whole) & ~np.concatenate(settled)
        if not fractional.any():
            return relaxation.split_stage(), 0.5
        # Until a count has been tried, its gain is taken to be in proportion to an instance's cost.
        prices = np.concatenate(
            [np.repeat(relaxation.pools["scale"].mean(axis=1), len(self._regions)), units["cost"]]
        )
        seen = (self._trials * prices).sum()
        prior = TREE.optimism * prices * (self._gains.sum() / seen if seen and self._gains.any() else 1.0)
        prior[: self._pairs] *= np.tile(
            self._regions.sum(axis=1).clip(1) ** TREE.breadth, len(relaxation.tracked)
        )
        down, up = (self._gains + prior * TREE.prior) / (self._trials + TREE.prior)
        scores = np.where(fractional, down * fractions * up * (1 - fractions), -1.0)
        at = int(scores.argmax())
        function, region = divmod(at, len(self._regions)) if at < self._pairs else (NONE, at - self._pairs)
        whole = math.floor(counts[at])
        return (Branch(function, region, -1, -whole), Branch(function, region, 1, whole + 1)), fractions[at]
