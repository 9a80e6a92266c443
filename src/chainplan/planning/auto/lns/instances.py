"""The moves that change which instances are open, or which units are bought: facility location's add, drop and swap.

A move takes out every request that an instance which it closes must lose, and every request that might gain from
one which it opens. While they are placed again, the instances to open cost nothing and those to close are barred.
"""

import math
from typing import Any

from chainplan.engine.cost_to_go import distance_row
from chainplan.engine.network import Network
from chainplan.engine.routes import arcs_of, backup_of, has_backup, hosts_of, instances_of, leg_arcs
from chainplan.engine.state import State
from chainplan.engine.workload import FREE, Workload, first_choice, legs_of, stages_of
from chainplan.engine.workspace import Workspace
from chainplan.planning.auto.lns.moves import (
    NOTHING,
    POOL,
    ROUTE,
    SITE,
    UNIT,
    choose,
    choose_users,
    either_side,
    some_count,
    take_out,
)
from chainplan.planning.auto.lns.relief import is_in_the_way
from chainplan.planning.auto.lns.routing import Pricing, Routing, find_route, steer
from chainplan.solving.arrays import NONE, Ints, Records
from chainplan.solving.jit import inlined, step
from chainplan.solving.rng import randint, uniform

NO_LIMIT = 2**62
_CANDIDATE_LOAD = 1.5
"""An opened instance draws candidates up to this multiple of what it can serve."""
_DEDICATED_LOAD = 0.02
"""What a dedicated stage counts for in that, where a host's new unit draws it."""


@step
def _aim(routing: Routing, function: int, host: int) -> None:
    """Gives a pool a target for this move, if it has none: the instances that it now runs."""
    target, move = routing.targets[function, host], routing.steering[0].move
    if target.move != move:
        target.move, target.prepaid, target.most = move, routing.running[function, host].count, NO_LIMIT
        target.excess = 0.0


@step
def _close(net: Network, state: State, routing: Routing, function: int, host: int, number: int) -> None:
    """Marks one of a pool's instances for closing. `number` is which, if it is packed and that matters."""
    pool, target = state.pools[function, host], routing.targets[function, host]
    if net.functions[function].throughput > 0 and routing.running[function, host].count > 0:
        _aim(routing, function, host)
        target.prepaid = target.most = routing.running[function, host].count - 1
        target.excess = pool.total - target.most * net.functions[function].throughput
        target.number = state.bins[max(0, pool.first_bin)].number if net.packed and number == NONE else number
        target.excess = math.inf if net.packed or target.most == 0 else target.excess


@inlined
def _evict(net: Network, load: Workload, routing: Routing) -> None:
    """Chooses requests until every closing instance has lost its load."""
    size, move = len(routing.status), routing.steering[0].move
    start = randint(routing.rng, size)
    for turn in range(size):
        index = (start + turn) % size
        if routing.status[index].placed:
            route = routing.routes[index]
            for at, stage in enumerate(stages_of(load, index)):
                target = routing.targets[stage.function, hosts_of(route)[at]]
                if (
                    target.move == move
                    and target.excess > 0
                    and (not net.packed or target.number == instances_of(route)[at])
                ):
                    target.excess -= stage.rate
                    choose(routing, index)


