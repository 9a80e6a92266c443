"""A request's own part of the objective, with its legs on ready-made paths. Hops and jitter play no part."""

import math

import numpy as np

from chainplan.engine.network import Network
from chainplan.engine.prices import Prices
from chainplan.engine.workload import FREE, Workload, flows_of, only_flow
from chainplan.model import TOLERANCE
from chainplan.planning.auto.annealing.paths import Paths
from chainplan.solving.arrays import NONE, Records
from chainplan.solving.jit import inlined, records, step

# `price` is for the paths of that `blend`. A `plain` request is a one-way chain with no choice of ends and no limit
# on a stage. A `timed` one has a limit or a price on its delay.
REQUEST_COST = records("price", "blend", "plain timed")


def new_costs(load: Workload) -> Records:
    costs, flows = np.zeros(len(load.requests), REQUEST_COST), load.flows
    staged = load.stages["request"][load.stages["limit"] < math.inf]
    costs["plain"] = load.requests["graph"] == 0
    costs["plain"][
        flows["request"][(flows["back"] > 0) | (flows["sources"] > 1) | (flows["targets"] > 1)]
    ] = False
    costs["timed"][flows["request"][(flows["penalty"] > 0) | (flows["limit"] < math.inf)]] = True
    costs["plain"][staged], costs["timed"][staged] = False, True
    return costs


@inlined
def _overdue(delay: float, limit: float, penalty: float) -> float:
    # The paths' delays are single precision.
    return penalty * (2 - limit / delay) if delay > limit * (1 + 1e-6) + TOLERANCE else 0.0


@inlined
def _plain_cost(
    net: Network,
    prices: Prices,
    load: Workload,
    between: Records,
    assigned: Records,
    overdue: float,
    index: int,
) -> float:
    """The same as `_any_cost`, in one pass over the stages. Most of an annealing's time is spent here."""
    request, flow = load.requests[index], only_flow(load, index)
    first, last = request.first, request.first + request.length
    price = fixed = varying = 0.0
    before = flow.source
    for at in range(first, last):
        stage, host = load.stages[at], assigned[at].host
        if before != FREE:
            path = between[before, host]
            price += stage.rate * path.unit
            fixed += path.delay
            varying += stage.rate * path.traffic_delay
        price += stage.rate * prices.load[stage.function, host]
        fixed += net.functions[stage.function].delay
        varying += stage.rate * net.hosts[host].traffic_delay
        before = host
        if request.spread:
            for earlier in range(first, at):
                price += 2 * overdue if assigned[earlier].host == host else 0.0
    end = assigned[first].host if request.loop else flow.target
    if end != FREE:
        path, rate = between[end, before], load.legs[request.first_leg + request.length].rate
        price += rate * path.unit
        fixed += path.delay
        varying += rate * path.traffic_delay
    delay = fixed + varying
    price += net.delay_weight * fixed + net.cost_weight * flow.penalty * max(0.0, delay - flow.deadline)
    return float(price + _overdue(delay, flow.limit, overdue))


@inlined
def other_end(load: Workload, between: Records, assigned: Records, leg: Records, host: int) -> int:
    """The node at a leg's far end from this host: of a choice, the cheapest to reach. FREE if there is none."""
    if leg.tail != NONE and leg.head != NONE:
        return int(assigned[leg.tail].host)
    flow, node = load.flows[leg.flow], FREE
    start, count = (flow.source, flow.sources) if leg.tail == NONE else (flow.target, flow.targets)
    for at in range(start, start + count):
        if node == FREE or between[load.ends[at], host].unit < between[node, host].unit:
            node = load.ends[at]
    return int(node)


@step
def _any_cost(
    net: Network,
    prices: Prices,
    load: Workload,
    between: Records,
    assigned: Records,
    overdue: float,
    index: int,
) -> float:
    request, price = load.requests[index], 0.0
    for at in range(request.first, request.first + request.length):
        price += load.stages[at].rate * prices.load[load.stages[at].function, assigned[at].host]
        if request.spread:
            for earlier in range(request.first, at):
                price += 2 * overdue if assigned[earlier].host == assigned[at].host else 0.0
    for flow in flows_of(load, index):
        delay = 0.0
        for at, leg in enumerate(load.legs[flow.first_leg : flow.first_leg + flow.legs]):
            if leg.tail == NONE and leg.head == NONE:
                continue
            host = assigned[leg.tail if leg.head == NONE else leg.head].host
            node = other_end(load, between, assigned, leg, host)
            if node != FREE:
                path = between[node, host]
                price += (leg.rate + flow.back * net.return_share) * path.unit + net.delay_weight * path.delay
                delay += path.delay + leg.rate * path.traffic_delay
            if at < flow.legs - 1:
                stage = load.stages[leg.head]
                price += _overdue(delay, stage.limit, overdue)
                delay += net.functions[stage.function].delay + leg.rate * net.hosts[host].traffic_delay
        price += net.cost_weight * flow.penalty * max(0.0, delay - flow.deadline) + _overdue(
            delay, flow.limit, overdue
        )
    return float(price)


@inlined
def request_cost(
    net: Network,
    prices: Prices,
    load: Workload,
    paths: Paths,
    assigned: Records,
    cost: Records,
    overdue: float,
    index: int,
) -> float:
    """`overdue` is the penalty for missing a hard limit."""
    if cost.plain:
        return _plain_cost(net, prices, load, paths.between[cost.blend], assigned, overdue, index)
    return _any_cost(net, prices, load, paths.between[cost.blend], assigned, overdue, index)
