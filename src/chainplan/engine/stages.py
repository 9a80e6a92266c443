"""What it costs to host a stage: alone on a host, or colocated with other stages of its request."""

import math

from chainplan.engine.network import Network
from chainplan.engine.packing import MAX_TRIALS, pack, tightest_bin
from chainplan.engine.prices import Prices
from chainplan.engine.state import State, cold_starts, pooled_count
from chainplan.engine.workload import Workload, first_choice, legs_of, only_flow, stages_of
from chainplan.engine.workspace import SOURCE, TARGET, Workspace
from chainplan.model import TOLERANCE
from chainplan.solving.arrays import NONE, Ints, Records
from chainplan.solving.jit import inlined, step

_MAX_ENUMERATED = 6


@inlined
def _read_flow(net: Network, load: Workload, index: int, work: Workspace) -> None:
    """The part that only a chain has."""
    job, flow = work.job[0], only_flow(load, index)
    job.source, job.target = first_choice(load, flow.source), first_choice(load, flow.target)
    job.sources, job.targets = flow.sources, flow.targets
    for at in range(flow.sources):
        work.ends[SOURCE, at] = load.ends[flow.source + at]
    for at in range(flow.targets):
        work.ends[TARGET, at] = load.ends[flow.target + at]
    job.limit, job.deadline, job.penalty = (
        flow.limit + TOLERANCE,
        flow.deadline,
        net.cost_weight * flow.penalty,
    )
    job.back, job.max_hops, job.max_jitter = flow.back, flow.max_hops, flow.max_jitter + TOLERANCE
    job.counted, job.total_rate = min(flow.max_hops, flow.max_jitter) < math.inf, 0.0
    for at, leg in enumerate(legs_of(load, index)):
        work.chain[at].rate = leg.rate
        job.total_rate += leg.rate + flow.back
    work.chain[job.length].limit = job.limit
    for at in range(job.length - 1, -1, -1):
        work.chain[at].limit = min(work.chain[at + 1].limit, stages_of(load, index)[at].limit + TOLERANCE)


@step
def read_request(net: Network, load: Workload, index: int, work: Workspace) -> None:
    """Copies a request into the workspace, and finds its repeated functions."""
    request, job, chain = load.requests[index], work.job[0], work.chain
    job.length, job.spread, job.repeats = request.length, request.spread and request.length > 1, False
    if not request.graph:
        _read_flow(net, load, index, work)
    for at, given in enumerate(stages_of(load, index)):
        stage = chain[at]
        stage.load, stage.returning, stage.passes = given.rate, given.returning, given.passes
        stage.function, stage.demand, stage.repeats, stage.last_repeat = given.function, given.demand, 1, at
        function = net.functions[given.function]
        stage.throughput, stage.delay = function.throughput, function.delay
        for earlier in range(at):
            if chain[earlier].function == given.function and stage.throughput > 0 and not job.spread:
                chain[earlier].repeats += 1
                chain[earlier].last_repeat = at
                stage.repeats += 1
                job.repeats = True


@inlined
def _starting(prices: Prices, pool: Records, function: int, host: int, before: int, after: int) -> float:
    """The price of raising the instances added to a pool from one number to another."""
    if after == before:
        return 0.0
    cold = cold_starts(pool, pool.count + before, pool.count + after)
    price: float = (after - before) * prices.instance[function, host]
    return price + (cold * prices.setup[function, host] if cold else 0.0)


@inlined
def _passing(net: Network, prices: Prices, load: Workload, stage: Records, at: int, host: int) -> float:
    """The part of a stage's price that no other stage changes."""
    price: float = stage.load * prices.load[stage.function, host] + prices.stage[at, host]
    if stage.returning:
        # The price on load includes its delay, which return traffic does not count.
        price -= stage.returning * net.delay_weight * net.hosts[host].traffic_delay
    if stage.throughput == 0:
        for kind in range(load.demands.shape[1]):
            price += load.demands[stage.demand, kind] * prices.resource[host, kind]
    return price + float(net.delay_weight * stage.delay * stage.passes)


@inlined
def starts_alone(net: Network, state: State, pool: Records, throughput: float, rate: float) -> int:
    """How many instances one more flow adds to a pool. NONE: no packed instance can hold it."""
    if throughput == 0:
        return 1
    if not net.packed:
        return max(0, int(pooled_count((pool.total + rate) / throughput) - pool.count))
    if rate > throughput + TOLERANCE:
        return NONE
    return 1 if tightest_bin(state.bins, pool, throughput, rate) == NONE else 0


