"""An orchestrator's journal in SQLite or PostgreSQL."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sql

from chainplan.domains.journal import Chain, Share
from chainplan.domains.messages import decode, encode
from chainplan.model import InputError
from chainplan.service.database import Database
from chainplan.service.errors import ServiceError, unavailable

_PEER = sql.table("chainplan_peer", *map(sql.column, ("provider", "process")))
_CHAINS = sql.table("chainplan_peer_chains", *map(sql.column, ("id", "request", "state", "record")))
_SHARES = sql.table("chainplan_peer_shares", *map(sql.column, ("ingress", "id", "record")))


class Ledger:
    """Belongs to the process that opened it last: what is free is kept in memory, so two would overbook."""

    def __init__(self, location: str, provider: str) -> None:
        self._database = Database(location, Path(__file__).parent / "versions", "chainplan_peer_version")
        self.name = self._database.name
        self.healthy = True
        """Whether the latest transaction succeeded."""
        self._process = secrets.token_hex(12)
        try:
            with self._database.transaction() as connection:
                owner = connection.scalar(sql.select(_PEER.c.provider))
                if owner not in (None, provider):
                    raise InputError(f"it is the ledger of {owner!r}, not of {provider!r}", file=self.name)
                connection.execute(_PEER.delete())
                connection.execute(_PEER.insert().values(provider=provider, process=self._process))
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._database.close()

    @contextmanager
    def _transaction(self) -> Iterator[sql.Connection]:
        try:
            with self._database.transaction() as connection:
                if connection.scalar(sql.select(_PEER.c.process)) != self._process:
                    raise unavailable("another process has taken over the ledger")
                yield connection
        except ServiceError:
            self.healthy = False
            raise
        self.healthy = True

    def _chains(self, *conditions: Any, limit: int | None = None) -> list[Chain]:
        query = sql.select(_CHAINS.c.record).where(*conditions).order_by(_CHAINS.c.request).limit(limit)
        with self._transaction() as connection:
            records = connection.scalars(query).all()
        return [decode(Chain, record) for record in records]

    def chain(self, request: str) -> Chain | None:
        found = self._chains(_CHAINS.c.state.in_(("committing", "placed")), _CHAINS.c.request == request)
        return found[0] if found else None

    def placed(self, after: str, limit: int) -> list[Chain]:
        """A page of the chains that entered here, in order of request id."""
        return self._chains(_CHAINS.c.state == "placed", _CHAINS.c.request > after, limit=limit)

    def unfinished(self) -> list[Chain]:
        return self._chains(_CHAINS.c.state.in_(("committing", "releasing")))

    def save_chain(self, chain: Chain) -> None:
        row = {"request": chain.request.id, "state": chain.state, "record": encode(chain).decode()}
        with self._transaction() as connection:
            connection.execute(_CHAINS.delete().where(_CHAINS.c.id == chain.transaction))
            connection.execute(_CHAINS.insert(), {"id": chain.transaction, **row})

    def drop_chain(self, transaction: str) -> None:
        with self._transaction() as connection:
            connection.execute(_CHAINS.delete().where(_CHAINS.c.id == transaction))

    def shares(self) -> list[Share]:
        with self._transaction() as connection:
            records = connection.scalars(sql.select(_SHARES.c.record)).all()
        return [decode(Share, record) for record in records]

    def save_share(self, share: Share) -> None:
        row = {"ingress": share.ingress, "id": share.transaction, "record": encode(share).decode()}
        with self._transaction() as connection:
            connection.execute(_forget_share(share.ingress, share.transaction))
            connection.execute(_SHARES.insert(), row)

    def drop_share(self, ingress: str, transaction: str) -> None:
        with self._transaction() as connection:
            connection.execute(_forget_share(ingress, transaction))


def _forget_share(ingress: str, transaction: str) -> sql.Delete:
    return _SHARES.delete().where(_SHARES.c.ingress == ingress, _SHARES.c.id == transaction)
