"""Depth-first branch and bound over the stages' hosts."""

import math

from chainplan.engine.graphs.bounds import bound_branches, find_span, lowest
from chainplan.engine.graphs.conflicts import route_in_turn, route_together
from chainplan.engine.graphs.routing import route_flow
from chainplan.engine.graphs.space import BRANCH, GraphSpace
from chainplan.engine.network import Network
from chainplan.engine.prices import Prices
from chainplan.engine.stages import price_colocated
from chainplan.engine.state import State
from chainplan.engine.workload import Workload
from chainplan.engine.workspace import Workspace
from chainplan.solving.arrays import NONE
from chainplan.solving.jit import inlined, step


@step
def hosting_price(
    net: Network, state: State, prices: Prices, load: Workload, work: Workspace, graph: GraphSpace, depth: int
) -> float:
    """What the stage of this depth pays on its host, beside those before it. Infinite if it does not fit."""
    members = graph.members
    stage, others = members[depth].order, 0
    host = members[stage].host
    for earlier in range(depth):
        if members[members[earlier].order].host == host:
            work.colocated[others] = members[earlier].order
            others += 1
    if others == 0 or work.offers[stage, host].alone == math.inf:
        return float(work.offers[stage, host].alone)
    work.colocated[others] = stage
    work.job[0].steps += 4 * others
    return math.inf if work.job[0].spread else price_colocated(net, state, prices, load, work, others, host)


@inlined
def _settle_depth(
    net: Network, state: State, prices: Prices, load: Workload, work: Workspace, graph: GraphSpace, depth: int
) -> bool:
    """Prices what the host of this depth's stage decides. False if that is impossible. NONE is before any."""
    stage = NONE if depth == NONE else graph.members[depth].order
    if stage != NONE:
        graph.members[stage].paid = hosting_price(net, state, prices, load, work, graph, depth)
        if graph.members[stage].paid == math.inf:
            return False
    for number, flow in enumerate(graph.flows[: graph.task[0].flows]):
        if flow.limited and flow.done_at == depth:
            flow.least = route_flow(net, state, prices, load, work, graph, number)
            if flow.least == math.inf:
                return False
    for at, leg in enumerate(graph.legs[: graph.task[0].legs]):
        if stage != NONE and leg.early == stage and not leg.void:
            find_span(net, state, prices, load, work, graph, at)
    return True


@inlined
def _route(
    net: Network,
    state: State,
    prices: Prices,
    load: Workload,
    work: Workspace,
    graph: GraphSpace,
    bound: float,
    until: int,
) -> bool:
    """With every stage on a host. False if a cheaper routing may remain."""
    job, hosting = work.job[0], 0.0
    for member in graph.members[: job.length]:
        hosting += member.paid
    if bound < job.best - job.best_slack:
        route_in_turn(net, state, prices, load, work, graph, hosting)
    if bound < job.best - job.best_slack:
        return route_together(net, state, prices, load, work, graph, hosting, (job.steps + until) // 2)
    return True


@step
def branch(
    net: Network, state: State, prices: Prices, load: Workload, work: Workspace, graph: GraphSpace, until: int
) -> float:
    """Improves on `job.best` until `job.steps` reaches `until`. Returns a lower bound, which reaches it if proven."""
    job, members, branches = work.job[0], graph.members, graph.tables[BRANCH]
    depth, inherited, lower = NONE, -math.inf, math.inf
    while True:
        if _settle_depth(net, state, prices, load, work, graph, depth):
            bound = bound_branches(net, state, prices, load, work, graph, depth + 1)
            if depth + 1 < job.length:
                depth += 1
                for host in range(len(net.hosts)):
                    branches[depth, host] = max(branches[depth, host], inherited)
            elif not _route(net, state, prices, load, work, graph, bound, until):
                lower = min(lower, max(bound, inherited))
        while depth != NONE and not branches[depth, lowest(branches[depth])] < job.best - job.best_slack:
            depth -= 1
        job.steps += 8 + len(net.hosts) // 4
        if depth == NONE or job.steps >= until:
            for row in branches[: depth + 1]:
                lower = min(lower, row[lowest(row)])
            return float(min(lower, job.best))
        host = lowest(branches[depth])
        members[members[depth].order].host = host
        inherited, branches[depth, host] = branches[depth, host], math.inf
