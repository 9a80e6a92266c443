"""A scenario's nodes, links and functions by name, each with a tally of what it carries."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from math import fsum

from chainplan.checker.failures import Failures
from chainplan.checker.sums import exact
from chainplan.model import Function, Link, Node, Scenario
from chainplan.model.failures import failed_parts


@dataclass(slots=True, eq=False)
class Site:
    """A node, and the resources in use on it."""

    node: Node
    capacity: Mapping[str, float] | None
    """None: there is no amount to compare with."""
    used: Counter[str] = field(default_factory=Counter)
    working: Counter[str] = field(default_factory=Counter)
    """The part of `used` that is needed with nothing failed."""
    peak: dict[str, float] = field(default_factory=dict)
    guessed: bool = False
    """Whether the checker had to choose an instance for some flow here."""

    def resource_cost(self, demand: Mapping[str, float]) -> float:
        """What these resources cost here for one slot."""
        return fsum(amount * self.node.price.get(resource, 0.0) for resource, amount in demand.items())


@dataclass(slots=True, eq=False)
class Pool:
    """The instances of one function on one node."""

    site: Site
    function: Function
    setup_cost: float
    run_cost: float
    load: int = 0
    """Pooled: the traffic of all flows."""
    loads: dict[int, int] = field(default_factory=dict)
    """Packed: the traffic of each instance in use, by its number."""
    grown: set[int] = field(default_factory=set)
    """Packed: the instances that have taken a flow in this slot."""
    shifts: dict[int, int] = field(default_factory=dict)
    """Pooled: by failure, how much it changes the traffic."""
    moving: dict["Hosted", tuple[Collection[int], int]] = field(default_factory=dict)
    """Packed: each protected flow, the failures in which it comes or goes, and 1 or -1 for which."""
    count: int = 0
    working: int = 0
    """The part of `count` that is needed with nothing failed."""
    before: int = 0
    """The count in the slot before."""
    peak: int = 0


@dataclass(slots=True, eq=False)
class Hosted:
    """One stage on its host, and all the traffic that enters it."""

    pool: Pool
    rate: float
    demand: Mapping[str, float]
    instance: int | None

    @property
    def size(self) -> int:
        """Its rate as an exact sum. Never 0, so that a load is 0 only when it has no stages."""
        return exact(self.rate) or 1


@dataclass(slots=True, eq=False)
class Channel:
    """Traffic that shares one bandwidth: a whole link, or one direction of a duplex link."""

    link: Link
    load: int = 0
    shifts: dict[int, int] = field(default_factory=dict)
    """By failure, how much it changes the load."""
    peak: float = 0.0
    worst: float = 0.0
    """The peak over all failures too."""


class Tallies:
    """Finds things by name. Each check makes its own, because the tallies change."""

    def __init__(self, scenario: Scenario, without: Collection[str] = ()) -> None:
        self.down, self.cut = failed_parts(scenario, without)
        """The nodes and the links that are taken to have failed."""
        self.failures = Failures(scenario, self.down, self.cut)
        self.packed = scenario.sharing == "packed"
        self.max_utilisation = scenario.max_utilisation
        self.functions = {function.id: function for function in scenario.functions}
        self.sites = {
            node.id: Site(node, None if isinstance(node.capacity, str) else node.capacity)
            for node in scenario.nodes
        }
        self.pools: dict[tuple[str, str], Pool] = {}
        self.channels: dict[str, tuple[Channel, Channel]] = {}
        """By link: from its source, and from its target. They are one object unless it is duplex."""
        self.hops: dict[tuple[str, str], dict[str, Channel]] = {}
        """By the nodes that traffic leaves and enters, then by link."""
        for link in scenario.links:
            forward = Channel(link)
            backward = Channel(link) if link.duplex else forward
            self.channels[link.id] = forward, backward
            self.hops.setdefault((link.source, link.target), {})[link.id] = forward
            self.hops.setdefault((link.target, link.source), {})[link.id] = backward

    def opposite(self, channel: Channel) -> Channel:
        """What traffic loads when it crosses the same link the other way."""
        forward, backward = self.channels[channel.link.id]
        return backward if channel is forward else forward

    def pool(self, node: str, function: str) -> Pool:
        """The instances of a function on a node, both of which must exist."""
        pool = self.pools.get((node, function))
        if pool is None:
            site, kind = self.sites[node], self.functions[function]
            local = site.node.function_costs.get(function)
            setup_cost = kind.setup_cost if local is None or local.setup_cost is None else local.setup_cost
            run_cost = kind.run_cost if local is None or local.run_cost is None else local.run_cost
            pool = self.pools[node, function] = Pool(site, kind, setup_cost, run_cost)
        return pool
