"""PostgreSQL as people run it: with a standby, behind a pooler, and with several networks."""

import time
from contextlib import closing

import psycopg
import pytest

from chainplan.methods.engine import Engine
from chainplan.service import ServiceError
from chainplan.service.database import Database
from chainplan.service.postgres import parse_url, public_name
from tests.service.callers import Caller, racing, require_one_event_each, settle, wait_for_answers
from tests.service.databases import Postgres
from tests.service.harness import Follower, ask, diamond, health, placed, until


def test_a_standby_is_promoted_under_load(spawn, postgres):
    with (
        Postgres(postgres.binaries, synchronous_standby_names="*") as primary,
        Postgres(postgres.binaries, primary) as standby,
    ):
        until(lambda: primary.execute("SELECT 1 FROM pg_stat_replication WHERE sync_state = 'sync'"))
        # Whichever comes first, a replica must find the one that takes writes.
        orders = (primary.address, standby.address), (standby.address, primary.address)
        urls = [f"postgresql://chainplan@{','.join(order)}/postgres" for order in orders]
        servers = [spawn(diamond(cpu=250, bandwidth=10_000), "--database", url) for url in urls]
        servers = [server.ready() for server in servers]
        callers, follower = [Caller(f"caller{number}") for number in range(8)], Follower(servers[0].url)
        with racing(callers, servers):
            wait_for_answers(callers, 100)
            primary.crash()
            until(lambda: {health(server) for server in servers} == {503})
            assert servers[1].http.get("/v1/plan").status_code == 503
            standby.promote()
            wait_for_answers(callers, 100)
            until(lambda: {health(server) for server in servers} == {200})
        final = settle(callers, servers[0].client)
        require_one_event_each(callers, follower.finish(servers[1].client), final)


def test_a_server_that_turns_read_only_is_left(start, postgres):
    server = start(location=postgres.new_database())
    server.client.admit(ask("a"))
    with server.database.transaction() as connection:
        connection.exec_driver_sql("SET default_transaction_read_only = on")
    # Only another connection can write again.
    until(lambda: server.http.post("/v1/placements", json=ask("b")).is_success, 10)
    assert placed(server.client) == {"a", "b"}


def test_memory_follows_a_database_that_is_replaced_behind_a_pooler(start, postgres, pgbouncer):
    server = start(location=pgbouncer.url)
    server.client.admit(ask("a"))
    with server.database._lock:
        postgres.crash()
        postgres.start()
        # As after an asynchronous failover, the same revision now stands for other reservations.
        with psycopg.connect(pgbouncer.url) as connection:
            connection.execute("DELETE FROM chainplan_reservations")
    assert placed(server.client) == set()


def test_no_setting_outlasts_a_transaction_behind_a_pooler(start, pgbouncer):
    server = start(location=pgbouncer.url)
    for number in range(8):
        assert server.client.admit(ask(f"r{number}"))
    server.client.drain("node", "north")
    with psycopg.connect(pgbouncer.url, autocommit=True, prepare_threshold=None) as other:
        for _ in range(4):
            assert other.execute("SHOW lock_timeout").fetchone() == ("0",)
            assert other.execute("SHOW idle_in_transaction_session_timeout").fetchone() == ("0",)
            assert other.execute("SELECT count(*) FROM pg_prepared_statements").fetchone() == (0,)
    for _ in range(4):
        with server.database.transaction() as connection:
            assert connection.exec_driver_sql("SHOW lock_timeout").scalar() == "20s"


def test_commits_are_durable_whatever_the_servers_default(postgres):
    location = f"{postgres.new_database()}%20-csynchronous_commit%3Doff"
    with closing(Database(location)) as database, database.transaction() as connection:
        assert connection.exec_driver_sql("SHOW synchronous_commit").scalar() == "on"


def test_only_the_users_of_one_ledger_take_turns(postgres, monkeypatch):
    monkeypatch.setattr("chainplan.service.database.LOCK_SECONDS", 0.1)
    schema = postgres.new_schema()
    one, other = f"{postgres.url()}?options=-csearch_path%3D{schema}", postgres.new_database()
    with closing(Database(one)) as first, closing(Database(other)) as second:
        # A role's own schema may come first in its path, and the ledger is still the same one.
        same = one.replace(schema, f"{postgres.new_schema()},{schema}")
        with closing(Database(same, versions=None)) as third, first.transaction():
            with second.transaction() as connection:
                assert connection.exec_driver_sql("SELECT count(*) FROM chainplan_head").scalar() == 0
            with pytest.raises(ServiceError, match="lock timeout"), third.transaction():
                pass


def test_a_change_of_network_may_outlast_the_idle_timeout(start, postgres, monkeypatch):
    def slow_when_drained(scenario):
        time.sleep(0.8 * (len(scenario.links) < 4))
        return Engine(scenario)

    server = start(location=postgres.new_database(), new_engine=slow_when_drained)
    server.client.admit(ask("a"))
    with server.database._lock:
        monkeypatch.setattr("chainplan.service.postgres._IDLE_SECONDS", 0.4)
        server.database._opening = ""
    assert server.client.drain("node", "north").changes
    with pytest.raises(ServiceError, match="cannot be used"), server.database.transaction() as connection:
        time.sleep(0.8)
        connection.exec_driver_sql("SELECT 1")


def test_urls_with_several_hosts():
    url = parse_url("postgresql://me:a,b@one.example:5433,[::1],two.example:7/net?sslmode=require")
    assert (url.username, url.password, url.host, url.database) == ("me", "a,b", None, "net")
    assert url.query == {"host": "one.example,::1,two.example", "port": "5433,5432,7", "sslmode": "require"}
    assert public_name(url) == "postgresql://one.example,::1,two.example/net"
    assert parse_url("postgresql://me:a,b@one.example/net").host == "one.example"
    with pytest.raises(ValueError, match="host and a port"):
        parse_url("postgresql://one.example:x,two.example/net")
