"""Memory and the ledger agree, whatever fails."""

import asyncio
import json
import os
import random
import shutil
import sqlite3
import threading
from contextlib import closing
from dataclasses import replace
from functools import partial

import pytest

from chainplan.checker import check
from chainplan.methods.engine import Engine
from chainplan.model import InputError, Request, parse, to_data
from chainplan.service import Client, ServiceError
from chainplan.service.database import Database
from chainplan.service.networks import fingerprint
from chainplan.service.records import Network
from tests.service.harness import (
    FORMAT_1,
    ask,
    checked_plan,
    diamond,
    health,
    in_thread,
    placed,
    replayed,
    state,
    until,
)


def test_a_network_without_newer_fields_keeps_its_fingerprint(tmp_path):
    with closing(sqlite3.connect(shutil.copy(FORMAT_1, tmp_path))) as file:
        query = "SELECT fingerprint, network FROM chainplan_networks WHERE network IS NOT NULL"
        ((kept, text),) = file.execute(query)
    assert fingerprint(parse(Network, json.loads(text)).scenario) == kept


class Commits:
    """Makes the next commit that holds a caller's change fail, before or after it has taken effect."""

    def __init__(self, server):
        self.fail = None
        dialect = server.database._engine.dialect
        commit, error = dialect.do_commit, dialect.loaded_dbapi.OperationalError
        dialect.do_commit = lambda connection: self._commit(server, commit, connection, error)

    def _commit(self, server, commit, connection, error):
        fail = self.fail if server.committer._reserved.pending else None
        if fail != "before":
            commit(connection)
        if fail:
            self.fail = None
            raise error("the commit broke")


@pytest.mark.parametrize(("moment", "retried"), [("before", 201), ("after", 200)])
def test_a_commit_of_unknown_outcome(start, location, moment, retried):
    server = start(diamond(cpu=1), location)
    commits, http = Commits(server), server.http
    commits.fail = moment
    assert http.post("/v1/placements", json=ask("a")).status_code == 503
    assert placed(server.client) == ({"a"} if moment == "after" else set())
    assert http.post("/v1/placements", json=ask("a")).status_code == retried
    commits.fail = moment
    assert http.delete("/v1/placements/a").status_code == 503
    assert placed(server.client) == (set() if moment == "after" else {"a"})
    assert http.delete("/v1/placements/a").status_code == 204
    assert [bool(server.client.admit(ask(id))) for id in "bcd"] == [True, True, False]


@pytest.mark.parametrize(
    ("location", "sharing", "protect"),
    [
        ("sqlite", "pooled", 0.5),
        ("sqlite", "packed", 0.5),
        ("sqlite", "packed", 0),
        ("postgresql", "pooled", 0.2),
    ],
    indirect=["location"],
)
def test_replicas_agree_with_each_other_and_the_checker(start, location, sharing, protect):
    fields = {"sharing": sharing, "max_utilisation": {"nodes": 0.8, "links": 0.4} if protect else {}}
    scenario = diamond(cpu=5, bandwidth=200, **fields)
    servers = [start(scenario, location) for _ in range(2)]
    faults, draw, clock = (
        [Commits(server) for server in servers],
        random.Random(os.environ.get("REPLICA_SEED", "1")),
        [0],
    )
    for server in servers:
        server.database.now = lambda connection: clock[0]
    states = set()
    for step in range(180):
        at, id, clock[0] = draw.randrange(2), f"r{draw.randrange(14)}", step
        client, kind = servers[at].client, draw.random()
        faults[at].fail = draw.choice([None] * 8 + ["before", "after"])
        try:
            chain = draw.choices(["nat", "firewall", "firewall"], k=draw.randint(1, 3))
            body = ask(id, chain=chain, rate=draw.uniform(5, 35), protect=draw.random() < protect)
            if kind < 0.45:
                client.admit(body, hold=draw.choice([None, 15]))
            elif kind < 0.65:
                client.resize(body)
            elif kind < 0.85:
                draw.choice([client.release, client.release, client.confirm])(id)
            elif kind < 0.95:
                part = draw.choice([("node", "north"), ("link", "out-south")])
                drain = partial(
                    client.drain, only=draw.choice([None, "hosting"] if "node" in part else [None])
                )
                draw.choice([drain, client.undrain, client.undrain])(*part)
            else:
                client.set_network(diamond(cpu=draw.randint(2, 6), bandwidth=200, **fields))
        except ServiceError as error:
            assert error.status in (404, 409, 410, 503)
        faults[at].fail = None
        if step % 12 == 11:
            one, other = (checked_plan(server.client) for server in servers)
            assert (one.placements, one.rejected) == (other.placements, other.rejected)
            assert one.instances == other.instances
            reported, true = to_data(client.usage()), to_data(check(client.scenario(), one).usage)
            # The scenario gives a node that is drained of hosting no capacity.
            drained = client.network().drained_hosts
            reported["nodes"] = [each for each in reported["nodes"] if each["node"] not in drained]
            for key in ("nodes", "links"):
                found, wanted = ([{"spare": 0} | each for each in usage[key]] for usage in (reported, true))
                assert found == [pytest.approx(each) for each in wanted]
            states |= {each.state for each in client.reservations()}
    assert replayed(servers[0].client.events()) == state(servers[1].client)
    assert states == {"placed", "held", "lost"}
    # By a new server's own clock, every hold is long over.
    firm = tuple(each for each in one.placements if client.get(each.request).state == "placed")
    assert checked_plan(start(scenario, location).client).placements == firm


