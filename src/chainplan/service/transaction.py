"""What callers can ask of the service, inside a transaction whose reservations have caught up with the ledger."""

from dataclasses import replace

from chainplan.model import Request, Scenario
from chainplan.model.errors import shorten
from chainplan.service.errors import ServiceError
from chainplan.service.ledger import Ledger
from chainplan.service.networks import Part, fingerprint, with_drain, with_scenario
from chainplan.service.records import Network, Page, Reservation, State
from chainplan.service.reservations import Entry, Reservations


class Transaction:
    """Nothing that it returns may reach a caller before the commit."""

    def __init__(self, reserved: Reservations, ledger: Ledger, now: float) -> None:
        self.reserved = reserved
        """After a change of network this is another object, and the first remains valid for undoing."""
        self.ledger = ledger
        self.now = now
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

    def set_network(self, scenario: Scenario, revision: int | None = None, dry_run: bool = False) -> Network:
        """Replaces the network, if it is still at `revision`."""
        network = self.reserved.network
        if fingerprint(scenario) == fingerprint(network.scenario):
            return self._unchanged(dry_run)
        if revision not in (None, network.revision):
            cause = f"the network is at revision {network.revision}, not {revision}; read it again"
            raise ServiceError(409, "stale-revision", cause)
        return self._move(with_scenario(network, scenario), dry_run)

    def drain(self, part: Part, id: str, drained: bool = True, dry_run: bool = False) -> Network:
        network = with_drain(self.reserved.network, part, id, drained)
        return self._unchanged(dry_run) if network == self.reserved.network else self._move(network, dry_run)

    def flush(self) -> None:
        """Writes what is pending and not yet written."""
        if self.reserved.revision != self._revision:
            entries = [entry for entry in self.reserved.pending.values() if entry.revision > self._revision]
            self.ledger.write(entries, self.now)
            self.ledger.advance(self._revision, self.reserved.revision)
            self.written += entries
            self._revision = self.reserved.revision

    def _unchanged(self, dry_run: bool) -> Network:
        """A retry hears the latest changes again. A dry run must not take them for what it would do."""
        return replace(self.reserved.network, changes=()) if dry_run else self.reserved.network

    def _move(self, network: Network, dry_run: bool) -> Network:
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
