"""Edge clouds and one public cloud, with shared instances and soft deadlines.

After Chen, Wang, Zhang, Yin and Shi, "Cost-Efficient Dynamic Service Function Chain Embedding in Edge
Clouds".
"""

from dataclasses import replace

from pydantic.dataclasses import dataclass

from chainplan.experiments.presets.base import CONFIG, Factor, Length, Load, Share, in_order, requests_on
from chainplan.experiments.presets.draws import Draws, chains
from chainplan.model import Function, FunctionCosts, Link, Node, Request, Scenario, Stage

_FUNCTIONS = [f"f{at}" for at in range(10)]


@dataclass(frozen=True, kw_only=True, config=CONFIG)
class Parameters(Load):
    host_share: Share = 0.25
    """The share of nodes that are edge clouds. One more node is the public cloud."""
    price_unit: Factor = 10.0
    """The Mb/s that a link's price of 0.1-0.8 buys. At 10 instances matter; at 1 routing dominates."""
    min_length: Length = 2
    """The fewest stages in a chain."""
    max_length: Length = 5
    """The most stages in a chain."""

    def __post_init__(self) -> None:
        super().__post_init__()
        in_order(self, "min_length", "max_length")


def build(parameters: Parameters, draws: Draws, count: int, topology: Scenario) -> Scenario:
    units = draws.whole("throughput", 5, 10, len(_FUNCTIONS)).tolist()
    delays = draws.uniform("processing", 1, 10, len(_FUNCTIONS), 2).tolist()
    return Scenario(
        nodes=_nodes(parameters, draws, topology),
        links=_links(parameters, draws, topology),
        functions=tuple(
            Function(id=name, demand={"slots": 1}, throughput=10 * units[at], delay=delays[at])
            for at, name in enumerate(_FUNCTIONS)
        ),
        requests=_requests(parameters, draws, count, topology),
    )


def _nodes(parameters: Parameters, draws: Draws, topology: Scenario) -> tuple[Node, ...]:
    nodes = list(topology.nodes)
    cloud, *edges = draws.order("hosts", len(nodes))[: 1 + round(parameters.host_share * len(nodes))].tolist()
    slots = draws.whole("slots", 20, 40, len(nodes)).tolist()
    setup = draws.uniform("setup cost", 1, 6, (len(nodes), len(_FUNCTIONS)))
    run = draws.uniform("run cost", 1, 3, (len(nodes), len(_FUNCTIONS)))
    for at in (cloud, *edges):
        costs = zip(_FUNCTIONS, setup[at].tolist(), run[at].tolist(), strict=True)
        nodes[at] = replace(
            nodes[at],
            tier="cloud" if at == cloud else "edge",
            capacity="unlimited" if at == cloud else {"slots": parameters.scaled(slots[at])},
            function_costs={
                name: FunctionCosts(setup_cost=once, run_cost=each) for name, once, each in costs
            },
        )
    return tuple(nodes)


def _links(parameters: Parameters, draws: Draws, topology: Scenario) -> tuple[Link, ...]:
    count = len(topology.links)
    bandwidths = draws.whole("bandwidth", 10_000, 20_000, count).tolist()
    delays = draws.uniform("link delay", 3, 70, count, 2).tolist()
    prices = (draws.uniform("link price", 0.1, 0.8, count) / parameters.price_unit).round(12).tolist()
    return tuple(
        replace(link, bandwidth=parameters.scaled(bandwidths[at]), delay=delays[at], price=prices[at])
        for at, link in enumerate(topology.links)
    )


def _requests(parameters: Parameters, draws: Draws, count: int, topology: Scenario) -> tuple[Request, ...]:
    stages = chains(
        lambda function, scale: Stage(function=_FUNCTIONS[function], scale=scale),
        draws.whole("length", parameters.min_length, parameters.max_length, count),
        draws.distinct("chain", len(_FUNCTIONS), count, parameters.max_length),
        draws.whole("scale", 80, 120, (count, parameters.max_length)) / 100,
    )
    rates = draws.uniform("rate", 1, 10, count, 3).tolist()
    deadlines = draws.uniform("deadline", 50, 800, count, 1).tolist()
    penalties = draws.uniform("penalty", 0.002, 0.01, count, 5).tolist()
    return requests_on(
        topology,
        parameters,
        draws,
        count,
        chain=stages,
        rate=rates,
        deadline=deadlines,
        late_penalty=penalties,
    )
