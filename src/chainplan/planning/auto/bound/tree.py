"""Best-first branch and bound on instance counts: of a function in all, in a region, and on a host."""

import heapq
import math
from itertools import count
from typing import NamedTuple

import numpy as np

from chainplan.engine.workspace import Workspace
from chainplan.planning.auto.bound.relaxation import Branch, Multipliers, Relaxation
from chainplan.planning.auto.parameters import TREE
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
        # By direction, function and region: the gains seen from branching there, for each whole instance moved.
        self._gains, self._trials = np.zeros((2, 2, len(relaxation.tracked), len(relaxation.regions.hosts)))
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
                key, moved = (side, branch.function, branch.region), abs(side - node.fraction)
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
        counts = np.einsum("fh,rh->fr", relaxation.pools["mean"], self._regions)
        fractions = counts - np.floor(counts)
        fractional = (np.minimum(fractions, 1 - fractions) > TREE.whole) & ~relaxation.settled(
            np.floor(counts)
        )
        if not fractional.any():
            return relaxation.split_stage(), 0.5
        # Until a count has been tried, its gain is taken to be in proportion to an instance's cost.
        prices = relaxation.pools["scale"].mean(axis=1)[:, None]
        seen = (self._trials * prices).sum()
        prior = TREE.optimism * prices * (self._gains.sum() / seen if self._gains.any() else 1.0)
        prior = prior * self._regions.sum(axis=1).clip(1) ** TREE.breadth
        down, up = (self._gains + prior * TREE.prior) / (self._trials + TREE.prior)
        scores = np.where(fractional, down * fractions * up * (1 - fractions), -1.0)
        function, region = map(int, np.unravel_index(scores.argmax(), scores.shape))
        whole = math.floor(counts[function, region])
        return (Branch(function, region, -1, -whole), Branch(function, region, 1, whole + 1)), fractions[
            function, region
        ]
