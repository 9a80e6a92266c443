"""Lower bounds on a graph's price, once the stages before some depth have their hosts.

A leg with an end that is fixed costs at least its shortest path from there. Among the other stages, a spanning forest
is solved exactly by dynamic programming over hosts, and a leg outside it counts one crossing at most. No leg sees
another's use of a link.
"""

import math

from chainplan.engine.cost_to_go import host_row, nearest
from chainplan.engine.crossings import crossing_price
from chainplan.engine.dijkstra import dijkstra, pass_steps
from chainplan.engine.graphs.space import BRANCH, SUBTREE, GraphSpace
from chainplan.engine.network import Network
from chainplan.engine.prices import Prices
from chainplan.engine.state import State
from chainplan.engine.workload import Workload, flows_of
from chainplan.engine.workspace import Workspace
from chainplan.model import TOLERANCE
from chainplan.solving.arrays import NONE, Floats, Records
from chainplan.solving.jit import inlined, step


@step
def find_span(
    net: Network, state: State, prices: Prices, load: Workload, work: Workspace, graph: GraphSpace, at: int
) -> None:
    """Prices a leg from its early end, which must be fixed, to every node."""
    leg, span = graph.legs[at], graph.spans[at]
    flow, backward = flows_of(load, graph.task[0].index)[leg.flow], leg.early != leg.tail
    span[:] = math.inf
    if leg.early != NONE:
        span[graph.members[leg.early].host] = 0.0
    else:
        start, count = (flow.target, flow.targets) if backward else (flow.source, flow.sources)
        for node in load.ends[start : start + count]:
            span[node] = 0.0
    for number, arc in enumerate(net.arcs):
        work.lengths[number] = crossing_price(net, state, prices, arc, backward, leg.rate, leg.back)
    dijkstra(net, work.lengths, 0.0, span, work.tree, work.heap)
    work.job[0].steps += pass_steps(net)


@step
def prepare_legs(
    net: Network, state: State, prices: Prices, load: Workload, work: Workspace, graph: GraphSpace
) -> None:
    """Finds what holds for every choice of hosts."""
    for at, leg in enumerate(graph.legs[: graph.task[0].legs]):
        leg.least = 0.0
        if not leg.void and leg.early == NONE:
            find_span(net, state, prices, load, work, graph, at)
            if leg.late == NONE:
                flow = flows_of(load, graph.task[0].index)[leg.flow]
                leg.least = nearest(graph.spans[at], load.ends[flow.target : flow.target + flow.targets])
        elif not leg.void and work.job[0].spread:
            leg.least = math.inf
            for arc in net.arcs:
                leg.least = min(leg.least, crossing_price(net, state, prices, arc, False, leg.rate, leg.back))
            work.job[0].steps += len(net.arcs) // 2


@inlined
def _add_subtree(
    net: Network, state: State, prices: Prices, work: Workspace, graph: GraphSpace, stage: int
) -> None:
    """Adds to each of its parent's hosts the least that a stage's subtree then costs, with the legs between them."""
    job = work.job[0]
    parent, reach, weight = graph.members[stage].parent, work.to_go[0, 0], 0.0
    # Several legs each cost at least their weight times a path at the lowest of their prices per Mb/s.
    work.lengths[:] = math.inf
    for leg in graph.legs[: graph.task[0].legs]:
        if not leg.void and leg.late == stage and leg.early == parent:
            weight += leg.rate + leg.back
            for number, arc in enumerate(net.arcs):
                price = crossing_price(net, state, prices, arc, leg.head == stage, leg.rate, leg.back)
                work.lengths[number] = min(work.lengths[number], price / (leg.rate + leg.back))
    for number in range(len(net.arcs)):
        work.lengths[number] *= weight
    reach[:] = math.inf
    for host, value in enumerate(graph.tables[SUBTREE, stage]):
        reach[host] = value
    dijkstra(net, work.lengths, 0.0, reach, work.tree, work.heap)
    job.steps += 3 * pass_steps(net) // 2
    for host in range(len(work.values)):
        work.values[host] = math.inf if job.spread else reach[host]
    if job.spread:
        for number, arc in enumerate(net.arcs):
            if arc.head < len(work.values):
                work.values[arc.head] = min(work.values[arc.head], reach[arc.tail] + work.lengths[number])
    for host, value in enumerate(work.values):
        graph.tables[SUBTREE, parent, host] += value


