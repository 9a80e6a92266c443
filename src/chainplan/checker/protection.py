"""Follows a backup, and checks that it is apart from its working placement."""

from typing import NamedTuple

from chainplan.checker.figures import agree, misstated
from chainplan.checker.network import Tallies
from chainplan.checker.routes import Footprint, follow
from chainplan.checker.verdict import Problem
from chainplan.model import Placement, Request
from chainplan.model.errors import shorten


class Protection(NamedTuple):
    """What failures do to one protected request."""

    backup: Footprint
    hit: set[int]
    """The failures in which it frees its working route."""
    moved: set[int]
    """Those of them in which it takes its backup."""


def follow_backup(
    network: Tallies, request: Request, placement: Placement, working: Footprint, problems: list[Problem]
) -> Protection | None:
    """None where there is no backup to book. Adds what is wrong to `problems`."""

    def report(code: str, message: str) -> None:
        problems.append(Problem(code, message, request.id))

    if placement.backup is None or not request.protect:
        if request.protect:
            report("backup", "it is protected, but has no backup")
        elif placement.backup is not None:
            report("backup", "it has a backup, but is not protected")
        return None
    broken: list[Problem] = []
    backup = follow(network, request, placement.on_backup(), broken)
    for each in broken:
        report(each.code, f"in its backup, {each.message}")
    if backup is None:
        return None
    if (delay := placement.backup.delay) is not None and not agree(delay, backup.delay):
        report("delay", misstated("the backup's delay", delay, backup.delay))

    failures = network.failures
    hit, other = (failures.hitting(each.nodes, each.links) for each in (working, backup))
    both = sorted(hit & other)
    if avoidable := [failures.listed[at] for at in both if not failures.is_unavoidable(request, at)]:
        more = f" and {len(avoidable) - 1} more" * (len(avoidable) > 1)
        report(
            "shared_failure", f"the failure of {avoidable[0]}{more} hits its backup too, and can be avoided"
        )
    exposed = [failures.listed[at].id for at in both]
    if placement.exposed is not None and set(placement.exposed) != set(exposed):
        report(
            "exposed", f"exposed is stated as {shorten(list(placement.exposed))}, but is {shorten(exposed)}"
        )
    return Protection(backup, hit, hit - other)