@inlined
def _might_gain(
    net: Network,
    state: State,
    pricing: Pricing,
    load: Workload,
    work: Workspace,
    routing: Routing,
    index: int,
) -> float:
    """The instances' worth of load that a request would bring to the opened ones, if that might pay it, or else 0.

    It compares the shortest distances through them with its present route, and its part of its present instances.
    """
    request, route, prices = load.requests[index], routing.routes[index], pricing.marginal
    saving = share = 0.0
    for at, stage in enumerate(stages_of(load, index)):
        function, old, new = stage.function, hosts_of(route)[at], routing.opened[stage.function]
        if new != NONE and new != old and load.permits[stage.permit, new]:
            pool, throughput = state.pools[function, old], net.functions[function].throughput
            held = prices.instance[function, old] + prices.setup[function, old]
            if throughput > 0:
                saving += held / pool.flows * (pool.count == 1)
            else:
                saving += held - prices.instance[function, new] - prices.setup[function, new]
                for kind, demand in enumerate(load.demands[stage.demand]):
                    saving += demand * (prices.resource[old, kind] - prices.resource[new, kind])
            saving += stage.rate * (prices.load[function, old] - prices.load[function, new])
            share += stage.rate / throughput if throughput > 0 else _DEDICATED_LOAD
    if share == 0 or len(net.blends) == 0:
        return share
    sooner = penalty = 0.0
    for at, leg in enumerate(legs_of(load, index)):
        flow = load.flows[leg.flow]
        rate, penalty = leg.rate + flow.back, max(penalty, flow.penalty)
        for number in leg_arcs(route, at):
            saving += rate * net.arcs[number].unit
            sooner += net.arcs[number].delay
        ends = first_choice(load, flow.source), first_choice(load, flow.target)
        for stage_row in (leg.tail, leg.head):
            if stage_row != NONE:
                stage = load.stages[stage_row]
                new = routing.opened[stage.function]
                host = (
                    new
                    if new != NONE and load.permits[stage.permit, new]
                    else hosts_of(route)[stage_row - request.first]
                )
                ends = (int(host), ends[1]) if stage_row == leg.tail else (ends[0], int(host))
        if ends[0] != FREE and ends[1] != FREE and max(leg.tail, leg.head) != NONE:
            host, node = (ends[1], ends[0]) if leg.tail == NONE else ends
            for table in (0, len(net.blends) - 1):
                distance = work.rows[distance_row(net, work, table, host), node]
                saving, sooner = (saving, sooner - distance) if table else (saving - rate * distance, sooner)
    return (
        share if saving + sooner * (net.delay_weight + net.cost_weight * penalty * (sooner > 0)) > 0 else 0.0
    )


@inlined
def _buy(net: Network, routing: Routing, route: Ints, host: int) -> int:
    """Offers a free unit at a host of a route, or on one of its links. Returns 1 for a host."""
    chosen, seen = host, int(routing.units[host].limit > 0) * len(arcs_of(route))
    for number in arcs_of(route):
        link = len(net.hosts) + net.arcs[number].link
        if routing.units[link].limit > 0:
            seen += 1
            chosen = link if randint(routing.rng, seen) == 0 else chosen
    routing.units[chosen].prepaid = routing.units[chosen].count + 1
    routing.opened[:] = host if chosen == host else NONE
    return int(chosen == host)


@inlined
def _give_up_unit(routing: Routing) -> None:
    """Marks one of the units bought, at random."""
    chosen, seen = NONE, 0
    for at, units in enumerate(routing.units):
        if units.count > 0:
            seen += 1
            chosen = at if randint(routing.rng, seen) == 0 else chosen
    if chosen != NONE:
        routing.units[chosen].prepaid = routing.units[chosen].most = routing.units[chosen].count - 1


@inlined
def _open(
    searches: Any,
    net: Network,
    state: State,
    pricing: Pricing,
    load: Workload,
    work: Workspace,
    routing: Routing,
    seed: int,
    at: int,
    scope: int,
    scale: float,
) -> int:
    """Opens instances where the seed would go if it paid only its share of them. Returns how many."""
    steering, stages, rng = routing.steering[0], stages_of(load, seed), routing.rng
    steering.weight, steering.noise = 1.0, 3 * scale * uniform(rng) ** 2
    steer(pricing, load, routing, seed)
    anew = randint(rng, 3) > 0
    for position, stage in enumerate(stages):
        for host, target in enumerate(routing.targets[stage.function]):
            closing = target.move == steering.move and target.most < NO_LIMIT
            held = routing.units[host].count if scope == UNIT else routing.running[stage.function, host].count
            if closing or (anew and position == at and held > 0):
                pricing.blend.stage[position, host] = math.inf
    if not find_route(searches, net, state, pricing, load, work, routing, seed, math.inf):
        return 0
    route = either_side(routing, work.route)
    hosts = hosts_of(route)
    if scope == UNIT:
        return _buy(net, routing, route, hosts[at])
    for position, stage in enumerate(stages):
        if position == at or (scope == ROUTE and routing.running[stage.function, hosts[position]].count == 0):
            routing.opened[stage.function] = hosts[position]
    count = 0
    for function in range(len(routing.opened)):
        vacated = routing.targets[function, hosts_of(routing.routes[seed])[at]]
        if scope == SITE and vacated.move == steering.move and vacated.most < NO_LIMIT:
            routing.opened[function] = hosts[at]
        if net.functions[function].throughput == 0:
            routing.opened[function] = NONE
        if routing.opened[function] != NONE:
            _aim(routing, function, routing.opened[function])
            routing.targets[function, routing.opened[function]].prepaid += 1
            count += 1
    if len(routing.units) and randint(rng, 2):
        routing.units[hosts[at]].prepaid = routing.units[hosts[at]].count + 1
    return count


