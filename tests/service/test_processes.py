"""`chainplan serve` as real processes: races, SIGKILL, a full disk, TLS and fuzzing."""

import json
import os
import random
import resource
import shutil
import ssl
import subprocess
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from chainplan.service import Client, ServiceError
from tests.service.harness import ask, checked_plan, diamond, health, placed, until
from tests.support import run

CLIENTS = 32
KILL_ROUNDS = int(os.environ.get("KILL_ROUNDS", "4"))


def race(work):
    gate = threading.Barrier(CLIENTS)

    def client(number):
        gate.wait()
        return work(number)

    with ThreadPoolExecutor(CLIENTS) as pool:
        return list(pool.map(client, range(CLIENTS)))


def test_32_clients_race_for_scarce_capacity_on_two_replicas(spawn, location):
    servers = [spawn(diamond(cpu=10, bandwidth=400), "--database", location) for _ in range(2)]
    servers = [server.ready() for server in servers]

    def post(number, body):
        return servers[number % 2].http.post("/v1/placements", json=body)

    same = race(lambda number: post(number, ask("same")))
    assert Counter(each.status_code for each in same) == {201: 1, 200: 31}
    assert len({each.text for each in same}) == 1
    rivals = race(lambda number: post(number, ask("rival", rate=1 + number / 10)).status_code)
    assert Counter(rivals) == {201: 1, 409: 31}
    scarce = race(lambda number: post(number, ask(f"r{number}")).status_code)
    assert Counter(scarce) == {201: 18, 409: 14}
    winners = {"same", "rival", *(f"r{number}" for number in range(CLIENTS) if scarce[number] == 201)}
    assert placed(servers[0].client) == placed(servers[1].client) == winners
    for id in winners:
        servers[0].client.release(id)

    def churn(number):
        draw, mine, refused = random.Random(number), [], 0
        for step in range(15):
            client = draw.choice(servers).client
            if mine and draw.random() < 0.6:
                client.release(mine.pop())
            chain = draw.choices(["nat", "firewall"], k=2)
            if reservation := client.admit(ask(f"{number}-{step}", rate=draw.uniform(5, 60), chain=chain)):
                mine.append(reservation.id)
            refused += not reservation
        return mine, refused

    kept, refused = zip(*race(churn), strict=True)
    assert 0 < sum(refused) < 15 * CLIENTS
    assert placed(servers[0].client) == placed(servers[1].client) == {id for mine in kept for id in mine}


class Caller:
    """Places and releases until the server dies, and remembers what it was told."""

    def __init__(self, name):
        self.name, self.draw = name, random.Random(name)
        self.live, self.released, self.unanswered, self.answered = {}, set(), None, 0

    def work(self, client):
        for _ in range(5000):
            leaving = self.live and self.draw.random() < len(self.live) / 40
            self.unanswered = self.draw.choice(list(self.live)) if leaving else f"{self.name}/{self.answered}"
            try:
                self.retry(client)
            except ServiceError as error:
                assert "cannot reach" in error.message
                return

    def retry(self, client):
        if (id := self.unanswered) in self.live:
            client.release(id)
            del self.live[id]
            self.released.add(id)
        elif id:
            self.live[id] = client.admit(ask(id, chain=["firewall", "nat"])).placement
        self.unanswered = None
        self.answered += 1


@pytest.mark.timeout(600 + 30 * KILL_ROUNDS)
def test_sigkill_under_load_loses_nothing_and_books_nothing_twice(spawn, location):
    """KILL_ROUNDS=50 gives the full run."""
    scenario, draw = diamond(cpu=250, bandwidth=10_000), random.Random(0)
    callers = [Caller(f"caller{number}") for number in range(8)]
    for round in range(KILL_ROUNDS + 1):
        server = spawn(scenario, "--database", location).ready()
        doubtful = {caller.unanswered for caller in callers}
        found = {each.request: each for each in checked_plan(server.client).placements}
        told = {id: placement for caller in callers for id, placement in caller.live.items()}
        assert {id: found[id] for id in found.keys() - doubtful} == {
            id: told[id] for id in told.keys() - doubtful
        }
        for caller in callers:
            caller.retry(server.client)
        told = {id: placement for caller in callers for id, placement in caller.live.items()}
        assert {each.request: each for each in checked_plan(server.client).placements} == told
        assert all(told[id] == found[id] for id in told.keys() & found.keys())
        if round == KILL_ROUNDS:
            break
        goal = sum(caller.answered for caller in callers) + draw.randint(50, 200)
        with ThreadPoolExecutor(len(callers)) as pool:
            calls = [pool.submit(caller.work, server.client) for caller in callers]
            try:
                until(lambda goal=goal: sum(caller.answered for caller in callers) >= goal)
                time.sleep(draw.random() / 50)
            finally:
                server.kill()
            for call in calls:
                call.result()
        assert all(caller.unanswered for caller in callers)
    assert told and any(caller.released for caller in callers)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux, to limit a process's files")
def test_a_full_disk_then_a_clean_stop_then_a_contradiction(spawn, tmp_path):
    scenario = diamond(cpu=100)
    server = spawn(scenario, token="hunter2").ready()
    server.client.admit(ask("before"))
    _, most = resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE)
    full = (tmp_path / "network.ledger.db-wal").stat().st_size
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (full, most))
    assert server.http.post("/v1/placements", json=ask("during")).status_code == 503
    assert server.http.delete("/v1/placements/before").status_code == 503
    assert (placed(server.client), health(server)) == ({"before"}, 503)
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (most, most))
    until(lambda: health(server) == 200)
    assert server.http.post("/v1/placements", json=ask("during")).status_code == 201

    server.process.terminate()
    assert server.process.wait(30) == 0
    assert [file.name for file in tmp_path.glob("*.db*")] == ["network.ledger.db"]
    log = server.log()
    assert [line["status"] for line in log if line.get("id") == "during"] == [503, 201]
    assert log[-1]["message"] == "stopped" and "hunter2" not in json.dumps(log)

    diamond(cpu=99).save(tmp_path / "network.json")
    done = run("serve", tmp_path / "network.json", "--port", 0, timeout=300)
    assert done.returncode == 2
    assert "node 'north' capacity cpu is 99 in the scenario and 100 in the ledger" in done.stderr


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl, to make a certificate")
def test_tls_with_client_certificates(spawn, tmp_path):
    certificate, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    command = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*command.split(), "-out", certificate, "-keyout", key], check=True, capture_output=True)
    server = spawn(diamond(), "--tls-cert", certificate, "--tls-key", key, "--tls-client-ca", certificate)
    url = server.ready().url
    assert url.startswith("https://")
    context = ssl.create_default_context(cafile=certificate)
    with Client(url, verify=context, retries=0) as client, pytest.raises(ServiceError, match="cannot reach"):
        client.plan()
    context.load_cert_chain(certificate, key)
    with Client(url, verify=context) as client:
        assert client.admit(ask("a"))


def test_schemathesis_finds_no_server_error(spawn, tmp_path):
    server = spawn(diamond()).ready()
    server.client.admit(ask("a"))
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{server.url}/openapi.json"]
    command += ["--checks", checks, "--phases", "fuzzing", "--seed", "1"]
    command += ["--max-examples", os.environ.get("FUZZ_EXAMPLES", "20"), "--suppress-health-check", "all"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr
    statuses = Counter(line["status"] for line in server.log() if "status" in line)
    assert statuses.total() > 100 and max(statuses) < 500
    checked_plan(server.client)
