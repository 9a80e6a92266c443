"""A SQLite file or a PostgreSQL database, with durable transactions that take turns across processes."""

import os
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import sqlalchemy as sql
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy.exc import ArgumentError, DBAPIError, SQLAlchemyError

from chainplan.model import InputError
from chainplan.service import postgres
from chainplan.service.errors import ServiceError, unavailable

LOCK_SECONDS = 20
"""How long a transaction waits for another process's to end."""

_ENVIRONMENT = Path(__file__).parent / "migrations"
_BEGIN_WRITING = sql.text("BEGIN IMMEDIATE")


class _ReadOnlyError(Exception):
    """The server is a standby, or a primary that has been fenced. What it holds may be out of date."""


class Database:
    """Opens a database, and brings its schema up to date. Raises InputError. Threads may share it.

    `location` is a path, or a sqlite:// or postgresql:// URL. `versions` is a folder of Alembic revisions,
    and `version_table` records how far they have been applied. With no `versions`, the database is only opened.
    """

    def __init__(
        self,
        location: str,
        versions: Path | None = _ENVIRONMENT / "versions",
        version_table: str = "chainplan_version",
    ) -> None:
        url = _parse(location)
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self._file = Path(url.database or "").resolve()
        self.location = str(self._file) if self.is_sqlite else location
        """For another process to open. It may hold a password."""
        self.name = str(url.database) if self.is_sqlite else postgres.public_name(url)
        """For messages."""
        self.epoch = 0
        """Grows whenever a backup or a standby may have taken the database's place."""
        if self.is_sqlite:
            self._engine = sql.create_engine(url, creator=self._open_file, poolclass=sql.NullPool)
        else:
            self._engine = postgres.new_engine(url)
        self._version_table, self._creates = version_table, versions is not None
        self._lock = threading.Lock()
        self._connection: sql.Connection | None = None
        self._inodes: tuple[int | None, ...] = ()
        self._opening = ""
        self._server_started: object = None
        if versions is None:
            return
        try:
            with self.transaction() as connection:
                self._migrate(connection, versions, version_table)
        except ServiceError as error:
            self.close()
            raise InputError(error.message, file=self.name) from None

    @contextmanager
    def transaction(self) -> Iterator[sql.Connection]:
        """The only transaction in any process, until it ends. Once it has, its changes are on disk.

        A failure of the database raises a 503 ServiceError, and then the commit may or may not have happened.
        """
        with self._begun() as connection:
            if not self.is_sqlite:
                self._lock_server(connection)
            else:
                execute(connection, _BEGIN_WRITING)
                self._inodes = self._inodes or self._find_inodes()
            yield connection

    @contextmanager
    def snapshot(self) -> Iterator[sql.Connection]:
        """Reads one moment of the database, and holds up no writer."""
        with self._begun() as connection:
            reading = (
                "BEGIN" if self.is_sqlite else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY"
            )
            connection.exec_driver_sql(reading)
            yield connection

    @contextmanager
    def _begun(self) -> Iterator[sql.Connection]:
        with self._lock:
            try:
                self._check_file()
                connection = self._connection or self._connect()
                with connection.begin():
                    yield connection
                self._check_file()
            except _ReadOnlyError:
                # The next connection goes to whichever host takes writes by then.
                self._disconnect()
                raise unavailable("the ledger cannot be used: its server is read-only") from None
            except SQLAlchemyError as error:
                self._recover()
                # SQLAlchemy's own text would quote the statement and its values.
                cause = str(getattr(error, "orig", None) or type(error).__name__).partition("\n")[0]
                raise unavailable(f"the ledger cannot be used: {cause}") from error

    def _lock_server(self, connection: sql.Connection) -> None:
        self._opening = self._opening or postgres.opening(connection, self._version_table, LOCK_SECONDS)
        read_only, started, *_ = connection.exec_driver_sql(self._opening).one()
        if read_only:
            raise _ReadOnlyError
        # Behind a pooler, the server can change while the connection stays.
        self.epoch += started != self._server_started
        self._server_started = started

    def now(self, connection: sql.Connection) -> float:
        """Seconds since 1970 by the database's clock, which all its users share."""
        if self.is_sqlite:
            return time.time()
        return float(connection.exec_driver_sql("SELECT extract(epoch FROM clock_timestamp())").scalar_one())

    def close(self) -> None:
        """Closes the connection. A SQLite ledger is then one file, unless another process has it open."""
        with self._lock:
            self._disconnect()

    def _connect(self) -> sql.Connection:
        self._connection = self._engine.connect()
        self.epoch += 1
        return self._connection

    def _recover(self) -> None:
        """SQLAlchemy does not roll back after a failed commit, which may have left the lock held."""
        if self._connection is not None and not self._connection.invalidated:
            with suppress(Exception):
                self._connection.connection.rollback()
                return
        self._disconnect()

    def _disconnect(self) -> None:
        connection, self._connection, self._inodes = self._connection, None, ()
        if connection is not None:
            with suppress(SQLAlchemyError):
                connection.close()

    def _open_file(self) -> sqlite3.Connection:
        # A file that vanishes later must not be replaced by an empty one.
        uri = f"{self._file.as_uri()}?mode={'rwc' if self._creates and not self.epoch else 'rw'}"
        file = sqlite3.connect(uri, LOCK_SECONDS, isolation_level=None, check_same_thread=False, uri=True)
        _use_wal(file)
        for pragma in ("synchronous = FULL", "fullfsync = ON", "cache_size = -65536"):
            file.execute(f"PRAGMA {pragma}")
        return file

    def _find_inodes(self) -> tuple[int | None, ...]:
        return _inode(str(self._file)), _inode(f"{self._file}-wal")

    def _check_file(self) -> None:
        """SQLite would go on committing to a file that has been deleted."""
        if self._inodes and self._inodes != self._find_inodes():
            self._disconnect()
            raise unavailable("the ledger cannot be used: its file was moved or deleted")

    def _migrate(self, connection: sql.Connection, versions: Path, version_table: str) -> None:
        config = Config(attributes={"connection": connection, "version_table": version_table})
        options = {"script_location": _ENVIRONMENT, "version_locations": versions}
        for name, value in (options | {"path_separator": "newline"}).items():
            config.set_main_option(name, str(value).replace("%", "%%"))
        known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
        context = MigrationContext.configure(connection, opts={"version_table": version_table})
        if (found := context.get_current_revision()) not in {None, *known}:
            raise InputError(
                f"ledger format {found} is newer than this chainplan; upgrade it", file=self.name
            )
        command.upgrade(config, "head")


