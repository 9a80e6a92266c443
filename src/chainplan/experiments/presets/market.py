"""Providers with a server in each area, and services with budgets.

After Chen and Yen, "Distributed Profitable Deployment of Network Services to Geo-distributed Edge Systems".
"""

import math
from functools import cache
from itertools import combinations, product

import numpy as np
from pydantic.dataclasses import dataclass

from chainplan.experiments.presets.base import CONFIG, Amount, Factor, Length, Several, Share, in_order
from chainplan.experiments.presets.draws import Draws, chains
from chainplan.model import Function, Link, Node, Request, Scenario, Selector, Stage
from chainplan.solving.arrays import Floats

_RESOURCES = ("cpu", "memory", "storage")
_CAPACITY = ((200, 20), (2000, 200), (4000, 400))  # Mean and deviation, by resource.
_PRICE = ((20, 5), (10, 2), (5, 1))
_MACHINES = {"medium": (1, 3.75, 4), "large": (2, 7.5, 32), "xlarge": (4, 15, 80), "xxlarge": (8, 30, 160)}
_POPULARITY = (8, 4, 2, 1)
_RADIUS = 15  # km


@dataclass(frozen=True, kw_only=True, config=CONFIG)
class Parameters:
    providers: Several = 5
    """The number of providers."""
    areas: Several = 5
    """The number of areas. Each provider has one server in each."""
    capacity_scale: Factor = 1.0
    """Multiplies every server's capacity."""
    min_length: Length = 4
    """The fewest stages in a chain."""
    max_length: Length = 10
    """The most stages in a chain."""
    max_locations: Length = 3
    """A stage may run in one to this many areas."""
    limited_share: Share = 0.7
    """The share of requests that have a delay limit."""
    delay_per_km: Amount = 0.2
    """ms per km between two servers."""
    min_budget: Amount = 1.0
    """The lowest budget, as a multiple of what the chain costs at mean prices."""
    max_budget: Amount = 2.0
    """The highest budget, as such a multiple."""

    def __post_init__(self) -> None:
        in_order(self, "min_length", "max_length")
        in_order(self, "min_budget", "max_budget")


def build(parameters: Parameters, draws: Draws, count: int) -> Scenario:
    return Scenario(
        nodes=_nodes(parameters, draws),
        links=_links(parameters, draws),
        functions=tuple(
            Function(id=name, demand=dict(zip(_RESOURCES, demand, strict=True)))
            for name, demand in _MACHINES.items()
        ),
        requests=_requests(parameters, draws, count),
    )


def _nodes(parameters: Parameters, draws: Draws) -> tuple[Node, ...]:
    shape = (parameters.providers, parameters.areas)
    capacity, price = {}, {}
    for name, amounts, prices in zip(_RESOURCES, _CAPACITY, _PRICE, strict=True):
        capacity[name] = (draws.normal(name, *amounts, shape) * parameters.capacity_scale).round(9)
        price[name] = draws.normal(f"{name} price", *prices, shape, 2)
    return tuple(
        Node(
            id=f"p{provider}-a{area}",
            provider=f"p{provider}",
            area=f"a{area}",
            capacity={name: capacity[name][provider, area] for name in _RESOURCES},
            price={name: price[name][provider, area] for name in _RESOURCES},
        )
        for provider, area in product(*map(range, shape))
    )


def _links(parameters: Parameters, draws: Draws) -> tuple[Link, ...]:
    chance = draws.unit("server", (parameters.providers, parameters.areas, 2))
    servers = _centres(draws, parameters.areas) + (
        _RADIUS * np.sqrt(chance[..., :1]) * np.cos(2 * np.pi * (chance[..., 1:] - (0, 0.25)))
    )
    return tuple(
        Link(
            source=f"p{provider}-a{one}",
            target=f"p{provider}-a{other}",
            delay=round(round(math.dist(places[one], places[other]), 2) * parameters.delay_per_km, 9),
        )
        for provider, places in enumerate(servers.tolist())
        for one, other in combinations(range(parameters.areas), 2)
    )


def _centres(draws: Draws, areas: int) -> Floats:
    """Discs that do not overlap, in a square of 100 km that grows to keep five of them to that much room."""
    side = 100 * math.sqrt(max(1, areas / 5))
    attempt = 0
    while True:
        centres: list[list[float]] = []
        for point in draws.uniform(f"area {attempt}", _RADIUS, side - _RADIUS, (50 * areas, 2)).tolist():
            if all(math.dist(point, other) >= 2 * _RADIUS for other in centres):
                centres.append(point)
            if len(centres) == areas:
                return np.array(centres)
        attempt += 1


def _requests(parameters: Parameters, draws: Draws, count: int) -> tuple[Request, ...]:
    shape = (count, parameters.max_length)
    lengths = draws.whole("length", parameters.min_length, parameters.max_length, count)
    machines = np.repeat(np.arange(len(_MACHINES)), _POPULARITY)[
        draws.whole("machine", 0, sum(_POPULARITY) - 1, shape)
    ]
    most = min(parameters.max_locations, parameters.areas)
    places = draws.distinct("location", parameters.areas, math.prod(shape), most).reshape(*shape, most)
    places[np.arange(most) >= draws.whole("locations", 1, most, (*shape, 1))] = -1
    places.sort(axis=2)
    names = list(_MACHINES)
    within = cache(lambda areas: Selector(area=tuple(f"a{area}" for area in areas if area >= 0)))
    stages = chains(
        lambda machine, *areas: Stage(function=names[machine], only=within(areas)),
        lengths,
        machines,
        *np.moveaxis(places, 2, 0),
    )
    mean_cost = np.array(list(_MACHINES.values())) @ np.array(_PRICE)[:, 0]
    costs = mean_cost[machines].sum(axis=1, where=np.arange(shape[1]) < lengths[:, None])
    budgets = (costs * draws.uniform("budget", parameters.min_budget, parameters.max_budget, count)).round()
    limits = draws.whole("max delay", 20, 100, count).tolist()
    limited = (draws.unit("limited", count) < parameters.limited_share).tolist()
    return tuple(
        Request(
            id=f"r{at}",
            rate=1,
            chain=stages[at],
            max_delay=limits[at] if limited[at] else None,
            budget=budget,
        )
        for at, budget in enumerate(budgets.tolist())
    )
