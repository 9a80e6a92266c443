"""The hosts' side of the bound: how many instances each pool would run, given what it is offered for them.

A pool is one function on one host. In each period it runs a whole number of instances, and fills them with
the stages that bid most for their share, the last of them in part. Setup ties its periods together, so the
best counts are a shortest path through them.
"""

import math
from typing import NamedTuple

from chainplan.solving.arrays import Floats, Indices, Records
from chainplan.solving.jit import compiled, inlined, records, step

# A stage of a shared function in one period of its life.
CLAIM = records("share", "stage")
BIDDER = records("density", "claim")


class Pools(NamedTuple):
    """The pools' fixed data."""

    claims: Records  # [claim], by function and then period
    first_claim: Indices  # [function × periods + period], and one more
    most: Indices  # [function, period]: instances on one host
    room: Indices  # [function, host]: instances that fit
    warm: Indices  # [function, host]
    setup: Floats  # [function, host]
    slack: Floats  # [function]


class Scratch(NamedTuple):
    """Space for one pool at a time."""

    bidders: Records  # [claim]: within a period, those that bid, the densest first
    bidding: Indices  # [period]: how many they are
    values: Floats  # [count]: the least cost of reaching it
    origins: Indices  # [period and count]: the count before it on that way


class Bids(NamedTuple):
    """What each stage would pay each host in each period."""

    amounts: Floats  # [host, claim]
    trends: Floats  # [host, claim]: recent demand less supply
    totals: Floats  # [stage, host]: the amounts over a stage's life


@inlined
def _rank(pools: Pools, bids: Floats, bidders: Records, cell: int) -> int:
    """Sorts a period's bidders into its part of the list, and returns how many they are."""
    first, count = pools.first_claim[cell], 0
    for claim in range(first, pools.first_claim[cell + 1]):
        if bids[claim] > 0:
            density, at = bids[claim] / pools.claims[claim].share, first + count
            while at > first and bidders[at - 1].density < density:
                bidders[at].density, bidders[at].claim = bidders[at - 1].density, bidders[at - 1].claim
                at -= 1
            bidders[at].density, bidders[at].claim = density, claim
            count += 1
    return count


@inlined
def _restart(values: Floats, origins: Indices, before: int, most: int, setup: float) -> None:
    """Moves the costs of the counts 0 to `before` on to the next period's, 0 to `most`."""
    origins[before] = before
    for count in range(before - 1, -1, -1):
        origins[count] = count
        if values[count + 1] < values[count]:
            values[count], origins[count] = values[count + 1], origins[count + 1]
    for count in range(1, most + 1):
        if count > before or values[count - 1] + setup < values[count]:
            values[count], origins[count] = values[count - 1] + setup, origins[count - 1]


@step
def _schedule(
    pools: Pools, scratch: Scratch, function: int, host: int, running: Floats, bids: Floats, counts: Indices
) -> float:
    """Fills in one pool's best counts, and returns its cost less its income."""
    values, periods = scratch.values, len(running)
    before, offset = min(pools.warm[function, host], len(values) - 1), 0
    values[: before + 1] = 0.0
    for period in range(periods):
        most = min(pools.most[function, period], pools.room[function, host])
        _restart(values, scratch.origins[offset:], before, most, pools.setup[function, host])
        offset, before = offset + most + 1, most
        cell = function * periods + period
        scratch.bidding[period] = _rank(pools, bids, scratch.bidders, cell)
        at = pools.first_claim[cell]
        end, filled, income = at + scratch.bidding[period], 0.0, 0.0
        for count in range(most + 1):
            space, part = count + pools.slack[function], 0.0
            while at < end:
                claim = scratch.bidders[at].claim
                if filled + pools.claims[claim].share > space:
                    part = (space - filled) * scratch.bidders[at].density
                    break
                filled, income, at = filled + pools.claims[claim].share, income + bids[claim], at + 1
            values[count] += count * running[period] - income - part
    best, chosen = math.inf, 0
    for count in range(before + 1):
        if values[count] < best:
            best, chosen = values[count], count
    for period in range(periods - 1, -1, -1):
        counts[period] = chosen
        offset -= min(pools.most[function, period], pools.room[function, host]) + 1
        chosen = scratch.origins[offset + chosen]
    return best


@compiled
def solve_pools(
    pools: Pools,
    scratch: Scratch,
    running: Floats,
    bids: Bids,
    wanted: Indices,
    steps: Floats,
    memory: float,
    counts: Indices,
) -> float:
    """Returns the pools' least cost less income, and then moves each bid toward where demand meets supply.

    `running`, `steps` and `counts` are by function, host and period. `wanted` is each stage's host.
    """
    functions, hosts, periods = running.shape
    total = 0.0
    bids.totals[:] = 0.0
    for function in range(functions):
        for host in range(hosts):
            amounts, trends, chosen = bids.amounts[host], bids.trends[host], counts[function, host]
            total += _schedule(pools, scratch, function, host, running[function, host], amounts, chosen)
            for period in range(periods):
                cell = function * periods + period
                first, space = pools.first_claim[cell], float(chosen[period])
                for at in range(first, first + scratch.bidding[period]):
                    claim = scratch.bidders[at].claim
                    if space <= 0:
                        break
                    trends[claim] -= min(1.0, space / pools.claims[claim].share)
                    space -= pools.claims[claim].share
                size = steps[function, host, period] * (1 - memory)
                for claim in range(first, pools.first_claim[cell + 1]):
                    stage = pools.claims[claim].stage
                    if wanted[stage] == host or amounts[claim] > 0:
                        trend = trends[claim] + (wanted[stage] == host)
                        amounts[claim] = max(0.0, amounts[claim] + size * trend)
                        trends[claim] = memory * trend if amounts[claim] > 0 else 0.0
                        bids.totals[stage, host] += amounts[claim]
    return total
