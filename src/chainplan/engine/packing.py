"""Packed sharing: which instances take the flows that one request brings to one pool."""

import math

from chainplan.engine.state import bin_has_room
from chainplan.model import TOLERANCE
from chainplan.solving.arrays import NONE, Records
from chainplan.solving.jit import inlined, step

MAX_TRIALS = 2_000


@inlined
def tightest_bin(bins: Records, pool: Records, throughput: float, rate: float) -> int:
    """The fullest instance that has room for a flow, or NONE."""
    best, at = NONE, pool.first_bin
    while at != NONE:
        if bin_has_room(bins[at], throughput, rate) and (best == NONE or bins[at].total > bins[best].total):
            best = at
        at = bins[at].next
    return best


@step
def unused_number(bins: Records, pool: Records, above: int) -> int:
    """The lowest instance number over `above` that a pool does not use."""
    number, at = above + 1, pool.first_bin
    while at != NONE and bins[at].number <= number:
        if bins[at].number == number:
            number += 1
        at = bins[at].next
    return number


@step
def _candidates(bins: Records, pool: Records, throughput: float, flows: Records, rooms: Records) -> int:
    """Lists the instances worth trying: the best fit for one flow, and the m emptiest for m flows."""
    listed = 0
    at = pool.first_bin if len(flows) > 1 else tightest_bin(bins, pool, throughput, flows[0].rate)
    while at != NONE:
        room, place = throughput + TOLERANCE - bins[at].total - bins[at].error, listed
        while place > 0 and rooms[place - 1].room < room:
            rooms[place] = rooms[place - 1]
            place -= 1
        rooms[place].room, rooms[place].number = room, bins[at].number
        listed = min(listed + 1, len(flows))
        at = bins[at].next if len(flows) > 1 else NONE
    return listed


@inlined
def _joins(flows: Records, depth: int, room: float) -> bool:
    """Whether a flow fits in its trial's room beside those above it. As in `bin_has_room`, a tiny one counts."""
    largest, rest = flows[depth].rate, 0.0
    for above in flows[:depth]:
        if above.trial == flows[depth].trial:
            largest, rest = max(largest, above.rate), rest + min(largest, above.rate)
    return bool(largest - room + rest <= 0)


@step
def pack(bins: Records, pool: Records, throughput: float, flows: Records, rooms: Records) -> tuple[int, int]:
    """Sets each flow's `bin` to an instance number, starting as few instances as can be.

    Returns how many it starts, and the trials that took. At MAX_TRIALS, fewer might do.
    """
    count = len(flows)
    existing = _candidates(bins, pool, throughput, flows, rooms)
    excess = 0.0
    for at in range(count):
        excess += flows[at].rate - (rooms[at].room if at < existing else 0.0)
        rooms[existing + at].room = throughput + TOLERANCE
        previous = rooms[existing + at - 1].number if at else NONE
        rooms[existing + at].number = flows[at].bin = unused_number(bins, pool, previous)
    fewest = max(0, math.ceil(excess / (throughput + TOLERANCE) - 1e-9))

    # Depth first over the flows. A flow may go in a listed instance, one started above it, or the next new one.
    best, depth, trials = count + 1, 0, 0
    flows[0].trial = -1
    while depth >= 0 and best > fewest and trials < MAX_TRIALS:
        trials += 1
        flow, started = flows[depth], 0
        for above in range(depth):
            started = max(started, flows[above].trial - existing + 1)
        end = existing + min(started + 1, best - 1) if started < best else 0
        flow.trial += 1
        while flow.trial < end and not _joins(flows, depth, rooms[flow.trial].room):
            flow.trial += 1
        if flow.trial >= end:
            depth -= 1
            continue
        if depth + 1 < count:
            depth += 1
            flows[depth].trial = -1
        else:
            best = max(started, flow.trial - existing + 1)
            for at in range(count):
                flows[at].bin = rooms[flows[at].trial].number
    return best, trials
