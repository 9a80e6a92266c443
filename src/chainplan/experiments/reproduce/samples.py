"""An experiment's numbers, by place on the x axis and by seed, and arithmetic that keeps seeds paired."""

from collections.abc import Callable, Iterable, Mapping
from statistics import fmean
from typing import NamedTuple

import numpy as np

from chainplan.experiments.compare import Result
from chainplan.experiments.compare.results import _interval

Samples = dict[float, dict[int, float]]

_DISTRIBUTION_STEPS = 60


class Interval(NamedTuple):
    """A mean over seeds, with Student's 95% interval if they are several."""

    seeds: int
    mean: float
    low: float | None
    high: float | None


class Table:
    """Looks up results. A number's x is its place in a series, or else the one swept value of its trial."""

    def __init__(self, results: Iterable[Result]) -> None:
        self._samples: dict[tuple[str, str], Samples] = {}
        methods = []
        for result in results:
            methods.append(result.method)
            swept = next(iter(result.point.values()), 0)
            for metric, x, value in result.measures:
                samples = self._samples.setdefault((result.method, metric), {})
                samples.setdefault(float(swept if x is None else x), {})[result.seed] = value
        self.methods = tuple(dict.fromkeys(methods))

    def __call__(self, method: str, metric: str) -> Samples:
        return self._samples.get((method, metric), {})

    def each(self, metric: str) -> dict[str, Samples]:
        """By method, for those that measured it."""
        return {method: self(method, metric) for method in self.methods if self(method, metric)}

    def saving(self, method: str, baseline: str, metric: str) -> Samples:
        """How far the method lies below the baseline, as a share of the baseline."""
        return combine(lambda share: -share, self.excess(method, baseline, metric))

    def excess(self, method: str, baseline: str, metric: str) -> Samples:
        """How far the method lies above the baseline, as a share of the baseline."""
        return above(self(method, metric), self(baseline, metric))


def combine(function: Callable[..., float | None], first: Samples, *others: Samples) -> Samples:
    """The function of the values that share an x and a seed. None leaves that sample out."""
    combined: Samples = {}
    for x, by_seed in first.items():
        for seed, value in by_seed.items():
            rest = [each.get(x, {}).get(seed) for each in others]
            if None not in rest and (answer := function(value, *rest)) is not None:
                combined.setdefault(x, {})[seed] = answer
    return combined


def above(samples: Samples, reference: Samples) -> Samples:
    """The distance above the reference, as a share of it. Left out where the reference is 0."""
    return combine(lambda value, base: value / base - 1 if base else None, samples, reference)


def last(samples: Samples) -> Samples:
    """Only the largest x."""
    return {max(samples): samples[max(samples)]} if samples else {}


def change(samples: Samples) -> Samples:
    """The value at the largest x less that at the smallest."""
    return combine(lambda end, start: end - start, last(samples), {x: samples[min(samples)] for x in samples})


def by_seed(samples: Samples) -> dict[int, list[float]]:
    """Each seed's values, whatever their x."""
    values: dict[int, list[float]] = {}
    for at_x in samples.values():
        for seed, value in at_x.items():
            values.setdefault(seed, []).append(value)
    return values


def interval(values: Iterable[float]) -> Interval:
    """The values must be independent."""
    return Interval(*_interval(list(values)))


def overall(samples: Samples) -> Interval | None:
    """The points of one seed share a network and requests, so they are averaged first and count once."""
    return interval(map(fmean, by_seed(samples).values())) if samples else None


def distributions(lines: Mapping[str, Samples]) -> dict[str, Samples]:
    """For each line and seed, the share of its values that are at most x."""
    values = {label: by_seed(samples) for label, samples in lines.items()}
    top = max((max(each) for line in values.values() for each in line.values()), default=0.0)
    return {
        label: {
            x: {seed: fmean(value <= x for value in each) for seed, each in line.items()}
            for x in np.linspace(0, top, _DISTRIBUTION_STEPS + 1).tolist()
        }
        for label, line in values.items()
    }
