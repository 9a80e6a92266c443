"""Durable admissions per second: beside a bare endpoint that commits one row for each request, beside the service
as it was before it wrote events, and during a rebalance.

The bare endpoint has the same stack (uvicorn, FastAPI, SQLAlchemy, a SQLite file with the same settings) and
gets the same bodies. It has no guards, logs or metrics. It runs both on the event loop and in a thread, and
the quicker counts. The servers take turns in rounds, and each ratio is the median over the rounds.
"""

import argparse
import asyncio
import io
import os
import statistics
import subprocess
import sys
import tempfile
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import islice, takewhile
from pathlib import Path

import sqlalchemy as sql
from common import ROOT, machine
from fastapi import FastAPI, Request, Response
from starlette.concurrency import run_in_threadpool

from chainplan.cli.shared import print_table
from chainplan.service import Client
from chainplan.service.bodies import to_json
from chainplan.service.database import Database, execute
from chainplan.service.listener import Listener

BEFORE_EVENTS = "27e8e87"
"""The last commit whose service wrote no events."""


def serve_bare(file):
    database, app = Database(file), FastAPI()
    insert = sql.text("INSERT INTO bare (body) VALUES (:body)")
    with database.transaction() as connection:
        connection.exec_driver_sql("CREATE TABLE bare (id INTEGER PRIMARY KEY, body TEXT)")

    def commit(body):
        with database.transaction() as connection:
            execute(connection, insert, {"body": body.decode()})
        return Response("{}", 201)

    @app.post("/loop")
    async def on_the_loop(request: Request):
        return commit(await request.body())

    @app.post("/thread")
    async def in_a_thread(request: Request):
        return await run_in_threadpool(commit, await request.body())

    Listener("127.0.0.1", 0, authenticated=False).run(app)


def workload():
    """The SFC-CEB preset on Uunet, with its limits raised so that every request has room."""
    from chainplan.experiments.presets import generate
    from chainplan.methods.engine import Engine

    drawn = generate("sfc-ceb", requests=2000, seed=1)
    nodes = [
        replace(node, capacity={name: amount * 1e4 for name, amount in node.capacity.items()})
        if isinstance(node.capacity, dict)
        else node
        for node in drawn.nodes
    ]
    links = [replace(link, bandwidth=link.bandwidth and link.bandwidth * 1e4) for link in drawn.links]
    scenario = replace(drawn, nodes=nodes, links=links, requests=())
    kinds = list(filter(Engine(scenario).quote, drawn.requests))
    # Scattered ids, so that the ledger's index does not just grow at one end.
    ids = (f"{number * 2654435761 % 2**32:08x}" for number in range(2**32))
    return scenario, (replace(kinds[number % len(kinds)], id=id) for number, id in enumerate(ids))


def fill(file, scenario, requests):
    from chainplan.methods.engine import Engine
    from chainplan.service.committer import Committer

    with Committer(Database(str(file)), scenario, Engine) as committer:
        asyncio.run(committer.run(lambda now: [now.admit(request) for request in requests], 3600))
    return committer.counts["placed"]


def source_at(commit, folder):
    archive = subprocess.run(
        ["git", "archive", "--format=zip", commit, "src"], cwd=ROOT, check=True, capture_output=True
    )
    zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(folder)
    return folder / "src"


@contextmanager
def server(log, *arguments, source=ROOT / "src"):
    """Yields the port, and the seconds until it was ready."""
    start = time.perf_counter()
    with (
        log.open("w") as errors,
        subprocess.Popen(
            [sys.executable, *arguments],
            stdout=subprocess.PIPE,
            stderr=errors,
            env=os.environ | {"PYTHONPATH": str(source)},
        ) as process,
    ):
        try:
            if not (line := process.stdout.readline()):
                sys.exit(log.read_text())
            yield int(line.rpartition(b":")[2]), time.perf_counter() - start
        finally:
            process.terminate()


async def load(port, path, bodies, clients):
    """Each client sends its next request on getting an answer. Bare sockets leave the cores to the server."""
    head = f"POST {path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n".encode()
    waiting, waits = (head % len(body) + body for body in bodies), []

    async def client():
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        for message in waiting:
            start = time.perf_counter()
            writer.write(message)
            headers = await reader.readuntil(b"\r\n\r\n")
            body = await reader.readexactly(int(headers.partition(b"content-length:")[2].split()[0]))
            waits.append(time.perf_counter() - start)
            if not headers.startswith(b"HTTP/1.1 201"):
                raise RuntimeError(f"not admitted: {body}")
        writer.close()

    start = time.perf_counter()
    async with asyncio.timeout(1800):
        await asyncio.gather(*(client() for _ in range(clients)))
    return len(waits) / (time.perf_counter() - start), waits


