"""The schedule of an annealing run."""

import numpy as np

from chainplan.engine.jit import Ints, bind
from chainplan.engine.state import NONE
from chainplan.planning.auto.anneal import FILL, MOVE, SEAT, TRIP, Heat, Melt, anneal
from chainplan.planning.auto.batch import Batch
from chainplan.planning.auto.dice import Dice
from chainplan.planning.auto.draft import Solution
from chainplan.planning.auto.pace import Pace
from chainplan.planning.auto.paths import Paths

_SWEEPS_PER_ITERATION = 10
_MOVES_BETWEEN_LOOKS = 100_000
# Temperatures, as shares of one stage's part of the objective, and how steep the ramps get before the end.
_HOT, _COLD, _STEEP = 0.13, 0.022, 100.0


def propose_hosts(batch: Batch, paths: Paths, start: Solution, dice: Dice, pace: Pace, heat: float) -> Ints:
    """A host for each stage of the placed requests, by row of the workload. `heat` scales the temperature."""
    net, load = batch.net, batch.load
    stages = np.flatnonzero(batch.real & start.placed[batch.owner]).astype(np.int32)
    seats = np.zeros(len(batch.owner), SEAT)
    seats["share"], seats["request"], seats["host"] = batch.share, batch.owner, NONE
    owners = batch.owner[stages]
    seats["host"][stages] = start.routes[owners, stages - load.requests["first"][owners]]
    fills = np.zeros(net.sites.shape, FILL)
    fills["warm"] = batch.residual.state.pools["warm"]
    melt = Melt(
        seats=seats,
        trips=np.zeros(batch.size, TRIP),
        fills=fills,
        used=np.zeros(net.resources.shape),
        stages=stages,
        first=np.zeros(net.sites.size + 1, np.int32),
        spare=stages.copy(),
        undo=np.zeros(2 * int(load.requests["length"].max()), MOVE),
        dice=dice,
    )
    objective = start.objective(batch)
    scale, unit_price = objective / len(stages), objective / np.maximum(batch.usage(stages), 1e-12)

    def run(temperature: float, steepness: float, overfill: float, sweeps: int) -> None:
        point = Heat(scale * temperature, steepness, unit_price * overfill, 30 * scale)
        bind(anneal)(net, batch.prices, load, paths, melt, point, sweeps)

    sweeps = max(
        1, int(min(_MOVES_BETWEEN_LOOKS / len(stages), pace.iterations * _SWEEPS_PER_ITERATION / 64))
    )
    done = 0
    while (progress := pace.progress(done / _SWEEPS_PER_ITERATION)) < 1:
        # The last twentieth makes the risers upright, so that no pool keeps a sliver of an instance.
        ending = max(0.0, progress - 0.95) * 20
        temperature = heat * _HOT * (_COLD / _HOT / heat) ** progress * (1 - ending)
        run(temperature, _STEEP ** (progress**2) * 1e4**ending, 10**progress, sweeps)
        done += sweeps
    run(0.0, 1e7, 100.0, 2)
    hosts: Ints = seats["host"].astype(np.int32)
    return hosts
