"""One round of A* with Pareto labels over the layered graph.

A label is a partial route. One that is cheaper and faster than another may have used up room that the other
left free, but comparing all use would keep too many labels. So a round compares only the uses that are
*tracked*, and each round tracks more.

- Hosts. A label never overfills one. When its own earlier stage blocks it, that use is tracked from the next
  round on. If no untracked use blocked anything promising, the round has in effect solved a relaxation.
- Links. A *strict* round treats them likewise, to find a valid route early, but tracks nothing: there are too
  many detours. Other rounds count only tracked crossings, and then track what their route overfills.

A valid answer to a relaxation is proven best.

Stages that repeat a shared function are the one case in which earlier use helps. While such a repeat is still to
come, only labels that agree on the earlier ones' hosts are compared.
"""

import math

from chainplan.engine.cost_to_go import after_hosting, ensure_bound, lateness
from chainplan.engine.crossings import load_on, return_price, spare
from chainplan.engine.network import Network
from chainplan.engine.prices import Prices
from chainplan.engine.stages import price_colocated
from chainplan.engine.state import State
from chainplan.engine.workload import FREE, Workload
from chainplan.engine.workspace import BLEND, COST, DELAY, SOURCE, TARGET, Workspace
from chainplan.solving.arrays import NONE, Records
from chainplan.solving.heap import pop, push
from chainplan.solving.jit import inlined, step

STEP = 16
"""A label's weight in `job.steps`, where a comparison has 1."""

PRECISION = 1e-9
"""Prices closer than this, relatively, are equal."""


@inlined
def _is_tracked(job: Records, tracked: Records, layer: int, element: int) -> bool:
    return bool(job.first_round <= tracked[layer, element] < job.round)


@inlined
def _track(job: Records, tracked: Records, layer: int, element: int, estimate: float) -> None:
    """Notes that this use blocked a route with that estimate."""
    if estimate < job.best - job.best_slack and not _is_tracked(job, tracked, layer, element):
        tracked[layer, element] = job.round
        job.lowest_block = min(job.lowest_block, estimate)


@inlined
def _bit(layer: int, element: int) -> int:
    """A tracked use's bit in a label's mask. Uses may share a bit: masks only rule dominance out."""
    return 1 << ((element + 17 * layer) % 63)


@inlined
def _earlier_host(labels: Records, at: int) -> int:
    return int(labels[labels[at].parent].hosted)


@inlined
def _earlier_crossing(labels: Records, at: int) -> int:
    return int(labels[labels[at].parent].crossed)


@step
def _uses_no_more(arcs: Records, work: Workspace, one: Records, other: Records) -> bool:
    """Whether `other` has every tracked use of `one`, and the same hosts for its open repeats."""
    job, labels = work.job[0], work.labels
    mine, theirs = one.hosted if one.layer < job.length else other.hosted, other.hosted
    while mine != theirs:
        stage, host = labels[mine].layer - 1, labels[mine].node
        if job.spread:
            # Which stage took the host makes no difference.
            match = other.hosted
            while match != NONE and labels[match].node != host:
                match = _earlier_host(labels, match)
            if match == NONE and _is_tracked(job, work.tracked, 0, host):
                return False
        elif host != labels[theirs].node and (
            work.chain[stage].last_repeat >= one.layer or _is_tracked(job, work.tracked, stage, host)
        ):
            return False
        mine, theirs = _earlier_host(labels, mine), _earlier_host(labels, theirs)
    mine = one.crossed if one.link_mask else NONE
    while mine != NONE:
        layer, channel = labels[mine].layer, arcs[labels[mine].arc].channel
        if _is_tracked(job, work.tracked, layer, len(work.values) + channel):
            match = other.crossed
            while match != NONE and (
                labels[match].layer != layer or arcs[labels[match].arc].channel != channel
            ):
                match = _earlier_crossing(labels, match)
            if match == NONE:
                return False
        mine = _earlier_crossing(labels, mine)
    return True


@inlined
def counts_no_more(max_hops: float, max_jitter: float, one: Records, other: Records) -> bool:
    """Whether one label has no more hops or jitter than the other, where those have a limit."""
    return bool(
        (max_hops == math.inf or one.hops <= other.hops)
        and (max_jitter == math.inf or one.jitter <= other.jitter)
    )


