"""A simulation as rows for CSV, and the cells that say where a request runs."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice

from chainplan.formats.export.tables import Row, to_csv
from chainplan.model import Placement, Plan, Request, Scenario, open_atomic, wording
from chainplan.model.flows import courses, flow_name

_COUNTS = ("slot", "slots", "arrived", "accepted", "departed", "active", "instances")
_COSTS = ("total", "setup", "run", "bandwidth", "late")
_SHARES = ("node_peak", "link_peak", "node_gini", "link_gini")


def write_csv(path: str | os.PathLike[str], rows: Iterable[Row]) -> None:
    """Replaces the file atomically, without holding all its text in memory."""
    remaining = iter(rows)
    with open_atomic(path) as stream:
        while text := to_csv(islice(remaining, 10_000)):
            stream.write(text)


def timeline_rows(plan: Plan) -> Iterator[Row]:
    """A row for each period. Costs are for the whole period."""
    yield *_COUNTS, "cost", *_COSTS[1:], *_SHARES
    for period in plan.timeline or ():
        yield [
            *(str(getattr(period, name)) for name in _COUNTS),
            *(getattr(period.cost, name) for name in _COSTS),
            *(getattr(period, name) for name in _SHARES),
        ]


def request_rows(scenario: Scenario, plan: Plan, decision_times: Mapping[str, float]) -> Iterator[Row]:
    """A row for each request, in file order."""
    placed = {placement.request: placement for placement in plan.placements}
    rejected = {rejection.request: rejection for rejection in plan.rejected}
    yield (
        "request",
        "arrival",
        "duration",
        "status",
        "hosts",
        "hops",
        "delay",
        "decision_ms",
        "code",
        "reason",
        "chosen_ends",
    )
    for request in scenario.requests:
        seconds = decision_times.get(request.id)
        took = None if seconds is None else round(1000 * seconds, 4)
        start = request.id, str(request.arrival), str(request.duration)
        if placement := placed.get(request.id):
            hops = sum(len(leg.nodes) - 1 for leg in placement.legs)
            hosts, ends = hosts_text(request, placement.hosts), chosen_ends(request, placement) or None
            yield *start, "placed", hosts, hops, placement.delay, took, None, None, ends
        else:
            rejection = rejected[request.id]
            yield *start, "rejected", None, None, None, took, rejection.code, rejection.reason, None


def hosts_text(request: Request | None, hosts: Sequence[str]) -> str:
    """A chain's as "ulm > ulm > bonn". A graph's have no order, so "fw, nat on ulm; ids on bonn"."""
    if request is not None and not request.is_graph:
        return " > ".join(hosts)
    if request is None or len(hosts) != len(request.stages):
        # They are an earlier plan's, and the request has gone or changed since.
        return ", ".join(hosts)
    hosted: dict[str, list[str]] = {}
    for stage, host in zip(request.stages, hosts, strict=True):
        hosted.setdefault(host, []).append(stage.id or "")
    return "; ".join(f"{', '.join(stages)} on {host}" for host, stages in hosted.items())


def chosen_ends(request: Request, placement: Placement) -> str:
    """The nodes used where there was a choice, such as "to berlin" or "flow up from kiel"."""
    found = []
    for at, course in enumerate(courses(request)):
        words = []
        if isinstance(course.flow.source, tuple):
            words.append(f"from {placement.legs[course.legs[0]].nodes[0]}")
        if isinstance(course.flow.target, tuple):
            words.append(f"to {placement.legs[course.legs[-1]].nodes[-1]}")
        if words:
            found.append(" ".join([flow_name(request, at), *words] if request.is_graph else words))
    return "; ".join(found)


def change_rows(scenario: Scenario, plan: Plan) -> list[tuple[str, str, str, str]]:
    """As `wording.change_rows`, with the hosts of anything but a chain as `hosts_text` gives them."""
    requests, rows = {request.id: request for request in scenario.requests}, []
    for change, (id, kind, _, now) in zip(plan.changes or (), wording.change_rows(plan), strict=True):
        before, after = (
            hosts_text(requests.get(id), hosts or ()) or "-" for hosts in (change.before, change.after)
        )
        rows.append((id, kind, before, now if change.before == change.after else after))
    return rows
