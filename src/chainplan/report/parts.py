"""What pages are made of. All text in these is plain, and reaches the page as text."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

from chainplan.model.wording import figure, percent_up

MOST_ROWS = 20_000
"""A page holds only the start of a longer list, and says so. Its totals always cover everything."""

Unit = Literal["number", "share"]


def short(number: float | None) -> float | None:
    """Without the digits that no page shows, which would double its size."""
    if number is None:
        return None
    return round(number) if abs(number) >= 1e5 or number == int(number) else float(f"{number:.6g}")


def given(data: Mapping[str, Any]) -> dict[str, Any]:
    """Without the entries that are None."""
    return {key: value for key, value in data.items() if value is not None}


class Tile(NamedTuple):
    """A headline figure."""

    label: str
    value: str
    note: str = ""
    alert: bool = False


def gap_tile(bound: float | None, gap: float | None) -> Tile:
    if bound is None:
        return Tile("Gap", "–", "no bound was proven")
    if gap == 0:
        return Tile("Gap", "0%", "proven optimal")
    return Tile("Gap", "–" if gap is None else f"≤ {percent_up(gap)}", f"proven bound {figure(bound)}")


class Ref(NamedTuple):
    """A cell that shows something on the map when it is chosen."""

    kind: str
    """`chain`, `node`, `link` or `failure`."""
    id: str


Cell = str | float | Ref | None


@dataclass(frozen=True, slots=True)
class Table:
    """Rows to sort, search and page through. `shares` names the columns that hold fractions."""

    kind: ClassVar[str] = "table"
    name: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    shares: Sequence[str] = ()

    def data(self) -> dict[str, Any]:
        rows = [[short(c) if isinstance(c, float) else c for c in row] for row in self.rows[:MOST_ROWS]]
        shares = [column in self.shares for column in self.columns]
        return {
            "name": self.name,
            "columns": self.columns,
            "shares": shares,
            "rows": rows,
            "total": len(self.rows),
        }


class Bar(NamedTuple):
    """Its parts are stacked, in the colours from `colour` on."""

    label: str
    parts: Sequence[float]
    text: str
    colour: int = 0
    interval: tuple[float, float] | None = None


@dataclass(frozen=True, slots=True)
class Bars:
    """Horizontal bars on one scale, which includes zero."""

    kind: ClassVar[str] = "bars"
    bars: Sequence[Bar]
    legend: Sequence[str] = ()
    title: str = ""

    def scale(self) -> tuple[float, float]:
        """The least value, and the percentage of the width that one unit takes."""
        ends = [0.0]
        for bar in self.bars:
            ends += [*(sum(bar.parts[: at + 1]) for at in range(len(bar.parts))), *(bar.interval or ())]
        return min(ends), 100 / (max(ends) - min(ends) or 1)


class Series(NamedTuple):
    """One value for each x of its chart, perhaps within an interval."""

    name: str
    values: Sequence[float | None]
    colour: int = 0
    lows: Sequence[float | None] = ()
    highs: Sequence[float | None] = ()


@dataclass(frozen=True, slots=True)
class Chart:
    """With `steps` and `stack` a value lasts until the next x, so there is one more x than values."""

    kind: ClassVar[str] = "chart"
    title: str
    style: Literal["lines", "steps", "stack"]
    axis: str
    xs: Sequence[float | str]
    series: Sequence[Series]
    unit: Unit = "number"

    def data(self) -> dict[str, Any]:
        series = [
            {"name": each.name, "colour": each.colour}
            | {key: [short(value) for value in getattr(each, key)] for key in ("values", "lows", "highs")}
            for each in self.series
        ]
        return {
            "title": self.title,
            "style": self.style,
            "axis": self.axis,
            "xs": self.xs,
            "unit": self.unit,
            "series": series,
        }


@dataclass(frozen=True, slots=True)
class Explorer:
    """The map, and the list of chains or of failures beside it."""

    kind: ClassVar[str] = "explorer"
    content: Mapping[str, Any]

    def data(self) -> Mapping[str, Any]:
        return self.content


Block = Table | Bars | Chart | Explorer


@dataclass(frozen=True, slots=True)
class Section:
    """A card, `width` twelfths of a wide screen across. With `tiled`, its blocks stand side by side."""

    title: str
    note: str = ""
    blocks: Sequence[Block] = ()
    width: Literal[4, 6, 8, 12] = 12
    tiled: bool = False


def sentence(text: str) -> str:
    """With a capital and a full stop. It must not begin with a name of the user's."""
    return f"{text[:1].upper()}{text[1:]}."