@inlined
def _is_target(work: Workspace, node: int) -> bool:
    found = work.job[0].targets == 0
    for target in work.ends[TARGET, : work.job[0].targets]:
        found |= node == target
    return bool(found)


@inlined
def _dominates(net: Network, work: Workspace, one: Records, other: Records) -> bool:
    """Whether every way to finish `other` finishes `one` at no higher price."""
    job = work.job[0]
    if one.cost > other.cost or one.host_mask & ~other.host_mask or one.link_mask & ~other.link_mask:
        return False
    slower = one.delay - other.delay
    if slower > 0 and (
        work.chain[other.layer].limit < math.inf or one.cost + job.penalty * slower >= other.cost
    ):
        return False
    if job.counted and not counts_no_more(job.max_hops, job.max_jitter, one, other):
        return False
    if job.repeats and (one.layer != other.layer or one.node != other.node):
        return False
    return not (job.repeats or one.host_mask or one.link_mask) or _uses_no_more(net.arcs, work, one, other)


@inlined
def _estimate(
    job: Records, cost: float, delay: float, to_cost: float, to_blend: float, to_delay: float
) -> float:
    """A lower bound on the price of any finished route that starts so."""
    fastest = delay + to_delay if job.limit < math.inf else delay
    if fastest > job.limit:
        return math.inf
    rest = to_cost + lateness(job, fastest)
    if job.delay_price > 0:
        rest = max(rest, to_blend + job.delay_price * delay - job.delay_credit)
    return cost + rest


@inlined
def _is_promising(job: Records, layer: int, estimate: float, delay: float) -> bool:
    """Cheaper than the best so far or, on the last leg, as cheap and faster."""
    if estimate < job.best - job.best_slack:
        return True
    return bool(layer == job.length and delay < job.best_delay and estimate <= job.best)


@step
def _keep(net: Network, work: Workspace) -> None:
    """Queues the label being made, unless another dominates it, and drops those that it dominates."""
    job, labels = work.job[0], work.labels
    at = job.labels
    label = labels[at]
    label.dead = False
    if label.layer == job.length and _is_target(work, label.node):
        job.best, job.best_delay, job.goal = label.estimate, label.delay, at
        job.best_slack = PRECISION * abs(label.estimate)
        job.labels += 1
        return
    front = work.fronts[
        (label.layer * len(net.first_arc) + label.node + label.repeat_hash) & (len(work.fronts) - 1)
    ]
    if front.round != job.round:
        front.round, front.first = job.round, NONE
    # Under `spread`, a label that has just hosted here cannot do so again, as the others can.
    listed = not (job.spread and label.arc == NONE and label.layer < job.length)
    before, rival = NONE, front.first
    while rival != NONE:
        job.steps += 1
        other = labels[rival]
        if _dominates(net, work, other, label):
            return
        if listed and _dominates(net, work, label, other):
            other.dead = True
            if before == NONE:
                front.first = other.next
            else:
                labels[before].next = other.next
        else:
            before = rival
        rival = other.next
    if listed:
        label.next, front.first = front.first, at
    job.labels += 1
    job.steps += STEP
    # Among equals, the label with least to go comes first.
    key = label.estimate + PRECISION / 10 * (label.estimate - label.cost) - job.dive_weight * label.layer
    job.queued = push(work.heap, job.queued, key, label.delay, at)


@inlined
def _note_repeats(work: Workspace, at: int) -> None:
    """Hashes a label's open repeats, and credits what they paid over their `least`: later repeats may save that."""
    labels, hosted = work.labels, at
    label = labels[at]
    while hosted != NONE:
        stage, host = labels[hosted].layer - 1, labels[hosted].node
        if work.chain[stage].last_repeat >= label.layer:
            paid = labels[hosted].cost - labels[labels[hosted].parent].cost
            label.credit += paid - work.offers[stage, host].least
            label.repeat_hash = (label.repeat_hash * 31 + (host + 1) * 40_503) & 0xFFFFFFF
        hosted = _earlier_host(labels, hosted)


