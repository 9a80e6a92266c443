"""The annealing with backups: it moves the hosts of both routes. Its answer is only a proposal."""

import math

from chainplan.engine.network import Network
from chainplan.engine.prices import Prices
from chainplan.engine.workload import Workload
from chainplan.planning.auto.annealing.pair_model import (
    HIT,
    Heat,
    Pairs,
    enter,
    own_price,
    price_host,
    price_pool,
    set_count,
    trace,
)
from chainplan.planning.auto.annealing.paths import Paths
from chainplan.solving.arrays import NONE
from chainplan.solving.jit import compiled, inlined, step
from chainplan.solving.rng import randint, uniform

_PARTNER_DRAWS = 16


@inlined
def _some_host(load: Workload, paths: Paths, run: Pairs, at: int, side: int) -> int:
    """A host that another stage has, or one near this stage's, or any."""
    choice, rng = randint(run.rng, 8), run.rng
    if choice < 5 + side:
        other = run.movable[randint(rng, len(run.movable))]
        protected = load.requests[run.working[other].request].protect
        return int(run.backup[other].host if protected and randint(rng, 2) else run.working[other].host)
    if choice < 7 and side == 0:
        return int(paths.nearest[run.working[at].host, int(paths.nearest.shape[1] * uniform(rng) ** 2)])
    return randint(rng, len(run.hosts))


@inlined
def _partner(load: Workload, run: Pairs, at: int, side: int, host: int, origin: int) -> int:
    """Another request's stage of the same function that could leave this host for the origin, or NONE."""
    for _ in range(_PARTNER_DRAWS):
        index = run.working[run.movable[randint(run.rng, len(run.movable))]].request
        request = load.requests[index]
        if index == run.working[at].request or (
            side and not (request.protect and run.left[index, origin] != HIT)
        ):
            continue
        for other in range(request.first, request.first + request.length):
            there = run.backup[other].host if side else run.working[other].host
            if there == host and load.stages[other].function == load.stages[at].function:
                return other
    return NONE


@inlined
def _copy_pair(run: Pairs, source: int, target: int) -> None:
    run.pairs[target] = run.pairs[source]
    for place in range(run.pairs[source].hits):
        run.hits[target, place] = run.hits[source, place]
    old, new = run.left[source], run.left[target]
    for failure in range(len(old)):
        new[failure] = old[failure]


@inlined
def _propose(load: Workload, run: Pairs, slot: int, at: int, side: int, host: int, reach: int) -> None:
    """Notes new hosts in `before`. Bits 1 and 2 of `reach` take along the stages before and after this one."""
    index = run.moving[slot] = run.working[at].request
    request, assigned, noted = load.requests[index], run.backup if side else run.working, run.before[slot]
    for position in range(request.length):
        other = request.first + position
        noted[0, position], noted[1, position] = run.working[other].host, run.backup[other].host
        beside = reach & (1 if other < at else 2) and (reach > 3 or assigned[other].host == assigned[at].host)
        if (other == at or beside) and load.permits[load.stages[other].permit, host]:
            noted[side, position] = host


@step
def _exchange(
    net: Network, load: Workload, paths: Paths, run: Pairs, slot: int, side: int, undoing: bool
) -> None:
    """Swaps a request's hosts with those noted for it."""
    index, noted = run.moving[slot], run.before[slot]
    request = load.requests[index]
    rerouted = side == 0 and request.protect
    for sign in (-1, 1):
        for position in range(request.length):
            at = request.first + position
            working, backup = run.working[at], run.backup[at]
            if sign > 0 and rerouted and not undoing and run.left[index, backup.host] == HIT:
                # A backup that the new route has taken the host from goes where the working stage was.
                backup.host = noted[0, position]
            if rerouted or working.host != noted[0, position] or backup.host != noted[1, position]:
                enter(net, load, run, at, sign, side == 0)
            if sign < 0:
                working.host, noted[0, position] = noted[0, position], working.host
                backup.host, noted[1, position] = noted[1, position], backup.host
        if sign < 0 and rerouted:
            saved = len(load.requests) + slot
            _copy_pair(run, saved if undoing else index, index if undoing else saved)
            if not undoing:
                trace(net, load, paths, run, index)


