"""The search for one chain's cheapest valid placement, under any prices.

`cost_to_go` bounds what remains of a route, and `labels` explores in rounds. This module decides when to sharpen
the bounds, when the answer is proven, and what to do when the effort runs out.
"""

import math

from chainplan.engine.cost_to_go import (
    after_hosting,
    compute_bounds,
    needs_sharp_pass,
    prune_distant,
    prune_hosts,
)
from chainplan.engine.labels import PRECISION, STEP, explore, track_overfull_links
from chainplan.engine.network import Network
from chainplan.engine.prices import Prices
from chainplan.engine.routes import begin_route, hosts_of, instances_of, write_step
from chainplan.engine.stages import price_stages, read_request, starts_together
from chainplan.engine.state import State
from chainplan.engine.workload import Workload
from chainplan.engine.workspace import COST, TARGET, Workspace
from chainplan.solving.arrays import NONE, Ints, Records
from chainplan.solving.jit import addressable, compiled, inlined, step

PROVEN, UNPROVEN, INFEASIBLE, GAVE_UP = 0, 1, 2, 3
"""Outcomes. The first two leave a route in the workspace."""

_DIVES = 3


@step
def number_instances(net: Network, state: State, work: Workspace, route: Ints) -> None:
    """Chooses an instance for each packed stage that has none."""
    hosts, instances = hosts_of(route), instances_of(route)
    for stage, host in enumerate(hosts):
        if work.chain[stage].throughput == 0:
            instances[stage] = NONE
        elif instances[stage] == NONE:
            # The search lists a host's stages in this order, so packing them again gives the same count.
            listed = 0
            for other in range(len(hosts)):
                if hosts[other] == host:
                    work.colocated[listed] = other
                    listed += 1
            _, count = starts_together(
                net, state, work, work.colocated[:listed], work.chain[stage].function, host
            )
            for flow in work.flows[:count]:
                instances[flow.stage] = flow.bin


@compiled
def choose_instances(
    net: Network, state: State, load: Workload, index: int, work: Workspace, route: Ints
) -> None:
    """Completes a route from elsewhere with best-fit packed instances."""
    read_request(net, load, index, work)
    number_instances(net, state, work, route)


@step
def _write_route(net: Network, state: State, work: Workspace) -> None:
    """Spells out the route that ends at `job.goal`."""
    job, labels, route = work.job[0], work.labels, work.route
    hops, at = 0, job.goal
    while at != NONE:
        hops += labels[at].arc != NONE
        at = labels[at].parent
    begin_route(route, job.length, job.length + 1, hops)
    at = job.goal
    while labels[at].parent != NONE:
        label = labels[at]
        hops = write_step(route, hops, label.arc, label.layer - 1, label.node, NONE)
        at = label.parent
    if net.packed:
        number_instances(net, state, work, route)
    job.found = True


@step
def _settle(net: Network, state: State, prices: Prices, load: Workload, work: Workspace, steps: int) -> float:
    """Improves on `job.best` between the job's ends. Returns a lower bound, which reaches it if proven."""
    job = work.job[0]
    job.first_round = job.round + 1
    job.sharp = needs_sharp_pass(net, work)
    lower = compute_bounds(net, state, prices, work, False)
    # Better bounds cost about this much, so they wait until a round has spent as much without them.
    patience = STEP * (100 + (job.length + 1) * len(net.first_arc) // 2)
    can_sharpen = not job.sharp or job.limit < math.inf
    until, dives = steps - _DIVES * (steps // 8), 0
    job.strict, job.dive_weight = True, 0.0
    while lower < job.best - job.best_slack:
        best, slack = job.best, job.best_slack
        ended = explore(
            net, state, prices, load, work, min(until, job.steps + patience) if can_sharpen else until
        )
        if ended and (dives == 0 or job.goal == NONE):
            lower = max(lower, min(job.best, job.lowest_block))
        if job.goal != NONE and track_overfull_links(net, state, work):
            job.best, job.best_slack = best, slack
        elif job.goal != NONE:
            _write_route(net, state, work)
        if ended:
            job.strict = dives > 0
        elif can_sharpen:
            job.sharp, can_sharpen = True, False
            lower = max(lower, compute_bounds(net, state, prices, work, job.limit < math.inf))
        elif dives == 0 or (dives < _DIVES and not job.found):
            # No proof will come. What is left goes on finding a good route or, failing that, any route.
            job.strict, job.dive_weight = (
                True,
                (abs(lower) + PRECISION) / max(1, job.length) * 10.0 ** (dives**2) / 4,
            )
            until, dives = until + steps // 8, dives + 1
        else:
            break
    return lower


@inlined
def _settle_loop(
    net: Network, state: State, prices: Prices, load: Workload, work: Workspace, steps: int
) -> float:
    """A loop is a route to its own first host: tries each, the most promising first."""
    job, openings = work.job[0], work.openings
    job.sharp = needs_sharp_pass(net, work)
    if compute_bounds(net, state, prices, work, False) == math.inf:
        return math.inf
    for host in range(len(openings)):
        openings[host] = work.offers[0, host].least + after_hosting(work, COST, 1, host)
    lower = math.inf
    while True:
        first = 0
        for host in range(len(openings)):
            if openings[host] < openings[first]:
                first = host
        if openings[first] >= job.best - job.best_slack or job.steps >= steps:
            return float(min(lower, openings[first]))
        job.pinned = job.target = work.ends[TARGET, 0] = first
        job.targets = 1
        job.steps += (job.length + 1) * len(net.first_arc)
        lower = min(lower, max(openings[first], _settle(net, state, prices, load, work, steps)))
        openings[first] = math.inf


@inlined
def begin(job: Records, below: float) -> None:
    job.best, job.best_slack = below, PRECISION * abs(below) if below < math.inf else 0.0
    job.found, job.inexact, job.steps, job.pinned = False, False, 0, NONE


@inlined
def conclude(job: Records) -> int:
    """The outcome of a search that has set `job.lower`."""
    proven = job.lower >= job.best - job.best_slack and not job.inexact
    job.lower = -math.inf if job.inexact else min(job.lower, job.best - job.best_slack)
    if job.found:
        return PROVEN if proven else UNPROVEN
    return INFEASIBLE if proven else GAVE_UP


@addressable
def search(
    net: Network,
    state: State,
    prices: Prices,
    load: Workload,
    index: int,
    work: Workspace,
    below: float,
    effort: int,
) -> int:
    """Finds a chain's cheapest valid route whose price is under `below`, and returns the outcome.

    `job.best` is then its price and `job.lower` a lower bound on any route's, or `below` if that is less.
    """
    job = work.job[0]
    begin(job, below)
    possible = price_stages(net, state, prices, load, index, work)
    if possible and effort and work.chain[0].limit < job.limit and len(net.blends):
        prune_distant(net, work)
    if possible and below < math.inf and len(net.blends) and job.length:
        prune_hosts(net, work)
    if not possible:
        job.lower = math.inf
    elif effort == 0:
        job.lower = -math.inf
    elif load.requests[index].loop and job.length > 1:
        job.lower = _settle_loop(net, state, prices, load, work, STEP * effort)
    else:
        job.lower = _settle(net, state, prices, load, work, STEP * effort)
    return conclude(job)
