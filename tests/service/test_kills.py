"""SIGKILL, under load and during a migration."""

import os
import random
import shutil
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import psycopg
import pytest

from chainplan.service import ServiceError, migrations
from chainplan.service.database import Database
from tests.service.callers import Caller, racing, require_one_event_each, settle, wait_for_answers
from tests.service.harness import (
    FORMAT_1,
    Follower,
    checked_plan,
    diamond,
    replayed,
    spare_port,
    state,
    until,
)

KILL_ROUNDS = int(os.environ.get("KILL_ROUNDS", "5"))


@pytest.mark.timeout(600 + 10 * KILL_ROUNDS)
def test_sigkill_under_load_loses_nothing_and_a_follower_misses_nothing(spawn, location, monkeypatch):
    """Each round kills one of two replicas, or both. KILL_ROUNDS=1000 gives the long form."""
    monkeypatch.setattr("chainplan.service.client._PAUSE_SECONDS", 0.02)
    scenario, draw, ports = diamond(cpu=250, bandwidth=10_000), random.Random(0), (spare_port(), spare_port())

    def revive(*which):
        starting = {at: spawn(scenario, "--database", location, "--port", ports[at]) for at in which}
        for at, server in starting.items():
            servers[at] = server.ready()

    servers = [None, None]
    revive(0, 1)
    callers, follower = [Caller(f"caller{number}") for number in range(8)], Follower(servers[0].url)
    cut_short = 0
    for round in range(KILL_ROUNDS):
        victims = [(0, 1), (0,), (1,)][round % 3]
        with racing(callers, servers):
            wait_for_answers(callers, draw.randint(5, 30))
            # A drain of hosting moves every chain at once, and the way back gives the protected ones new backups.
            drain = servers[draw.randrange(2)].client
            if round % 2:
                drain.undrain("node", "north")
            else:
                drain.drain("node", "north", only="hosting")
            wait_for_answers(callers, draw.randint(5, 30))
            time.sleep(draw.random() / 100)
            for at in victims:
                servers[at].kill()
        cut_short += sum(caller.unanswered is not None for caller in callers)
        for at in victims:
            servers[at].client.close()
        revive(*victims)
        final = settle(callers, servers[victims[0]].client)
    assert state(servers[0].client) == state(servers[1].client) == final
    events = follower.finish(servers[1].client)
    require_one_event_each(callers, events, final)
    assert cut_short and any(caller.refused for caller in callers)
    assert {"placed", "held", "confirmed", "resized", "released", "displaced"} <= {
        each.kind for each in events
    }


def require_whole(spawn, location):
    client = (
        spawn(diamond(cpu=2, sharing="packed"), "--database", location, "--update-network").ready().client
    )
    found = state(client)
    states = {"café/1": "placed", "shared": "placed", "held": "held", "pinned": "lost"}
    assert {id: each.state for id, each in found.items()} == states
    assert replayed(client.events()) == found
    assert client.network().scenario == diamond(cpu=3, sharing="packed")
    assert checked_plan(client).cost.total == pytest.approx(16.6)
    with pytest.raises(ServiceError, match="expired"):
        client.get("expired")
    client.release("shared")
    assert [(each.sequence, each.kind) for each in client.events(4)] == [(5, "released")]


def test_sigkill_while_a_sqlite_ledger_is_migrated(spawn, tmp_path):
    location = shutil.copy(FORMAT_1, tmp_path / "ledger.db")
    # The migration's last statement spills its pages to the log, and then never ends.
    with closing(sqlite3.connect(location)) as file:
        file.executescript("""
            CREATE TABLE ballast (data);
            CREATE TRIGGER stall AFTER UPDATE ON chainplan_head BEGIN
                INSERT INTO ballast VALUES (zeroblob(80000000));
                SELECT (WITH RECURSIVE ever(n) AS (SELECT 1 UNION ALL SELECT n FROM ever) SELECT count(*) FROM ever);
            END""")
    server, log = spawn(diamond(cpu=2, sharing="packed"), "--database", location), tmp_path / "ledger.db-wal"
    until(lambda: log.exists() and log.stat().st_size > 1_000_000, 300)
    server.kill()
    with closing(sqlite3.connect(location)) as file:
        assert (
            file.execute("SELECT version_num, horizon FROM chainplan_version, chainplan_head").fetchone()[0]
            == "1"
        )
        file.execute("DROP TRIGGER stall")
    require_whole(spawn, location)


def test_sigkill_while_a_postgresql_ledger_is_migrated(spawn, postgres, tmp_path):
    location = postgres.new_database()
    (versions := tmp_path / "versions").mkdir()
    shutil.copy(Path(migrations.__file__).parent / "versions/format_1.py", versions)
    Database(location, versions).close()
    with closing(sqlite3.connect(shutil.copy(FORMAT_1, tmp_path))) as file, psycopg.connect(location) as old:
        for table in ("chainplan_head", "chainplan_networks", "chainplan_reservations"):
            for row in file.execute(f"SELECT * FROM {table}"):
                old.execute(f"INSERT INTO {table} VALUES ({', '.join(['%s'] * len(row))})", row)
        old.commit()
        # The migration has changed the schema when it comes to read this table.
        old.execute("LOCK TABLE chainplan_reservations")
        server = spawn(diamond(cpu=2, sharing="packed"), "--database", location)
        waiting = (
            "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'relation' AND query LIKE '%chainplan_events%'"
        )
        until(lambda: postgres.execute(waiting), 300)
        server.kill()
        old.rollback()
        assert (
            old.execute("SELECT version_num, horizon FROM chainplan_version, chainplan_head").fetchone()[0]
            == "1"
        )
        old.rollback()
        require_whole(spawn, location)
        # This starts every transaction of the first release, whose writes would have no events.
        with pytest.raises(psycopg.errors.UndefinedColumn):
            old.execute("SELECT ledger, revision, horizon FROM chainplan_head")
