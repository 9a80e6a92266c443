"""The course of one bound: the ascent at the root, and then branching and diving."""

import math
from typing import NamedTuple

import numpy as np

from chainplan.engine.workspace import Workspace
from chainplan.planning.auto.bound.diving import dive
from chainplan.planning.auto.bound.regions import Regions
from chainplan.planning.auto.bound.relaxation import Relaxation
from chainplan.planning.auto.bound.tree import Tree
from chainplan.planning.auto.parameters import DIVE, ROOT
from chainplan.planning.auto.solution import Advice, Proposal, Solution
from chainplan.solving.arrays import Floats, Mask, Records
from chainplan.solving.stopping import StopRule


class Proof(NamedTuple):
    """No plan that places or pays for the `members` is below `value`. The other fields are the root's."""

    members: Mask
    value: float
    root: float
    lowers: Floats  # [request]
    rows: Records
    regions: Regions

    def bound(self, placed: Mask) -> float:
        """For any set of requests. Placing more never costs less."""
        dropped = self.members & ~placed
        if not dropped.any():
            return self.value
        fewest = {
            (function, region): least
            for function, region, least in self.regions.fewest_instances(self.members & placed)
        }
        lost = [
            row["value"] * (row["least"] - fewest.get((row["function"], row["region"]), 0.0))
            for row in self.rows
        ]
        return max(0.0, self.root * (1 - 1e-12) - math.fsum([*self.lowers[dropped], *lost]))


class Prover:
    """`aim` must come first."""

    def __init__(self, relaxation: Relaxation, work: Workspace) -> None:
        self.relaxation, self._work = relaxation, work
        self.tree: Tree | None = None
        self.proof: Proof | None = None
        self._dives = self._round = 0
        self._iterations = ROOT.fewest_iterations

    def aim(self, members: Mask, rule: StopRule) -> None:
        """Starts on these members, from the multipliers that it has. The root ends by the rule at the latest."""
        self._members, self._rule, self._begun = members, rule, self.spent
        self._step, self._may_restart = ROOT.first_step, True
        self._lacks_columns = False
        self.relaxation.confine(members)
        self.tree, self.proof, self._round = None, None, 0

    @property
    def members(self) -> Mask:
        return self._members

    @property
    def spent(self) -> float:
        """Its work so far, in iterations."""
        return self.relaxation.searches / self.relaxation.batch.iteration

    def ascend(self, best: Solution, cutoff: float, rule: StopRule) -> None:
        """One round at the root."""
        relaxation = self.relaxation
        progress = min(1.0, self._rule.progress(self.spent - self._begun))
        size = min(self._step, ROOT.largest_step * (ROOT.last_step / ROOT.largest_step) ** progress)
        if self._round == 0:
            relaxation.add_routes(best.routes, best.placed & self._members, self._work)
        iterations, began = min(self._iterations, 3 * self._round), relaxation.searches
        relaxation.ascend(iterations, size, size * 0.8)
        ascended = relaxation.searches
        value = relaxation.prove(self._work, rule, ROOT.alternatives * self._lacks_columns)
        self._lacks_columns = self._round > 0 and relaxation.estimate > value * (1 + ROOT.lacking)
        if iterations:
            # The ascent and the pricing get about equal work.
            even = (relaxation.searches - ascended) / (ascended - began) * iterations
            self._iterations = int(np.clip(even, ROOT.fewest_iterations, ROOT.most_iterations))
        rising = self.proof is not None and value > self.proof.value * (1 + ROOT.rise)
        self._step = min(ROOT.largest_step, size * (ROOT.growth if rising else ROOT.shrink))
        if self._step < ROOT.last_step and self._may_restart and progress < ROOT.second_run:
            self._step, self._may_restart = ROOT.largest_step, False
        if self.proof is None or value > self.proof.value:
            value, state = max(value, 0.0), relaxation.state
            self.proof = Proof(
                self._members,
                value,
                value,
                state.requests["lower"].copy(),
                state.rows.copy(),
                relaxation.regions,
            )
        self._round += 1
        if self._round % 3 == 0 and relaxation.entries > ROOT.compact_from:
            relaxation.compact(3 * self._iterations)
        if progress >= 1 or self._step < ROOT.last_step or value >= cutoff:
            if relaxation.batch.size * ROOT.most_slots <= ROOT.columns:
                relaxation.prove(self._work, rule, ROOT.alternatives)
            self.tree = Tree(relaxation, self.proof.value, self._work)

    def branch(self, cutoff: float, rule: StopRule) -> None:
        assert self.tree and self.proof
        began = self.spent
        while not self.tree.exhausted and rule.progress(self.spent - began) < 1:
            self.tree.expand(cutoff, rule)
        self.proof = self.proof._replace(value=max(self.proof.value, min(self.tree.bound, cutoff)))

    def dive(self, cutoff: float, rule: StopRule, random: np.random.Generator) -> Proposal | None:
        assert self.tree
        self.tree.visit(int(30 * random.random() ** 2))
        self._dives += 1
        first = self._dives == 1
        return dive(
            self.relaxation,
            self._work,
            rule,
            0.0 if first else DIVE.noise * random.random(),
            random,
            math.inf if first else cutoff,
        )

    def advice(self, worth: float = 1.0, whole: float = 0.0) -> Advice:
        """The true prices, plus this multiple of the multipliers on limits.

        Whoever starts an instance pays the part `whole` of it. The rest is charged by load.
        """
        batch, state = self.relaxation.batch, self.relaxation.state
        base, resources, shared = batch.prices, worth * state.resources["value"], batch.shared[:, None]
        instance = base.instance + np.einsum(
            "fk,hk->fh", batch.load.demands[: len(shared)] * shared, resources
        )
        prices = base._replace(
            instance=np.where(shared, whole * instance, instance),
            setup=np.where(shared, whole * base.setup, base.setup),
            load=base.load + (1 - whole) * (instance + base.setup) * batch.per_rate,
            resource=base.resource + resources,
            link=worth * state.channels["value"],
        )
        rewards = state.requests["reward"]
        ranks = np.divide(
            state.requests["price"],
            rewards,
            out=np.ones(batch.size),
            where=(rewards > 0) & (rewards < math.inf),
        )
        return Advice(prices, resources, ranks + state.requests["out"])
