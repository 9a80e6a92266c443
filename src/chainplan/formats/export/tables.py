"""Placements and usage as CSV."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from chainplan.formats.export.text import flow_label
from chainplan.model import Function, Placement, Plan, Request, Scenario
from chainplan.model.flows import courses, leg_rates

Row = Sequence[str | float | None]
_Cells = dict[str, str | float | None]

_COLUMNS = "request", "status", "stage", "function", "node", "rate", "route", "links", "delay", "reason"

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
    spare: float


def placements(scenario: Scenario, plan: Plan, delays: Mapping[str, float]) -> Iterator[Row]:
    """A row for each leg, with the stage that it leads into, and one for each rejected request.

    The columns `flow` and `return_rate` are there only for a scenario that has graphs or return traffic.
    """
    functions = {function.id: function for function in scenario.functions}
    requests = {request.id: request for request in scenario.requests}
    columns = list(_COLUMNS)
    if any(request.is_graph for request in scenario.requests):
        columns.append("flow")
    if any(course.flow.return_rate for request in scenario.requests for course in courses(request)):
        columns.append("return_rate")
    yield columns
    for placement in plan.placements:
        whole: _Cells = {"request": placement.request, "status": "placed", "delay": delays[placement.request]}
        for cells in _parts(requests[placement.request], placement, functions):
            yield list(map((whole | cells).get, columns))
    for rejection in plan.rejected:
        cells = {
            "request": rejection.request,
            "status": "rejected",
            "reason": rejection.reason or rejection.code,
        }
        yield list(map(cells.get, columns))


def _parts(request: Request, placement: Placement, functions: Mapping[str, Function]) -> Iterator[_Cells]:
    """Each leg, and then each stage that no leg enters, so that every host has a row."""
    stages: list[_Cells] = [
        {"stage": stage.id or position, "function": stage.function, "node": host}
        for position, (stage, host) in enumerate(zip(request.all_stages, placement.hosts, strict=True), 1)
    ]
    rates, entered = leg_rates(request, functions), set[int]()
    for number, course in enumerate(courses(request)):
        entered.update(course.stages)
        for at, stage in zip(course.legs, (*course.stages, None), strict=True):
            leg = placement.legs[at]
            yield {
                **({"node": leg.nodes[-1]} if stage is None else stages[stage]),
                "rate": rates[at],
                "route": " > ".join(leg.nodes),
                "links": " > ".join(leg.links or ()),
                "flow": flow_label(request, number) if request.is_graph else None,
                "return_rate": course.flow.return_rate,
            }
    yield from (cells for at, cells in enumerate(stages) if at not in entered)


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
