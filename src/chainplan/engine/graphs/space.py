"""The memory of a search for a graph. Stages, legs and flows are numbered within their request."""

from typing import NamedTuple

import numpy as np

from chainplan.engine.network import Network
from chainplan.model.requests import MAX_CHAIN, MAX_FLOWS, MAX_LEGS
from chainplan.solving.arrays import Bytes, Floats, Indices, Ints, Records
from chainplan.solving.jit import inlined, portable, records
from chainplan.solving.rng import Rng

# The tables by stage and host: bounds on a subtree of stages; bounds on each branch of a depth; the annealing's fines.
SUBTREE, BRANCH, FINE = 0, 1, 2

# The measures of a flow's route.
PRICE, DELAY, HOPS, JITTER = 0, 1, 2, 3

_MOST_DECISIONS = 1_024
_MOST_CACHED = 8_000_000

# A stage gets its `host` at the depth `rank`, and pays `paid` there. Row d's `order` is the stage of depth d.
# `parent` is its neighbour in the spanning forest. By the depth `closes`, all repeats of its function have a host.
# `before` is its host before the annealing's latest move.
MEMBER = records("paid pull", "host rank order parent closes before best")
# `early` is the end that is fixed first, and `late` the other. NONE is a choice of nodes, fixed from the start.
# A `void` leg goes nowhere. `least` bounds its price while `spans` cannot. Its route has `hops` arcs.
LEG = records("rate back least", "flow tail head early late hops", "void")
# A flow's stages all have a host by the depth `done_at`, and then it costs `least` alone. Its route costs `price`,
# and was found under `depth` decisions. Row i's `order` is the flow that is routed i-th.
FLOW = records("weight least price", "done_at depth order", "limited timed stale")
# What the request itself has `reserved`, what its routes `load`, and how many decisions concern the channel.
CHANNEL = records("reserved load", "decisions")
# A leg must not cross this way or, if `kept`, must. `forth` and `back` are what was reserved before.
DECISION = records("forth back", "leg arc", "kept")
# The sizes of the request, the decisions in force, the flow that last found no room, and the cap on steps.
TASK = records("scale first_price", "index legs flows decisions blocked until")


class GraphSpace(NamedTuple):
    """Views of a workspace's `graph_memory`."""

    task: Records  # [1]
    members: Records  # [stage]
    legs: Records  # [leg]
    flows: Records  # [flow]
    tables: Floats  # [table, stage, host]
    spans: Floats  # [leg, node]: its least price from its early end; then the annealing's cached rows
    cached: Indices  # [row]: the host whose distances a cached row holds
    typical: Floats  # [arc]: about what a Mb/s of this request pays
    paths: Ints  # [leg, hop]
    channels: Records  # [channel]
    decisions: Records
    ahead: Floats  # [measure, leg of one flow, node]: the least that remains of it
    rng: Rng


_TASK, _MEMBERS, _LEGS = TASK.itemsize, MAX_CHAIN * MEMBER.itemsize, MAX_LEGS * LEG.itemsize
_FLOWS, _DECISIONS, _CHANNEL = (
    MAX_FLOWS * FLOW.itemsize,
    _MOST_DECISIONS * DECISION.itemsize,
    CHANNEL.itemsize,
)


@portable
def _sizes(net: Network) -> tuple[int, ...]:
    """The bytes of each array, in order. All are multiples of 8."""
    nodes, hosts = len(net.first_arc) - 1, len(net.hosts)
    cached = min(hosts, max(2 * MAX_CHAIN, _MOST_CACHED // nodes))
    tables, spans, paths = 8 * 3 * MAX_CHAIN * hosts, 8 * (MAX_LEGS + cached) * nodes, 4 * MAX_LEGS * nodes
    typical, channels, ahead = (
        8 * len(net.arcs),
        _CHANNEL * len(net.bandwidth),
        8 * 4 * (MAX_CHAIN + 1) * nodes,
    )
    return (
        _TASK,
        _MEMBERS,
        _LEGS,
        _FLOWS,
        tables,
        spans,
        8 * cached,
        typical,
        paths,
        channels,
        _DECISIONS,
        ahead,
        8,
    )


def new_graph_memory(net: Network) -> Bytes:
    """One block, because each array in a workspace adds to the time of every call from Python, for chains too."""
    return np.zeros(sum(_sizes(net)) // 8).view(np.uint8)


@inlined
def _start(sizes: tuple[int, ...], part: int) -> int:
    start = 0
    for at in range(part):
        start += sizes[at]
    return start


@portable
def graph_space(net: Network, memory: Bytes) -> GraphSpace:
    sizes, nodes = _sizes(net), len(net.first_arc) - 1
    return GraphSpace(
        memory[: sizes[0]].view(TASK),
        memory[_start(sizes, 1) : _start(sizes, 2)].view(MEMBER),
        memory[_start(sizes, 2) : _start(sizes, 3)].view(LEG),
        memory[_start(sizes, 3) : _start(sizes, 4)].view(FLOW),
        memory[_start(sizes, 4) : _start(sizes, 5)].view(np.float64).reshape(3, MAX_CHAIN, len(net.hosts)),
        memory[_start(sizes, 5) : _start(sizes, 6)].view(np.float64).reshape(sizes[5] // 8 // nodes, nodes),
        memory[_start(sizes, 6) : _start(sizes, 7)].view(np.int64),
        memory[_start(sizes, 7) : _start(sizes, 8)].view(np.float64),
        memory[_start(sizes, 8) : _start(sizes, 9)].view(np.int32).reshape(MAX_LEGS, nodes),
        memory[_start(sizes, 9) : _start(sizes, 10)].view(CHANNEL),
        memory[_start(sizes, 10) : _start(sizes, 11)].view(DECISION),
        memory[_start(sizes, 11) : _start(sizes, 12)].view(np.float64).reshape(4, MAX_CHAIN + 1, nodes),
        memory[_start(sizes, 12) :].view(np.uint64),
    )
