"""The relaxation's limits on nodes and links, what is for sale, and what backups cost at least."""

from typing import NamedTuple

import numpy as np

from chainplan.engine.network import Network
from chainplan.engine.prices import marginal_prices
from chainplan.engine.reserves.purchases import useful_units
from chainplan.engine.workload import leg_backs
from chainplan.model import TOLERANCE
from chainplan.planning.auto.batch import Batch
from chainplan.planning.auto.bound.arrays import LIMIT, UNIT
from chainplan.solving.arrays import Floats, Mask, Records


class Limits(NamedTuple):
    """As in `Relaxed`. `gated` is by function and host."""

    resources: Records
    channels: Records
    units: Records
    gated: Mask


def new_limits(batch: Batch, net: Network, scale: float) -> Limits:
    """`scale` is about the objective. Where money has no weight, all that is for sale counts as installed."""
    load, hosts = batch.load, len(net.hosts)
    resources, channels = np.zeros(net.resources.shape, LIMIT), np.zeros(len(net.bandwidth), LIMIT)
    resources["watched"], resources["scale"] = True, 0.3 * (scale / batch.usage(np.arange(len(batch.owner))))
    channels["scale"] = 0.3 * scale / ((load.legs["rate"] + leg_backs(load)).sum() or 1.0)
    resources["capacity"], channels["capacity"] = batch.roomiest.resources["capacity"], net.bandwidth
    units, gated = np.zeros(0, UNIT), np.zeros(net.sites.shape, np.bool_)
    if batch.spare and batch.buying and net.cost_weight > 0:
        arrays, shares = batch.spare.arrays, batch.scenario.max_utilisation
        # A pool's count includes its standby instances, which may use the headroom.
        for limits, offered, share in (
            (resources, arrays.sites, 1.0 if batch.protecting else shares.nodes),
            (channels, arrays.channels, shares.links),
        ):
            limits["capacity"], limits["adds"] = offered["installed"] * share, offered["adds"] * share
        sold = np.flatnonzero(arrays.units["limit"])
        units = np.zeros(len(sold), UNIT)
        units["owner"], units["cost"] = sold, net.cost_weight * arrays.units["cost"][sold]
        first, end = (
            np.searchsorted(arrays.channels["link"], sold - hosts, side) for side in ("left", "right")
        )
        units["first"], units["limits"] = first, end - first
        units["most"] = useful_units(batch.scenario, batch.residual.numbering, net, load)[sold]
        kinds = np.unique(np.column_stack([load.stages["function"], load.stages["demand"]]), axis=0)
        gated[np.ix_(kinds[:, 0], sold[sold < hosts])] = True
        for function, demand in kinds.tolist():
            gated[function] &= (load.demands[demand] > resources["capacity"] + TOLERANCE).any(axis=1)
    resources["capacity"] += TOLERANCE
    channels["capacity"] += TOLERANCE
    return Limits(resources, channels, units, gated)


def second_instances(batch: Batch, net: Network) -> Floats:
    """By request, the least that its dedicated stages' second instances cost."""
    load, prices, costs = batch.load, marginal_prices(net), np.zeros(batch.size)
    if not batch.protecting or len(net.hosts) == 0:
        return costs
    warm = batch.residual.state.pools["warm"]
    for stage in load.stages[
        ~batch.shared[load.stages["function"]] & (load.requests["protect"][batch.owner] > 0)
    ]:
        function, permitted = stage["function"], load.permits[stage["permit"]]
        # On a host whose failure cannot be avoided, a stage may be its own backup.
        if permitted.any() and not batch.unavoidable[stage["request"], : len(permitted)][permitted].any():
            each = prices.instance[function] + prices.setup[function] * (warm[function] == 0)
            costs[stage["request"]] += (each + prices.resource @ load.demands[stage["demand"]])[
                permitted
            ].min()
    return costs
