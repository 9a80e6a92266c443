"""The search for a working route and its backup together, by branch and bound over the kernel.

A node of the tree has the cheapest working route that its decisions allow, and tries that route's best backup. It
then branches on a failure that hits the route. On one side the working route is taken to be hit, so the backup must
keep clear of the failure and have room in it, which raises the bound. On the other, the working route keeps clear.
So a route that blocks every backup gives way to the next that does not.

Both routes may use a host whose failure cannot be avoided, and share its instances. There the bound takes a backup's
instances as free, until branching on the working route's hosts has settled the matter.
"""

import math
from typing import Any

from chainplan.engine.kernel import INFEASIBLE, PROVEN, UNPROVEN, conclude
from chainplan.engine.labels import PRECISION, STEP
from chainplan.engine.network import Network
from chainplan.engine.prices import Prices
from chainplan.engine.reserves.arrays import AVOIDABLE, BACKUP, BARRED, WORKING, Reserves, reserves_in
from chainplan.engine.reserves.booking import hold
from chainplan.engine.reserves.failures import (
    clear,
    enlist,
    find_avoidable,
    find_hits,
    is_unavoidable,
    members,
)
from chainplan.engine.reserves.views import HOPEFUL, fill_view, seen_network, seen_prices, seen_state
from chainplan.engine.routes import copy_route, drop_backup, hosts_of, set_backup
from chainplan.engine.state import State
from chainplan.engine.workload import Workload, stages_of
from chainplan.engine.workspace import Workspace
from chainplan.solving.arrays import NONE, Bytes
from chainplan.solving.jit import addressable, inlined, step

_HOP = 1e-6
"""Where no proof is wanted, a backup pays this share of the working route's price for each link, to keep it short."""
_TRIED, _BEST = 0, 1


@inlined
def _cutoff(reserves: Reserves) -> float:
    best = reserves.task[0].best
    return float(best - PRECISION * abs(best) if best < math.inf else best)


@step
def _search_view(
    searches: Any,
    net: Network,
    state: State,
    reserves: Reserves,
    prices: Prices,
    load: Workload,
    index: int,
    work: Workspace,
    side: int,
    effort: int,
) -> bool:
    """Searches the view as it stands for what could beat the best pair. True if that leaves a route."""
    task = reserves.task[0]
    outcome = searches[load.requests[index].graph](
        seen_network(net, reserves, side),
        seen_state(state, reserves),
        seen_prices(prices, reserves, side),
        load,
        index,
        work,
        task.best - (task.working_price if side == BACKUP else 0.0),
        effort,
    )
    task.inexact |= outcome != PROVEN and outcome != INFEASIBLE
    task.steps += work.job[0].steps + STEP * (100 + len(net.first_arc))
    task.searches += task.found
    return bool(outcome <= UNPROVEN)


@step
def _bar(reserves: Reserves, stages: int, side: int) -> None:
    """Applies the decisions that concern one side."""
    clear(reserves, BARRED)
    reserves.allowed[:stages] = True
    for decision in reserves.decisions[: reserves.task[0].depth]:
        if decision.failure == NONE:
            for host in range(reserves.allowed.shape[1]):
                reserves.allowed[decision.stage, host] &= (host == decision.host) != decision.reversed
        elif decision.reversed == (side != BACKUP):
            enlist(reserves, BARRED, decision.failure)


@inlined
def _rent(prices: Prices, load: Workload, demand: int, host: int) -> float:
    rent = 0.0
    for kind, amount in enumerate(load.demands[demand]):
        rent += amount * prices.resource[host, kind]
    return rent


@inlined
def _reuse_dedicated(net: Network, reserves: Reserves, prices: Prices, load: Workload, index: int) -> None:
    """A backup needs no second instance of a dedicated stage on the working route's own host."""
    for at, stage in enumerate(stages_of(load, index)):
        function, host = stage.function, hosts_of(reserves.routes[_TRIED])[at]
        if net.functions[function].throughput == 0 and not reserves.down[host]:
            pool = reserves.pools[function, host]
            cold = pool.count + load.requests[index].length > pool.warm
            price = prices.instance[function, host] + cold * prices.setup[function, host]
            reserves.stage_prices[at, host] = -price - _rent(prices, load, stage.demand, host)
            for kind, amount in enumerate(load.demands[stage.demand]):
                reserves.used[host, kind].total -= amount


