"""The layer's state. Failures are numbered as nodes, then links, then risks. A *part* is a node or a link."""

from typing import Any, NamedTuple

import numpy as np

from chainplan.engine.network import ARC, RESOURCE, Network, Numbering, built_out, expansions, installed
from chainplan.engine.state import BIN, POOL, SUM, State
from chainplan.engine.workspace import longest_route
from chainplan.model import MAX_CHAIN, InputError, Scenario
from chainplan.solving.arrays import NONE, Bytes, Floats, Ints, Mask, Records
from chainplan.solving.blocks import block_reader, new_block
from chainplan.solving.jit import records

WORKING, BACKUP, MOVED, AVOIDABLE, BARRED = range(5)
"""Rows of `lists`: the failures that hit each route, that hit only the working one, that hit it and can be avoided,
and that a search must keep clear of."""

MOST_SHIFTS = 400_000_000
_DEEPEST = 1024

# `backups` is how many are booked. A search that is `proving` goes on until nothing can be cheaper, and any other
# for `patience` more kernel searches once it has a pair. With `given`, it only adds a backup to the route in the
# workspace.
TASK = records(
    "lump best working_price backup_lower",
    "backups patience searches steps depth",
    "proving given found inexact working_fits",
)
# `parts` counts what stays connected, once it is `known`. `instances` is scratch.
FAILURE = records(ints="parts instances", flags="known decided")
# How much one failure changes a load, and the number of flows.
SHIFT = records("total error", "flows")
# `peak` is the highest shift, or 0, and `worst` is its failure. Both are `stale` until the next scan.
# `full` is the limit with everything bought and no headroom.
CHANNEL = records("peak installed adds full", "worst link", "stale")
# `backups` are the stages that some failure brings here, and `seconds` the backups' dedicated instances.
# `count` instances stand by, of which `cold` pay for setup.
STANDBY = records("peak", "worst backups seconds count cold", "stale")
# `total` is what standby instances take of a host's resource.
SITE = records("total error installed adds full")
# A host's or a link's expansion. A search takes units up to `prepaid` as free, and buys none beyond `most`.
UNITS = records("cost limit count prepaid most", "backups")
# One decision of the search: `failure` or else `stage` on `host`. It is `reversed` once the other side is tried.
DECISION = records(ints="failure stage host", flags="reversed")
# Unless `links_vary`, nothing is protected and no link is for sale, so every view of the links is the same.
SETTINGS = records("node_share link_share", flags="links_vary")


class Reserves(NamedTuple):
    """The arrays of one block of memory."""

    task: Records  # [1]
    settings: Records  # [1]
    failures: Records  # [failure]
    in_risk: Mask  # [part, risk]
    components: Ints  # [failure, node]: from 1, or 0 for a node that is down
    queue: Ints  # [node]
    lists: Ints  # [row, place]
    sizes: Ints  # [row]
    listed: Mask  # [row, failure]
    down: Mask  # [part]: in the view
    channels: Records  # [channel]
    channel_shifts: Records  # [channel, failure]
    standby: Records  # [function, host]
    sites: Records  # [host, resource]
    units: Records  # [host or link]
    decisions: Records  # [depth]
    allowed: Mask  # [stage, host]: for the working route
    wanted: Ints  # [stage]: a host that the backup takes if it can, or NONE
    routes: Ints  # [the one being tried, or the best, width]
    free_arcs: Records  # [arc]: backups pay nothing for links
    # The view. A pool's `count` is always all that it runs, and its bins are all that any state uses.
    pools: Records
    used: Records
    bandwidth: Floats
    resources: Records
    pool_prices: Floats  # [function, host], three times over: per instance, per setup, and zeros
    link_prices: Floats
    stage_prices: Floats
    # These two grow with the packed instances.
    bins: Records
    pool_shifts: Records  # [pool or, if packed, bin; failure]


