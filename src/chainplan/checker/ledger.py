"""What the active requests hold together, what that costs, and whether it fits."""

from collections.abc import Collection, Mapping
from math import fsum
from operator import mul

from chainplan.checker.network import Channel, Hosted, Pool, Site, Tallies
from chainplan.checker.packing import GUESSED, pack
from chainplan.checker.protection import Protection
from chainplan.checker.routes import Footprint
from chainplan.checker.states import packed_states, pooled_count, shift, worst_shift
from chainplan.checker.sums import exact, rounded
from chainplan.checker.verdict import LinkUsage, NodeUsage, Problem, Usage
from chainplan.model import TOLERANCE, Cost, Instances, Scenario


class Ledger:
    """Takes one slot's departures and arrivals, then `settle`s the slot. Work follows what changed."""

    def __init__(self, scenario: Scenario, network: Tallies, problems: list[Problem], bought: float) -> None:
        """`bought` is what the plan's purchases cost in a slot."""
        self._bought = exact(bought)
        self._network = network
        self._problems = problems
        self._reported: set[object] = set()
        # Dicts serve as sets that keep their order, so that problems come in the same order every time.
        self._changed_pools: dict[Pool, None] = {}
        self._changed_sites: dict[Site, None] = {}
        self._changed_channels: dict[Channel, None] = {}
        self._unnumbered: dict[Pool, list[Hosted]] = {}
        self._run = self._bandwidth = self._late = self._delay = 0
        self._totals = [0, 0, 0, 0, 0]
        self._total_delay = 0
        self._node_shares: dict[str, float] = {}
        self._link_shares: dict[str, float] = {}
        self._limited_nodes = sum(any((site.capacity or {}).values()) for site in network.sites.values())
        self._limited_links = sum(bool(link.bandwidth) for link in scenario.links)
        self.count = 0
        """How many instances are up."""
        for up in scenario.running:
            pool = network.pool(up.node, up.function)
            pool.before += up.count
            self._changed_pools[pool] = None

    def book(self, footprint: Footprint, protection: Protection | None, sign: int) -> None:
        """Adds a request (sign 1), or takes away one that an earlier slot added (sign -1)."""
        self._run += sign * exact(footprint.traffic_cost)
        self._bandwidth += sign * exact(footprint.bandwidth_cost)
        self._late += sign * exact(footprint.late_cost)
        self._delay += sign * exact(footprint.summed_delay)
        for channel, rate in footprint.crossings:
            channel.load += sign * exact(rate)
            self._changed_channels[channel] = None
        for flow in footprint.stages:
            pool = flow.pool
            self._changed_pools[pool] = None
            if pool.function.throughput is None:
                self._start(pool, sign, sign, flow.demand)
            elif not self._network.packed:
                pool.load += sign * flow.size
            elif flow.instance is None:
                self._unnumbered.setdefault(pool, []).append(flow)
            else:
                _load_instance(pool, flow.instance, sign * flow.size)
        if protection is not None:
            self._reserve(footprint, protection, sign)

    def _reserve(self, working: Footprint, protection: Protection, sign: int) -> None:
        """Books what changes in each failure, and the second instances of dedicated stages."""
        backup, hit, moved = protection
        for footprint, failures, way in ((working, hit, -1), (backup, moved, 1)):
            for channel, rate in footprint.crossings:
                shift(channel.shifts, failures, way * sign * exact(rate))
                self._changed_channels[channel] = None
            for flow, first in zip(footprint.stages, working.stages, strict=True):
                pool = flow.pool
                self._changed_pools[pool] = None
                if pool.function.throughput is None:
                    if pool is not first.pool:
                        self._start(pool, sign, 0, flow.demand)
                elif not self._network.packed:
                    shift(pool.shifts, failures, way * sign * flow.size)
                elif sign > 0:
                    pool.moving[flow] = failures, way
                else:
                    del pool.moving[flow]

    def settle(
        self, slot: int | None, slots: int, stated: Mapping[tuple[str, str], int] | None = None
    ) -> Cost:
        """Counts instances, checks the limits, and charges for this slot and the quiet ones after it.

        `stated` gives the counts to pack into, by node and function, where flows name no instance.
        """
        when = "" if slot is None else f"in slot {slot}, "
        setup = 0
        for pool in self._changed_pools:
            if (throughput := pool.function.throughput) is not None:
                if self._network.packed:
                    self._pack(pool, throughput, (stated or {}).get((pool.site.node.id, pool.function.id)))
                    self._check_instances(pool, throughput, when)
                    working = len(pool.loads)
                    count = max(working, self._check_failures(pool, throughput, when))
                else:
                    working = pooled_count(pool.load, throughput)
                    count = pooled_count(pool.load + worst_shift(pool.shifts)[1], throughput)
                if (count, working) != (pool.count, pool.working):
                    self._start(pool, count - pool.count, working - pool.working, pool.function.demand)
            setup += max(0, pool.count - pool.before) * exact(pool.setup_cost)
            pool.before = pool.count
            pool.peak = max(pool.peak, pool.count)
        for site in self._changed_sites:
            self._check_site(site, when)
        for channel in self._changed_channels:
            self._check_channel(channel, when)
        self._changed_pools.clear()
        self._changed_sites.clear()
        self._changed_channels.clear()

        charges = [setup, *(each * slots for each in (self._run, self._bandwidth, self._late, self._bought))]
        self._totals = [total + charge for total, charge in zip(self._totals, charges, strict=True)]
        self._total_delay += self._delay * slots
        return _cost(charges)

    def _start(self, pool: Pool, count: int, working: int, demand: Mapping[str, float]) -> None:
        """Changes a pool's instances, and how many of them work with nothing failed."""
        site = pool.site
        pool.count += count
        pool.working += working
        self.count += count
        self._run += count * exact(pool.run_cost + site.resource_cost(demand))
        for resource, amount in demand.items():
            site.used[resource] += count * exact(amount)
            site.working[resource] += working * exact(amount)
        self._changed_sites[site] = None

    def _pack(self, pool: Pool, throughput: float, wanted: int | None) -> None:
        flows = self._unnumbered.pop(pool, None)
        if not flows:
            return
        pool.site.guessed = True
        numbers, sizes = list(pool.loads), [flow.size for flow in flows]
        chosen = pack(sizes, list(pool.loads.values()), exact(throughput + TOLERANCE), wanted)
        # A plan's own numbers are never negative, so these cannot clash with one that it uses later.
        lowest = min([0, *numbers, *(flow.instance or 0 for flow in pool.moving)])
        numbers += range(lowest - 1, lowest - 2 - max(chosen) + len(numbers), -1)
        for flow, size, at in zip(flows, sizes, chosen, strict=True):
            flow.instance = numbers[at]
            _load_instance(pool, numbers[at], size)

    def _check_instances(self, pool: Pool, throughput: float, when: str) -> None:
        while pool.grown:
            number = pool.grown.pop()
            self._check_instance(pool, number, pool.loads.get(number, 0), throughput, when)

    def _check_failures(self, pool: Pool, throughput: float, when: str) -> int:
        """Checks a packed pool in each failure, and returns the most instances that one needs."""
        most = 0
        for failure, loads in packed_states(pool, throughput) if pool.moving else ():
            most = max(most, len(loads))
            for number, load in loads.items():
                self._check_instance(pool, number, load, throughput, when + self._during(failure))
        return most

    def _check_instance(self, pool: Pool, number: int, load: int, throughput: float, when: str) -> None:
        if load > exact(throughput + TOLERANCE):
            which = f"instance {number}" if number >= 0 else "an instance"
            self._report(
                pool,
                "throughput",
                f"{when}{which} of {pool.function.id!r} on {pool.site.node.id!r} takes "
                f"{rounded(load):.10g} Mb/s; its throughput is {throughput:.10g} Mb/s",
            )

    def _during(self, failure: int | None) -> str:
        return "" if failure is None else f"when {self._network.failures.listed[failure]} fails, "

    def _check_site(self, site: Site, when: str) -> None:
        share = 0.0
        for resource, total in site.used.items():
            used = rounded(total)
            site.peak[resource] = max(site.peak.get(resource, 0.0), used)
            if site.capacity is None:
                continue
            capacity = site.capacity.get(resource, 0.0)
            if capacity:
                share = max(share, used / capacity)
            working = rounded(site.working[resource])
            for needed, allowed, which in (
                (working, self._network.max_utilisation.nodes, ""),
                (used, 1.0, " with its standby instances"),
            ):
                if needed > capacity * allowed + TOLERANCE:
                    message = f"{when}node {site.node.id!r} needs {needed:.10g} {resource}{which}"
                    message += f"; it has {capacity:.10g}{_within(capacity, allowed)}{GUESSED * site.guessed}"
                    self._report((site, resource), "capacity", message)
        _note(self._node_shares, site.node.id, share)

    def _check_channel(self, channel: Channel, when: str) -> None:
        link, used = channel.link, rounded(channel.load)
        failure, more = worst_shift(channel.shifts)
        worst = rounded(channel.load + more)
        channel.peak, channel.worst = max(channel.peak, used), max(channel.worst, worst)
        if link.bandwidth is None:
            return
        forward, backward = self._network.channels[link.id]
        if link.bandwidth:
            _note(self._link_shares, link.id, rounded(max(forward.load, backward.load)) / link.bandwidth)
        for load, allowed, state in (
            (used, self._network.max_utilisation.links, None),
            (worst, 1.0, failure),
        ):
            if load > link.bandwidth * allowed + TOLERANCE:
                way = f" toward {link.target if channel is forward else link.source!r}" * link.duplex
                self._report(
                    channel,
                    "bandwidth",
                    f"{when}{self._during(state)}link {link.id!r} carries {load:.10g} Mb/s{way}; "
                    f"it has {link.bandwidth:.10g} Mb/s{_within(link.bandwidth, allowed)}",
                )

    def _report(self, limit: object, code: str, message: str) -> None:
        """Reports a limit the first time that it is broken."""
        if limit not in self._reported:
            self._reported.add(limit)
            self._problems.append(Problem(code, message))

    def node_balance(self) -> tuple[float, float]:
        """The peak and the Gini coefficient of the nodes' utilisation in the slot last settled."""
        return _balance(self._node_shares.values(), self._limited_nodes)

    def link_balance(self) -> tuple[float, float]:
        """The same for links."""
        return _balance(self._link_shares.values(), self._limited_links)

    def cost(self) -> Cost:
        """For all the slots settled."""
        return _cost(self._totals)

    def delay(self) -> float:
        """Summed over the flows, and over all the slots settled."""
        return rounded(self._total_delay)

    def instances(self, *, standby: bool = False) -> tuple[Instances, ...]:
        """The most that each node has run of each function, or the standby instances in the slot last settled."""
        nodes = {name: at for at, name in enumerate(self._network.sites)}
        functions = {name: at for at, name in enumerate(self._network.functions)}
        pools = self._network.pools.items()
        counts = {names: pool.count - pool.working if standby else pool.peak for names, pool in pools}
        found = [Instances(*names, count) for names, count in counts.items() if count]
        return tuple(sorted(found, key=lambda up: (nodes[up.node], functions[up.function])))

    def usage(self) -> Usage:
        """The most that each node and link has carried."""
        nodes = []
        for name, site in self._network.sites.items():
            listed = site.capacity or {}
            for resource in {**listed, **site.peak}:
                capacity = None if site.node.capacity == "unlimited" else listed.get(resource, 0.0)
                nodes.append(NodeUsage(name, resource, site.peak.get(resource, 0.0), capacity))
        links = (
            LinkUsage(name, max(one.peak, other.peak), one.link.bandwidth, _spare(one, other))
            for name, (one, other) in self._network.channels.items()
        )
        return Usage(tuple(nodes), tuple(links))


