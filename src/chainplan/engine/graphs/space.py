"""The memory of a search for a graph. Stages, legs and flows are numbered within their request."""

from typing import NamedTuple

import numpy as np

from chainplan.engine.network import Network
from chainplan.model.requests import MAX_CHAIN, MAX_FLOWS, MAX_LEGS
from chainplan.solving.arrays import Bytes, Floats, Indices, Ints, Records
from chainplan.solving.blocks import Layout, block_reader, new_block
from chainplan.solving.jit import records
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


_LAYOUT: Layout = [
    *((kind, 1) for kind in (TASK, MEMBER, LEG, FLOW)),
    (np.float64, 3),
    (np.float64, 2),
    (np.int64, 1),
    (np.float64, 1),
    (np.int32, 2),
    (CHANNEL, 1),
    (DECISION, 1),
    (np.float64, 3),
    (np.uint64, 1),
]

graph_space = block_reader(GraphSpace, _LAYOUT)


def new_graph_memory(net: Network) -> Bytes:
    """One block, so that a workspace stays quick to pass, for chains too."""
    nodes, hosts = len(net.first_arc) - 1, len(net.hosts)
    cached = min(hosts, max(2 * MAX_CHAIN, _MOST_CACHED // nodes))
    shapes = [
        *((count,) for count in (1, MAX_CHAIN, MAX_LEGS, MAX_FLOWS)),
        (3, MAX_CHAIN, hosts),
        (MAX_LEGS + cached, nodes),
        (cached,),
        net.arcs.shape,
        (MAX_LEGS, nodes),
        net.bandwidth.shape,
        (_MOST_DECISIONS,),
        (4, MAX_CHAIN + 1, nodes),
        (1,),
    ]
    return new_block(_LAYOUT, shapes)
