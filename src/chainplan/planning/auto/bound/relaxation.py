"""The Python side of the relaxation."""

import math
from dataclasses import astuple
from typing import NamedTuple

import numpy as np

from chainplan.engine.network import Network
from chainplan.engine.prices import marginal_prices
from chainplan.engine.state import empty_state, with_bins
from chainplan.engine.workspace import Workspace
from chainplan.model import MAX_CHAIN
from chainplan.planning.auto.batch import Batch
from chainplan.planning.auto.bound.arrays import (
    BID,
    COLUMN,
    COUNT_ROW,
    DEMAND,
    ENTRY,
    POOL,
    SCHEDULE,
    TALLY,
    Relaxed,
)
from chainplan.planning.auto.bound.ascent import ascend
from chainplan.planning.auto.bound.limits import new_limits, second_instances
from chainplan.planning.auto.bound.pools import COUNTS_TRIED, KNAPSACK_DEPTH
from chainplan.planning.auto.bound.pricing import group_entries, price_requests
from chainplan.planning.auto.bound.regions import find_regions
from chainplan.planning.auto.parameters import ASCENT, ROOT, TREE
from chainplan.solving.arrays import NONE, Floats, Ints, Mask, Records
from chainplan.solving.jit import bind
from chainplan.solving.stopping import StopRule

_NO_ROUTES = np.zeros((0, 1), np.int32)
_WORK_PER_SEARCH, _WORK_PER_HOST = 2_500, 100
"""How many of the ascent's steps take as long as a search."""
_MOST_BARRED = 20_000_000
_ROUNDING = 1e-12
"""A bound gives up this share of the sizes of its terms, for the rounding of their sum."""


class Branch(NamedTuple):
    """sign × (the function's instances in the region) ≥ least.

    With a `stage`, the region is a host: the stage runs there if the sign is positive, and otherwise elsewhere.
    If the function is NONE, it counts the units of the expansion that has the region's number.
    """

    function: int
    region: int
    sign: int
    least: float
    stage: int | None = None


class Multipliers(NamedTuple):
    """A copy, from which the ascent can go on."""

    bids: Floats
    loads: Floats
    resources: Floats
    channels: Floats
    rows: Records
    least: Floats
    most: Floats
    units: Records
    assignments: tuple[Branch, ...]


