"""A simulation as rows for CSV."""

import os
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice

from chainplan.formats.export.tables import Row, to_csv
from chainplan.model import Plan, Scenario, open_atomic
from chainplan.model.wording import chosen_ends, hosts_text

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
