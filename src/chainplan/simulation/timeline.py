"""The record of a simulation, period by period."""

from math import fsum

import numpy as np

from chainplan.engine.residual import Residual
from chainplan.engine.state import DELAYS
from chainplan.model import Cost, Period, Placement, Plan, Rejection
from chainplan.solving.arrays import Floats

_KINDS = ("setup", "run", "bandwidth", "late")


class Timeline:
    """Reads a residual network after each slot in which something happens."""

    def __init__(self, residual: Residual) -> None:
        self._residual = residual
        self._periods: list[Period] = []
        self._delays: list[float] = []
        self._peaks = np.zeros(residual.net.sites.shape, np.int32)

    def record(self, slot: int, slots: int, arrived: int, accepted: int, departed: int) -> None:
        """Charges the network as it stands for this many slots."""
        residual = self._residual
        one, counts = residual.cost(), residual.counts()
        charges = (one.setup, one.run * slots, one.bandwidth * slots, one.late * slots)
        self._delays.append(max(0.0, float(residual.state.totals["total"][DELAYS])) * slots)
        self._peaks = np.maximum(self._peaks, counts)
        node_peak, node_gini = balance(residual.node_utilisation())
        link_peak, link_gini = balance(residual.link_utilisation())
        self._periods.append(
            Period(
                slot=slot,
                slots=slots,
                arrived=arrived,
                accepted=accepted,
                departed=departed,
                active=len(residual.booked),
                instances=int(counts.sum()),
                cost=Cost(sum(charges), *charges),
                node_peak=node_peak,
                link_peak=link_peak,
                node_gini=node_gini,
                link_gini=link_gini,
            )
        )

    def plan(self, method: str, answers: list[Placement | Rejection | None]) -> Plan:
        """The plan with these answers, and what all the periods cost."""
        charges = [fsum(getattr(period.cost, kind) for period in self._periods) for kind in _KINDS]
        cost, weights = Cost(sum(charges), *charges), self._residual.scenario.objective
        return Plan(
            method=method,
            cost=cost,
            objective=weights.cost * cost.total + weights.delay * fsum(self._delays),
            placements=tuple(answer for answer in answers if isinstance(answer, Placement)),
            rejected=tuple(answer for answer in answers if isinstance(answer, Rejection)),
            instances=self._residual.instances(self._peaks),
            timeline=tuple(self._periods),
        )


def balance(utilisation: Floats) -> tuple[float, float]:
    """The peak and the Gini coefficient of the values that are not NaN."""
    shares = np.sort(utilisation[~np.isnan(utilisation)])
    count = len(shares)
    if not count or shares[-1] <= 0:
        return 0.0, 0.0
    # In rising order the k-th share, from 0, is over k others and under count − 1 − k.
    differences = (shares * np.arange(1.0 - count, count, 2)).sum()
    return float(shares[-1]), max(0.0, float(differences / (count * shares.sum())))
