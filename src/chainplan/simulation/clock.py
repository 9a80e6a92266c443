"""A clock for decisions, which stands still while Numba compiles or loads code."""

import threading
import time
from typing import Any

import numba
import numpy as np
from numba.core import event


class _Pauses(threading.local):
    depth = 0
    began = 0.0
    seconds = 0.0


_pauses = _Pauses()


class _Listener(event.Listener):  # type: ignore[misc]
    def on_start(self, started: Any) -> None:
        if not _pauses.depth:
            _pauses.began = time.perf_counter()
        _pauses.depth += 1

    def on_end(self, ended: Any) -> None:
        _pauses.depth -= 1
        if not _pauses.depth:
            _pauses.seconds += time.perf_counter() - _pauses.began


event.register("numba:compiler_lock", _Listener())
# Typing its first array makes Numba import modules, which would count toward the first decision.
numba.typeof(np.zeros(0))


def now() -> float:
    """Seconds from an arbitrary start. Readings compare only within one thread."""
    return time.perf_counter() - _pauses.seconds
