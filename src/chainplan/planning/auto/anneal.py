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

from chainplan.engine.jit import Floats, Ints, Records, compiled, inlined, records
from chainplan.engine.network import Network
from chainplan.engine.prices import Prices
from chainplan.engine.workload import FREE, Workload
from chainplan.planning.auto.dice import Dice, below, uniform
from chainplan.planning.auto.paths import Paths

# `share` is the part of an instance that a stage fills.
SEAT = records("share", "host request")
# `price` is a request's own part of the objective, with its legs on the paths of that `blend`.
TRIP = records("price", "blend")
FILL = records("load count", "warm")
MOVE = records(ints="stage host")


class Melt(NamedTuple):
    """The state of an annealing run."""

    seats: Records  # [stage]
    trips: Records  # [request]
    fills: Records  # [function, host]: instances' worth of load, and the smoothed count
    used: Floats  # [host, resource]
    stages: Ints  # those that may move, by pool as of the latest sweep
    first: Ints  # [pool + 1]: where each pool's begin in `stages`
    spare: Ints  # as long as `stages`
    undo: Records  # [2 × stage in a chain]
    dice: Dice


class Heat(NamedTuple):
    """One point of the schedule."""

    temperature: float
    steepness: float
    overfill: Floats  # [resource]: the penalty for each unit over a capacity
    overdue: float  # the penalty for missing a hard delay limit


@inlined
def _trip_price(
    net: Network, prices: Prices, load: Workload, paths: Paths, melt: Melt, heat: Heat, index: int
) -> float:
    request, blend = load.requests[index], melt.trips[index].blend
    first, last = request.first, request.first + request.length
    price = fixed = varying = 0.0
    before = request.source
    for at in range(first, last):
        stage, host = load.stages[at], melt.seats[at].host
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
            price += math.inf if melt.seats[earlier].host == host else 0.0
    end = melt.seats[first].host if request.loop else request.target
    if end != FREE:
        path, rate = paths.between[blend, end, before], load.stages[last].rate
        price += rate * path.unit
        fixed += path.delay
        varying += rate * path.traffic_delay
    delay = fixed + varying
    price += net.delay_weight * fixed + net.cost_weight * request.penalty * max(0.0, delay - request.deadline)
    if delay > request.limit + 1e-4:
        price += heat.overdue * (2 - request.limit / delay)
    return float(price)


@inlined
def _smoothed(load: float, steepness: float) -> float:
    """The instances that a load takes, with ramps for risers."""
    whole = np.floor(load + 1e-9)
    return float(whole + min(1.0, steepness * max(0.0, load - whole - 1e-9)))


@inlined
def _most_saved(net: Network, prices: Prices, load: Workload, melt: Melt, heat: Heat, move: Records) -> float:
    """At most what a pool saves when this stage leaves it. Most moves fail on this alone."""
    stage, host = load.stages[move.stage], move.host
    fill = melt.fills[stage.function, host]
    fewer = fill.count - _smoothed(fill.load - melt.seats[move.stage].share, heat.steepness)
    each = prices.instance[stage.function, host] + prices.setup[stage.function, host]
    for kind in range(load.demands.shape[1] if fewer > 0 else 0):
        over = melt.used[host, kind] > net.resources[host, kind].capacity
        each += load.demands[stage.demand, kind] * (prices.resource[host, kind] + over * heat.overfill[kind])
    return float(fewer * each)


@inlined
def _fill(
    net: Network, prices: Prices, load: Workload, melt: Melt, heat: Heat, at: int, sign: float
) -> float:
    """Adds a stage to its pool or takes it out, and returns the change in price."""
    stage, host = load.stages[at], melt.seats[at].host
    fill = melt.fills[stage.function, host]
    fill.load += sign * melt.seats[at].share
    count = _smoothed(fill.load, heat.steepness)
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
            over = melt.used[host, kind] - net.resources[host, kind].capacity
            melt.used[host, kind] += amount
            change += heat.overfill[kind] * (max(0.0, over + amount) - max(0.0, over))
            change += amount * prices.resource[host, kind] if dedicated else 0.0
    return change


@inlined
def _destination(load: Workload, paths: Paths, melt: Melt, at: int, low: int, high: int) -> int:
    """A host for the stages low to high: beside their neighbours, near them, or where the function runs."""
    request, hosts = load.requests[melt.seats[at].request], melt.fills.shape[1]
    choice = below(melt.dice, 16)
    if choice < 3:
        pool = load.stages[at].function * hosts
        start, end = melt.first[pool], melt.first[pool + hosts]
        return int(melt.seats[melt.stages[start + below(melt.dice, end - start)]].host)
    anchor = melt.seats[at].host
    if choice < 8:
        anchor = melt.seats[low - 1].host if low > request.first else request.source
    elif choice < 13:
        anchor = melt.seats[high + 1].host if high + 1 < request.first + request.length else request.target
    if anchor == FREE:
        return below(melt.dice, hosts)
    spot = uniform(melt.dice)
    return int(paths.nearest[anchor, int(paths.nearest.shape[1] * spot * spot * spot)])