@step
def _take_out_keeping(
    net: Network, state: State, load: Workload, routing: Routing, start: int, keep: bool
) -> None:
    """With `keep`, the other instances of the requests taken out stay paid for, so that they can go back."""
    if keep:
        for choice in routing.choices[start : routing.tally[0].chosen]:
            if choice.placed:
                for at, stage in enumerate(stages_of(load, choice.request)):
                    route = routing.routes[choice.request]
                    if net.functions[stage.function].throughput > 0:
                        _aim(routing, stage.function, hosts_of(route)[at])
                        if has_backup(route):
                            _aim(routing, stage.function, hosts_of(backup_of(route))[at])
    take_out(net, state, load, routing, start)


@step
def _relieve(net: Network, state: State, load: Workload, routing: Routing, keep: bool) -> None:
    """As `_evict`, with reserves. It takes each out at once, since that may change which failure is the worst."""
    size, tally, idle = len(routing.status), routing.tally[0], 0
    index = randint(routing.rng, size)
    while idle < size:
        index, idle, start = (index + 1) % size, idle + 1, tally.chosen
        if routing.status[index].placed and is_in_the_way(net, load, routing, index):
            choose(routing, index)
            _take_out_keeping(net, state, load, routing, start, keep)
            idle = 0 if tally.chosen > start else idle
    tally.spent += size / 100


@step
def ruin_instances(
    searches: Any,
    net: Network,
    state: State,
    pricing: Pricing,
    load: Workload,
    work: Workspace,
    routing: Routing,
    move: Records,
    scale: float,
) -> None:
    """Sets the targets of one move, and takes out the requests that it concerns."""
    rng, tally = routing.rng, routing.tally[0]
    if len(load.stages) == 0:
        # With nothing to host, only links' units can be given up.
        _give_up_unit(routing)
        _relieve(net, state, load, routing, False)
        return
    row = randint(rng, len(load.stages))
    for _ in range(20):
        if (
            net.functions[load.stages[row].function].throughput == 0
            or not routing.status[load.stages[row].request].placed
        ):
            row = randint(rng, len(load.stages))
    seed, function = load.stages[row].request, load.stages[row].function
    at, keep = row - load.requests[seed].first, randint(rng, 3) > 0
    route, relieving = either_side(routing, routing.routes[seed]), len(routing.units) > 0
    if move.closes == UNIT:
        _give_up_unit(routing)
    else:
        choose(routing, seed)
    if move.closes != NOTHING and move.closes != UNIT and routing.status[seed].placed:
        for position, stage in enumerate(stages_of(load, seed)):
            if position == at or move.closes == ROUTE:
                _close(
                    net,
                    state,
                    routing,
                    stage.function,
                    hosts_of(route)[position],
                    instances_of(route)[position],
                )
        if move.closes == SITE:
            for other in range(len(net.functions)):
                if other != function and randint(rng, 4) > 0:
                    _close(net, state, routing, other, hosts_of(route)[at], NONE)
        if not relieving:
            _evict(net, load, routing)
        if move.closes == POOL and move.opens == NOTHING:
            choose_users(net, load, routing, function, NONE, NONE, some_count(routing))
    _take_out_keeping(net, state, load, routing, 0, keep)
    if relieving and move.closes != NOTHING:
        _relieve(net, state, load, routing, keep)
    if move.closes == UNIT:
        seed = routing.choices[0].request if tally.chosen else seed
        at, start = randint(rng, load.requests[seed].length), tally.chosen
        choose_users(net, load, routing, NONE, NONE, NONE, some_count(routing))
        _take_out_keeping(net, state, load, routing, start, keep)
    if move.opens == NOTHING or load.requests[seed].length == 0:
        return
    routing.opened[:] = NONE
    room = _CANDIDATE_LOAD * _open(
        searches, net, state, pricing, load, work, routing, seed, at, move.opens, scale
    )
    start, size = tally.chosen, len(routing.status)
    for turn in range(size):
        index = (seed + turn) % size
        if room <= 0:
            break
        if routing.status[index].placed:
            share = _might_gain(net, state, pricing, load, work, routing, index)
            if share > 0:
                choose(routing, index)
                room -= share
    tally.spent += size / 100
    _take_out_keeping(net, state, load, routing, start, keep)
