"""The reservations in memory, and every decision about them. It knows nothing of SQL or threads.

A change is made here first, and is `pending` until the ledger has it. Until `settle`, `undo` takes it back.
A method that refuses does so before it changes anything.
"""

import heapq
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Literal, NamedTuple

from chainplan.model import Change, CheckError, InputError, Placement, Rejection, Request
from chainplan.model.scenario import Names
from chainplan.model.support import Gate
from chainplan.service.ends import without_drained, without_removed
from chainplan.service.errors import ServiceError, accepted
from chainplan.service.networks import usable
from chainplan.service.records import Network, Reservation, State
from chainplan.service.warming import EngineMaker, GraphSearch, NotCompiledError

Ending = Literal["released", "expired"]


class Entry(NamedTuple):
    """The latest state of one id."""

    id: str
    revision: int
    """The change that wrote it. Every change to a ledger has the next number."""
    turn: int
    """The change that booked it. Engines book in this order."""
    state: State | Ending
    reservation: Reservation | None
    """None once it has ended."""


class Reservations:
    """One network, with what is reserved on it as of one revision."""

    def __init__(self, new_engine: EngineMaker, network: Network, graph_search: GraphSearch) -> None:
        self._new_engine = new_engine
        self._graph_search = graph_search
        self.network = network
        self.engine = new_engine(usable(network))
        self._names = Names(network.scenario)
        self._nodes = {node.id for node in network.scenario.nodes}
        self._gate = Gate(self.engine.name, frozenset(self.engine.method.supports))
        self.revision = network.revision
        self.entries: dict[str, Entry] = {}
        """Those that have not ended."""
        self.counts: Counter[str] = Counter()
        """How many entries are in each state."""
        self.pending: dict[str, Entry] = {}
        self._expiries: list[tuple[float, str]] = []
        self._settled = self.revision
        self._before: dict[str, Entry | None] = {}

    def follow(self, entries: Iterable[Entry], revision: int) -> None:
        """Takes in what the ledger has. Raises CheckError if that overbooks."""
        self._replace({entry.id: entry if entry.reservation else None for entry in entries})
        self.revision = self._settled = revision

    def settle(self) -> None:
        """The ledger now has all that was pending."""
        self.pending, self._before, self._settled = {}, {}, self.revision

    def undo(self) -> None:
        """Takes back all that is pending."""
        self._replace(self._before)
        self.revision = self._settled
        self.settle()

    def get(self, id: str) -> Reservation | None:
        entry = self.entries.get(id)
        return entry.reservation if entry else None

    def quote(self, request: Request) -> Placement:
        return accepted(self.engine.quote(accepted(self._prepared(request, search=True))))

    def admit(self, request: Request, expires_at: float | None) -> tuple[Reservation, bool]:
        """The request's reservation, and whether this call booked it."""
        known = self.get(request.id)
        if known is not None:
            if known.request != request:
                cause = f"{request.id!r} is reserved with another body; release it first or choose another id"
                raise ServiceError(409, "id-conflict", cause)
            if known.placement is not None:
                # A caller who asked for no hold must not be told yes about something that will expire.
                return self.confirm(known) if expires_at is None else known, False
            if known.expires_at is None:
                expires_at = None
        # Only a request that was accepted earlier may name a node that is gone. In a new one, that is a mistake.
        asked = request if known is None else without_removed(request, self._nodes)
        return self._write_booked(request, accepted(self._book(asked)), expires_at), True

    def confirm(self, reservation: Reservation) -> Reservation:
        if reservation.rejection is not None:
            accepted(reservation.rejection)
        if reservation.state == "held":
            reservation = replace(reservation, state="placed", expires_at=None)
            self._write(reservation, self.entries[reservation.id].turn)
        return reservation

    def end(self, reservation: Reservation, ending: Ending) -> None:
        if reservation.placement is not None:
            self.engine.release(reservation.id)
        self._note(Entry(reservation.id, self.revision + 1, 0, ending, None))

    def expire(self, now: float) -> None:
        """Ends the holds that are due."""
        while self._expiries and self._expiries[0][0] <= now:
            due, id = heapq.heappop(self._expiries)
            if (reservation := self.get(id)) and reservation.expires_at == due:
                self.end(reservation, "expired")

    def moved_to(self, network: Network) -> "Reservations":
        """A copy, with these reservations on that network and the differences pending.

        First every chain that can stay put does, oldest first. Then the others are placed again: confirmed
        ones before holds, and those that had a place before those that were already lost.
        """
        network = replace(network, revision=self.revision + 1)
        reserved = Reservations(self._new_engine, network, self._graph_search)
        displaced = []
        for entry in sorted(self.entries.values(), key=_turn):
            assert entry.reservation is not None
            if not reserved._keep(entry, entry.reservation):
                displaced.append(entry.reservation)
        displaced.sort(key=lambda old: (old.expires_at is not None, old.state == "lost"))
        changes = [change for old in displaced if (change := reserved._place_again(old))]
        lost = [
            new.rejection for old in displaced if (new := reserved.get(old.id)) and new.rejection is not None
        ]
        reserved.network = replace(reserved.network, changes=tuple(changes), lost=tuple(lost))
        return reserved

    def _keep(self, entry: Entry, reservation: Reservation) -> bool:
        old = reservation.placement
        if old is None or not isinstance(new := self._book_if_valid(reservation.request, old), Placement):
            return False
        if (new.delay, new.instances) == (old.delay, old.instances):
            self._index(entry.id, entry)
        else:
            new = replace(old, delay=new.delay, instances=new.instances)
            self._write(replace(reservation, placement=new), entry.turn)
        return True

    def _place_again(self, old: Reservation) -> Change | None:
        before = old.placement.hosts if old.placement else None
        answer = self._book_if_valid(old.request)
        if isinstance(answer, Placement):
            self._write_booked(old.request, answer, old.expires_at)
            return Change(old.id, "displaced" if old.placement else "added", before, answer.hosts)
        self._write(replace(old, state="lost", placement=None, rejection=answer), self.revision + 1)
        return Change(old.id, "lost", before) if old.placement else None

    def _book_if_valid(self, request: Request, placement: Placement | None = None) -> Placement | Rejection:
        try:
            return self._book(without_removed(request, self._nodes), placement)
        except InputError as error:
            return Rejection(request.id, "invalid", str(error))

    def _book(self, request: Request, placement: Placement | None = None) -> Placement | Rejection:
        asked = self._prepared(request, search=placement is None)
        return self.engine.admit(asked, placement) if isinstance(asked, Request) else asked

    def _prepared(self, request: Request, *, search: bool) -> Request | Rejection:
        """The request for the engine, without drained ends. Raises NotCompiledError rather than compile here."""
        asked = without_drained(request, self.network.drained_nodes)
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

    def _write_booked(self, request: Request, placement: Placement, expires_at: float | None) -> Reservation:
        state: State = "placed" if expires_at is None else "held"
        reservation = Reservation(request.id, state, request, placement, expires_at)
        self._write(reservation, self.revision + 1)
        return reservation

    def _write(self, reservation: Reservation, turn: int) -> None:
        self._note(Entry(reservation.id, self.revision + 1, turn, reservation.state, reservation))

    def _note(self, entry: Entry) -> None:
        self.revision = entry.revision
        self._before.setdefault(entry.id, self.entries.get(entry.id))
        self.pending[entry.id] = entry
        self._index(entry.id, entry if entry.reservation else None)

    def _index(self, id: str, entry: Entry | None) -> None:
        if old := self.entries.pop(id, None):
            self.counts[old.state] -= 1
        if entry and entry.reservation:
            self.entries[id] = entry
            self.counts[entry.state] += 1
            if entry.reservation.expires_at is not None:
                heapq.heappush(self._expiries, (entry.reservation.expires_at, id))

    def _replace(self, entries: dict[str, Entry | None]) -> None:
        """All releases come first. Each booking then builds part of a valid state, and so must fit."""
        unbooked = []
        for id, new in entries.items():
            old = self.entries.get(id)
            if not (old and new and old.turn == new.turn):
                if old and old.state != "lost":
                    self.engine.release(id)
                if new and new.state != "lost":
                    unbooked.append(new)
            self._index(id, new)
        for entry in sorted(unbooked, key=_turn):
            assert entry.reservation is not None
            answer = self._book_if_valid(entry.reservation.request, entry.reservation.placement)
            if isinstance(answer, Rejection):
                raise CheckError(f"the ledger's placement of {entry.id!r} is not valid: {answer.reason}")


def _turn(entry: Entry) -> int:
    return entry.turn
