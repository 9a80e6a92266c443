"""What the workers pass to each other."""

from typing import NamedTuple

import numpy as np

from chainplan.engine.prices import Prices
from chainplan.planning.auto.batch import Batch
from chainplan.solving.arrays import Floats, Indices, Ints, Mask


class Solution(NamedTuple):
    """A valid plan. Less weight missing is better, and then a lower value."""

    missing: int
    value: float
    routes: Ints  # [request, width]
    placed: Mask

    def objective(self, batch: Batch) -> float:
        """The value, less the rewards forgone."""
        return float(self.value - batch.rewards[~self.placed & np.isfinite(batch.rewards)].sum())

    def scale(self, batch: Batch) -> float:
        """About one stage's part of the objective."""
        objective, stages = self.objective(batch), batch.load.requests["length"][self.placed].clip(1).sum()
        if stages == 0 or objective <= 1e-9 * self.value:
            objective, stages = self.value, max(1, len(batch.load.legs))
        return float(objective / stages) if objective > 0 else 1.0

    def beats(self, other: "Solution", by: float = 1e-12) -> bool:
        """Whether it is better, in value by more than this fraction."""
        return (self.missing, self.value) < (other.missing, other.value - by * abs(other.value))


class PreviousPlan(NamedTuple):
    """What an earlier plan asks of this one."""

    routes: Ints  # [request, width]
    kept: Mask  # its route is valid beside the other kept ones
    was_placed: Mask
    max_moves: int


class Advice(NamedTuple):
    """The bound's prices, for steering a search."""

    prices: Prices  # all of an instance's cost is charged by load
    resources: Floats  # [host, resource]: what a unit is worth, beyond its own price
    ranks: Floats  # [request]: lower is better value for the room that it takes


class Columns(NamedTuple):
    """Routes to recombine."""

    requests: Indices  # [column]
    routes: Ints  # [column, width]
    regrets: Floats  # [column]: its reduced cost

    def of(self, requests: Mask) -> "Columns":
        kept = requests[self.requests]
        return Columns(self.requests[kept], self.routes[kept], self.regrets[kept])


class Proposal(NamedTuple):
    """A rounded answer of the relaxation, which need not be valid."""

    hosts: Ints  # [stage]
    counts: Floats  # [function, host]
    placed: Mask
    columns: Columns
    units: Floats  # [host or link]
