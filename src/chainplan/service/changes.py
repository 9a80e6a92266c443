"""What a change of network does to each reservation."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from chainplan.model import Placement, Rejection
from chainplan.service.bookings import Bookings, without_backup
from chainplan.service.headroom import Crowding
from chainplan.service.narrowing import unprotected
from chainplan.service.records import Kind, Reservation, booked_state


def carry_over(
    reservations: Sequence[Reservation], bookings: Bookings, crowding: Crowding
) -> Iterator[tuple[Kind | None, Reservation]]:
    """Books reservations, given oldest first, on a new network. Gives each with its event, if it has changed.

    What was promised comes before what is new, and running traffic before spare capacity:

    1. Every working placement that is still valid stays.
    2. Protected chains that cannot stay move to their backups.
    3. Every other backup that is still valid stays.
    4. The rest are placed again: confirmed ones before holds, and those that had a place before the lost.
    5. Protected chains without a backup get one where they can.
    """
    change = _Change(bookings)
    hit = [old for old in reservations if not change.keep(old, crowding)]
    failed_over, displaced = list[Reservation](), list[Reservation]()
    for old in hit:
        (failed_over if change.fail_over(old) else displaced).append(old)
    protected = [old for old in reservations if old.request.protect]
    for old in protected:
        change.keep_backup(old)
    displaced.sort(key=lambda old: (old.expires_at is not None, old.state == "lost"))
    for old in displaced:
        change.place_again(old)
    for old in sorted(protected, key=lambda old: old.expires_at is not None):
        change.find_backup(old)
    stayed = [old for old in reservations if old.id in change.stayed]
    return map(change.outcome, (*stayed, *failed_over, *displaced))


class _Change:
    def __init__(self, bookings: Bookings) -> None:
        self._bookings = bookings
        self._answers: dict[str, Placement | Rejection] = {}
        self._unprotected: dict[str, Rejection] = {}
        self.stayed: set[str] = set()

    def keep(self, old: Reservation, crowding: Crowding) -> bool:
        if old.placement is None:
            return False
        # A chain that an earlier failover left in the headroom is not evicted by the next change.
        if stays := self._book_alone(old, without_backup(old.placement), crowding.touches(old.placement)):
            self.stayed.add(old.id)
        return stays

    def fail_over(self, old: Reservation) -> bool:
        if old.placement is None or old.placement.backup is None:
            return False
        # For a failure, a backup was promised room within the whole capacity only. Less room is no failure.
        refusal = self._answers[old.id]
        failed = isinstance(refusal, Rejection) and refusal.code not in ("capacity", "bandwidth")
        return self._book_alone(old, old.placement.on_backup(), use_headroom=failed)

    def keep_backup(self, old: Reservation) -> None:
        if old.id in self.stayed and old.placement and old.placement.backup:
            working = self._answers[old.id]
            assert isinstance(working, Placement)
            self._protect(old, replace(working, backup=old.placement.backup))

    def place_again(self, old: Reservation) -> None:
        answer = self._bookings.rebook(old.request)
        if old.request.protect and not answer:
            answer = self._bookings.rebook(unprotected(old.request))
        self._answers[old.id] = answer

    def find_backup(self, old: Reservation) -> None:
        working = self._answers[old.id]
        if isinstance(working, Placement) and working.backup is None:
            self._protect(old, working)

    def outcome(self, old: Reservation) -> tuple[Kind | None, Reservation]:
        answer = self._answers[old.id]
        if isinstance(answer, Rejection):
            new = replace(old, state="lost", placement=None, rejection=answer, unprotected=None)
            return None if new == old else "lost", new
        why = None if answer.backup else self._unprotected.get(old.id)
        if old.id not in self.stayed:
            new = Reservation(
                old.id, booked_state(old.expires_at), old.request, answer, old.expires_at, None, why
            )
            # Another chain may since have started the instance that it lacked.
            return None if new == old else "displaced" if old.placement else new.state, new
        assert old.placement is not None
        figures = answer.delay, answer.instances, answer.backup, answer.exposed
        was = old.placement
        if figures == (was.delay, was.instances, was.backup, was.exposed) and why == old.unprotected:
            return None, old
        return "updated", replace(
            old, placement=replace(answer, cost=was.cost, proven=was.proven), unprotected=why
        )

    def _book_alone(self, old: Reservation, placement: Placement, use_headroom: bool) -> bool:
        answer = self._bookings.rebook(unprotected(old.request), placement, use_headroom=use_headroom)
        self._answers[old.id] = answer
        return bool(answer)

    def _protect(self, old: Reservation, placement: Placement) -> None:
        """Adds a backup to a booked working placement: the one given, or else any."""
        self._bookings.release(old.id)
        answer = self._bookings.rebook(old.request, placement, use_headroom=True)
        if isinstance(answer, Placement):
            self._answers[old.id] = answer
        else:
            self._unprotected[old.id] = answer
            self._bookings.restore(old.request, without_backup(placement))
