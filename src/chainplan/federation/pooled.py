"""The pooled model: members add up their capacity by area, and their bandwidth by pair of areas."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from chainplan.federation.curves import carry, curves_of, gain, lone_gains
from chainplan.federation.economy import Chains, Coalition, Dispatch, Structure, coalition_of, providers_of
from chainplan.federation.packing import pack
from chainplan.federation.pools import read_pools
from chainplan.federation.program import Program
from chainplan.federation.result import Supply
from chainplan.model import Scenario
from chainplan.solving.arrays import Floats
from chainplan.solving.stopping import StopRule

_STEPS_PER_CHAIN = 40
"""The length of the search that comes before the solver."""


class PooledEconomy:
    def __init__(self, scenario: Scenario, seed: int = 0) -> None:
        self.providers = providers_of(scenario)
        self.seed = seed
        self.pools, self._offers = read_pools(scenario, self.providers)
        pools = self.pools
        self.demand = np.zeros((len(pools.worth), len(pools.offer_start) - 1))
        chain_of_need = np.repeat(np.arange(len(pools.worth)), np.diff(pools.need_start))
        self.demand[chain_of_need, pools.need_pool] = pools.need_amount
        self.kinds = self._kinds()
        self.margins = self._margins()
        self.slack = 1e-9 * float(self.margins.sum())

    def _kinds(self) -> tuple[tuple[int, ...], ...]:
        """Providers are of a kind if they make the same offers, and share no link with anyone."""
        offers: list[list[tuple[object, ...]]] = [[] for _ in self.providers]
        for offer in self._offers:
            one, other = offer.owners
            for owner in {one, other}:
                offers[owner].append((offer.pool, offer.price, offer.capacity, -1 if one == other else owner))
        kinds = defaultdict(list)
        for provider, own in enumerate(offers):
            kinds[tuple(sorted(own))].append(provider)
        return tuple(map(tuple, kinds.values()))

    def _margins(self) -> Floats:
        """The most that each chain can earn: from one provider, or from all at a pair's maintenance."""
        count = len(self.providers)
        curves = curves_of(self.pools, [*(1 << at for at in range(count)), (1 << count) - 1])
        curves.maintenance[-1] = self.pools.maintenance[2]
        return np.asarray(lone_gains(self.pools, curves).max(axis=0, initial=0.0))

    def ceiling(self, deadline: StopRule) -> float:
        """A bound for every structure: the chains' margins, or all capacity pooled free of maintenance."""
        curves = curves_of(self.pools, [(1 << len(self.providers)) - 1])
        curves.maintenance[0] = 0.0
        together, _ = Program(self.pools, self.demand, curves, self.margins[None, :] > 0).relax(deadline)
        return min(together, float(self.margins.sum()))

    def warm_up(self) -> None:
        """Loads the search kernel, or on first use compiles it, so that no time limit is spent on that."""
        pack(self.pools, (1,), self.margins, int(self.margins.any()), StopRule.after(0), seed=0, enough=0.0)

    def program(self, structure: Structure) -> Program:
        curves = curves_of(self.pools, structure)
        return Program(self.pools, self.demand, curves, lone_gains(self.pools, curves) > 0)

    def dispatch(
        self,
        structure: Structure,
        deadline: StopRule,
        *,
        chains: Chains = None,
        beat: float = 0.0,
        solver: bool = True,
    ) -> Dispatch:
        """Tries the cheap steps first: a relaxation, then a short search, and only then the solver."""
        curves = curves_of(self.pools, structure)
        gains = np.maximum(lone_gains(self.pools, curves), 0.0)
        if chains is not None:
            gains[:, [chain not in chains for chain in range(gains.shape[1])]] = 0.0
        margins = gains.max(axis=0)
        best = Dispatch(structure, (0,) * len(margins), 0.0, float(margins.sum()))
        if best.bound <= beat:
            return best
        program = Program(self.pools, self.demand, curves, gains > 0)
        bound = min(best.bound, program.relax(deadline)[0])
        if bound > beat + self.slack:
            steps, enough = _STEPS_PER_CHAIN * np.count_nonzero(margins), bound - self.slack
            _, servers = pack(
                self.pools, structure, margins, int(steps), deadline, seed=self.seed, enough=enough
            )
            best = self.settle(structure, servers)
        beat = max(beat, best.welfare)
        if solver and bound > beat + self.slack and deadline.left:
            rows, proven = program.solve(deadline, beat)
            found = self.settle(structure, [structure[row] if row >= 0 else 0 for row in rows])
            best, bound = max(best, found, key=lambda each: each.welfare), min(bound, proven)
        return replace(best, bound=max(bound, best.welfare))

    def settle(self, structure: Structure, servers: Sequence[Coalition]) -> Dispatch:
        """Works out a dispatch's welfare afresh, leaving out any chain that rounding let in."""
        curves = curves_of(self.pools, structure)
        loads = np.zeros(curves.end.shape)
        served, welfare = [0] * len(servers), 0.0
        for chain, server in enumerate(servers):
            if server:
                row = structure.index(server)
                gained = gain(self.pools, curves, row, loads[row], chain)
                if gained > -np.inf:
                    carry(self.pools, loads[row], chain, 1.0)
                    served[chain] = server
                    welfare += gained
        return Dispatch(structure, tuple(served), welfare, np.inf)

    def profit(self, dispatch: Dispatch, federation: Coalition) -> float:
        own = [server if server == federation else 0 for server in dispatch.servers]
        return self.settle((federation,), own).welfare

    def supplies(self, dispatch: Dispatch) -> Iterator[tuple[Supply, ...]]:
        """For each chain, what it takes from whom. Earlier chains get the cheaper offers."""
        left = self.pools.offer_capacity.tolist()

        def take(pool: int, need: float, server: Coalition) -> Iterator[Supply]:
            for at in range(self.pools.offer_start[pool], self.pools.offer_start[pool + 1]):
                offer, amount = self._offers[at], min(need, left[at])
                owners, is_link = sorted(set(offer.owners)), offer.pool[0] == "link"
                if amount > 0 and not coalition_of(owners) & ~server:
                    need, left[at] = need - amount, left[at] - amount
                    yield Supply(
                        providers=tuple(self.providers[owner] for owner in owners),
                        kind="link" if is_link else "node",
                        id=offer.id,
                        resource="bandwidth" if is_link else offer.pool[2],
                        amount=amount,
                        cost=amount * offer.price,
                    )

        for needs, server in zip(self.demand.tolist(), dispatch.servers, strict=True):
            yield tuple(each for pool, need in enumerate(needs) if need for each in take(pool, need, server))
