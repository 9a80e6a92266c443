"""Reads a graph into the workspace, and chooses the order in which its stages get their hosts."""

import math

from chainplan.engine.crossings import spare
from chainplan.engine.graphs.space import GraphSpace
from chainplan.engine.network import Network
from chainplan.engine.state import State
from chainplan.engine.workload import Workload, flows_of, legs_of
from chainplan.engine.workspace import Workspace
from chainplan.solving.arrays import NONE, Records
from chainplan.solving.jit import inlined, step


@inlined
def other_end(leg: Records, stage: int) -> int:
    return int(leg.head if leg.tail == stage else leg.tail)


@inlined
def touches(leg: Records, stage: int) -> bool:
    return bool(not leg.void and (leg.tail == stage or leg.head == stage))


@inlined
def _read(load: Workload, index: int, graph: GraphSpace) -> None:
    request = load.requests[index]
    task = graph.task[0]
    task.index, task.legs, task.flows, task.decisions = index, request.legs, request.flows, 0
    for at, given in enumerate(flows_of(load, index)):
        flow = graph.flows[at]
        flow.timed = given.limit < math.inf or given.penalty > 0
        flow.limited = flow.timed or min(given.max_hops, given.max_jitter) < math.inf
        flow.weight, flow.done_at = 0.0, NONE
    for at, given in enumerate(legs_of(load, index)):
        leg, ends = graph.legs[at], load.flows[given.flow]
        leg.rate, leg.back, leg.flow, leg.hops = given.rate, ends.back, given.flow - request.first_flow, 0
        leg.tail = NONE if given.tail == NONE else given.tail - request.first
        leg.head = NONE if given.head == NONE else given.head - request.first
        free = (leg.tail == NONE and ends.sources == 0) or (leg.head == NONE and ends.targets == 0)
        leg.void = free or (leg.tail == leg.head and leg.tail != NONE)
        if not leg.void:
            graph.flows[leg.flow].weight = max(graph.flows[leg.flow].weight, leg.rate + leg.back)


@inlined
def _rule_out_cut_off(net: Network, state: State, work: Workspace, graph: GraphSpace) -> None:
    """Under `spread`, all traffic between a stage and the others must pass its host's own links."""
    for host in range(len(net.hosts)):
        work.values[host] = 0.0
        for arc in net.arcs[net.first_arc[host] : net.first_arc[host + 1]]:
            work.values[host] += spare(net, state, arc.channel)
            work.values[host] += spare(net, state, arc.back) if arc.back != arc.channel else 0.0
    for stage in range(work.job[0].length):
        traffic = 0.0
        for leg in graph.legs[: graph.task[0].legs]:
            if touches(leg, stage) and other_end(leg, stage) != NONE:
                traffic += leg.rate + leg.back
        for host, room in enumerate(work.values):
            if traffic * (1 - 1e-12) > room:
                work.offers[stage, host].least = math.inf


@inlined
def _order(work: Workspace, graph: GraphSpace) -> None:
    """Next comes a stage with one host to choose, or else the one most tied to what is fixed, or to anything."""
    length, members, legs = work.job[0].length, graph.members, graph.legs[: graph.task[0].legs]
    for stage in range(length):
        members[stage].rank, members[stage].pull, choices = NONE, 0.0, 0
        for leg in legs:
            if touches(leg, stage):
                members[stage].pull += (leg.rate + leg.back) * (
                    1.0 if other_end(leg, stage) == NONE else 1e-3
                )
        for offer in work.offers[stage]:
            choices += offer.least < math.inf
        members[stage].pull = math.inf if choices <= 1 else members[stage].pull
    for depth in range(length):
        chosen = NONE
        for stage in range(length):
            if members[stage].rank == NONE and (chosen == NONE or members[stage].pull > members[chosen].pull):
                chosen = stage
        members[chosen].rank, members[chosen].parent, members[depth].order, heaviest = (
            depth,
            NONE,
            chosen,
            0.0,
        )
        for leg in legs:
            other = other_end(leg, chosen)
            if touches(leg, chosen) and other != NONE:
                members[other].pull += leg.rate + leg.back
                if members[other].rank != NONE and leg.rate + leg.back >= heaviest:
                    members[chosen].parent, heaviest = other, leg.rate + leg.back


@step
def read_graph(
    net: Network, state: State, load: Workload, index: int, work: Workspace, graph: GraphSpace
) -> None:
    """The offers must be filled."""
    job, members = work.job[0], graph.members
    _read(load, index, graph)
    if job.spread:
        _rule_out_cut_off(net, state, work, graph)
    _order(work, graph)
    for stage in range(job.length):
        members[stage].closes = members[stage].rank
        for other in range(job.length):
            if work.chain[stage].repeats > 1 and work.chain[other].function == work.chain[stage].function:
                members[stage].closes = max(members[stage].closes, members[other].rank)
    for leg in graph.legs[: graph.task[0].legs]:
        tail = NONE if leg.tail == NONE else members[leg.tail].rank
        head = NONE if leg.head == NONE else members[leg.head].rank
        leg.early, leg.late = (leg.tail, leg.head) if tail <= head else (leg.head, leg.tail)
        graph.flows[leg.flow].done_at = max(graph.flows[leg.flow].done_at, tail, head)