@step
def least_delay(
    net: Network,
    load: Workload,
    work: Workspace,
    graph: GraphSpace,
    flow: Records,
    depth: int,
    stage: int,
    host: int,
) -> float:
    """A flow takes at least this long through the hosts of the stages before that depth, and through one more's."""
    table = len(net.blends) - 1
    first = flow.first_leg - load.requests[graph.task[0].index].first_leg
    delay, here = 0.0, NONE
    for stop in range(flow.legs + 1):
        member = graph.legs[first].tail if stop == 0 else graph.legs[first + stop - 1].head
        if member == NONE:
            continue
        delay += work.chain[member].delay if 0 < stop < flow.legs else 0.0
        if table >= 0 and (member == stage or graph.members[member].rank < depth):
            there = host if member == stage else graph.members[member].host
            row = work.rows[host_row(net, work, table, there)]
            delay += (
                row[here] if here != NONE else nearest(row, load.ends[max(0, flow.source) :][: flow.sources])
            )
            here = there
    if here != NONE:
        row = work.rows[host_row(net, work, table, here)]
        delay += nearest(row, load.ends[max(0, flow.target) :][: flow.targets])
    work.job[0].steps += flow.legs
    return delay * (1 - 1e-12)


@inlined
def _look_ahead(
    net: Network, load: Workload, work: Workspace, graph: GraphSpace, number: int, depth: int
) -> None:
    """Rules out the hosts that would make a flow too slow, and charges its lateness to one of its stages."""
    flow = flows_of(load, graph.task[0].index)[number]
    first = flow.first_leg - load.requests[graph.task[0].index].first_leg
    penalty = net.cost_weight * flow.penalty
    for rank in range(depth, graph.flows[number].done_at + 1):
        stage, passed = graph.members[rank].order, False
        for leg in graph.legs[first : first + flow.legs]:
            passed |= leg.tail == stage or leg.head == stage
        if passed and (penalty > 0 or flow.limit < math.inf):
            values = graph.tables[SUBTREE, stage]
            for host in range(len(values)):
                if values[host] < math.inf:
                    delay = least_delay(net, load, work, graph, flow, depth, stage, host)
                    if delay == math.inf or delay > flow.limit + TOLERANCE:
                        values[host] = math.inf
                    else:
                        values[host] += penalty * max(0.0, delay - flow.deadline)
            penalty = 0.0


@inlined
def lowest(values: Floats) -> int:
    at = 0
    for other in range(1, len(values)):
        if values[other] < values[at]:
            at = other
    return at


@step
def bound_branches(
    net: Network, state: State, prices: Prices, load: Workload, work: Workspace, graph: GraphSpace, depth: int
) -> float:
    """Fills this depth's row of BRANCH, for each host of its stage. With no stage left, returns the bound itself."""
    job, members, tables = work.job[0], graph.members, graph.tables
    task, fixed = graph.task[0], 0.0
    for stage, member in enumerate(members[: job.length]):
        if member.rank < depth:
            fixed += member.paid if member.closes < depth else work.offers[stage, member.host].least
            continue
        for host, offer in enumerate(work.offers[stage]):
            tables[SUBTREE, stage, host] = offer.least
        if job.spread:
            for earlier in range(depth):
                tables[SUBTREE, stage, members[members[earlier].order].host] = math.inf
    for at, leg in enumerate(graph.legs[: task.legs]):
        if leg.void or (graph.flows[leg.flow].limited and graph.flows[leg.flow].done_at < depth):
            continue
        if leg.late != NONE and members[leg.late].rank < depth:
            fixed += graph.spans[at, members[leg.late].host]
        elif leg.late != NONE and (leg.early == NONE or members[leg.early].rank < depth):
            for host in range(len(net.hosts)):
                tables[SUBTREE, leg.late, host] += graph.spans[at, host]
        elif leg.late == NONE or members[leg.late].parent != leg.early:
            fixed += leg.least
    job.steps += (job.length - depth + task.legs) * (8 + len(net.hosts)) // 8
    for number, flow in enumerate(graph.flows[: task.flows]):
        if flow.limited and flow.done_at < depth:
            fixed += flow.least
        elif flow.timed:
            _look_ahead(net, load, work, graph, number, depth)
    for rank in range(job.length - 1, depth, -1):
        stage = members[rank].order
        if members[stage].parent == NONE or members[members[stage].parent].rank < depth:
            fixed += tables[SUBTREE, stage, lowest(tables[SUBTREE, stage])]
        else:
            _add_subtree(net, state, prices, work, graph, stage)
    if depth < job.length:
        for host, value in enumerate(tables[SUBTREE, members[depth].order]):
            tables[BRANCH, depth, host] = fixed + value
    return fixed