@step
def _complete(
    searches: Any,
    net: Network,
    state: State,
    reserves: Reserves,
    prices: Prices,
    load: Workload,
    index: int,
    work: Workspace,
    effort: int,
) -> None:
    """Gives the working route in the workspace its best backup, and keeps the pair if it is the best so far."""
    task, route, found = reserves.task[0], reserves.routes[_TRIED], True
    copy_route(work.route, route)
    drop_backup(route)
    price, task.backup_lower, task.working_fits = task.working_price, 0.0, True
    if load.requests[index].protect:
        find_avoidable(net, reserves, load, index, route)
        if reserves.sizes[AVOIDABLE]:
            task.working_fits = found = hold(net, state, reserves, load, index, route, 1)[2]
            if found:
                clear(reserves, BARRED)
                for failure in members(reserves, AVOIDABLE):
                    enlist(reserves, BARRED, failure)
                hop = 0.0 if task.proving else _HOP * (abs(price) or 1.0)
                fill_view(net, state, reserves, prices, load, index, BACKUP, hop)
                _reuse_dedicated(net, reserves, prices, load, index)
                found = _search_view(
                    searches, net, state, reserves, prices, load, index, work, BACKUP, effort
                )
                price, task.backup_lower = price + work.job[0].best, work.job[0].lower
            hold(net, state, reserves, load, index, route, -1)
        else:
            # No failure could ever move it, so the route is its own backup.
            drop_backup(work.route)
        if not found:
            return
        set_backup(route, work.route)
    cost, delay, fits = hold(net, state, reserves, load, index, route, 1)
    hold(net, state, reserves, load, index, route, -1)
    task.working_fits &= fits or (load.requests[index].protect and reserves.sizes[AVOIDABLE] > 0)
    price = net.cost_weight * cost + net.delay_weight * delay if task.proving else price
    if fits and price < _cutoff(reserves):
        task.best, task.found = price, True
        copy_route(route, reserves.routes[_BEST])


@inlined
def _may_share(net: Network, reserves: Reserves, load: Workload, index: int, at: int, host: int) -> bool:
    """Whether a working stage may be on a host that the backup can use too."""
    permitted = load.permits[stages_of(load, index)[at].permit, host] and reserves.allowed[at, host]
    return bool(permitted and is_unavoidable(net, reserves, load, index, host))


@inlined
def _bound_backup(
    searches: Any,
    net: Network,
    state: State,
    reserves: Reserves,
    prices: Prices,
    load: Workload,
    index: int,
    work: Workspace,
    effort: int,
) -> float:
    """The least that a backup costs under the decisions. It lists the failures that hit such a backup."""
    clear(reserves, BACKUP)
    if reserves.sizes[BARRED] == 0:
        return 0.0
    fill_view(net, state, reserves, prices, load, index, BACKUP, 0.0)
    for at, stage in enumerate(stages_of(load, index)):
        for host in range(len(net.hosts)):
            if _may_share(net, reserves, load, index, at, host):
                reserves.pool_prices[stage.function, host] = 0.0
                reserves.pool_prices[len(net.functions) + stage.function, host] = 0.0
                if net.functions[stage.function].throughput == 0:
                    reserves.stage_prices[at, host] -= _rent(prices, load, stage.demand, host)
    if not _search_view(searches, net, state, reserves, prices, load, index, work, BACKUP, effort):
        return math.inf
    find_hits(net, reserves, load, index, work.route, BACKUP)
    return float(work.job[0].best)


@inlined
def _next_decision(net: Network, reserves: Reserves, load: Workload, index: int) -> tuple[int, int]:
    """A failure or else a stage to branch on, or neither. Failures that hit both routes come first."""
    task, protected, open_failure = reserves.task[0], load.requests[index].protect, NONE
    for failure in reserves.lists[AVOIDABLE, : reserves.sizes[AVOIDABLE] * protected]:
        if not reserves.listed[BARRED, failure]:
            if reserves.listed[BACKUP, failure] or reserves.sizes[BARRED] == 0:
                return int(failure), NONE
            open_failure = failure if open_failure == NONE else open_failure
    for at in range(load.requests[index].length):
        choices, matters = 0, not task.working_fits
        for host in range(len(net.hosts)):
            choices += reserves.allowed[at, host] and load.permits[stages_of(load, index)[at].permit, host]
            matters = matters or (protected and _may_share(net, reserves, load, index, at, host))
        if matters and choices > 1:
            return NONE, at
    return int(open_failure), NONE