def compare(targets, requests, clients, rounds, size):
    rates, waits = {name: [] for name in targets}, {name: [] for name in targets}
    for round in range(rounds + 1):
        bodies = [to_json(next(requests)).encode() for _ in range(size)]
        for name, (port, path) in targets.items():
            rate, seconds = asyncio.run(load(port, path, bodies, clients))
            if round:  # The first warms up.
                rates[name].append(rate)
                waits[name] += seconds
    print(f"\n{clients} client{'s' * (clients > 1)}, {rounds} rounds of {size:,} requests")
    print_table(
        ["server", "per second", "p50 ms", "p99 ms"],
        [
            (name, statistics.median(rates[name]), 1000 * cuts[49], 1000 * cuts[98])
            for name in targets
            for cuts in [statistics.quantiles(waits[name], n=100)]
        ],
    )
    loop, thread, before, fresh, full = rates.values()
    bare = max(loop, thread, key=statistics.median)
    for label, upper, lower, target in (
        ("fresh / bare", fresh, bare, 0.5),
        ("fresh / before events", fresh, before, 0.9),
        ("full / fresh", full, fresh, 0.8),
    ):
        ratio = statistics.median(a / b for a, b in zip(upper, lower, strict=True))
        print(f"  {label}: {ratio:.2f} (target {target})")


def beside_a_rebalance(port, requests, rounds, time_limit):
    """Each round admits from a rebalance's start to its answer, and then as many again with none."""
    bodies = (to_json(request).encode() for request in requests)
    rows, ratios = [], []
    with Client(f"http://127.0.0.1:{port}") as client, ThreadPoolExecutor(1) as pool:
        # This compiles the planner. The later rounds find it loaded.
        client.rebalance(0, time_limit=0.1)
        for _ in range(rounds):
            call = pool.submit(client.rebalance, 20, time_limit=time_limit)
            meanwhile = takewhile(lambda _, call=call: not call.done(), bodies)
            busy = asyncio.run(load(port, "/v1/placements", meanwhile, 32))
            idle = asyncio.run(load(port, "/v1/placements", islice(bodies, len(busy[1])), 32))
            during, without = (1000 * statistics.quantiles(waits, n=100)[98] for _, waits in (busy, idle))
            rows.append((len(call.result().moves), len(busy[1]) / busy[0], busy[0], idle[0], during, without))
            ratios.append(during / without)
    print(f"\n32 clients, during a rebalance with a time limit of {time_limit} s, and without one")
    print_table(["moves", "seconds", "per second", "without", "p99 ms", "without"], rows)
    print(f"  p99 during / without: {statistics.median(ratios):.2f} (target at most 2)")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a smaller ledger and fewer requests")
    parser.add_argument("--folder", help="where the ledgers go; it should be on a real disk")
    parser.add_argument("--bare", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.bare:
        return serve_bare(options.bare)
    live, rounds, size = (5000, 3, 320) if options.quick else (100_000, 7, 960)
    scenario, requests = workload()
    print(machine())
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=options.folder)))
        scenario.save(folder / "network.json")
        live = fill(folder / "full.db", scenario, (next(requests) for _ in range(live)))
        bare, _ = stack.enter_context(server(folder / "bare.log", __file__, "--bare", folder / "bare.db"))
        targets = {"bare, on the loop": (bare, "/loop"), "bare, in a thread": (bare, "/thread")}
        serve = ["-m", "chainplan", "serve", folder / "network.json", "--port", "0", "--database"]
        earlier = source_at(BEFORE_EVENTS, folder)
        port, _ = stack.enter_context(
            server(folder / "before.log", *serve, folder / "before.db", source=earlier)
        )
        targets["before events, fresh"] = port, "/v1/placements"
        for name, count in (("fresh", 0), ("full", live)):
            port, seconds = stack.enter_context(server(folder / f"{name}.log", *serve, folder / f"{name}.db"))
            targets[f"chainplan, {name}"] = port, "/v1/placements"
            print(f"Start with {count:,} placements ({name}): {seconds:.1f} s")
        compare(targets, requests, 32, rounds, size)
        compare(targets, requests, 1, rounds, size // 4)
        beside_a_rebalance(targets["chainplan, fresh"][0], requests, *((1, 2) if options.quick else (3, 10)))


if __name__ == "__main__":
    main()
