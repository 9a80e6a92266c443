"""The reservations as a plan, as a scenario, as usage, and by the parts that they use."""

import heapq
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from chainplan.checker import LinkUsage, NodeUsage, Usage
from chainplan.engine.network import Numbering
from chainplan.engine.residual import Residual
from chainplan.model import InputError, Placement, Plan, Request, Scenario
from chainplan.model.scenario import MaxUtilisation, Names
from chainplan.service.headroom import crowding
from chainplan.service.narrowing import removed_nodes, unprotected, without_removed
from chainplan.service.networks import drained_names, without_drained_hosts
from chainplan.service.records import Network, Page, Reservation, State
from chainplan.service.reservations import Entry, Reservations
from chainplan.solving.arrays import Floats


@dataclass(frozen=True, slots=True)
class Snapshot:
    """One moment of the reservations. It is quick to take, and any thread may then work on it."""

    network: Network
    entries: tuple[Entry, ...]
    totals: Plan
    """The method, the cost and the instances."""
    ceilings: MaxUtilisation
    """Those that the reservations keep."""

    @classmethod
    def of(cls, reserved: Reservations) -> "Snapshot":
        engine, entries = reserved.engine, tuple(reserved.entries.values())
        return cls(reserved.network, entries, engine.plan(), crowding(engine.residual).ceilings)

    def plan(self) -> Plan:
        """Holds count as placements, and lost chains as rejected."""
        reservations = self._reservations()
        return replace(
            self.totals,
            placements=tuple(each.placement for each in reservations if each.placement is not None),
            rejected=tuple(each.rejection for each in reservations if each.rejection is not None),
            without=drained_names(self.network),
        )

    def scenario(self) -> Scenario:
        """The scenario that `plan` answers. It has what a plan cannot state: drained hosts and headroom in use."""
        requests = tuple(each.request for each in self._reservations())
        return replace(without_drained_hosts(self.network), requests=requests, max_utilisation=self.ceilings)

    def _reservations(self) -> list[Reservation]:
        """In order of booking. No scenario can name a part which is gone.

        So requests leave out removed nodes, and a lost chain that needs such a part is left out. A chain that
        has no backup does not ask for one.
        """
        names, nodes = Names(self.network.scenario), {node.id for node in self.network.scenario.nodes}
        found = []
        for entry in sorted(self.entries, key=lambda entry: entry.turn):
            if each := entry.reservation:
                request = without_removed(each.request, removed_nodes(each.request, nodes))
                request = request if each.unprotected is None else unprotected(request)
                if each.placement or _suits(names, request):
                    found.append(each if request is each.request else replace(each, request=request))
        return found


def _suits(names: Names, request: Request) -> bool:
    try:
        names.request(request)
    except InputError:
        return False
    return True


def page_using(
    entries: Iterable[Entry],
    node: str | None,
    link: str | None,
    after: str | None,
    state: State | None,
    limit: int,
) -> Page:
    """The reservations whose working placement or backup is on the node and on the link."""

    def uses(placement: Placement) -> bool:
        legs, hosts, backup = placement.legs, placement.hosts, placement.backup
        if backup:
            legs, hosts = legs + backup.legs, hosts + backup.hosts
        on_node = node is None or node in hosts or any(node in leg.nodes for leg in legs)
        return on_node and (link is None or any(link in (leg.links or ()) for leg in legs))

    listed = (each.reservation for each in entries if each.id > (after or "") and state in (None, each.state))
    found = (each for each in listed if each and each.placement and uses(each.placement))
    first = heapq.nsmallest(limit + 1, found, key=lambda each: each.id)
    return Page(tuple(first[:limit]), first[limit - 1].id if len(first) > limit else None)


def usage(reserved: Reservations) -> Usage:
    """What is in use, from the engine's own sums: its time does not grow with the reservations."""
    residual, scenario = reserved.engine.residual, reserved.network.scenario
    numbering, taken = residual.numbering, residual.used()
    nodes = []
    for node in scenario.nodes:
        used: dict[str, float] = {}
        if (at := numbering.node[node.id]) < len(numbering.hosts):
            used = dict(zip(numbering.resource_ids, taken[at].tolist(), strict=False))
        listed = node.capacity if isinstance(node.capacity, Mapping) else {}
        for resource in dict.fromkeys([*listed, *(name for name in used if used[name] > 0)]):
            capacity = None if node.capacity == "unlimited" else listed.get(resource, 0.0)
            nodes.append(NodeUsage(node.id, resource, max(0.0, used.get(resource, 0.0)), capacity))
    carried = residual.state.carried["total"]
    working, worst = (_by_link(numbering, loads) for loads in (carried, carried + _worst_shifts(residual)))
    links = (
        LinkUsage(link.id, used, link.bandwidth, worst.get(link.id, 0.0) - used)
        for link in scenario.links
        for used in [working.get(link.id, 0.0)]
    )
    return Usage(tuple(nodes), tuple(links))


def _worst_shifts(residual: Residual) -> Floats:
    """By channel, the most that a single failure adds to its load."""
    if residual.spare is None:
        return np.zeros(len(residual.state.carried))
    arrays = residual.spare.arrays
    peaks: Floats = arrays.channels["peak"].copy()
    for channel in np.flatnonzero(arrays.channels["stale"]):
        peaks[channel] = arrays.channel_shifts["total"][channel].max(initial=0.0)
    return peaks


def _by_link(numbering: Numbering, loads: Floats) -> dict[str, float]:
    """The load of each link's fuller channel."""
    fuller = np.zeros(len(numbering.link_ids))
    np.maximum.at(fuller, np.array(numbering.channel_link, int), loads)
    return dict(zip(numbering.link_ids, fuller.tolist(), strict=True))
