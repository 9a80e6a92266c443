"""PostgreSQL with standbys and poolers.

A pooler may give each transaction another session. So nothing outlasts a transaction: no setting, no lock and no
prepared statement.
"""

import re
import zlib

import sqlalchemy as sql

_CONNECTING = {
    "connect_timeout": "5",
    "keepalives_idle": "5",
    "keepalives_interval": "2",
    "tcp_user_timeout": "15000",
    "client_encoding": "utf8",
    "application_name": "chainplan",
    "target_session_attrs": "read-write",
}
_IDLE_SECONDS = 120
"""Stops a frozen replica from keeping the lock for ever."""

_SCHEMA = sql.text("""
    SELECT coalesce(
        (SELECT nspname FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
         WHERE pg_class.oid = to_regclass(:table)),
        current_schema()
    )
""")
_SEVERAL_HOSTS = re.compile(r"(postgres[^:/]*://(?:[^/]*@)?)([^/?@]*,[^/?@]*)((?:[/?].*)?)")
_ADDRESS = re.compile(r"(?:\[([^\]]+)\]|([^:]+))(?::([0-9]+))?")


def parse_url(text: str) -> sql.URL:
    """As `make_url`, which cannot read libpq's `HOST:PORT,HOST:PORT`. Raises ValueError or ArgumentError."""
    if not (several := _SEVERAL_HOSTS.fullmatch(text)):
        return sql.make_url(text)
    hosts, ports = [], []
    for address in several[2].split(","):
        if not (parts := _ADDRESS.fullmatch(address)):
            raise ValueError("not a host and a port")
        hosts.append(parts[1] or parts[2])
        ports.append(parts[3] or "5432")
    listed = {"host": ",".join(hosts), "port": ",".join(ports)}
    return sql.make_url(several[1] + several[3]).update_query_dict(listed)


def public_name(url: sql.URL) -> str:
    """Without the user, the password and the options."""
    listed = url.normalized_query.get("host", ())
    port = f":{url.port}" if url.port else ""
    return f"postgresql://{','.join(listed) or (url.host or '') + port}/{url.database or ''}"


def new_engine(url: sql.URL) -> sql.Engine:
    return sql.create_engine(
        url.set(drivername="postgresql+psycopg", query={**_CONNECTING, **url.query}),
        isolation_level="READ COMMITTED",
        poolclass=sql.NullPool,
        connect_args={"prepare_threshold": None},
    )


def opening(connection: sql.Connection, table: str, lock_seconds: int) -> str:
    """The statements that start a transaction, and lock the ledger that has this table.

    Their result begins with whether the server is read-only, and when it started.
    """
    schema = connection.scalar(_SCHEMA, {"table": table})
    # Earlier releases used the bare name. Where most ledgers are, they still take turns with this one.
    name = table if schema == "public" else f"{schema}.{table}"
    return f"""
        SELECT current_setting('transaction_read_only') = 'on', extract(epoch FROM pg_postmaster_start_time()),
            set_config('lock_timeout', '{lock_seconds}s', true),
            set_config('idle_in_transaction_session_timeout', '{_IDLE_SECONDS}s', true),
            CASE current_setting('synchronous_commit') WHEN 'off' THEN set_config('synchronous_commit', 'on', true) END;
        SELECT pg_advisory_xact_lock({zlib.crc32(name.encode())})
    """


def allow_idle(connection: sql.Connection, seconds: int) -> None:
    """Lets this transaction go so much longer between two statements."""
    connection.exec_driver_sql(
        f"SET LOCAL idle_in_transaction_session_timeout = '{_IDLE_SECONDS + seconds}s'"
    )
