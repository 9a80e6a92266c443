"""The one thread that touches the reservations and the ledger. It commits the work of many callers at once.

Each transaction takes the ledger's lock, catches up with other replicas, decides, writes and commits. Only
then does any caller hear an answer, a read or a refusal included. If anything fails, the reservations go back to
the last revision known to be committed. Should the commit have happened after all, the next transaction
finds it in the ledger, as it would another replica's.
"""

import asyncio
import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from sqlalchemy.exc import SQLAlchemyError

from chainplan.model import CheckError, InputError, Scenario
from chainplan.service.database import Database
from chainplan.service.errors import ServiceError, internal, unavailable
from chainplan.service.feed import Feed
from chainplan.service.ledger import Head, Ledger
from chainplan.service.networks import contradiction, fingerprint, first_network
from chainplan.service.reservations import Reservations
from chainplan.service.transaction import Transaction
from chainplan.service.warming import EngineMaker, GraphSearch, NotCompiledError

logger = logging.getLogger(__name__)

Result = TypeVar("Result")

PATIENCE_SECONDS = 30.0
"""How long a caller waits for the ledger before it gets a 503."""
_BATCH_SECONDS = 0.05
_CHORE_SECONDS = 1.0
_FOLLOW_SECONDS = 0.1
"""While callers wait for events, how often an idle replica looks for those of the others."""
_SLOW_FAILURE_SECONDS = 2.0


@dataclass(slots=True)
class _Job:
    work: Callable[[Transaction], Any]
    future: asyncio.Future[Any]
    result: Any = None
    error: Exception | None = None
    crashed: bool = False


