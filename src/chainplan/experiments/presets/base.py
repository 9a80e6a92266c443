"""What the presets' parameters have in common, and when requests arrive."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import ConfigDict, Field
from pydantic.dataclasses import dataclass

from chainplan.experiments.presets.draws import Draws
from chainplan.experiments.presets.topology import endpoints
from chainplan.model import Request, Scenario
from chainplan.model.values import Count, Number, Ratio

CONFIG = ConfigDict(extra="forbid", use_attribute_docstrings=True, allow_inf_nan=False)

Share = Annotated[Number, Field(le=1)]
Factor = Annotated[Ratio, Field(ge=1e-6, le=1e6)]
Amount = Annotated[Number, Field(le=1e6)]
Several = Annotated[Count, Field(ge=1, le=100)]
Length = Annotated[Count, Field(ge=1, le=32)]
Span = Annotated[Count, Field(ge=1, le=10**9)]

# Relative load over 200 slots. SFC-CEB's campus trace is busiest in slots 60-80 and 120-135.
_WAVE = np.interp(
    np.arange(200) + 0.5,
    (0, 40, 60, 80, 100, 120, 135, 160, 200),
    (1.0, 1.5, 4.0, 4.0, 1.5, 4.0, 4.0, 1.5, 1.0),
)


def in_order(parameters: object, low: str, high: str) -> None:
    """Refuses a range whose ends are the wrong way round."""
    first, second = getattr(parameters, low), getattr(parameters, high)
    if first > second:
        raise ValueError(f"{low} ({first:g}) is over {high} ({second:g})")


@dataclass(frozen=True, kw_only=True, config=CONFIG)
class Load:
    """The parameters of a load sweep."""

    capacity_scale: Factor = 1.0
    """Multiplies every node's capacity and every link's bandwidth."""
    arrivals: Literal["batch", "random", "wave"] = "batch"
    """`batch`: all at once, for one slot. `random`: at a steady rate. `wave`: with two busy periods."""
    horizon: Span = 200
    """The slots over which requests arrive, and the length of one wave."""
    arrival_rate: Factor | None = None
    """Mean arrivals per slot. Given: the trace runs for as long as its requests take, past the horizon."""
    min_lifetime: Span = 5
    """The shortest duration, in slots."""
    max_lifetime: Span = 40
    """The longest duration, in slots."""

    def __post_init__(self) -> None:
        in_order(self, "min_lifetime", "max_lifetime")
        if self.arrivals == "batch" and self.arrival_rate is not None:
            raise ValueError("arrival_rate needs arrivals=random or arrivals=wave")

    def scaled(self, amount: float) -> float:
        return round(amount * self.capacity_scale, 9)

    def times(self, draws: Draws, count: int) -> tuple[list[int], list[int]]:
        """Each request's arrival, in rising order, and its duration."""
        if self.arrivals == "batch":
            return [0] * count, [1] * count
        if self.arrival_rate is None:
            horizons = np.sort(draws.unit("arrival", count))
        else:
            gaps = draws.exponential("arrival", count)
            horizons = np.cumsum(gaps) / (1e6 * self.arrival_rate * self.horizon)
        if self.arrivals == "wave":
            arrived = np.concatenate(([0], np.cumsum(_WAVE)))
            part, whole = np.modf(horizons)
            horizons = whole + np.interp(part, arrived / arrived[-1], np.linspace(0, 1, len(arrived)))
        durations = draws.whole("lifetime", self.min_lifetime, self.max_lifetime, count)
        return (horizons * self.horizon).astype(np.int64).tolist(), durations.tolist()


def requests_on(
    topology: Scenario, load: Load, draws: Draws, count: int, **fields: Sequence[Any]
) -> tuple[Request, ...]:
    """Requests with drawn ends and times. Each of the other `fields` has a value for every request."""
    fields["source"], fields["target"] = endpoints(topology, draws, count)
    fields["arrival"], fields["duration"] = load.times(draws, count)
    rows = zip(*fields.values(), strict=True)
    return tuple(Request(id=f"r{at}", **dict(zip(fields, row, strict=True))) for at, row in enumerate(rows))
