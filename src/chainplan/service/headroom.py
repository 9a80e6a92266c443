"""Where a failover has taken working traffic past `max_utilisation`."""

from typing import NamedTuple

import numpy as np

from chainplan.engine.residual import Residual
from chainplan.model import Placement
from chainplan.model.scenario import MaxUtilisation
from chainplan.solving.arrays import Floats

_ROUNDING = 1e-9


class Crowding(NamedTuple):
    """The nodes and links that are over their ceiling."""

    nodes: frozenset[str]
    links: frozenset[str]
    ceilings: MaxUtilisation
    """The scenario's, raised as far as these need."""

    def touches(self, placement: Placement) -> bool:
        if not (self.nodes or self.links):
            return False
        crossed = (link for leg in placement.legs for link in leg.links or ())
        return not (self.nodes.isdisjoint(placement.hosts) and self.links.isdisjoint(crossed))


def crowding(residual: Residual) -> Crowding:
    stated, names = residual.scenario.max_utilisation, residual.numbering
    nodes, node_ceiling = _over(names.node_ids, _working_shares(residual), stated.nodes)
    links, link_ceiling = _over(names.link_ids, residual.link_utilisation(), stated.links)
    return Crowding(nodes, links, MaxUtilisation(nodes=node_ceiling, links=link_ceiling))


def working_loads(residual: Residual) -> Floats:
    """All that a ceiling binds, in one array: each channel's traffic, and each host's use of each resource."""
    return np.concatenate((residual.state.carried["total"], residual.state.used["total"].ravel()))


def has_grown(before: Floats, after: Floats) -> bool:
    return bool((after > before * (1 + _ROUNDING)).any())


def _working_shares(residual: Residual) -> Floats:
    """By host, the share of its fullest resource that working instances take. No ceiling binds the standby ones."""
    used, allowed = residual.state.used["total"], residual.net.resources["capacity"]
    shares: Floats = np.divide(used, allowed, out=np.zeros(used.shape), where=allowed > 0).max(
        axis=1, initial=0.0
    )
    return shares * residual.scenario.max_utilisation.nodes


def _over(names: list[str], shares: Floats, ceiling: float) -> tuple[frozenset[str], float]:
    over = np.flatnonzero(shares > ceiling + _ROUNDING)
    return frozenset(names[at] for at in over), min(1.0, float(shares[over].max(initial=ceiling)))
