"""Gradient ascent on the multipliers, with each request confined to the routes found so far.

An iteration needs no search, so hundreds cost as much as pricing every request once. Both sides choose softly
among near-equal options, at a temperature that falls with the step, which keeps the gradient from flickering.
"""

import math

from chainplan.engine.network import Network
from chainplan.engine.routes import leg_arcs
from chainplan.engine.workload import Workload, legs_of
from chainplan.planning.auto.bound.arrays import Relaxed
from chainplan.planning.auto.bound.pools import solve_pool
from chainplan.planning.auto.bound.units import cap_prices, choose_units, supply_units
from chainplan.solving.arrays import Records
from chainplan.solving.jit import compiled, inlined, step

_REACH = 8.0
"""A column this many temperatures above the best has no weight."""
_LONGEST_SLEEP = 8.0
_NEGLIGIBLE = 1e-4


@inlined
def _price_entry(net: Network, load: Workload, relaxed: Relaxed, entry: Records) -> None:
    pool = relaxed.pools[entry.pool]
    entry.price, entry.demand = (
        entry.value + entry.share * pool.value if pool.most > 0 and not entry.barred else math.inf,
        0.0,
    )
    if pool.dedicated:
        demands = load.demands[load.stages[entry.stage].demand]
        for kind, limit in enumerate(relaxed.resources[entry.pool % len(net.hosts)]):
            entry.price += demands[kind] * limit.value


@inlined
def _gather(net: Network, load: Workload, relaxed: Relaxed) -> None:
    """Gives each pool its load and its bids, and each host the demand of its dedicated stages."""
    for pool in relaxed.pools:
        pool.demand = pool.stakes = 0.0
    for number in range(relaxed.tally[0].entries):
        entry = relaxed.entries[number]
        pool = relaxed.pools[entry.pool]
        bid = relaxed.bids[pool.first + entry.place]
        bid.density, bid.value, bid.share, bid.entry = (
            entry.value / entry.share,
            entry.value,
            entry.share,
            number,
        )
        if entry.demand > 0:
            pool.demand += entry.demand * entry.share
            pool.stakes += entry.demand * entry.scale
            if pool.dedicated:
                demands = load.demands[load.stages[entry.stage].demand]
                for kind, limit in enumerate(relaxed.resources[entry.pool % len(net.hosts)]):
                    limit.demand += entry.demand * demands[kind]


@step
def _cross(net: Network, load: Workload, relaxed: Relaxed, index: int, slot: int, weight: float) -> float:
    """Adds this much of a column's traffic to its channels, and returns what they charge for all of it."""
    price = 0.0
    relaxed.tally[0].work += 20
    for at, leg in enumerate(legs_of(load, index)):
        back = load.flows[leg.flow].back
        for arc in leg_arcs(relaxed.routes[index, slot], at):
            channel = relaxed.channels[net.arcs[arc].channel]
            price += leg.rate * channel.value
            channel.demand += weight * leg.rate
            if back:
                channel = relaxed.channels[net.arcs[arc].back]
                price += back * channel.value
                channel.demand += weight * back
    return price


@inlined
def _choose_columns(
    net: Network, load: Workload, relaxed: Relaxed, index: int, size: float, everything: bool
) -> float:
    """Spreads a request over its cheapest columns, and returns the least price."""
    request, demand, tally, schedule = (
        load.requests[index],
        relaxed.requests[index],
        relaxed.tally[0],
        relaxed.schedule[0],
    )
    columns, first, end = (
        relaxed.columns[index, : demand.columns],
        request.first,
        request.first + request.length,
    )
    best = demand.reward
    temperature, near, reach = (
        size * schedule.smoothing * demand.scale,
        0,
        _REACH * size * schedule.smoothing * demand.scale,
    )
    for slot, column in enumerate(columns):
        if column.asleep > tally.clock and not everything:
            continue
        price = column.cost
        for stage in range(first, end):
            price += relaxed.entries[relaxed.column_entries[stage, slot]].price
        if column.crosses and price <= best + reach:
            price += _cross(net, load, relaxed, index, slot, 0.0)
        column.price, relaxed.awake[near], near = price, slot, near + 1
        if price < best:
            best, demand.best = price, slot
    demand.price = best
    tally.work += 8 + len(columns) / 2 + near * (2 + request.length)
    total = out = 1.0 if demand.reward == best else math.exp((best - demand.reward) / temperature)
    for slot in relaxed.awake[:near]:
        column = columns[slot]
        excess = column.price - best if best < math.inf else math.inf
        column.weight = 1.0 if excess <= 0 else math.exp(-excess / temperature) if excess < reach else 0.0
        total += column.weight
    demand.out += schedule.memory * (out / total - demand.out)
    for slot in relaxed.awake[:near]:
        column = columns[slot]
        weight = column.weight / total
        column.mean += schedule.memory * (weight - column.mean)
        if weight > 0:
            column.used = tally.clock if weight > 0.01 else column.used
            for stage in range(first, end):
                relaxed.entries[relaxed.column_entries[stage, slot]].demand += weight
            if column.crosses:
                _cross(net, load, relaxed, index, slot, weight)
        elif column.mean < 0.01 and best < math.inf:
            # Prices move only so fast, so a column that is far behind is not looked at for a while.
            column.asleep = tally.clock + int(
                min(_LONGEST_SLEEP, (column.price - best) / (size * demand.scale))
            )
    return float(best) if best < math.inf else 0.0


@inlined
def _pool_temperature(relaxed: Relaxed, pool: Records, size: float) -> float:
    return float(size * relaxed.schedule[0].pool_smoothing * (pool.stakes + 0.05 * pool.scale))


