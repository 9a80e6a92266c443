"""What a route overfills: the increases that, granted together, make it valid."""

from collections.abc import Iterator
from typing import NamedTuple

from chainplan.engine.figures import NOISE, round_apart, spell
from chainplan.engine.network import Network, Numbering
from chainplan.engine.routes import hosts_of, instances_of
from chainplan.engine.state import State, book
from chainplan.engine.workload import Workload
from chainplan.model import TOLERANCE, Request
from chainplan.solving.arrays import NONE, Ints
from chainplan.solving.jit import bind

MAX_LISTED = 24
"""The most increases that a reason spells out."""

Sum = tuple[float, float]


class Shortfall(NamedTuple):
    """One limit that a route exceeds. The figures are rounded for printing."""

    code: str
    needed: float
    free: float
    unit: str
    place: str
    host: int = NONE
    kind: int = NONE
    within: str = ""
    """Says so if `max_utilisation` lowers the limit."""

    def __str__(self) -> str:
        return (
            f"{spell(self.needed)} {self.unit} {self.place}, which has {spell(self.free)} free{self.within}"
        )


def list_shortfalls(shortfalls: list[Shortfall]) -> str:
    """All of them or, if they are too many, the first and the number of the rest."""
    listed = ", and ".join(map(str, shortfalls[:MAX_LISTED]))
    rest = len(shortfalls) - MAX_LISTED
    return f"{listed}, and {rest} more, too many to list" if rest > 0 else listed


def _excess(before: Sum, after: Sum, limit: float) -> tuple[float, float] | None:
    """What a route needs and what is free, if it takes a two-float sum over its limit."""
    needed = (after[0] - before[0]) + (after[1] - before[1])
    exact = not (before[1] or after[1] or before[0] % 1 or after[0] % 1 or limit % 1)
    # The search adds in another order than booking does, so a sum this close to the limit may not pass there.
    doubt = 0.0 if exact or NOISE * limit < TOLERANCE else NOISE * limit
    if needed <= 0 or after[0] + doubt <= limit + TOLERANCE:
        return None
    return round_apart(needed, limit - before[0] - before[1], after[0], exact)


class Shortfalls:
    """Measures routes against one network's limits."""

    def __init__(self, numbering: Numbering, net: Network) -> None:
        self._names, self._net, self._book = numbering, net, bind(book)
        self._capacity, self._channels = net.resources["capacity"].copy(), net.arcs["channel"].copy()
        self._nearly_full = self._capacity * (1 - NOISE) + TOLERANCE
        self._nearly_saturated = net.bandwidth * (1 - NOISE) + TOLERANCE

    def of(self, request: Request, load: Workload, state: State, route: Ints) -> list[Shortfall]:
        """Those of nodes, and then those of links. Changes no state."""
        self._book(self._net, state, load, 0, route, 1)
        hosts, kinds = (state.used["total"] > self._nearly_full).nonzero()
        places = zip(hosts.tolist(), kinds.tolist(), strict=True)
        used = {place: state.used.item(place) for place in places}
        channels = (state.carried["total"] > self._nearly_saturated).nonzero()[0].tolist()
        carried = {channel: state.carried.item(channel) for channel in channels}
        self._book(self._net, state, load, 0, route, -1)

        found, names = [], self._names
        shares = names.max_utilisation.nodes, names.max_utilisation.links
        at_nodes, on_links = (" within `max_utilisation`" * (share < 1) for share in shares)
        for (host, kind), after in used.items():
            if excess := _excess(state.used.item(host, kind), after, self._capacity.item(host, kind)):
                place = f"at {names.node_ids[host]}"
                if kind < len(names.resource_ids):
                    found.append(
                        Shortfall("capacity", *excess, names.resource_ids[kind], place, host, kind, at_nodes)
                    )
                else:
                    for name, amount in self._unlisted(request, route, host).items():
                        figures = round_apart(amount, 0.0, amount, exact=amount % 1 == 0)
                        found.append(Shortfall("capacity", *figures, name, place, host, kind, at_nodes))
        for channel, after in carried.items():
            if excess := _excess(state.carried.item(channel), after, self._net.bandwidth.item(channel)):
                found.append(Shortfall("bandwidth", *excess, "Mb/s", self._on_link(channel), within=on_links))
        return found

    def _unlisted(self, request: Request, route: Ints, host: int) -> dict[str, float]:
        """A host's demands for the resources that only stages name, which the arrays hold as one."""
        amounts: dict[str, float] = {}
        for stage, at in zip(request.all_stages, hosts_of(route).tolist(), strict=True):
            for name, amount in (stage.demand or {}).items():
                if at == host and amount and name not in self._names.resource:
                    amounts[name] = amounts.get(name, 0.0) + amount
        return amounts

    def _on_link(self, channel: int) -> str:
        names, link = self._names, self._names.channel_link[channel]
        place = f"on link {names.link_ids[link]}"
        if names.channel_link[max(0, channel - 1) : channel + 2].count(link) == 1:
            return place
        arc = (self._channels == channel).argmax()
        return f"{place} toward {names.node_ids[self._net.arcs['head'][arc]]}"

    def of_instances(self, load: Workload, state: State, route: Ints) -> Iterator[Shortfall]:
        """Those of the packed instances that a route names."""
        flows: dict[tuple[int, int, int], float] = {}
        for at, (host, number) in enumerate(zip(hosts_of(route), instances_of(route), strict=True)):
            key = int(load.stages["function"][at]), int(host), int(number)
            flows[key] = flows.get(key, 0.0) + float(load.stages["rate"][at])
        for (function, host, number), rate in flows.items():
            throughput = float(self._net.functions["throughput"][function])
            at = state.pools["first_bin"][function, host]
            while at != NONE and state.bins["number"][at] != number:
                at = state.bins["next"][at]
            held = 0.0 if at == NONE else float(state.bins["total"][at])
            if throughput and (excess := _excess((held, 0.0), (held + rate, 0.0), throughput)):
                name, node = self._names.function_ids[function], self._names.node_ids[host]
                yield Shortfall("throughput", *excess, "Mb/s", f"in instance {number} of {name} at {node}")
