"""Real orchestrator processes on loopback, with a tap in front of each that sees all that peers send it."""

import socket
import threading
import time
from collections import defaultdict
from contextlib import ExitStack, suppress
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

import httpx

from chainplan.domains.files import write_split
from chainplan.domains.messages import Part
from chainplan.domains.routes import Step, stitch
from chainplan.model import Leg, Placement, Plan, parse
from chainplan.service import Client
from tests.service.harness import until

TOKEN = "for-clients"


class Seen(NamedTuple):
    recipient: str
    kind: str
    headers: dict
    body: bytes


def free_ports(count):
    with ExitStack() as stack:
        return [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)
        ]


class Cluster:
    """`meddle(seen, forward)` returns the response to pass back, or None to cut the connection."""

    def __init__(self, forker, scenario, folder, *arguments, timing="{timeout: 4, patience: 30, hold: 6}"):
        self.forker, self.scenario, self.arguments = forker, scenario, arguments
        self.names = sorted({node.provider for node in scenario.nodes})
        self.seen, self.answers, self.processes = [], [], {}
        self.mend()
        self.taps = {name: ThreadingHTTPServer(("127.0.0.1", 0), _tap(self, name)) for name in self.names}
        self.ports = dict(zip(self.names, free_ports(len(self.names)), strict=True))
        addresses = {name: f"http://127.0.0.1:{tap.server_port}" for name, tap in self.taps.items()}
        self.members = dict(zip(self.names, write_split(scenario, folder, addresses), strict=True))
        for member in self.members.values():
            member.file.write_text(f"{member.file.read_text()}timing: {timing}\n")
        self._skipped = folder / "skipped"
        self._skipped.touch()
        self.clients = {name: Client(self.url(name), token=TOKEN, retries=0) for name in self.names}
        self.http = httpx.Client(trust_env=False, timeout=60)

    def __enter__(self):
        for tap in self.taps.values():
            threading.Thread(target=tap.serve_forever, args=(0.02,), daemon=True).start()
        try:
            self.revive()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *error):
        for name in list(self.processes):
            self.kill(name)
        for name, tap in self.taps.items():
            tap.shutdown()
            tap.server_close()
            self.clients[name].close()
        self.http.close()

    def url(self, name):
        return f"http://127.0.0.1:{self.ports[name]}"

    def mend(self):
        self.meddle = lambda seen, forward: forward()

    def revive(self):
        """Starts every provider that is not running."""
        for name in [name for name in self.names if name not in self.processes]:
            file = self.members[name].file
            command = ["serve", file, f"--port={self.ports[name]}", *self.arguments]
            self.processes[name] = self.forker.start(
                command, file.with_suffix(".log"), CHAINPLAN_TOKEN=TOKEN, SKIPPED=str(self._skipped)
            )
            assert self.processes[name].first_line().startswith("Serving"), self.log(name)
            assert self.http.get(f"{self.url(name)}/healthz").status_code == 200

    def skip(self, seconds=6):
        """Moves every provider's clock on, by default until its holds have lapsed."""
        with self._skipped.open("a") as file:
            file.write("." * seconds)

    def log(self, name):
        return self.members[name].file.with_suffix(".log").read_text()

    def kill(self, name):
        if fork := self.processes.pop(name, None):
            fork.kill()

    def forward(self, seen):
        with suppress(httpx.TransportError):
            url = f"{self.url(seen.recipient)}/peer/v1/{seen.kind}"
            response = self.http.post(url, content=seen.body, headers=seen.headers | {"connection": "close"})
            self.answers.append(response)
            return response

    def get(self, name, path):
        response = self.http.get(self.url(name) + path, headers={"authorization": f"Bearer {TOKEN}"})
        return response.raise_for_status().json()["items"]

    def _whole(self):
        shares = defaultdict(dict)
        for name in self.names:
            for share in self.get(name, "/v1/shares"):
                if share["state"] == "held" or name in shares[share["ingress"], share["id"]]:
                    return None
                shares[share["ingress"], share["id"]][name] = [
                    Placement("-", tuple(part["hosts"]), tuple(parse(Leg, leg) for leg in part["legs"]))
                    for part in share["parts"]
                ]
        placements = []
        for name in self.names:
            for each in self.get(name, "/v1/placements?limit=1000"):
                steps = [
                    Step(part["provider"], Part(None, None, 0, 0)) for part in each["placement"]["parts"]
                ]
                parts = shares.pop((name, each["id"]), {})
                providers = {step.provider for step in steps}
                assert set(parts) >= providers, "a placed chain lacks a domain"
                if set(parts) > providers:
                    # An abandoned attempt's share, which recovery has yet to release.
                    return None
                placements.append(replace(stitch(each["id"], steps, parts), delay=each["placement"]["delay"]))
        return None if shares else Plan(placements=tuple(placements))

    def settled(self):
        """The whole plan, once nothing is booked anywhere but chains that are in all of their domains."""
        return until(lambda: self._whole() or time.sleep(0.05), 60)

    def clear(self):
        self.mend()
        self.revive()
        self.settled()
        for client in self.clients.values():
            for each in list(client.reservations()):
                client.release(each.id)
        assert self.settled().placements == ()


def _tap(cluster, recipient):
    class Tap(BaseHTTPRequestHandler):
        def do_POST(self):
            headers = {name.lower(): value for name, value in self.headers.items()}
            seen = Seen(
                recipient,
                self.path.rpartition("/")[2],
                headers,
                self.rfile.read(int(headers["content-length"])),
            )
            cluster.seen.append(seen)
            response = cluster.meddle(seen, lambda: cluster.forward(seen))
            if response is not None:
                with suppress(OSError):
                    self.send_response(response.status_code)
                    for name, value in response.headers.items():
                        self.send_header(name, value)
                    self.end_headers()
                    self.wfile.write(response.content)

        def log_message(self, *arguments):
            pass

    return Tap
