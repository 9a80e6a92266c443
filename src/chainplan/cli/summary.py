"""A plan in a few lines, for people."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from chainplan.cli.shared import print_table
from chainplan.model import Plan, Scenario
from chainplan.model.wording import change_rows, figure, most_placeable, verdict, what_changed

_ROWS = 12


def write_plan_report(path: Path | None, file: str, scenario: Scenario, plan: Plan) -> None:
    """Writes the plan's page, if one is asked for, under the name of the scenario's file."""
    if path:
        from chainplan.report import plan_page

        plan_page(scenario, plan, title=Path(file).name).save(path)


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
    if limit := most_placeable(plan):
        print(f"  {limit}")
    if unproven := sum(placement.proven is False for placement in plan.placements):
        print(f"  {unproven:,} placements are valid but unproven: their search reached its effort cap")
    if plan.changes is not None:
        print(f"  {what_changed(plan)}")
        print_some("Changes", ("request", "change", "was on", "now on"), change_rows(plan), everything)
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
