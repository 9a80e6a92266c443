"""The reservations as a plan, as a scenario and as usage."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from chainplan.checker import LinkUsage, NodeUsage, Usage
from chainplan.model import InputError, Plan, Request, Scenario
from chainplan.model.scenario import Names
from chainplan.service.ends import without_removed
from chainplan.service.networks import drained_names
from chainplan.service.records import Network, Reservation
from chainplan.service.reservations import Entry, Reservations


@dataclass(frozen=True, slots=True)
class Snapshot:
    """One moment of the reservations. It is quick to take, and any thread may then work on it."""

    network: Network
    entries: tuple[Entry, ...]
    totals: Plan
    """The method, the cost and the instances."""

    @classmethod
    def of(cls, reserved: Reservations) -> "Snapshot":
        return cls(reserved.network, tuple(reserved.entries.values()), reserved.engine.plan())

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
        """The scenario that `plan` answers."""
        return replace(self.network.scenario, requests=tuple(each.request for each in self._reservations()))

    def _reservations(self) -> list[Reservation]:
        """In order of booking. No scenario can name a part which is gone.

        So a choice of ends leaves out removed nodes, and a lost chain that needs such a part is left out.
        """
        names, nodes = Names(self.network.scenario), {node.id for node in self.network.scenario.nodes}
        found = []
        for entry in sorted(self.entries, key=lambda entry: entry.turn):
            if each := entry.reservation:
                request = without_removed(each.request, nodes)
                if each.placement or _suits(names, request):
                    found.append(each if request is each.request else replace(each, request=request))
        return found


def _suits(names: Names, request: Request) -> bool:
    try:
        names.request(request)
    except InputError:
        return False
    return True


def usage(reserved: Reservations) -> Usage:
    """What is in use, from the engine's own sums: its time does not grow with the reservations."""
    residual, scenario = reserved.engine.residual, reserved.network.scenario
    numbering = residual.numbering
    nodes = []
    for node in scenario.nodes:
        used: dict[str, float] = {}
        if (at := numbering.node[node.id]) < len(numbering.hosts):
            used = dict(zip(numbering.resource_ids, residual.state.used["total"][at].tolist(), strict=False))
        listed = node.capacity if isinstance(node.capacity, Mapping) else {}
        for resource in dict.fromkeys([*listed, *(name for name in used if used[name] > 0)]):
            capacity = None if node.capacity == "unlimited" else listed.get(resource, 0.0)
            nodes.append(NodeUsage(node.id, resource, max(0.0, used.get(resource, 0.0)), capacity))
    fuller = np.zeros(len(numbering.link_ids))
    np.maximum.at(fuller, np.array(numbering.channel_link, int), residual.state.carried["total"])
    carried = dict(zip(numbering.link_ids, fuller.tolist(), strict=True))
    links = (LinkUsage(link.id, carried.get(link.id, 0.0), link.bandwidth) for link in scenario.links)
    return Usage(tuple(nodes), tuple(links))
