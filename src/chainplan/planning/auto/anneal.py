"""Simulated annealing on the stages' hosts alone, a hundred times cheaper a move than a search.

Instances make the cost a staircase in each pool's load, which traps any local search. Here each riser starts
as a ramp as wide as its step, so that the cost is linear and every flow pays just its share. The ramps
steepen as the temperature falls, and the pools settle on whole numbers of instances. Node capacities are
penalties that rise likewise. Legs follow ready-made paths, so the result is only a proposal: the kernel then
routes each request through its hosts under every limit.
"""

import math
from typing import NamedTuple

import numpy as np

from chainplan.engine.network import Network
from chainplan.engine.prices import Prices
from chainplan.engine.workload import FREE, Workload
from chainplan.planning.auto.paths import Paths
from chainplan.solving.arrays import Floats, Ints, Records
from chainplan.solving.jit import compiled, inlined, records
from chainplan.solving.rng import Rng, randint, uniform

# `share` is the part of an instance that a stage fills.
ASSIGNMENT = records("share", "host request")
# `price` is a request's own part of the objective, with its legs on the paths of that `blend`.
REQUEST_COST = records("price", "blend")
FILL = records("load count", "warm")
MOVE = records(ints="stage host")


class Annealing(NamedTuple):
    """The state of an annealing run."""

    assigned: Records  # [stage]
    costs: Records  # [request]
    fills: Records  # [function, host]: instances' worth of load, and the smoothed count
    used: Floats  # [host, resource]
    stages: Ints  # those that may move, by pool as of the latest sweep
    first: Ints  # [pool + 1]: where each pool's begin in `stages`
    spare: Ints  # as long as `stages`
    undo: Records  # [2 × stage in a chain]
    rng: Rng


class Cooling(NamedTuple):
    """One point of the schedule."""

    temperature: float
    steepness: float
    overfill: Floats  # [resource]: the penalty for each unit over a capacity
    overdue: float  # the penalty for missing a hard delay limit


@inlined
def _request_cost(
    net: Network,
    prices: Prices,
    load: Workload,
    paths: Paths,
    annealing: Annealing,
    cooling: Cooling,
    index: int,
) -> float:
    request, blend = load.requests[index], annealing.costs[index].blend
    first, last = request.first, request.first + request.length
    price = fixed = varying = 0.0
    before = request.source
    for at in range(first, last):
        stage, host = load.stages[at], annealing.assigned[at].host
        if before != FREE:
            path = paths.between[blend, before, host]
            price += stage.rate * path.unit
            fixed += path.delay
            varying += stage.rate * path.traffic_delay
        price += stage.rate * prices.load[stage.function, host]
        fixed += net.functions[stage.function].delay
        varying += stage.rate * net.hosts[host].traffic_delay
        before = host
        for earlier in range(first, at if request.spread else first):
            price += math.inf if annealing.assigned[earlier].host == host else 0.0
    end = annealing.assigned[first].host if request.loop else request.target
    if end != FREE:
        path, rate = paths.between[blend, end, before], load.legs[request.first_leg + request.length].rate
        price += rate * path.unit
        fixed += path.delay
        varying += rate * path.traffic_delay
    delay = fixed + varying
    price += net.delay_weight * fixed + net.cost_weight * request.penalty * max(0.0, delay - request.deadline)
    if delay > request.limit + 1e-4:
        price += cooling.overdue * (2 - request.limit / delay)
    return float(price)


@inlined
def _smoothed(load: float, steepness: float) -> float:
    """The instances that a load takes, with ramps for risers."""
    whole = np.floor(load + 1e-9)
    return float(whole + min(1.0, steepness * max(0.0, load - whole - 1e-9)))


@inlined
def _most_saved(
    net: Network, prices: Prices, load: Workload, annealing: Annealing, cooling: Cooling, move: Records
) -> float:
    """At most what a pool saves when this stage leaves it. Most moves fail on this alone."""
    stage, host = load.stages[move.stage], move.host
    fill = annealing.fills[stage.function, host]
    fewer = fill.count - _smoothed(fill.load - annealing.assigned[move.stage].share, cooling.steepness)
    each = prices.instance[stage.function, host] + prices.setup[stage.function, host]
    for kind in range(load.demands.shape[1] if fewer > 0 else 0):
        over = annealing.used[host, kind] > net.resources[host, kind].capacity
        each += load.demands[stage.demand, kind] * (
            prices.resource[host, kind] + over * cooling.overfill[kind]
        )
    return float(fewer * each)