def _within(limit: float, share: float) -> str:
    return f", of which `max_utilisation` allows {limit * share:.10g}" if share < 1 and limit else ""


def _spare(one: Channel, other: Channel) -> float:
    return max(one.worst, other.worst) - max(one.peak, other.peak)


def _load_instance(pool: Pool, number: int, change: int) -> None:
    pool.loads[number] = pool.loads.get(number, 0) + change
    if change > 0:
        pool.grown.add(number)
    elif not pool.loads[number]:
        del pool.loads[number]


def _cost(charges: list[int]) -> Cost:
    return Cost(rounded(sum(charges)), *map(rounded, charges))


def _note(shares: dict[str, float], name: str, share: float) -> None:
    """Keeps only what is in use, so that idle parts of a large network cost no time."""
    if share:
        shares[name] = share
    else:
        shares.pop(name, None)


def _balance(busy: Collection[float], count: int) -> tuple[float, float]:
    """The largest of `count` values and their Gini coefficient, given those that are not 0."""
    if not busy:
        return 0.0, 0.0
    falling = sorted(busy, reverse=True)
    # The k-th largest, from 0, is over count − 1 − k others and under k.
    differences = sum(map(mul, falling, range(count - 1, -count, -2)))
    return falling[0], differences / (count * fsum(falling))
