"""An engine on what a network leaves usable. It takes requests as their owners sent them."""

import uuid
from contextlib import suppress
from dataclasses import replace

from chainplan.model import CheckError, InputError, Placement, Rejection, Request, UnsupportedError
from chainplan.model.scenario import MaxUtilisation, Names
from chainplan.model.support import Gate
from chainplan.service.headroom import has_grown, working_loads
from chainplan.service.narrowing import pinned, removed_nodes, unprotected, without_drained, without_removed
from chainplan.service.networks import usable
from chainplan.service.records import Network, Reservation
from chainplan.service.warming import EngineMaker, GraphSearch, NotCompiledError
from chainplan.solving.arrays import Floats


class Bookings:
    """A method that gives a rejection, or raises InputError or NotCompiledError, has changed nothing."""

    def __init__(self, new_engine: EngineMaker, network: Network, graph_search: GraphSearch) -> None:
        self.engine = new_engine(usable(network))
        self._graph_search = graph_search
        self._drained = network.drained_nodes
        self._names = Names(network.scenario)
        self._nodes = {node.id for node in network.scenario.nodes}
        self._gate = Gate(self.engine.name, frozenset(self.engine.method.supports))
        self._has_headroom = network.scenario.max_utilisation != MaxUtilisation()

    def narrowed(self, request: Request, accepted: Request | None = None) -> Request:
        """Without the removed nodes that it named when it was accepted. To name one anew is a mistake."""
        return without_removed(request, removed_nodes(accepted or request, self._nodes))

    def quote(self, request: Request) -> Placement | Rejection:
        asked = self._prepared(request, search=True)
        return self.engine.quote(asked) if isinstance(asked, Request) else asked

    def book(
        self, request: Request, placement: Placement | None = None, *, use_headroom: bool = False
    ) -> Placement | Rejection:
        """Books the placement if it is valid or, given none, searches for one."""
        search = placement is None or (request.protect and placement.backup is None)
        asked = self._prepared(request, search=search)
        if isinstance(asked, Rejection):
            return asked
        if use_headroom and self._has_headroom:
            return self.engine.admit(asked, placement, use_headroom=True)
        return self.engine.admit(asked, placement)

    def rebook(
        self, request: Request, placement: Placement | None = None, *, use_headroom: bool = False
    ) -> Placement | Rejection:
        """As `book`, for a request that was accepted earlier, perhaps on another network."""
        try:
            return self.book(self.narrowed(request), placement, use_headroom=use_headroom)
        except InputError as error:
            return Rejection(request.id, "invalid", str(error))

    def restore(self, request: Request, placement: Placement) -> None:
        """Books part of a state that was valid. Raises CheckError if it does not fit."""
        # A failover may have taken headroom, and then any chain can be the one that is booked into it.
        answer = self.rebook(
            request if placement.backup else unprotected(request), placement, use_headroom=True
        )
        if isinstance(answer, Rejection):
            raise CheckError(f"the ledger's placement of {request.id!r} is not valid: {answer.reason}")

    def release(self, id: str) -> None:
        self.engine.release(id)

    def resize(self, old: Reservation, request: Request) -> Placement | Rejection:
        """Books a request in place of a reservation: as it lies, or else on its hosts, or else anywhere."""
        request = self.narrowed(request, old.request)
        if old.placement is None:
            return self.book(request)
        loads = working_loads(self.engine.residual)
        self.release(old.id)
        try:
            answer = self._stay(old.request, request, old.placement, loads) or self.book(request)
        except (InputError, NotCompiledError):
            self.restore(old.request, old.placement)
            raise
        if isinstance(answer, Rejection):
            self.restore(old.request, old.placement)
        return answer

    def move(self, request: Request, placement: Placement) -> Placement | Rejection:
        """Moves a booked request, if the new placement fits while the old one is still there."""
        # Instances are numbered as they come and go, so numbers from another moment mean nothing.
        stand_in = replace(request if placement.backup else unprotected(request), id=uuid.uuid4().hex)
        answer = self.rebook(stand_in, replace(_unnumbered(placement), request=stand_in.id))
        if isinstance(answer, Rejection):
            return replace(answer, request=request.id)
        self.release(stand_in.id)
        self.release(request.id)
        answer = replace(answer, request=request.id, cost=None)
        self.restore(request, answer)
        return answer

    def _stay(self, old: Request, request: Request, placement: Placement, loads: Floats) -> Placement | None:
        if len(request.all_stages) != len(placement.hosts):
            return None
        placement = replace(placement, proven=None)
        placement = placement if request.protect else without_backup(placement)
        same_functions = all(
            a.function == b.function for a, b in zip(old.all_stages, request.all_stages, strict=True)
        )
        tries = [placement] * same_functions + [
            _unnumbered(placement),
            without_backup(_unnumbered(placement)),
        ]
        for each in dict.fromkeys(tries):
            if isinstance(answer := self.book(request, each), Placement):
                return answer
            # A chain that a failover left in the headroom may stay there, so long as it takes no more.
            if self._has_headroom and isinstance(
                kept := self.book(request, each, use_headroom=True), Placement
            ):
                if not has_grown(loads, working_loads(self.engine.residual)):
                    return kept
                self.release(request.id)
        # A method may refuse `only`.
        with suppress(UnsupportedError):
            if isinstance(rerouted := self.quote(pinned(request, placement.hosts)), Placement):
                answer = self.book(request, rerouted)
        return answer if isinstance(answer, Placement) else None

    def _prepared(self, request: Request, *, search: bool) -> Request | Rejection:
        """The request for the engine, without drained ends. Raises NotCompiledError rather than compile here."""
        asked = without_drained(request, self._drained)
        if isinstance(asked, Rejection):
            return asked
        cold = search and request.is_graph and not self._graph_search.ready
        if cold or asked is not request:
            # The engine will not see the request as it was sent, or not yet.
            self._names.request(request)
            self._gate.request(request)
        if cold:
            raise NotCompiledError
        return asked


def without_backup(placement: Placement) -> Placement:
    return replace(placement, backup=None, exposed=None) if placement.backup else placement


def _unnumbered(placement: Placement) -> Placement:
    """Leaves the choice of packed instances to the engine."""
    backup = placement.backup and replace(placement.backup, instances=None)
    return replace(placement, instances=None, backup=backup)
