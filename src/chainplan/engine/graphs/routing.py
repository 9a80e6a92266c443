"""One flow's cheapest route through hosts that are given, within its limits: Dijkstra's algorithm on Pareto labels."""

import math

from chainplan.engine.crossings import crossing_price, load_on, spare
from chainplan.engine.graphs.space import GraphSpace
from chainplan.engine.labels import STEP, counts_no_more
from chainplan.engine.network import Network
from chainplan.engine.prices import Prices
from chainplan.engine.state import State, processing
from chainplan.engine.workload import Workload, flows_of
from chainplan.engine.workspace import Workspace
from chainplan.model import TOLERANCE
from chainplan.solving.arrays import NONE, Records
from chainplan.solving.heap import pop, push
from chainplan.solving.jit import inlined, step


@inlined
def decision_on(net: Network, graph: GraphSpace, leg: int, arc: Records) -> int:
    """The decision in force on a leg's crossing this way, or NONE."""
    if graph.channels[arc.channel].decisions:
        for at in range(graph.task[0].decisions):
            if graph.decisions[at].leg == leg and net.arcs[graph.decisions[at].arc].channel == arc.channel:
                return at
    return NONE


@inlined
def fits_beside_reserved(net: Network, state: State, graph: GraphSpace, leg: Records, arc: Records) -> bool:
    channels, own = graph.channels, load_on(arc.channel, arc, leg.rate, leg.back)
    return bool(
        channels[arc.channel].reserved + own <= spare(net, state, arc.channel)
        and (leg.back == 0 or channels[arc.back].reserved + leg.back <= spare(net, state, arc.back))
    )


@inlined
def _dominates(flow: Records, one: Records, other: Records) -> bool:
    if one.estimate > other.estimate or one.cost > other.cost:
        return False
    if one.delay > other.delay and (flow.limit < math.inf or flow.penalty > 0):
        return False
    return counts_no_more(flow.max_hops, flow.max_jitter, one, other)


@step
def _keep(net: Network, work: Workspace, flow: Records) -> None:
    """Queues the label being made if it is within the limits, unless another dominates it."""
    job, labels = work.job[0], work.labels
    label = labels[job.labels]
    if (
        label.delay > flow.limit + TOLERANCE
        or label.hops > flow.max_hops
        or label.jitter > flow.max_jitter + TOLERANCE
    ):
        return
    label.estimate = label.cost + net.cost_weight * flow.penalty * max(0.0, label.delay - flow.deadline)
    front = work.fronts[label.layer * len(work.tree) + label.node]
    if front.round != job.round:
        front.round, front.first = job.round, NONE
    before, rival = NONE, front.first
    while rival != NONE:
        job.steps += 1
        other = labels[rival]
        if _dominates(flow, other, label):
            return
        other.dead = _dominates(flow, label, other)
        if not other.dead:
            before = rival
        elif before == NONE:
            front.first = other.next
        else:
            labels[before].next = other.next
        rival = other.next
    label.dead, label.next, front.first = False, front.first, job.labels
    job.queued = push(work.heap, job.queued, label.estimate, float(label.hops), job.labels)
    job.labels += 1
    job.steps += STEP // 2


@inlined
def _write_paths(work: Workspace, graph: GraphSpace, first: int, legs: int, goal: int) -> None:
    labels = work.labels
    for leg in graph.legs[first : first + legs]:
        leg.hops = 0
    at = goal
    while at != NONE:
        if labels[at].arc != NONE:
            leg = first + labels[at].layer
            graph.paths[leg, graph.legs[leg].hops] = labels[at].arc
            graph.legs[leg].hops += 1
        at = labels[at].parent


@inlined
def _ends_here(load: Workload, graph: GraphSpace, flow: Records, leg: Records, node: int) -> bool:
    if leg.head != NONE:
        return bool(graph.members[leg.head].host == node)
    found = flow.targets == 0
    for at in range(flow.targets):
        found |= load.ends[flow.target + at] == node
    return bool(found)


@step
def route_flow(
    net: Network,
    state: State,
    prices: Prices,
    load: Workload,
    work: Workspace,
    graph: GraphSpace,
    number: int,
) -> float:
    """Returns the price of a flow's links and lateness, or infinity, and leaves each leg's arcs last first in `paths`.

    It heeds the decisions and what is reserved, but its own legs may together overfill a link.
    """
    job, labels = work.job[0], work.labels
    flow = flows_of(load, graph.task[0].index)[number]
    first = flow.first_leg - load.requests[graph.task[0].index].first_leg
    job.round, job.labels, job.queued = job.round + 1, 0, 0
    for at in range(max(1, flow.sources)):
        root, stage = labels[job.labels], graph.legs[first].tail
        stage = graph.legs[first].head if stage == NONE else stage
        root.node = load.ends[flow.source + at] if flow.sources else graph.members[stage].host
        root.cost = root.delay = root.jitter = 0.0
        root.layer, root.hops, root.arc, root.parent = 0, 0, NONE, NONE
        _keep(net, work, flow)
    while job.queued:
        if job.labels + len(net.arcs) + 1 >= len(labels):
            job.inexact = True
            break
        at = work.heap[0].item
        job.queued = pop(work.heap, job.queued)
        label = labels[at]
        if label.dead:
            continue
        leg = graph.legs[first + label.layer]
        if _ends_here(load, graph, flow, leg, label.node):
            if label.layer == flow.legs - 1:
                _write_paths(work, graph, first, flow.legs, at)
                return float(label.estimate)
            # With no limits, the first way into a stage is the best.
            job.queued *= graph.flows[number].limited
            child = labels[job.labels]
            child.cost, child.hops, child.jitter = label.cost, label.hops, label.jitter
            child.delay = label.delay + processing(
                net, load, load.legs[flow.first_leg + label.layer], label.node
            )
            child.layer, child.node, child.arc, child.parent = label.layer + 1, label.node, NONE, at
            _keep(net, work, flow)
            continue
        for crossed in range(net.first_arc[label.node], net.first_arc[label.node + 1]):
            arc, child = net.arcs[crossed], labels[job.labels]
            job.steps += 2
            decision = decision_on(net, graph, first + label.layer, arc)
            if (
                fits_beside_reserved(net, state, graph, leg, arc)
                if decision == NONE
                else graph.decisions[decision].kept
            ):
                child.cost = label.cost + crossing_price(net, state, prices, arc, False, leg.rate, leg.back)
                child.delay = label.delay + (arc.delay + leg.rate * arc.traffic_delay)
                child.hops, child.jitter = label.hops + 1, label.jitter + arc.jitter
                child.layer, child.node, child.arc, child.parent = label.layer, arc.head, crossed, at
                if child.cost < math.inf:
                    _keep(net, work, flow)
    return math.inf
