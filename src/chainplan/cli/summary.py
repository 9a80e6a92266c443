"""A plan in a few lines, for people."""

from collections import Counter
from collections.abc import Sequence
from typing import TypeVar

from chainplan.cli.shared import figure, print_table
from chainplan.model import Plan

Row = TypeVar("Row")

_ROWS = 12


def verdict(plan: Plan) -> str:
    """Such as "cost 2,541; at most 3.1% above the best possible"."""
    assert plan.cost is not None and plan.objective is not None
    text = f"cost {figure(plan.cost.total)}"
    if plan.profit is not None:
        text = f"profit {figure(plan.profit)} at {text}"
    elif plan.objective != plan.cost.total:
        text += f", objective {figure(plan.objective)}"
    if plan.bound is None:
        return text
    among = " for the requests placed" if plan.rejected and plan.goal == "cost" else ""
    limit, side = ("at most", "below") if plan.goal == "profit" else ("at least", "above")
    if plan.gap == 0:
        return f"{text}; proven optimal{among}"
    if plan.gap is None:
        return f"{text}; the best possible{among} is {limit} {figure(plan.bound)}"
    return f"{text}; at most {percent_up(plan.gap)} {side} the best possible{among}"


def percent_up(share: float) -> str:
    """A percentage rounded up, so that "at most" stays true."""
    digits = 1 if share >= 0.001 else 3
    return f"{-(-share * 100 * 10**digits // 1) / 10**digits:.{digits}f}%"


def print_some(
    title: str, headers: Sequence[str], rows: Sequence[Sequence[object]], everything: bool
) -> None:
    """A titled table, cut short unless everything is wanted."""
    if rows:
        shown = rows if everything or len(rows) <= _ROWS + 3 else rows[:_ROWS]
        print(f"\n{title}")
        print_table(headers, shown)
        if len(shown) < len(rows):
            print(f"  and {len(rows) - len(shown):,} more (--all shows them)")


def print_plan(plan: Plan, *, everything: bool = False) -> None:
    """The verdict first, then cost by kind, placements and rejections."""
    assert plan.cost is not None
    placed, total = len(plan.placements), len(plan.placements) + len(plan.rejected)
    print(f"{plan.method}: placed {placed:,} of {total:,} request{'s' * (total != 1)}; {verdict(plan)}")
    kinds = ", ".join(
        f"{kind} {figure(getattr(plan.cost, kind))}" for kind in ("setup", "run", "bandwidth", "late")
    )
    instances, nodes = sum(up.count for up in plan.instances), len({up.node for up in plan.instances})
    peak = "at their peaks, " * (plan.timeline is not None)
    print(
        f"  {kinds}; {peak}{instances:,} instance{'s' * (instances != 1)} on {nodes:,} node{'s' * (nodes != 1)}"
    )
    if unproven := sum(placement.proven is False for placement in plan.placements):
        print(f"  {unproven:,} placements are valid but unproven: their search reached its effort cap")
    if plan.changes is not None:
        _print_changes(plan, everything)
    rows = [
        (
            each.request,
            " > ".join(each.hosts) or "-",
            sum(len(leg.nodes) - 1 for leg in each.legs),
            each.delay,
        )
        for each in plan.placements
    ]
    if everything or plan.changes is None:
        print_some("Placed", ("request", "hosts", "hops", "delay ms"), rows, everything)
    codes = ", ".join(
        f"{count:,} {code}" for code, count in Counter(r.code for r in plan.rejected).most_common()
    )
    rejected = [(each.request, each.code, each.reason) for each in plan.rejected]
    print_some(f"Rejected ({codes})", ("request", "code", "reason"), rejected, everything)
    limits = [
        (f"{each.kind} {each.id}", each.resource, each.used, each.capacity, each.value, each.blocks)
        for each in plan.bottlenecks or ()
    ]
    headers = ("limit", "resource", "used", "of", "one more saves about", "requests blocked")
    width = len(headers) - (not plan.rejected)
    print_some("Bottlenecks", headers[:width], [row[:width] for row in limits], everything)


def _print_changes(plan: Plan, everything: bool) -> None:
    assert plan.changes is not None and plan.cost is not None
    counts = ", ".join(
        f"{count:,} {kind}" for kind, count in Counter(each.kind for each in plan.changes).items()
    )
    text = f"without {', '.join(plan.without)}" if plan.without else "since the earlier plan"
    text += f": {counts or 'nothing changes'}"
    if plan.previous_cost is not None:
        difference = plan.cost.total - plan.previous_cost
        sign = "-" if difference < 0 else "+"
        text += f"; cost {figure(plan.previous_cost)} to {figure(plan.cost.total)} ({sign}{figure(abs(difference))})"
    print(f"  {text}")
    rows = []
    for change in plan.changes:
        before, after = (" > ".join(hosts or ()) or "-" for hosts in (change.before, change.after))
        rerouted = change.before == change.after
        rows.append(
            (change.request, change.kind, before, "the same hosts, by another route" if rerouted else after)
        )
    print_some("Changes", ("request", "change", "was on", "now on"), rows, everything)
