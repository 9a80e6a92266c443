"""Carrying out a planner's moves one at a time, each started before its old placement is stopped."""

import math
import time
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from chainplan.model import Placement, Request
from chainplan.service.bookings import Bookings

_ROUNDING = 1e-9
"""A share of the objective that is too small to count as a saving."""


class Step(NamedTuple):
    """One request's move."""

    request: Request
    before: Placement
    after: Placement


def carry_out(bookings: Bookings, steps: Iterable[Step]) -> list[Step]:
    """Books the steps that can be made, up to the point where they have saved most. Returns those, in order.

    A step that does not fit is tried again after the others. Steps that wait for each other are left out.
    """
    objective = bookings.engine.residual.objective
    done, waiting = list[Step](), list(steps)
    least, worthwhile = objective(), 0
    while waiting:
        blocked = []
        for step in waiting:
            if isinstance(after := bookings.move(step.request, step.after), Placement):
                done.append(step._replace(after=after))
                if objective() < least * (1 - _ROUNDING):
                    least, worthwhile = objective(), len(done)
            else:
                blocked.append(step)
        waiting = blocked if len(blocked) < len(waiting) else []
    take_back(bookings, done[worthwhile:])
    return done[:worthwhile]


def take_back(bookings: Bookings, done: Sequence[Step]) -> None:
    """Undoes the latest steps."""
    for step in reversed(done):
        bookings.release(step.request.id)
        bookings.restore(step.request, step.before)


def without_idle(bookings: Bookings, done: list[Step], seconds: float = math.inf) -> list[Step]:
    """Of steps that have been carried out, drops those that neither save nor make room for a saving.

    A step is left idle when another, with which it would have emptied an instance, could not be made. Each
    drop replays the others, so it stops looking after `seconds`.
    """
    objective = bookings.engine.residual.objective
    reached, end = objective(), time.monotonic() + seconds
    for step in done[::-1]:
        if time.monotonic() > end:
            break
        if step not in done or not _saves_nothing(bookings, step):
            continue
        take_back(bookings, done)
        fewer = carry_out(bookings, (each for each in done if each != step))
        if objective() <= reached * (1 + _ROUNDING):
            done, reached = fewer, objective()
        else:
            take_back(bookings, fewer)
            done = carry_out(bookings, done)
    return done


def _saves_nothing(bookings: Bookings, step: Step) -> bool:
    """Whether the request could be back where it was, at no more cost."""
    objective, id = bookings.engine.residual.objective, step.request.id
    moved = objective()
    bookings.release(id)
    idle = False
    if bookings.rebook(step.request, step.before):
        idle = objective() <= moved * (1 + _ROUNDING)
        bookings.release(id)
    bookings.restore(step.request, step.after)
    return idle
