"""Shares a worker's effort among its operators, by what each has lately gained."""

from collections.abc import Callable
from dataclasses import dataclass

from chainplan.planning.auto.parameters import SEARCH


@dataclass
class Operator:
    """`run` takes a length in iterations, and returns the share of the gap that it closed."""

    name: str
    run: Callable[[float], float]
    weight: float
    available: Callable[[], bool] = lambda: True
    length: float = SEARCH.first_length
    gain: float = 0.0
    effort: float = 0.0
    due: float = 0.0
    """When it is next due, on a clock that runs faster for it the smaller its share is."""


class Roster:
    """`meter` reads the effort that the worker has spent."""

    def __init__(self, operators: list[Operator], meter: Callable[[], float]) -> None:
        self.operators, self._meter, self._now = operators, meter, 0.0

    def run_next(self) -> None:
        ready = [each for each in self.operators if each.available()]
        operator = min(ready, key=lambda each: max(each.due, self._now))
        self._now, began = max(operator.due, self._now), self._meter()
        gain = operator.run(operator.length)
        effort = max(self._meter() - began, 1e-6)
        operator.gain = SEARCH.fading * operator.gain + min(gain, 0.25)
        operator.effort = SEARCH.fading * operator.effort + effort
        operator.length *= SEARCH.growth
        rates = sum(each.gain / each.effort for each in ready if each.effort)
        share = operator.weight / sum(each.weight for each in ready)
        if rates:
            share = (
                SEARCH.even_share * share + (1 - SEARCH.even_share) * operator.gain / operator.effort / rates
            )
        operator.due = self._now + effort / share
