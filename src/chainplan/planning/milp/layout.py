"""Which columns the arc-flow model has. This gives its size without building it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from chainplan.engine.network import expansions, installed
from chainplan.engine.residual import Residual
from chainplan.engine.state import pooled_count
from chainplan.engine.workload import FREE
from chainplan.model import TOLERANCE, Scenario
from chainplan.solving.arrays import NONE, Floats, Indices, Mask

ROUNDING = 4e-15
"""A share of a sum or a quotient, by which the checker's rounding of it may differ from the model's."""


class Pools(NamedTuple):
    """The instances of one function on nodes that could all host the same stages."""

    function: int
    nodes: Indices
    stages: Indices
    """By falling rate."""
    most: int
    """No node needs, or has room for, more instances."""
    packing: Indices
    """Packed: an instance for each stage by first fit, were they all on one node."""


class Layout:
    """The engine's arrays, with the hosts that each stage could have and the arcs that each leg could cross.

    The arrays have each protected request twice. The copies, which are the backups, follow all the others.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.residual = residual = Residual(scenario, buying=True)
        self.size = len(scenario.requests)
        self.protected = np.flatnonzero([request.protect for request in scenario.requests])
        self.originals = np.concatenate([np.arange(self.size), self.protected])
        """For each request of the arrays, its place in the scenario."""
        self.net = net = residual.without_headroom if len(self.protected) else residual.net
        self.names, self.codec = names, _ = residual.numbering, residual.codec
        self.installed, self.offers = installed(scenario, names), expansions(scenario, names, buying=True)
        self.load = load = residual.encoder.many([scenario.requests[at] for at in self.originals])
        self.requests, self.stages, self.flows = load.requests, load.stages, load.flows
        self.flows["penalty"] *= self.flows["request"] < self.size
        self.request_ids = [request.id for request in scenario.requests]
        self.request_ids += [f"{self.request_ids[at]} backup" for at in self.protected]
        self.throughput, self.capacity = net.functions["throughput"], net.resources["capacity"]
        self.shared = self.throughput > 0
        self.running, self.setup_cost = residual.state.pools["warm"].T, net.sites["setup"].T
        self.can_be_late: Mask = self.flows["penalty"] > 0

        ends = self.flows[load.legs["flow"]]
        routed = ((load.legs["tail"] != NONE) | (ends["source"] != FREE)) & (
            (load.legs["head"] != NONE) | (ends["target"] != FREE)
        )
        self.legs = load.legs[routed]
        """A leg from or to a free end goes nowhere, and is left out."""
        self.leg_position = np.flatnonzero(routed) - self.requests["first_leg"][self.legs["request"]]
        self.leg_numbers: Indices = np.flatnonzero(routed)
        """Each one's row in the workload."""
        self.leg_back: Floats = ends["back"][routed]

        sources = np.array([names.node[link.source] for link in scenario.links], int)
        backward = net.arcs["tail"] != sources[net.arcs["link"]]
        self.arc_numbers = np.lexsort((backward, net.arcs["link"], -net.bandwidth[net.arcs["channel"]]))
        self.arcs = net.arcs[self.arc_numbers]
        """Arcs 2k and 2k + 1 are one link's two ways. The widest come first, so a leg can use a prefix."""
        self.arc_bandwidth: Floats = net.bandwidth[self.arcs["channel"]]
        self.leg_width: Indices = np.searchsorted(
            -self.arc_bandwidth - TOLERANCE, -np.maximum(self.legs["rate"], self.leg_back), "right"
        )
        """How many arcs are wide enough for each leg."""

        function = self.stages["function"]
        oversized = (
            net.packed & self.shared[function] & (self.stages["rate"] > self.throughput[function] + TOLERANCE)
        )
        keys = np.column_stack([self.stages["permit"], self.stages["demand"], oversized])
        kinds, choice = np.unique(keys, axis=0, return_inverse=True)
        self.choice: Indices = choice.ravel()
        self.choices: list[Indices] = [
            np.flatnonzero(
                load.permits[permit]
                & (load.demands[row] <= self.capacity + TOLERANCE).all(axis=1)
                & (not big)
            )
            for permit, row, big in kinds.tolist()
        ]
        """The sets of nodes that could host a stage. `choice` has each stage's."""
        self.stage_width: Indices = np.array(list(map(len, self.choices)), int)[self.choice]

    def pools(self, active: Mask) -> Iterator[Pools]:
        """Where the active requests could use instances of each shared function."""
        for function in np.flatnonzero(self.shared).tolist():
            stages = np.flatnonzero((self.stages["function"] == function) & active[self.stages["request"]])
            stages = stages[np.argsort(-self.stages["rate"][stages], kind="stable")]
            choices, choice_of = np.unique(self.choice[stages], return_inverse=True)
            allowed = np.zeros((len(self.capacity), len(choices)), bool)
            for at, choice in enumerate(choices):
                allowed[self.choices[choice], at] = True
            alike: dict[bytes, list[int]] = {}
            for node in np.flatnonzero(allowed.any(axis=1)).tolist():
                alike.setdefault(allowed[node].tobytes(), []).append(node)
            for nodes in alike.values():
                yield from self._bounded(function, np.array(nodes), stages[allowed[nodes[0], choice_of]])

    def _bounded(self, function: int, nodes: Indices, stages: Indices) -> Iterator[Pools]:
        rates, throughput = self.stages["rate"][stages], self.throughput[function]
        # Any part of the stages fits in what all of them need, and a further instance saves nothing.
        packing = first_fit(rates, throughput) if self.net.packed else stages[:0]
        share = math.fsum(rates) / throughput * (1 + ROUNDING)
        needed = packing.max() + 1 if self.net.packed else min(pooled_count(share), 2.0**62)
        if self.net.packed and len(self.protected):
            # But spreading flows out can leave room where a backup needs it.
            needed = len(stages)
        demand = self.load.demands[function]
        room = (self.capacity[nodes][:, demand > 0] + TOLERANCE) / demand[demand > 0] * (1 + ROUNDING)
        most = np.floor(room.min(axis=1, initial=needed)).astype(int)
        for count in np.unique(most).tolist():
            yield Pools(function, nodes[most == count], stages, count, packing)

    def running_costs(self, nodes: Indices, functions: Indices, demands: Floats) -> Floats:
        """Of one instance each. A shared function's figure includes its resources already."""
        rent = (demands * self.net.resources["price"][nodes]).sum(axis=1) * ~self.shared[functions]
        costs: Floats = self.net.sites["run"][functions, nodes] + rent
        return costs

    def route_columns(self) -> int:
        """How many columns the requests take, before any for instances."""
        choices = np.concatenate([self.flows["sources"], self.flows["targets"]])
        return self.size + int(
            choices[choices > 1].sum()
            + self.can_be_late.sum()
            + self.stage_width.sum()
            + self.leg_width.sum()
        )


def allowance(limit: Floats) -> Floats:
    """What the tolerance adds to a limit once their sum is rounded, which for a huge limit is nothing."""
    return (limit + TOLERANCE) - limit


def first_fit(rates: Floats, throughput: float) -> Indices:
    """An instance for each flow, taken in order."""
    room = np.full(len(rates), throughput + TOLERANCE)
    chosen = np.empty(len(rates), int)
    used = 0
    for at, rate in enumerate(rates.tolist()):
        chosen[at] = instance = int((room[: used + 1] >= rate).argmax())
        # Rounding down keeps the packing valid where the tolerance is lost in the size of the rates.
        room[instance] = math.nextafter(room[instance] - rate, 0)
        used = max(used, instance + 1)
    return chosen
