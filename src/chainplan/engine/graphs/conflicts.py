"""Routes for all flows at once, through hosts that are given, where the flows compete for links."""

import math

from chainplan.engine.crossings import load_on, spare
from chainplan.engine.graphs.routing import decision_on, fits_beside_reserved, route_flow
from chainplan.engine.graphs.space import GraphSpace
from chainplan.engine.kernel import number_instances
from chainplan.engine.labels import PRECISION
from chainplan.engine.network import Network
from chainplan.engine.prices import Prices
from chainplan.engine.routes import arcs_of, begin_route, hosts_of, instances_of, leg_ends
from chainplan.engine.state import State
from chainplan.engine.workload import Workload
from chainplan.engine.workspace import Workspace
from chainplan.solving.arrays import NONE, Records
from chainplan.solving.jit import inlined, step

_ORDERS_TRIED = 3


@step
def _record(net: Network, state: State, work: Workspace, graph: GraphSpace, price: float) -> None:
    """Makes the present hosts and paths the best route."""
    job, route = work.job[0], work.route
    legs, hops = graph.legs[: graph.task[0].legs], 0
    for leg in legs:
        hops += leg.hops
    begin_route(route, job.length, len(legs), hops)
    for stage in range(job.length):
        hosts_of(route)[stage], instances_of(route)[stage] = graph.members[stage].host, NONE
    arcs, hops = arcs_of(route), 0
    for at, leg in enumerate(legs):
        for hop in range(leg.hops):
            arcs[hops + hop] = graph.paths[at, leg.hops - 1 - hop]
        hops += leg.hops
        leg_ends(route)[at] = hops
    if net.packed:
        number_instances(net, state, work, route)
    job.found, job.best, job.best_slack = True, price, PRECISION * abs(price)


@inlined
def _reserve(graph: GraphSpace, leg: Records, arc: Records) -> None:
    graph.channels[arc.channel].reserved += leg.rate
    graph.channels[arc.back].reserved += leg.back


@inlined
def _reserve_flow(net: Network, state: State, graph: GraphSpace, number: int) -> bool:
    """False if its own legs overfill a link."""
    fits = True
    for at, leg in enumerate(graph.legs[: graph.task[0].legs]):
        if leg.flow == number:
            for crossed in graph.paths[at, : leg.hops]:
                fits &= fits_beside_reserved(net, state, graph, leg, net.arcs[crossed])
                _reserve(graph, leg, net.arcs[crossed])
    return fits


@step
def route_in_turn(
    net: Network,
    state: State,
    prices: Prices,
    load: Workload,
    work: Workspace,
    graph: GraphSpace,
    hosting: float,
) -> bool:
    """Routes the heaviest flow first, and starts again with any that finds no room. `hosting` is the stages' price.

    Records the result if it is the best. False if a flow still finds no room, which is then `task.blocked`.
    """
    job = work.job[0]
    flows = graph.flows[: graph.task[0].flows]
    for number in range(len(flows)):
        place = number
        while place and flows[flows[place - 1].order].weight < flows[number].weight:
            flows[place].order = flows[place - 1].order
            place -= 1
        flows[place].order = number
    for _ in range(_ORDERS_TRIED):
        total, place = hosting, 0
        while place < len(flows) and total < job.best - job.best_slack:
            price = route_flow(net, state, prices, load, work, graph, flows[place].order)
            if price == math.inf or not _reserve_flow(net, state, graph, flows[place].order):
                break
            total, place = total + price, place + 1
        for channel in graph.channels:
            channel.reserved = 0.0
        job.steps += len(graph.channels) // 4 + len(flows)
        if not total < job.best - job.best_slack:
            return True
        if place == len(flows):
            _record(net, state, work, graph, total)
            return True
        graph.task[0].blocked = flows[place].order
        if place == 0:
            break
        for earlier in range(place, 0, -1):
            flows[earlier].order = flows[earlier - 1].order
        flows[0].order = graph.task[0].blocked
    return False


