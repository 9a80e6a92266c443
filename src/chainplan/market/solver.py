"""HiGHS on one thread, and the clock."""

import math
import time

import highspy


class Deadline:
    """A moment some seconds from now; never, for None."""

    def __init__(self, seconds: float | None) -> None:
        self._end = time.monotonic() + (math.inf if seconds is None else seconds)
        self.is_set = self._end < math.inf

    def left(self) -> float:
        return max(0.0, self._end - time.monotonic())

    def passed(self) -> bool:
        return time.monotonic() >= self._end

    def share(self, fraction: float) -> "Deadline":
        return Deadline(fraction * self.left())


def new_solver() -> highspy.Highs:
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 1)
    return highs


def run(highs: highspy.Highs, deadline: Deadline) -> bool:
    """Solves until the deadline. True if the solution is optimal."""
    # The limit counts all runs of one solver.
    highs.setOptionValue("time_limit", highs.getRunTime() + deadline.left())
    # HiGHS keeps its workers between runs, and refuses a run that asks for another number of them.
    highs.resetGlobalScheduler(True)
    try:
        highs.run()
    finally:
        highs.resetGlobalScheduler(True)
    return bool(highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)
