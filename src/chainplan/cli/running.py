"""What a long command does while it runs: warns, shows progress, and heeds Ctrl-C."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from chainplan.cli.shared import warn
from chainplan.model import Objective, Scenario
from chainplan.model.wording import figure, percent_up

if TYPE_CHECKING:
    from chainplan.planning import Progress


def show_warnings(scenario: Scenario) -> None:
    """Points out the first few likely mistakes, such as a misspelt label that silently rules out nothing."""
    from chainplan.checker import doubts

    found = doubts(scenario)
    for doubt in found[:3]:
        warn(f"warning: {f'request {doubt.request}: ' if doubt.request else ''}{doubt.message}")
    if len(found) > 3:
        warn(f"warning: and {len(found) - 3:,} more, which `chainplan check` lists")


@contextmanager
def stop_on_interrupt() -> Iterator[threading.Event]:
    """The first Ctrl-C sets the event, and a second one interrupts as usual."""
    stop = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield stop
        return

    def on_interrupt(*_: object) -> None:
        stop.set()
        signal.signal(signal.SIGINT, usual)
        warn("stopping with the best plan so far; Ctrl-C again to give up")

    usual = signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield stop
    finally:
        signal.signal(signal.SIGINT, usual)


class ProgressLines:
    """Prints a line when there is news, at most once a second. A quick run prints none."""

    def __init__(self, scenario: Scenario, goal: str) -> None:
        self._name = (
            "profit" if goal == "profit" else "cost" if scenario.objective == Objective() else "objective"
        )
        self._requests = len(scenario.requests)
        self._shown, self._when = "", 0.0

    def __call__(self, progress: "Progress") -> None:
        text = f"placed {progress.placed:,} of {self._requests:,}, {self._name} {figure(progress.value)}"
        if progress.bound > 0:
            gap = abs(progress.value - progress.bound) / progress.bound
            text += f", bound {figure(progress.bound)}, gap {percent_up(gap)}"
        if progress.placed and text != self._shown and abs(progress.seconds - self._when) >= 1:
            self._shown, self._when = text, progress.seconds
            warn(f"{progress.seconds:5.1f} s  {text}")