@inlined
def _solve_pools(net: Network, load: Workload, relaxed: Relaxed, size: float) -> float:
    """Returns what the pools pay less what the limits on counts are worth, and sums the demand for resources."""
    hosts, total = len(net.hosts), 0.0
    for function in range(len(net.functions)):
        shared = net.functions[function].throughput > 0
        for host in range(hosts):
            pool = relaxed.pools[function * hosts + host]
            pool.slope = pool.cost - pool.value
            if shared:
                for kind, limit in enumerate(relaxed.resources[host]):
                    pool.slope += load.demands[function, kind] * limit.value
    for row in relaxed.rows:
        total += row.value * row.least
        for host in range(hosts):
            relaxed.pools[row.function * hosts + host].slope -= (
                row.sign * row.value * relaxed.regions[row.region, host]
            )
    for unit in relaxed.units:
        gated, forced = 0.0, False
        for function in range(len(net.functions) * (unit.owner < hosts)):
            pool = relaxed.pools[function * hosts + unit.owner]
            if pool.gated:
                gated, forced = gated + solve_pool(relaxed, pool, 0.0, 0.0), forced or pool.least > 0
        total += choose_units(net, relaxed, unit, gated, forced, size)
        for function in range(len(net.functions) * (unit.owner < hosts)):
            pool = relaxed.pools[function * hosts + unit.owner]
            if pool.gated and unit.open > _NEGLIGIBLE:
                solve_pool(relaxed, pool, _pool_temperature(relaxed, pool, size), unit.open)
    for function in range(len(net.functions)):
        shared = net.functions[function].throughput > 0
        for host in range(hosts):
            pool, limits = relaxed.pools[function * hosts + host], relaxed.resources[host]
            if pool.tracked and not pool.gated:
                total += solve_pool(relaxed, pool, _pool_temperature(relaxed, pool, size), 1.0)
            if shared:
                for kind in range(len(limits)):
                    limits[kind].demand += pool.count * load.demands[function, kind]
    for unit in relaxed.units:
        supply_units(net, relaxed, unit)
    return total


@inlined
def _move(multiplier: Records, excess: float, size: float, momentum: float) -> None:
    multiplier.trend += (1 - momentum) * (excess - multiplier.trend)
    multiplier.value = max(0.0, multiplier.value + size * multiplier.trend)
    if multiplier.value == 0:
        multiplier.trend = max(0.0, multiplier.trend)


@step
def _ration(limits: Records, size: float, momentum: float) -> float:
    """Returns what the limits are worth, and moves their prices. Steps grow with a price, so it finds its own scale."""
    worth = 0.0
    for limit in limits:
        if limit.watched and (limit.value > 0 or limit.demand > limit.capacity + limit.bought):
            worth += limit.value * limit.capacity
            excess = min(1.0, limit.demand / (limit.capacity + limit.bought) - 1)
            _move(limit, excess, size * (min(limit.value, 1e4 * limit.scale) + limit.scale), momentum)
        limit.demand = 0.0
    return worth


@inlined
def _move_pool_prices(net: Network, relaxed: Relaxed, size: float) -> None:
    schedule, hosts = relaxed.schedule[0], len(net.hosts)
    for row in relaxed.rows:
        count = 0.0
        for host in range(hosts):
            count += relaxed.pools[row.function * hosts + host].count * relaxed.regions[row.region, host]
        excess = max(-1.0, min(1.0, (row.least - row.sign * count) / (1 + abs(row.least)) ** 0.5))
        _move(
            row,
            excess,
            size * schedule.row_step * (row.scale + min(row.value, 1e4 * row.scale)),
            schedule.momentum,
        )
    for pool in relaxed.pools:
        if pool.tracked:
            pool.mean += schedule.memory * (pool.count - pool.mean)
            excess = max(-1.0, min(1.0, (pool.demand - pool.count) / (1 + pool.mean)))
            _move(
                pool,
                excess,
                size * schedule.load_step * min(max(pool.scale, pool.value), 1e4 * pool.scale),
                schedule.momentum,
            )


@compiled
def ascend(
    net: Network, load: Workload, relaxed: Relaxed, iterations: int, first: float, last: float
) -> tuple[float, float]:
    """Moves the multipliers by steps that shrink from `first` to `last`, and then values them.

    Returns the two parts of their value: the requests' on their columns, which proves nothing, and all the rest.
    """
    tally, schedule = relaxed.tally[0], relaxed.schedule[0]
    paid = rest = 0.0
    for turn in range(iterations + 1):
        size = first * (last / first) ** (turn / max(1, iterations))
        tally.clock += 1
        for entry in relaxed.entries[: tally.entries]:
            if turn and (entry.value > 0 or entry.demand > 0) and relaxed.pools[entry.pool].tracked:
                _move(entry, entry.demand, size * schedule.bid_step * entry.scale, schedule.momentum)
            _price_entry(net, load, relaxed, entry)
        paid = 0.0
        for index in range(len(relaxed.requests)):
            if relaxed.requests[index].member:
                paid += _choose_columns(net, load, relaxed, index, size, turn == 0 or turn == iterations)
        _gather(net, load, relaxed)
        rest = _solve_pools(net, load, relaxed, size)
        size = size if turn < iterations else 0.0
        for limits in relaxed.resources:
            rest -= _ration(limits, size * schedule.limit_step, schedule.momentum)
        if tally.links_bind:
            rest -= _ration(relaxed.channels, size * schedule.limit_step, schedule.momentum)
            tally.work += len(relaxed.channels)
        if turn < iterations:
            _move_pool_prices(net, relaxed, size)
            for unit in relaxed.units:
                cap_prices(net, relaxed, unit)
        tally.work += 4 * tally.entries + len(relaxed.pools) * (2 + relaxed.resources.shape[1])
    return paid, rest