@inlined
def _reprice(
    net: Network, prices: Prices, load: Workload, run: Pairs, heat: Heat, count: int, side: int
) -> tuple[float, int]:
    """Recounts all that the move touches. Returns the change in price, and the entries that it made in `recounts`."""
    change, listed = 0.0, 0
    for slot in range(count):
        request, noted = load.requests[run.moving[slot]], run.before[slot]
        for position in range(request.length):
            at = request.first + position
            function = load.stages[at].function
            for turn in range(2 * side, 2 + 2 * request.protect):
                now, was = (
                    run.backup[at].host if turn > 1 else run.working[at].host,
                    noted[turn >> 1, position],
                )
                if now == was and (turn & 1 or side or not request.protect):
                    continue
                host, entry = was if turn & 1 else now, run.recounts[listed]
                entry.function, entry.host, entry.count = function, host, run.pools[function, host].count
                shared = net.functions[function].throughput > 0
                change += price_pool(prices, load, run, heat, function, host) if shared else 0.0
                if not shared or entry.count != run.pools[function, host].count:
                    change, listed = change + price_host(run, heat, host), listed + 1
    return change, listed


@step
def _price_all(
    net: Network, prices: Prices, load: Workload, paths: Paths, run: Pairs, heat: Heat, first: bool
) -> float:
    total = 0.0
    for at in run.movable:
        index = run.working[at].request
        if at == load.requests[index].first:
            if first and load.requests[index].protect:
                trace(net, load, paths, run, index)
            run.pairs[index].price = own_price(net, prices, load, paths, run, heat, index)
            total += run.pairs[index].price
        if first:
            enter(net, load, run, at, 1, True)
    for host in range(len(run.hosts)):
        for function in range(len(net.functions)):
            price_pool(prices, load, run, heat, function, host)
            total += run.pools[function, host].count * (
                prices.instance[function, host] + prices.setup[function, host]
            )
        price_host(run, heat, host)
        total += run.hosts[host].price
    return total


@compiled
def anneal_pairs(
    net: Network,
    prices: Prices,
    load: Workload,
    paths: Paths,
    run: Pairs,
    heat: Heat,
    sweeps: int,
    first: bool,
) -> float:
    """Tries a move for each stage in each sweep, and returns the smoothed objective. The `first` call books them."""
    total = _price_all(net, prices, load, paths, run, heat, first)
    for turn in range(sweeps * len(run.movable)):
        at = run.movable[turn % len(run.movable)]
        index = run.working[at].request
        side = int(load.requests[index].protect and randint(run.rng, 3) > 0)
        origin, host = (
            run.backup[at].host if side else run.working[at].host,
            _some_host(load, paths, run, at, side),
        )
        if host == origin or (side and run.left[index, host] == HIT):
            continue
        reach = (0, 0, 0, 1, 2, 3, 3, 7)[randint(run.rng, 8)]
        partner = _partner(load, run, at, side, host, origin) if randint(run.rng, 3) == 0 else NONE
        count, change, price, other_price = 1 + (partner != NONE), 0.0, 0.0, 0.0
        for slot in range(count):
            _propose(load, run, slot, partner if slot else at, side, origin if slot else host, reach)
            _exchange(net, load, paths, run, slot, side, False)
            other_price, price = price, own_price(net, prices, load, paths, run, heat, run.moving[slot])
            change += price - run.pairs[run.moving[slot]].price
        shared, listed = _reprice(net, prices, load, run, heat, count, side)
        if change + shared <= -heat.temperature * math.log(uniform(run.rng)):
            total, run.pairs[run.moving[0]].price = total + change + shared, other_price
            run.pairs[run.moving[count - 1]].price = price
            continue
        for slot in range(count):
            _exchange(net, load, paths, run, slot, side, True)
        for place in range(listed - 1, -1, -1):
            entry = run.recounts[place]
            set_count(load, run, entry.function, entry.host, entry.count)
            price_host(run, heat, entry.host)
    return total