class Committer:
    """Loads a ledger, or starts one. Raises InputError if the scenario contradicts it.

    With `update_network`, a scenario that has changed since the last start is a change of network instead.

    As a context manager it runs its thread, and closes the database at the end.
    """

    def __init__(
        self, database: Database, scenario: Scenario, new_engine: EngineMaker, update_network: bool = False
    ) -> None:
        self._database = database
        self.location = database.location
        self.feed = Feed()
        self._new_engine = new_engine
        self.graph_search = GraphSearch(new_engine)
        self._jobs: deque[_Job] = deque()
        self._wake = threading.Event()
        self._stopping = False
        self._thread = threading.Thread(target=self._serve, name="committer", daemon=True)
        self._failure: str | None = None
        self._identity: str | None = None
        self.events: Counter[str] = Counter()
        """Since the start: `commit`, `failure`, and entries written by state."""
        try:
            changed = self._start(scenario, update_network)
            self._load()
            reserved = (
                entry.reservation.request for entry in self._reserved.entries.values() if entry.reservation
            )
            if any(request.is_graph for request in (*scenario.requests, *reserved)):
                self.graph_search.load()
            if changed:
                self._update_network(scenario)
        except (ServiceError, CheckError) as error:
            raise InputError(str(error), file=database.name) from None
        self._publish()

    def __enter__(self) -> "Committer":
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._stopping = True
        self._wake.set()
        self._thread.join(5)
        # A thread that waits on a silent database is left behind. None of its callers has had an answer.
        if not self._thread.is_alive():
            self._database.close()

    def healthy(self) -> bool:
        """Whether the ledger answered lately, and has taken a write since it last failed."""
        return self._failure is None and time.monotonic() - self._heard < PATIENCE_SECONDS

    async def run(self, work: Callable[[Transaction], Result], patience: float | None = None) -> Result:
        """Does the work in a transaction, and returns once that has committed. For one event loop."""
        patience = patience or PATIENCE_SECONDS
        try:
            return await self._submit(work, patience)
        except NotCompiledError:
            await self.graph_search.wait()
            return await self._submit(work, patience)

    async def _submit(self, work: Callable[[Transaction], Result], patience: float) -> Result:
        loop = asyncio.get_running_loop()
        future: asyncio.Future[Result] = loop.create_future()
        self._jobs.append(_Job(work, future))
        if not self._wake.is_set():
            self._wake.set()
        timer = loop.call_later(patience, _give_up, future)
        try:
            return await future
        finally:
            timer.cancel()

    def _start(self, scenario: Scenario, update_network: bool) -> bool:
        """Whether the scenario is a change of network."""
        first = first_network(scenario)
        with self._database.transaction() as connection:
            ledger = Ledger(connection)
            ledger.start(first)
            kept, given = ledger.network().scenario, fingerprint(scenario)
            if given == fingerprint(kept):
                ledger.note_start(given)
                return False
            if update_network and given != ledger.started_with():
                return True
            # A supervisor restarts a server with the command that first started it.
            if not ledger.has_had(given):
                raise contradiction(scenario, kept, self._database.name)
        logger.warning("the network has been changed since this scenario; serving the ledger's")
        return False

    def _update_network(self, scenario: Scenario) -> None:
        def work(transaction: Transaction) -> None:
            transaction.set_network(scenario)
            transaction.ledger.note_start(fingerprint(scenario))

        try:
            self._commit(work)
        except NotCompiledError:
            # Another replica has admitted a graph since the ledger was loaded.
            self._reserved.undo()
            self.graph_search.load()
            self._commit(work)

    def _load(self) -> None:
        """Loads the reservations afresh. The slow part runs with the ledger unlocked."""
        with self._database.transaction() as connection:
            ledger = Ledger(connection)
            head, network, entries = ledger.head(), ledger.network(), ledger.live()
        if self._identity not in (None, head.ledger):
            raise unavailable("the ledger was replaced by another; restart to accept that")
        reserved = Reservations(self._new_engine, network, self.graph_search)
        reserved.follow(entries, head.revision)
        self._reserved, self._identity = reserved, head.ledger
        self._loaded_over: int | None = self._database.epoch
        logger.info(
            "loaded", extra={"fields": {"revision": head.revision, "reservations": len(reserved.entries)}}
        )

    def _serve(self) -> None:
        chores_due = 0.0
        while not self._stopping:
            if time.monotonic() >= chores_due:
                self._attempt(self._chores, [])
                chores_due = time.monotonic() + _CHORE_SECONDS
            self._wake.clear()
            if self._jobs:
                self._answer_some()
            elif not self._stopping:
                following = self.feed.has_followers and self._failure is None
                if not self._wake.wait(_FOLLOW_SECONDS) and following:
                    self._attempt(lambda transaction: None, [])

    def _chores(self, transaction: Transaction) -> None:
        transaction.ledger.forget(transaction.now)
        if self._failure is not None:
            # Only a write shows that a full disk has room again.
            transaction.reserved.revision += 1

    def _answer_some(self) -> None:
        batch = [self._jobs.popleft()]

        def work(transaction: Transaction) -> None:
            end = time.monotonic() + _BATCH_SECONDS
            _do(batch[0], transaction)
            while self._jobs and time.monotonic() < end:
                batch.append(self._jobs.popleft())
                _do(batch[-1], transaction)

        self._attempt(work, batch)

    def _attempt(self, work: Callable[[Transaction], None], batch: list[_Job]) -> None:
        """Commits the work, or else undoes it. Either way, the batch gets its answers."""
        start = time.monotonic()
        try:
            try:
                self._commit(work)
            except ServiceError as error:
                self._reserved.undo()
                if time.monotonic() - start > _SLOW_FAILURE_SECONDS:
                    # Those still waiting would otherwise each sit through a time-out of their own.
                    batch.extend(self._jobs.popleft() for _ in range(len(self._jobs)))
                self._fail(error, batch)
        except Exception:
            logger.exception("a transaction failed; reloading the ledger")
            self._loaded_over = None
            self._reserved.settle()
            self._fail(unavailable("the transaction failed; the server's log has the cause"), batch)
        if batch:
            with suppress(RuntimeError):  # The loop has closed.
                batch[0].future.get_loop().call_soon_threadsafe(_deliver, batch)

    def _fail(self, error: ServiceError, batch: list[_Job]) -> None:
        if self._failure != error.message:
            logger.error(error.message)
        self._failure = error.message
        self.events["failure"] += 1
        for job in batch:
            job.error = internal() if job.crashed else ServiceError(*error.args)

    def _commit(self, work: Callable[[Transaction], None]) -> None:
        while True:
            with self._database.transaction() as connection:
                ledger = Ledger(connection)
                head = ledger.head()
                if current := self._catch_up(ledger, head):
                    before = self._reserved.revision
                    now = self._database.now(connection)
                    transaction = Transaction(self._reserved, ledger, now, head.sequence)
                    work(transaction)
                    transaction.flush()
            if current:
                break
            self._load()
        self._reserved = transaction.reserved
        self._reserved.settle()
        if self._reserved.revision != before:
            self._report(transaction)
        self._publish()
        self.feed.publish(transaction.sequence())

    def _catch_up(self, ledger: Ledger, head: Head) -> bool:
        """False if the reservations must be loaded afresh."""
        reserved = self._reserved
        # A database that was out of reach may have come back from a backup, with other revisions.
        if self._loaded_over != self._database.epoch or head.ledger != self._identity:
            return False
        if head.revision == reserved.revision:
            return True
        if not head.forgotten <= reserved.revision < head.revision:
            return False
        if ledger.network_revision() != reserved.network.revision:
            return False
        reserved.follow(ledger.since(reserved.revision), head.revision)
        return True

    def _report(self, transaction: Transaction) -> None:
        if self._failure is not None:
            logger.info("the ledger works again")
            self._failure = None
        self.events["commit"] += 1
        for entry in transaction.written:
            self.events[entry.state] += 1
            if entry.state == "expired":
                logger.info("hold expired", extra={"fields": {"id": entry.id}})
        for network in transaction.networks:
            fields = {
                "revision": network.revision,
                "changes": len(network.changes),
                "lost": len(network.lost),
            }
            logger.info("network changed", extra={"fields": fields})
            # The next change overwrites these, perhaps before the caller has heard them.
            for change in network.changes:
                if change.after is not None:
                    moved = {"id": change.request, "before": change.before, "after": change.after}
                    logger.info("chain placed again", extra={"fields": moved})
            for lost in network.lost:
                logger.warning("chain lost", extra={"fields": {"id": lost.request, "reason": lost.reason}})
            for each in network.unprotected:
                logger.warning(
                    "chain has no backup", extra={"fields": {"id": each.request, "reason": each.reason}}
                )

    def _publish(self) -> None:
        self._heard = time.monotonic()
        self.counts = dict(self._reserved.counts)
        """Reservations by state, as last committed. Any thread may read this."""


def _do(job: _Job, transaction: Transaction) -> None:
    if job.future.done():
        return
    try:
        job.result = job.work(transaction)
    except (InputError, ServiceError, NotCompiledError) as error:
        if isinstance(error, ServiceError) and error.status >= 500:
            raise
        job.error = error
    except Exception as error:
        job.crashed = not isinstance(error, SQLAlchemyError)
        raise


def _deliver(batch: list[_Job]) -> None:
    for job in batch:
        if job.future.done():
            continue
        if job.error is None:
            job.future.set_result(job.result)
        else:
            job.future.set_exception(job.error)


def _give_up(future: asyncio.Future[Any]) -> None:
    if not future.done():
        future.set_exception(unavailable("the ledger did not answer in time"))
