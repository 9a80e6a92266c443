"""Sets of hosts whose instances are counted together."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import linkage

from chainplan.model import TOLERANCE
from chainplan.planning.auto.batch import Batch
from chainplan.solving.arrays import NONE, Floats, Mask

_MOST_CLUSTERED = 400
_MOST_RULES = 100
_MOST_ROW_ENTRIES = 200_000


class _Need(NamedTuple):
    """Stages that are confined to the hosts `within` must run in the `region`. With a failure, only its survivors."""

    region: int
    within: Mask
    failure: int = NONE


class Regions:
    """All hosts, the sets that stages are confined to, what failures leave of those, near hosts, and single hosts."""

    def __init__(self, batch: Batch, hosts: Mask, needs: list[_Need]) -> None:
        self._batch, self.hosts, self._needs = batch, hosts, needs
        self.weights = np.ones(len(hosts))
        """For the step of a region's price. Those that failures leave are nearly the same, so they move together."""
        survivors = [need.region for need in needs if need.failure != NONE]
        self.weights[survivors] = 1 / max(1, len(survivors)) ** 0.5

    def fewest_instances(self, required: Mask) -> Iterator[tuple[int, int, float]]:
        """A function, a region, and the instances that the required requests need there."""
        batch, stages = self._batch, self._batch.load.stages
        count = len(batch.shared)
        most: dict[int, Floats] = {}
        for region, within, failure in self._needs:
            inside, requests = np.asarray(~(batch.load.permits & ~within).any(axis=1)), required
            if failure != NONE:
                requests = required & (batch.load.requests["protect"] > 0) & ~batch.unavoidable[:, failure]
            own = requests[batch.owner] & inside[stages["permit"]] & batch.shared[stages["function"]]
            functions, shares = stages["function"][own], batch.share[own]
            loads = np.bincount(functions, shares, count)
            fewest = np.maximum(np.ceil(loads * (1 - 1e-12) - TOLERANCE * (within.sum() + 1)), loads > 0)
            if batch.net.packed:
                fewest = np.maximum(fewest, np.bincount(functions, shares > 0.5 + 1e-12, count))
            most[region] = np.maximum(fewest, most.get(region, 0.0))
        for region, fewest in most.items():
            for function in np.flatnonzero(fewest).tolist():
                yield function, region, float(fewest[function])


def _after_failures(batch: Batch, confining: list[Mask]) -> Iterator[tuple[Mask, Mask, int]]:
    """For each failure that takes some of a confining set's hosts: those left, the set, and the failure."""
    assert batch.spare
    count, in_risk = len(batch.net.hosts), batch.spare.arrays.in_risk
    failures = [*range(count), *range(len(in_risk), len(in_risk) + in_risk.shape[1])]
    for within in confining:
        for failure in failures:
            down = np.arange(count) == failure if failure < count else in_risk[:count, failure - len(in_risk)]
            if (within & down).any():
                yield within & ~down, within, failure


def find_regions(batch: Batch) -> Regions:
    count = len(batch.net.hosts)
    uses = np.bincount(batch.load.stages["permit"], minlength=1)
    rules = batch.load.permits[[0, *np.argsort(-uses, kind="stable")[:_MOST_RULES]]]
    confining = {row.tobytes(): row for row in rules}
    needed = [(row, row, NONE) for row in confining.values()]
    if batch.protecting:
        affordable = _MOST_ROW_ENTRIES // max(1, count * int(batch.shared.sum()))
        needed += islice(_after_failures(batch, list(confining.values())), affordable)
    clusters = _clusters(batch) if count <= _MOST_CLUSTERED else []
    rows = {row.tobytes(): row for row in [*(each[0] for each in needed), *clusters]}
    place = {key: at for at, key in enumerate(rows)}
    needs = [_Need(place[row.tobytes()], within, failure) for row, within, failure in needed]
    return Regions(batch, np.array(list(rows.values())).reshape(len(rows), count), needs)


def _clusters(batch: Batch) -> list[Mask]:
    net, count = batch.net, len(batch.net.hosts)
    clusters = list(np.eye(count, dtype=np.bool_))
    if count > 2 and len(net.arcs) and batch.shared.any():
        distances = np.array([batch.host_distances(host) for host in range(count)])[np.triu_indices(count, 1)]
        for one, other in linkage(distances, "average")[:, :2].astype(int):
            clusters.append(clusters[one] | clusters[other])
    return clusters
