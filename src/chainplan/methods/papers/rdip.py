"""The `rdip` method, reconstructed from its summary as a baseline of SFC-CEB."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field
from pydantic.dataclasses import dataclass

from chainplan.engine.residual import Residual
from chainplan.engine.routes import hosts_of
from chainplan.methods.base import OPTIONS, Method
from chainplan.methods.papers.layered import LayeredGraph, Weights
from chainplan.methods.papers.relaxation import Relaxation, Solution
from chainplan.model import TOLERANCE, Placement, Request
from chainplan.model.values import Count, Number
from chainplan.solving.arrays import Floats, Ints
from chainplan.solving.rng import seed_for


class _Provision(NamedTuple):
    solution: Solution
    weights: Weights  # The relaxation's prices, and full cost for an instance that rounding did not grant.


class Rdip(Method):
    """Relaxes a slot's instance counts, rounds them, and routes each arrival over the instances so granted."""

    @dataclass(frozen=True, config=OPTIONS)
    class Options:
        delay_price: Number = 1.0
        """What each ms of delay costs, late or not, as a multiple of the request's `late_penalty`."""
        smoothing: Annotated[Number, Field(ge=1e-6, le=1e6)] = 1.0
        """The instances added to both counts in the relative entropy, which keeps it finite at 0."""
        iterations: Annotated[Count, Field(ge=1, le=10_000)] = 30
        """The most rounds of shortest paths for one slot's program."""

    summary = "RDIP, reconstructed: a regularised relaxation of each slot, dependent rounding, then routing"

    def __init__(self, residual: Residual, options: Options, seed: int) -> None:
        super().__init__(residual, options, seed)
        self._graph = LayeredGraph(residual)
        self._relaxation = Relaxation(
            residual, self._graph, options.smoothing, options.delay_price, options.iterations
        )
        # The relaxation has a history of its own, in which each placed request keeps its fractional hosts.
        self._before: Floats = residual.state.pools["warm"].astype(float)
        self._counts = np.zeros_like(self._before)
        self._spreads: dict[str, tuple[Ints, Floats]] = {}
        self._slot: int | None = None
        self._expected: dict[str, tuple[Request, _Provision, int]] = {}
        self._latest: tuple[Placement | None, Solution, int] | None = None

    def order(self, requests: Sequence[Request]) -> Sequence[Request]:
        self.arriving(requests)
        return requests

    def arriving(self, requests: Sequence[Request]) -> None:
        self._expected = {}
        if requests:
            plan = self._provision(requests)
            self._expected = {request.id: (request, plan, at) for at, request in enumerate(requests)}

    def admitted(self, request: Request, placement: Placement) -> None:
        self._expected.pop(request.id, None)
        if self._latest and self._latest[0] is placement:
            spread = self._relaxation.spread(*self._latest[1:])
        else:
            spread = self._relaxation.spread(self._whole(request), 0)
        self._spreads[request.id] = spread
        np.add.at(self._counts.ravel(), *spread)

    def released(self, request: Request, placement: Placement) -> None:
        np.subtract.at(self._counts.ravel(), *self._spreads.pop(request.id))

    def advance(self, slot: int) -> None:
        self._expected = {}
        if self._slot is not None:
            idle = self._relaxation.idle_counts(self._before, slot - self._slot)
            self._before = np.maximum(idle, self._counts)
        self._slot = slot

    def propose(self, request: Request) -> Placement | None:
        expected = self._expected.get(request.id)
        if expected is None or expected[0] != request:
            # A request that was not announced is a slot's whole program.
            expected = request, self._provision([request]), 0
        _, plan, index = expected
        found = self._graph.lightest_in_time(request, self.residual.encoder.one(request), plan.weights)
        placement = self._graph.place(request, found)
        self._latest = placement, plan.solution, index
        return placement

    def _whole(self, request: Request) -> Solution:
        """A booking that came from elsewhere, as a solution with no fractions."""
        hosts = hosts_of(self.residual.booked[request.id].route)[None]
        return Solution(self._counts, self.residual.encoder.one(request), hosts, np.ones(1))

    def _provision(self, requests: Sequence[Request]) -> _Provision:
        net, relaxation = self.residual.net, self._relaxation
        solution = relaxation.solve(requests, np.maximum(self._counts, 0), self._before)
        loads, up = solution.counts, self.residual.state.pools["count"]
        wanted = np.maximum(loads - up, 0)
        rng = np.random.default_rng(seed_for(self.seed, requests[0].id))
        granted = up + np.floor(wanted + TOLERANCE)
        for function in np.flatnonzero(wanted.any(axis=1)):
            short = loads[function].sum() - granted[function].sum()
            granted[function] += round_together((wanted + up - granted)[function], short, rng)
        prices = relaxation.weights
        terms = prices.terms.copy()
        terms["instances"] = net.cost_weight
        weights = prices._replace(
            terms=terms,
            granted=granted,
            share=prices.share.copy(),
            resource=prices.resource.copy(),
            flow=prices.flow.copy(),
        )
        return _Provision(solution, weights)


def round_together(fractions: Floats, least: float, rng: np.random.Generator) -> Floats:
    """Dependent rounding: each fraction becomes 1 with its own probability, and their sum moves by under 1.

    Two fractions at a time trade mass until one is whole. The last goes up if the sum is still under `least`.
    """
    rounded = np.zeros(len(fractions))
    holder, held = 0, 0.0
    for at in np.flatnonzero(fractions > TOLERANCE).tolist():
        fraction = float(fractions[at])
        total = held + fraction
        if total < 1:
            holder, held = at if rng.random() * total < fraction else holder, total
        elif rng.random() * (2 - total) < 1 - fraction:
            rounded[holder], holder, held = 1, at, total - 1
        else:
            rounded[at], held = 1, total - 1
    if held > TOLERANCE and (rounded.sum() < least - TOLERANCE or rng.random() < held):
        rounded[holder] = 1
    return rounded
