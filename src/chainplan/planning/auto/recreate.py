"""Ruin and recreate: take out a few related requests, and let the kernel place them again.

Every state on the way is a valid plan. Plans are ranked by the weight of the missing requests, and then by value:
the objective, plus the rewards forgone, plus a trifle for each request moved from its home.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chainplan.engine.jit import Floats, Ints, Records, compiled, inlined, records, step
from chainplan.engine.kernel import UNPROVEN
from chainplan.engine.labels import STEP
from chainplan.engine.network import Network
from chainplan.engine.prices import Prices
from chainplan.engine.state import NONE, State, book, objective, route_length
from chainplan.engine.workload import Workload
from chainplan.engine.workspace import Workspace
from chainplan.planning.auto.dice import Dice, below, uniform

MAX_RUIN = 40

# A request with a `home` was there in an earlier plan and still fits, so it is never dropped. One that is
# `hopeless` fits not even in the empty network. One of no `weight` may stay out, at the cost of its reward.
# The route of a request that is not placed shows where it would like to be.
STATUS = records("reward rank", "weight", "placed moved home hopeless chosen changed best_placed")
CHOICE = records("key", "request", "placed")
TALLY = records(
    "forgone move_price best_value spent",
    "missing moved max_moves best_missing changed longest chosen waiting",
)
# How the next searches are priced. Each pair of a function and a host may be NONE.
STEERING = records("weight noise", "effort closed_function closed_host open_function open_host")


class Sheet(NamedTuple):
    """A plan being worked on, and the best so far."""

    status: Records  # [request]
    routes: Ints  # [request, width]
    best_routes: Ints
    homes: Ints  # [request or none, width]
    changed: Ints  # the requests whose best route may differ from their present one
    choices: Records  # [ruined]
    saved: Ints  # [ruined, width]
    pins: Ints  # [stage]: the host that it must have, or NONE
    tally: Records  # [1]
    steering: Records  # [1]
    dice: Dice


class Pricing(NamedTuple):
    """Searches run on a blend of the true marginal prices and a guide's, which look ahead."""

    marginal: Prices
    guide: Prices
    blend: Prices


@step
def _copy(source: Ints, target: Ints, length: int) -> None:
    for at in range(route_length(source, length)):
        target[at] = source[at]


@step
def _blend_rows(marginal: Floats, guide: Floats, blend: Floats, weight: float) -> None:
    for at in range(len(blend)):
        blend[at] = marginal[at] + weight * (guide[at] - marginal[at])


@inlined
def _steer(pricing: Pricing, load: Workload, sheet: Sheet, index: int) -> None:
    """Sets the prices that this request's search will read."""
    marginal, guide, blend = pricing
    request, steering = load.requests[index], sheet.steering[0]
    _blend_rows(marginal.link, guide.link, blend.link, steering.weight)
    for host in range(len(blend.resource)):
        for kind in range(blend.resource.shape[1]):
            price = marginal.resource[host, kind]
            blend.resource[host, kind] = price + steering.weight * (guide.resource[host, kind] - price)
    for at in range(request.length):
        function, pin = load.stages[request.first + at].function, sheet.pins[request.first + at]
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
            noise = steering.noise * uniform(sheet.dice) if steering.noise else 0.0
            blend.stage[at, host] = noise if pin == NONE or pin == host else math.inf  # noqa: SIM109


@step
def _is_home(route: Ints, home: Ints, length: int) -> bool:
    """Whether hosts and paths are the same. Instance numbers do not count."""
    same = route_length(route, length) == route_length(home, length)
    for at in range(route_length(route, length) if same else 0):
        same &= route[at] == home[at] or length <= at < 2 * length
    return same


@step
def _mark(net: Network, state: State, load: Workload, sheet: Sheet, index: int, placed: bool) -> bool:
    """Books a request's route or releases it, and keeps the tally. Returns whether there was room."""
    status, tally, sign = sheet.status[index], sheet.tally[0], 1 if placed else -1
    fits = book(net, state, load, index, sheet.routes[index], sign)[2]
    status.placed = placed
    tally.waiting -= sign * (not status.hopeless)
    tally.missing -= sign * status.weight
    if status.reward < math.inf:
        tally.forgone -= sign * status.reward
    if status.home and placed:
        status.moved = not _is_home(sheet.routes[index], sheet.homes[index], load.requests[index].length)
    tally.moved += sign * status.moved
    if not status.changed:
        status.changed, sheet.changed[tally.changed] = True, index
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
    sheet: Sheet,
    index: int,
) -> bool:
    """Places a request if it fits and, at the steered prices, is worth its reward."""
    status, tally, length = sheet.status[index], sheet.tally[0], load.requests[index].length
    tally.spent += 1
    out_of_moves = status.home and tally.moved >= tally.max_moves
    if out_of_moves or (status.home and below(sheet.dice, 4) == 0):
        _copy(sheet.homes[index], sheet.routes[index], length)
        if _mark(net, state, load, sheet, index, True):
            return True
        _mark(net, state, load, sheet, index, False)
        if out_of_moves:
            return False
    _steer(pricing, load, sheet, index)
    worth = math.inf if status.weight else status.reward
    outcome = search(net, state, pricing.blend, load, index, work, worth, sheet.steering[0].effort)
    tally.spent += work.job[0].steps / (STEP * (100 + len(net.first_arc)))
    if outcome > UNPROVEN:
        return False
    tally.longest = max(tally.longest, route_length(work.route, length))
    if route_length(work.route, length) > sheet.routes.shape[1]:
        return False
    _copy(work.route, sheet.routes[index], length)
    if _mark(net, state, load, sheet, index, True):
        return True
    # Sums of very large amounts can round the other way when booked.
    _mark(net, state, load, sheet, index, False)
    return False


