"""Sets of hosts whose instances are counted together."""

from collections.abc import Iterator

import numpy as np
from scipy.cluster.hierarchy import linkage

from chainplan.model import TOLERANCE
from chainplan.planning.auto.batch import Batch
from chainplan.solving.arrays import Mask

_MOST_CLUSTERED = 400
_MOST_RULES = 100


class Regions:
    """All hosts, the sets that stages are confined to, clusters of near hosts, and single hosts."""

    def __init__(self, batch: Batch, hosts: Mask, confining: int) -> None:
        self._batch, self.hosts, self._confining = batch, hosts, confining

    def fewest_instances(self, required: Mask) -> Iterator[tuple[int, int, float]]:
        """A function, a region, and the instances that the required requests need there."""
        batch, stages = self._batch, self._batch.load.stages
        count = len(batch.shared)
        for region, hosts in enumerate(self.hosts[: self._confining]):
            inside = ~(batch.load.permits & ~hosts).any(axis=1)
            own = required[batch.owner] & inside[stages["permit"]] & batch.shared[stages["function"]]
            functions, shares = stages["function"][own], batch.share[own]
            loads = np.bincount(functions, shares, count)
            fewest = np.maximum(np.ceil(loads * (1 - 1e-12) - TOLERANCE * (hosts.sum() + 1)), loads > 0)
            if batch.net.packed:
                fewest = np.maximum(fewest, np.bincount(functions, shares > 0.5 + 1e-12, count))
            for function in np.flatnonzero(fewest).tolist():
                yield function, region, float(fewest[function])


def find_regions(batch: Batch) -> Regions:
    count = len(batch.net.hosts)
    uses = np.bincount(batch.load.stages["permit"], minlength=1)
    rules = batch.load.permits[[0, *np.argsort(-uses, kind="stable")[:_MOST_RULES]]]
    confining = {row.tobytes(): row for row in rules}
    others = {row.tobytes(): row for row in _clusters(batch)} if count <= _MOST_CLUSTERED else {}
    rows = list((confining | others).values())
    return Regions(batch, np.array(rows).reshape(len(rows), count), len(confining))


def _clusters(batch: Batch) -> list[Mask]:
    net, count = batch.net, len(batch.net.hosts)
    clusters = list(np.eye(count, dtype=np.bool_))
    if count > 2 and len(net.arcs) and batch.shared.any():
        distances = np.array([batch.host_distances(host) for host in range(count)])[np.triu_indices(count, 1)]
        for one, other in linkage(distances, "average")[:, :2].astype(int):
            clusters.append(clusters[one] | clusters[other])
    return clusters
