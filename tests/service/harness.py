"""Servers and databases for the service's tests. Everything listens on loopback."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import psycopg
import uvicorn

from chainplan.checker import check
from chainplan.methods.engine import Engine
from chainplan.service import Client
from chainplan.service.committer import Committer
from chainplan.service.database import Database
from chainplan.service.guards import Rules
from chainplan.service.server import build_app
from tests.support import build


def diamond(cpu=4, bandwidth=1000, **more):
    """Two ways from `in` to `out`. The host on the northern one is cheaper."""
    data = {
        "nodes": [
            {"id": "in"},
            {"id": "north", "capacity": {"cpu": cpu}, "price": {"cpu": 1}},
            {"id": "south", "capacity": {"cpu": cpu}, "price": {"cpu": 5}},
            {"id": "out"},
        ],
        "links": [
            {"source": end, "target": host, "bandwidth": bandwidth, "delay": 1, "price": 0.01}
            | {"duplex": end == "out"}
            for end in ("in", "out")
            for host in ("north", "south")
        ],
        "functions": [
            {"id": "nat", "demand": {"cpu": 1}},
            {"id": "firewall", "demand": {"cpu": 1}, "throughput": 50, "setup_cost": 1},
        ],
    }
    return build(**data | more)


def ask(id, **more):
    """A request that takes one cpu."""
    return {"id": id, "source": "in", "target": "out", "rate": 10, "chain": ["nat"]} | more


def checked_plan(client):
    """The service's plan, once the checker has passed it."""
    plan = client.plan()
    verdict = check(client.scenario(), plan)
    assert verdict.ok, verdict.problems
    return plan


def placed(client):
    return {placement.request for placement in checked_plan(client).placements}


def until(condition, seconds=30):
    end = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < end, "timed out"
        time.sleep(0.02)
    return value


class Running:
    """A server's address, a client that never retries, and plain HTTP."""

    def connect(self, url, token=None):
        self.url = url
        self.client = Client(url, token=token, retries=0)
        self.http = self.client._http


@contextmanager
def in_thread(scenario, location, new_engine=Engine, **rules):
    """A real server inside this process, so that tests can reach its clock and its connection."""
    running = Running()
    running.database = Database(str(location))
    running.committer = Committer(running.database, scenario, new_engine)
    app = build_app(running.committer, Rules(**rules))
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, ws="none", timeout_graceful_shutdown=2))
    with running.committer, socket.socket(proto=socket.IPPROTO_TCP) as bound:
        bound.bind(("127.0.0.1", 0))
        bound.listen()
        thread = threading.Thread(target=server.run, args=([bound],))
        running.connect(f"http://127.0.0.1:{bound.getsockname()[1]}", rules.get("token"))
        thread.start()
        try:
            yield running
        finally:
            running.client.close()
            server.should_exit = True
            thread.join()


class Process(Running):
    """`chainplan serve` on a free port."""

    def __init__(self, scenario_file, *options, token=None):
        handle, name = tempfile.mkstemp(".log", dir=scenario_file.parent)
        self._log, self._token = Path(name), token
        environment = {key: value for key, value in os.environ.items() if not key.startswith("CHAINPLAN_")}
        self.process = subprocess.Popen(
            [sys.executable, "-m", "chainplan", "serve", scenario_file, "--port", "0", *map(str, options)],
            stdout=subprocess.PIPE,
            stderr=handle,
            text=True,
            env=environment | ({"CHAINPLAN_TOKEN": token} if token else {}),
        )
        os.close(handle)

    def ready(self):
        line = self.process.stdout.readline()
        assert line.startswith("Serving on "), self._log.read_text()
        self.connect(line.split()[-1], self._token)
        return self

    def log(self):
        return [json.loads(line) for line in self._log.read_text().splitlines()]

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.process.stdout.close()


def health(server):
    return httpx.get(f"{server.url}/healthz", trust_env=False).status_code


def postgres_binaries():
    """The folder that holds the server, or None."""
    found = [*sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), reverse=True), shutil.which("initdb")]
    return Path(found[0]).resolve().parent if found[0] else None


class Postgres:
    """A private cluster."""

    def __init__(self, binaries):
        self._binaries = binaries
        self._folder = Path(tempfile.mkdtemp(prefix="chainplan-postgres-"))
        # PostgreSQL refuses to run as root.
        self._user = "nobody" if os.geteuid() == 0 else None
        if self._user:
            shutil.chown(self._folder, self._user)
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self._port = probe.getsockname()[1]
        self._count = 0
        self._run("initdb", "--auth=trust", "--username=chainplan", "--encoding=UTF8", "--locale=C", "-N")

    def start(self):
        options = f"-p {self._port} -c listen_addresses=127.0.0.1 -c unix_socket_directories=''"
        self._run("pg_ctl", "start", "--wait", "--log=log", "-o", options)

    def crash(self):
        self._run("pg_ctl", "stop", "--wait", "--mode=immediate")

    def remove(self):
        if (self._folder / "data/postmaster.pid").exists():
            self.crash()
        shutil.rmtree(self._folder)

    def new_database(self):
        """A schema of its own, which is much quicker to make than a database."""
        self._count += 1
        server = f"postgresql://chainplan@127.0.0.1:{self._port}"
        with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
            connection.execute(f"CREATE SCHEMA ledger{self._count}")
        return f"{server}/postgres?options=-csearch_path%3Dledger{self._count}"

    def _run(self, program, *arguments):
        command = [self._binaries / program, *arguments, "-D", "data"]
        done = subprocess.run(command, cwd=self._folder, user=self._user, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
