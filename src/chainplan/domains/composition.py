"""The graph in which `quoted` composes offers.

A state is a gate, how many stages lie behind, and whether the route is entering or leaving. An edge is a
part: inside a provider from entering to leaving, and across a border link from leaving to entering. So two
parts in one provider never touch: that would be a single part, which the provider prices better.

Until it has been asked for, a part has only lower bounds on its price and delay. Prices are in units of the
objective.
"""

import heapq
import math
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chainplan.domains.messages import Figures, Part
from chainplan.domains.routes import Step, crossing_figures, delay_limit, weighed
from chainplan.domains.strategy import Inquiry
from chainplan.model.requests import one_node
from chainplan.solving.arrays import Floats, Mask

MAX_EDGES = 4_000_000
MAX_LABELS = 300_000

# An offer wins a tie with a bound, and so ends the search, in spite of rounding.
_BOUND_MARKUP = 1 + 1e-9
_ENTERING, _LEAVING = 0, 1
_INSIDE = -1
_EDGE = np.dtype(
    [(name, np.int64) for name in ("tail", "head", "provider", "source", "target", "first", "last", "link")]
    + [("price", float), ("delay", float), ("firm", bool)]
)


class EffortError(Exception):
    """The search is too large."""


class Route(NamedTuple):
    """Edges in order, each with the position of the offer that is taken."""

    objective: float
    choices: list[tuple[int, int]]


