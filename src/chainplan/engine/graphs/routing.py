"""One flow's cheapest route through hosts that are given, within its limits: Dijkstra's algorithm on Pareto labels.

Several limits can make the labels too many. The search then starts again as A*, with bounds on what remains. If that
runs out of effort too, it dives for any valid route, with one label a node, and nothing is proven.
"""

import math

from chainplan.engine.crossings import crossing_price, load_on, spare
from chainplan.engine.dijkstra import dijkstra, pass_steps
from chainplan.engine.graphs.space import DELAY, HOPS, JITTER, PRICE, GraphSpace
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

_PLAIN, _GUIDED, _DIVE, _LAST_DIVE = range(4)
"""The last dive ignores prices."""
_PATIENCE = 8
"""For each leg, a plain search may take as long as this many shortest-path trees."""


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
def _dominates(flow: Records, one: Records, other: Records, mode: int) -> bool:
    if mode >= _DIVE:
        return bool(one.credit <= other.credit)
    if one.estimate > other.estimate or one.cost > other.cost:
        return False
    if one.delay > other.delay and (flow.limit < math.inf or flow.penalty > 0):
        return False
    return counts_no_more(flow.max_hops, flow.max_jitter, one, other)


@inlined
def _look_ahead(
    net: Network,
    state: State,
    prices: Prices,
    load: Workload,
    work: Workspace,
    graph: GraphSpace,
    flow: Records,
    first: int,
) -> None:
    """Fills `ahead`, backward over a flow's legs, by each measure alone."""
    for measure in range(4):
        for layer in range(flow.legs - 1, -1, -1):
            leg, ahead = graph.legs[first + layer], graph.ahead[measure, layer]
            for node in range(len(ahead)):
                ahead[node] = math.inf
                if _ends_here(load, graph, flow, leg, node):
                    ahead[node] = 0.0 if layer == flow.legs - 1 else graph.ahead[measure, layer + 1, node]
                    if measure == DELAY and layer < flow.legs - 1:
                        ahead[node] += processing(net, load, load.legs[flow.first_leg + layer], node)
            for number, arc in enumerate(net.arcs):
                price = crossing_price(net, state, prices, arc, True, leg.rate, leg.back)
                lengths = price, arc.delay + leg.rate * arc.traffic_delay, 1.0, arc.jitter
                work.lengths[number] = lengths[measure] if price < math.inf else math.inf
            dijkstra(net, work.lengths, 0.0, ahead, work.tree, work.heap)
    work.job[0].steps += 4 * flow.legs * pass_steps(net)


@inlined
def _key(net: Network, graph: GraphSpace, flow: Records, label: Records, mode: int) -> float:
    """A label's place in the queue. Infinite if it cannot end within the limits."""
    price, delay, hops, jitter = label.cost, label.delay, float(label.hops), label.jitter
    if mode != _PLAIN:
        ahead, margin = graph.ahead[:, label.layer, label.node], 1 - 1e-12
        price, hops = price + ahead[PRICE], hops + ahead[HOPS]
        delay, jitter = (delay + ahead[DELAY]) * margin, (jitter + ahead[JITTER]) * margin
    limit, max_jitter = flow.limit + TOLERANCE, flow.max_jitter + TOLERANCE
    if price == math.inf or delay > limit or hops > flow.max_hops or jitter > max_jitter:
        return math.inf
    price += net.cost_weight * flow.penalty * max(0.0, delay - flow.deadline)
    if mode < _DIVE:
        return float(price)
    # A dive weighs each limit's used share alike, and the price against the first label's.
    used = delay / limit + hops / (flow.max_hops + 1) + jitter / max_jitter
    graph.task[0].first_price = graph.task[0].first_price or price
    return float(used + (price / graph.task[0].first_price / 2 if price and mode == _DIVE else 0.0))


@step
def _keep(net: Network, work: Workspace, graph: GraphSpace, flow: Records, mode: int) -> None:
    """Queues the label being made if it is within the limits, unless another dominates it. `credit` is its key."""
    job, labels = work.job[0], work.labels
    label = labels[job.labels]
    label.credit = _key(net, graph, flow, label, mode)
    if label.credit == math.inf:
        return
    label.estimate = label.cost + net.cost_weight * flow.penalty * max(0.0, label.delay - flow.deadline)
    front = work.fronts[label.layer * len(work.tree) + label.node]
    if front.round != job.round:
        front.round, front.first = job.round, NONE
    before, rival = NONE, front.first
    while rival != NONE:
        job.steps += 1
        other = labels[rival]
        if _dominates(flow, other, label, mode):
            return
        other.dead = _dominates(flow, label, other, mode)
        if not other.dead:
            before = rival
        elif before == NONE:
            front.first = other.next
        else:
            labels[before].next = other.next
        rival = other.next
    label.dead, label.next, front.first = False, front.first, job.labels
    job.queued = push(work.heap, job.queued, label.credit, float(label.hops), job.labels)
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


@inlined
def _explore(
    net: Network,
    state: State,
    prices: Prices,
    load: Workload,
    work: Workspace,
    graph: GraphSpace,
    number: int,
    first: int,
    mode: int,
    until: float,
) -> float:
    """The price of the route that it finds, infinity if there is none, or NaN if it stopped first."""
    job, labels, flow = work.job[0], work.labels, flows_of(load, graph.task[0].index)[number]
    graph.task[0].first_price = 0.0
    job.round, job.labels, job.queued = job.round + 1, 0, 0
    for at in range(max(1, flow.sources)):
        root, stage = labels[job.labels], graph.legs[first].tail
        stage = graph.legs[first].head if stage == NONE else stage
        root.node = load.ends[flow.source + at] if flow.sources else graph.members[stage].host
        root.cost = root.delay = root.jitter = 0.0
        root.layer, root.hops, root.arc, root.parent = 0, 0, NONE, NONE
        _keep(net, work, graph, flow, mode)
    while job.queued:
        if job.labels + len(net.arcs) + 1 >= len(labels) or job.steps >= until:
            return math.nan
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
            _keep(net, work, graph, flow, mode)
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
                    _keep(net, work, graph, flow, mode)
    return math.inf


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
    job, task = work.job[0], graph.task[0]
    flow = flows_of(load, task.index)[number]
    first, patience = (
        flow.first_leg - load.requests[task.index].first_leg,
        _PATIENCE * flow.legs * pass_steps(net),
    )
    for mode in range(_LAST_DIVE + 1):
        if mode == _GUIDED:
            _look_ahead(net, state, prices, load, work, graph, flow, first)
        until = job.steps + max(patience, (task.until - job.steps) // 2 if mode == _GUIDED else 0)
        job.inexact |= mode >= _DIVE
        capped = graph.flows[number].limited and mode < _DIVE
        price = _explore(
            net, state, prices, load, work, graph, number, first, mode, until if capped else math.inf
        )
        if not math.isnan(price):
            return price
    return math.inf
