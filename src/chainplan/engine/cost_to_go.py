"""Lower bounds on what remains of a route, from every node of every layer.

The layered graph has a copy of the network for each leg. Hosting a stage moves a route to the next layer.
The bounds come from a backward pass that treats each stage and leg as if it were the request's only one.

The quick pass visits only hosts, and takes distances from tables that know nothing of full links or
surcharges. Each table weighs price against delay in its own ratio. A distance is concave in that ratio, so a
mix of two neighbouring tables bounds every ratio between them, closely. The sharp pass runs Dijkstra's
algorithm on each layer as it really is, and needs no tables.
"""

import math

from chainplan.engine.crossings import crossing_price
from chainplan.engine.dijkstra import dijkstra
from chainplan.engine.network import Network
from chainplan.engine.prices import Prices
from chainplan.engine.state import State
from chainplan.engine.workload import FREE
from chainplan.engine.workspace import BLEND, COST, DELAY, SOURCE, TARGET, Workspace
from chainplan.solving.arrays import NONE, Floats, Ints, Records
from chainplan.solving.jit import inlined, step


@step
def distance_row(net: Network, work: Workspace, table: int, node: int) -> int:
    """The row of distances from a node. Each host keeps its own, and other nodes take turns."""
    tables, hosts, owners = len(net.blends), len(net.hosts), work.row_owner
    slot = node if node < hosts else hosts + (node - hosts) % (len(owners) // tables - hosts)
    at = slot * tables + table
    if owners[at] == node:
        return at
    owners[at] = node
    unit, delay = (0.0, 1.0) if table == tables - 1 else (1.0, net.blends[table])
    for number, arc in enumerate(net.arcs):
        work.lengths[number] = unit * arc.unit
    work.rows[at, :] = math.inf
    work.rows[at, node] = 0.0
    dijkstra(net, work.lengths, delay, work.rows[at], work.tree, work.heap)
    return at


@inlined
def _choose_tables(blends: Floats, mix: Records, unit: float, delay: float) -> None:
    """Splits unit × price + delay × delay between two tables. Neither weight is 0, as distances may be inf."""
    last = len(blends) - 1
    low = 0
    while low + 1 < last and blends[low + 1] * unit <= delay:
        low += 1
    rest = delay - blends[low] * unit
    high_weight = rest if low + 1 == last else rest / (blends[low + 1] - blends[low])
    low_weight = unit if low + 1 == last else unit - high_weight
    mix.low, mix.high, mix.low_weight, mix.high_weight = low, low + 1, low_weight, high_weight
    if high_weight <= 0:
        mix.high, mix.low_weight, mix.high_weight = low, low_weight / 2, low_weight / 2
    elif low_weight <= 0:
        mix.low, mix.low_weight, mix.high_weight = low + 1, high_weight / 2, high_weight / 2


@inlined
def _add_hub(
    net: Network, work: Workspace, mix: Records, hubs: Records, reach: Floats, node: int, value: float
) -> None:
    """Lowers the hosts' bounds by the routes that leave the layer at this node."""
    hub, tables = hubs[mix.hubs], len(net.blends)
    mix.hubs += 1
    hub.value, hub.low, hub.high = value, node * tables + mix.low, node * tables + mix.high
    if node >= len(reach) or work.row_owner[hub.low] != node or work.row_owner[hub.high] != node:
        hub.low = distance_row(net, work, mix.low, node)
        hub.high = distance_row(net, work, mix.high, node)
    low, high, low_weight, high_weight = (
        work.rows[hub.low],
        work.rows[hub.high],
        mix.low_weight,
        mix.high_weight,
    )
    for host in range(len(reach)):
        through = value + low_weight * low[host] + high_weight * high[host]
        reach[host] = through if through < reach[host] else reach[host]


@inlined
def _quick_layer(net: Network, work: Workspace, bound: int, layer: int, cost: float, delay: float) -> None:
    """Bounds a layer's hosts. A host that is better off going on to another need not be a hub."""
    job, mix, values = work.job[0], work.mixes[bound, layer], work.values
    reach = work.to_go[bound, layer, : len(values)]
    _choose_tables(
        net.blends,
        mix,
        cost * (work.chain[layer].rate + job.back * net.return_share),
        cost * net.delay_weight + delay,
    )
    reach[:] = math.inf
    mix.hubs = 0
    lowest, candidates = job.target, job.targets - 1
    if layer < job.length:
        lowest, candidates = 0, len(values)
        for host in range(1, len(values)):
            if values[host] < values[lowest]:
                lowest = host
    for turn in range(-1, candidates):
        node = lowest if turn < 0 else turn if layer < job.length else work.ends[TARGET, turn + 1]
        value = values[node] if layer < job.length else 0.0
        if turn < 0 or layer == job.length or value < reach[node]:
            _add_hub(net, work, mix, work.hubs[bound, layer], reach, node, value)


@step
def _sharp_layer(
    net: Network,
    state: State,
    prices: Prices,
    work: Workspace,
    bound: int,
    layer: int,
    cost: float,
    delay: float,
) -> None:
    """Bounds all of a layer's nodes, over the links that have room for its leg."""
    job, to_go, rate = work.job[0], work.to_go[bound, layer], work.chain[layer].rate
    to_go[:] = math.inf
    if layer == job.length:
        for target in work.ends[TARGET, : job.targets]:
            to_go[target] = 0.0
    else:
        for host, value in enumerate(work.values):
            to_go[host] = value
    # The search runs backward, so traffic crosses each arc the opposite way.
    for number, arc in enumerate(net.arcs):
        crossing = crossing_price(net, state, prices, arc, True, rate, job.back)
        if crossing == math.inf:
            work.lengths[number] = math.inf
        else:
            work.lengths[number] = cost * crossing + delay * (arc.delay + rate * arc.traffic_delay)
    dijkstra(net, work.lengths, 0.0, to_go, work.tree, work.heap)
    if job.spread:
        leave = work.leave[bound, layer]
        leave[:] = math.inf
        for number, arc in enumerate(net.arcs):
            if arc.head < len(leave):
                leave[arc.head] = min(leave[arc.head], to_go[arc.tail] + work.lengths[number])


@inlined
def after_hosting(work: Workspace, bound: int, layer: int, host: int) -> float:
    """The bound for a route that has just hosted its way into this layer."""
    must_move = work.job[0].spread and layer < work.job[0].length
    after: float = work.leave[bound, layer, host] if must_move else work.to_go[bound, layer, host]
    return after


@inlined
def _from_hubs(work: Workspace, bound: int, layer: int, node: int) -> float:
    mix, lowest = work.mixes[bound, layer], math.inf
    for hub in work.hubs[bound, layer, : mix.hubs]:
        through = (
            hub.value
            + mix.low_weight * work.rows[hub.low, node]
            + mix.high_weight * work.rows[hub.high, node]
        )
        lowest = min(lowest, through)
    return lowest


@inlined
def ensure_bound(work: Workspace, layer: int, node: int) -> None:
    """Makes sure that `to_go` holds this node. After a quick pass, other nodes than hosts wait till needed."""
    job = work.job[0]
    if not job.sharp and node >= len(work.values) and work.bounded_in[layer, node] != job.bounds_pass:
        work.bounded_in[layer, node] = job.bounds_pass
        for bound in range(3):
            if uses(job, bound):
                work.to_go[bound, layer, node] = _from_hubs(work, bound, layer, node)


@inlined
def uses(job: Records, bound: int) -> bool:
    """Whether this request needs that bound."""
    return bool(bound == COST or (job.delay_price > 0 if bound == BLEND else job.limit < math.inf))


@step
def backward(net: Network, state: State, prices: Prices, work: Workspace, bound: int) -> float:
    """Computes one of the bounds, and returns it for the whole request. `values` has it by first host."""
    job = work.job[0]
    cost = 0.0 if bound == DELAY else 1.0
    delay = 1.0 if bound == DELAY else job.delay_price if bound == BLEND else 0.0
    lowest = math.inf
    for layer in range(job.length, -1, -1):
        if layer < job.length:
            stage = work.chain[layer]
            lowest = math.inf
            for host in range(len(work.values)):
                value = work.offers[layer, host].least
                if layer == 0 and job.pinned != NONE and host != job.pinned:
                    value = math.inf
                if value < math.inf:
                    taken = stage.delay + stage.rate * net.hosts[host].traffic_delay
                    value = cost * value + delay * taken + after_hosting(work, bound, layer + 1, host)
                work.values[host] = value
                lowest = min(lowest, value)
            if lowest == math.inf or (layer == 0 and job.source == FREE):
                return lowest
        if layer == job.length and job.target == FREE:
            work.to_go[bound, layer, : len(work.values)] = 0.0
        elif job.sharp:
            _sharp_layer(net, state, prices, work, bound, layer, cost, delay)
        else:
            _quick_layer(net, work, bound, layer, cost, delay)
    lowest = math.inf
    for source in work.ends[SOURCE, : job.sources]:
        known = job.sharp or source < len(work.values)
        lowest = min(lowest, work.to_go[bound, 0, source] if known else _from_hubs(work, bound, 0, source))
    return lowest


@inlined
def needs_sharp_pass(net: Network, work: Workspace) -> bool:
    """Whether the tables cannot serve. Where nodes take turns in them, two targets might need the same row."""
    job, tables = work.job[0], len(net.blends)
    return bool(job.spread or tables == 0 or (job.targets > 1 and len(work.rows) < tables * len(work.tree)))


@inlined
def host_row(net: Network, work: Workspace, table: int, host: int) -> int:
    """`distance_row`, without a call where the row is there."""
    row = host * len(net.blends) + table
    return int(row) if work.row_owner[row] == host else distance_row(net, work, table, host)


@inlined
def nearest(distances: Floats, nodes: Ints) -> float:
    """The distance to an end with this choice of nodes. 0 for a free one."""
    least = math.inf if len(nodes) else 0.0
    for node in nodes:
        least = min(least, distances[node])
    return least


@step
def prune_distant(net: Network, work: Workspace) -> None:
    """Rules out the hosts that traffic cannot reach within a stage's own limit."""
    job, before = work.job[0], 0.0
    for at in range(job.length):
        if work.chain[at].limit < job.limit:
            for host in range(len(net.hosts)):
                row = work.rows[host_row(net, work, len(net.blends) - 1, host)]
                if (before + nearest(row, work.ends[SOURCE, : job.sources])) * (1 - 1e-12) > work.chain[
                    at
                ].limit:
                    work.offers[at, host].least = math.inf
        before += work.chain[at].delay


@inlined
def lateness(job: Records, delay: float) -> float:
    """What a delay costs beyond the deadline."""
    late: float = job.penalty * max(0.0, delay - job.deadline)
    return late


@step
def prune_hosts(net: Network, work: Workspace) -> None:
    """Withdraws each offer that no route under `job.best` can take, by the way from the source through its host."""
    job, tables, (price, delay) = work.job[0], len(net.blends), (work.values, work.openings)
    rate, stages, processing = work.chain[job.length].rate, 0.0, 0.0
    for at in range(job.length):
        rate, processing, lowest = min(rate, work.chain[at].rate), processing + work.chain[at].delay, math.inf
        for offer in work.offers[at]:
            lowest = min(lowest, offer.least)
        work.chain[at].lowest, stages = lowest, stages + lowest
    timed = job.limit < math.inf or job.penalty > 0 or net.delay_weight > 0
    for host in range(len(net.hosts)):
        price[host] = delay[host] = 0.0
        for table in (0, tables - 1):
            sums = delay if table else price
            if timed or not table:
                row = work.rows[host_row(net, work, table, host)]
                sums[host] += nearest(row, work.ends[SOURCE, : job.sources])
                sums[host] += nearest(row, work.ends[TARGET, : job.targets])
        through = (
            stages
            + rate * price[host]
            + lateness(job, delay[host] + processing)
            + net.delay_weight * delay[host]
        )
        price[host] = (
            through
            if (delay[host] + processing) * (1 - 1e-12) <= job.limit and delay[host] < math.inf
            else math.inf
        )
    for at in range(job.length):
        for host, offer in enumerate(work.offers[at]):
            if not price[host] + (offer.least - work.chain[at].lowest) < job.best:
                offer.alone = offer.least = math.inf


@inlined
def price_delay(job: Records, price: float) -> None:
    """Sets the blend. Every allowed delay costs at least price × delay − credit in lateness."""
    job.delay_price = price
    if price == 0:
        job.delay_credit = 0.0
    elif price <= job.penalty:
        job.delay_credit = price * min(job.deadline, job.limit)
    else:
        job.delay_credit = price * job.limit - lateness(job, job.limit)


@step
def compute_bounds(net: Network, state: State, prices: Prices, work: Workspace, tune: bool) -> float:
    """Computes the bounds that the request needs, and returns a lower bound on its price.

    With `tune`, it looks for the price on delay that makes a hard limit's Lagrangian bound highest.
    """
    job = work.job[0]
    job.bounds_pass += 1
    price_delay(job, job.penalty)
    cheapest = fastest = blended = 0.0
    for bound in range(3):
        if uses(job, bound):
            value = backward(net, state, prices, work, bound)
            if value == math.inf or (bound == DELAY and value > job.limit):
                return math.inf
            if bound == COST:
                cheapest = blended = value
            elif bound == BLEND:
                blended = value - job.delay_credit
            else:
                fastest = value
    if tune and 0 < job.limit < math.inf:
        chosen, trial = job.delay_price, job.penalty + abs(cheapest) / job.limit / 64
        for turn in range(11):
            # The bound is concave in the price: double it until it falls, then go back to the best.
            price_delay(job, trial)
            value = backward(net, state, prices, work, BLEND) - job.delay_credit
            if trial == chosen:
                break
            if value > blended:
                chosen, blended = trial, value
                trial *= 2 if turn < 9 else 1
            else:
                trial = chosen
    return max(cheapest + lateness(job, fastest), blended)
