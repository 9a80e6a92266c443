"""When a piece of work should end."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Pace:
    """Work ends after some iterations, at a moment on the monotonic clock, or when it is stopped.

    An iteration is about as much work as one search for every request.
    """

    stopped: Callable[[], bool]
    end: float = math.inf
    iterations: float = math.inf
    begin: float = field(default_factory=time.monotonic)

    def halted(self) -> bool:
        """Whether to stop now, however few iterations are done."""
        return self.stopped() or time.monotonic() >= self.end

    def progress(self, iterations: float) -> float:
        """From 0 to 1, for schedules. The clock counts only if iterations do not, so that counted runs repeat."""
        if self.halted():
            return 1.0
        if self.iterations < math.inf:
            return iterations / self.iterations
        return (time.monotonic() - self.begin) / (self.end - self.begin)

    def part(self, share: float) -> "Pace":
        """The pace of a step that starts now, and may take this share of the iterations or of the time left."""
        now = time.monotonic()
        end = self.end if self.iterations < math.inf else now + share * (self.end - now)
        return Pace(self.stopped, end, share * self.iterations, now)
