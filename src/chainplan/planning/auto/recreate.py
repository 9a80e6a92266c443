"""Ruin and recreate: take out a few related requests, and let the kernel place them again.

Every state on the way is a valid plan. Plans are ranked by the weight of the missing requests, and then by value:
the objective, plus the rewards forgone, plus a trifle for each request moved from its kept.
"""

import math
from typing import Any, NamedTuple

from chainplan.engine.kernel import UNPROVEN
from chainplan.engine.labels import STEP
from chainplan.engine.network import Network
from chainplan.engine.prices import Prices
from chainplan.engine.routes import arcs_of, copy_route, hosts_of, route_size, same_route
from chainplan.engine.state import State, book, objective
from chainplan.engine.workload import Workload
from chainplan.engine.workspace import Workspace
from chainplan.solving.arrays import NONE, Floats, Ints, Mask, Records
from chainplan.solving.jit import compiled, inlined, records, step
from chainplan.solving.rng import Rng, randint, uniform

MAX_RUIN = 40

# A request with a `kept` was there in an earlier plan and still fits, so it is never dropped. One that is
# `infeasible_alone` fits not even in the empty network. One of no `weight` may stay out, at the cost of its reward.
# The route of a request that is not placed shows where it would like to be.
STATUS = records("reward rank", "weight", "placed moved kept infeasible_alone chosen changed best_placed")
CHOICE = records("key", "request", "placed")
TALLY = records(
    "forgone move_price best_value spent",
    "missing moved max_moves best_missing changed longest chosen waiting",
)
# How the next searches are priced. Each pair of a function and a host may be NONE.
STEERING = records("weight noise", "effort closed_function closed_host open_function open_host")


class Routing(NamedTuple):
    """A plan being worked on, and the best so far."""

    status: Records  # [request]
    routes: Ints  # [request, width]
    best_routes: Ints
    earlier: Ints  # [request or none, width]
    changed: Ints  # the requests whose best route may differ from their present one
    choices: Records  # [ruined]
    saved: Ints  # [ruined, width]
    pins: Ints  # [stage]: the host that it must have, or NONE
    tally: Records  # [1]
    steering: Records  # [1]
    rng: Rng


class Pricing(NamedTuple):
    """Searches run on a blend of the true marginal prices and a guide's, which look ahead."""

    marginal: Prices
    guide: Prices
    blend: Prices


@step
def _blend_rows(marginal: Floats, guide: Floats, blend: Floats, weight: float) -> None:
    for at in range(len(blend)):
        blend[at] = marginal[at] + weight * (guide[at] - marginal[at])


@inlined
def _steer(pricing: Pricing, load: Workload, routing: Routing, index: int) -> None:
    """Sets the prices that this request's search will read."""
    marginal, guide, blend = pricing
    request, steering = load.requests[index], routing.steering[0]
    _blend_rows(marginal.link, guide.link, blend.link, steering.weight)
    for host in range(len(blend.resource)):
        for kind in range(blend.resource.shape[1]):
            price = marginal.resource[host, kind]
            blend.resource[host, kind] = price + steering.weight * (guide.resource[host, kind] - price)
    for at in range(request.length):
        function, pin = load.stages[request.first + at].function, routing.pins[request.first + at]
        _blend_rows(
            marginal.instance[function], guide.instance[function], blend.instance[function], steering.weight
        )
        _blend_rows(marginal.setup[function], guide.setup[function], blend.setup[function], steering.weight)
        _blend_rows(marginal.load[function], guide.load[function], blend.load[function], steering.weight)
        if function == steering.closed_function:
            blend.instance[function, steering.closed_host] = math.inf
        if function == steering.open_function:
            blend.instance[function, steering.open_host] = blend.setup[function, steering.open_host] = 0.0
        for host in range(blend.stage.shape[1]):
            noise = steering.noise * uniform(routing.rng) if steering.noise else 0.0
            blend.stage[at, host] = noise if pin == NONE or pin == host else math.inf  # noqa: SIM109


@step
def _mark(net: Network, state: State, load: Workload, routing: Routing, index: int, placed: bool) -> bool:
    """Books a request's route or releases it, and keeps the tally. Returns whether there was room."""
    status, tally, sign = routing.status[index], routing.tally[0], 1 if placed else -1
    fits = book(net, state, load, index, routing.routes[index], sign)[2]
    status.placed = placed
    tally.waiting -= sign * (not status.infeasible_alone)
    tally.missing -= sign * status.weight
    if status.reward < math.inf:
        tally.forgone -= sign * status.reward
    if status.kept and placed:
        status.moved = not same_route(routing.routes[index], routing.earlier[index])
    tally.moved += sign * status.moved
    if not status.changed:
        status.changed, routing.changed[tally.changed] = True, index
        tally.changed += 1
    return fits