@inlined
def _find_conflict(net: Network, state: State, work: Workspace, graph: GraphSpace) -> tuple[bool, int, int]:
    """Whether the routes overfill a channel and, of the undecided crossings that do, the heaviest: a leg and an arc."""
    channels = graph.channels
    legs, overfull, chosen, chosen_arc, heaviest = graph.legs[: graph.task[0].legs], False, NONE, NONE, 0.0
    for turn in range(3):
        for at, leg in enumerate(legs):
            for crossed in graph.paths[at, : leg.hops]:
                arc = net.arcs[crossed]
                if turn == 0:
                    channels[arc.channel].load += leg.rate
                    channels[arc.back].load += leg.back
                elif turn == 2:
                    channels[arc.channel].load = channels[arc.back].load = 0.0
                else:
                    for channel in (arc.channel, arc.back):
                        own = load_on(channel, arc, leg.rate, leg.back)
                        if own > 0 and channels[channel].load > spare(net, state, channel):
                            overfull = True
                            if own > heaviest and decision_on(net, graph, at, arc) == NONE:
                                chosen, chosen_arc, heaviest = at, int(crossed), own
    work.job[0].steps += 4 * len(legs)
    return overfull, chosen, chosen_arc


@inlined
def _retract(net: Network, graph: GraphSpace) -> None:
    graph.task[0].decisions -= 1
    decision = graph.decisions[graph.task[0].decisions]
    arc = net.arcs[decision.arc]
    graph.channels[arc.channel].reserved, graph.channels[arc.back].reserved = decision.forth, decision.back
    graph.channels[arc.channel].decisions -= 1


@inlined
def _next_branch(net: Network, state: State, graph: GraphSpace) -> bool:
    """Turns the latest ban for which there is room into a crossing that is kept. False if there is none."""
    task = graph.task[0]
    while task.decisions:
        decision = graph.decisions[task.decisions - 1]
        leg, arc = graph.legs[decision.leg], net.arcs[decision.arc]
        if not decision.kept and fits_beside_reserved(net, state, graph, leg, arc):
            decision.kept = True
            _reserve(graph, leg, arc)
            for flow in graph.flows[: task.flows]:
                flow.stale |= flow.depth >= task.decisions
            return True
        _retract(net, graph)
    return False


@step
def route_together(
    net: Network,
    state: State,
    prices: Prices,
    load: Workload,
    work: Workspace,
    graph: GraphSpace,
    hosting: float,
    until: int,
) -> bool:
    """Finds the cheapest routes, and records them if they are the best. False if it stopped short of a proof.

    Each flow takes its own cheapest route. Where they overfill a link, one crossing is either banned or kept. A kept
    one reserves its bandwidth against the others. Together the two branches cover every valid routing.
    """
    job, task = work.job[0], graph.task[0]
    flows = graph.flows[: task.flows]
    for flow in flows:
        flow.stale = True
    while job.steps < until and task.decisions < len(graph.decisions):
        total = hosting
        for number, flow in enumerate(flows):
            if flow.stale and total < job.best:
                flow.price = route_flow(net, state, prices, load, work, graph, number)
                flow.stale, flow.depth = False, task.decisions
            total += 0.0 if flow.stale else flow.price
        leg = crossed = NONE
        if total < job.best - job.best_slack:
            overfull, leg, crossed = _find_conflict(net, state, work, graph)
            if not overfull:
                _record(net, state, work, graph, total)
        if leg != NONE:
            decision, arc = graph.decisions[task.decisions], net.arcs[crossed]
            decision.leg, decision.arc, decision.kept = leg, crossed, False
            decision.forth, decision.back = (
                graph.channels[arc.channel].reserved,
                graph.channels[arc.back].reserved,
            )
            graph.channels[arc.channel].decisions += 1
            task.decisions += 1
            flows[graph.legs[leg].flow].stale = True
        elif not _next_branch(net, state, graph):
            return True
    while task.decisions:
        _retract(net, graph)
    return False
