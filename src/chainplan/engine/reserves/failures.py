"""Which failures hit a route, and which of them no route could avoid."""

from chainplan.engine.network import Network
from chainplan.engine.reserves.arrays import AVOIDABLE, WORKING, Reserves
from chainplan.engine.routes import arcs_of, hosts_of, leg_arcs
from chainplan.engine.workload import Workload, flows_of, stages_of
from chainplan.solving.arrays import NONE, Ints, Records
from chainplan.solving.jit import inlined, portable, step


@portable
def members(reserves: Reserves, row: int) -> Ints:
    """The failures in one of the lists."""
    return reserves.lists[row, : reserves.sizes[row]]


@step
def clear(reserves: Reserves, row: int) -> None:
    for failure in members(reserves, row):
        reserves.listed[row, failure] = False
    reserves.sizes[row] = 0


@inlined
def enlist(reserves: Reserves, row: int, failure: int) -> None:
    if not reserves.listed[row, failure]:
        reserves.listed[row, failure], reserves.lists[row, reserves.sizes[row]] = True, failure
        reserves.sizes[row] += 1


@inlined
def takes_down(reserves: Reserves, failure: int, part: int) -> bool:
    risk = failure - len(reserves.in_risk)
    return bool(failure == part or (risk >= 0 and reserves.in_risk[part, risk]))


@inlined
def _stays_at(load: Workload, flow: Records) -> int:
    """Where a flow with no stage is if it crosses no link: the first of its sources that is a target too."""
    for source in load.ends[flow.source : flow.source + flow.sources]:
        for target in load.ends[flow.target : flow.target + flow.targets]:
            if source == target:
                return int(source)
    return NONE


@step
def find_hits(net: Network, reserves: Reserves, load: Workload, index: int, route: Ints, row: int) -> None:
    """Lists the failures that hit a route: its hosts first, and risks last."""
    clear(reserves, row)
    for host in hosts_of(route):
        enlist(reserves, row, host)
    for number in arcs_of(route):
        arc = net.arcs[number]
        for part in (arc.tail, len(reserves.queue) + arc.link, arc.head):
            enlist(reserves, row, part)
    for flow in flows_of(load, index):
        if flow.legs == 1 and len(leg_arcs(route, flow.first_leg - load.requests[index].first_leg)) == 0:
            node = _stays_at(load, flow)
            if node != NONE:
                enlist(reserves, row, node)
    for place in range(reserves.sizes[row]):
        for risk, member in enumerate(reserves.in_risk[reserves.lists[row, place]]):
            if member:
                enlist(reserves, row, len(reserves.in_risk) + risk)


@inlined
def _find_components(net: Network, reserves: Reserves, failure: int) -> None:
    labels, queue, parts = reserves.components[failure], reserves.queue, 0
    for first in range(len(labels)):
        if labels[first] or takes_down(reserves, failure, first):
            continue
        parts += 1
        labels[first], queue[0], size = parts, first, 1
        while size:
            size -= 1
            node = queue[size]
            for arc in net.arcs[net.first_arc[node] : net.first_arc[node + 1]]:
                cut = takes_down(reserves, failure, len(labels) + arc.link)
                if not (labels[arc.head] or cut or takes_down(reserves, failure, arc.head)):
                    labels[arc.head], queue[size] = parts, arc.head
                    size += 1
    reserves.failures[failure].parts, reserves.failures[failure].known = parts, True


@inlined
def _serves(load: Workload, index: int, labels: Ints, label: int) -> bool:
    """Whether a component has a choice for each of a request's ends, and a permitted host for each stage."""
    for flow in flows_of(load, index):
        for start, count in ((flow.source, flow.sources), (flow.target, flow.targets)):
            found = count == 0
            for at in range(start, start + count):
                found |= labels[load.ends[at]] == label
            if not found:
                return False
    for stage in stages_of(load, index):
        permitted, host = load.permits[stage.permit], 0
        while host < len(permitted) and not (permitted[host] and labels[host] == label):
            host += 1
        if host == len(permitted):
            return False
    return True


@step
def is_unavoidable(net: Network, reserves: Reserves, load: Workload, index: int, failure: int) -> bool:
    if not reserves.failures[failure].known:
        _find_components(net, reserves, failure)
    served = False
    for label in range(1, reserves.failures[failure].parts + 1):
        served = served or _serves(load, index, reserves.components[failure], label)
    return not served


@step
def find_avoidable(net: Network, reserves: Reserves, load: Workload, index: int, route: Ints) -> None:
    """Lists the failures that hit a working route, and those of them that its backup must keep clear of."""
    find_hits(net, reserves, load, index, route, WORKING)
    clear(reserves, AVOIDABLE)
    for failure in members(reserves, WORKING):
        if not is_unavoidable(net, reserves, load, index, failure):
            enlist(reserves, AVOIDABLE, failure)
