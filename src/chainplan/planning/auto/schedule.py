"""The schedule of an annealing run."""

import numpy as np

from chainplan.engine.routes import hosts_table
from chainplan.planning.auto.anneal import ASSIGNMENT, FILL, MOVE, REQUEST_COST, Annealing, Cooling, anneal
from chainplan.planning.auto.batch import Batch
from chainplan.planning.auto.paths import Paths
from chainplan.planning.auto.working import Solution
from chainplan.solving.arrays import NONE, Ints
from chainplan.solving.jit import bind
from chainplan.solving.rng import Rng
from chainplan.solving.stopping import StopRule

_SWEEPS_PER_ITERATION = 10
_MOVES_BETWEEN_LOOKS = 100_000
# Temperatures, as shares of one stage's part of the objective, and how steep the ramps get before the end.
_HOT, _COLD, _STEEP = 0.13, 0.022, 100.0


def propose_hosts(batch: Batch, paths: Paths, start: Solution, rng: Rng, rule: StopRule, heat: float) -> Ints:
    """A host for each stage of the placed requests, by row of the workload. `heat` scales the temperature."""
    net, load = batch.net, batch.load
    stages = np.flatnonzero(start.placed[batch.owner]).astype(np.int32)
    assigned = np.zeros(len(batch.owner), ASSIGNMENT)
    assigned["share"], assigned["request"], assigned["host"] = batch.share, batch.owner, NONE
    owners = batch.owner[stages]
    assigned["host"][stages] = hosts_table(start.routes, owners, stages - load.requests["first"][owners])
    fills = np.zeros(net.sites.shape, FILL)
    fills["warm"] = batch.residual.state.pools["warm"]
    state = Annealing(
        assigned=assigned,
        costs=np.zeros(batch.size, REQUEST_COST),
        fills=fills,
        used=np.zeros(net.resources.shape),
        stages=stages,
        first=np.zeros(net.sites.size + 1, np.int32),
        spare=stages.copy(),
        undo=np.zeros(2 * int(load.requests["length"].max()), MOVE),
        rng=rng,
    )
    objective = start.objective(batch)
    scale, unit_price = objective / len(stages), objective / np.maximum(batch.usage(stages), 1e-12)

    def run(temperature: float, steepness: float, overfill: float, sweeps: int) -> None:
        point = Cooling(scale * temperature, steepness, unit_price * overfill, 30 * scale)
        bind(anneal)(net, batch.prices, load, paths, state, point, sweeps)

    sweeps = max(
        1, int(min(_MOVES_BETWEEN_LOOKS / len(stages), rule.iterations * _SWEEPS_PER_ITERATION / 64))
    )
    done = 0
    while (progress := rule.progress(done / _SWEEPS_PER_ITERATION)) < 1:
        # The last twentieth makes the risers upright, so that no pool keeps a sliver of an instance.
        ending = max(0.0, progress - 0.95) * 20
        temperature = heat * _HOT * (_COLD / _HOT / heat) ** progress * (1 - ending)
        run(temperature, _STEEP ** (progress**2) * 1e4**ending, 10**progress, sweeps)
        done += sweeps
    run(0.0, 1e7, 100.0, 2)
    hosts: Ints = assigned["host"].astype(np.int32)
    return hosts
