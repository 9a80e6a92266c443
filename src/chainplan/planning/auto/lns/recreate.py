"""The search's loop: ruin by one move, recreate, and accept or undo."""

import math
from typing import Any

from chainplan.engine.network import Network
from chainplan.engine.routes import copy_route
from chainplan.engine.state import State, objective
from chainplan.engine.workload import Workload
from chainplan.engine.workspace import Workspace
from chainplan.planning.auto.lns.instances import ruin_instances
from chainplan.planning.auto.lns.moves import (
    NOTHING,
    choose,
    ruin_related,
    some_count,
    someone_waiting,
    take_out,
)
from chainplan.planning.auto.lns.routing import (
    Pricing,
    Routing,
    book_if_it_fits,
    insert,
    mark,
    note_best,
    value_of,
)
from chainplan.solving.arrays import Ints, Mask
from chainplan.solving.jit import compiled, inlined
from chainplan.solving.rng import randint, uniform

_AT_RANDOM, _LARGEST_FIRST, _WAITING_FIRST, _BEST_VALUE_FIRST = range(4)
_PATIENCE = 10
"""In some moves, the further searches that look for a working route whose backup is cheaper."""


@inlined
def _next_move(routing: Routing) -> int:
    """The move that is furthest behind its share of the work."""
    chosen, least = 0, math.inf
    for at, move in enumerate(routing.moves):
        if move.share > 0 and move.work / move.share < least:
            chosen, least = at, move.work / move.share
    return chosen


@inlined
def _order_choices(load: Workload, routing: Routing) -> None:
    order, choices = randint(routing.rng, 4), routing.choices
    for place in range(routing.tally[0].chosen):
        index, saved, placed = choices[place].request, choices[place].saved, choices[place].placed
        key = 1 + uniform(routing.rng)
        routing.status[index].chosen = False
        if order == _LARGEST_FIRST:
            key *= -load.requests[index].rate
        elif order == _WAITING_FIRST:
            key += 1 if placed else 0
        elif order == _BEST_VALUE_FIRST:
            key *= routing.status[index].rank
        while place and choices[place - 1].key > key:
            choices[place] = choices[place - 1]
            place -= 1
        choices[place].key, choices[place].request, choices[place].saved, choices[place].placed = (
            key,
            index,
            saved,
            placed,
        )


@inlined
def _undo(net: Network, state: State, load: Workload, routing: Routing) -> None:
    choices = routing.choices[: routing.tally[0].chosen]
    for choice in choices:
        if routing.status[choice.request].placed:
            mark(net, state, load, routing, choice.request, False)
    for choice in choices:
        if choice.placed:
            copy_route(routing.saved[choice.saved], routing.routes[choice.request])
            mark(net, state, load, routing, choice.request, True)


@inlined
def _recreate(
    searches: Any,
    net: Network,
    state: State,
    pricing: Pricing,
    load: Workload,
    work: Workspace,
    routing: Routing,
    missing: int,
    allowed: float,
    weight: float,
) -> bool:
    """Places the chosen requests in order. False as soon as the result must miss more, or else cost too much."""
    tally, to_come = routing.tally[0], 0
    for choice in routing.choices[: tally.chosen]:
        to_come += routing.status[choice.request].weight
    for place, choice in enumerate(routing.choices[: tally.chosen]):
        status = routing.status[choice.request]
        # The last to be placed has no one left to make room for.
        routing.steering[0].weight = weight if place + 1 < tally.chosen else 0.0
        # Unless more requests might be placed, a route beyond what is left of the allowance is of no use.
        tight = (
            tally.missing - to_come == missing and routing.steering[0].weight + routing.steering[0].noise == 0
        )
        below = (allowed - objective(net, state)) * (1 + 1e-6) + 1e-12 * allowed if tight else math.inf
        if (
            not insert(searches, net, state, pricing, load, work, routing, choice.request, below)
            and status.kept
        ):
            return False
        to_come -= status.weight
        fewest_missing = tally.missing - to_come
        if fewest_missing > missing or (fewest_missing == missing and objective(net, state) > allowed):
            return False
    return bool(tally.missing < missing or value_of(net, state, tally) <= allowed)


