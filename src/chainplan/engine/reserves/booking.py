"""Books a route with its backup, and keeps standby instances and purchases at the least that is needed."""

from chainplan.engine.network import Network
from chainplan.engine.reserves.arrays import BACKUP, MOVED, WORKING, Reserves, reserves_in
from chainplan.engine.reserves.failures import clear, enlist, find_hits, is_unavoidable, members
from chainplan.engine.reserves.purchases import units_for
from chainplan.engine.routes import arcs_of, backup_of, has_backup, hosts_of, instances_of, leg_arcs
from chainplan.engine.state import EXPANSION, RUN, SETUP, State, add, book, book_bin, pooled_count, recount
from chainplan.engine.workload import Workload, legs_of, stages_of
from chainplan.model import TOLERANCE
from chainplan.solving.arrays import NONE, Bytes, Floats, Ints, Records
from chainplan.solving.jit import addressable, inlined, step


@step
def _shift(shifts: Records, failures: Ints, amount: float, flows: int) -> None:
    for failure in failures:
        add(shifts[failure], amount)
        shifts[failure].flows += flows


@inlined
def _note_shift(head: Records, shifts: Records, failures: Ints) -> None:
    """Keeps a channel's or a pool's peak, once its shifts in these failures have changed."""
    head.stale |= head.peak > 0 and shifts[head.worst].total < head.peak
    for failure in failures:
        if shifts[failure].total > head.peak:
            head.peak, head.worst = shifts[failure].total, failure


@inlined
def _rescan(head: Records, shifts: Records) -> None:
    if head.stale:
        peak, worst = 0.0, 0
        for failure in range(len(shifts)):
            if shifts[failure].total > peak:
                peak, worst = shifts[failure].total, failure
        head.peak, head.worst, head.stale = peak, worst, False


@inlined
def working_bin(state: State, pool: Records, number: int) -> int:
    """The bin of an instance with nothing failed. Bin 0, which is empty, if it is then idle."""
    at = pool.first_bin
    while at != NONE and state.bins[at].number != number:
        at = state.bins[at].next
    return max(0, int(at))


@step
def _shift_links(
    net: Network, reserves: Reserves, load: Workload, index: int, route: Ints, failures: Ints, sign: int
) -> None:
    for at, leg in enumerate(legs_of(load, index)):
        for number in leg_arcs(route, at):
            arc = net.arcs[number]
            for channel, rate in ((arc.channel, leg.rate), (arc.back, load.flows[leg.flow].back)):
                if rate:
                    _shift(reserves.channel_shifts[channel], failures, sign * rate, 0)
                    _note_shift(reserves.channels[channel], reserves.channel_shifts[channel], failures)


@step
def _shift_stages(
    net: Network,
    state: State,
    reserves: Reserves,
    load: Workload,
    index: int,
    route: Ints,
    side: int,
    sign: int,
) -> float:
    """Books what failures do to one side's stages. Returns the change in the rent of second instances."""
    own = backup_of(route) if side == BACKUP else route
    failures, way = members(reserves, MOVED if side == BACKUP else WORKING), 1 if side == BACKUP else -1
    rent = 0.0
    for at, stage in enumerate(stages_of(load, index)):
        function, host = stage.function, hosts_of(own)[at]
        standby = reserves.standby[function, host]
        if net.functions[function].throughput == 0:
            if host == hosts_of(route)[at]:
                continue
            standby.seconds += sign
            for kind, demand in enumerate(load.demands[stage.demand]):
                add(reserves.sites[host, kind], sign * demand)
                add(state.totals[RUN], sign * demand * net.resources[host, kind].price)
                rent += sign * demand * net.resources[host, kind].price
        else:
            row = function * len(net.hosts) + host
            if net.packed:
                row = book_bin(
                    reserves.bins, reserves.pools[function, host], instances_of(own)[at], 0.0, sign
                )
            _shift(reserves.pool_shifts[row], failures, way * sign * stage.rate, way * sign)
            if not net.packed:
                _note_shift(standby, reserves.pool_shifts[row], failures)
        if side == BACKUP and len(failures):
            standby.backups += sign
        reserves.units[host].backups += sign * (side == BACKUP)
    return float(rent)


@inlined
def _most_packed(
    state: State, reserves: Reserves, function: int, host: int, throughput: float
) -> tuple[int, bool]:
    """The most instances that a failure needs of a packed pool, and whether all have room in every failure."""
    for failure in reserves.failures:
        failure.instances = 0
    at, most, fits = reserves.pools[function, host].first_bin, 0, True
    while at != NONE:
        working = state.bins[working_bin(state, state.pools[function, host], reserves.bins[at].number)]
        for number, shift in enumerate(reserves.pool_shifts[at]):
            failure = reserves.failures[number]
            failure.instances += working.flows + shift.flows > 0
            fits &= working.total + shift.total <= throughput + TOLERANCE
            if failure.instances > most:
                most, reserves.standby[function, host].worst = failure.instances, number
        at = reserves.bins[at].next
    return most, fits


