"""Methods × seeds × swept parameters, as trials."""

import math
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from chainplan.experiments.compare.results import Comparison
from chainplan.experiments.compare.runner import run_trials
from chainplan.experiments.compare.trials import Trial, code_of
from chainplan.model import InputError, Scenario
from chainplan.model.errors import shorten, unknown
from chainplan.registry import COMMANDS, find_method, method_names
from chainplan.solving.stopping import check_time_limit

MAX_TRIALS = 1_000_000

_SAMPLE = 20


@dataclass(frozen=True, slots=True)
class Variant:
    """A method with options, under a label."""

    method: str
    options: Mapping[str, Any] = field(default_factory=dict)
    label: str = ""
    """Omitted: the method and its options."""

    def __post_init__(self) -> None:
        listed = ",".join(f"{name}={value}" for name, value in self.options.items())
        object.__setattr__(self, "label", self.label or f"{self.method}:{listed}".removesuffix(":"))

    @classmethod
    def parse(cls, text: str) -> "Variant":
        """From `[LABEL=]METHOD[:OPTION=VALUE,...]`."""
        head, _, tail = text.partition(":")
        label, _, method = head.rpartition("=")
        options = [[part.strip() for part in each.split("=", 1)] for each in tail.split(",") if tail.strip()]
        if not method.strip() or any(len(option) < 2 or not option[0] for option in options):
            raise InputError(
                f"expected [LABEL=]METHOD[:OPTION=VALUE,...], not {shorten(text)}", place="method"
            )
        return cls(method.strip(), dict(options), label.strip())


def compare(
    workload: str | Scenario,
    methods: Iterable[str | Variant],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    journal: str | os.PathLike[str] | None = None,
    **design: Any,
) -> Comparison:
    """Runs `trials_for(workload, methods, **design)` as `run_trials` does."""
    trials = trials_for(workload, methods, **design)
    return run_trials(trials, workers=workers, scheduler=scheduler, journal=journal)


def trials_for(
    workload: str | Scenario,
    methods: Iterable[str | Variant],
    *,
    seeds: int | Iterable[int] | None = None,
    parameters: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    mode: str | None = None,
    time_limit: float | None = None,
    bound: bool = False,
    series: bool = False,
) -> list[Trial]:
    """A trial for each point of the sweep, method and seed. Bad names and values are refused here.

    `workload` is a scenario or a preset's name, whose `parameters` may include `topology` and `requests`.
    `seeds` is a count, by default 5 for a preset and 1 for a scenario, or the seeds themselves. A swept name
    is a parameter, or `METHOD.OPTION`. `mode` is "place" or "simulate"; by default the latter if requests
    have arrivals or durations. `bound` and `series`, which adds figures for each slot, are for simulations.
    """
    # Imported late, so that a worker with other tasks needs no Numba.
    from chainplan.experiments.compare.measures import measure

    given = [methods] if isinstance(methods, str) else methods
    variants = [Variant.parse(each) if isinstance(each, str) else each for each in given]
    swept = {name: list(values) for name, values in (sweep or {}).items()}
    numbers = _seeds(seeds, workload)
    _require_distinct("method", [variant.label for variant in variants])
    _check_sweep(swept, parameters or {}, variants)
    check_time_limit(time_limit)
    if (count := math.prod(map(len, swept.values())) * len(variants) * len(numbers)) > MAX_TRIALS:
        raise InputError(f"that makes {count:,} trials; the limit is {MAX_TRIALS:,}")
    points = [dict(zip(swept, values, strict=True)) for values in product(*swept.values())]
    workloads = _Workloads(workload, parameters or {})
    at_points = [workloads.at(point) for point in points]
    if mode is None:
        mode = "simulate" if workloads.timed else "place"
    elif mode not in COMMANDS:
        raise InputError(unknown("mode", mode, COMMANDS))
    if mode == "place" and (bound or series):
        raise InputError(
            "a bound or a series can be asked of a simulation only; `auto` and `milp` give a bound"
        )
    trials = []
    for point, source in zip(points, at_points, strict=True):
        for variant in variants:
            options = {**variant.options, **_options_at(point, variant)}
            settings: dict[str, Any] = {
                "workload": source,
                "mode": mode,
                "method": variant.method,
                "options": options,
            }
            settings |= {"time_limit": time_limit, "bound": bound, "series": series}
            settings["code"] = _check_method(variant, options, mode)
            trials += [
                Trial(measure, settings | {"seed": seed}, variant.label, seed, point) for seed in numbers
            ]
    return trials


