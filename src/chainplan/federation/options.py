"""The options of the methods. Values may come as text."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field
from pydantic.dataclasses import dataclass

from chainplan.model import InputError, parse
from chainplan.model.errors import unknown
from chainplan.model.values import Ratio, Slots

_MAX_STEPS = 1_000_000


@dataclass(frozen=True, kw_only=True)
class Options:
    """What every method takes."""

    samples: Annotated[Slots, Field(ge=4, le=100_000)] = 200
    """Orders of arrival drawn for a Shapley value that is sampled."""
    iterations: Slots = 300
    """In the placed model: the limit for each run of the planner."""


@dataclass(frozen=True, kw_only=True)
class Greedy(Options):
    epsilon: Annotated[Ratio, Field(ge=1)] = 2.0
    """The larger, the more a coalition's value outweighs its size."""


@dataclass(frozen=True, kw_only=True)
class Annealing(Options):
    initial_temperature: Ratio = 1.0
    final_temperature: Ratio = 0.01
    cooling: Annotated[Ratio, Field(lt=1)] = 0.98
    """The temperature is multiplied by this after each move."""
    scale: Ratio | None = None
    """Money per degree. Omitted: 5% of the current structure's summed values."""

    def __post_init__(self) -> None:
        steps = (math.log(self.final_temperature) - math.log(self.initial_temperature)) / math.log(
            self.cooling
        )
        if steps <= 0:
            raise ValueError("final_temperature must be below initial_temperature")
        if steps > _MAX_STEPS:
            raise ValueError(f"this schedule makes {steps:,.0f} moves; the limit is {_MAX_STEPS:,}")


def read_options(method: str, given: Mapping[str, Any]) -> Options:
    kind = {"greedy": Greedy, "annealing": Annealing}.get(method, Options)
    known = [field.name for field in dataclasses.fields(kind)]
    for name in given:
        if name not in known:
            raise InputError(unknown("option", name, known), place=f"method {method}")
    try:
        return parse(kind, dict(given))
    except InputError as error:
        raise InputError(error.cause, place=f"option {error.place}" if error.place else "options") from None