def allow_pause(connection: sql.Connection, seconds: int) -> None:
    """Keeps the database from taking this transaction for abandoned while its process works for so long."""
    if connection.dialect.name == "postgresql":
        postgres.allow_idle(connection, seconds)


def execute(
    connection: sql.Connection, statement: sql.TextClause, *rows: dict[str, Any]
) -> sqlite3.Cursor | sql.CursorResult[Any]:
    """Runs a statement once for each row of values, or once if there are none.

    For those that every admission runs: on SQLite, SQLAlchemy would take longer than the statement does.
    """
    driver = connection.connection.dbapi_connection
    if not isinstance(driver, sqlite3.Connection):
        return connection.execute(statement, rows or None)
    try:
        return driver.executemany(statement.text, rows) if rows else driver.execute(statement.text)
    except sqlite3.Error as error:
        raise DBAPIError(None, None, error) from error


def _use_wal(file: sqlite3.Connection) -> None:
    """When processes make a file together, this one statement can fail as busy without having waited."""
    end = time.monotonic() + LOCK_SECONDS
    while True:
        try:
            file.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > end:
                raise
            time.sleep(0.01)


def _inode(path: str) -> int | None:
    try:
        return os.stat(path).st_ino  # noqa: PTH116
    except OSError:
        return None


def _parse(location: str) -> sql.URL:
    try:
        url = (
            postgres.parse_url(location) if "://" in location else sql.URL.create("sqlite", database=location)
        )
    except (ArgumentError, ValueError):
        # The text may hold a password.
        raise InputError("not a valid URL", place="--database") from None
    backend = url.get_backend_name()
    if backend in ("postgresql", "postgres"):
        return url
    if backend != "sqlite":
        raise InputError(f"expected a file or a postgresql:// URL, not {backend}://", place="--database")
    if url.database in (None, "", ":memory:"):
        raise InputError("a ledger in memory would forget; name a file", place="--database")
    return sql.URL.create("sqlite", database=url.database)
