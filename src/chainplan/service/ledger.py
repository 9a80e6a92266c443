"""The ledger's tables, and every statement on them.

A reservation's row always holds the latest state of its id, with the revision that wrote it. So a replica
catches up by reading the rows past its own revision, and starts afresh by reading those that have not ended.
Each change also adds an event, for followers.
"""

import json
import uuid
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import takewhile
from typing import Any, NamedTuple

import sqlalchemy as sql

from chainplan.model import Backup, Leg, Placement, Rejection, Request, parse
from chainplan.service.bodies import to_json
from chainplan.service.database import allow_pause, execute
from chainplan.service.errors import unavailable
from chainplan.service.networks import fingerprint
from chainplan.service.records import Kind, Network, Reservation, State
from chainplan.service.reservations import Entry

REMEMBER_SECONDS = 24 * 3600
"""How long the ledger keeps an event, and recalls that an id was released or expired."""
_FORGET_AT_ONCE = 10_000

_HEAD = sql.table("chainplan_head", *map(sql.column, ("ledger", "revision", "forgotten", "started_with")))
_EVENTS = sql.table(
    "chainplan_events", *map(sql.column, ("sequence", "written_at", "kind", "id", "reservation"))
)
_NETWORKS = sql.table("chainplan_networks", *map(sql.column, ("revision", "fingerprint", "network")))
_ROWS = sql.table("chainplan_reservations", *map(sql.column, (*Entry._fields, "ended_at")))

_READ_HEAD = sql.text("SELECT ledger, revision, forgotten, sequence FROM chainplan_head")
_ADVANCE = sql.text("UPDATE chainplan_head SET revision = :new, sequence = :sequence WHERE revision = :old")
_ENTRIES = sql.select(*(_ROWS.c[name] for name in Entry._fields))
_SINCE = _ENTRIES.where(_ROWS.c.revision > sql.bindparam("since"))
_NETWORK_REVISION = sql.select(sql.func.max(_NETWORKS.c.revision))
_STATE = sql.select(_ROWS.c.state).where(_ROWS.c.id == sql.bindparam("id"))
_UPSERT = sql.text(
    "INSERT INTO chainplan_reservations (id, revision, turn, state, reservation, ended_at)"
    " VALUES (:id, :revision, :turn, :state, :reservation, :ended_at)"
    " ON CONFLICT (id) DO UPDATE SET revision = excluded.revision, turn = excluded.turn,"
    " state = excluded.state, reservation = excluded.reservation, ended_at = excluded.ended_at"
)
_APPEND = sql.text(
    "INSERT INTO chainplan_events (sequence, written_at, kind, id, reservation)"
    " VALUES (:sequence, :written_at, :kind, :id, :reservation)"
)
_EVENTS_AFTER = (
    sql.select(_EVENTS.c.sequence, _EVENTS.c.kind, _EVENTS.c.id, _EVENTS.c.reservation)
    .where(_EVENTS.c.sequence > sql.bindparam("after", type_=sql.BigInteger))
    .order_by(_EVENTS.c.sequence)
    .limit(sql.bindparam("limit"))
)


class Head(NamedTuple):
    """Where a ledger stands."""

    ledger: str
    """Tells this ledger from one made later in its place."""
    revision: int
    forgotten: int
    """Endings up to this revision may have been forgotten, so a replica behind it cannot catch up."""
    sequence: int
    """Of the latest event."""


