"""Simulated annealing over a graph's hosts, for graphs that are too large to enumerate.

It judges hosts by one table of distances for all legs, in which a link is longer the more of them it has no room
for. Each round's best hosts are then routed in earnest. If a flow finds no room, its stages are fined for those hosts.
"""

import math

from chainplan.engine.crossings import crossing_price
from chainplan.engine.dijkstra import dijkstra, pass_steps
from chainplan.engine.graphs.bounds import least_delay, lowest
from chainplan.engine.graphs.branching import hosting_price
from chainplan.engine.graphs.conflicts import route_in_turn
from chainplan.engine.graphs.shape import other_end, touches
from chainplan.engine.graphs.space import FINE, GraphSpace
from chainplan.engine.network import Network
from chainplan.engine.prices import Prices
from chainplan.engine.state import State
from chainplan.engine.workload import Workload, flows_of
from chainplan.engine.workspace import Workspace
from chainplan.model import TOLERANCE
from chainplan.model.requests import MAX_LEGS
from chainplan.solving.arrays import NONE
from chainplan.solving.jit import inlined, step
from chainplan.solving.rng import randint, uniform

_MOVES_PER_STAGE = 120
_FIRST_HEAT, _LAST_HEAT = 0.5, 0.04
"""Temperatures, as shares of what one stage adds to the energy."""
_DETOUR = 3.0
"""A link that has room for almost none of the traffic is this many times longer again."""
_FINE = 0.3
"""For each failure, as a share of what one stage adds to the energy."""


@inlined
def _measure_arcs(net: Network, state: State, prices: Prices, work: Workspace, graph: GraphSpace) -> None:
    """Fills `typical`, the same both ways, and sets `task.scale` to about the price of moving a stage one hop."""
    job = work.job[0]
    legs, weight, hosting = graph.legs[: graph.task[0].legs], 0.0, 0.0
    for leg in legs:
        weight += 0.0 if leg.void else leg.rate + leg.back
    for stage in range(job.length):
        work.chain[stage].lowest = math.inf
        for offer in work.offers[stage]:
            work.chain[stage].lowest = min(work.chain[stage].lowest, offer.least)
        hosting += abs(work.chain[stage].lowest)
    total, usable = 0.0, 0
    for number, arc in enumerate(net.arcs):
        price = fitting = 0.0
        for leg in legs:
            for backward in range(0 if leg.void else 1 + (arc.channel != arc.back)):
                crossing = crossing_price(net, state, prices, arc, backward > 0, leg.rate, leg.back)
                if crossing < math.inf:
                    price, fitting = price + crossing, fitting + leg.rate + leg.back
        graph.typical[number] = price / fitting if fitting else math.inf
        work.lengths[number] = 1 - fitting / (weight * (1 + (arc.channel != arc.back))) if fitting else 0.0
        total, usable = total + (graph.typical[number] if fitting else 0.0), usable + (fitting > 0)
    mean = total / max(1, usable)
    # Even where links are free, a short route is likelier to find room.
    least = 1e-3 * (mean + hosting / weight) or 1.0 if weight else 0.0
    for number in range(len(net.arcs)):
        graph.typical[number] = (graph.typical[number] + least) * (
            1 + _DETOUR * max(0.0, work.lengths[number])
        )
    graph.task[0].scale = ((mean + least) * weight + hosting) / job.length or 1.0
    job.steps += len(legs) * len(net.arcs) // 2


@inlined
def _distance(net: Network, work: Workspace, graph: GraphSpace, steady: int, moved: int) -> float:
    """Between two hosts. Where neither has a row yet, the first gets one."""
    rows = len(graph.cached)
    row = moved if moved < rows else moved % rows
    if graph.cached[row] == moved:
        return float(graph.spans[MAX_LEGS + row, steady])
    row = steady if steady < rows else steady % rows
    distances = graph.spans[MAX_LEGS + row]
    if graph.cached[row] != steady:
        graph.cached[row], distances[:] = steady, math.inf
        distances[steady] = 0.0
        dijkstra(net, graph.typical, 0.0, distances, work.tree, work.heap)
        work.job[0].steps += pass_steps(net)
    return float(distances[moved])


@step
def _energy(
    net: Network, state: State, prices: Prices, load: Workload, work: Workspace, graph: GraphSpace
) -> tuple[float, float]:
    """How far the hosts are from valid, and about what they cost beyond each stage's cheapest offer."""
    job, members = work.job[0], graph.members
    faults = energy = 0.0
    for depth in range(job.length):
        stage = members[depth].order
        host = members[stage].host
        # Under `spread` the moves keep the hosts apart.
        price = work.offers[stage, host].least
        if not job.spread and price < math.inf:
            price = hosting_price(net, state, prices, load, work, graph, depth)
        faults += price == math.inf
        energy += (
            price - work.chain[stage].lowest + graph.tables[FINE, stage, host] if price < math.inf else 0.0
        )
    for at, leg in enumerate(graph.legs[: graph.task[0].legs]):
        if leg.void or leg.late == NONE:
            continue
        late = members[leg.late]
        if leg.early == NONE:
            price = graph.spans[at, late.host]
        else:
            early = members[leg.early].host
            steady, moved = (late.host, early) if late.host == late.before else (early, late.host)
            price = (leg.rate + leg.back) * _distance(net, work, graph, steady, moved)
        faults += price == math.inf
        energy += price if price < math.inf else 0.0
    for number, flow in enumerate(flows_of(load, graph.task[0].index)):
        if graph.flows[number].timed:
            delay = min(least_delay(net, load, work, graph, flow, job.length, NONE, NONE), 1e100)
            faults += 2 - flow.limit / delay if delay > flow.limit + TOLERANCE else 0.0
            energy += (
                net.cost_weight * flow.penalty * max(0.0, delay - flow.deadline) if delay < 1e100 else 0.0
            )
    job.steps += 8 + (job.length + graph.task[0].legs) // 2
    return faults, energy


