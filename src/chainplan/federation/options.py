"""The options of the methods. Values may come as text."""

import math
from typing import Annotated

from pydantic import ConfigDict, Field
from pydantic.dataclasses import dataclass

from chainplan.model.values import Ratio, Slots

_MAX_STEPS = 1_000_000
_CONFIG = ConfigDict(extra="forbid")


@dataclass(frozen=True, kw_only=True, config=_CONFIG)
class Options:
    """What every method takes."""

    samples: Annotated[Slots, Field(ge=4, le=100_000)] = 200
    """Orders of arrival drawn for a Shapley value that is sampled."""
    iterations: Slots = 300
    """In the placed model: the limit for each run of the planner."""


@dataclass(frozen=True, kw_only=True, config=_CONFIG)
class Greedy(Options):
    epsilon: Annotated[Ratio, Field(ge=1)] = 2.0
    """The larger, the more a coalition's value outweighs its size."""


@dataclass(frozen=True, kw_only=True, config=_CONFIG)
class Annealing(Options):
    initial_temperature: Ratio = 1.0
    final_temperature: Ratio = 0.01
    cooling: Annotated[Ratio, Field(lt=1)] = 0.98
    """The temperature is multiplied by this after each move."""
    scale: Ratio | None = None
    """Money per degree. Omitted: 5% of the current structure's summed values."""

    def __post_init__(self) -> None:
        fall = math.log(self.final_temperature) - math.log(self.initial_temperature)
        steps = fall / math.log(self.cooling)
        if steps <= 0:
            raise ValueError("final_temperature must be below initial_temperature")
        if steps > _MAX_STEPS:
            raise ValueError(f"this schedule makes {steps:,.0f} moves; the limit is {_MAX_STEPS:,}")