class Relaxation:
    """For the `members` of a batch. One whose price passes its reward stays out, at that cost."""

    def __init__(self, batch: Batch, net: Network, rewards: Floats, scale: float) -> None:
        """`net` has the objective's weights, and `scale` is about the objective."""
        self.batch, (functions, hosts) = batch, net.sites.shape
        self._empty = empty_state(batch.scenario, batch.residual.numbering, net)
        base, warm = marginal_prices(net), self._empty.pools["warm"]
        self.tracked: Mask = batch.shared | (warm * base.setup).any(axis=1)
        """By function: whether its instances' cost depends on other requests, so that pools pay it."""
        resources, channels, units, gated = new_limits(batch, net, scale)
        self.counted = self.tracked.copy()
        """The same, less the dedicated functions that have pools only to bid for a host's first unit."""
        self.tracked |= gated.any(axis=1)
        self._most_units = units["most"].copy()
        self._seconds = second_instances(batch, net) * np.isinf(rewards)
        sites = net.sites.copy()
        sites[self.tracked] = 0.0, 0.0
        self._net = net._replace(sites=sites)
        self._base, self._prices = marginal_prices(self._net), marginal_prices(self._net)
        self._empty = with_bins(self._empty, MAX_CHAIN)
        self._unit = scale / max(1, batch.size)

        pools = np.zeros((functions, hosts), POOL)
        pools["cost"], pools["setup"], pools["warm"] = base.instance, base.setup, warm
        pools["tracked"], pools["scale"] = self.tracked[:, None], base.instance + base.setup
        pools["dedicated"] = ~batch.shared[:, None]
        pools["value"] = (base.instance + base.setup * (warm == 0)) * self.tracked[:, None]
        pools["gated"] = gated
        floor = np.minimum(self._unit / batch.share.mean(), scale) if len(batch.share) else scale
        pools["scale"] = np.maximum(np.minimum(pools["scale"], 10 * scale), 0.1 * floor)
        self._shared = np.flatnonzero(batch.shared)

        slots = int(np.clip(ROOT.columns // max(1, batch.size), ROOT.fewest_slots, ROOT.most_slots))
        requests, stages = np.zeros(batch.size, DEMAND), len(batch.owner)
        requests["reward"] = requests["price"] = rewards
        requests["scale"] = self._unit
        self._floors = np.full(batch.size, 0.05 * self._unit)
        self.regions = find_regions(batch)
        self.state = Relaxed(
            requests=requests,
            columns=np.zeros((batch.size, slots), COLUMN),
            routes=np.zeros((batch.size, slots, batch.blank_routes.shape[1]), np.int32),
            column_entries=np.zeros((stages, slots), np.int32),
            first_entry=np.full(stages, NONE, np.int32),
            entries=np.zeros(1, ENTRY),
            bids=np.zeros(1, BID),
            pools=pools.ravel(),
            resources=resources,
            channels=channels,
            units=units,
            rows=np.zeros(0, COUNT_ROW),
            regions=self.regions.hosts,
            barred=np.zeros((0, hosts), np.bool_),
            taken=np.zeros((COUNTS_TRIED, stages)),
            fixed=np.zeros(stages, np.int32),
            stack=np.zeros(KNAPSACK_DEPTH, np.int64),
            values=np.zeros(COUNTS_TRIED),
            awake=np.zeros(slots, np.int32),
            tally=np.zeros(1, TALLY),
            schedule=np.array([astuple(ASCENT)], SCHEDULE),
        )
        self.pools, self._tally = pools, self.state.tally[0]
        self._rest = -math.inf
        self._assignments: tuple[Branch, ...] = ()
        self.estimate = 0.0
        """The value of the multipliers on the columns so far. It is at least the bound that they prove."""

    @property
    def searches(self) -> float:
        """All its work so far, counted in searches."""
        return float(
            self._tally["searches"]
            + self._tally["work"] / (_WORK_PER_SEARCH + _WORK_PER_HOST * len(self._net.hosts))
        )

    @property
    def entries(self) -> int:
        return int(self._tally["entries"])

    def confine(self, members: Mask) -> None:
        """Makes these the members, and drops every limit on counts but those that their loads imply."""
        batch, requests = self.batch, self.state.requests
        requests["member"], self._members = members, np.flatnonzero(members).astype(np.int32)
        stages = members[batch.owner]
        functions, shares = batch.load.stages["function"][stages], batch.share[stages]
        count = len(self.tracked)
        most = np.ceil(np.bincount(functions, shares, count))
        if batch.net.packed:
            most = np.maximum(most, np.bincount(functions, minlength=count))
        self.pools["least"], self.pools["most"] = 0.0, most[:, None]
        self.state.units["least"], self.state.units["most"] = 0.0, self._most_units
        self._share_room(slice(None))
        self._assign(())
        known = {(row["function"], row["region"]): row["value"] for row in self.state.rows if row["sign"] > 0}
        rows = [
            (
                known.get((function, region), 0.0),
                0.0,
                1.0,
                least,
                self.pools["scale"][function].min() * self.regions.weights[region],
                function,
                region,
            )
            for function, region, least in self.regions.fewest_instances(
                members & np.isinf(requests["reward"])
            )
        ]
        self.state = self.state._replace(rows=np.array(rows, COUNT_ROW))

    def impose(self, branch: Branch) -> None:
        function, region, sign, least, stage = branch
        if stage is not None:
            return self._assign((*self._assignments, branch))
        if function == NONE:
            self.state.units["least" if sign > 0 else "most"][region] = abs(least)
            return self._share_room(slice(None))
        hosts, pools = self.regions.hosts[region], self.pools[function]
        if sign < 0:
            pools["most"][hosts] = np.minimum(pools["most"][hosts], -least)
        elif hosts.sum() == 1:
            pools["least"][hosts] = least
            self._share_room(hosts)
        if hosts.sum() > 1:
            rows = self.state.rows
            same = (rows["function"] == function) & (rows["region"] == region) & (rows["sign"] == sign)
            row = rows["value"][same].sum(), 0.0, sign, least, pools["scale"].min(), function, region
            self.state = self.state._replace(rows=np.concatenate([rows[~same], np.array([row], COUNT_ROW)]))

    def _assign(self, branches: tuple[Branch, ...]) -> None:
        if branches == self._assignments:
            return
        if not len(self.state.barred):
            self.state = self.state._replace(
                barred=np.zeros((len(self.batch.owner), len(self._net.hosts)), np.bool_)
            )
        barred, entries = self.state.barred, self.state.entries[: self.entries]
        barred[[branch.stage or 0 for branch in self._assignments]] = False
        for branch in branches:
            barred[branch.stage] |= (np.arange(barred.shape[1]) == branch.region) != (branch.sign > 0)
        entries["barred"], self._assignments = (
            barred[entries["stage"], entries["pool"] % barred.shape[1]],
            branches,
        )

    def round_up(self, function: int, host: int) -> None:
        """Demands a pool's next whole count, if there is room for it."""
        pool = self.pools[function, host]
        pool["least"] = max(pool["least"], min(math.ceil(pool["mean"]), pool["most"]))
        self._share_room(slice(host, host + 1))

    def _share_room(self, hosts: slice | Mask) -> None:
        """Limits each of these hosts' pools to what fits beside the instances that the others must run."""
        demands, least, most = (
            self.batch.load.demands[self._shared],
            self.pools["least"][:, hosts],
            self.pools["most"][:, hosts],
        )
        limits, units = (
            self.state.resources,
            self.state.units[self.state.units["owner"] < len(self._net.hosts)],
        )
        bought = np.zeros(len(limits))
        bought[units["owner"]] = units["most"]
        most[(self.pools["gated"] & (bought == 0))[:, hosts]] = 0.0
        spare = (limits["capacity"] + bought[:, None] * limits["adds"])[hosts] * (1 + 1e-12) - np.einsum(
            "fh,fk->hk", least[self._shared], demands
        )
        fitting = np.divide(
            spare,
            demands[:, None],
            out=np.full((len(demands), *spare.shape), math.inf),
            where=demands[:, None] > 0,
        )
        most[self._shared] = np.minimum(
            most[self._shared], least[self._shared] + np.floor(fitting.min(axis=2))
        )
        self.pools["most"][:, hosts] = most

    def settled(self, wholes: Floats) -> Mask:
        """By function and region: whether the limits already rule out one side of this whole count."""
        regions = self.regions.hosts.astype(float)
        least, most = (np.einsum("fh,rh->fr", self.pools[name], regions) for name in ("least", "most"))
        for _, _, sign, bound, _, function, region in self.state.rows.tolist():
            if sign > 0:
                least[function, region] = max(least[function, region], bound)
            else:
                most[function, region] = min(most[function, region], -bound)
        settled: Mask = (wholes < least) | (wholes >= most) | ~self.counted[:, None]
        return settled

    def split_stage(self) -> tuple[Branch, Branch] | None:
        """Two branches on the largest stage that its routes put on several hosts, if there is one."""
        state, batch, hosts = self.state, self.batch, len(self._net.hosts)
        if not 0 < len(batch.owner) * hosts <= _MOST_BARRED or not self.entries:
            return None
        live = np.arange(state.columns.shape[1]) < state.requests["columns"][:, None]
        means = np.where(live, state.columns["mean"], 0.0)[batch.owner]
        usage = np.bincount(state.column_entries.ravel(), means.ravel(), self.entries)[: self.entries]
        entries = state.entries[: self.entries]
        split = (
            np.minimum(usage, 1 - state.requests["out"][batch.owner[entries["stage"]]] - usage)
            * ~entries["barred"]
        )
        scores = np.where(
            split > TREE.whole,
            split * (entries["price"].clip(0, 1e300) + entries["scale"] * entries["share"]),
            0.0,
        )
        if not scores.any():
            return None
        stage, pool = entries[["stage", "pool"]][scores.argmax()].tolist()
        return Branch(0, pool % hosts, -1, 0, stage), Branch(0, pool % hosts, 1, 0, stage)

    def save(self) -> Multipliers:
        state = self.state
        tables = state.entries[: self._tally["entries"]], state.pools, state.resources, state.channels
        bids, loads, resources, channels = (table["value"].copy() for table in tables)
        return Multipliers(
            bids,
            loads,
            resources,
            channels,
            state.rows.copy(),
            self.pools["least"].copy(),
            self.pools["most"].copy(),
            state.units[["least", "most"]].copy(),
            self._assignments,
        )

    def restore(self, saved: Multipliers) -> None:
        self.state = state = self.state._replace(rows=saved.rows.copy())
        state.entries["value"][len(saved.bids) :] = 0.0
        for table, values in zip(
            (state.entries[: len(saved.bids)], state.pools, state.resources, state.channels),
            saved,
            strict=False,
        ):
            table["value"], table["trend"] = values, 0.0
        self.pools["least"], self.pools["most"] = saved.least, saved.most
        state.units[["least", "most"]] = saved.units
        self._assign(saved.assignments)

    def add_routes(self, routes: Ints, placed: Mask, work: Workspace) -> None:
        """Takes a plan's routes as columns."""
        self._tally["longest"] = max(self._tally["longest"], routes.shape[1])
        self._price(np.flatnonzero(placed).astype(np.int32), work, routes)
        bind(group_entries)(self._net, self.batch.load, self.state, self._floors)

    def compact(self, idle: int) -> None:
        """Drops the columns unused for this many iterations, and the entries that then play no part.

        The rest are put in order of stage, which makes an iteration faster. Saved multipliers no longer apply.
        """
        state, owner = self.state, self.batch.owner
        live = (np.arange(state.columns.shape[1]) < state.requests["columns"][:, None]) & (
            state.columns["used"] > self._tally["clock"] - idle
        )
        order, requests = np.argsort(~live, axis=1, kind="stable"), np.arange(len(live))[:, None]
        state.columns[:], state.routes[:] = state.columns[requests, order], state.routes[requests, order]
        state.column_entries[:] = np.take_along_axis(state.column_entries, order[owner], axis=1)
        state.requests["columns"], state.requests["best"] = live.sum(axis=1), 0
        entries = state.entries[: self._tally["entries"]]
        needed = entries["value"] > 0
        needed[state.column_entries[live[requests, order][owner]]] = True
        kept = np.flatnonzero(needed)
        kept = kept[np.argsort(entries["stage"][kept], kind="stable")]
        numbers = np.zeros(len(state.entries), np.int32)
        numbers[kept] = np.arange(len(kept))
        state.column_entries[:], self._tally["entries"] = numbers[state.column_entries], len(kept)
        entries[: len(kept)] = entries[kept]
        stages = entries["stage"][: len(kept)]
        entries["next"][: len(kept)] = np.where(
            np.diff(stages, prepend=NONE) == 0, np.arange(len(kept)) - 1, NONE
        )
        pools = entries["pool"][: len(kept)]
        state.pools["members"] = sizes = np.bincount(pools, minlength=len(state.pools))
        ranked = np.lexsort((entries["place"][: len(kept)], pools))
        entries["place"][ranked] = np.arange(len(kept)) - np.repeat(sizes.cumsum() - sizes, sizes)
        state.first_entry[:] = NONE
        np.maximum.at(state.first_entry, stages, np.arange(len(kept), dtype=np.int32))
        bind(group_entries)(self._net, self.batch.load, state, self._floors)

    def ascend(self, iterations: int, first: float, last: float) -> None:
        paid, self._rest = bind(ascend)(self._net, self.batch.load, self.state, iterations, first, last)
        self.estimate = paid + self._rest + self._seconds[self._members].sum()

    def prove(self, work: Workspace, rule: StopRule, alternatives: int = 0) -> float:
        """Prices every member, and returns the bound of the multipliers. Call `ascend` first.

        It also adds this many of each member's next best routes.
        """
        state, prices = self.state, self._prices
        np.add(self._base.resource, state.resources["value"], out=prices.resource)
        prices.link[:], state.requests["lower"] = state.channels["value"], 0.0
        for start in range(0, len(self._members), self.batch.chunk):
            if start and not rule.left:
                break
            self._price(self._members[start : start + self.batch.chunk], work, _NO_ROUTES, alternatives)
        bind(group_entries)(self._net, self.batch.load, self.state, self._floors)
        state.requests["lower"][self._members] += self._seconds[self._members]
        paid = float(state.requests["lower"].sum())
        return (
            paid + self._rest - _ROUNDING * (paid + abs(self._rest))
            if paid + self._rest < math.inf
            else math.inf
        )

    def _price(self, requests: Ints, work: Workspace, routes: Ints, alternatives: int = 0) -> None:
        batch, state = self.batch, self.state
        needed = self._tally["entries"] + batch.load.requests["length"][requests].sum() * (1 + alternatives)
        if needed > len(state.entries):
            entries = np.zeros(3 * needed // 2, ENTRY)
            entries[: len(state.entries)] = state.entries
            state = state._replace(entries=entries, bids=np.zeros(len(entries), BID))
        if (missing := self._tally["longest"] - state.routes.shape[2]) > 0:
            state = state._replace(routes=np.pad(state.routes, ((0, 0), (0, 0), (0, missing + 8))))
        self.state = state
        bind(price_requests)(
            batch.searches,
            self._net,
            self._empty,
            self._prices,
            batch.load,
            batch.share,
            work,
            state,
            requests,
            routes,
            alternatives,
        )