def test_nobody_hears_of_a_batch_whose_commit_fails(start, monkeypatch):
    monkeypatch.setattr("chainplan.service.committer._BATCH_SECONDS", 60)
    server = start()
    server.client.admit(ask("old"))
    Commits(server).fail = "before"
    new = parse(Request, ask("new"))
    works = [
        lambda now: now.release("old"),
        lambda now: now.admit(new),
        lambda now: now.admit(new),
        lambda now: now.resize(replace(new, rate=20)),
        lambda now: now.page(None, None, 10),
        lambda now: now.events(0, 10),
        lambda now: now.drain("node", "north"),
        lambda now: now.get("old"),
    ]

    async def together():
        with server.database._lock:
            calls = asyncio.gather(*map(server.committer.run, works), return_exceptions=True)
            await asyncio.sleep(0)
        return await calls

    assert [answer.status for answer in asyncio.run(together())] == [503] * len(works)
    assert (placed(server.client), server.client.network().drained_nodes) == ({"old"}, ())
    assert replayed(server.client.events()) == state(server.client)


def test_a_full_database_refuses_writes_until_it_has_room(start):
    server = start(diamond(cpu=1000, bandwidth=None))

    def limit_pages(pages):
        with server.database.transaction() as connection:
            connection.exec_driver_sql(f"PRAGMA max_page_count = {pages}")

    limit_pages(1)
    answers = {f"r{n}": server.http.post("/v1/placements", json=ask(f"r{n}")) for n in range(40)}
    assert {answer.status_code for answer in answers.values()} == {201, 503}
    assert "full" in answers["r39"].json()["message"]
    assert placed(server.client) == {id for id, answer in answers.items() if answer.status_code == 201}
    limit_pages(100_000)
    assert server.http.post("/v1/placements", json=ask("r39")).status_code == 201
    assert health(server) == 200


def test_a_ledger_file_that_vanishes_and_returns(start, tmp_path):
    server, file = start(), tmp_path / "ledger.db"
    server.client.admit(ask("a"))
    file.rename(tmp_path / "away")
    for _ in range(2):
        assert server.http.post("/v1/placements", json=ask("b")).status_code == 503
    assert health(server) == 503 and not file.exists()
    (tmp_path / "away").rename(file)
    until(lambda: health(server) == 200)
    assert placed(server.client) == {"a"}


def test_memory_follows_a_ledger_restored_from_a_backup(start, tmp_path):
    server, file = start(), tmp_path / "ledger.db"
    server.client.admit(ask("a"))
    with closing(sqlite3.connect(file)) as live, closing(sqlite3.connect(tmp_path / "backup")) as backup:
        live.backup(backup)
    server.client.admit(ask("b"))
    for each in tmp_path.glob("ledger.db*"):
        each.unlink()
    assert server.http.get("/v1/plan").status_code == 503
    with server.database._lock:
        (tmp_path / "backup").rename(file)
        # This brings the ledger to the very revision that the first server remembers.
        start().client.admit(ask("c"))
    assert placed(server.client) == {"a", "c"}


def test_another_ledger_in_its_place_is_not_taken_for_it(start, tmp_path):
    server = start()
    server.client.admit(ask("a"))
    for file in tmp_path.glob("ledger.db*"):
        file.unlink()
    assert server.http.get("/v1/plan").status_code == 503
    start()
    assert "replaced by another" in server.http.get("/v1/plan").json()["message"]


def test_postgresql_crashes_and_returns(start, postgres):
    server = start(location=postgres.new_database())
    server.client.admit(ask("a"))
    postgres.crash()
    try:
        assert server.http.post("/v1/placements", json=ask("b")).status_code == 503
        assert (server.http.get("/v1/plan").status_code, health(server)) == (503, 503)
    finally:
        postgres.start()
    with Client(server.url) as patient:
        assert placed(patient) == {"a"}
        assert patient.admit(ask("b"))
    assert health(server) == 200


