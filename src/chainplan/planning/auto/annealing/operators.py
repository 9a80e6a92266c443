"""The operators that anneal. Each takes a length in iterations, and returns the share of the gap that it closes."""

import math
import time
from dataclasses import replace

import numpy as np

from chainplan.planning.auto.annealing.pair_schedule import propose_pairs
from chainplan.planning.auto.annealing.paths import Paths, find_paths
from chainplan.planning.auto.annealing.schedule import SWEEPS_PER_ITERATION, propose_hosts
from chainplan.planning.auto.parameters import SEARCH, Schedule
from chainplan.planning.auto.solution import Advice, Columns, Proposal, Solution
from chainplan.planning.auto.worker import Worker
from chainplan.solving.arrays import Floats
from chainplan.solving.stopping import StopRule


class Annealer:
    """One worker's annealing."""

    def __init__(self, worker: Worker) -> None:
        self._worker, self._board, self._batch = worker, worker.board, worker.batch
        self._paths: Paths | None = None
        self._paths_for: Advice | None = None
        self._speed = 0.0  # iterations a second

    def applies(self) -> bool:
        net = self._batch.net
        movable = self._board.free_to_move and self._worker.best.placed[self._batch.owner].any()
        return bool(len(net.blends) > 0 and len(net.hosts) > 1 and movable)

    def has_dive(self) -> bool:
        return self.applies() and bool(self._board.proposals)

    def nodes_bind(self) -> bool:
        advice = self._board.advice
        return self.has_dive() and bool(advice and advice.resources.any())

    def afresh(self, length: float) -> float:
        """From a temperature at which the plan melts."""
        worker, schedule = self._worker, SEARCH.fresh
        # Few stages can afford more heat.
        heat = min(
            4.0, (1 + worker.random.random()) * max(0.7, (SEARCH.few_stages / len(self._batch.owner)) ** 0.5)
        )
        schedule = replace(schedule, temperature=(heat * schedule.temperature[0], schedule.temperature[1]))
        rule = worker.until_first_dive(
            worker.rule_for(length, SEARCH.longest * (1 if self._board.proposals else 4))
        )
        found = self._anneal(self._from_best(np.zeros(self._batch.net.sites.shape)), schedule, rule)
        return worker.polish(found, length / 4) if found else 0.0

    def with_backups(self, length: float) -> float:
        """Melts the plan in the same way, or only warms it and packs it into one instance fewer."""
        worker, schedule, many = self._worker, SEARCH.paired, len(self._batch.owner) > SEARCH.few_stages
        heat, counts = 1 + worker.random.random(), np.zeros(self._batch.net.sites.shape)
        if self._board.proposals and worker.random.random() < 0.3:
            heat, counts = heat / 3, self._counts_less_one()
        schedule = replace(schedule, temperature=(heat * schedule.temperature[0], schedule.temperature[1]))
        rule = worker.rule_for(length, SEARCH.paired_share * (1 + many))
        found = self._anneal(self._from_best(counts), schedule, rule)
        return worker.polish(found, SEARCH.short_polish) if found else 0.0

    def _counts(self) -> Floats:
        """The best plan's shared instances."""
        working, best = self._worker.working, self._worker.best
        working.start_from(best.routes, best.placed)
        counts: Floats = working.routing.running["count"] * self._batch.shared[:, None].astype(float)
        return counts

    def _counts_less_one(self) -> Floats:
        counts = self._counts()
        if counts.any():
            counts.flat[self._worker.random.choice(np.flatnonzero(counts))] -= 1
        return counts

    def tighten(self, length: float) -> float:
        """Packs the best plan's load more closely into the instances that it has."""
        found = self._anneal(self._from_best(self._counts()), SEARCH.rounded, self._rule_for(length))
        return self._worker.polish(found, SEARCH.short_polish) if found else 0.0

    def oscillate(self, length: float) -> float:
        """From the latest dive, in and out of the nodes' capacities."""
        found = self._anneal(self._board.proposals[-1][1], SEARCH.oscillating, self._worker.rule_for(length))
        return self._worker.polish(found, SEARCH.short_polish) if found else 0.0

    def follow(self, proposal: Proposal, length: float) -> float:
        """Makes a plan of a dive: as it stands, and after annealing within its instances."""
        worker = self._worker
        solution = worker.realise(proposal.hosts, proposal.placed, proposal.counts, proposal.units)
        gain = worker.post(solution)
        if self.applies() and (found := self._anneal(proposal, SEARCH.rounded, self._rule_for(length))):
            solution = found if found.beats(solution) else solution
        return gain + worker.polish(solution, SEARCH.first_length / 2)

    def _rule_for(self, length: float) -> StopRule:
        """A short run gains nothing on a large scenario, so it may take as much of the time as it needs."""
        worker, usual = self._worker, self._worker.rule_for(math.inf)
        part = min(1.0, 0.15 + len(self._batch.owner) / SEARCH.few_stages / 1.5)
        affordable = usual.iterations if worker.counted else self._speed * (usual.end - usual.begin)
        rule = worker.rule_for(max(part * SEARCH.rounding_length, min(part * length, affordable)), 1.0)
        return (
            rule
            if worker.counted
            else replace(rule, end=max(rule.begin, rule.end - 2 * worker.realise_seconds))
        )

    def _from_best(self, counts: Floats) -> Proposal:
        best, proposals = self._worker.best, self._board.proposals
        columns = (
            proposals[-1][1].columns
            if proposals
            else Columns(np.zeros(0, np.int64), best.routes[:0], np.zeros(0))
        )
        if self._batch.buying:
            self._worker.working.start_from(best.routes, best.placed)
        return Proposal(
            self._batch.hosts_in(best.routes), counts, best.placed, columns, self._worker.working.units
        )

    def _anneal(self, start: Proposal, schedule: Schedule, rule: StopRule) -> Solution | None:
        worker, batch, advice = self._worker, self._batch, self._board.advice
        if self._paths is None or (advice is not self._paths_for and advice and advice.prices.link.any()):
            surcharges = (advice.prices if advice else batch.prices).link
            self._paths, self._paths_for = (
                find_paths(batch.net, surcharges, worker.working.work, rule),
                advice,
            )
        if self._paths is None or not start.placed[batch.owner].any():
            return None
        worth, began = advice.resources if advice else 0.0, time.monotonic()
        best, rng, backups = worker.best, worker.working.routing.rng, None
        if batch.protecting:
            hosts, backups, sweeps = propose_pairs(
                batch,
                self._paths,
                start,
                batch.backup_hosts_in(best.routes),
                best.scale(batch),
                schedule,
                rng,
                rule,
            )
        else:
            hosts, sweeps = propose_hosts(
                batch, self._paths, start, worth, best.scale(batch), schedule, rng, rule
            )
        worker.other_work += sweeps / SWEEPS_PER_ITERATION
        self._speed = sweeps / SWEEPS_PER_ITERATION / max(time.monotonic() - began, 1e-9)
        if not sweeps or rule.interrupted:
            return None
        return worker.realise(hosts, start.placed, start.counts, start.units, backups)