class Composition:
    """The parts that a request could be made of, and what is known of each."""

    def __init__(self, inquiry: Inquiry) -> None:
        request = inquiry.request
        self._inquiry, self._objective = inquiry, inquiry.public.objective
        self._providers = list(inquiry.summaries)
        self._stages = len(request.chain)
        self._limit = delay_limit(request)
        self._deadline = math.inf if request.deadline is None else request.deadline
        self._penalty = 0.0 if request.deadline is None else self._objective.cost * request.late_penalty
        self.timed = self._limit < math.inf or self._penalty > 0
        """Whether a dearer, faster offer could be the better one."""
        # The first two gates stand for a source and a target that are left open.
        self._gates = [None, None, *(gate for name in self._providers for gate in inquiry.gates(name))]
        self._number = {gate: at for at, gate in enumerate(self._gates)}
        self._start = self._state(
            self._number[one_node(request.source)] if request.source else 0, 0, _ENTERING
        )
        self._goal = self._state(self._number[one_node(request.target)], self._stages, _LEAVING)
        self._states = 2 * len(self._gates) * (self._stages + 1)
        edges = np.concatenate([self._inside(), self._across()])
        edges = edges[np.argsort(edges["tail"], kind="stable")]
        self._edges = edges
        self._tail, self._head = edges["tail"].copy(), edges["head"].copy()
        self._price, self._delay, self.firm = (edges[name].copy() for name in ("price", "delay", "firm"))
        self._first_edge = np.searchsorted(self._tail, np.arange(self._states + 1)).tolist()
        self._offers: dict[int, tuple[Figures, ...]] = {}

    def _state(self, gate: Any, layer: Any, phase: int) -> Any:
        return (layer * len(self._gates) + gate) * 2 + phase

    def _pairs(self) -> list[tuple[int, int, int, float, float]]:
        """Each provider and two of its gates, with the least price per Mb/s and delay between them."""
        pairs = []
        request = self._inquiry.request
        for at, (name, summary) in enumerate(self._inquiry.summaries.items()):
            gates = [self._number[gate] for gate in self._inquiry.gates(name)]
            pairs += [(at, gate, gate, 0.0, 0.0) for gate in gates]
            for (a, b), price, delay in zip(
                combinations(gates, 2), summary.prices, summary.delays, strict=True
            ):
                if price is not None and delay is not None:
                    pairs += [(at, a, b, price, delay), (at, b, a, price, delay)]
            if request.source is None:
                pairs += [(at, 0, gate, 0.0, 0.0) for gate in gates + [1] * (request.target is None)]
            if request.target is None:
                pairs += [(at, gate, 1, 0.0, 0.0) for gate in gates]
        return pairs

    def _inside(self) -> NDArray[np.void]:
        inquiry, weights = self._inquiry, self._objective
        table = np.array(self._pairs())
        first, last = np.triu_indices(self._stages + 1)
        if len(table) * len(first) > MAX_EDGES:
            raise EffortError
        provider, source, target = (table[:, [column]].astype(np.int64) for column in range(3))
        price, delay = table[:, [3]], table[:, [4]]
        floors = np.zeros((len(self._providers), self._stages + 1))
        unable = np.zeros_like(floors)
        for at, summary in enumerate(inquiry.summaries.values()):
            floors[at, 1:] = summary.floors
            for stage, _ in summary.unable:
                unable[at, stage + 1] = 1
        floors, unable = floors.cumsum(axis=1), unable.cumsum(axis=1)
        catalogue = inquiry.public.catalogue
        processing = np.cumsum([0, *(catalogue[stage.function].delay for stage in inquiry.request.chain)])
        rate = np.array([min(inquiry.rates[i : j + 1]) for i, j in zip(first, last, strict=True)])

        edges = np.zeros((len(table), len(first)), _EDGE)
        edges["provider"], edges["source"], edges["target"] = provider, source, target
        edges["first"], edges["last"], edges["link"] = first, last, _INSIDE
        edges["tail"] = self._state(source, first, _ENTERING)
        edges["head"] = self._state(target, last, _LEAVING)
        hosting = floors[provider, last] - floors[provider, first]
        edges["price"] = _BOUND_MARKUP * (weights.cost * rate * price + weights.delay * delay + hosting)
        edges["delay"] = delay + processing[last] - processing[first]
        edges["firm"] = (source == target) & (first == last)
        possible = unable[provider, last] == unable[provider, first]
        possible &= (source != 0) | ((first == 0) & (last > 0))
        possible &= (target != 1) | ((last == self._stages) & (first < last))
        kept: NDArray[np.void] = edges[possible]
        return kept

    def _across(self) -> NDArray[np.void]:
        inquiry = self._inquiry
        closed = {crossing for summary in inquiry.summaries.values() for crossing in summary.closed}
        self._crossings = inquiry.crossings(0)
        rows = []
        for at, (link, (provider, part)) in enumerate(self._crossings):
            source, target = self._number[part.source], self._number[part.target]
            owner = self._providers.index(provider)
            for leg, rate in enumerate(inquiry.rates):
                if (link.id, part.source, leg) not in closed:
                    figures = crossing_figures(link, rate)
                    ends = self._state(source, leg, _LEAVING), self._state(target, leg, _ENTERING)
                    price = weighed(self._objective, figures)
                    rows.append((*ends, owner, source, target, leg, leg, at, price, figures.delay, True))
        return np.array(rows, _EDGE)

    def step(self, edge: int) -> Step:
        """The part that an edge stands for."""
        _, _, provider, source, target, first, last, link, *_ = self._edges[edge].item()
        name = None if link == _INSIDE else self._crossings[link][0].id
        return Step(
            self._providers[provider], Part(self._gates[source], self._gates[target], first, last, name)
        )

    def figures(self, edge: int, offer: int) -> Figures:
        """The cost and delay of an edge that is firm: known exactly, and not just bounded."""
        link, leg = self._edges["link"][edge], self._edges["first"][edge]
        if link != _INSIDE:
            return crossing_figures(self._crossings[link][0], self._inquiry.rates[leg])
        return self._offers[edge][offer] if edge in self._offers else Figures(0.0, 0.0)

    def learn(self, edge: int, offers: tuple[Figures, ...]) -> None:
        """Replaces an edge's bounds by its provider's offers."""
        self._offers[edge], self.firm[edge] = offers, True
        self._price[edge] = min((weighed(self._objective, offer) for offer in offers), default=math.inf)
        self._delay[edge] = min((offer.delay for offer in offers), default=math.inf)

    def hosting(self, provider: str, stage: int) -> Mask:
        """The edges that give a stage to a provider."""
        edges = self._edges
        mask: Mask = edges["provider"] == self._providers.index(provider)
        return mask & (edges["first"] <= stage) & (stage < edges["last"])

    def _distances(self, lengths: Floats, allowed: Mask, *, forwards: bool = False) -> Floats:
        """Distances from the start, or to the goal, by Bellman and Ford's method on whole arrays."""
        near, far = (self._tail, self._head) if forwards else (self._head, self._tail)
        near, far, lengths = near[allowed], far[allowed], lengths[allowed]
        distances = np.full(self._states, math.inf)
        distances[self._start if forwards else self._goal] = 0.0
        while True:
            through = distances[near] + lengths
            shorter = np.flatnonzero(through < distances[far])
            if len(shorter) == 0:
                return distances
            np.minimum.at(distances, far[shorter], through[shorter])

    def least_price(self, allowed: Mask) -> float:
        """A lower bound on any route's price."""
        return float(self._distances(self._price, allowed)[self._start])

    def least_delay(self, allowed: Mask) -> float:
        """A lower bound on any route's delay."""
        return float(self._distances(self._delay, allowed)[self._start])

    def promising(self, allowed: Mask, below: float, count: int) -> list[int]:
        """The unasked edges that could be on a route under this objective, the likeliest first."""

        def through(lengths: Floats) -> Floats:
            before = self._distances(lengths, allowed, forwards=True)
            after = self._distances(lengths, allowed)
            whole: Floats = before[self._tail] + lengths + after[self._head]
            return whole

        bound, wanted = through(self._price), allowed & ~self.firm
        if self.timed:
            delay = through(self._delay)
            wanted &= (delay <= self._limit) & (delay < math.inf)
            bound[wanted] += self._penalty * np.maximum(0, delay[wanted] - self._deadline)
        edges = np.flatnonzero(wanted & (bound < below))
        likeliest: list[int] = edges[np.argsort(bound[edges], kind="stable")[:count]].tolist()
        return likeliest

    def cheapest(self, allowed: Mask, below: float = math.inf) -> Route | None:
        """The route of least objective that keeps the delay limit, by A* with Pareto labels."""
        price_left = self._distances(self._price, allowed).tolist()
        delay_left = self._distances(self._delay, allowed).tolist() if self.timed else [0.0] * self._states
        labels = [(self._start, 0.0, 0.0, 0, 0, 0)]  # state, price, delay, parent, edge, offer
        # Of equal routes, that with the fewest unasked parts, and then the fewest parts.
        heap = [(0.0, 0, 0, 0)]
        fronts: dict[int, list[tuple[float, float]]] = {}
        while heap:
            estimate, unasked, parts, label = heapq.heappop(heap)
            state, price, delay, *_ = labels[label]
            if state == self._goal:
                choices = []
                while label:
                    *_, label, edge, offer = labels[label]
                    choices.append((edge, offer))
                return Route(estimate, choices[::-1])
            front = fronts.setdefault(state, [])
            if any(cheaper <= price and faster <= delay for cheaper, faster in front):
                continue
            front.append((price, delay))
            for edge, offer, head, more, longer, firm in self._ways(state, allowed):
                reached, taken = price + more, delay + longer if self.timed else 0.0
                least = taken + delay_left[head]
                estimate = reached + price_left[head]
                if least > self._deadline and self._penalty:
                    estimate += self._penalty * (least - self._deadline)
                if least <= self._limit and estimate < below:
                    heapq.heappush(heap, (estimate, unasked + (not firm), parts + 1, len(labels)))
                    labels.append((head, reached, taken, label, edge, offer))
            if len(labels) > MAX_LABELS:
                raise EffortError
        return None

    def _ways(self, state: int, allowed: Mask) -> list[tuple[int, int, int, float, float, bool]]:
        """Each edge and offer out of a state, with its head, price and delay, and whether those are firm."""
        start, end = self._first_edge[state : state + 2]
        edges = start + np.flatnonzero(allowed[start:end])
        columns = (edges, self._head[edges], self._price[edges], self._delay[edges], self.firm[edges])
        ways = []
        for edge, head, price, delay, firm in zip(*(column.tolist() for column in columns), strict=True):
            if edge not in self._offers:
                ways.append((edge, 0, head, price, delay, firm))
            for at, offer in enumerate(self._offers.get(edge, ())):
                ways.append((edge, at, head, weighed(self._objective, offer), offer.delay, True))
        return ways
