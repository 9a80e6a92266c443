"""Virtual network embedding: random graphs of stages on distinct nodes, which come and go.

After the benchmark of Virne (github.com/GeminiLight/virne).
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from pydantic.dataclasses import dataclass

from chainplan.experiments.presets.base import CONFIG, Factor, in_order
from chainplan.experiments.presets.draws import Draws
from chainplan.experiments.presets.random_graphs import connected_pairs, waxman
from chainplan.model import Function, Node, Request, Scenario, Stage
from chainplan.model.requests import Flow, StageEnd
from chainplan.model.values import Count, Ratio

_FUNCTION = "vnf"

_Whole = Annotated[Count, Field(le=10**6)]
_Chance = Annotated[Ratio, Field(le=1)]
# A complete graph of 23 stages is the largest within the limit on flows.
_Size = Annotated[Count, Field(ge=1, le=23)]


@dataclass(frozen=True, kw_only=True, config=CONFIG)
class Parameters:
    arrival_rate: Factor = 0.16
    """Mean arrivals per unit of time. The benchmark has 0.016 on Geant and 0.004 on Brain."""
    gaps: Literal["exponential", "poisson"] = "exponential"
    """The times between arrivals. `exponential`: a Poisson process. `poisson`: steadier, as in Virne 0.5.0."""
    lifetime: Factor = 500.0
    """The mean of the exponential lifetimes, in units of time."""
    slots_per_unit: Annotated[Count, Field(ge=1, le=1000)] = 10
    """The slots in one unit of time."""
    min_stages: _Size = 2
    """The fewest stages in a request."""
    max_stages: _Size = 10
    """The most stages in a request."""
    link_probability: _Chance = 0.5
    """The chance of a virtual link between two stages."""
    max_demand: _Whole = 20
    """A stage needs from 0 to this much cpu."""
    max_rate: _Whole = 50
    """A virtual link needs from 0 to this many Mb/s."""
    min_capacity: _Whole = 50
    """The least cpu of a node and bandwidth of a link, where the topology states none."""
    max_capacity: _Whole = 100
    """The most cpu of a node and bandwidth of a link, where the topology states none."""
    nodes: Annotated[Count, Field(ge=2, le=1000)] = 100
    """The size of the Waxman network, which is used when no topology is given."""
    waxman_density: _Chance = 0.5
    """The chance of a link between two of its nodes at no distance."""
    waxman_reach: Factor = 0.2
    """The share of its greatest distance over which that chance falls by a factor of e."""

    def __post_init__(self) -> None:
        in_order(self, "min_stages", "max_stages")
        in_order(self, "min_capacity", "max_capacity")


def build(parameters: Parameters, draws: Draws, count: int, topology: Scenario | None = None) -> Scenario:
    if topology is None:
        topology = waxman(draws, parameters.nodes, parameters.waxman_density, parameters.waxman_reach)
    low, high = parameters.min_capacity, parameters.max_capacity
    cpus = draws.whole("cpu", low, high, len(topology.nodes)).tolist()
    bandwidths = draws.whole("bandwidth", low, high, len(topology.links)).tolist()
    # A map with no cpu may give the real speeds of its links, which are on another scale than this workload.
    is_equipped = any(_stated_cpu(node) is not None for node in topology.nodes)
    return Scenario(
        nodes=tuple(
            replace(node, capacity={"cpu": drawn if (stated := _stated_cpu(node)) is None else stated})
            for node, drawn in zip(topology.nodes, cpus, strict=True)
        ),
        links=tuple(
            replace(
                link,
                bandwidth=link.bandwidth if is_equipped and link.bandwidth is not None else drawn,
                delay=0,
                price=1,
            )
            for link, drawn in zip(topology.links, bandwidths, strict=True)
        ),
        functions=(Function(id=_FUNCTION),),
        requests=_requests(parameters, draws, count),
    )


def _stated_cpu(node: Node) -> float | None:
    """None where the node is unlimited, or lists no cpu."""
    return node.capacity.get("cpu") if isinstance(node.capacity, Mapping) else None


def _times(parameters: Parameters, draws: Draws, count: int) -> tuple[list[int], list[int]]:
    """Each request's arrival and duration, in slots."""
    if parameters.gaps == "poisson":
        arrivals = np.cumsum(draws.poisson("arrival", 1 / parameters.arrival_rate, count))
    else:
        arrivals = np.cumsum(draws.exponential("arrival", count)) / (1e6 * parameters.arrival_rate)
    lifetimes = draws.exponential("lifetime", count) / 1e6 * parameters.lifetime
    slots = parameters.slots_per_unit
    durations = np.maximum(1, np.round(lifetimes * slots))
    return (arrivals * slots).astype(np.int64).tolist(), durations.astype(np.int64).tolist()


def _requests(parameters: Parameters, draws: Draws, count: int) -> tuple[Request, ...]:
    @cache
    def stage(at: int, cpu: int) -> Stage:
        return Stage(id=f"s{at}", function=_FUNCTION, demand={"cpu": cpu})

    @cache
    def flow(source: int, target: int, rate: int) -> Flow:
        return Flow(source=StageEnd(stage=f"s{source}"), target=StageEnd(stage=f"s{target}"), rate=rate)

    sizes = draws.whole("stages", parameters.min_stages, parameters.max_stages, count).tolist()
    arrivals, durations = _times(parameters, draws, count)
    requests = []
    for at, size in enumerate(sizes):
        chances = np.full(size * (size - 1) // 2, parameters.link_probability)
        pairs = connected_pairs(draws, f"graph {at}", size, chances, "link_probability")
        cpus = draws.whole(f"demand {at}", 0, parameters.max_demand, size).tolist()
        rates = draws.whole(f"rate {at}", 0, parameters.max_rate, len(pairs)).tolist()
        requests.append(
            Request(
                id=f"r{at}",
                stages=tuple(stage(*each) for each in enumerate(cpus)),
                # A virtual link that needs no bandwidth limits nothing in a connected network.
                flows=tuple(flow(*pair, rate) for pair, rate in zip(pairs, rates, strict=True) if rate),
                spread=True,
                arrival=arrivals[at],
                duration=durations[at],
            )
        )
    return tuple(requests)