@step
def _branch(
    searches: Any,
    net: Network,
    state: State,
    reserves: Reserves,
    prices: Prices,
    load: Workload,
    index: int,
    work: Workspace,
    side: int,
    effort: int,
) -> float:
    """Searches the tree, depth first. Returns a lower bound on what it has not ruled out."""
    task, stages, lower, fresh = reserves.task[0], load.requests[index].length, math.inf, True
    task.depth = 0
    while task.steps < STEP * effort:
        bound = task.working_price
        if fresh:
            _bar(reserves, stages, side)
            fill_view(net, state, reserves, prices, load, index, side, 0.0)
            bound = math.inf
            if _search_view(searches, net, state, reserves, prices, load, index, work, side, effort):
                bound = task.working_price = work.job[0].best
                _complete(searches, net, state, reserves, prices, load, index, work, effort)
        if task.found and not task.proving and task.searches >= task.patience:
            break
        if bound < _cutoff(reserves):
            _bar(reserves, stages, BACKUP)
            bound += _bound_backup(searches, net, state, reserves, prices, load, index, work, effort)
        if bound < _cutoff(reserves):
            failure, stage = _next_decision(net, reserves, load, index)
            if max(failure, stage) != NONE and task.depth < len(reserves.decisions):
                decision = reserves.decisions[task.depth]
                decision.failure, decision.stage, decision.reversed = failure, stage, False
                decision.host = NONE if stage == NONE else hosts_of(reserves.routes[_TRIED])[stage]
                task.depth, fresh = task.depth + 1, False
                continue
            if max(failure, stage) == NONE and task.working_fits:
                bound = max(bound, task.working_price + task.backup_lower)
            elif max(failure, stage) == NONE and side == WORKING:
                # In this view only a host's headroom is not exact, and these hosts are fixed.
                bound = math.inf
            lower = min(lower, bound)
        while task.depth and reserves.decisions[task.depth - 1].reversed:
            task.depth -= 1
        if task.depth == 0:
            return lower
        reserves.decisions[task.depth - 1].reversed = fresh = True
    return -math.inf


@addressable
def search_with_reserves(
    searches: Any,
    net: Network,
    state: State,
    memory: Bytes,
    prices: Prices,
    load: Workload,
    index: int,
    work: Workspace,
    below: float,
    effort: int,
    lump: float,
    patience: int,
) -> int:
    """As `kernel.search`, beside the reserves and with a backup if the request is protected.

    `searches` has the searches for chains and for graphs. A proof needs marginal prices, and nothing for sale.
    `lump` is the part of a unit's cost that falls on whoever needs the unit first.
    """
    reserves, job = reserves_in(memory), work.job[0]
    task = reserves.task[0]
    task.lump, task.patience = lump, patience * load.requests[index].protect
    task.best, task.working_price, task.found, task.steps, task.searches = below, 0.0, False, 0, 0
    # A packed view cannot tell when two failures could use one new instance in turn.
    task.inexact, lower = net.packed and task.backups > 0, -math.inf
    if task.given:
        _complete(searches, net, state, reserves, prices, load, index, work, effort)
        lower = task.backup_lower if task.working_fits else math.inf
    else:
        may_free_room = load.requests[index].protect and task.backups > 0
        for side in (WORKING, HOPEFUL):
            if side == WORKING or (may_free_room and (task.proving or not task.found)):
                share = effort // 2 if side == WORKING and may_free_room and task.proving else effort
                lower = _branch(
                    searches, net, state, reserves, prices, load, index, work, side, max(1, share)
                )
    if task.found:
        copy_route(reserves.routes[_BEST], work.route)
    job.best, job.best_slack = task.best, 2 * PRECISION * abs(task.best) if task.best < math.inf else 0.0
    job.lower, job.found, job.inexact, job.steps = lower, task.found, task.inexact, task.steps
    return conclude(job)
