"""The program of one recombination.

It ignores how flows pack into instances. Its answer is only a proposal, which is then booked like any other.
"""

import math

import numpy as np

from chainplan.engine.routes import arc_legs, arcs_of, hosts_table, spelling
from chainplan.engine.state import State, empty_state, pooled_count, try_route
from chainplan.engine.workload import leg_backs
from chainplan.model import TOLERANCE, InputError
from chainplan.planning.auto.board import Board
from chainplan.planning.auto.parameters import RecombineParameters
from chainplan.planning.auto.solution import Columns, PreviousPlan, Solution
from chainplan.solving.arrays import NONE, Floats, Indices, Ints
from chainplan.solving.highs import incumbent, load_matrix, run, set_start
from chainplan.solving.jit import bind
from chainplan.solving.program import Axis, Program
from chainplan.solving.stopping import StopRule


class Recombination:
    """The program for some columns, beside the requests booked in `fixed`."""

    def __init__(self, board: Board, fixed: State, units: Floats, columns: Columns, start: Solution) -> None:
        """`units` are bought for the fixed requests. The first columns must be the start's own."""
        self._batch, self._columns, self._program = batch, _, _ = board.batch, columns, Program()
        self._scale = start.scale(batch)
        # A request that must be placed may stay out only if some do already, and then at a price that outweighs all.
        dear = max(start.objective(batch) / 4, 50 * self._scale) * np.where(board.was_placed, 4, 1)
        weights = np.minimum(batch.rewards, math.inf)
        if board.standalone.waiting(start).any():
            weights = np.where(
                board.kept, math.inf, np.where(np.isinf(weights) | board.was_placed, dear, weights)
            )
        weights[board.kept] = math.inf
        requests, program = columns.requests, self._program
        self._free, owner = np.unique(requests, return_inverse=True)
        self._choose = program.columns("route", Axis(requests), money=self._route_costs())
        self._leave = program.columns(
            "out",
            Axis(self._free),
            money=np.nan_to_num(weights[self._free], posinf=0),
            most=np.isfinite(weights[self._free]) * 1.0,
        )
        rows = program.rows("one_route", Axis(self._free), least=1, most=1)
        program.put(rows[owner], self._choose, 1)
        program.put(rows, self._leave, 1)

        lengths = batch.load.requests["length"][requests]
        column = np.repeat(np.arange(len(requests)), lengths)
        position = np.arange(len(column)) - np.repeat(lengths.cumsum() - lengths, lengths)
        stages, hosts = (
            batch.load.requests["first"][requests][column] + position,
            hosts_table(columns.routes, column, position),
        )
        self._net, self._buy = (
            batch.within(units),
            np.full(len(batch.net.hosts) + len(batch.scenario.links), NONE),
        )
        if batch.buying:
            self._add_units(fixed, units, column, stages, hosts)
        self._limit_nodes(fixed, column, stages, hosts, *self._add_pools(fixed, column, stages, hosts))
        self._limit_links(fixed)
        if board.earlier and not board.free_to_move:
            self._limit_moves(board.earlier, start)
        self._start = np.flatnonzero(start.placed[self._free]), np.flatnonzero(~start.placed[self._free])

    def _add_units(self, fixed: State, units: Floats, column: Indices, stages: Indices, hosts: Ints) -> None:
        """Counts the units beyond the fixed ones. A stage that needs any needs a whole one."""
        batch, program = self._batch, self._program
        assert batch.spare
        offers, table = batch.spare.arrays.units, batch.load.stages[stages]
        sold = np.flatnonzero(offers["limit"] > units)
        prices, most = (
            batch.net.cost_weight * offers["cost"][sold],
            (offers["limit"] - units)[sold].clip(0, 1e6),
        )
        self._buy[sold] = program.columns("buy", Axis(sold), money=prices, most=most)
        free = self._net.resources["capacity"] - fixed.used["total"] + TOLERANCE
        starts = ~batch.shared[table["function"]] | (fixed.pools["flows"][table["function"], hosts] == 0)
        needs = starts & (batch.load.demands[table["demand"]] > free[hosts]).any(axis=1)
        pairs, pair = np.unique((stages * len(free) + hosts)[needs], return_inverse=True)
        rows = program.rows("needs_unit", Axis(pairs), most=0)
        program.put(rows[pair], self._choose[column[needs]], 1)
        bought = self._buy[pairs % max(1, len(free))]
        program.put(rows, bought, -1.0 * (bought != NONE))

    def _grow(self, rows: Indices, owners: Indices, adds: Floats) -> None:
        """Lets units raise these limits. `owners` are their hosts or links, and `adds` is in the rows' units."""
        self._program.put(rows, self._buy[owners], -adds * (self._buy[owners] != NONE))

    def _limit_moves(self, earlier: PreviousPlan, start: Solution) -> None:
        def moves(request: int, route: Ints) -> bool:
            return bool(earlier.kept[request]) and spelling(route) != spelling(earlier.routes[request])

        fixed = sum(
            moves(at, start.routes[at]) for at in np.setdiff1d(np.flatnonzero(earlier.kept), self._free)
        )
        row = self._program.rows("moves", Axis(np.zeros(1, np.int64)), most=earlier.max_moves - fixed)
        self._program.put(row, self._choose, np.array(list(map(moves, *self._columns[:2])), float))

    def _route_costs(self) -> Floats:
        """Apart from the instances of shared functions."""
        batch, sites = self._batch, self._batch.net.sites.copy()
        sites[batch.shared] = 0.0, 0.0
        net = batch.net._replace(sites=sites, packed=False)
        empty, price = empty_state(batch.scenario, batch.residual.numbering, net), bind(try_route)
        pairs = zip(self._columns.requests.tolist(), self._columns.routes, strict=True)
        figures = np.array([price(net, empty, batch.load, *pair)[:2] for pair in pairs]).reshape(-1, 2)
        costs: Floats = net.cost_weight * figures[:, 0] + net.delay_weight * figures[:, 1]
        return costs

    def _add_pools(
        self, fixed: State, column: Indices, stages: Indices, hosts: Ints
    ) -> tuple[Indices, Indices]:
        """Counts each pool's instances beyond the fixed ones. Returns the pools in use, and those columns."""
        batch, program, count = self._batch, self._program, len(self._batch.net.hosts)
        shared = batch.shared[batch.load.stages["function"][stages]]
        column, stages, hosts = column[shared], stages[shared], hosts[shared]
        pools, pool = np.unique(batch.load.stages["function"][stages] * count + hosts, return_inverse=True)
        held, prices = fixed.pools.ravel()[pools], batch.prices
        loads, warm = (
            held["total"] * batch.per_rate[pools // count, 0],
            (held["warm"] - held["count"]).clip(0),
        )
        setup, shares = prices.setup.ravel()[pools], batch.share[stages]
        most = np.ceil(np.bincount(pool, np.ceil(shares) if batch.net.packed else shares, len(pools)))
        added = program.columns(
            "instances", Axis(pools), money=prices.instance.ravel()[pools] + setup * (warm == 0), most=most
        )
        cold = program.columns(
            "started", Axis(pools[warm > 0]), money=setup[warm > 0], most=math.inf, whole=False
        )
        rows = program.rows("running", Axis(pools[warm > 0]), most=warm[warm > 0])
        program.put(rows, added[warm > 0], 1)
        program.put(rows, cold, -1)
        rows = program.rows("throughput", Axis(pools), most=(held["count"] - loads).clip(0))
        program.put(rows[pool], self._choose[column], shares)
        program.put(rows, added, -1)
        if batch.net.packed:
            rows = program.rows("large_flows", Axis(pools), most=held["count"])
            program.put(rows[pool], self._choose[column], 1.0 * (shares > 0.5))
            program.put(rows, added, -1)
        # A stage needs whole instances, however little of them it fills.
        needs = np.where(held["flows"][pool] == 0, pooled_count(shares), 0.0)
        pairs, pair = np.unique((stages * len(pools) + pool)[needs > 0], return_inverse=True)
        rows = program.rows("needs", Axis(pairs), most=0)
        program.put(rows[pair], self._choose[column[needs > 0]], needs[needs > 0])
        program.put(rows, added[pairs % max(1, len(pools))], -1)
        return pools, added

    def _limit_nodes(
        self, fixed: State, column: Indices, stages: Indices, hosts: Ints, pools: Indices, added: Indices
    ) -> None:
        batch, table = self._batch, self._batch.load.stages
        own, (functions, sites) = (
            ~batch.shared[table["function"][stages]],
            np.divmod(pools, max(1, len(batch.net.hosts))),
        )
        demands = batch.load.demands[np.concatenate([table["demand"][stages[own]], functions])]
        limits = np.concatenate([hosts[own], sites])[:, None] * demands.shape[1] + np.arange(demands.shape[1])
        users = np.broadcast_to(np.concatenate([self._choose[column[own]], added])[:, None], demands.shape)
        most = np.concatenate([np.ones(own.sum()), np.full(len(pools), math.inf)])[:, None]
        taking = demands > 0
        free = (self._net.resources["capacity"] - fixed.used["total"]).ravel()
        rows, unit = self._limit(
            "capacity",
            free,
            limits[taking],
            users[taking],
            demands[taking],
            np.broadcast_to(most, demands.shape)[taking],
        )
        if batch.spare:
            adds = batch.spare.arrays.sites["adds"].ravel() * batch.scenario.max_utilisation.nodes
            self._grow(rows, np.arange(len(rows)) // demands.shape[1], adds / unit)

    def _limit_links(self, fixed: State) -> None:
        batch, (requests, routes, _) = self._batch, self._columns
        if np.isfinite(batch.net.bandwidth).any() and len(requests):
            arcs = [arcs_of(route) for route in routes]
            column = np.repeat(np.arange(len(arcs)), list(map(len, arcs)))
            legs = batch.load.requests["first_leg"][requests][column] + np.concatenate(
                [arc_legs(route) for route in routes]
            )
            crossed, backs = batch.net.arcs[np.concatenate(arcs)], leg_backs(batch.load)[legs]
            two_way = backs > 0
            channels = np.concatenate([crossed["channel"], crossed["back"][two_way]])
            rates = np.concatenate([batch.load.legs["rate"][legs], backs[two_way]])
            # A leg counts once each way, however many of its request's routes cross the channel.
            column, legs = (
                np.concatenate([column, column[two_way]]),
                np.concatenate([2 * legs, 2 * legs[two_way] + 1]),
            )
            first = np.zeros(len(legs))
            first[np.unique(legs * len(batch.net.bandwidth) + channels, return_index=True)[1]] = 1
            rows, unit = self._limit(
                "bandwidth",
                self._net.bandwidth - fixed.carried["total"],
                channels,
                self._choose[column],
                rates,
                first,
            )
            if batch.spare:
                limits = batch.spare.arrays.channels
                adds = limits["adds"] * batch.scenario.max_utilisation.links
                self._grow(rows, len(batch.net.hosts) + limits["link"], adds / unit)

    def _limit(
        self, kind: str, free: Floats, limits: Indices, users: Indices, amounts: Floats, most: Floats
    ) -> tuple[Indices, Floats]:
        """A row for each limit that its users could overfill, in units of the largest user. Returns both."""
        tight = np.flatnonzero(np.bincount(limits, amounts * most, len(free)) > free)
        unit, rows = np.zeros(len(free)), np.full(len(free), -1)
        np.maximum.at(unit, limits, amounts)
        tight = tight[unit[tight] > 0]
        rows[tight] = self._program.rows(kind, Axis(tight), most=free[tight].clip(0) / unit[tight] + 1e-9)
        self._program.put(rows[limits], users, amounts / unit[limits])
        return rows, np.where(unit > 0, unit, 1.0)

    def solve(
        self, rule: StopRule, seed: int, parameters: RecombineParameters
    ) -> tuple[Indices, bool, float]:
        """The columns chosen, whether no choice is better, and the work in searches."""
        matrix = self._program.finish()
        costs = np.minimum(matrix.money / self._scale * 10, 1e9)
        options = {
            "mip_rel_gap": 0.0,
            "mip_abs_gap": 1e-3,
            "random_seed": seed % 2**31,
        }
        own, out = np.arange(len(self._start[0])), self._start[1]
        try:
            highs = load_matrix(matrix, costs, self._choose[:0], **options, **parameters.options)
        except InputError:
            return own, False, 0.0
        values = np.zeros(len(self._choose) + len(self._leave))
        values[own] = values[self._leave[out]] = 1
        set_start(highs, values)
        solved, found = run(highs, rule), incumbent(highs)
        work = parameters.searches_per_column * len(costs) + parameters.searches_per_pivot * max(
            0, highs.getInfo().simplex_iteration_count
        )
        return own if found is None else np.flatnonzero(found[self._choose] > 0.5), solved, work