@step
def _insert(
    search: Any,
    net: Network,
    state: State,
    pricing: Pricing,
    load: Workload,
    work: Workspace,
    routing: Routing,
    index: int,
) -> bool:
    """Places a request if it fits and, at the steered prices, is worth its reward."""
    status, tally = routing.status[index], routing.tally[0]
    tally.spent += 1
    out_of_moves = status.kept and tally.moved >= tally.max_moves
    if out_of_moves or (status.kept and randint(routing.rng, 4) == 0):
        copy_route(routing.earlier[index], routing.routes[index])
        if _mark(net, state, load, routing, index, True):
            return True
        _mark(net, state, load, routing, index, False)
        if out_of_moves:
            return False
    _steer(pricing, load, routing, index)
    worth = math.inf if status.weight else status.reward
    outcome = search(net, state, pricing.blend, load, index, work, worth, routing.steering[0].effort)
    tally.spent += work.job[0].steps / (STEP * (100 + len(net.first_arc)))
    if outcome > UNPROVEN:
        return False
    tally.longest = max(tally.longest, route_size(work.route))
    if route_size(work.route) > routing.routes.shape[1]:
        return False
    copy_route(work.route, routing.routes[index])
    if _mark(net, state, load, routing, index, True):
        return True
    # Sums of very large amounts can round the other way when booked.
    _mark(net, state, load, routing, index, False)
    return False


@inlined
def _value(net: Network, state: State, tally: Records) -> float:
    return float(objective(net, state) + tally.forgone + tally.move_price * tally.moved)


@step
def _note_best(net: Network, state: State, load: Workload, routing: Routing) -> None:
    tally = routing.tally[0]
    value = _value(net, state, tally)
    if tally.missing < tally.best_missing or (
        tally.missing == tally.best_missing and value < tally.best_value
    ):
        tally.best_missing, tally.best_value = tally.missing, value
        for index in routing.changed[: tally.changed]:
            status = routing.status[index]
            status.changed, status.best_placed = False, status.placed
            copy_route(routing.routes[index], routing.best_routes[index])
        tally.changed = 0


@inlined
def _choose(routing: Routing, index: int) -> None:
    status, tally = routing.status[index], routing.tally[0]
    if not (
        status.chosen
        or status.infeasible_alone
        or tally.chosen == MAX_RUIN
        or (status.kept and tally.max_moves == 0)
    ):
        status.chosen, routing.choices[tally.chosen].request = True, index
        tally.chosen += 1


@inlined
def _choose_related(
    net: Network, state: State, load: Workload, routing: Routing, seed: int, count: int
) -> None:
    """Chooses placed requests that share a pool, a host or a well-filled channel with the seed's route."""
    request, route, rng = load.requests[seed], routing.routes[seed], routing.rng
    steering, tally = routing.steering[0], routing.tally[0]
    function = host = channel = NONE
    fullest = 0.3 + uniform(rng)
    for arc in arcs_of(route):
        crossed = net.arcs[arc].channel
        filled = (state.carried[crossed].total + load.legs[request.first_leg].rate) / net.bandwidth[crossed]
        filled = min(1.0, filled) * (1 + 0.2 * uniform(rng))
        if filled > fullest:
            fullest, channel = filled, crossed
    if request.length and (channel == NONE or randint(rng, 3) == 0):
        at = randint(rng, request.length)
        channel, host, function = NONE, hosts_of(route)[at], load.stages[request.first + at].function
        if net.functions[function].throughput == 0 or randint(rng, 4) == 0:
            function = NONE
        elif randint(rng, 4) == 0:
            steering.closed_function, steering.closed_host = function, host
        elif randint(rng, 8) == 0:
            steering.open_function, steering.open_host = function, randint(rng, len(net.hosts))

    index, wanted = randint(rng, len(routing.status)), min(MAX_RUIN, tally.chosen + count)
    for _ in range(min(len(routing.status), 200 * count)):
        if tally.chosen >= wanted:
            break
        index = index + 1 if index + 1 < len(routing.status) else 0
        request, route, related = load.requests[index], routing.routes[index], False
        if routing.status[index].placed and channel != NONE:
            for arc in arcs_of(route):
                related |= net.arcs[arc].channel == channel
        elif routing.status[index].placed:
            for at in range(request.length):
                alike = function == NONE or function == load.stages[request.first + at].function
                related |= alike and hosts_of(route)[at] == host
        if related:
            _choose(routing, index)


@inlined
def _someone_waiting(routing: Routing) -> int:
    """A request that is not placed but might be. There must be one."""
    index = randint(routing.rng, len(routing.status))
    while routing.status[index].placed or routing.status[index].infeasible_alone:
        index = index + 1 if index + 1 < len(routing.status) else 0
    return index


