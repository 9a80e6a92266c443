"""Pricing: the kernel finds each request's cheapest route under the multipliers. That proves the bound."""

import math
from typing import Any

import numpy as np

from chainplan.engine.kernel import UNPROVEN
from chainplan.engine.labels import STEP
from chainplan.engine.network import Network
from chainplan.engine.prices import Prices
from chainplan.engine.routes import arcs_of, copy_route, hosts_of, leg_arcs, route_size, same_route
from chainplan.engine.state import State, book
from chainplan.engine.workload import Workload, flows_of, legs_of, stages_of
from chainplan.engine.workspace import Workspace
from chainplan.planning.auto.batch import SEARCH_EFFORT, effort_for
from chainplan.planning.auto.bound.arrays import Relaxed
from chainplan.solving.arrays import NONE, Floats, Ints
from chainplan.solving.jit import compiled, inlined, step


@inlined
def _entry_for(relaxed: Relaxed, stage: int, pool: int, share: float) -> int:
    at = int(relaxed.first_entry[stage])
    while at != NONE and relaxed.entries[at].pool != pool:
        at = relaxed.entries[at].next
    if at == NONE:
        at = relaxed.tally[0].entries
        entry = relaxed.entries[at]
        entry.stage, entry.pool, entry.share, entry.next = stage, pool, share, relaxed.first_entry[stage]
        entry.value, entry.trend, entry.barred = 0.0, 0.0, False
        entry.place, relaxed.first_entry[stage] = relaxed.pools[pool].members, at
        relaxed.pools[pool].members += 1
        relaxed.tally[0].entries += 1
    return at


@step
def _crosses(net: Network, load: Workload, relaxed: Relaxed, index: int, route: Ints) -> bool:
    crosses = two_way = False
    for flow in flows_of(load, index):
        two_way |= flow.back > 0
    for arc in arcs_of(route):
        crosses |= relaxed.channels[net.arcs[arc].channel].watched
        crosses |= two_way and relaxed.channels[net.arcs[arc].back].watched
    return crosses


@step
def _add_column(
    net: Network, empty: State, load: Workload, shares: Floats, relaxed: Relaxed, index: int, route: Ints
) -> None:
    """Keeps a route, in place of the one that has gone unused for longest if there is no room."""
    demand, tally, columns = relaxed.requests[index], relaxed.tally[0], relaxed.columns[index]
    tally.longest = max(tally.longest, route_size(route))
    if route_size(route) > relaxed.routes.shape[2]:
        return
    slot = 0
    for other in range(demand.columns):
        if same_route(route, relaxed.routes[index, other]):
            columns[other].used = tally.clock
            return
        slot = other if columns[other].used < columns[slot].used else slot
    if demand.columns < len(columns):
        slot, demand.columns = demand.columns, demand.columns + 1
    copy_route(route, relaxed.routes[index, slot])
    cost, delay, _ = book(net, empty, load, index, route, 1)
    book(net, empty, load, index, route, -1)
    columns[slot].cost, columns[slot].mean, columns[slot].used = (
        net.cost_weight * cost + net.delay_weight * delay,
        0.0,
        tally.clock,
    )
    first, columns[slot].asleep, columns[slot].crosses = (
        load.requests[index].first,
        0,
        _crosses(net, load, relaxed, index, route),
    )
    for at, host in enumerate(hosts_of(route)):
        pool = load.stages[first + at].function * len(net.hosts) + host
        relaxed.column_entries[first + at, slot] = _entry_for(relaxed, first + at, pool, shares[first + at])


@inlined
def _set_stage_prices(
    net: Network, prices: Prices, load: Workload, shares: Floats, relaxed: Relaxed, index: int
) -> None:
    hosts, first = len(net.hosts), load.requests[index].first
    for at, stage in enumerate(stages_of(load, index)):
        for host in range(hosts):
            pool = relaxed.pools[stage.function * hosts + host]
            barred = pool.most == 0 or (len(relaxed.barred) > 0 and relaxed.barred[first + at, host])
            prices.stage[at, host] = math.inf if barred else shares[first + at] * pool.value
        entry = relaxed.first_entry[first + at]
        while entry != NONE:
            prices.stage[at, relaxed.entries[entry].pool - stage.function * hosts] += relaxed.entries[
                entry
            ].value
            entry = relaxed.entries[entry].next


@compiled
def price_requests(
    searches: Any,
    net: Network,
    empty: State,
    prices: Prices,
    load: Workload,
    shares: Floats,
    work: Workspace,
    relaxed: Relaxed,
    requests: Ints,
    given: Ints,
    alternatives: int,
) -> None:
    """Sets these requests' `lower`, and adds the routes that beat their columns.

    If routes are `given`, a row for each request, it adds those and does not search. Each of the
    `alternatives` is a further search, with one more of the hosts just used ruled out. In `net`, the instances of
    tracked pools must cost nothing.
    """
    for index in requests:
        demand, length = relaxed.requests[index], load.requests[index].length
        if len(given) == 0:
            _set_stage_prices(net, prices, load, shares, relaxed, index)
        for turn in range(1 + alternatives):
            if len(given) == 0:
                below = math.inf if alternatives else demand.price
                outcome = searches[load.requests[index].graph](
                    net,
                    empty,
                    prices,
                    load,
                    np.int64(index),
                    work,
                    below,
                    effort_for(load, index, SEARCH_EFFORT),
                )
                relaxed.tally[0].searches += 1 + work.job[0].steps / (STEP * (100 + len(net.first_arc)))
                if turn == 0:
                    demand.lower = max(0.0, min(work.job[0].lower, demand.reward))
                    demand.price = min(demand.price, work.job[0].best)
                if outcome > UNPROVEN:
                    break
            _add_column(net, empty, load, shares, relaxed, index, given[index] if len(given) else work.route)
            if length and alternatives:
                prices.stage[turn % length, hosts_of(work.route)[turn % length]] = math.inf


@compiled
def group_entries(net: Network, load: Workload, relaxed: Relaxed, floors: Floats) -> None:
    """After pricing: makes room for each pool's bids, sets the scale of each bid, and watches overfull channels."""
    entries, pools = relaxed.entries[: relaxed.tally[0].entries], relaxed.pools
    listed = 0
    for pool in pools:
        pool.first, listed = listed, listed + pool.members
    for index, demand in enumerate(relaxed.requests):
        if demand.member and demand.price < math.inf:
            demand.scale = max(floors[index], min(demand.price, 1e4 * floors[index])) / max(
                1, load.requests[index].length
            )
            if demand.columns:
                for at, leg in enumerate(legs_of(load, index)):
                    for arc in leg_arcs(relaxed.routes[index, demand.best], at):
                        relaxed.channels[net.arcs[arc].channel].demand += leg.rate * (1 - demand.out)
                        relaxed.channels[net.arcs[arc].back].demand += load.flows[leg.flow].back * (
                            1 - demand.out
                        )
    for entry in entries:
        entry.scale = relaxed.requests[load.stages[entry.stage].request].scale
    newly = False
    for channel in relaxed.channels:
        if channel.demand > channel.capacity and not channel.watched:
            channel.watched = newly = relaxed.tally[0].links_bind = True
        channel.demand = 0.0
    if newly:
        for index, demand in enumerate(relaxed.requests):
            for slot in range(demand.columns):
                relaxed.columns[index, slot].crosses = _crosses(
                    net, load, relaxed, index, relaxed.routes[index, slot]
                )