@inlined
def _propose(load: Workload, paths: Paths, melt: Melt, at: int, host: int, moved: int) -> int:
    """Gives a stage, and perhaps its neighbours, a host (FREE: any). Returns how many moves are now noted."""
    request, origin = load.requests[melt.seats[at].request], melt.seats[at].host
    low = high = at
    reach = below(melt.dice, 16)
    # Bits 1 and 2 extend the move backward and forward, over stages on the same host or, at 15, over all.
    while reach & 1 and low > request.first and (reach == 15 or melt.seats[low - 1].host == origin):
        low -= 1
    last = request.first + request.length - 1
    while reach & 2 and high < last and (reach == 15 or melt.seats[high + 1].host == origin):
        high += 1
    if host == FREE:
        host = _destination(load, paths, melt, at, low, high)
    for stage in range(low, high + 1):
        if host == origin or not load.permits[load.stages[stage].permit, host]:
            return moved
    for stage in range(low, high + 1):
        melt.undo[moved].stage, melt.undo[moved].host = stage, melt.seats[stage].host
        melt.seats[stage].host = host
        moved += 1
    return moved


@inlined
def _exchange(melt: Melt, move: int) -> None:
    """Swaps a stage's host with the one noted for it."""
    noted = melt.undo[move]
    noted.host, melt.seats[noted.stage].host = melt.seats[noted.stage].host, noted.host


@inlined
def _refill(net: Network, prices: Prices, load: Workload, melt: Melt, heat: Heat, moved: int) -> float:
    """Moves the noted stages' loads from their seats' hosts to their noted ones, exchanging the two."""
    change = 0.0
    for turn in range(2 * moved):
        if turn & 1:
            _exchange(melt, turn >> 1)
        change += _fill(net, prices, load, melt, heat, melt.undo[turn >> 1].stage, 1.0 if turn & 1 else -1.0)
    return change


@inlined
def _partner(net: Network, load: Workload, melt: Melt, at: int) -> int:
    """A stage that might make room for this one on its new host, or FREE."""
    host, function = melt.seats[at].host, load.stages[at].function
    if net.functions[function].throughput == 0 or below(melt.dice, 8) == 0:
        function = load.stages[melt.stages[below(melt.dice, len(melt.stages))]].function
    pool = function * melt.fills.shape[1] + host
    start, end = melt.first[pool], melt.first[pool + 1]
    other = melt.stages[start + below(melt.dice, end - start)] if end > start else at
    return (
        FREE
        if melt.seats[other].request == melt.seats[at].request or melt.seats[other].host != host
        else other
    )


@inlined
def _sort_by_pool(load: Workload, melt: Melt) -> None:
    first, hosts = melt.first, melt.fills.shape[1]
    first[:] = 0
    for place, at in enumerate(melt.stages):
        melt.spare[place] = at
        first[load.stages[at].function * hosts + melt.seats[at].host] += 1
    for pool in range(1, len(first)):
        first[pool] += first[pool - 1]
    for at in melt.spare:
        pool = load.stages[at].function * hosts + melt.seats[at].host
        first[pool] -= 1
        melt.stages[first[pool]] = at


@compiled
def anneal(
    net: Network, prices: Prices, load: Workload, paths: Paths, melt: Melt, heat: Heat, sweeps: int
) -> float:
    """Tries a move for each stage in each sweep. Returns the smoothed objective, penalties included."""
    melt.used[:] = 0.0
    for pools in melt.fills:
        for fill in pools:
            fill.load = fill.count = 0.0
    total = 0.0
    for at in melt.stages:
        total += _fill(net, prices, load, melt, heat, at, 1.0)
        index = melt.seats[at].request
        if at == load.requests[index].first:
            melt.trips[index].price = _trip_price(net, prices, load, paths, melt, heat, index)
            total += melt.trips[index].price

    for sweep in range(sweeps):
        if sweep % 8 == 0:
            _sort_by_pool(load, melt)
        for at in melt.stages:
            index, origin = melt.seats[at].request, melt.seats[at].host
            request, trip = load.requests[index], melt.trips[index]
            blend, other = trip.blend, FREE
            if (request.penalty > 0 or request.limit < math.inf) and below(melt.dice, 8) == 0:
                trip.blend = below(melt.dice, len(paths.between))
            moved = (
                _propose(load, paths, melt, at, FREE, 0) if trip.blend == blend or below(melt.dice, 2) else 0
            )
            if moved == 0 and trip.blend == blend:
                continue
            price = _trip_price(net, prices, load, paths, melt, heat, index)
            change, other_price = price - trip.price, 0.0
            allowed = -heat.temperature * math.log(uniform(melt.dice))
            partner = _partner(net, load, melt, at) if moved and below(melt.dice, 2) else FREE
            if partner != FREE:
                other = melt.seats[partner].request
                moved = _propose(load, paths, melt, partner, origin if below(melt.dice, 4) else FREE, moved)
                other_price = _trip_price(net, prices, load, paths, melt, heat, other)
                change += other_price - melt.trips[other].price
            hope = change
            for move in range(moved):
                hope -= _most_saved(net, prices, load, melt, heat, melt.undo[move])
                _exchange(melt, move)
            for turn in range(2 if hope <= allowed else 0):
                # The second turn takes a rejected move back.
                change += _refill(net, prices, load, melt, heat, moved)
                if turn == 0 and change <= allowed:
                    total += change
                    trip.price, blend = price, trip.blend
                    if other != FREE:
                        melt.trips[other].price = other_price
                    break
            trip.blend = blend
    return total
