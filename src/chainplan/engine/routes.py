"""A route is one row of integers. Only this module knows its layout, and its accessors return views.

The row holds the numbers of stages and legs, and the size of the backup; each stage's host; each stage's packed
instance, or NONE; for each leg, how many arcs the route has up to its end; those arcs; and then the backup, if there
is one, as a route of its own. The row may be longer than the route.
"""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from chainplan.solving.arrays import NONE, Indices, Ints
from chainplan.solving.jit import portable, step


@portable
def row_size(stages: int, legs: int, hops: int) -> int:
    """The entries that such a route takes."""
    return 3 + 2 * stages + legs + hops


@portable
def hosts_of(route: Ints) -> Ints:
    return route[3 : 3 + route[0]]


@portable
def instances_of(route: Ints) -> Ints:
    return route[3 + route[0] : 3 + 2 * route[0]]


@portable
def leg_ends(route: Ints) -> Ints:
    """For each leg, where it ends in `arcs_of`."""
    start = 3 + 2 * route[0]
    return route[start : start + route[1]]


@portable
def arcs_of(route: Ints) -> Ints:
    start = 3 + 2 * route[0] + route[1]
    return route[start : start + (route[start - 1] if route[1] else 0)]


@portable
def leg_arcs(route: Ints, leg: int) -> Ints:
    ends = leg_ends(route)
    return arcs_of(route)[ends[leg - 1] if leg else 0 : ends[leg]]


@portable
def route_size(route: Ints) -> int:
    """How much of its row a route takes, with its backup."""
    start = 3 + 2 * route[0] + route[1]
    return int(start + (route[start - 1] if route[1] else 0) + route[2])


@portable
def has_backup(route: Ints) -> bool:
    return bool(route[2] > 0)


@portable
def backup_of(route: Ints) -> Ints:
    end = route_size(route)
    return route[end - route[2] : end]


@step
def set_backup(route: Ints, backup: Ints) -> None:
    """Puts a backup after a route, in place of any that it has."""
    route[2] = 0
    copy_route(backup, route[route_size(route) :])
    route[2] = route_size(backup)


@portable
def drop_backup(route: Ints) -> None:
    route[2] = 0


def with_backup(route: Ints, backup: Ints) -> Ints:
    """A new row, from two routes that have no backup."""
    joined = np.concatenate([route[: route_size(route)], backup[: route_size(backup)]])
    joined[2] = route_size(backup)
    return joined


@portable
def begin_route(route: Ints, stages: int, legs: int, hops: int) -> None:
    """Sizes a route, after which the accessors can fill it."""
    route[0], route[1], route[2] = stages, legs, 0
    if legs:
        leg_ends(route)[legs - 1] = hops


@step
def write_step(route: Ints, hops: int, arc: int, stage: int, host: int, instance: int) -> int:
    """Fills a chain's route backward with an arc or, if that is NONE, a stage. Returns the hops that remain."""
    if arc != NONE:
        arcs_of(route)[hops - 1] = arc
        return hops - 1
    hosts_of(route)[stage], instances_of(route)[stage], leg_ends(route)[stage] = host, instance, hops
    return hops


@step
def copy_route(source: Ints, target: Ints) -> None:
    for at in range(route_size(source)):
        target[at] = source[at]


@step
def same_route(one: Ints, other: Ints) -> bool:
    """Whether hosts and paths are the same, in the backup too. Instance numbers do not count."""
    size = route_size(one)
    if size != route_size(other):
        return False
    same, working = True, size - one[2]
    for at in range(size):
        same &= one[at] == other[at] or 3 + one[0] <= (at if at < working else at - working) < 3 + 2 * one[0]
    return same


def join_route(
    hosts: Sequence[int], legs: Sequence[Sequence[int]], instances: Sequence[int] | None = None
) -> Ints:
    """The route with these hosts and these arcs in each leg."""
    head = [
        len(hosts),
        len(legs),
        0,
        *hosts,
        *(instances or [NONE] * len(hosts)),
        *accumulate(map(len, legs)),
    ]
    return np.array(head + [arc for leg in legs for arc in leg], np.int32)


def spelling(route: Ints) -> bytes:
    """Equal for routes of one request that have the same hosts and paths."""
    return hosts_of(route).tobytes() + arcs_of(route).tobytes()


def arc_legs(route: Ints) -> Ints:
    """The leg of each of `arcs_of`."""
    ends = leg_ends(route)
    return np.searchsorted(ends, np.arange(len(arcs_of(route))), "right").astype(np.int32)


def hosts_table(routes: Ints, requests: Indices, positions: Indices) -> Ints:
    """From a row for each request: the hosts of these stages, given by request and position."""
    return routes[requests, 3 + positions]


def blank_routes(stages: Ints, legs: Ints, hops: int) -> Ints:
    """A row for each request, with room for about this many hops. Every stage is on the first host."""
    routes = np.zeros((len(stages), row_size(stages.max(initial=0), legs.max(initial=1), hops)), np.int32)
    routes[:, 0], routes[:, 1] = stages, legs
    return routes


def widened(routes: Ints, width: int) -> Ints:
    """The same routes in rows of at least this width."""
    return np.pad(routes, ((0, 0), (0, width - routes.shape[1]))) if width > routes.shape[1] else routes