@inlined
def _fill(
    net: Network, prices: Prices, load: Workload, annealing: Annealing, cooling: Cooling, at: int, sign: float
) -> float:
    """Adds a stage to its pool or takes it out, and returns the change in price."""
    stage, host = load.stages[at], annealing.assigned[at].host
    fill = annealing.fills[stage.function, host]
    fill.load += sign * annealing.assigned[at].share
    count = _smoothed(fill.load, cooling.steepness)
    added, before = count - fill.count, fill.count
    if added == 0:
        return 0.0
    fill.count = count
    cold = max(0.0, count - fill.warm) - max(0.0, before - fill.warm)
    change: float = added * prices.instance[stage.function, host] + cold * prices.setup[stage.function, host]
    dedicated = net.functions[stage.function].throughput == 0
    for kind in range(load.demands.shape[1]):
        amount = added * load.demands[stage.demand, kind]
        if amount != 0:
            over = annealing.used[host, kind] - net.resources[host, kind].capacity
            annealing.used[host, kind] += amount
            change += cooling.overfill[kind] * (max(0.0, over + amount) - max(0.0, over))
            change += amount * prices.resource[host, kind] if dedicated else 0.0
    return change


@inlined
def _destination(load: Workload, paths: Paths, annealing: Annealing, at: int, low: int, high: int) -> int:
    """A host for the stages low to high: beside their neighbours, near them, or where the function runs."""
    request, hosts = load.requests[annealing.assigned[at].request], annealing.fills.shape[1]
    choice = randint(annealing.rng, 16)
    if choice < 3:
        pool = load.stages[at].function * hosts
        start, end = annealing.first[pool], annealing.first[pool + hosts]
        return int(annealing.assigned[annealing.stages[start + randint(annealing.rng, end - start)]].host)
    anchor = annealing.assigned[at].host
    if choice < 8:
        anchor = annealing.assigned[low - 1].host if low > request.first else request.source
    elif choice < 13:
        anchor = (
            annealing.assigned[high + 1].host if high + 1 < request.first + request.length else request.target
        )
    if anchor == FREE:
        return randint(annealing.rng, hosts)
    spot = uniform(annealing.rng)
    return int(paths.nearest[anchor, int(paths.nearest.shape[1] * spot * spot * spot)])


@inlined
def _propose(load: Workload, paths: Paths, annealing: Annealing, at: int, host: int, moved: int) -> int:
    """Gives a stage, and perhaps its neighbours, a host (FREE: any). Returns how many moves are now noted."""
    request, origin = load.requests[annealing.assigned[at].request], annealing.assigned[at].host
    low = high = at
    reach = randint(annealing.rng, 16)
    # Bits 1 and 2 extend the move backward and forward, over stages on the same host or, at 15, over all.
    while reach & 1 and low > request.first and (reach == 15 or annealing.assigned[low - 1].host == origin):
        low -= 1
    last = request.first + request.length - 1
    while reach & 2 and high < last and (reach == 15 or annealing.assigned[high + 1].host == origin):
        high += 1
    if host == FREE:
        host = _destination(load, paths, annealing, at, low, high)
    for stage in range(low, high + 1):
        if host == origin or not load.permits[load.stages[stage].permit, host]:
            return moved
    for stage in range(low, high + 1):
        annealing.undo[moved].stage, annealing.undo[moved].host = stage, annealing.assigned[stage].host
        annealing.assigned[stage].host = host
        moved += 1
    return moved


@inlined
def _exchange(annealing: Annealing, move: int) -> None:
    """Swaps a stage's host with the one noted for it."""
    noted = annealing.undo[move]
    noted.host, annealing.assigned[noted.stage].host = annealing.assigned[noted.stage].host, noted.host


