"""A trace's spans of slots in which nothing arrives or departs."""

from collections.abc import Sequence

import numpy as np

from chainplan.model import Request
from chainplan.solving.arrays import Floats, Indices


class Periods:
    """The spans of slots between these requests' events. A request is active from `start` to before `end`."""

    def __init__(self, requests: Sequence[Request]) -> None:
        arrivals = np.array([request.arrival for request in requests], np.int64)
        durations = np.array([request.duration for request in requests], np.int64)
        self.events, at = np.unique(np.concatenate([arrivals, arrivals + durations]), return_inverse=True)
        self.start: Indices = at[: len(requests)]
        self.end: Indices = at[len(requests) :]
        self.durations: Floats = durations.astype(float)
        self.slots: Floats = np.diff(self.events).astype(float)

    def totals(self, requests: Indices, amounts: Floats, rows: Indices | int = 0, height: int = 1) -> Floats:
        """[row, period]: the sum of the amounts whose requests are active."""
        width = len(self.events)
        changes = np.bincount(rows * width + self.start[requests], amounts, height * width)
        changes -= np.bincount(rows * width + self.end[requests], amounts, height * width)
        return changes.reshape(height, width).cumsum(axis=1, dtype=float)[:, :-1]
