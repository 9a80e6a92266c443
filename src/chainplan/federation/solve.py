"""`federate`: checks what is asked, runs a method, and reports its true welfare."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from chainplan.federation import heuristics
from chainplan.federation.economy import Dispatch, members
from chainplan.federation.local_search import by_enumeration, by_local_search
from chainplan.federation.options import Annealing, Greedy, Options
from chainplan.federation.placed import PlacedEconomy
from chainplan.federation.pooled import PooledEconomy
from chainplan.federation.result import Outcome, Service
from chainplan.federation.search import best_structure
from chainplan.federation.split import divide, refuse_large_nucleolus
from chainplan.federation.structures import (
    MAX_COALITIONS,
    coalition_count,
    distinct_structures,
    grand,
    singletons,
)
from chainplan.model import InputError, Scenario, UnsupportedError
from chainplan.model.errors import unknown
from chainplan.model.scenario import require_scenario
from chainplan.registry import find_method, method_names
from chainplan.solving.stopping import StopRule, check_count, check_time_limit

METHODS = tuple(method_names("federation"))
_Economy = PooledEconomy | PlacedEconomy

_MODELS = ("pooled", "placed")
_SPLITS = ("shapley", "nucleolus", "none")
_PLACED_COALITIONS = 256
"""The most coalitions that `greedy` values in the placed model."""
_POOLED_ENUMERATED = 12
"""The structures of this many providers can always be listed in the pooled model."""
_PLACED_ENUMERATED = {"auto": 4, "optimum": 7}
"""The most providers whose structures each method lists in the placed model."""


def federate(
    scenario: Scenario,
    method: str = "auto",
    *,
    model: str = "pooled",
    split: str | None = "shapley",
    time_limit: float | None = None,
    seed: int = 0,
    **options: Any,
) -> Outcome:
    """Groups the providers into federations, gives each chain to at most one, and divides the profits.

    `method` is one of METHODS. `model` is "pooled" (capacity added up by area) or "placed" (real placements).
    `split` is "shapley", "nucleolus", or None to skip it. `time_limit` is in seconds, by default 30 for
    "auto" and 300 for the rest; the split may take as long again.

    Raises InputError for a scenario that lacks what the model needs, and its subclass UnsupportedError
    for one that the model cannot honour or that is too large for the method.
    """
    require_scenario(scenario)
    split = split or "none"
    found = find_method(method, "federation")
    for kind, name, known in (("model", model, _MODELS), ("split", split, _SPLITS)):
        if name not in known:
            raise InputError(unknown(kind, str(name), known))
    check_time_limit(time_limit)
    check_count("seed", seed)
    seed, settings = int(seed), found.options(options)
    found.gate.scenario(scenario)
    economy = (
        PooledEconomy(scenario, seed)
        if model == "pooled"
        else PlacedEconomy(scenario, seed, settings.iterations)
    )
    _refuse_long_runs(economy, method, limited=time_limit is not None)
    if method == "grand" and split == "nucleolus":
        refuse_large_nucleolus(len(economy.providers))
    economy.warm_up()

    seconds = time_limit or (30.0 if method == "auto" else 300.0)
    dispatch, bound, finished = _run(economy, method, settings, seed, StopRule.after(seconds))
    dispatch = replace(dispatch, structure=tuple(sorted(dispatch.structure, key=lambda each: each & -each)))
    profits = {federation: economy.profit(dispatch, federation) for federation in dispatch.structure}
    welfare = math.fsum(profits.values())
    outcome = Outcome(
        method=method,
        model=model,
        federations=tuple(_names(economy, federation) for federation in profits),
        welfare=welfare,
        bound=None if math.isinf(bound) else bound if bound > welfare + 2 * economy.slack else welfare,
        finished=finished,
        profits=tuple(profits.values()),
        split=None,
        served=tuple(_services(scenario, economy, dispatch)),
        unserved=tuple(
            r.id for r, server in zip(scenario.requests, dispatch.servers, strict=True) if not server
        ),
        plan=economy.deployable(dispatch, method) if isinstance(economy, PlacedEconomy) else None,
    )
    if split == "none":
        return outcome
    return divide(outcome, economy, dispatch, split, settings.samples, seed, StopRule.after(seconds))


def _refuse_long_runs(economy: _Economy, method: str, *, limited: bool) -> None:
    count, pooled = len(economy.providers), isinstance(economy, PooledEconomy)
    if method == "greedy" and coalition_count(economy.kinds) > (
        MAX_COALITIONS if pooled else _PLACED_COALITIONS
    ):
        raise UnsupportedError(
            f"greedy would value {coalition_count(economy.kinds) - 1:,} coalitions of {count} providers, "
            "which could take hours; use the method auto"
        )
    if method == "optimum" and not limited:
        if pooled:
            provable = count <= _POOLED_ENUMERATED or distinct_structures(economy.kinds) is not None
        else:
            provable = count <= _PLACED_ENUMERATED[method]
        if not provable:
            raise UnsupportedError(
                f"proving the optimum for {count} providers could take hours; use the method auto, "
                "or give a time limit to get the best structure found and a bound"
            )


def _run(
    economy: _Economy, method: str, options: Options, seed: int, deadline: StopRule
) -> tuple[Dispatch, float, bool]:
    """The method's dispatch, a bound on every structure, and whether the method finished."""
    count, finished = len(economy.providers), True
    if method in ("auto", "optimum"):
        if isinstance(economy, PooledEconomy):
            dispatch, bound = best_structure(economy, deadline, insist=method == "optimum")
        elif count <= _PLACED_ENUMERATED[method]:
            dispatch, bound = by_enumeration(economy, deadline)
        else:
            dispatch, bound = by_local_search(economy, seed, deadline)
        return dispatch, bound, bound <= dispatch.welfare + 2 * economy.slack
    bound = economy.ceiling(deadline.share(0.1)) if isinstance(economy, PooledEconomy) else math.inf
    if isinstance(options, Greedy):
        structure, finished = heuristics.greedy(economy, options, deadline.share(0.8))
    elif isinstance(options, Annealing):
        structure, finished = heuristics.annealing(economy, options, seed, deadline.share(0.8))
    else:
        structure = grand(count) if method == "grand" else singletons(count)
    dispatch = economy.dispatch(structure, deadline)
    return dispatch, bound, finished and dispatch.bound <= dispatch.welfare + 2 * economy.slack


def _names(economy: _Economy, coalition: int) -> tuple[str, ...]:
    return tuple(economy.providers[member] for member in members(coalition))


def _services(scenario: Scenario, economy: _Economy, dispatch: Dispatch) -> Iterator[Service]:
    supplies = list(economy.supplies(dispatch)) if isinstance(economy, PooledEconomy) else None
    placements = {each.request: each for each in dispatch.plan.placements}
    for at, (request, server) in enumerate(zip(scenario.requests, dispatch.servers, strict=True)):
        if server:
            taken = supplies[at] if supplies else None
            if isinstance(economy, PlacedEconomy):
                users = _names(economy, economy.users(placements[request.id]))
            else:
                users = tuple(
                    name for name in economy.providers if any(name in s.providers for s in taken or ())
                )
            row = dispatch.structure.index(server)
            yield Service(request=request.id, federation=row, providers=users, supplies=taken)
