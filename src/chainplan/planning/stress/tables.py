"""A sweep's result as rows, and in words that the terminal and the report share."""

from collections.abc import Iterator
from operator import methodcaller
from typing import NamedTuple

from chainplan.formats.export.tables import Row
from chainplan.model import Placement
from chainplan.model.wording import counted
from chainplan.planning.stress.result import Impact, Stress


def failure_rows(result: Stress) -> Iterator[Row]:
    """A row for each failure, the worst first."""
    counts = "hit", "on_backup", "placed_again", "lost"
    peaks = "link_utilisation", "link", "node_utilisation", "node", "delay", "request"
    yield "kind", "id", *counts, "unavoidable", "avoidable", "unproven", "lost_rate", *peaks
    for each in result.failures:
        yield (
            each.kind,
            each.id,
            *(len(getattr(each, name)) for name in counts),
            each.count("end", "cut"),
            each.count("blocked"),
            each.count("effort"),
            each.lost_rate,
            *(getattr(each.peaks, name) for name in peaks),
        )


def request_rows(result: Stress) -> Iterator[Row]:
    """A row for each failure and each request that it hits."""
    yield "kind", "id", "request", "outcome", "code", "hosts", "delay"
    for each in result.failures:
        for outcome, answer in result.outcomes(each):
            first = each.kind, each.id, answer.request
            if isinstance(answer, Placement):
                name = "on_backup" if outcome == "backup" else "placed_again"
                yield *first, name, None, " > ".join(answer.hosts), answer.delay
            else:
                yield *first, "lost", outcome, None, None


def headline(result: Stress) -> str:
    """Such as "3 of 58 single failures lose a request"."""
    losing, tested = len(result.single_points), counted(len(result.failures), "single failure")
    return (
        f"{losing:,} of {tested} lose{'s' * (losing == 1)} a request"
        if losing
        else f"no request is lost in {tested}"
    )


def verdict(result: Stress) -> str:
    """Whether the losses could have been avoided. Empty if there are none."""
    avoidable = sum(each.avoidable > 0 for each in result.single_points)
    unproven = sum(each.unproven > 0 for each in result.single_points)
    parts = [
        f"{counted(avoidable, 'failure')} with avoidable losses" * bool(avoidable),
        f"{counted(unproven, 'failure')} with losses that are unproven, as the search gave up"
        * bool(unproven),
    ]
    return "; ".join(filter(None, parts)) or "every loss is unavoidable" * bool(result.single_points)


class Group(NamedTuple):
    """The failures that lose requests for one reason."""

    code: str
    label: str
    title: str
    impacts: list[Impact]


def single_points(result: Stress) -> list[Group]:
    """In groups by what would help, so one failure may be in several. Each has the most lost first."""
    groups = (
        ("blocked", "avoidable", "Avoidable: routes survive, but none has room within the request's limits"),
        ("effort", "unproven", "Unproven: the search gave up, and a placement may exist"),
        ("cut", "cut off", "Unavoidable without new links or hosts: requests are cut off"),
        ("end", "their own end", "Unavoidable: requests start or end there"),
    )
    found = []
    for code, label, title in groups:
        if impacts := [each for each in result.failures if each.count(code)]:
            found.append(
                Group(code, label, title, sorted(impacts, key=methodcaller("count", code), reverse=True))
            )
    return found
