"""The moves, and those that take out a few related requests."""

from typing import NamedTuple

from chainplan.engine.network import Network
from chainplan.engine.routes import arcs_of, backup_of, copy_route, has_backup, hosts_of
from chainplan.engine.state import State
from chainplan.engine.workload import Workload, stages_of
from chainplan.planning.auto.lns.routing import Routing, mark
from chainplan.solving.arrays import NONE, Ints
from chainplan.solving.jit import inlined, portable, records, step
from chainplan.solving.rng import randint, uniform

# What a move applies to, around a request that it draws at random.
NOTHING, POOL, SITE, ROUTE, LINK, UNIT = range(6)

# A move gets its `share` of the `work`. `gain` is what it has lately taken off the value.
MOVE = records("share work gain", "related closes opens")

_MOST_RELATED = 20


class Move(NamedTuple):
    """It takes out some `related` requests, or else it closes and opens instances or units of an expansion."""

    related: int = NOTHING
    closes: int = NOTHING
    opens: int = NOTHING


MOVES = {
    "reassign within a pool": Move(related=POOL),
    "reassign within a site": Move(related=SITE),
    "reroute around a link": Move(related=LINK),
    "add an instance": Move(opens=POOL),
    "add a route's instances": Move(opens=ROUTE),
    "drop an instance": Move(closes=POOL),
    "drop a site's instances": Move(closes=SITE),
    "drop a route's instances": Move(closes=ROUTE),
    "swap an instance": Move(closes=POOL, opens=POOL),
    "swap a site's instances": Move(closes=SITE, opens=SITE),
    "swap a route's instances": Move(closes=ROUTE, opens=ROUTE),
    "buy a unit": Move(opens=UNIT),
    "give up a unit": Move(closes=UNIT),
    "swap a unit": Move(closes=UNIT, opens=UNIT),
}


@portable
def either_side(routing: Routing, route: Ints) -> Ints:
    """A route or, half of the time, its backup."""
    return backup_of(route) if has_backup(route) and randint(routing.rng, 2) else route


@step
def choose(routing: Routing, index: int) -> None:
    """Adds a request to those that this move will place again, if it may move and there is room in the list."""
    status, tally = routing.status[index], routing.tally[0]
    fixed = status.infeasible_alone or (status.kept and tally.max_moves == 0)
    if not (status.chosen or fixed or tally.chosen == len(routing.choices)):
        choice = routing.choices[tally.chosen]
        status.chosen, choice.request, choice.placed = True, index, status.placed
        tally.chosen += 1


@step
def take_out(net: Network, state: State, load: Workload, routing: Routing, start: int) -> None:
    """Releases the chosen requests from this place in the list on, and saves their routes."""
    for place in range(start, routing.tally[0].chosen):
        index = routing.choices[place].request
        copy_route(routing.routes[index], routing.saved[place])
        routing.choices[place].saved = place
        if routing.status[index].placed:
            mark(net, state, load, routing, index, False)


@step
def choose_users(
    net: Network, load: Workload, routing: Routing, function: int, host: int, channel: int, count: int
) -> None:
    """Chooses about this many placed requests that cross the channel or else have a stage like this. NONE is any."""
    tally, size = routing.tally[0], len(routing.status)
    index, wanted = randint(routing.rng, size), tally.chosen + count
    # A stride that is prime to most sizes keeps neighbours in the file from always coming together.
    stride = (1, 7, 31, 127)[randint(routing.rng, 4)]
    stride = stride if size % stride else 1
    for _ in range(min(size, 200 * count)):
        if tally.chosen >= wanted:
            break
        index, related = (index + stride) % size, False
        route = either_side(routing, routing.routes[index])
        if routing.status[index].placed and channel != NONE:
            for arc in arcs_of(route):
                related |= net.arcs[arc].channel == channel
        elif routing.status[index].placed:
            for at, stage in enumerate(stages_of(load, index)):
                alike = function == NONE or function == stage.function
                related |= alike and (host == NONE or host == hosts_of(route)[at])
        if related:
            choose(routing, index)


@inlined
def _full_channel(net: Network, state: State, load: Workload, routing: Routing, seed: int) -> int:
    """One of the fullest channels on a request's route, or NONE."""
    channel, fullest = NONE, 0.0
    for arc in arcs_of(either_side(routing, routing.routes[seed])):
        crossed = net.arcs[arc].channel
        carried = state.carried[crossed].total + load.requests[seed].rate
        filled = carried / net.bandwidth[crossed]
        if len(routing.channels):
            limit = routing.channels[crossed]
            bought = routing.units[len(net.hosts) + limit.link].count * limit.adds
            filled = max(filled, (carried + limit.peak) / (limit.installed + bought))
        filled = min(1.0, filled) * (1 + 0.3 * uniform(routing.rng))
        if filled > fullest:
            fullest, channel = filled, crossed
    return channel


@step
def someone_waiting(routing: Routing) -> int:
    """A request that is not placed but might be. There must be one."""
    index = randint(routing.rng, len(routing.status))
    while routing.status[index].placed or routing.status[index].infeasible_alone:
        index = index + 1 if index + 1 < len(routing.status) else 0
    return index


@inlined
def some_count(routing: Routing) -> int:
    """How many related requests to take. Usually few."""
    return 1 + int(min(_MOST_RELATED, routing.tally[0].max_moves + 2) * uniform(routing.rng) ** 3)


@step
def ruin_related(net: Network, state: State, load: Workload, routing: Routing, related: int) -> None:
    """Takes out one or two requests, and others that share a pool, a site or a link with them."""
    tally, rng, count = routing.tally[0], routing.rng, some_count(routing)
    for _ in range(1 + randint(rng, 2)):
        waiting = tally.waiting > 0 and randint(rng, 2) == 0
        seed = someone_waiting(routing) if waiting else randint(rng, len(routing.status))
        choose(routing, seed)
        function = host = NONE
        channel = _full_channel(net, state, load, routing, seed) if related == LINK else NONE
        if load.requests[seed].length:
            at = randint(rng, load.requests[seed].length)
            host = hosts_of(either_side(routing, routing.routes[seed]))[at]
            function = stages_of(load, seed)[at].function
            function = function if related == POOL and net.functions[function].throughput > 0 else NONE
        choose_users(net, load, routing, function, host, channel, count)
    take_out(net, state, load, routing, 0)
