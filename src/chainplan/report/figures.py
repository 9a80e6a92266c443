"""Line figures with confidence intervals, as image files."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from chainplan.model import open_atomic

Scale = Literal["linear", "log", "percent"]

# Okabe and Ito's colours. Markers and dashes repeat the distinction, for print and for lines that coincide.
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#333333")
_MARKERS = "os^Dvx+"
_DASHES = ((), (5, 2), (1.5, 1.5), (6, 2, 1.5, 2), (3, 3), (8, 3), (1, 3))
_MOST_MARKED = 12
_WHISKER_GAP = 0.007
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "grid.color": "#e1e4eb",
    "text.parse_math": False,
    "text.usetex": False,
    "svg.hashsalt": "chainplan",
}


class Point(NamedTuple):
    """A mean, and the ends of its interval if it has one."""

    x: float
    mean: float
    low: float | None = None
    high: float | None = None


class Line(NamedTuple):
    label: str
    points: Sequence[Point]


class Panel(NamedTuple):
    """Its title names the y axis."""

    title: str
    x_label: str
    lines: Sequence[Line]
    scale: Scale = "linear"


def save_figure(path: str | os.PathLike[str], title: str, panels: Sequence[Panel]) -> None:
    """Writes SVG, PNG or PDF, by the suffix. The file is replaced atomically."""
    kind = Path(path).suffix.removeprefix(".")
    with matplotlib.rc_context(_STYLE), open_atomic(path, "wb") as stream:
        # With no date, the same numbers give the same file.
        metadata = {"Date": None} if kind == "svg" else None
        draw(title, panels).savefig(stream, format=kind, dpi=110, metadata=metadata)


def draw(title: str, panels: Sequence[Panel]) -> Figure:
    """A grid of panels over one legend. A label looks the same in every panel."""
    columns = 2 if len(panels) in (2, 4) else 4 if len(panels) > 6 else min(3, len(panels))
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(max(9.5, 3.7 * columns), 2.9 * rows + 0.7), layout="constrained")
    labels = list(dict.fromkeys(line.label for panel in panels for line in panel.lines))
    handles: dict[str, Any] = {}
    for at, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, at)
        for place, line in enumerate(panel.lines):
            if line.points:
                shift = place - (len(panel.lines) - 1) / 2
                handles.setdefault(line.label, _draw_line(axes, line, labels.index(line.label), shift))
        _label_axes(axes, panel)
    figure.suptitle(title, x=0.005, ha="left", fontweight="bold")
    if handles:
        figure.legend(
            handles.values(), handles, loc="outside lower center", ncols=6, frameon=False, handlelength=3
        )
    return figure


def _draw_line(axes: Axes, line: Line, style: int, shift: float) -> Any:
    """A few points get whiskers, moved aside by `shift` so that each can be seen. Many get a band."""
    style %= len(_COLOURS)
    x, mean, low, high = np.array(sorted(line.points, key=lambda point: point.x), float).T
    colour, sparse = _COLOURS[style], len(x) <= _MOST_MARKED
    if sparse:
        axes.vlines(x + shift * _WHISKER_GAP * np.ptp(x), low, high, colour, alpha=0.6, linewidth=1.1)
    else:
        axes.fill_between(x, low, high, color=colour, alpha=0.12, linewidth=0)
    return axes.plot(
        x,
        mean,
        color=colour,
        linestyle=(0, _DASHES[style]),
        linewidth=1.5 if sparse else 1.2,
        marker=_MARKERS[style] if sparse else "",
        markersize=5.5,
        markerfacecolor="none",
    )[0]


def _label_axes(axes: Axes, panel: Panel) -> None:
    axes.set(title=panel.title, xlabel=panel.x_label)
    points = [point for line in panel.lines for point in line.points]
    if not points:
        axes.text(0.5, 0.5, "No trial succeeded", ha="center", transform=axes.transAxes)
        return
    if all(float(point.x).is_integer() for point in points):
        axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    least, most = min(point.mean for point in points), max(point.mean for point in points)
    if panel.scale == "log" and least > 0:
        axes.set(yscale="log", ylim=(least / 2, most * 2))
        axes.yaxis.set_minor_formatter(NullFormatter())
    else:
        # Student's interval knows nothing of a quantity's range, and may reach below 0 or over 100%.
        bottom, top = axes.get_ylim()
        floor = max(bottom, 0) if least >= 0 else bottom
        ceiling = min(top, 1) if panel.scale == "percent" and most <= 1 else top
        margin = 0.04 * (ceiling - floor)
        axes.set_ylim(max(bottom, floor - margin), min(top, ceiling + margin))
    factor, unit = (100, "%") if panel.scale == "percent" else (1, "")
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{round(y * factor, 9) + 0.0:,.9g}{unit}"))
