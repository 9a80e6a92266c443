"""The page of a comparison. Experiments lie above reports, so protocols say what is read of them."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from math import isclose, isfinite
from typing import Any, Protocol

from chainplan.model.wording import counted, figure
from chainplan.report.page import Page, render
from chainplan.report.parts import Bar, Bars, Block, Chart, Section, Series, Table, Tile, Unit, some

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


class _Labelled(Protocol):
    @property
    def point(self) -> Mapping[str, Any]: ...
    @property
    def method(self) -> str: ...


class _Result(_Labelled, Protocol):
    @property
    def seed(self) -> int: ...
    @property
    def status(self) -> str: ...
    @property
    def message(self) -> str: ...


class _Estimate(_Labelled, Protocol):
    @property
    def metric(self) -> str: ...
    @property
    def x(self) -> float | str | None: ...
    @property
    def count(self) -> int: ...
    @property
    def mean(self) -> float: ...
    @property
    def low(self) -> float | None: ...
    @property
    def high(self) -> float | None: ...


class _Comparison(Protocol):
    @property
    def results(self) -> Sequence[_Result]: ...
    def summary(self) -> Sequence[_Estimate]: ...


def comparison_page(comparison: _Comparison, *, title: str = "", metrics: Sequence[str] = ()) -> Page:
    """Methods side by side, with a chart for each of `metrics`, or else for the main ones. Series are left out."""
    results = comparison.results
    estimates = [each for each in comparison.summary() if each.x is None and isfinite(each.mean)]
    methods = list(dict.fromkeys(each.method for each in results))
    swept = list(dict.fromkeys(name for each in results for name in each.point))
    measured = list(dict.fromkeys(each.metric for each in estimates))
    shown = [name for name in metrics or _TITLES if name in measured] or measured[: len(_TITLES)]
    sections = _panels(estimates, methods, swept, shown)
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
    headline, verdict = _verdict(estimates, swept)
    points, seeds = len({_at(each, swept) for each in results}), len({each.seed for each in results})
    trouble = f"{len(problems):,} refused or failed" if problems else "none refused or failed"
    return render(
        kind="Comparison",
        title=title,
        facts=[],
        headline=headline if estimates else "No trial succeeded",
        verdict=verdict,
        tiles=[
            Tile("Methods", f"{len(methods):,}", some(methods, 3)),
            Tile("Seeds", f"{seeds:,}", "the same for every method"),
            *[Tile("Points", f"{points:,}", f"sweeping {some(swept)}")] * bool(swept),
            Tile("Trials", f"{len(results):,}", trouble, bool(problems)),
        ],
        sections=sections,
    )


def _at(item: _Labelled, names: Sequence[str]) -> tuple[str, ...]:
    return tuple(str(item.point.get(name, "")) for name in names)


def _verdict(estimates: Sequence[_Estimate], swept: Sequence[str]) -> tuple[str, str]:
    """A method that rejects more pays less, so only those that accept the most are ranked by objective."""
    means: dict[tuple[str, ...], dict[str, dict[str, float]]] = defaultdict(lambda: defaultdict(dict))
    for each in estimates:
        if each.metric in ("acceptance", "objective"):
            means[_at(each, swept)][each.metric][each.method] = each.mean
    leads: Counter[str] = Counter()
    for point in means.values():
        accepted, objectives = point["acceptance"], point["objective"]
        most = max(accepted.values(), default=0.0)
        rivals = {name: mean for name, mean in objectives.items() if isclose(accepted.get(name, 0.0), most)}
        leads.update(name for name, mean in rivals.items() if isclose(mean, min(rivals.values())))
    methods = {each.method for each in estimates}
    if not leads or len(methods) < 2:
        return f"{counted(len(methods), 'method')} measured", ""
    wins = max(leads.values())
    leaders = [name for name in leads if leads[name] == wins]
    headline = f"{some(leaders, 3)} {'leads' if len(leaders) == 1 else 'share the lead'}"
    where = f" at {wins:,} of {len(means):,} points" if len(means) > 1 else ""
    rule = "The leader accepts the most requests and, among those that do, has the lowest objective."
    several = any(each.count > 1 for each in estimates)
    return headline + where, f"{rule} " + (
        "This goes by means; intervals may overlap." if several else "This rests on one seed."
    )


def _panels(
    estimates: Sequence[_Estimate], methods: Sequence[str], swept: Sequence[str], metrics: Sequence[str]
) -> list[Section]:
    """The parameter with the most values runs along the axis, and each setting of the others has a card."""
    values = {name: list(dict.fromkeys(_at(each, [name])[0] for each in estimates)) for name in swept}
    axis = max((name for name in swept if len(values[name]) > 1), key=lambda n: len(values[n]), default=None)
    others = [name for name in swept if name != axis]
    panels: dict[tuple[str, ...], dict[str, list[_Estimate]]] = defaultdict(lambda: defaultdict(list))
    for each in estimates:
        panels[_at(each, others)][each.metric].append(each)
    note = "Means over seeds, with 95% confidence intervals." if any(e.count > 1 for e in estimates) else ""
    if len(panels) > _MOST_PANELS:
        note += f" The first {_MOST_PANELS} of {len(panels):,} settings are charted."
    sections = []
    for setting, panel in list(panels.items())[:_MOST_PANELS]:
        blocks: list[Block] = [
            _lines(panel[metric], methods, axis, values[axis]) if axis else _bars(panel[metric], methods)
            for metric in metrics
            if metric in panel
        ]
        heading = ", ".join(f"{name} = {value}" for name, value in zip(others, setting, strict=True))
        sections.append(Section(heading or "Side by side", note, blocks, tiled=True))
    return sections


def _bars(estimates: Sequence[_Estimate], methods: Sequence[str]) -> Bars:
    metric, bars = estimates[0].metric, []
    spell = "{:.1%}".format if metric in _SHARES else figure
    for each in estimates:
        text, interval = spell(each.mean), None
        if each.low is not None and each.high is not None and each.low < each.high:
            text += f" ± {spell(float(f'{each.high - each.mean:.2g}'))}"
            interval = each.low, each.high
        bars.append(Bar(each.method, [each.mean], text, methods.index(each.method), interval))
    return Bars(bars, title=_TITLES.get(metric, metric))


def _lines(estimates: Sequence[_Estimate], methods: Sequence[str], axis: str, values: list[str]) -> Chart:
    xs: Sequence[float | str] = values
    if all(map(_is_number, values)) and len(set(map(float, values))) == len(values):
        values = sorted(values, key=float)
        xs = [float(value) for value in values]
    found = {(each.method, *_at(each, [axis])): each for each in estimates}
    series = []
    for colour, method in enumerate(methods):
        line = [found.get((method, value)) for value in values]
        if any(line):
            means, lows, highs = ([getattr(e, key, None) for e in line] for key in ("mean", "low", "high"))
            series.append(Series(method, means, colour, lows, highs))
    metric = estimates[0].metric
    unit: Unit = "share" if metric in _SHARES else "number"
    return Chart(_TITLES.get(metric, metric), "lines", axis, xs, series, unit)


def _is_number(text: str) -> bool:
    try:
        return isfinite(float(text))
    except ValueError:
        return False