@step
def _discount_repeats(
    net: Network, state: State, prices: Prices, work: Workspace, function: int, last: int
) -> None:
    """Scales what repeats pay for instances on each host, so that no set of them pays less there than its sum."""
    for host in range(len(net.hosts)):
        count = 0
        for at in range(last + 1):
            if work.chain[at].function == function and work.offers[at, host].alone < math.inf:
                work.repeats[count] = at
                count += 1
        # Any set pays at least what its dearest member would alone.
        scale, subsets = (1.0, 1 << count) if count <= _MAX_ENUMERATED else (1 / count, 0)
        for members in range(3, subsets):
            size, apart = 0, 0.0
            for place in range(count):
                if members >> place & 1:
                    work.colocated[size] = work.repeats[place]
                    apart += work.offers[work.repeats[place], host].starting
                    size += 1
            if size > 1 and apart > 0:
                started, _ = starts_together(net, state, work, work.colocated[:size], function, host)
                together = _starting(prices, state.pools[function, host], function, host, 0, started)
                scale = min(scale, together / apart)
        for at in work.repeats[:count]:
            work.offers[at, host].least -= (1 - scale) * work.offers[at, host].starting


@step
def _too_few_hosts(offers: Records) -> bool:
    """Whether, with a host each, more stages are confined to some stage's hosts than there are of those."""
    for row in offers:
        hosts = confined = 0
        for offer in row:
            hosts += offer.alone < math.inf
        if hosts >= len(offers):
            continue
        for other in offers:
            within = True
            for host in range(len(row)):
                within &= other[host].alone == math.inf or row[host].alone < math.inf
            confined += within
        if confined > hosts:
            return True
    return False


@step
def price_stages(
    net: Network, state: State, prices: Prices, load: Workload, index: int, work: Workspace
) -> bool:
    """Reads a request and fills the offers. False if the stages cannot all have a host."""
    read_request(net, load, index, work)
    first = load.requests[index].first
    possible = True
    for at in range(work.job[0].length):
        stage, permitted = work.chain[at], load.permits[load.stages[first + at].permit]
        lowest = math.inf
        for host in range(len(net.hosts)):
            offer, pool = work.offers[at, host], state.pools[stage.function, host]
            offer.alone = offer.least = math.inf
            started = (
                starts_alone(net, state, pool, stage.throughput, stage.load) if permitted[host] else NONE
            )
            fits = started != NONE
            if started > 0:
                for kind in range(load.demands.shape[1]):
                    need = state.used[host, kind].total + started * load.demands[stage.demand, kind]
                    fits &= need <= net.resources[host, kind].capacity + TOLERANCE
            if fits:
                offer.starting = _starting(prices, pool, stage.function, host, 0, started)
                offer.alone = offer.least = offer.starting + _passing(net, prices, load, stage, at, host)
                lowest = min(lowest, offer.alone)
        possible &= lowest < math.inf
        if stage.repeats > 1 and stage.last_repeat == at:
            _discount_repeats(net, state, prices, work, stage.function, at)
    return possible and not (work.job[0].spread and _too_few_hosts(work.offers[: work.job[0].length]))


@step
def starts_together(
    net: Network, state: State, work: Workspace, colocated: Ints, function: int, host: int
) -> tuple[int, int]:
    """How many instances of a function these stages add to a host, and how many of them run it.

    Under packed sharing, `work.flows` then holds each such stage's instance.
    """
    pool, throughput = state.pools[function, host], net.functions[function].throughput
    count, total = 0, pool.total
    for other in colocated:
        if work.chain[other].function == function:
            work.flows[count].rate, work.flows[count].stage = work.chain[other].load, other
            total += work.chain[other].load
            count += 1
    if throughput == 0 or count == 0:
        return count, count
    if not net.packed:
        return max(0, int(pooled_count(total / throughput)) - pool.count), count
    started, trials = pack(state.bins, pool, throughput, work.flows[:count], work.rooms)
    work.job[0].inexact |= trials >= MAX_TRIALS
    work.job[0].steps += trials
    return started, count


@step
def price_colocated(
    net: Network, state: State, prices: Prices, load: Workload, work: Workspace, others: int, host: int
) -> float:
    """The price of the stage `colocated[others]` on a host that has `colocated[:others]`. Infinite if too full."""
    colocated, at = work.colocated[: others + 1], work.colocated[others]
    stage = work.chain[at]
    after, alike = starts_together(net, state, work, colocated, stage.function, host)
    before = (
        starts_together(net, state, work, colocated[:others], stage.function, host)[0] if alike > 1 else 0
    )
    if after > before:
        work.need[:] = 0.0
        for place in range(others + 1):
            other, started = work.chain[colocated[place]], 1
            if other.throughput > 0:
                for earlier in range(place):
                    started &= work.chain[colocated[earlier]].function != other.function
                if started:
                    started = starts_together(net, state, work, colocated, other.function, host)[0]
            for kind in range(len(work.need)):
                work.need[kind] += started * load.demands[other.demand, kind]
        for kind in range(len(work.need)):
            if (
                state.used[host, kind].total + work.need[kind]
                > net.resources[host, kind].capacity + TOLERANCE
            ):
                return math.inf
    starting = _starting(prices, state.pools[stage.function, host], stage.function, host, before, after)
    return _passing(net, prices, load, stage, at, host) + starting
