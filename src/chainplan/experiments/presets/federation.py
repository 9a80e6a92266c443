"""Providers who could pool their resources, and looping chains pinned to areas.

After Tai and Yen, "Network Service Embedding in Multiple Edge Systems: Profit Maximization by Federation".
"""

from itertools import combinations
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from pydantic.dataclasses import dataclass

from chainplan.experiments.presets.base import CONFIG, Amount, Factor, Several, in_order
from chainplan.experiments.presets.draws import Draws, chains
from chainplan.model import FederationCosts, Function, Link, Node, Request, Scenario, Selector, Stage
from chainplan.model.values import Count, Number
from chainplan.solving.arrays import Floats

_RESOURCES = ("cpu", "memory", "storage")
_UNIT_COST = 5
_LONGEST = 13  # Four deviations over the mean length.


@dataclass(frozen=True, kw_only=True, config=CONFIG)
class Parameters:
    providers: Several = 5
    """The number of providers."""
    areas: Several = 10
    """The number of areas."""
    serving_areas: Several | None = None
    """In how many areas each provider has servers, with the same total capacity. Omitted: all."""
    resources: Annotated[Count, Field(ge=1, le=3)] = 2
    """The number of resource types."""
    capacity: Amount = 60.0
    """Units of each resource, as a mean over providers and areas."""
    multiplier: Factor = 1.0
    """Multiplies that capacity."""
    zipf: Annotated[Number, Field(le=10)] = 0.0
    """The provider of rank k has capacity in proportion to 1 / k ^ zipf. 0: all have the same."""
    bandwidth: Amount = 500.0
    """Each provider's bandwidth between two areas."""
    cost_deviation: Amount = 0.0
    """The standard deviation of providers' resource prices, about a mean of 5."""
    paid_units: Literal["all", "resources"] = "all"
    """What the payment per unit is for: resources and bandwidth, or resources alone."""
    maintenance: Amount = 7.0
    """What a federation of two pays for each chain that it serves."""
    growth: Annotated[Number, Field(le=10)] = 1.25
    """The exponent by which that grows with the federation."""

    def __post_init__(self) -> None:
        if self.serving_areas is not None:
            in_order(self, "serving_areas", "areas")


def build(parameters: Parameters, draws: Draws, count: int) -> Scenario:
    return Scenario(
        federation=FederationCosts(maintenance=parameters.maintenance, growth=parameters.growth),
        nodes=_nodes(parameters, draws),
        links=tuple(
            Link(
                source=f"p{provider}-a{one}",
                target=f"p{provider}-a{other}",
                bandwidth=parameters.bandwidth,
                price=_UNIT_COST,
            )
            for provider in range(parameters.providers)
            for one, other in combinations(range(parameters.areas), 2)
        ),
        functions=(Function(id="vnf"),),
        requests=_requests(parameters, draws, count),
    )


def _nodes(parameters: Parameters, draws: Draws) -> tuple[Node, ...]:
    resources = _RESOURCES[: parameters.resources]
    serving = parameters.serving_areas or parameters.areas
    served = draws.distinct("served", parameters.areas, parameters.providers, serving).tolist()
    weights = [rank**-parameters.zipf for rank in range(1, parameters.providers + 1)]
    total = parameters.capacity * parameters.multiplier * parameters.providers * parameters.areas
    shape = (parameters.providers, len(_RESOURCES))
    prices = draws.normal("price", _UNIT_COST, parameters.cost_deviation, shape).tolist()
    nodes = []
    for provider, weight in enumerate(weights):
        capacity = dict.fromkeys(resources, round(total * weight / sum(weights) / serving, 4))
        price = dict(zip(resources, prices[provider], strict=False))
        nodes += [
            Node(
                id=f"p{provider}-a{area}",
                provider=f"p{provider}",
                area=f"a{area}",
                capacity=capacity if area in served[provider] else None,
                price=price if area in served[provider] else {},
            )
            for area in range(parameters.areas)
        ]
    return tuple(nodes)


def _rates(draws: Draws, count: int) -> Floats:
    """The rate that leaves each stage. A step down that would leave nothing goes up instead."""
    rates = np.empty((count, _LONGEST))
    rates[:, 0] = draws.normal("rate", 50, 15, count)
    steps = draws.whole("step", 10, 20, rates.shape)
    down = draws.unit("direction", rates.shape) < 0.5
    for at in range(1, _LONGEST):
        before, step = rates[:, at - 1], steps[:, at]
        rates[:, at] = np.where(down[:, at] & (before > step), before - step, before + step)
    return rates


def _requests(parameters: Parameters, draws: Draws, count: int) -> tuple[Request, ...]:
    shape = (count, _LONGEST)
    resources = _RESOURCES[: parameters.resources]
    lengths = np.minimum(draws.normal("length", 5, 2, count), _LONGEST).astype(np.int64)
    demands = [draws.normal(name, 7, 2, shape) for name in resources]
    rates = _rates(draws, count)
    within = [Selector(area=(f"a{area}",)) for area in range(parameters.areas)]
    stages = chains(
        lambda area, scale, *demand: Stage(
            function="vnf",
            scale=None if scale == 1 else scale,
            only=within[area],
            demand=dict(zip(resources, demand, strict=True)),
        ),
        lengths,
        draws.whole("area", 0, parameters.areas - 1, shape),
        rates / np.column_stack((rates[:, 0], rates[:, :-1])),
        *demands,
    )
    paid = np.sum([*demands, rates] if parameters.paid_units == "all" else demands, axis=0)
    units = paid.sum(axis=1, where=np.arange(_LONGEST) < lengths[:, None])
    budgets = (units * draws.normal("payment", 15, 3, count, 2)).round().tolist()
    return tuple(
        Request(id=f"r{at}", rate=rate, loop=True, chain=stages[at], budget=budgets[at])
        for at, rate in enumerate(rates[:, 0].tolist())
    )
