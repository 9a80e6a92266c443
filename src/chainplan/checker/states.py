"""A pool's instances with nothing failed and in each failure."""

from collections import Counter
from collections.abc import Collection, Iterator
from itertools import count
from math import ceil

from chainplan.checker.network import Hosted, Pool
from chainplan.checker.sums import exact, rounded
from chainplan.model import TOLERANCE


def shift(shifts: dict[int, int], failures: Collection[int], change: int) -> None:
    """Changes a load in these failures."""
    for failure in failures:
        shifts[failure] = shifts.get(failure, 0) + change
        if not shifts[failure]:
            del shifts[failure]


def worst_shift(shifts: dict[int, int]) -> tuple[int | None, int]:
    """The failure that raises a load most, and by how much. None and 0 if none raises it."""
    failure = max(sorted(shifts), key=shifts.__getitem__, default=None)
    return (None, 0) if failure is None or shifts[failure] < 0 else (failure, shifts[failure])


def pooled_count(load: int, throughput: float) -> int:
    return max(1, ceil(rounded(load) / throughput - TOLERANCE)) if load else 0


def packed_states(pool: Pool, throughput: float) -> Iterator[tuple[int, Counter[int]]]:
    """Each failure that changes the pool, with the load of each instance then in use.

    A backup that names no instance gets the first that has room in all its failures.
    """
    states: dict[int, Counter[int]] = {}

    def enter(flow: Hosted, failures: Collection[int], sign: int) -> None:
        assert flow.instance is not None
        for failure in failures:
            states[failure][flow.instance] += sign * flow.size

    for flow, (failures, sign) in pool.moving.items():
        states |= {failure: Counter(pool.loads) for failure in failures if failure not in states}
        if flow.instance is not None:
            enter(flow, failures, sign)
    room = exact(throughput + TOLERANCE)
    for flow in sorted((each for each in pool.moving if each.instance is None), key=lambda each: -each.size):
        failures, pool.site.guessed = pool.moving[flow][0], True
        known = dict.fromkeys(number for loads in (pool.loads, *states.values()) for number in loads)
        fitting = (each for each in known if all(states[at][each] + flow.size <= room for at in failures))
        flow.instance = next(fitting, next(number for number in count(-1, -1) if number not in known))
        enter(flow, failures, 1)
    return ((failure, +states[failure]) for failure in sorted(states))
