"""The layer's state. Failures are numbered as nodes, then links, then risks. A *part* is a node or a link."""

from typing import Any, NamedTuple

import numpy as np

from chainplan.engine.network import ARC, RESOURCE, Network, Numbering, built_out, expansions, installed
from chainplan.engine.state import BIN, POOL, SUM, State
from chainplan.engine.workspace import longest_route
from chainplan.model import MAX_CHAIN, InputError, Scenario
from chainplan.solving.arrays import Bytes, Floats, Ints, Mask, Records
from chainplan.solving.jit import portable, records, step

WORKING, BACKUP, MOVED, AVOIDABLE, BARRED = range(5)
"""Rows of `lists`: the failures that hit each route, that hit only the working one, that hit it and can be avoided,
and that a search must keep clear of."""

MOST_SHIFTS = 400_000_000
_DEEPEST = 1024

# `backups` is how many are booked. A search that is `proving` goes on until nothing can be cheaper, and any other
# for `patience` more kernel searches once it has a pair. With `given`, it only adds a backup to the route in the
# workspace. `lump` is the part of a unit's cost that falls on whoever needs the unit first.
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
SETTINGS = records("node_share link_share")


class Reserves(NamedTuple):
    """Views of one block of memory, because every array that is passed adds to the time of a call."""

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


_TABLES = len(Reserves._fields)
_HEADER = 8 * 4 * _TABLES


@portable
def _row(memory: Bytes, table: int, kind: Any) -> Any:
    header = memory[:_HEADER].view(np.int64)
    return memory[header[4 * table] : header[4 * table + 1]].view(kind)


@portable
def _grid(memory: Bytes, table: int, kind: Any) -> Any:
    header = memory[:_HEADER].view(np.int64)
    return _row(memory, table, kind).reshape(header[4 * table + 2], header[4 * table + 3])


def reserves_in(memory: Bytes) -> Reserves:
    return Reserves(
        _row(memory, 0, TASK),
        _row(memory, 1, SETTINGS),
        _row(memory, 2, FAILURE),
        _grid(memory, 3, np.bool_),
        _grid(memory, 4, np.int32),
        _row(memory, 5, np.int32),
        _grid(memory, 6, np.int32),
        _row(memory, 7, np.int32),
        _grid(memory, 8, np.bool_),
        _row(memory, 9, np.bool_),
        _row(memory, 10, CHANNEL),
        _grid(memory, 11, SHIFT),
        _grid(memory, 12, STANDBY),
        _grid(memory, 13, SITE),
        _row(memory, 14, UNITS),
        _row(memory, 15, DECISION),
        _grid(memory, 16, np.bool_),
        _grid(memory, 17, np.int32),
        _row(memory, 18, ARC),
        _grid(memory, 19, POOL),
        _grid(memory, 20, SUM),
        _row(memory, 21, np.float64),
        _grid(memory, 22, RESOURCE),
        _grid(memory, 23, np.float64),
        _row(memory, 24, np.float64),
        _grid(memory, 25, np.float64),
        _row(memory, 26, BIN),
        _grid(memory, 27, SHIFT),
    )


open_reserves = step(reserves_in)
"""The same, for compiled code."""


def _block(tables: list[tuple[Any, ...]]) -> Bytes:
    """Zeroed memory for tables of these types and shapes. Pages that nothing touches cost nothing."""
    header: list[int] = []
    start = _HEADER
    for kind, rows, *columns in tables:
        width = columns[0] if columns else 1
        end = start + np.dtype(kind).itemsize * rows * width
        header += start, end, rows, width
        start = -(-end // 8) * 8
    memory = np.zeros(start // 8).view(np.uint8)
    memory[:_HEADER].view(np.int64)[:] = header
    return memory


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
    memory = _block(
        [
            (TASK, 1),
            (SETTINGS, 1),
            (FAILURE, failures),
            (np.bool_, parts, len(scenario.risks)),
            (np.int32, failures, nodes),
            (np.int32, nodes),
            (np.int32, BARRED + 1, failures),
            (np.int32, BARRED + 1),
            (np.bool_, BARRED + 1, failures),
            (np.bool_, parts),
            (CHANNEL, channels),
            (SHIFT, channels, failures),
            (STANDBY, functions, hosts),
            (SITE, hosts, kinds),
            (UNITS, hosts + len(scenario.links)),
            (DECISION, _DEEPEST),
            (np.bool_, MAX_CHAIN, hosts),
            (np.int32, 2, 2 * longest_route(net)),
            (ARC, len(net.arcs)),
            (POOL, functions, hosts),
            (SUM, hosts, kinds),
            (np.float64, channels),
            (RESOURCE, hosts, kinds),
            (np.float64, 3 * functions, hosts),
            (np.float64, channels),
            (np.float64, MAX_CHAIN, hosts),
            (BIN, len(state.bins)),
            (SHIFT, shifted, failures),
        ]
    )
    reserves = reserves_in(memory)
    reserves.task["lump"] = 1.0
    reserves.settings[0] = scenario.max_utilisation.nodes, scenario.max_utilisation.links
    for at, risk in enumerate(scenario.risks):
        members = [numbering.node[name] for name in risk.nodes] + [
            nodes + numbering.link[name] for name in risk.links
        ]
        reserves.in_risk[members, at] = True
    offers = expansions(scenario, numbering, buying)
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
    tables = [(table.dtype, *table.shape) for table in old[:-2]]
    grown = _block([*tables, (BIN, len(bins)), (SHIFT, len(bins), len(old.failures))])
    pairs: Any = zip(reserves_in(grown), old._replace(bins=bins), strict=True)
    for target, source in pairs:
        target[: len(source)] = source
    return grown
