"""When a search ends, and the checks of the arguments that say so."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Integral, Real

from chainplan.model.errors import InputError, shorten


@dataclass
class StopRule:
    """Work ends at a moment on the monotonic clock, after some iterations, or when any event is set."""

    end: float = math.inf
    iterations: float = math.inf
    events: tuple[threading.Event, ...] = ()
    begin: float = field(default_factory=time.monotonic)
    hurried: bool = False
    """True: a schedule speeds up if its iterations would not fit in the time."""

    @classmethod
    def after(
        cls, seconds: float | None, iterations: float | None = None, event: threading.Event | None = None
    ) -> "StopRule":
        """None sets no limit."""
        end = math.inf if seconds is None else time.monotonic() + seconds
        return cls(end, iterations or math.inf, (event,) if event else ())

    @property
    def interrupted(self) -> bool:
        return any(event.is_set() for event in self.events)

    @property
    def left(self) -> float:
        """Seconds. 0 means stop now, however few iterations are done."""
        return 0.0 if self.events and self.interrupted else max(0.0, self.end - time.monotonic())

    def progress(self, iterations: float) -> float:
        """From 0 to 1, for schedules. Unless hurried, an iteration limit hides the clock, so that runs repeat."""
        if not self.left:
            return 1.0
        if self.iterations < math.inf and not self.hurried:
            return iterations / self.iterations
        return max(iterations / self.iterations, (time.monotonic() - self.begin) / (self.end - self.begin))

    def share(self, fraction: float) -> "StopRule":
        """The rule for a step that starts now, with this fraction of the iterations, or else of the time left."""
        now = time.monotonic()
        timed = self.hurried or self.iterations == math.inf
        end = now + min(1.0, fraction) * (self.end - now) if timed else self.end
        return StopRule(end, fraction * self.iterations, self.events, now, self.hurried)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """The time spent inside does not count."""
        began = time.monotonic()
        yield
        self.end += time.monotonic() - began


def check_time_limit(seconds: object) -> None:
    """Accepts None or a positive number."""
    if seconds is not None and not (isinstance(seconds, Real) and float(seconds) > 0):
        raise InputError(f"expected seconds, more than 0, not {shorten(seconds)}", place="time limit")


def check_count(name: str, count: object, least: int = 0) -> None:
    """Accepts a whole number from `least`, such as a seed."""
    if not (isinstance(count, Integral) and int(count) >= least):
        raise InputError(f"expected a whole number from {least}, not {shorten(count)}", place=name)