def test_a_silent_ledger_gives_503_in_bounded_time(start, monkeypatch):
    server = start()
    monkeypatch.setattr("chainplan.service.committer.PATIENCE_SECONDS", 0.2)
    with server.database._lock:
        assert server.http.post("/v1/placements", json=ask("a")).status_code == 503
        assert health(server) == 503
    monkeypatch.undo()
    assert placed(server.client) == set()


def test_a_fault_in_a_method_books_nothing(start):
    class Faulty(Engine):
        def admit(self, request, placement=None):
            answer = super().admit(request, placement)
            assert request.id != "bad"
            return answer

    server = start(diamond(cpu=1), new_engine=Faulty)
    server.client.admit(ask("a"))
    assert server.http.post("/v1/placements", json=ask("bad")).json()["code"] == "internal"
    assert server.client.admit(ask("b"))
    assert placed(server.client) == {"a", "b"}


def test_a_format_1_ledger_opens(tmp_path, warm):
    with in_thread(diamond(cpu=2, sharing="packed"), shutil.copy(FORMAT_1, tmp_path)) as server:
        client = server.client
        assert {
            each.id: (each.state, each.placement and each.placement.hosts) for each in client.reservations()
        } == {
            "café/1": ("placed", ("south",)),
            "shared": ("placed", ("south",)),
            "held": ("held", ("south",)),
            "pinned": ("lost", None),
        }
        assert client.network().drained_nodes == ("north",)
        assert client.network().scenario == diamond(cpu=3, sharing="packed")
        assert checked_plan(client).cost.total == pytest.approx(16.6)
        assert server.http.post("/v1/placements", json=ask("café/1")).status_code == 200
        assert server.http.get("/v1/placements/expired").status_code == 410
        client.release("released")
        client.undrain("node", "north")
        assert placed(client) == {"café/1", "shared", "held", "pinned"}
        assert replayed(client.events()) == state(client)


def test_a_new_file_that_another_process_is_writing_is_waited_for(tmp_path):
    with closing(sqlite3.connect(tmp_path / "ledger.db", check_same_thread=False)) as other:
        other.execute("BEGIN IMMEDIATE")
        timer = threading.Timer(0.3, other.commit)
        timer.start()
        with closing(Database(str(tmp_path / "ledger.db"))) as database, database.transaction() as connection:
            assert connection.exec_driver_sql("PRAGMA journal_mode").scalar() == "wal"
        timer.join()


def test_databases_that_cannot_be_ledgers(tmp_path):
    newer = shutil.copy(FORMAT_1, tmp_path)
    with closing(sqlite3.connect(newer)) as file, file:
        file.execute("UPDATE chainplan_version SET version_num = '99'")
    (notes := tmp_path / "notes.txt").write_text("not a database\n" * 100)
    for location, words in [
        (newer, "format 99 is newer"),
        (notes, "not a database"),
        (tmp_path / "missing/ledger.db", "unable to open"),
        ("sqlite://", "would forget"),
        ("mysql://user:secret@127.0.0.1/x", "expected a file or a postgresql"),
        ("postgresql://user:secret@127.0.0.1:port/x", "not a valid URL"),
    ]:
        with pytest.raises(InputError, match=words) as refusal:
            Database(str(location))
        assert "secret" not in str(refusal.value)
    assert notes.read_text() == "not a database\n" * 100


def test_a_refused_connection_does_not_show_the_password(postgres):
    location = postgres.new_database().replace("chainplan@", "stranger:secret@")
    with pytest.raises(InputError, match="stranger") as refusal:
        Database(location)
    assert "secret" not in str(refusal.value)


def test_a_ledger_that_overbooks_is_refused(start, tmp_path):
    with closing(sqlite3.connect(shutil.copy(FORMAT_1, tmp_path / "ledger.db"))) as file, file:
        file.execute("UPDATE chainplan_networks SET network = replace(network, '\"cpu\":3.0', '\"cpu\":2.0')")
    with pytest.raises(InputError, match=r"placement of .* is not valid"):
        start(diamond(cpu=2, sharing="packed"))


def test_an_emptied_ledger_gives_503(start, location):
    server = start(location=location)
    with server.database.transaction() as connection:
        connection.exec_driver_sql("DELETE FROM chainplan_head")
    response = server.http.post("/v1/placements", json=ask("a"))
    assert (response.status_code, health(server)) == (503, 503)
    assert "emptied" in response.json()["message"]
