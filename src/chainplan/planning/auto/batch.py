"""The problem that every worker of `auto` shares, and none changes."""

import math

import numpy as np

from chainplan.engine.residual import Residual
from chainplan.engine.routes import blank_routes
from chainplan.engine.workload import instance_shares, share_per_rate
from chainplan.model import Scenario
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
        self.owner = load.stages["request"].copy()
        self.shared = self.net.functions["throughput"] > 0
        self.per_rate, self.share = share_per_rate(self.net)[:, None], instance_shares(self.net, load.stages)
        self.blank_routes = blank_routes(load.requests["length"], load.requests["legs"], 32)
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
