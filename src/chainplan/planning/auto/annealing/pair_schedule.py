"""One run of the annealing with backups, from hot to cold."""

import numpy as np

from chainplan.planning.auto.annealing.costs import new_costs
from chainplan.planning.auto.annealing.moves import ASSIGNMENT
from chainplan.planning.auto.annealing.pair_model import HOST, PAIR, POOL, RECOUNT, SAVED, SITE, Heat, Pairs
from chainplan.planning.auto.annealing.pairs import anneal_pairs
from chainplan.planning.auto.annealing.paths import Paths
from chainplan.planning.auto.annealing.schedule import OVERDUE, between, cooling
from chainplan.planning.auto.batch import Batch
from chainplan.planning.auto.parameters import Schedule
from chainplan.planning.auto.solution import Proposal
from chainplan.solving.arrays import Ints
from chainplan.solving.jit import bind
from chainplan.solving.rng import Rng
from chainplan.solving.stopping import StopRule

_TRAPPED = 5.0
"""The penalty where a backup needs a dearer working route, as a temperature."""
_DETOUR = 0.1
"""Where links have limits, a backup's path counts for this share of its price."""
_ALL_TICKS = 2**30


def propose_pairs(
    batch: Batch,
    paths: Paths,
    start: Proposal,
    backups: Ints,
    scale: float,
    schedule: Schedule,
    rng: Rng,
    rule: StopRule,
) -> tuple[Ints, Ints, int]:
    """Better hosts for both routes of the placed requests, and the sweeps made. `scale` is the unit of temperature."""
    assert batch.spare
    net, load, offers = batch.net, batch.load, batch.spare.arrays
    stages, nodes = np.flatnonzero(start.placed[batch.owner]).astype(np.int32), len(net.first_arc) - 1
    working, backup = np.zeros((2, len(batch.owner)), ASSIGNMENT)
    working["request"], working["host"], backup["host"] = batch.owner, start.hosts, backups
    tick = max(1.0, batch.share.sum()) / (_ALL_TICKS - len(batch.owner))
    pools, sites, hosts = (
        np.zeros(net.sites.shape, POOL),
        np.zeros(net.resources.shape, SITE),
        np.zeros(len(net.hosts), HOST),
    )
    pools["warm"], hosts["unit_cost"] = (
        batch.residual.state.pools["warm"],
        net.cost_weight * offers.units["cost"][: len(hosts)],
    )
    for name in ("installed", "adds", "full"):
        sites[name] = offers.sites[name] * batch.scenario.max_utilisation.nodes * (1 + 1e-9)
    costs, failures, longest = new_costs(load), len(offers.failures), load.requests["length"].max()
    costs["blend"] = (len(paths.between) // 2) * costs["timed"]
    state = Pairs(
        working=working,
        backup=backup,
        before=np.zeros((SAVED, 2, longest), np.int32),
        ticks=np.ceil(batch.share / tick * (1 - 1e-7)).astype(np.int32),
        costs=costs,
        pairs=np.zeros(batch.size + SAVED, PAIR),
        hits=np.zeros((batch.size + SAVED, failures), np.int32),
        left=np.zeros((batch.size + SAVED, failures), np.uint8),
        pools=pools,
        shifts=np.zeros((*pools.shape, failures), np.int32),
        sites=sites,
        hosts=hosts,
        unavoidable=batch.unavoidable,
        in_risk=offers.in_risk,
        recounts=np.zeros(4 * SAVED * longest + 1, RECOUNT),
        queue=np.zeros(nodes, np.int32),
        moving=np.zeros(SAVED, np.int32),
        movable=stages,
        rng=rng,
    )
    unit_price, done = scale * len(stages) / batch.usage(stages), 0
    detour = _DETOUR * np.isfinite(net.bandwidth).any()
    for point in cooling(schedule, rule, len(stages), bool(start.counts.any())):
        pools["prepaid"] = start.counts * point.prepaid
        sites["dear"] = unit_price * between(schedule.floor, point.progress) * (25 if point.last else 1)
        heat = Heat(
            scale * point.temperature, point.steepness, OVERDUE * scale, _TRAPPED * scale, detour, tick
        )
        bind(anneal_pairs)(net, batch.prices, load, paths, state, heat, point.sweeps, point.first)
        done += point.sweeps * (not point.last)
    return working["host"].astype(np.int32), backup["host"].astype(np.int32), done
