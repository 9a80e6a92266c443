"""A time limit that can be shared out among the steps of a search."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager


class Deadline:
    """A moment some seconds from now; never, for None."""

    def __init__(self, seconds: float | None) -> None:
        self._end = time.monotonic() + (math.inf if seconds is None else seconds)
        self.is_set = self._end < math.inf

    @property
    def left(self) -> float:
        """In seconds, and 0 once it has passed."""
        return max(0.0, self._end - time.monotonic())

    def share(self, fraction: float) -> "Deadline":
        """An earlier deadline, after this fraction of the time left."""
        return Deadline(self.left * min(1.0, fraction))

    @contextmanager
    def paused(self) -> Iterator[None]:
        """The time spent inside does not count."""
        left = self.left
        yield
        self._end = time.monotonic() + left
