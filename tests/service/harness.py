"""Servers and scenarios for the service's tests. Everything listens on loopback."""

import json
import os
import random
import signal
import socket
import threading
import time
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path

import httpx
import uvicorn

from chainplan.checker import check
from chainplan.methods.engine import Engine
from chainplan.model import to_data
from chainplan.service import Client
from chainplan.service.committer import Committer
from chainplan.service.database import Database
from chainplan.service.guards import Rules
from chainplan.service.listener import Server
from chainplan.service.server import build_app
from tests.support import build

FORMAT_1 = Path(__file__).parent / "ledger-format-1.db"
"""Written by the first release. Never write it again."""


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


def three_ways(cpu=(4, 4, 4), **more):
    """From `in` to `out` through north, south or far, each dearer than the one before."""
    hosts = ("north", "south", "far")
    nodes = [
        {"id": name, "capacity": {"cpu": amount}, "price": {"cpu": 1 + 4 * at}}
        for at, (name, amount) in enumerate(zip(hosts, cpu, strict=True))
    ]
    links = [
        {"source": end, "target": host, "bandwidth": 100, "price": 0.01 * (1 + at)}
        for end in ("in", "out")
        for at, host in enumerate(hosts)
    ]
    data = to_data(diamond()) | {"nodes": [{"id": "in"}, *nodes, {"id": "out"}], "links": links}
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
        # Loading the authorities for TLS, which is not used here, would take longer than most tests.
        self.client = Client(url, token=token, retries=0, verify=False)
        self.http = self.client._http


@contextmanager
def in_thread(scenario, location, new_engine=Engine, **rules):
    """A real server inside this process, so that tests can reach its clock and its connection."""
    running = Running()
    running.database = Database(str(location))
    running.committer = Committer(running.database, scenario, new_engine)
    app = build_app(running.committer, Rules(**rules))
    config = uvicorn.Config(app, log_config=None, ws="none", timeout_graceful_shutdown=2)
    server = Server(config, app.state.stopping)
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
    """`chainplan serve`, with these arguments and environment variables."""

    def __init__(self, forker, log, *arguments, **variables):
        self._log, self._token = log, variables.get("CHAINPLAN_TOKEN")
        self.process = forker.start(["serve", *arguments], log, **variables)

    def ready(self):
        line = self.process.first_line()
        assert line.startswith("Serving on "), self._log.read_text()
        self.connect(line.split()[-1], self._token)
        return self

    def refusal(self):
        assert self.process.wait() == 2
        return self._log.read_text()

    def log(self):
        return [json.loads(line) for line in self._log.read_text().splitlines()]

    def stop(self):
        os.kill(self.process.pid, signal.SIGTERM)
        return self.process.wait()

    def kill(self):
        self.process.kill()


def health(server):
    return httpx.get(f"{server.url}/healthz", trust_env=False, verify=False).status_code


def spare_port():
    """A free one below those that connections are given, so that it is still free after a restart."""
    while True:
        port = random.SystemRandom().randrange(15_000, 32_000)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def state(client):
    return {each.id: each for each in client.reservations()}


def replayed(events):
    """What a follower knows that sees only these events, which must be all from the first."""
    known = {}
    for sequence, event in enumerate(events, 1):
        assert event.sequence == sequence
        assert event.reservation != known.get(event.id), f"{event} changes nothing"
        if event.reservation is None:
            del known[event.id]
        else:
            known[event.id] = event.reservation
    return known


def kinds(client, after=0):
    return [(event.kind, event.id) for event in client.events(after)]


class Follower:
    """Follows one address in a thread, whatever happens to the server there, until `finish`."""

    def __init__(self, url):
        self.events, self._url = [], url
        self._thread = threading.Thread(target=self._follow, daemon=True)
        self._thread.start()

    def _follow(self):
        with Client(self._url, retries=0, verify=False) as client:
            self.events.extend(takewhile(lambda event: event.id != "the end", client.events(follow=True)))

    def finish(self, client):
        """Its events, once it has seen all. This leaves a reservation behind."""
        assert client.admit({"id": "the end", "source": "in", "target": "in", "rate": 1, "chain": []})
        self._thread.join(60)
        assert not self._thread.is_alive()
        return self.events
