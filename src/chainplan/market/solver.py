"""HiGHS on one thread."""

import highspy

from chainplan.simulation.deadline import Deadline


def new_solver() -> highspy.Highs:
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 1)
    return highs


def run(highs: highspy.Highs, deadline: Deadline) -> bool:
    """Solves until the deadline. True if the solution is optimal."""
    # The limit counts all runs of one solver.
    highs.setOptionValue("time_limit", highs.getRunTime() + deadline.left)
    # HiGHS keeps its workers between runs, and refuses a run that asks for another number of them.
    highs.resetGlobalScheduler(True)
    try:
        highs.run()
    finally:
        highs.resetGlobalScheduler(True)
    return bool(highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)
