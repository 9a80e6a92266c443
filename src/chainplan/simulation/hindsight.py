"""Improves a plan with the whole trace in view, by placing each request again around all the others.

By itself that would never open an instance that several requests need. So the first sweeps follow the bound's
prices, which anticipate that sharing, and later ones give way to the true marginal cost.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from chainplan.engine.routes import hosts_of, leg_arcs
from chainplan.engine.state import pooled_count
from chainplan.engine.workload import legs_of
from chainplan.model import TOLERANCE, Placement
from chainplan.simulation.demand import Demand
from chainplan.solving.arrays import Floats, Indices, Ints
from chainplan.solving.stopping import StopRule

_GUIDANCE = (1.0, 0.9, 0.7, 0.5, 0.3, 0.1, 0.0, 0.0)
"""The weight of the bound's prices in each sweep."""


def improve(
    demand: Demand, placements: Sequence[Placement], guide: Floats | None, deadline: StopRule
) -> list[Placement]:
    """Valid placements of the same requests, usually cheaper. Sharing must be pooled.

    `guide` is a price for each stage and host. Without it, sweeps follow the marginal cost from the start.
    """
    residual, load = demand.residual, demand.load
    routes = [residual.codec.encode(*pair) for pair in zip(demand.requests, placements, strict=True)]
    calendar, prices = _Calendar(demand), demand.routing_prices()
    for at, route in enumerate(routes):
        calendar.book(at, route, 1)
    for weight in (0.0,) * 3 if guide is None else _GUIDANCE:
        for at, first in enumerate(load.requests["first"].tolist()):
            if not deadline.left:
                break
            calendar.book(at, routes[at], -1)
            for stage, (cost, fits) in enumerate(calendar.offers(at)):
                price = cost if guide is None else weight * guide[first + stage] + (1 - weight) * cost
                prices.stage[stage] = np.where(fits, price, np.inf)
            narrowest = legs_of(load, at)["rate"].min()
            prices.link[:] = np.where(calendar.spare_bandwidth(at) < narrowest, np.inf, 0)
            if (found := demand.cheapest(at, prices)[1]) is not None:
                calendar.book(at, found, 1)
                if calendar.holds(at):
                    routes[at] = found.copy()
                    continue
                calendar.book(at, found, -1)
            calendar.book(at, routes[at], 1)
    return [residual.codec.decode(*pair, 0.0) for pair in zip(demand.requests, routes, strict=True)]


class _Calendar:
    """What is booked in each period. Requests go by their number."""

    def __init__(self, demand: Demand) -> None:
        self._demand, self._net = demand, demand.residual.net
        net, periods = self._net, len(demand.periods.slots)
        self._load = np.zeros((*net.sites.shape, periods))
        self._dedicated = np.zeros((*net.resources.shape, periods))
        self._carried = np.zeros((len(net.bandwidth), periods))
        # Half the tolerance is left for the rounding of these sums.
        self._capacity = net.resources["capacity"][:, :, None] + TOLERANCE / 2

    def _span(self, request: int) -> slice:
        return slice(self._demand.periods.start[request], self._demand.periods.end[request])

    def _stages(self, request: int) -> range:
        first, length = self._demand.load.requests[["first", "length"]][request].tolist()
        return range(first, first + length)

    def book(self, request: int, route: Ints, sign: int) -> None:
        demand, span, stages = self._demand, self._span(request), self._stages(request)
        for stage, host in zip(stages, hosts_of(route).tolist(), strict=True):
            self._load[demand.function[stage], host, span] += sign * demand.share[stage]
            if not demand.shared[demand.function[stage]]:
                self._dedicated[host, :, span] += sign * demand.amounts[stage, :, None]
        for leg, rate in enumerate(legs_of(demand.load, request)["rate"].tolist()):
            self._carried[self._net.arcs["channel"][leg_arcs(route, leg)], span] += sign * rate

    def _spare(self, span: slice) -> Floats:
        """[host, resource, period]"""
        shared = np.einsum("fk,fhp->hkp", self._demand.needs, _counts(self._load[:, :, span]))
        spare: Floats = self._capacity - self._dedicated[:, :, span] - shared
        return spare

    def spare_bandwidth(self, request: int) -> Floats:
        """By channel, throughout the request's life."""
        peak: Floats = self._carried[:, self._span(request)].max(axis=1)
        return self._net.bandwidth + TOLERANCE / 2 - peak

    def holds(self, request: int) -> bool:
        """Whether every limit is kept during the request's life."""
        return bool(
            (self._spare(self._span(request)) >= 0).all() and (self.spare_bandwidth(request) >= 0).all()
        )

    def offers(self, request: int) -> list[tuple[Floats, Any]]:
        """For each stage taken alone, by host: what its instances add to the objective a slot, and if they fit."""
        demand, net, span = self._demand, self._net, self._span(request)
        spare, offers = self._spare(span), []
        for stage in self._stages(request):
            function = demand.function[stage]
            load = self._load[function]
            before = _counts(load[:, span.start - 1]) if span.start else demand.warm[function]
            # The period after its life counts too, since the stage may keep an instance warm for it.
            without = np.column_stack([before, _counts(load[:, span.start : span.stop + 1])])
            added = _counts(load[:, span] + demand.share[stage]) - _counts(load[:, span])
            counts = without.copy()
            counts[:, 1 : 1 + added.shape[1]] += added
            starts = (np.diff(counts).clip(0) - np.diff(without).clip(0)).sum(axis=1)
            site = net.sites[function]
            cost = site["run"] * (added * demand.periods.slots[span]).sum(axis=1) + site["setup"] * starts
            fits = (demand.amounts[stage, :, None] * added[:, None, :] <= spare).all(axis=(1, 2))
            offers.append((net.cost_weight * cost / demand.periods.durations[request], fits))
        return offers


def _counts(load: Floats) -> Indices:
    return np.where(load > 1e-12, pooled_count(load), 0).astype(np.int64)