@step
def _ruin(net: Network, state: State, load: Workload, routing: Routing) -> None:
    """Fills `choices`, in the order in which they will be placed again, and takes them out."""
    tally, steering, rng = routing.tally[0], routing.steering[0], routing.rng
    tally.chosen = 0
    steering.closed_function = steering.open_function = NONE
    count = 1 + int(min(MAX_RUIN // 2, tally.max_moves + 2) * uniform(rng) ** 3)
    for _ in range(1 + randint(rng, 2)):
        waiting = tally.waiting > 0 and randint(rng, 2) == 0
        seed = _someone_waiting(routing) if waiting else randint(rng, len(routing.status))
        _choose(routing, seed)
        if not routing.status[seed].infeasible_alone:
            _choose_related(net, state, load, routing, seed, count)
    for _ in range(min(tally.waiting, 1 + randint(rng, 2 * count))):
        _choose(routing, _someone_waiting(routing))

    order = randint(rng, 4)
    for place in range(tally.chosen):
        index = routing.choices[place].request
        status, key = routing.status[index], 1 + uniform(rng)
        if order == 1:
            key *= -load.legs[load.requests[index].first_leg].rate
        elif order == 2:
            key += 1 if status.placed else 0
        elif order == 3 and tally.waiting:
            key *= status.rank
        while place and routing.choices[place - 1].key > key:
            routing.choices[place] = routing.choices[place - 1]
            place -= 1
        routing.choices[place].key, routing.choices[place].request = key, index
    for place in range(tally.chosen):
        choice = routing.choices[place]
        status = routing.status[choice.request]
        choice.placed, status.chosen = status.placed, False
        copy_route(routing.routes[choice.request], routing.saved[place])
        if status.placed:
            _mark(net, state, load, routing, choice.request, False)


@step
def _restore(net: Network, state: State, load: Workload, routing: Routing) -> None:
    """Undoes the latest ruin and recreation."""
    choices = routing.choices[: routing.tally[0].chosen]
    for choice in choices:
        if routing.status[choice.request].placed:
            _mark(net, state, load, routing, choice.request, False)
    for place, choice in enumerate(choices):
        if choice.placed:
            copy_route(routing.saved[place], routing.routes[choice.request])
            _mark(net, state, load, routing, choice.request, True)


@compiled
def rework(
    search: Any,
    net: Network,
    state: State,
    pricing: Pricing,
    load: Workload,
    work: Workspace,
    routing: Routing,
    order: Ints,
    quota: float,
    temperature: float,
) -> int:
    """Inserts the requests in `order` or, if there are none, ruins and recreates.

    It stops once `tally.spent` reaches the quota, or a route is too long to keep. Returns how far it got.
    """
    tally, steering = routing.tally[0], routing.steering[0]
    done = 0
    while (
        tally.spent < quota
        and tally.longest <= routing.routes.shape[1]
        and (len(order) == 0 or done < len(order))
    ):
        if len(order):
            if not routing.status[order[done]].placed:
                _insert(search, net, state, pricing, load, work, routing, order[done])
            done += tally.longest <= routing.routes.shape[1]
            continue
        missing = tally.missing
        allowed = _value(net, state, tally) - temperature * math.log(uniform(routing.rng))
        _ruin(net, state, load, routing)
        tally.spent += 1
        weight = uniform(routing.rng) if randint(routing.rng, 3) else 0.0
        steering.noise = 10 * temperature * uniform(routing.rng) if randint(routing.rng, 4) == 0 else 0.0
        failed, to_come = False, 0
        for choice in routing.choices[: tally.chosen]:
            to_come += routing.status[choice.request].weight
        for place in range(tally.chosen):
            choice = routing.choices[place]
            status = routing.status[choice.request]
            # The last to be placed has no one left to make room for.
            steering.weight = weight if place + 1 < tally.chosen else 0.0
            if not _insert(search, net, state, pricing, load, work, routing, choice.request):
                failed = status.kept
            to_come -= status.weight
            fewest_missing = tally.missing - to_come
            too_dear = objective(net, state) > allowed and fewest_missing >= missing
            if failed or fewest_missing > missing or too_dear:
                failed = True
                break
        if failed or (tally.missing == missing and _value(net, state, tally) > allowed):
            _restore(net, state, load, routing)
        else:
            _note_best(net, state, load, routing)
    return done


@compiled
def rebook(net: Network, state: State, load: Workload, routing: Routing, routes: Ints, placed: Mask) -> None:
    """Takes every request out, and books these routes in turn where they fit."""
    for index in range(len(routing.status)):
        if routing.status[index].placed:
            _mark(net, state, load, routing, index, False)
    for index in range(len(routes)):
        copy_route(routes[index], routing.routes[index])
        for turn in range(2 if placed[index] else 0):
            if _mark(net, state, load, routing, index, turn == 0):
                break


@compiled
def note_as_best(net: Network, state: State, load: Workload, routing: Routing) -> None:
    """Makes the present plan the best so far, whatever came before."""
    routing.tally[0].best_missing = routing.tally[0].missing + 1
    _note_best(net, state, load, routing)