@inlined
def _value(net: Network, state: State, tally: Records) -> float:
    return float(objective(net, state) + tally.forgone + tally.move_price * tally.moved)


@step
def _note_best(net: Network, state: State, load: Workload, sheet: Sheet) -> None:
    tally = sheet.tally[0]
    value = _value(net, state, tally)
    if tally.missing < tally.best_missing or (
        tally.missing == tally.best_missing and value < tally.best_value
    ):
        tally.best_missing, tally.best_value = tally.missing, value
        for index in sheet.changed[: tally.changed]:
            status = sheet.status[index]
            status.changed, status.best_placed = False, status.placed
            _copy(sheet.routes[index], sheet.best_routes[index], load.requests[index].length)
        tally.changed = 0


@inlined
def _choose(sheet: Sheet, index: int) -> None:
    status, tally = sheet.status[index], sheet.tally[0]
    if not (
        status.chosen or status.hopeless or tally.chosen == MAX_RUIN or (status.home and tally.max_moves == 0)
    ):
        status.chosen, sheet.choices[tally.chosen].request = True, index
        tally.chosen += 1


@inlined
def _choose_related(net: Network, state: State, load: Workload, sheet: Sheet, seed: int, count: int) -> None:
    """Chooses placed requests that share a pool, a host or a well-filled channel with the seed's route."""
    request, route, dice = load.requests[seed], sheet.routes[seed], sheet.dice
    steering, tally = sheet.steering[0], sheet.tally[0]
    function = host = channel = NONE
    fullest = 0.3 + uniform(dice)
    for arc in route[3 * request.length + 1 : route_length(route, request.length)]:
        crossed = net.arcs[arc].channel
        filled = (state.carried[crossed].total + load.stages[request.first].rate) / net.bandwidth[crossed]
        filled = min(1.0, filled) * (1 + 0.2 * uniform(dice))
        if filled > fullest:
            fullest, channel = filled, crossed
    if request.length and (channel == NONE or below(dice, 3) == 0):
        at = below(dice, request.length)
        channel, host, function = NONE, route[at], load.stages[request.first + at].function
        if net.functions[function].throughput == 0 or below(dice, 4) == 0:
            function = NONE
        elif below(dice, 4) == 0:
            steering.closed_function, steering.closed_host = function, host
        elif below(dice, 8) == 0:
            steering.open_function, steering.open_host = function, below(dice, len(net.hosts))

    index, wanted = below(dice, len(sheet.status)), min(MAX_RUIN, tally.chosen + count)
    for _ in range(min(len(sheet.status), 200 * count)):
        if tally.chosen >= wanted:
            break
        index = index + 1 if index + 1 < len(sheet.status) else 0
        request, route, related = load.requests[index], sheet.routes[index], False
        if sheet.status[index].placed and channel != NONE:
            for arc in route[3 * request.length + 1 : route_length(route, request.length)]:
                related |= net.arcs[arc].channel == channel
        elif sheet.status[index].placed:
            for at in range(request.length):
                alike = function == NONE or function == load.stages[request.first + at].function
                related |= alike and route[at] == host
        if related:
            _choose(sheet, index)


@inlined
def _someone_waiting(sheet: Sheet) -> int:
    """A request that is not placed but might be. There must be one."""
    index = below(sheet.dice, len(sheet.status))
    while sheet.status[index].placed or sheet.status[index].hopeless:
        index = index + 1 if index + 1 < len(sheet.status) else 0
    return index