class _Workloads:
    """What workers make each point's scenario from. A file is read here, as a cluster may not have it."""

    def __init__(self, workload: str | Scenario, parameters: Mapping[str, Any]) -> None:
        self._workload = workload
        self._parameters = {_spelt(name): value for name, value in parameters.items()}
        self._networks: dict[str, Scenario] = {}
        self.timed = isinstance(workload, Scenario) and _is_timed(workload)

    def at(self, point: Mapping[str, Any]) -> Scenario | dict[str, Any]:
        from chainplan.experiments import presets
        from chainplan.experiments.presets.topology import network

        values = self._parameters | {_spelt(name): value for name, value in point.items() if "." not in name}
        if isinstance(self._workload, Scenario):
            if values:
                cause = "only a preset has parameters; with a scenario, sweep METHOD.OPTION"
                raise InputError(cause, place=next(iter(values)))
            return self._workload
        for name in values.keys() & {"preset", "seed"}:
            raise InputError("it is not a parameter of the preset", place=name)
        if isinstance(topology := values.get("topology"), str | os.PathLike):
            if (name := os.fspath(topology)) not in self._networks:
                self._networks[name] = network(name, capacities=True)
            values["topology"] = self._networks[name]
        count = presets._whole("requests", values.get("requests", _SAMPLE), presets.MAX_REQUESTS)
        sample: dict[str, Any] = values | {"requests": min(count, _SAMPLE)}
        self.timed |= _is_timed(presets.generate(self._workload, **sample))
        return {"preset": self._workload, **dict(sorted(values.items()))}


def _spelt(name: str) -> str:
    return name.replace("-", "_")


def _is_timed(scenario: Scenario) -> bool:
    return any(request.arrival or request.duration > 1 for request in scenario.requests)


def _seeds(seeds: int | Iterable[int] | None, workload: str | Scenario) -> list[int]:
    if seeds is None:
        seeds = 1 if isinstance(workload, Scenario) else 5
    if isinstance(seeds, int) and seeds > MAX_TRIALS:
        raise InputError(f"the limit is {MAX_TRIALS:,}", place="seeds")
    numbers = [int(seed) for seed in (range(seeds) if isinstance(seeds, int) else seeds)]
    _require_distinct("seed", numbers)
    if not 0 <= min(numbers) <= max(numbers) < 2**63:
        raise InputError(f"expected whole numbers from 0 to {2**63 - 1}", place="seeds")
    return numbers


def _require_distinct(kind: str, values: Sequence[Any], place: str | None = None) -> None:
    if not values:
        raise InputError(f"give at least one {kind}", place=place)
    value, count = Counter(map(str, values)).most_common(1)[0]
    if count > 1:
        raise InputError(f"the {kind} {shorten(value)} is given twice", place=place)


def _check_sweep(
    swept: Mapping[str, Sequence[Any]], parameters: Mapping[str, Any], variants: Sequence[Variant]
) -> None:
    owners = [name for variant in variants for name in (variant.label, variant.method)]
    for name, values in swept.items():
        _require_distinct("value", values, f"sweep of {name}")
        owner, dot, _ = name.rpartition(".")
        if dot and owner not in owners:
            raise InputError(unknown("compared method", owner, owners), place=f"sweep of {name}")
        fixed = [*parameters, *(other for other in swept if other != name)]
        if _spelt(name) in map(_spelt, fixed) or any(
            _options_at({name: None}, variant).keys() & variant.options.keys() for variant in variants
        ):
            raise InputError("it is also given a value elsewhere", place=f"sweep of {name}")


def _options_at(point: Mapping[str, Any], variant: Variant) -> dict[str, Any]:
    parts = ((name.rpartition("."), value) for name, value in point.items())
    return {option: value for (owner, _, option), value in parts if owner in (variant.label, variant.method)}


def _check_method(variant: Variant, options: Mapping[str, Any], mode: str) -> str:
    """Refuses an unknown method or option. Returns a digest of the method's source."""
    name = variant.method
    for other, modes in COMMANDS.items():
        if other != mode and name in method_names(modes[0]):
            raise InputError(
                f"the method {name!r} needs the mode {other!r}, and this comparison's is {mode!r}"
            )
    found = find_method(name, *COMMANDS[mode])
    found._replace(name=variant.label).options(options)
    return code_of(found.code.__module__.partition(".")[0]) if found.code else ""
