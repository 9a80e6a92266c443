"""How many units of an expansion a load needs, and what a search pays for more."""

import math

import numpy as np

from chainplan.engine.network import Limits, Network, Numbering, expansions
from chainplan.engine.reserves.arrays import Reserves
from chainplan.engine.state import pooled_count
from chainplan.engine.workload import Workload, instance_shares, leg_backs
from chainplan.model import TOLERANCE, Scenario
from chainplan.solving.arrays import Floats, Records
from chainplan.solving.jit import inlined


def limits_with(reserves: Reserves, units: Floats) -> Limits:
    """With these units for each host and then each link, and no headroom."""
    sites, channels, hosts = reserves.sites, reserves.channels, len(reserves.sites)
    return Limits(
        sites["installed"] + units[:hosts, None] * sites["adds"],
        channels["installed"] + units[hosts + channels["link"]] * channels["adds"],
    )


def useful_units(scenario: Scenario, numbering: Numbering, net: Network, load: Workload) -> Floats:
    """By host and link: the limit or, if that is less, the units that would hold every stage or all traffic."""
    offers, shares = expansions(scenario, numbering, buying=True), scenario.max_utilisation
    demand = pooled_count(instance_shares(net, load.stages)) @ load.demands[load.stages["demand"]]
    capacity, bandwidth = (np.where(adds > 0, adds, np.inf) for adds in offers.adds)
    of_links = np.zeros(len(numbering.link_ids))
    of_links[numbering.channel_link] = (load.legs["rate"] + leg_backs(load)).sum() / shares.links / bandwidth
    enough = np.floor(np.concatenate([(demand / shares.nodes / capacity).max(axis=1), of_links])) + 1
    useful: Floats = np.minimum(offers.limit, enough)
    return useful


@inlined
def _units_within(limit: Records, load: float, share: float) -> float:
    if limit.adds == 0 or load <= limit.installed * share + TOLERANCE:
        return 0.0
    # The quotient may round either way, so the last step is the comparison that the checker makes.
    count = max(0.0, np.ceil(((load - TOLERANCE) / share - limit.installed) / limit.adds) - 1)
    for _ in range(2):
        count += load > (limit.installed + count * limit.adds) * share + TOLERANCE
    return float(count)


@inlined
def units_for(limit: Records, working: float, share: float, worst: float) -> float:
    """For a resource or a channel with these loads: with nothing failed, and at worst."""
    return max(_units_within(limit, working, share), _units_within(limit, worst, 1.0))


@inlined
def cost_of_units(units: Records, needed: float) -> float:
    """Of those that are neither bought nor prepaid. Infinite for more than may be bought."""
    if needed > max(units.most, units.count):
        return math.inf
    return float(units.cost * max(0.0, needed - max(units.count, units.prepaid)))
