"""How one plan differs from another. It needs no scenario, so the figures are those that the plans state."""

from collections import Counter
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, fields
from typing import Literal

from chainplan.model.plan import Backup, Change, Cost, Earlier, Instances, Placement, Plan, Purchase


@dataclass(frozen=True, slots=True)
class InstanceChange:
    """The instances of a function on a node."""

    node: str
    function: str
    before: int
    after: int
    started: int
    stopped: int


@dataclass(frozen=True, slots=True)
class PurchaseChange:
    """The units bought for a node or a link."""

    kind: str
    id: str
    before: int
    after: int


@dataclass(frozen=True, slots=True)
class CostChange:
    """One kind of cost, or the total."""

    kind: str
    before: float
    after: float
    change: float


@dataclass(frozen=True, slots=True)
class Difference:
    """A part is None where either plan does not state it."""

    changes: tuple[Change, ...]
    instances: tuple[InstanceChange, ...] | None
    expansions: tuple[PurchaseChange, ...] | None
    cost: tuple[CostChange, ...] | None
    """The total first, and then each kind that either plan pays."""


def difference(before: Plan, after: Plan) -> Difference:
    """A request counts as displaced only where `after` was replanned from such a placement, and says so."""
    hosts = {each.request: each.hosts for each in before.placements}
    displaced = {
        each.request
        for each in after.changes or ()
        if each.kind == "displaced" and each.before == hosts.get(each.request)
    }
    return _difference(tuple(changes_between(before, after, displaced)), as_earlier(before), after)


def since_earlier(plan: Plan) -> Difference:
    """For a replanned plan. One of the first release has only the earlier plan's total cost."""
    changes = plan.changes or ()
    if plan.earlier is not None:
        return _difference(changes, plan.earlier, plan)
    if plan.previous_cost is None or plan.cost is None:
        return Difference(changes, None, None, None)
    return Difference(changes, None, None, (_cost("total", plan.previous_cost, plan.cost.total),))


def as_earlier(plan: Plan) -> Earlier:
    """What a later plan must keep of this one to say how it differs."""
    unstated = not plan.instances and any(each.hosts for each in plan.placements)
    return Earlier(plan.cost, None if unstated else plan.instances, plan.expansions)


def changes_between(before: Plan, after: Plan, displaced: Container[str]) -> Iterator[Change]:
    """The requests that `after` places, then those that it rejects, then those that it does not mention."""
    earlier = {each.request: each for each in before.placements}
    for new in after.placements:
        if (old := earlier.pop(new.request, None)) is None:
            yield Change(new.request, "added", None, new.hosts)
        elif part := differing_part(old, new):
            kind: Literal["displaced", "moved"] = "displaced" if new.request in displaced else "moved"
            yield Change(new.request, kind, old.hosts, new.hosts, part)
    for rejection in after.rejected:
        if old := earlier.pop(rejection.request, None):
            yield Change(old.request, "lost", old.hosts, None)
    for old in earlier.values():
        yield Change(old.request, "removed", old.hosts, None)


def differing_part(old: Placement, new: Placement) -> Literal["hosts", "route", "backup"] | None:
    """Another packed instance on the same host is no difference."""
    if old.hosts != new.hosts:
        return "hosts"
    if not _same_route(old, new):
        return "route"
    if old.backup and new.backup:
        return (
            None if old.backup.hosts == new.backup.hosts and _same_route(old.backup, new.backup) else "backup"
        )
    return "backup" if old.backup or new.backup else None


def _same_route(old: Placement | Backup, new: Placement | Backup) -> bool:
    """A leg need not name its links."""
    return len(old.legs) == len(new.legs) and all(
        one.nodes == other.nodes and (one.links == other.links or not (one.links and other.links))
        for one, other in zip(old.legs, new.legs, strict=True)
    )


def _difference(changes: tuple[Change, ...], before: Earlier, plan: Plan) -> Difference:
    after, instances, cost = as_earlier(plan), None, None
    if before.instances is not None and after.instances is not None:
        instances = tuple(
            InstanceChange(*names, old, new, max(0, new - old), max(0, old - new))
            for names, old, new in _recounted(before.instances, after.instances)
        )
    if before.cost and after.cost:
        kinds = [
            (kind.name, getattr(before.cost, kind.name), getattr(after.cost, kind.name))
            for kind in fields(Cost)
        ]
        cost = tuple(_cost(kind, old, new) for kind, old, new in kinds if old or new or kind == "total")
    bought = _recounted(before.expansions, after.expansions)
    return Difference(
        changes, instances, tuple(PurchaseChange(*names, old, new) for names, old, new in bought), cost
    )


def _cost(kind: str, before: float, after: float) -> CostChange:
    """Sums in another order differ by rounding, which is no change."""
    return CostChange(
        kind, before, after, 0.0 if abs(after - before) <= 1e-9 * abs(before) else after - before
    )


def _recounted(
    before: Iterable[Instances | Purchase], after: Iterable[Instances | Purchase]
) -> list[tuple[tuple[str, str], int, int]]:
    """The counts that differ, in order of name."""
    old, new = Counter[tuple[str, str]](), Counter[tuple[str, str]]()
    for counts, listed in ((old, before), (new, after)):
        for each in listed:
            counts[(each.node, each.function) if isinstance(each, Instances) else (each.kind, each.id)] += (
                each.count
            )
    return [(names, old[names], new[names]) for names in sorted({*old, *new}) if old[names] != new[names]]