@inlined
def _refill(
    net: Network, prices: Prices, load: Workload, annealing: Annealing, cooling: Cooling, moved: int
) -> float:
    """Moves the noted stages' loads from their assigned' hosts to their noted ones, exchanging the two."""
    change = 0.0
    for turn in range(2 * moved):
        if turn & 1:
            _exchange(annealing, turn >> 1)
        change += _fill(
            net, prices, load, annealing, cooling, annealing.undo[turn >> 1].stage, 1.0 if turn & 1 else -1.0
        )
    return change


@inlined
def _partner(net: Network, load: Workload, annealing: Annealing, at: int) -> int:
    """A stage that might make room for this one on its new host, or FREE."""
    host, function = annealing.assigned[at].host, load.stages[at].function
    if net.functions[function].throughput == 0 or randint(annealing.rng, 8) == 0:
        function = load.stages[annealing.stages[randint(annealing.rng, len(annealing.stages))]].function
    pool = function * annealing.fills.shape[1] + host
    start, end = annealing.first[pool], annealing.first[pool + 1]
    other = annealing.stages[start + randint(annealing.rng, end - start)] if end > start else at
    return (
        FREE
        if annealing.assigned[other].request == annealing.assigned[at].request
        or annealing.assigned[other].host != host
        else other
    )


@inlined
def _sort_by_pool(load: Workload, annealing: Annealing) -> None:
    first, hosts = annealing.first, annealing.fills.shape[1]
    first[:] = 0
    for place, at in enumerate(annealing.stages):
        annealing.spare[place] = at
        first[load.stages[at].function * hosts + annealing.assigned[at].host] += 1
    for pool in range(1, len(first)):
        first[pool] += first[pool - 1]
    for at in annealing.spare:
        pool = load.stages[at].function * hosts + annealing.assigned[at].host
        first[pool] -= 1
        annealing.stages[first[pool]] = at


@compiled
def anneal(
    net: Network,
    prices: Prices,
    load: Workload,
    paths: Paths,
    annealing: Annealing,
    cooling: Cooling,
    sweeps: int,
) -> float:
    """Tries a move for each stage in each sweep. Returns the smoothed objective, penalties included."""
    annealing.used[:] = 0.0
    for pools in annealing.fills:
        for fill in pools:
            fill.load = fill.count = 0.0
    total = 0.0
    for at in annealing.stages:
        total += _fill(net, prices, load, annealing, cooling, at, 1.0)
        index = annealing.assigned[at].request
        if at == load.requests[index].first:
            annealing.costs[index].price = _request_cost(net, prices, load, paths, annealing, cooling, index)
            total += annealing.costs[index].price

    for sweep in range(sweeps):
        if sweep % 8 == 0:
            _sort_by_pool(load, annealing)
        for at in annealing.stages:
            index, origin = annealing.assigned[at].request, annealing.assigned[at].host
            request, cost = load.requests[index], annealing.costs[index]
            blend, other = cost.blend, FREE
            if (request.penalty > 0 or request.limit < math.inf) and randint(annealing.rng, 8) == 0:
                cost.blend = randint(annealing.rng, len(paths.between))
            moved = (
                _propose(load, paths, annealing, at, FREE, 0)
                if cost.blend == blend or randint(annealing.rng, 2)
                else 0
            )
            if moved == 0 and cost.blend == blend:
                continue
            price = _request_cost(net, prices, load, paths, annealing, cooling, index)
            change, other_price = price - cost.price, 0.0
            allowed = -cooling.temperature * math.log(uniform(annealing.rng))
            partner = _partner(net, load, annealing, at) if moved and randint(annealing.rng, 2) else FREE
            if partner != FREE:
                other = annealing.assigned[partner].request
                moved = _propose(
                    load, paths, annealing, partner, origin if randint(annealing.rng, 4) else FREE, moved
                )
                other_price = _request_cost(net, prices, load, paths, annealing, cooling, other)
                change += other_price - annealing.costs[other].price
            hope = change
            for move in range(moved):
                hope -= _most_saved(net, prices, load, annealing, cooling, annealing.undo[move])
                _exchange(annealing, move)
            for turn in range(2 if hope <= allowed else 0):
                # The second turn takes a rejected move back.
                change += _refill(net, prices, load, annealing, cooling, moved)
                if turn == 0 and change <= allowed:
                    total += change
                    cost.price, blend = price, cost.blend
                    if other != FREE:
                        annealing.costs[other].price = other_price
                    break
            cost.blend = blend
    return total
