"""A scenario as the tables from which the arc-flow model is built. They tell its size before it is."""

import math
from collections.abc import Iterator, Mapping
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from chainplan.model import TOLERANCE, Scenario, Selector
from chainplan.solving.arrays import Floats, Indices, Mask

SLACK = 0.99 * TOLERANCE
"""What a limit allows. The rest of the tolerance is left for the solver's rounding."""

_STAGE = np.dtype(
    [
        ("request", int),
        ("position", int),
        ("function", int),
        ("rate", float),
        ("demand", int),  # A row of `Layout.demands`.
        ("choice", int),  # An item of `Layout.choices`.
    ]
)
# A leg leaves and enters a stage, or else (-1) the request's source or target.
_LEG = np.dtype([("request", int), ("position", int), ("rate", float), ("leaves", int), ("enters", int)])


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
    """Nodes, arcs, stages and legs by number. A free end has no leg here."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.node_ids = [node.id for node in scenario.nodes]
        self.link_ids = [link.id for link in scenario.links]
        self.function_ids = [function.id for function in scenario.functions]
        self.request_ids = [request.id for request in scenario.requests]
        self.node_at = {name: at for at, name in enumerate(self.node_ids)}
        self.function_at = {name: at for at, name in enumerate(self.function_ids)}
        self.packed = scenario.sharing == "packed"
        self.throughput = np.array([function.throughput or math.inf for function in scenario.functions])
        self.shared = np.isfinite(self.throughput)
        self.running = np.zeros((len(self.node_ids), len(self.function_ids)))
        for up in scenario.running:
            self.running[self.node_at[up.node], self.function_at[up.function]] += up.count
        self._read_nodes()
        self._read_links()
        self._read_requests()

    def _read_nodes(self) -> None:
        scenario = self.scenario
        demands = [function.demand for function in scenario.functions]
        demands += [stage.demand for request in scenario.requests for stage in request.chain if stage.demand]
        self._demand_at = {demand: at for at, demand in enumerate(dict.fromkeys(demands))}
        self.resources = sorted({name for demand in self._demand_at for name in demand})
        # The last row is for a stage that overrides its demand with nothing.
        self.demands = np.array([self._amounts(demand) for demand in (*self._demand_at, {})])
        self.function_demand = [self._demand_at[function.demand] for function in scenario.functions]
        self.price = np.array([self._amounts(node.price) for node in scenario.nodes])
        self.capacity = np.full(self.price.shape, math.inf)
        self.setup_cost = np.zeros_like(self.running) + [each.setup_cost for each in scenario.functions]
        self.run_cost = np.zeros_like(self.running) + [each.run_cost for each in scenario.functions]
        for at, node in enumerate(scenario.nodes):
            if isinstance(node.capacity, Mapping):
                self.capacity[at] = self._amounts(node.capacity)
            for name, costs in node.function_costs.items():
                if costs.setup_cost is not None:
                    self.setup_cost[at, self.function_at[name]] = costs.setup_cost
                if costs.run_cost is not None:
                    self.run_cost[at, self.function_at[name]] = costs.run_cost

    def _amounts(self, amounts: Mapping[str, float]) -> list[float]:
        return [amounts.get(name, 0.0) for name in self.resources]

    def _read_links(self) -> None:
        """Arcs 2k and 2k + 1 are one link's two ways. The widest come first, so a leg can use a prefix."""
        links = self.scenario.links
        bandwidth = np.array([math.inf if link.bandwidth is None else link.bandwidth for link in links])
        order = np.argsort(-bandwidth, kind="stable")
        ends = np.array([(self.node_at[link.source], self.node_at[link.target]) for link in links], int)
        ends = ends.reshape(-1, 2)[order]
        self.arc_link: Indices = np.repeat(order, 2)
        self.arc_tail: Indices = ends.ravel()
        self.arc_head: Indices = ends[:, ::-1].ravel()
        self.arc_bandwidth: Floats = bandwidth[self.arc_link]

    @cached_property
    def arc_at(self) -> dict[tuple[tuple[str, str], str | None], int]:
        """By the ids of the nodes left and entered, and of the link. With no link named, the widest."""
        arcs: dict[tuple[tuple[str, str], str | None], int] = {}
        for arc, link in enumerate(self.arc_link):
            hop = self.node_ids[self.arc_tail[arc]], self.node_ids[self.arc_head[arc]]
            arcs[hop, self.link_ids[link]] = arc
            arcs.setdefault((hop, None), arc)
        return arcs

    def _read_requests(self) -> None:
        self.choices: list[Indices] = []
        """The different sets of nodes that could host a stage."""
        hosting = np.array([node.capacity is not None for node in self.scenario.nodes])
        matches = cache(self._matches)
        known: dict[bytes, int] = {}

        @cache
        def choose(only: tuple[Selector, ...], avoid: tuple[Selector, ...], demand: int, fits: bool) -> int:
            allowed = hosting & fits & (self.demands[demand] <= self.capacity + SLACK).all(axis=1)
            for selector in only:
                allowed &= matches(selector).all(axis=0)
            for selector in avoid:
                allowed &= ~matches(selector).any(axis=0)
            at = known.setdefault(np.packbits(allowed).tobytes(), len(known))
            if at == len(self.choices):
                self.choices.append(np.flatnonzero(allowed))
            return at

        stages: list[tuple[int, int, int, float, int, int]] = []
        legs = []
        for at, request in enumerate(self.scenario.requests):
            rate, first, before = request.rate, len(stages), -1
            for position, stage in enumerate(request.chain):
                kind = self.function_at[stage.function]
                function = self.scenario.functions[kind]
                demand = self._demand_at.get(function.demand if stage.demand is None else stage.demand, -1)
                throughput = function.throughput or math.inf
                choice = choose(
                    tuple(filter(None, (request.only, stage.only))),
                    tuple(filter(None, (request.avoid, stage.avoid))),
                    demand,
                    not self.packed or rate <= throughput + SLACK,
                )
                if position or request.source is not None:
                    legs.append((at, position, rate, before, len(stages)))
                before = len(stages)
                stages.append((at, position, kind, rate, demand, choice))
                rate *= stage.scale or function.scale
            if request.target is not None or request.loop:
                legs.append((at, len(request.chain), rate, before, first if request.loop else -1))
        self.stages = np.array(stages, _STAGE)
        self.legs = np.array(legs, _LEG)
        bounds = np.arange(len(self.request_ids) + 1)
        self.first_stage = np.searchsorted(self.stages["request"], bounds)
        self.first_leg = np.searchsorted(self.legs["request"], bounds)
        self.stage_width: Indices = np.array(list(map(len, self.choices)), int)[self.stages["choice"]]
        """How many nodes could host each stage."""
        self.leg_width: Indices = np.searchsorted(-self.arc_bandwidth - SLACK, -self.legs["rate"], "right")
        """How many arcs are wide enough for each leg."""
        self.can_be_late = np.array(
            [each.deadline is not None and each.late_penalty > 0 for each in self.scenario.requests], bool
        )

    def _matches(self, selector: Selector) -> Mask:
        """A row for each list that the selector gives: which nodes are in it."""
        lists = {
            "id": selector.node,
            "provider": selector.provider,
            "area": selector.area,
            "tier": selector.tier,
        }
        given = {key: set(names) for key, names in lists.items() if names is not None}
        rows = [[getattr(node, key) in names for node in self.scenario.nodes] for key, names in given.items()]
        return np.array(rows, bool).reshape(len(given), len(self.node_ids))

    def pools(self, active: Mask) -> Iterator[Pools]:
        """Where the active requests could use instances of each shared function."""
        for function in np.flatnonzero(self.shared).tolist():
            stages = np.flatnonzero((self.stages["function"] == function) & active[self.stages["request"]])
            stages = stages[np.argsort(-self.stages["rate"][stages], kind="stable")]
            choices, choice_of = np.unique(self.stages["choice"][stages], return_inverse=True)
            allowed = np.zeros((len(self.node_ids), len(choices)), bool)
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
        packing = first_fit(rates, throughput) if self.packed else stages[:0]
        needed = packing.max() + 1 if self.packed else max(1, math.ceil(rates.sum() / throughput - SLACK))
        demand = self.demands[self.function_demand[function]]
        room = (self.capacity[nodes][:, demand > 0] + SLACK) / demand[demand > 0]
        most = np.floor(room.min(axis=1, initial=needed)).astype(int)
        for count in np.unique(most).tolist():
            yield Pools(function, nodes[most == count], stages, count, packing)

    def route_columns(self) -> int:
        """How many columns the requests take, before any for instances."""
        return len(self.request_ids) + int(
            self.can_be_late.sum() + self.stage_width.sum() + self.leg_width.sum()
        )


def first_fit(rates: Floats, throughput: float) -> Indices:
    """An instance for each flow, taken in order."""
    room = np.full(len(rates), throughput + SLACK)
    chosen = np.empty(len(rates), int)
    used = 0
    for at, rate in enumerate(rates.tolist()):
        chosen[at] = instance = int((room[: used + 1] >= rate).argmax())
        room[instance] -= rate
        used = max(used, instance + 1)
    return chosen
