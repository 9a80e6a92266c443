"""Shortest paths in the network."""

import math

from chainplan.engine.network import Network
from chainplan.solving.arrays import NONE, Floats, Records
from chainplan.solving.heap import pop, push
from chainplan.solving.jit import portable, records, step

# `arc` leads into the node of the same number. `node` lists the nodes in the order in which they were settled.
SETTLED = records(ints="arc node")


@portable
def pass_steps(net: Network) -> int:
    """What one run of Dijkstra's algorithm counts for in a search's steps."""
    return len(net.arcs) + 8 * len(net.first_arc)


@step
def dijkstra(
    net: Network, lengths: Floats, per_ms: float, distance: Floats, tree: Records, heap: Records
) -> int:
    """Completes `distance`, whose finite entries are the starts, and returns how many nodes it reaches.

    An arc is as long as its entry in `lengths`, plus `per_ms` times its delay.
    """
    size = settled = 0
    for node in range(len(distance)):
        tree[node].arc = NONE
        if distance[node] < math.inf:
            size = push(heap, size, distance[node], 0.0, node)
    while size:
        reached, here = heap[0].key, heap[0].item
        size = pop(heap, size)
        if reached == distance[here]:
            tree[settled].node = here
            settled += 1
            for number in range(net.first_arc[here], net.first_arc[here + 1]):
                arc = net.arcs[number]
                further = reached + lengths[number] + per_ms * arc.delay
                if further < distance[arc.head]:
                    distance[arc.head], tree[arc.head].arc = further, number
                    size = push(heap, size, further, 0.0, arc.head)
    return settled