class Ledger:
    """The ledger, inside one transaction."""

    def __init__(self, connection: sql.Connection) -> None:
        self._connection = connection
        self._execute = connection.execute
        self._spelt: dict[str, tuple[Reservation, str]] = {}

    def start(self, network: Network) -> None:
        """Gives an empty ledger its first network."""
        if self._execute(_READ_HEAD).first() is None:
            self._execute(
                _HEAD.insert().values(ledger=uuid.uuid4().hex, revision=network.revision, forgotten=0)
            )
            self.write_network(network)

    def head(self) -> Head:
        rows = execute(self._connection, _READ_HEAD).fetchall()
        if len(rows) != 1:
            raise unavailable("the ledger cannot be used: it was emptied or damaged")
        return Head(*rows[0])

    def advance(self, old: int, new: int, sequence: int) -> None:
        """Moves the head. The condition keeps this safe even if the transaction's lock fails."""
        if execute(self._connection, _ADVANCE, {"old": old, "new": new, "sequence": sequence}).rowcount != 1:
            raise unavailable("the ledger changed during a transaction")

    def allow_pause(self, seconds: int) -> None:
        allow_pause(self._connection, seconds)

    def started_with(self) -> str | None:
        """The fingerprint of the last scenario that was the network when a server had started with it."""
        return self._execute(sql.select(_HEAD.c.started_with)).scalar()

    def note_start(self, fingerprint: str) -> None:
        if self.started_with() != fingerprint:
            self._execute(_HEAD.update().values(started_with=fingerprint))

    def network(self) -> Network:
        latest = sql.select(_NETWORKS.c.network).order_by(_NETWORKS.c.revision.desc()).limit(1)
        return parse(Network, json.loads(self._execute(latest).scalar_one()), file="the ledger's network")

    def network_revision(self) -> int:
        return int(self._execute(_NETWORK_REVISION).scalar_one())

    def has_had(self, fingerprint: str) -> bool:
        """Whether any revision of the network had this fingerprint."""
        found = sql.select(_NETWORKS.c.revision).where(_NETWORKS.c.fingerprint == fingerprint).limit(1)
        return self._execute(found).first() is not None

    def write_network(self, network: Network) -> None:
        """Earlier networks keep only their fingerprints."""
        self._execute(_NETWORKS.update().where(_NETWORKS.c.network.is_not(None)).values(network=None))
        row = network.revision, fingerprint(network.scenario), to_json(network)
        self._execute(_NETWORKS.insert().values(row))

    def live(self) -> Iterator[Entry]:
        """The entries that have not ended. They are fetched now, and may be iterated after the transaction."""
        return map(_entry, self._execute(_ENTRIES.where(_ROWS.c.ended_at.is_(None))).all())

    def since(self, revision: int) -> Iterator[Entry]:
        return map(_entry, self._execute(_SINCE, {"since": revision}).all())

    def state(self, id: str) -> str | None:
        return self._execute(_STATE, {"id": id}).scalar()

    def ids(self, after: str | None, state: State | None, limit: int) -> Sequence[str]:
        """The first ids that have not ended, in order of code points."""
        query = sql.select(_ROWS.c.id).where(_ROWS.c.ended_at.is_(None), _ROWS.c.id > (after or ""))
        if state is not None:
            query = query.where(_ROWS.c.state == state)
        return self._execute(query.order_by(_ROWS.c.id).limit(limit)).scalars().all()

    def spell(self, reservation: Reservation) -> str:
        """Its JSON, made once for both the row and the answer: this costs more than the search does."""
        known = self._spelt.get(reservation.id)
        if known is None or known[0] is not reservation:
            self._spelt[reservation.id] = known = reservation, to_json(reservation)
        return known[1]

    def write(self, events: Sequence[tuple[Kind, Entry]], sequence: int, now: float) -> None:
        """Adds the events that follow this one, and brings their reservations' rows up to date."""
        rows, appended = {}, []
        for number, (kind, entry) in enumerate(events, sequence + 1):
            text = self.spell(entry.reservation) if entry.reservation else None
            rows[entry.id] = entry._asdict() | {"reservation": text, "ended_at": None if text else now}
            appended.append(
                {"sequence": number, "written_at": now, "kind": kind, "id": entry.id, "reservation": text}
            )
        if events:
            execute(self._connection, _UPSERT, *rows.values())
            execute(self._connection, _APPEND, *appended)

    def events(self, after: int, limit: int) -> list[tuple[int, str]]:
        """The first that are kept, each with its JSON. A reservation's stored text goes in as it is."""
        found = []
        for sequence, kind, id, text in self._execute(_EVENTS_AFTER, {"after": after, "limit": limit}).all():
            rest = f',"reservation":{text}' if text else ""
            found.append((sequence, f'{{"sequence":{sequence},"kind":"{kind}","id":{json.dumps(id)}{rest}}}'))
        return found

    def forget(self, now: float) -> None:
        """Deletes some of the endings and events that are too old to matter."""
        self._forget_endings(now - REMEMBER_SECONDS)
        self._forget_events(now - REMEMBER_SECONDS)

    def _forget_endings(self, before: float) -> None:
        old = sql.select(_ROWS.c.id, _ROWS.c.revision).where(_ROWS.c.ended_at < before).limit(_FORGET_AT_ONCE)
        if rows := self._execute(old).all():
            latest = max(row.revision for row in rows)
            self._execute(_ROWS.delete().where(_ROWS.c.id.in_([row.id for row in rows])))
            self._execute(_HEAD.update().where(_HEAD.c.forgotten < latest).values(forgotten=latest))

    def _forget_events(self, before: float) -> None:
        """Only from the start, so that those kept have no gap even if the clock has been set back."""
        oldest = sql.select(_EVENTS.c.sequence, _EVENTS.c.written_at).order_by(_EVENTS.c.sequence)
        first = self._execute(oldest.limit(1)).first()
        if first is not None and first.written_at < before:
            rows = self._execute(oldest.limit(_FORGET_AT_ONCE))
            *_, last = takewhile(lambda row: row.written_at < before, rows.all())
            self._execute(_EVENTS.delete().where(_EVENTS.c.sequence <= last.sequence))


def _entry(row: Sequence[Any]) -> Entry:
    id, revision, turn, state, text = row
    if text is None:
        return Entry(id, revision, turn, state, None)
    data = json.loads(text)
    reservation = Reservation(
        id,
        state,
        parse(Request, data["request"], file=f"the ledger's entry for {id!r}"),
        Placement(**_route_fields(data["placement"])) if "placement" in data else None,
        data.get("expires_at"),
        Rejection(**data["rejection"]) if "rejection" in data else None,
        Rejection(**data["unprotected"]) if "unprotected" in data else None,
    )
    return Entry(id, revision, turn, state, reservation)


def _route_fields(data: dict[str, Any]) -> dict[str, Any]:
    """Several times quicker than `parse`, which matters at a restart. The engine verifies it anyway."""
    legs = tuple([_leg(tuple(leg["nodes"]), tuple(leg["links"])) for leg in data["legs"]])
    fields: dict[str, Any] = {key: tuple(v) if type(v) is list else v for key, v in data.items()}
    fields["legs"] = legs
    if "backup" in data:
        fields["backup"] = Backup(**_route_fields(data["backup"]))
    return fields


_leg = lru_cache(maxsize=2**16)(Leg)
