"""Placements and usage as CSV."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from chainplan.formats.export.failover import Failover
from chainplan.formats.export.text import flow_label
from chainplan.model import Function, Placement, Plan, Request, Scenario
from chainplan.model.flows import courses, leg_rates
from chainplan.model.values import EMPTY
from chainplan.model.variants import for_sale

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


def placements(
    scenario: Scenario, plan: Plan, delays: Mapping[str, float], backup_delays: Mapping[str, float] = EMPTY
) -> Iterator[Row]:
    """A row for each leg, of a backup too, with the stage that it leads into, and one for each rejected request.

    The columns `flow`, `return_rate` and `exposed` are there only with graphs, return traffic or backups.
    """
    functions = {function.id: function for function in scenario.functions}
    requests = {request.id: request for request in scenario.requests}
    columns = list(_COLUMNS)
    if any(request.is_graph for request in scenario.requests):
        columns.append("flow")
    if any(course.flow.return_rate for request in scenario.requests for course in courses(request)):
        columns.append("return_rate")
    if any(placement.backup for placement in plan.placements):
        columns.append("exposed")
    yield columns
    failover = Failover(scenario, plan)
    for placement in plan.placements:
        name = placement.request
        sides: list[tuple[Placement, _Cells]] = [(placement, {"status": "placed", "delay": delays[name]})]
        if placement.backup:
            exposed = ", ".join(map(str, failover.failures(failover.exposed(placement))))
            sides.append(
                (
                    placement.on_backup(),
                    {"status": "backup", "delay": backup_delays[name], "exposed": exposed},
                )
            )
        for side, whole in sides:
            for cells in _parts(requests[name], side, functions):
                yield list(map(({"request": name} | whole | cells).get, columns))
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


def usage(
    scenario: Scenario,
    plan: Plan,
    nodes: Iterable[_NodeUsage],
    links: Iterable[_LinkUsage],
    working: Iterable[_NodeUsage],
) -> Iterator[Row]:
    """A row for each resource of a node, and for each link. A blank capacity is no limit.

    `working` is what the nodes would use without backups. Backups and purchases each add two columns.
    """
    columns = ["kind", "id", "resource", "used", "capacity", "utilisation"]
    if any(placement.backup for placement in plan.placements):
        columns += "standby", "spare"
    if any(each.count for each in plan.expansions):
        columns += "units_bought", "capacity_bought"
    yield columns
    offers, units = for_sale(scenario), Counter[tuple[str, str]]()
    for each in plan.expansions:
        units[each.kind, each.id] += each.count

    def row(kind: str, name: str, resource: str, used: float, capacity: float | None, **cells: Any) -> Row:
        cells |= {"kind": kind, "id": name, "resource": resource, "used": used, "capacity": capacity}
        cells["utilisation"] = used / capacity if capacity else None
        if count := units[kind, name]:
            adds = offers[kind, name].adds
            if amount := adds if kind == "link" else adds.get(resource):
                cells |= {"units_bought": count, "capacity_bought": count * amount}
        return list(map(cells.get, columns))

    needed = {(each.node, each.resource): each.used for each in working}
    for node in nodes:
        standby = max(0.0, node.used - needed.get((node.node, node.resource), 0.0))
        yield row("node", node.node, node.resource, node.used, node.capacity, standby=standby)
    for link in links:
        yield row("link", link.link, "bandwidth", link.used, link.bandwidth, spare=link.spare)


def to_csv(rows: Iterable[Row]) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: str | float | None) -> str:
    if isinstance(value, str):
        # Only another tool's reason can hold a line break or a tab, either of which may start a cell.
        return _FORMULA.sub(r"\1'", re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", " ", value))
    return "" if value is None else f"{value:.12g}"
