"""A few good paths between every node and every host, for moves that are too many to search for each."""

import math
from typing import NamedTuple

import numpy as np

from chainplan.engine.network import Network
from chainplan.engine.workspace import Workspace
from chainplan.solving.arrays import Floats, Ints, Records
from chainplan.solving.heap import pop, push
from chainplan.solving.jit import bind, compiled, records
from chainplan.solving.stopping import StopRule

PATH = records(singles="unit delay traffic_delay")

_NEIGHBOURS = 24


class Paths(NamedTuple):
    """Links' capacities play no part."""

    between: Records  # [blend, node, host]: the best path under that blend of price and delay
    nearest: Ints  # [node, rank]: hosts, the nearest first


@compiled
def _find_paths(
    net: Network, surcharge: Floats, blend: float, host: int, found: Records, work: Workspace
) -> None:
    distance, heap = work.to_go[0, 0], work.heap
    distance[:] = math.inf
    distance[host] = 0.0
    found[host].unit = found[host].delay = found[host].traffic_delay = 0.0
    size = push(heap, 0, 0.0, 0.0, host)
    while size:
        reached, here = heap[0].key, heap[0].item
        size = pop(heap, size)
        for arc in net.arcs[
            net.first_arc[here] : net.first_arc[here + 1] if reached == distance[here] else 0
        ]:
            unit = arc.unit + max(surcharge[arc.channel], surcharge[arc.back])
            further = reached + (arc.delay if blend == math.inf else unit + blend * arc.delay)
            if further < distance[arc.head] and net.bandwidth[arc.channel] > 0:
                distance[arc.head] = further
                path, before = found[arc.head], found[here]
                path.unit, path.delay = before.unit + unit, before.delay + arc.delay
                path.traffic_delay = before.traffic_delay + arc.traffic_delay
                size = push(heap, size, further, 0.0, arc.head)


def find_paths(net: Network, surcharge: Floats, work: Workspace, rule: StopRule) -> Paths | None:
    """The paths under each of the network's blends, with these prices on top of the channels' own."""
    found = np.empty((len(net.blends), len(net.hosts), len(net.first_arc) - 1), PATH)
    found[:] = (1e30, 0, 0)
    for at, blend in enumerate(net.blends.tolist()):
        for host in range(len(net.hosts)):
            if not rule.left:
                return None
            bind(_find_paths)(net, surcharge, blend, host, found[at, host], work)
    between = np.ascontiguousarray(found.transpose(0, 2, 1))
    nearest = np.lexsort((between["delay"][0], between["unit"][0]))[:, :_NEIGHBOURS]
    return Paths(between, np.ascontiguousarray(nearest, np.int32))