@inlined
def _occupant(graph: GraphSpace, host: int, stages: int) -> int:
    for stage in range(stages):
        if graph.members[stage].host == host:
            return stage
    return NONE


@inlined
def _scatter(work: Workspace, graph: GraphSpace) -> bool:
    """Gives each stage a host at random. False if under `spread` one is left without."""
    job, hosts = work.job[0], len(work.values)
    for member in graph.members[: job.length]:
        member.host = NONE
    for depth in range(job.length):
        stage, start = graph.members[depth].order, randint(graph.rng, hosts)
        for host in range(hosts):
            taken = job.spread and _occupant(graph, host, job.length) != NONE
            unfit = work.offers[stage, host].least == math.inf
            work.values[host] = math.inf if taken else (host - start) % hosts + hosts * unfit
        host = lowest(work.values)
        if work.values[host] == math.inf:
            return False
        graph.members[stage].host = graph.members[stage].before = host
    return True


@inlined
def _move(net: Network, work: Workspace, graph: GraphSpace) -> bool:
    """Moves a stage near a neighbour, near where it is, or anywhere. Another may swap with it, or follow."""
    job, members, rng = work.job[0], graph.members, graph.rng
    stage, kind, legs = randint(rng, job.length), randint(rng, 8), graph.task[0].legs
    origin = host = members[stage].host
    if kind < 5 and legs:
        start = randint(rng, legs)
        for turn in range(legs):
            leg = graph.legs[start + turn - legs * (start + turn >= legs)]
            if touches(leg, stage) and other_end(leg, stage) != NONE:
                host = members[other_end(leg, stage)].host
                break
    for _ in range(randint(rng, 2) + (job.spread or host == origin)):
        degree = net.first_arc[host + 1] - net.first_arc[host]
        host = net.arcs[net.first_arc[host] + randint(rng, degree)].head if degree else host
    if kind == 7 or host >= len(net.hosts):
        host = randint(rng, len(net.hosts))
    job.steps += 4
    if host == origin or work.offers[stage, host].least == math.inf:
        return False
    company = randint(rng, 8)
    other = _occupant(graph, host, job.length) if job.spread or company < 2 else NONE
    if other != NONE:
        members[other].host = origin
    elif company == 7:
        for member in members[: job.length]:
            member.host = host if member.host == origin else member.host
    members[stage].host = host
    return True


@inlined
def _cool(
    net: Network, state: State, prices: Prices, load: Workload, work: Workspace, graph: GraphSpace, until: int
) -> tuple[float, float]:
    """One round. Leaves the best hosts that it saw, and returns their faults and energy."""
    job = work.job[0]
    members, moves = graph.members[: job.length], _MOVES_PER_STAGE * job.length
    faults = energy = least_faults = least = math.inf
    heat, cooling = _FIRST_HEAT, (_LAST_HEAT / _FIRST_HEAT) ** (1 / moves)
    for turn in range(moves):
        heat *= cooling
        if turn and job.steps >= until:
            break
        if turn and not _move(net, work, graph):
            continue
        new_faults, new = _energy(net, state, prices, load, work, graph)
        rise = new - energy
        if new_faults < faults or (
            new_faults == faults
            and (rise <= 0 or rise < -heat * least / job.length * math.log(uniform(graph.rng)))
        ):
            faults, energy = new_faults, new
            better = faults < least_faults or (faults == least_faults and energy < least)
            least_faults, least = (faults, energy) if better else (least_faults, least)
            for member in members:
                member.before, member.best = member.host, member.host if better else member.best
        else:
            for member in members:
                member.host = member.before
    for member in members:
        member.host = member.best
    return least_faults, least


@step
def anneal(
    net: Network, state: State, prices: Prices, load: Workload, work: Workspace, graph: GraphSpace, until: int
) -> None:
    """Improves on `job.best` until `job.steps` reaches `until`. Its random draws depend only on the effort."""
    job = work.job[0]
    graph.rng[0], graph.cached[:] = graph.task[0].until, NONE
    graph.tables[FINE, : job.length] = 0.0
    _measure_arcs(net, state, prices, work, graph)
    while job.steps < until and _scatter(work, graph):
        faults, energy = _cool(net, state, prices, load, work, graph, until)
        hosting = 0.0
        for depth in range(job.length):
            hosting += hosting_price(net, state, prices, load, work, graph, depth)
        if faults == 0 and not route_in_turn(net, state, prices, load, work, graph, hosting):
            fine = _FINE * max(energy / job.length, 0.1 * graph.task[0].scale)
            for leg in graph.legs[: graph.task[0].legs]:
                for stage in (leg.tail, leg.head):
                    if leg.flow == graph.task[0].blocked and stage != NONE:
                        graph.tables[FINE, stage, graph.members[stage].host] += fine