@step
def _ruin(net: Network, state: State, load: Workload, sheet: Sheet) -> None:
    """Fills `choices`, in the order in which they will be placed again, and takes them out."""
    tally, steering, dice = sheet.tally[0], sheet.steering[0], sheet.dice
    tally.chosen = 0
    steering.closed_function = steering.open_function = NONE
    count = 1 + int(min(MAX_RUIN // 2, tally.max_moves + 2) * uniform(dice) ** 3)
    for _ in range(1 + below(dice, 2)):
        waiting = tally.waiting > 0 and below(dice, 2) == 0
        seed = _someone_waiting(sheet) if waiting else below(dice, len(sheet.status))
        _choose(sheet, seed)
        if not sheet.status[seed].hopeless:
            _choose_related(net, state, load, sheet, seed, count)
    for _ in range(min(tally.waiting, 1 + below(dice, 2 * count))):
        _choose(sheet, _someone_waiting(sheet))

    order = below(dice, 4)
    for place in range(tally.chosen):
        index = sheet.choices[place].request
        status, key = sheet.status[index], 1 + uniform(dice)
        if order == 1:
            key *= -load.stages[load.requests[index].first].rate
        elif order == 2:
            key += 1 if status.placed else 0
        elif order == 3 and tally.waiting:
            key *= status.rank
        while place and sheet.choices[place - 1].key > key:
            sheet.choices[place] = sheet.choices[place - 1]
            place -= 1
        sheet.choices[place].key, sheet.choices[place].request = key, index
    for place in range(tally.chosen):
        choice = sheet.choices[place]
        status = sheet.status[choice.request]
        choice.placed, status.chosen = status.placed, False
        _copy(sheet.routes[choice.request], sheet.saved[place], load.requests[choice.request].length)
        if status.placed:
            _mark(net, state, load, sheet, choice.request, False)


@step
def _restore(net: Network, state: State, load: Workload, sheet: Sheet) -> None:
    """Undoes the latest ruin and recreation."""
    choices = sheet.choices[: sheet.tally[0].chosen]
    for choice in choices:
        if sheet.status[choice.request].placed:
            _mark(net, state, load, sheet, choice.request, False)
    for place, choice in enumerate(choices):
        if choice.placed:
            _copy(sheet.saved[place], sheet.routes[choice.request], load.requests[choice.request].length)
            _mark(net, state, load, sheet, choice.request, True)


@compiled
def rework(
    search: Any,
    net: Network,
    state: State,
    pricing: Pricing,
    load: Workload,
    work: Workspace,
    sheet: Sheet,
    order: Ints,
    quota: float,
    temperature: float,
) -> int:
    """Inserts the requests in `order` or, if there are none, ruins and recreates.

    It stops once `tally.spent` reaches the quota, or a route is too long to keep. Returns how far it got.
    """
    tally, steering = sheet.tally[0], sheet.steering[0]
    done = 0
    while (
        tally.spent < quota
        and tally.longest <= sheet.routes.shape[1]
        and (len(order) == 0 or done < len(order))
    ):
        if len(order):
            if not sheet.status[order[done]].placed:
                _insert(search, net, state, pricing, load, work, sheet, order[done])
            done += tally.longest <= sheet.routes.shape[1]
            continue
        missing = tally.missing
        allowed = _value(net, state, tally) - temperature * math.log(uniform(sheet.dice))
        _ruin(net, state, load, sheet)
        tally.spent += 1
        weight = uniform(sheet.dice) if below(sheet.dice, 3) else 0.0
        steering.noise = 10 * temperature * uniform(sheet.dice) if below(sheet.dice, 4) == 0 else 0.0
        failed, to_come = False, 0
        for choice in sheet.choices[: tally.chosen]:
            to_come += sheet.status[choice.request].weight
        for place in range(tally.chosen):
            choice = sheet.choices[place]
            status = sheet.status[choice.request]
            # The last to be placed has no one left to make room for.
            steering.weight = weight if place + 1 < tally.chosen else 0.0
            if not _insert(search, net, state, pricing, load, work, sheet, choice.request):
                failed = status.home
            to_come -= status.weight
            fewest_missing = tally.missing - to_come
            too_dear = objective(net, state) > allowed and fewest_missing >= missing
            if failed or fewest_missing > missing or too_dear:
                failed = True
                break
        if failed or (tally.missing == missing and _value(net, state, tally) > allowed):
            _restore(net, state, load, sheet)
        else:
            _note_best(net, state, load, sheet)
    return done


@compiled
def rebook(
    net: Network, state: State, load: Workload, sheet: Sheet, routes: Ints, placed: NDArray[np.bool_]
) -> None:
    """Takes every request out, and books these routes in turn where they fit."""
    for index in range(len(sheet.status)):
        if sheet.status[index].placed:
            _mark(net, state, load, sheet, index, False)
    for index in range(len(routes)):
        _copy(routes[index], sheet.routes[index], load.requests[index].length)
        for turn in range(2 if placed[index] else 0):
            if _mark(net, state, load, sheet, index, turn == 0):
                break


@compiled
def note_as_best(net: Network, state: State, load: Workload, sheet: Sheet) -> None:
    """Makes the present plan the best so far, whatever came before."""
    sheet.tally[0].best_missing = sheet.tally[0].missing + 1
    _note_best(net, state, load, sheet)
