"""Rounds the relaxation to whole instance counts, a few at a time, letting the rest adjust."""

import numpy as np

from chainplan.engine.workspace import Workspace
from chainplan.planning.auto.bound.relaxation import Relaxation
from chainplan.planning.auto.parameters import DIVE
from chainplan.planning.auto.solution import Columns, Proposal
from chainplan.solving.stopping import StopRule


def dive(
    relaxation: Relaxation,
    work: Workspace,
    rule: StopRule,
    noise: float,
    random: np.random.Generator,
    cutoff: float,
) -> Proposal | None:
    """None if the relaxation's value passes the cutoff on the way. It leaves the relaxation's limits changed."""
    pools, priced_at, price_work = relaxation.pools, relaxation.searches, 0.0
    progress = 0.0
    for turn in range(DIVE.most_steps):
        before, progress = progress, rule.progress(0)
        means = pools["mean"]
        fractions = means - np.floor(means)
        rising = (fractions > DIVE.whole) & (pools["least"] < np.minimum(means, pools["most"]))
        rising &= relaxation.counted[:, None]
        if progress < 1 and _open_sites(relaxation, noise, random, 2 * (progress - before) / (1 - progress)):
            rising[:] = False
        elif not (rising & (fractions < 1 - DIVE.whole)).any() or progress >= 1:
            break
        unsure = rising & (fractions < DIVE.sure)
        keys = np.where(
            unsure, fractions + noise * random.random(means.shape), np.where(rising, 2 + fractions, -1.0)
        )
        # The pools of one function compete for the same load, so a step rounds few of each, unless time is short.
        batch = max(DIVE.batch, min(1.0, 2 * (progress - before) / (1 - progress)))
        quota = max(1, int(batch * fractions[unsure].sum()))
        quotas = np.full(len(means), max(1, quota // max(1, unsure.any(axis=1).sum())))
        for flat in np.argsort(-keys, axis=None, kind="stable")[: rising.sum()].tolist():
            function, host = divmod(flat, means.shape[1])
            if not unsure[function, host] or min(quota, quotas[function]) > 0:
                relaxation.round_up(function, host)
                quota, quotas[function] = (
                    quota - unsure[function, host],
                    quotas[function] - unsure[function, host],
                )
        relaxation.ascend(DIVE.iterations, DIVE.step, DIVE.step / 3)
        if relaxation.searches - priced_at >= price_work and turn % 2 == 0:
            began = relaxation.searches
            if relaxation.prove(work, rule) >= cutoff:
                return None
            priced_at, price_work = relaxation.searches, relaxation.searches - began
    return _proposal(relaxation)


def _open_sites(relaxation: Relaxation, noise: float, random: np.random.Generator, batch: float) -> bool:
    """Buys a first unit for the likeliest hosts that have no room without one. False if none is in doubt."""
    units, gated = relaxation.state.units, np.flatnonzero(relaxation.pools["gated"].any(axis=0))
    rising = np.isin(units["owner"], gated) & (units["least"] < np.minimum(1, units["most"]))
    means = np.where(rising & (units["mean"] > DIVE.whole), units["mean"], 0.0)
    unsure = np.flatnonzero((means > 0) & (means < DIVE.sure))
    if len(unsure):
        quota = max(1, int(max(DIVE.batch, min(1.0, batch)) * means[unsure].sum()))
        likeliest = unsure[
            np.argsort(-means[unsure] - noise * random.random(len(unsure)), kind="stable")[:quota]
        ]
        units["least"][likeliest] = units["least"][means >= DIVE.sure] = 1
    return len(unsure) > 0


def _proposal(relaxation: Relaxation) -> Proposal:
    state, batch = relaxation.state, relaxation.batch
    live = np.arange(state.columns.shape[1]) < state.requests["columns"][:, None]
    favourite = np.where(live, state.columns["mean"], -1).argmax(axis=1)
    entries = state.column_entries[np.arange(len(batch.owner)), favourite[batch.owner]]
    hosts = state.entries["pool"][entries] % max(1, len(batch.net.hosts))
    placed = state.requests["member"] & live.any(axis=1) & (state.requests["out"] < 0.5)
    units = np.zeros(len(batch.net.hosts) + len(batch.scenario.links))
    if batch.spare and not len(state.units):
        units[:] = batch.spare.arrays.units["limit"]
    units[state.units["owner"]] = np.ceil(state.units["mean"] - DIVE.sliver).clip(state.units["least"], None)
    return Proposal(
        hosts.astype(np.int32),
        np.round(relaxation.pools["mean"]).clip(relaxation.pools["least"], relaxation.pools["most"])
        * batch.shared[:, None],
        placed,
        columns_of(relaxation),
        units,
    )


def columns_of(relaxation: Relaxation) -> Columns:
    """A copy of its columns, with their reduced costs."""
    state = relaxation.state
    live = (np.arange(state.columns.shape[1]) < state.requests["columns"][:, None]) & state.requests[
        "member"
    ][:, None]
    live &= np.isfinite(state.columns["price"])
    requests = np.nonzero(live)[0]
    regrets = state.columns["price"][live] - state.requests["price"][requests]
    return Columns(requests, state.routes[live], np.where(state.columns["mean"][live] > 0.05, 0.0, regrets))
