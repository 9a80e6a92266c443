"""The problem that every worker of `auto` shares, and none changes."""

import math

import numpy as np

from chainplan.engine.residual import Residual
from chainplan.model import TOLERANCE, Scenario
from chainplan.planning.goal import Goal

SEARCH_EFFORT = 3_000
"""The cap on a search inside the planner's loops, where a hard request must not hold up the others."""


class Batch:
    """All requests as arrays, on an empty network."""

    def __init__(self, scenario: Scenario, goal: Goal) -> None:
        self.scenario, self.goal = scenario, goal
        self.residual = residual = Residual(scenario)
        self.net, self.prices = residual.net, residual.prices
        self.load = load = residual.encoder.many(scenario.requests)
        self.size = len(scenario.requests)
        # About as many searches as fit between two looks at the clock.
        self.chunk = max(4, min(256, 100_000 // len(scenario.nodes)))
        # What leaving a request out costs. Infinite: more than any money.
        self.rewards = np.array(
            [request.budget or 0.0 if goal == "profit" else math.inf for request in scenario.requests]
        )
        # By row of `load.stages`: its request, and whether it is a stage rather than a last leg.
        self.owner = np.repeat(np.arange(self.size), load.requests["length"] + 1)
        self.real = load.stages["function"] >= 0
        self.shared = self.net.functions["throughput"] > 0
        # [function, 1]: how much of a shared instance one Mb/s fills.
        room = self.net.functions["throughput"] + TOLERANCE * self.net.packed
        self.per_rate = np.divide(1, room, out=np.zeros(len(room)), where=self.shared)[:, None]
        # By row of `load.stages`: how much of an instance it fills.
        self.share = np.ones(len(load.stages))
        functions = load.stages["function"][self.real]
        by_rate = load.stages["rate"][self.real] * self.per_rate[functions, 0]
        self.share[self.real] = np.where(self.shared[functions], by_rate, 1.0)
        dedicated = ~self.shared[:, None]
        self.amortised = self.prices._replace(
            instance=self.prices.instance * dedicated,
            setup=self.prices.setup * dedicated,
            load=self.prices.load + (self.prices.instance + self.prices.setup) * self.per_rate,
        )

    def usage(self, stages: np.ndarray) -> np.ndarray:
        """By resource, what these rows of `load.stages` take if instances are full."""
        usage: np.ndarray = self.share[stages] @ self.load.demands[self.load.stages["demand"][stages]]
        return usage
