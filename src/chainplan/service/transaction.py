"""What callers can ask of the service, inside a transaction whose reservations have caught up with the ledger."""

from dataclasses import replace

from chainplan.model import Request, Scenario
from chainplan.model.errors import shorten
from chainplan.service.errors import ServiceError
from chainplan.service.ledger import Ledger
from chainplan.service.networks import Part, fingerprint, with_drain, with_scenario
from chainplan.service.records import Network, Page, Reservation, State
from chainplan.service.reservations import Entry, Reservations

CHANGE_SECONDS = 300
"""The time allowed for a change of network, which verifies every chain again."""


class Transaction:
    """Nothing that it returns may reach a caller before the commit."""

    def __init__(self, reserved: Reservations, ledger: Ledger, now: float, sequence: int) -> None:
        self.reserved = reserved
        """After a change of network this is another object, and the first remains valid for undoing."""
        self.ledger = ledger
        self.now = now
        self._sequence = sequence
        self.written: list[Entry] = []
        self.networks: list[Network] = []
        """Those written. One transaction may hold several callers' changes."""
        self._revision = reserved.revision
        reserved.expire(now)

    def admit(self, request: Request, hold: float | None = None) -> tuple[Reservation, bool]:
        """The request's reservation, and whether it is new."""
        return self.reserved.admit(request, None if hold is None else self.now + hold)

    def get(self, id: str) -> Reservation:
        if reservation := self.reserved.get(id):
            return reservation
        if self._ending(id) == "expired":
            raise ServiceError(410, "hold-expired", f"the hold on {shorten(id)} expired unconfirmed")
        raise _not_found(id)

    def resize(self, request: Request) -> Reservation:
        return self.reserved.resize(self.get(request.id), request)

    def confirm(self, id: str) -> Reservation:
        return self.reserved.confirm(self.get(id))

    def release(self, id: str) -> None:
        """Succeeds also for an id that has lately ended, so that a retry gets the first answer."""
        if reservation := self.reserved.get(id):
            self.reserved.end(reservation, "released")
        elif self._ending(id) is None:
            raise _not_found(id)

    def page(self, after: str | None, state: State | None, limit: int) -> Page:
        if state is not None and not self.reserved.counts[state]:
            # Monitors ask this all day, and the ledger would read every row to find none.
            return Page((), None)
        self.flush()
        ids = self.ledger.ids(after, state, limit + 1)
        return Page(tuple(map(self.get, ids[:limit])), ids[limit - 1] if len(ids) > limit else None)

    def sequence(self) -> int:
        """Of the latest event, this transaction's included."""
        self.flush()
        return self._sequence

    def events(self, after: int, limit: int) -> list[str]:
        """The JSON of the events that follow this one."""
        if after == (latest := self.sequence()):
            return []
        if after > latest:
            cause = (
                f"the latest event is {latest}, so {after} is from another ledger, or from before a restore"
            )
        elif (found := self.ledger.events(after, limit)) and found[0][0] == after + 1:
            return [text for _, text in found]
        else:
            cause = f"event {after + 1} is no longer kept"
        raise ServiceError(410, "events-gone", f"{cause}; list the reservations again, and follow from there")

    def set_network(self, scenario: Scenario, revision: int | None = None, dry_run: bool = False) -> Network:
        """Replaces the network, if it is still at `revision`."""
        network = self.reserved.network
        if fingerprint(scenario) == fingerprint(network.scenario):
            return self._unchanged(dry_run)
        if revision not in (None, network.revision):
            cause = f"the network is at revision {network.revision}, not {revision}; read it again"
            raise ServiceError(409, "stale-revision", cause)
        return self._move(with_scenario(network, scenario), dry_run)

    def drain(
        self, part: Part, id: str, drained: bool = True, dry_run: bool = False, only_hosting: bool = False
    ) -> Network:
        network = with_drain(self.reserved.network, part, id, drained, only_hosting)
        return self._unchanged(dry_run) if network == self.reserved.network else self._move(network, dry_run)

    def flush(self) -> None:
        """Writes what is pending and not yet written."""
        if self.reserved.revision != self._revision:
            events = [each for each in self.reserved.events if each[1].revision > self._revision]
            self.ledger.write(events, self._sequence, self.now)
            self._sequence += len(events)
            self.ledger.advance(self._revision, self.reserved.revision, self._sequence)
            self.written += (entry for _, entry in events)
            self._revision = self.reserved.revision

    def _unchanged(self, dry_run: bool) -> Network:
        """A retry hears the latest changes again. A dry run must not take them for what it would do."""
        return replace(self.reserved.network, changes=()) if dry_run else self.reserved.network

    def _move(self, network: Network, dry_run: bool) -> Network:
        self.ledger.allow_pause(CHANGE_SECONDS)
        reserved = self.reserved.moved_to(network)
        if dry_run:
            return replace(reserved.network, revision=self.reserved.network.revision)
        self.flush()
        self.ledger.write_network(reserved.network)
        self.networks.append(reserved.network)
        self.reserved = reserved
        return reserved.network

    def _ending(self, id: str) -> str | None:
        entry = self.reserved.pending.get(id)
        return entry.state if entry else self.ledger.state(id)


def _not_found(id: str) -> ServiceError:
    return ServiceError(404, "not-found", f"{shorten(id)} is not reserved")
