"""Chooses instances for flows, where a plan under packed sharing does not say which each one uses."""

from bisect import bisect_left, insort
from collections.abc import Sequence

GUESSED = " (the plan does not number its instances here, so the checker packed the flows)"
"""Ends a message whose figure a better packing might change."""

_SEARCHED_FLOWS = 64
_STEPS_PER_FLOW = 2000
"""Bin packing is NP-hard, so the search has a budget, which keeps the checker's time linear."""


def pack(sizes: Sequence[int], loads: Sequence[int], room: int, wanted: int | None = None) -> list[int]:
    """The instance of each flow. Those in use, which hold `loads`, come first, and new ones follow.

    Uses exactly `wanted` instances where it finds a way, and otherwise as few as it can: best fit, largest
    flow first, then a search for fewer. A flow larger than `room` gets an instance to itself.
    """
    order = sorted(range(len(sizes)), key=sizes.__getitem__, reverse=True)
    falling = [sizes[flow] for flow in order]
    chosen = _best_fit(falling, loads, room)
    if wanted is not None and wanted > len(loads) + len(sizes):
        wanted = None
    if len(sizes) <= _SEARCHED_FLOWS:
        while (count := _count(chosen, loads)) > max(wanted or 0, len(loads)):
            fewer = _search(falling, loads, room, count - 1)
            if fewer is None:
                break
            chosen = fewer
    if wanted is not None:
        _spread_out(chosen, loads, wanted)
    return [instance for _, instance in sorted(zip(order, chosen, strict=True))]


def _count(chosen: Sequence[int], loads: Sequence[int]) -> int:
    return max(len(loads), max(chosen, default=-1) + 1)


def _best_fit(sizes: Sequence[int], loads: Sequence[int], room: int) -> list[int]:
    # Instances are grouped by their free room, so that the sorted list stays short where rates repeat.
    by_free: dict[int, list[int]] = {}
    for instance, load in enumerate(loads):
        by_free.setdefault(room - load, []).append(instance)
    frees, count, chosen = sorted(by_free), len(loads), []
    for size in sizes:
        at = bisect_left(frees, size)
        if at == len(frees):
            free, instance = room, count
            count += 1
        else:
            free = frees[at]
            instance = by_free[free].pop()
            if not by_free[free]:
                del by_free[free], frees[at]
        chosen.append(instance)
        free -= size
        if free >= sizes[-1]:
            if free not in by_free:
                insort(frees, free)
            by_free.setdefault(free, []).append(instance)
    return chosen


def _search(sizes: Sequence[int], loads: Sequence[int], room: int, count: int) -> list[int] | None:
    """A packing of flows, given largest first, into at most `count` instances."""
    frees = [room - load for load in loads] + [room] * (count - len(loads))
    chosen: list[int] = []
    steps = _STEPS_PER_FLOW * len(sizes)

    def extend(left: int) -> bool:
        nonlocal steps
        if len(chosen) == len(sizes):
            return True
        steps -= 1
        if steps < 0 or left > sum(free for free in frees if free >= sizes[-1]):
            return False
        size, tried = sizes[len(chosen)], set()
        for instance, free in enumerate(frees):
            if free >= size and free not in tried:
                tried.add(free)
                frees[instance] -= size
                chosen.append(instance)
                if extend(left - size):
                    return True
                chosen.pop()
                frees[instance] = free
        return False

    return chosen if extend(sum(sizes)) else None


def _spread_out(chosen: list[int], loads: Sequence[int], wanted: int) -> None:
    """Moves flows that share an instance to new ones, until `wanted` are in use."""
    count, occupied = _count(chosen, loads), set(range(len(loads)))
    for flow, instance in enumerate(chosen):
        if count < wanted and instance in occupied:
            chosen[flow] = count
            count += 1
        occupied.add(instance)
