"""The search of a rebalance. It runs in a child process, which reads the ledger itself and takes no lock."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from functools import partial

from chainplan.formats.documents import collector_paused
from chainplan.methods.engine import Engine
from chainplan.model import Placement, Plan
from chainplan.model.variants import with_purchases
from chainplan.planning import place
from chainplan.planning.auto.planner import load_compiled_code
from chainplan.service.database import Database
from chainplan.service.headroom import crowding
from chainplan.service.ledger import Ledger
from chainplan.service.moves import Step, carry_out, without_idle
from chainplan.service.narrowing import pinned, unprotected
from chainplan.service.reservations import Proposal, Reservations
from chainplan.service.telemetry import log_as_json
from chainplan.service.warming import GraphSearch

_NICENESS = 10


def propose(location: str, max_moves: int, time_limit: float) -> list[Proposal]:
    """Moves that would save cost on the ledger as it is now, in an order in which they can be made."""
    log_as_json("error")
    load_compiled_code(False)
    # On Linux a priority belongs to a thread and those that it starts, and cannot be raised again.
    yielding = partial(os.nice, _NICENESS) if sys.platform == "linux" else None
    with ThreadPoolExecutor(1, initializer=yielding) as thread:
        return thread.submit(_search, location, max_moves, time_limit).result()


def _search(location: str, max_moves: int, time_limit: float) -> list[Proposal]:
    reserved = _read(location)
    residual, entries = reserved.engine.residual, reserved.entries
    if not (residual.booked and max_moves):
        return []
    # The owner of a hold is deploying it where it was told to.
    requests = [
        pinned(each.request, each.placement.hosts)
        if entries[id].state == "held" and not each.request.protect
        else each.request
        for id, each in residual.booked.items()
    ]
    scenario = replace(
        with_purchases(residual.scenario, ()),
        requests=tuple(requests),
        max_utilisation=crowding(residual).ceilings,
    )
    previous = Plan(placements=tuple(each.placement for each in residual.booked.values()))
    plan = place(scenario, previous=previous, max_moves=max_moves, time_limit=time_limit, threads=1)
    steps = []
    for after in plan.placements:
        old = entries[after.request].reservation
        assert old and old.placement
        if old.state == "placed" and _course(after) != _course(old.placement):
            request = old.request if old.placement.backup else unprotected(old.request)
            steps.append(Step(request, old.placement, after))
    done = without_idle(reserved.bookings, carry_out(reserved.bookings, steps[:max_moves]), time_limit)
    return [Proposal(entries[step.request.id].revision, step.after) for step in done]


def _read(location: str) -> Reservations:
    with closing(Database(location, versions=None)) as database, database.snapshot() as connection:
        ledger = Ledger(connection)
        head, network, entries = ledger.head(), ledger.network(), ledger.live()
    new_engine = partial(Engine, method="exact")
    reserved = Reservations(new_engine, network, GraphSearch(new_engine))
    with collector_paused():
        reserved.follow(entries, head.revision)
    return reserved


def _course(placement: Placement) -> object:
    """What must be deployed anew if it changes."""
    return placement.hosts, placement.legs, placement.backup and _course(placement.on_backup())