@inlined
def _host(
    net: Network, state: State, prices: Prices, load: Workload, work: Workspace, at: int, host: int
) -> bool:
    """Makes the label that hosts the next stage. False if it is not worth keeping."""
    job, labels = work.job[0], work.labels
    label, child = labels[at], labels[job.labels]
    layer = label.layer
    stage, alone = work.chain[layer], work.offers[layer, host].alone
    if alone == math.inf or (job.spread and label.hosted == at):
        return False
    child.layer, child.node, child.arc, child.parent = layer + 1, host, NONE, at
    child.hosted, child.crossed, child.link_mask = job.labels, label.crossed, label.link_mask
    child.delay = label.delay + stage.delay + stage.rate * net.hosts[host].traffic_delay
    if child.delay > work.chain[layer + 1].limit:
        return False
    child.credit, child.repeat_hash, child.hops, child.jitter = 0.0, 0, label.hops, label.jitter
    to_cost = after_hosting(work, COST, layer + 1, host)
    to_blend, to_delay = (
        after_hosting(work, BLEND, layer + 1, host),
        after_hosting(work, DELAY, layer + 1, host),
    )
    rest = _estimate(job, label.cost, child.delay, to_cost, to_blend, to_delay)
    optimistic = rest - label.credit + work.offers[layer, host].least
    if not _is_promising(job, layer + 1, optimistic, child.delay):
        return False

    others, hosted = 0, label.hosted
    while hosted != NONE:
        if labels[hosted].node == host:
            work.colocated[others] = labels[hosted].layer - 1
            others += 1
        hosted = _earlier_host(labels, hosted)
    for place in range(others // 2):
        work.colocated[place], work.colocated[others - 1 - place] = (
            work.colocated[others - 1 - place],
            work.colocated[place],
        )
    price = alone
    if others:
        work.colocated[others] = layer
        price = math.inf if job.spread else price_colocated(net, state, prices, load, work, others, host)
        if price == math.inf or (stage.repeats == 1 and price > alone):
            for other in work.colocated[:others]:
                _track(job, work.tracked, 0 if job.spread else other, host, optimistic)
    if price == math.inf:
        return False
    child.cost = label.cost + price
    if job.repeats:
        _note_repeats(work, job.labels)
    child.estimate = rest + price - child.credit
    row = 0 if job.spread else layer
    child.host_mask = label.host_mask | (_bit(row, host) if _is_tracked(job, work.tracked, row, host) else 0)
    if layer + 1 == job.length:
        child.host_mask = 0
    return _is_promising(job, layer + 1, child.estimate, child.delay)


@inlined
def _cross(net: Network, state: State, prices: Prices, work: Workspace, at: int, number: int) -> bool:
    """Makes the label that crosses an arc. False if it is not worth keeping."""
    job, labels, arc = work.job[0], work.labels, net.arcs[number]
    label, child = labels[at], labels[job.labels]
    layer, channel = label.layer, arc.channel
    rate, back = work.chain[layer].rate, job.back
    own, room = load_on(channel, arc, rate, back), spare(net, state, channel)
    against, room_back = back, spare(net, state, arc.back) if back else math.inf
    # Turning back gains nothing, but under `spread` it is how a dominated label's blocked future is noticed.
    if (
        own > room
        or against > room_back
        or (label.arc != NONE and labels[label.parent].node == arc.head and not job.spread)
    ):
        return False
    child.cost = label.cost + rate * (arc.unit + prices.link[channel]) + net.delay_weight * arc.delay
    child.cost += return_price(net, prices, arc, arc.back, back)
    child.delay = label.delay + arc.delay + rate * arc.traffic_delay
    child.hops, child.jitter = label.hops + 1, label.jitter + arc.jitter
    if child.delay > work.chain[layer].limit or child.hops > job.max_hops or child.jitter > job.max_jitter:
        return False
    ensure_bound(work, layer, arc.head)
    to_go = work.to_go[:, layer, arc.head]
    child.estimate = _estimate(
        job, child.cost - label.credit, child.delay, to_go[COST], to_go[BLEND], to_go[DELAY]
    )
    if child.estimate == math.inf or not _is_promising(job, layer, child.estimate, child.delay):
        return False
    child.layer, child.node, child.arc, child.parent, child.credit = layer, arc.head, number, at, label.credit
    child.hosted, child.crossed = label.hosted, label.crossed
    child.host_mask, child.link_mask, child.repeat_hash = label.host_mask, label.link_mask, label.repeat_hash
    if min(room, room_back) >= job.total_rate:
        return True

    hosts, crossed = len(work.values), label.crossed
    while crossed != NONE:
        earlier = labels[crossed]
        other, other_rate = net.arcs[earlier.arc], work.chain[earlier.layer].rate
        if (
            earlier.layer < layer
            and other.link == arc.link
            and (job.strict or _is_tracked(job, work.tracked, earlier.layer, hosts + other.channel))
        ):
            own += load_on(channel, other, other_rate, back)
            against += load_on(arc.back, other, other_rate, back)
        crossed = _earlier_crossing(labels, crossed)
    element = hosts + channel
    if own > room or against > room_back:
        if job.strict:
            job.lowest_block = min(job.lowest_block, child.estimate)
        return False
    child.crossed = job.labels
    child.link_mask |= _bit(layer, element) if _is_tracked(job, work.tracked, layer, element) else 0
    return True


@step
def track_overfull_links(net: Network, state: State, work: Workspace) -> bool:
    """Tracks every crossing of each channel that the round's route overfills. True if there is one."""
    job, labels = work.job[0], work.labels
    overfull, at = False, labels[job.goal].crossed
    while at != NONE:
        arc = net.arcs[labels[at].arc]
        for channel in (arc.channel, arc.back if job.back else arc.channel):
            own, other = 0.0, labels[job.goal].crossed
            while other != NONE:
                own += load_on(
                    channel, net.arcs[labels[other].arc], work.chain[labels[other].layer].rate, job.back
                )
                other = _earlier_crossing(labels, other)
            if own > spare(net, state, channel):
                work.tracked[labels[at].layer, len(work.values) + arc.channel] = job.round
                overfull = True
        at = _earlier_crossing(labels, at)
    return overfull


@step
def explore(net: Network, state: State, prices: Prices, load: Workload, work: Workspace, steps: int) -> bool:
    """Runs a round until `job.steps` reaches `steps`. True if it ended by itself.

    A better route's last label is left in `job.goal`. With `job.dive_weight`, a bonus for each stage hosted, the
    round dives for any better route and stops at the first.
    """
    job, labels = work.job[0], work.labels
    job.round += 1
    job.goal, job.lowest_block, job.best_delay, job.queued = NONE, math.inf, -math.inf, 0
    job.labels = max(1, job.sources)
    for at in range(job.labels):
        root, source = labels[at], work.ends[SOURCE, at] if job.sources else FREE
        root.cost = root.delay = root.credit = root.jitter = 0.0
        root.estimate, root.layer, root.node, root.dead = -math.inf, 0, source, False
        root.arc = root.parent = root.hosted = root.crossed = root.next = NONE
        root.hops = root.host_mask = root.link_mask = root.repeat_hash = 0
        if source != FREE:
            work.fronts[source].round, work.fronts[source].first = job.round, at
            if job.length == 0 and _is_target(work, source):
                job.best, job.goal = (0.0, at) if job.best > 0 else (job.best, NONE)
                return True
        job.queued = push(work.heap, job.queued, -math.inf, 0.0, at)

    while job.queued and not (
        job.goal != NONE and (job.dive_weight > 0 or work.heap[0].key > job.best + job.best_slack)
    ):
        if job.steps >= steps or job.labels + len(net.arcs) + len(work.values) >= len(labels):
            return False
        at = work.heap[0].item
        job.queued = pop(work.heap, job.queued)
        label = labels[at]
        if label.dead or not _is_promising(job, label.layer, label.estimate, label.delay):
            continue
        node = label.node
        first, end = node, min(node + 1, len(work.values))
        if node == FREE:
            first, end = (0, len(work.values)) if job.pinned == NONE else (job.pinned, job.pinned + 1)
        if label.layer < job.length:
            for host in range(first, end):
                if _host(net, state, prices, load, work, at, host):
                    _keep(net, work)
        if node != FREE and not label.delay + net.least_delay > job.limit:
            for number in range(net.first_arc[node], net.first_arc[node + 1]):
                if _cross(net, state, prices, work, at, number):
                    _keep(net, work)
    return True