@step
def _settle_pool(
    net: Network, state: State, reserves: Reserves, demands: Floats, function: int, host: int
) -> tuple[float, bool]:
    """Recounts a pool's standby instances. Returns the change in cost, and whether packed ones have room."""
    pool, standby, site = (
        state.pools[function, host],
        reserves.standby[function, host],
        net.sites[function, host],
    )
    throughput, count, fits = net.functions[function].throughput, pool.count + standby.seconds, True
    if throughput > 0 and not net.packed:
        _rescan(standby, reserves.pool_shifts[function * len(net.hosts) + host])
        if standby.backups:
            count = int(pooled_count((pool.total + standby.peak) / throughput))
    elif throughput > 0 and standby.backups:
        most, fits = _most_packed(state, reserves, function, host, throughput)
        count = max(count, most)
    reserves.pools[function, host].count = count
    spare, cold = count - pool.count, max(0, count - pool.warm) - max(0, pool.count - pool.warm)
    if spare == standby.count and cold == standby.cold:
        return 0.0, fits
    cost = recount(state.totals[RUN], standby.count, spare, site.run)
    cost += recount(state.totals[SETUP], standby.cold, cold, site.setup)
    if throughput > 0:
        for kind, demand in enumerate(demands[function]):
            recount(reserves.sites[host, kind], standby.count, spare, demand)
    standby.count, standby.cold = spare, cold
    return cost, fits


@inlined
def _buy(state: State, units: Records, count: float) -> float:
    before, units.count = units.count, count
    return recount(state.totals[EXPANSION], before, count, units.cost) if count != before else 0.0


@step
def _settle(
    net: Network, state: State, reserves: Reserves, load: Workload, index: int, route: Ints
) -> tuple[float, bool]:
    """Recounts all that one route touches. Returns the change in cost, and whether that fits in every failure."""
    cost, fits, shares = 0.0, True, reserves.settings[0]
    for at, stage in enumerate(stages_of(load, index)):
        change, room = _settle_pool(net, state, reserves, load.demands, stage.function, hosts_of(route)[at])
        cost, fits = cost + change, fits and room
    for number in arcs_of(route):
        arc, needed = net.arcs[number], 0.0
        for at in (arc.channel, arc.back):
            channel, carried = reserves.channels[at], state.carried[at].total
            _rescan(channel, reserves.channel_shifts[at])
            fits &= carried + channel.peak <= channel.full + TOLERANCE
            needed = max(needed, units_for(channel, carried, shares.link_share, carried + channel.peak))
        cost += _buy(state, reserves.units[len(net.hosts) + arc.link], needed)
    return cost, fits


@step
def _settle_hosts(state: State, reserves: Reserves, route: Ints) -> tuple[float, bool]:
    """The same for a route's hosts, once their pools are settled."""
    cost, fits = 0.0, True
    for host in hosts_of(route):
        needed = 0.0
        for kind, site in enumerate(reserves.sites[host]):
            used = state.used[host, kind].total
            fits &= used + site.total <= site.full + TOLERANCE
            needed = max(needed, units_for(site, used, reserves.settings[0].node_share, used + site.total))
        cost += _buy(state, reserves.units[host], needed)
    return cost, fits


@step
def hold(
    net: Network, state: State, reserves: Reserves, load: Workload, index: int, route: Ints, sign: int
) -> tuple[float, float, bool]:
    """As `state.book`. The route does not fit if a failure that can be avoided hits its backup too."""
    cost, delay, fits = book(net, state, load, index, route, sign)
    protected, sides = load.requests[index].protect, 1 + has_backup(route)
    clear(reserves, WORKING)
    if protected:
        find_hits(net, reserves, load, index, route, WORKING)
        _shift_links(net, reserves, load, index, route, members(reserves, WORKING), -sign)
    if has_backup(route):
        find_hits(net, reserves, load, index, backup_of(route), BACKUP)
        clear(reserves, MOVED)
        for failure in members(reserves, WORKING):
            if not reserves.listed[BACKUP, failure]:
                enlist(reserves, MOVED, failure)
            elif sign > 0:
                fits &= is_unavoidable(net, reserves, load, index, failure)
        _shift_links(net, reserves, load, index, backup_of(route), members(reserves, MOVED), sign)
        reserves.task[0].backups += sign
    for side in range(sides):
        cost += _shift_stages(net, state, reserves, load, index, route, side, sign)
    for turn in range(2 * sides):
        own = backup_of(route) if turn % sides else route
        if turn < sides:
            change, room = _settle(net, state, reserves, load, index, own)
        else:
            change, room = _settle_hosts(state, reserves, own)
        cost, fits = cost + change, fits and room
    return cost, delay, fits


@addressable
def book_with_reserves(
    net: Network, state: State, memory: Bytes, load: Workload, index: int, route: Ints, sign: int
) -> tuple[float, float, bool]:
    return hold(net, state, reserves_in(memory), load, index, route, sign)
