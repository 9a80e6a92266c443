"""A network with what is booked on it: the Python face of the kernel."""

import math
from typing import NamedTuple

import numpy as np

from chainplan.engine.codec import MisfitError, RouteCodec
from chainplan.engine.encoder import Encoder
from chainplan.engine.explain import Explainer
from chainplan.engine.graphs.search import search_graph
from chainplan.engine.kernel import PROVEN, UNPROVEN, choose_instances, search
from chainplan.engine.limits import broken, limit_kinds, longest_delay, worded
from chainplan.engine.network import Numbering, build_network
from chainplan.engine.prices import Prices, marginal_prices
from chainplan.engine.routes import hosts_of, route_size
from chainplan.engine.state import DELAYS, SETUP, book, empty_state, try_route, with_bins
from chainplan.engine.workload import Workload
from chainplan.engine.workspace import EFFORT, new_workspace
from chainplan.model import (
    MAX_CHAIN,
    Cost,
    InputError,
    Instances,
    Placement,
    Rejection,
    Request,
    Scenario,
)
from chainplan.solving.arrays import Floats, Ints
from chainplan.solving.jit import bind


class Booking(NamedTuple):
    """A placed request."""

    request: Request
    placement: Placement
    route: Ints


class Residual:
    """Searches, books and releases. Requests must already suit the scenario's names. For one thread at a time.

    `net`, `state` and `numbering` are there for compiled methods to read; only this class changes them.
    """

    def __init__(self, scenario: Scenario, effort: int = EFFORT) -> None:
        self.scenario = scenario
        self.effort = effort
        self.numbering = Numbering(scenario)
        self.net = build_network(scenario, self.numbering, scenario.objective)
        self.state = with_bins(empty_state(scenario, self.numbering, self.net), MAX_CHAIN)
        self.prices = marginal_prices(self.net)
        self.work = new_workspace(self.net, effort)
        self.encoder = Encoder(scenario, self.numbering)
        self.codec = RouteCodec(self.numbering, self.net)
        self.booked: dict[str, Booking] = {}
        self.slot: int | None = None
        """None until time starts to pass."""
        self._stages, self._found = 0, self.work.route.data
        self._offered: tuple[Request, Placement, list[int]] | None = None
        self._explainer = Explainer(self.numbering, self.net, self.work, effort)
        self._search, self._book, self._try = bind(search), bind(book), bind(try_route)
        self._search_graph = bind(search_graph)

    def cheapest(
        self, request: Request, prices: Prices | None = None, effort: int | None = None
    ) -> Placement | Rejection:
        """The valid placement of least price, by default of least marginal objective. Books nothing.

        `effort` lowers the cap for this search. Prices that come with it must forbid nothing.
        """
        load, graph = self.encoder.one(request), request.stages or request.flows
        outcome = (self._search_graph if graph else self._search)(
            self.net, self.state, prices or self.prices, load, 0, self.work, math.inf, effort or self.effort
        )
        if outcome > UNPROVEN:
            return self._explainer.explain(
                request, load, self.state, outcome if effort or not prices else None, effort
            )
        cost, delay, fits, length = self._try(self.net, self.state, load, 0, self.work.route)
        if graph:
            delay = longest_delay(self.net, load, 0, self.work.route, delay)
        if not fits:
            # At a limit, the search's running sums can round the other way from the exact ones.
            return self._explainer.overfull(request, load, self.state, self.work.route)
        # Under other prices a finished search proves nothing about cost.
        proven = False if outcome != PROVEN else True if prices is None else None
        return self._offer(request, self._found[:length].tolist(), delay, cost, proven)

    def explain(self, request: Request) -> Rejection:
        """Why a method found nothing. The code is `method` if there is a valid placement after all."""
        return self._explainer.explain(request, self.encoder.one(request), self.state, None)

    def appraise(self, request: Request, proposal: Placement | Ints) -> Placement | Rejection:
        """Verifies a placement or a route from elsewhere, and fills in its delay, cost and packed instances."""
        load = self.encoder.one(request)
        length = len(request.all_stages)
        try:
            route = (
                self.codec.encode(request, proposal)
                if isinstance(proposal, Placement)
                else proposal.astype(np.int32)
            )
        except MisfitError as error:
            return Rejection(request.id, error.code, str(error))
        hosts = hosts_of(route)
        permitted = load.permits[load.stages["permit"][:length], hosts]
        if not permitted.all():
            host = self.numbering.node_ids[hosts[permitted.argmin()]]
            return Rejection(request.id, "no-host", f"`only` or `avoid` rules out {host}")
        if request.spread and len(set(hosts.tolist())) < length:
            return Rejection(request.id, "spread", "two stages share a node")
        if self.net.packed:
            choose_instances(self.net, self.state, load, 0, self.work, route)
        cost, delay, fits, _ = self._try(self.net, self.state, load, 0, route)
        if not fits:
            return self._explainer.overfull(request, load, self.state, route)
        if limit_kinds(request) and (figures := broken(self.net, load, route)):
            subject, verb, amount, limit = worded(request, figures[0])
            return Rejection(
                request.id, figures[0].code, f"{subject or 'it'} {verb}s {amount}; the limit is {limit}"
            )
        if request.is_graph:
            delay = longest_delay(self.net, load, 0, route, delay)
        # A proof from another moment says nothing of this one.
        unproven = isinstance(proposal, Placement) and proposal.proven is False
        return self._offer(request, route.tolist(), delay, cost, False if unproven else None)

    def _offer(
        self, request: Request, route: list[int], delay: float, cost: float, proven: bool | None
    ) -> Placement:
        placement = self.codec.decode(request, route, delay, cost, proven)
        self._offered = request, placement, route
        return placement

    def has_verified(self, request: Request, placement: Placement) -> bool:
        """Whether this is the latest answer of `cheapest` or `appraise`, and nothing has changed since."""
        offered = self._offered
        return offered is not None and offered[1] is placement and offered[0] is request

    def reserve(self, request: Request, placement: Placement) -> Placement | Rejection:
        """Books a request that is not yet booked, if the placement is valid now, and returns it as booked."""
        if not self.has_verified(request, placement) and not (answer := self.appraise(request, placement)):
            return answer
        assert self._offered is not None
        booking, self._offered = (
            Booking(request, self._offered[1], np.array(self._offered[2], np.int32)),
            None,
        )
        self._book(self.net, self.state, self.encoder.one(request), 0, booking.route, 1)
        return self._enter(booking)

    def restore(self, request: Request, load: Workload, index: int, route: Ints) -> Placement:
        """Books a route that is known to be valid, for a request that is already part of a workload."""
        self._offered = None
        delay = self._book(self.net, self.state, load, index, route, 1)[1]
        delay = longest_delay(self.net, load, index, route, delay) if request.is_graph else delay
        route = route[: route_size(route)]
        return self._enter(Booking(request, self.codec.decode(request, route, delay), route))

    def _enter(self, booking: Booking) -> Placement:
        self.booked[booking.request.id] = booking
        if self.net.packed:
            self._stages += len(booking.request.all_stages)
            self.state = with_bins(self.state, self._stages + MAX_CHAIN)
        return booking.placement

    def release(self, request_id: str) -> Booking:
        """Returns all that a request took."""
        booking = self.booked.pop(request_id, None)
        if booking is None:
            raise InputError(f"request {request_id!r} is not placed")
        self._offered = None
        self._stages -= len(booking.request.all_stages) if self.net.packed else 0
        self._book(self.net, self.state, self.encoder.one(booking.request), 0, booking.route, -1)
        return booking

    def advance(self, slot: int) -> None:
        """Starts a slot. After the first, the instances now up, and no others, need no setup."""
        if self.slot is not None:
            self._offered = None
            self.state.pools["warm"] = self.state.pools["count"]
            self.state.totals[SETUP] = 0.0, 0.0
        self.slot = slot

    def cost(self) -> Cost:
        """Of one slot, as things stand."""
        setup, run, bandwidth, late = np.maximum(self.state.totals["total"][:DELAYS], 0).tolist()
        return Cost(setup + run + bandwidth + late, setup, run, bandwidth, late)

    def objective(self) -> float:
        """Of one slot, as things stand."""
        delay = max(0.0, float(self.state.totals["total"][DELAYS]))
        return self.net.cost_weight * self.cost().total + self.net.delay_weight * delay

    def instances(self, counts: Ints | None = None) -> tuple[Instances, ...]:
        """The instances that are up, or those in a [function, host] array of counts."""
        by_host = (self.state.pools["count"] if counts is None else counts).T
        names = self.numbering
        return tuple(
            Instances(names.node_ids[host], names.function_ids[function], int(by_host[host, function]))
            for host, function in zip(*by_host.nonzero(), strict=True)
        )

    def node_utilisation(self) -> Floats:
        """By host, the used share of its fullest resource; NaN where it has no positive, finite limit."""
        capacity = self.net.resources["capacity"]
        shares: Floats = np.fmax.reduce(_share(self.state.used["total"], capacity), axis=1)
        shares *= self.scenario.max_utilisation.nodes
        return shares

    def link_utilisation(self) -> Floats:
        """By link, the used share of its fuller channel; NaN where it has no positive, finite limit."""
        shares = np.full(len(self.numbering.link_ids), np.nan)
        np.fmax.at(
            shares, self.numbering.channel_link, _share(self.state.carried["total"], self.net.bandwidth)
        )
        shares *= self.scenario.max_utilisation.links
        return shares


def _share(used: Floats, limit: Floats) -> Floats:
    shares = np.full(used.shape, np.nan)
    np.divide(used, limit, out=shares, where=(limit > 0) & (limit < np.inf))
    return shares
