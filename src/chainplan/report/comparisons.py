"""The page of a comparison. `report` may not import `experiments`, so protocols describe its results."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import isclose, isfinite
from typing import Any, Literal, NamedTuple, Protocol

from chainplan.formats.fragment import some
from chainplan.model.wording import counted, figure
from chainplan.report.page import Page, render
from chainplan.report.parts import Bar, Bars, Block, Chart, Section, Series, Table, Tile, Unit

_TITLES = {
    "objective": "Objective",
    "acceptance": "Acceptance",
    "cost_per_placed": "Cost per placed request",
    "delay_mean": "Mean delay, ms",
    "gap": "Gap to the proven bound",
    "decision_ms": "Time per request, ms",
}
_SHARES = ("acceptance", "gap", "node_peak", "link_peak")
_MOST_PANELS = 12


@dataclass(frozen=True)
class _Result(Protocol):
    method: str
    seed: int
    point: Mapping[str, Any]
    status: Literal["ok", "refused", "failed"]
    measures: Any
    message: str


@dataclass(frozen=True)
class _Estimate(Protocol):
    point: Mapping[str, Any]
    method: str
    metric: str
    x: float | str | None
    count: int
    mean: float
    low: float | None
    high: float | None


class _Comparison(Protocol):
    @property
    def results(self) -> Sequence[_Result]: ...
    def summary(self) -> Sequence[_Estimate]: ...
    def versus(self, baseline: str) -> Sequence[_Estimate]: ...


class _Topic(NamedTuple):
    """What one chart shows."""

    title: str
    unit: Unit
    estimates: Sequence[_Estimate]
    signed: bool = False

    def low(self, estimate: _Estimate) -> float | None:
        """An interval is drawn below zero only where a value could lie there."""
        if estimate.low is None or self.signed or estimate.mean < 0:
            return estimate.low
        return max(0.0, estimate.low)


def comparison_page(comparison: _Comparison, *, title: str = "", metrics: Sequence[str] = ()) -> Page:
    """Methods side by side, with a chart for each of `metrics`, or else for the main ones. Series are left out."""
    results = comparison.results
    estimates = [each for each in comparison.summary() if each.x is None and isfinite(each.mean)]
    methods = list(dict.fromkeys(each.method for each in results))
    swept = list(dict.fromkeys(name for each in results for name in each.point))
    measured = list(dict.fromkeys(each.metric for each in estimates))
    shown = [name for name in metrics or _TITLES if name in measured] or measured[: len(_TITLES)]
    topics = [
        _Topic(
            _TITLES.get(name, name),
            "share" if name in _SHARES else "number",
            [each for each in estimates if each.metric == name],
        )
        for name in shown
    ]
    leaders, headline = _leaders(estimates, swept)
    verdict = ""
    if leaders:
        paired = comparison.versus(leaders[0])
        if "objective" in shown:
            topic = _Topic(f"Objective against {leaders[0]}, paired by seed", "share", paired, signed=True)
            topics.insert(shown.index("objective") + 1, topic)
        verdict = "The leader accepts the most requests and, among those that do, has the lowest objective. "
        several = any(each.count > 1 for each in paired)
        verdict += "This goes by means; mind the intervals." if several else "This rests on one seed."
    sections = _panels(topics, methods, swept)
    if estimates:
        rows = [
            (*_at(each, swept), each.method, each.metric, each.mean, each.low, each.high, each.count)
            for each in estimates
        ]
        table = Table("measures", (*swept, "Method", "Metric", "Mean", "Low", "High", "Seeds"), rows)
        sections.append(Section("All measures", "Low and high bound the 95% confidence interval.", [table]))
    problems = [
        (*_at(r, swept), r.method, str(r.seed), r.status, r.message) for r in results if r.status != "ok"
    ]
    if problems:
        table = Table("trials", (*swept, "Method", "Seed", "Status", "Cause"), problems)
        sections.append(Section("Refused or failed", "These trials count in no mean.", [table]))
    points, seeds = len({_at(each, swept) for each in results}), len({each.seed for each in results})
    trouble = f"{len(problems):,} refused or failed" if problems else "none refused or failed"
    return render(
        kind="Comparison",
        title=title,
        facts=[],
        headline=headline,
        verdict=verdict,
        tiles=[
            Tile("Methods", f"{len(methods):,}", some(methods, 3)),
            Tile("Seeds", f"{seeds:,}", "the same for every method"),
            *[Tile("Points", f"{points:,}", f"sweeping {some(swept, 6)}")] * bool(swept),
            Tile("Trials", f"{len(results):,}", trouble, bool(problems)),
        ],
        sections=sections,
    )


def _at(item: _Result | _Estimate, names: Sequence[str]) -> tuple[str, ...]:
    return tuple(str(item.point.get(name, "")) for name in names)


def _leaders(estimates: Sequence[_Estimate], swept: Sequence[str]) -> tuple[list[str], str]:
    """The methods that lead at the most points, and a headline.

    A method pays less by rejecting, or by failing on a hard seed, so neither may make it lead.
    """
    points: dict[tuple[str, ...], dict[tuple[str, str], _Estimate]] = defaultdict(dict)
    for each in estimates:
        points[_at(each, swept)][each.method, each.metric] = each
    leads: Counter[str] = Counter()
    for point in points.values():
        ranks = {
            method: (each.count, getattr(point.get((method, "acceptance")), "mean", 0.0), -each.mean)
            for (method, metric), each in point.items()
            if metric == "objective"
        }
        for at in range(3):
            best = max((rank[at] for rank in ranks.values()), default=0)
            ranks = {method: rank for method, rank in ranks.items() if isclose(rank[at], best)}
        leads.update(ranks.keys())
    methods = {each.method for each in estimates}
    if not leads or len(methods) < 2:
        return [], f"{counted(len(methods), 'method')} measured" if methods else "No trial succeeded"
    wins = max(leads.values())
    leaders = [name for name in leads if leads[name] == wins]
    if len(leaders) > 1:
        headline = f"{some(leaders, 3)} {'share the lead' if wins == len(points) else 'each lead'}"
    else:
        headline = f"{leaders[0]} leads"
    return leaders, headline + f" at {wins:,} of {len(points):,} points" * (len(points) > 1)


def _panels(topics: Sequence[_Topic], methods: Sequence[str], swept: Sequence[str]) -> list[Section]:
    """The parameter with the most values runs along the axis, and each setting of the others has a card."""
    estimates = [each for topic in topics for each in topic.estimates]
    values = {name: list(dict.fromkeys(_at(each, [name])[0] for each in estimates)) for name in swept}
    axis = max((name for name in swept if len(values[name]) > 1), key=lambda n: len(values[n]), default=None)
    others = [name for name in swept if name != axis]
    settings = list(dict.fromkeys(_at(each, others) for each in estimates))
    note = "Means over seeds, with 95% confidence intervals." if any(e.count > 1 for e in estimates) else ""
    if len(settings) > _MOST_PANELS:
        note += f" The first {_MOST_PANELS} of {len(settings):,} settings are charted."
    sections = []
    for setting in settings[:_MOST_PANELS]:
        blocks: list[Block] = []
        for topic in topics:
            here = topic._replace(estimates=[e for e in topic.estimates if _at(e, others) == setting])
            if here.estimates:
                blocks.append(_lines(here, methods, axis, values[axis]) if axis else _bars(here, methods))
        heading = ", ".join(f"{name} = {value}" for name, value in zip(others, setting, strict=True))
        sections.append(Section(heading or "Side by side", note, blocks, tiled=True))
    return sections


def _bars(topic: _Topic, methods: Sequence[str]) -> Bars:
    spell, bars = "{:.1%}".format if topic.unit == "share" else figure, []
    for each in topic.estimates:
        text, interval, low = spell(each.mean), None, topic.low(each)
        if low is not None and each.high is not None and low < each.high:
            text += f" ± {spell(float(f'{each.high - each.mean:.2g}'))}"
            interval = low, each.high
        bars.append(Bar(each.method, [each.mean], text, methods.index(each.method), interval))
    return Bars(bars, title=topic.title)


def _lines(topic: _Topic, methods: Sequence[str], axis: str, values: list[str]) -> Chart:
    xs: Sequence[float | str] = values
    if all(map(_is_number, values)) and len(set(map(float, values))) == len(values):
        values = sorted(values, key=float)
        xs = [float(value) for value in values]
    found = {(each.method, *_at(each, [axis])): each for each in topic.estimates}
    series = []
    for colour, method in enumerate(methods):
        line = [found.get((method, value)) for value in values]
        if any(line):
            means, highs = ([getattr(each, key, None) for each in line] for key in ("mean", "high"))
            series.append(Series(method, means, colour, [topic.low(e) if e else None for e in line], highs))
    return Chart(topic.title, "lines", axis, xs, series, topic.unit)


def _is_number(text: str) -> bool:
    try:
        return isfinite(float(text))
    except ValueError:
        return False
