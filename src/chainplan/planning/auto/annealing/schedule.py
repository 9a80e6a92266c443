"""One annealing run, from hot to cold."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from chainplan.engine.routes import hosts_table
from chainplan.engine.state import pooled_count
from chainplan.planning.auto.annealing.costs import new_costs
from chainplan.planning.auto.annealing.moves import (
    ASSIGNMENT,
    FILL,
    MOVE,
    ROOM,
    Annealing,
    Cooling,
    anneal,
)
from chainplan.planning.auto.annealing.paths import Paths
from chainplan.planning.auto.batch import Batch
from chainplan.planning.auto.parameters import Schedule
from chainplan.planning.auto.solution import Columns, Proposal
from chainplan.solving.arrays import Floats, Ints
from chainplan.solving.jit import bind
from chainplan.solving.rng import Rng
from chainplan.solving.stopping import StopRule

SWEEPS_PER_ITERATION = 10
_MOVES_BETWEEN_LOOKS = 100_000
_PREPAID_UNTIL = 0.9
"""From this point of the run on, instances that were taken as paid for cost what they really do."""
_UPRIGHT_FROM = 0.95
"""From here the ramps become steps, so that no pool keeps a sliver of an instance."""
_CANDIDATES = 8
OVERDUE = 30.0
"""The penalty for missing a hard delay limit, as a temperature."""


def propose_hosts(
    batch: Batch,
    paths: Paths,
    start: Proposal,
    worth: Floats | float,
    scale: float,
    schedule: Schedule,
    rng: Rng,
    rule: StopRule,
) -> tuple[Ints, int]:
    """Better hosts for the stages of the placed requests, and the sweeps made. `scale` is the unit of temperature."""
    hosts, prepaid, placed, columns, units = start
    net, load = batch.within(units), batch.load
    stages = np.flatnonzero(placed[batch.owner]).astype(np.int32)
    assigned = np.zeros(len(batch.owner), ASSIGNMENT)
    assigned["share"], assigned["request"], assigned["host"] = batch.share, batch.owner, hosts
    kinds = np.where(batch.shared, batch.shared.cumsum(), 0)
    assigned["kind"] = kinds[load.stages["function"]]
    unit_price = scale * len(stages) / batch.usage(stages)
    demands = load.demands[load.stages["demand"]]
    lump = np.divide(
        demands.sum(axis=0),
        (demands > 0).sum(axis=0),
        out=np.ones(demands.shape[1]),
        where=demands.any(axis=0),
    )
    matters = (net.resources["capacity"] < demands.T @ pooled_count(batch.share)) | (
        (batch.prices.resource > 0) & demands[~batch.shared[load.stages["function"]]].any(axis=0)
    )
    listed = np.argsort(~matters, axis=1, kind="stable")[:, : matters.sum(axis=1).max()]
    rooms, unit_price, lump = np.zeros(listed.shape, ROOM), unit_price[listed], lump[listed]
    rooms["kind"], rooms["price"] = (
        listed,
        np.take_along_axis(worth + np.zeros(matters.shape), listed, axis=1),
    )
    fills = np.zeros(net.sites.shape, FILL)
    fills["warm"] = batch.residual.state.pools["warm"]
    state = Annealing(
        assigned=assigned,
        costs=new_costs(load),
        fills=fills,
        rooms=rooms,
        candidates=_candidates(batch, hosts, columns),
        stages=stages.copy(),
        first=np.zeros((kinds.max() + 1) * len(net.hosts) + 1, np.int32),
        movable=stages,
        undo=np.zeros(2 * int(load.requests["length"].max()), MOVE),
        rng=rng,
    )

    done = 0
    for point in cooling(schedule, rule, len(stages), bool(prepaid.any())):
        fills["prepaid"], leniency = prepaid * point.prepaid, schedule.leniency * (1 - point.progress) ** 2
        if point.last:
            rooms["floor"], rooms["price"] = 100 * unit_price, 0.0
        else:
            rooms["floor"] = unit_price * between(schedule.floor, point.progress)
            rooms["stiffness"] = unit_price / lump * between(schedule.stiffness, point.progress)
            done += point.sweeps
        figures = scale * point.temperature, point.steepness, leniency, OVERDUE * scale
        cold = Cooling(*figures, schedule.draws, schedule.price_step)
        bind(anneal)(net, batch.prices, load, paths, state, cold, point.sweeps)
    return assigned["host"].astype(np.int32), done


class Point(NamedTuple):
    """A stretch of a run. While `prepaid`, the instances that the run started from count as running."""

    progress: float
    temperature: float
    steepness: float
    prepaid: bool
    sweeps: int
    first: bool
    last: bool = False


def cooling(schedule: Schedule, rule: StopRule, stages: int, prepaid: bool) -> Iterator[Point]:
    """The stretches until the rule ends the run, and then a last one that only descends."""
    sweeps = max(1, int(min(_MOVES_BETWEEN_LOOKS / stages, rule.iterations * SWEEPS_PER_ITERATION / 64)))
    done = 0
    while (progress := rule.progress(done / SWEEPS_PER_ITERATION)) < 1:
        ending = max(0.0, progress - _UPRIGHT_FROM) / (1 - _UPRIGHT_FROM)
        steepness = between(schedule.steepness, progress if prepaid else progress**2) * 1e4**ending
        temperature = between(schedule.temperature, progress) * (1 - ending)
        yield Point(progress, temperature, steepness, progress < _PREPAID_UNTIL, sweeps, done == 0)
        done += sweeps
    yield Point(1.0, 0.0, 1e7, False, 3, done == 0, last=True)


def between(ends: tuple[float, float], progress: float) -> float:
    return float(ends[0] * (ends[1] / ends[0]) ** progress)


def _candidates(batch: Batch, hosts: Ints, columns: Columns) -> Ints:
    """For each stage, the hosts that its request's columns of least regret give it, repeated to fill a row."""
    if not len(columns.requests):
        return np.zeros((len(hosts), 0), np.int32)
    order, counts = (
        np.lexsort((columns.regrets, columns.requests)),
        np.bincount(columns.requests, minlength=batch.size),
    )
    ranks = (counts.cumsum() - counts)[:, None] + np.arange(_CANDIDATES) % counts.clip(1)[:, None]
    rows = order[np.minimum(ranks, len(order) - 1)][batch.owner]
    positions = np.arange(len(hosts)) - batch.load.requests["first"][batch.owner]
    known = (counts > 0)[batch.owner, None]
    return np.where(
        known, hosts_table(columns.routes, rows, positions[:, None] * known), hosts[:, None]
    ).astype(np.int32)
