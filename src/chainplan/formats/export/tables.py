"""Placements and usage as CSV."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from chainplan.model import Plan, Scenario
from chainplan.model.flows import leg_rates

Row = Sequence[str | float | None]

# A spreadsheet set to split at semicolons starts a new cell after each.
_FORMULA = re.compile(r"""(^|;)(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])""")


@dataclass(frozen=True)
class _NodeUsage(Protocol):
    node: str
    resource: str
    used: float
    capacity: float | None


@dataclass(frozen=True)
class _LinkUsage(Protocol):
    link: str
    used: float
    bandwidth: float | None


def placements(scenario: Scenario, plan: Plan, delays: Mapping[str, float]) -> Iterator[Row]:
    """A row for each leg, with the stage that it leads into, and one for each rejected request."""
    functions = {function.id: function for function in scenario.functions}
    requests = {request.id: request for request in scenario.requests}
    yield "request", "status", "stage", "function", "node", "rate", "route", "links", "delay", "reason"
    for placement in plan.placements:
        request = requests[placement.request]
        for at, (leg, rate) in enumerate(zip(placement.legs, leg_rates(request, functions), strict=True)):
            stage = request.chain[at] if at < len(request.chain) else None
            into = (at + 1, stage.function) if stage else (None, None)
            way = " > ".join(leg.nodes), " > ".join(leg.links or ())
            yield request.id, "placed", *into, leg.nodes[-1], rate, *way, delays[request.id], None
    for rejection in plan.rejected:
        yield rejection.request, "rejected", *[None] * 7, rejection.reason or rejection.code


def usage(nodes: Iterable[_NodeUsage], links: Iterable[_LinkUsage]) -> Iterator[Row]:
    """A row for each resource of a node, and for each link. A blank capacity is no limit."""
    yield "kind", "id", "resource", "used", "capacity", "utilisation"
    for *names, used, capacity in (
        *(("node", each.node, each.resource, each.used, each.capacity) for each in nodes),
        *(("link", each.link, "bandwidth", each.used, each.bandwidth) for each in links),
    ):
        yield *names, used, capacity, used / capacity if capacity else None


def to_csv(rows: Iterable[Row]) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: str | float | None) -> str:
    if isinstance(value, str):
        # Only another tool's reason can hold a line break or a tab, either of which may start a cell.
        return _FORMULA.sub(r"\1'", re.sub(r"[\x00-\x1f\ud800-\udfff]", " ", value))
    return "" if value is None else f"{value:.12g}"