@inlined
def _make_room(
    searches: Any,
    net: Network,
    state: State,
    pricing: Pricing,
    load: Workload,
    work: Workspace,
    routing: Routing,
    absences: int,
) -> bool:
    """Places the chosen requests in order. False as soon as those left out must have waited longer than before."""
    tally, to_come = routing.tally[0], 0
    routing.steering[0].weight = uniform(routing.rng) ** 2
    for choice in routing.choices[: tally.chosen]:
        to_come += routing.status[choice.request].absences
    for choice in routing.choices[: tally.chosen]:
        status = routing.status[choice.request]
        placed = insert(searches, net, state, pricing, load, work, routing, choice.request, math.inf)
        to_come -= status.absences
        if (status.kept and not placed) or tally.absences - to_come > absences:
            return False
    return True


@compiled
def rework(
    searches: Any,
    net: Network,
    state: State,
    pricing: Pricing,
    load: Workload,
    work: Workspace,
    routing: Routing,
    order: Ints,
    quota: float,
    temperature: float,
    scale: float,
) -> int:
    """Inserts the requests in `order` or, if there are none, ruins and recreates.

    It stops once `tally.spent` reaches the quota, or a route is too long to keep. Returns how far it got.
    `scale` is about one stage's part of the objective.
    """
    tally, steering, rng = routing.tally[0], routing.steering[0], routing.rng
    done = 0
    while (
        tally.spent < quota
        and tally.longest <= routing.routes.shape[1]
        and (len(order) == 0 or done < len(order))
    ):
        if len(order):
            if not routing.status[order[done]].placed:
                insert(searches, net, state, pricing, load, work, routing, order[done], math.inf)
            done += tally.longest <= routing.routes.shape[1]
            continue
        move, missing, value, spent = (
            routing.moves[_next_move(routing)],
            tally.missing,
            value_of(net, state, tally),
            tally.spent,
        )
        steering.move, tally.chosen, tally.spent = steering.move + 1, 0, spent + 1
        waiting, absences = tally.waiting, tally.absences
        if move.related != NOTHING:
            ruin_related(net, state, load, routing, move.related)
        else:
            ruin_instances(searches, net, state, pricing, load, work, routing, move, scale)
        start = tally.chosen
        for _ in range(min(waiting, 1 + randint(rng, 2 * some_count(routing)))):
            choose(routing, someone_waiting(routing))
        take_out(net, state, load, routing, start)
        _order_choices(load, routing)
        weight = uniform(rng) if randint(rng, 3) < (2 if move.related != NOTHING else 1) else 0.0
        steering.noise = 10 * temperature * uniform(rng) if randint(rng, 4) == 0 else 0.0
        steering.patience = _PATIENCE * (len(routing.units) > 0 and randint(rng, 8) == 0)
        allowed = value - temperature * math.log(uniform(rng))
        if steering.making_room:
            kept = _make_room(searches, net, state, pricing, load, work, routing, absences)
        else:
            kept = _recreate(searches, net, state, pricing, load, work, routing, missing, allowed, weight)
        if not kept:
            _undo(net, state, load, routing)
        elif steering.making_room:
            move.gain += scale * (tally.absences < absences)
        else:
            move.gain += (
                10 * scale if tally.missing < missing else max(0.0, value - value_of(net, state, tally))
            )
        if move.related == NOTHING:
            for units in routing.units:
                units.prepaid, units.most = 0.0, units.limit
        note_best(net, state, routing)
        if steering.making_room:
            for choice in routing.choices[: tally.chosen]:
                if not routing.status[choice.request].placed:
                    routing.status[choice.request].absences += 1
                    tally.absences += 1
        move.work += tally.spent - spent
    return done


@compiled
def rebook(net: Network, state: State, load: Workload, routing: Routing, routes: Ints, placed: Mask) -> None:
    """Books these routes in turn where they fit, and no others. With no routes, it leaves the plan as it is.

    Either way, that plan becomes the best so far.
    """
    for index in range(len(routes)):
        if routing.status[index].placed:
            mark(net, state, load, routing, index, False)
    for index in range(len(routes)):
        copy_route(routes[index], routing.routes[index])
        if placed[index]:
            book_if_it_fits(net, state, load, routing, index)
    routing.tally[0].best_missing = routing.tally[0].missing + 1
    note_best(net, state, routing)