_TABLES: dict[str, tuple[Any, str]] = {
    "task": (TASK, "one"),
    "settings": (SETTINGS, "one"),
    "failures": (FAILURE, "failures"),
    "in_risk": (np.bool_, "parts risks"),
    "components": (np.int32, "failures nodes"),
    "queue": (np.int32, "nodes"),
    "lists": (np.int32, "rows failures"),
    "sizes": (np.int32, "rows"),
    "listed": (np.bool_, "rows failures"),
    "down": (np.bool_, "parts"),
    "channels": (CHANNEL, "channels"),
    "channel_shifts": (SHIFT, "channels failures"),
    "standby": (STANDBY, "functions hosts"),
    "sites": (SITE, "hosts kinds"),
    "units": (UNITS, "owners"),
    "decisions": (DECISION, "depth"),
    "allowed": (np.bool_, "stages hosts"),
    "wanted": (np.int32, "stages"),
    "routes": (np.int32, "two width"),
    "free_arcs": (ARC, "arcs"),
    "pools": (POOL, "functions hosts"),
    "used": (SUM, "hosts kinds"),
    "bandwidth": (np.float64, "channels"),
    "resources": (RESOURCE, "hosts kinds"),
    "pool_prices": (np.float64, "price_rows hosts"),
    "link_prices": (np.float64, "channels"),
    "stage_prices": (np.float64, "stages hosts"),
    "bins": (BIN, "bins"),
    "pool_shifts": (SHIFT, "shifted failures"),
}
_LAYOUT = [(_TABLES[name][0], len(_TABLES[name][1].split())) for name in Reserves._fields]

reserves_in = block_reader(Reserves, _LAYOUT)


def new_reserves(
    scenario: Scenario, numbering: Numbering, net: Network, state: State, *, buying: bool, protecting: bool
) -> Bytes:
    """For a state with no backups, and with nothing booked if `buying`."""
    (functions, hosts), nodes, channels = net.sites.shape, len(scenario.nodes), len(net.bandwidth)
    parts, kinds = nodes + len(scenario.links), net.resources.shape[1]
    failures = (parts + len(scenario.risks)) * protecting
    shifted = len(state.bins) if net.packed else functions * hosts
    if (channels + shifted + nodes) * failures > MOST_SHIFTS:
        size = f"{failures:,} failures times {channels + shifted + nodes:,} links, pools and nodes"
        raise InputError(f"protection tracks {size}, which is over the limit of {MOST_SHIFTS:,}")
    sizes = {"one": 1, "two": 2, "rows": BARRED + 1, "depth": _DEEPEST, "stages": MAX_CHAIN, "kinds": kinds}
    sizes |= {"nodes": nodes, "hosts": hosts, "arcs": len(net.arcs), "channels": channels, "parts": parts}
    sizes |= {"risks": len(scenario.risks), "failures": failures, "owners": hosts + len(scenario.links)}
    sizes |= {
        "functions": functions,
        "price_rows": 3 * functions,
        "bins": len(state.bins),
        "shifted": shifted,
    }
    sizes["width"] = 2 * longest_route(net)
    memory = new_block(
        _LAYOUT, [[sizes[axis] for axis in _TABLES[name][1].split()] for name in Reserves._fields]
    )
    reserves = reserves_in(memory)
    reserves.task["lump"], reserves.wanted[:] = 1.0, NONE
    for at, risk in enumerate(scenario.risks):
        members = [numbering.node[name] for name in risk.nodes] + [
            nodes + numbering.link[name] for name in risk.links
        ]
        reserves.in_risk[members, at] = True
    offers = expansions(scenario, numbering, buying)
    shares, links_vary = scenario.max_utilisation, protecting or offers.adds.bandwidth.any()
    reserves.settings[0] = shares.nodes, shares.links, links_vary
    amounts = installed(scenario, numbering), offers.adds, built_out(scenario, numbering, buying)
    for name, limits in zip(("installed", "adds", "full"), amounts, strict=True):
        reserves.sites[name], reserves.channels[name] = limits
    reserves.channels["link"] = numbering.channel_link
    reserves.units["cost"], reserves.units["limit"], reserves.units["most"] = (
        offers.cost,
        offers.limit,
        offers.limit,
    )
    reserves.free_arcs[:], reserves.resources[:] = net.arcs, net.resources
    reserves.free_arcs["unit"] = reserves.free_arcs["price"] = 0.0
    reserves.pools[:], reserves.bins[:] = state.pools, state.bins
    return memory


def with_room(memory: Bytes, bins: Records) -> Bytes:
    """The block with these bins, which begin with its own."""
    old = reserves_in(memory)
    grown = new_block(
        _LAYOUT, [*(table.shape for table in old[:-2]), bins.shape, (len(bins), len(old.failures))]
    )
    pairs: Any = zip(reserves_in(grown), old._replace(bins=bins), strict=True)
    for target, source in pairs:
        target[: len(source)] = source
    return grown
