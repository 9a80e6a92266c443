"""A plan in a few lines, for people."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from chainplan.cli.shared import print_table
from chainplan.model import Plan, Request, Scenario
from chainplan.model.difference import Difference, since_earlier
from chainplan.model.difference_wording import listings, what_changed
from chainplan.model.variants import as_planned
from chainplan.model.wording import (
    assumptions,
    chosen_ends,
    counted,
    figure,
    hosts_text,
    most_placeable,
    purchase_rows,
    to_buy,
    verdict,
)

if TYPE_CHECKING:
    from chainplan.checker.reserves import Reserves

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


def print_plan(scenario: Scenario, plan: Plan, *, everything: bool = False) -> None:
    """The verdict and what to buy first, then cost by kind, protection, placements and rejections."""
    assumed = assumptions(plan)
    scenario, plan = as_planned(scenario, plan)
    assert plan.cost is not None
    placed, total = len(plan.placements), len(plan.placements) + len(plan.rejected)
    print(f"{plan.method}: placed {placed:,} of {total:,} request{'s' * (total != 1)}; {verdict(plan)}")
    for line in filter(None, (", ".join(assumed), to_buy(scenario, plan))):
        print(f"  {line}")
    paid = ("expansion",) * bool(plan.expansions) + ("setup", "run", "bandwidth", "late")
    kinds = ", ".join(f"{kind} {figure(getattr(plan.cost, kind))}" for kind in paid)
    instances, nodes = sum(up.count for up in plan.instances), len({up.node for up in plan.instances})
    peak = "at their peaks, " * (plan.timeline is not None)
    print(
        f"  {kinds}; {peak}{instances:,} instance{'s' * (instances != 1)} on {nodes:,} node{'s' * (nodes != 1)}"
    )
    if limit := most_placeable(plan):
        print(f"  {limit}")
    if unproven := sum(placement.proven is False for placement in plan.placements):
        print(f"  valid but unproven: {counted(unproven, 'placement')}, whose search ended before a proof")
    if held := _reserves(scenario, plan):
        print(f"  {held}")
    if plan.changes is not None:
        print(f"  {what_changed(plan)}")
    bought = [(f"{kind} {name}", *rest) for kind, name, *rest in purchase_rows(scenario, plan)]
    print_some("Buy", ("for", "units", "adds", "cost a slot"), bought, everything)
    if plan.changes is not None:
        print_difference(since_earlier(plan), plan, {each.id: each for each in scenario.requests}, everything)
    if everything or plan.changes is None:
        _print_placed(scenario, plan, everything)
    if held:
        _print_exposed(held, everything)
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
    if limits and (allowed := ceilings(scenario)):
        print(f"  {allowed}")


def print_difference(
    difference: Difference, plan: Plan, requests: Mapping[str, Request] | None, everything: bool
) -> None:
    """`plan` is the later of the two."""
    for each in listings(difference, plan, requests):
        print_some(each.title, each.columns, each.rows, everything)


def _reserves(scenario: Scenario, plan: Plan) -> "Reserves | None":
    from chainplan.checker import check
    from chainplan.checker.reserves import reserves

    # Checking a large plan again takes a while, so only one with backups is.
    return (
        reserves(scenario, plan, check(scenario, plan))
        if any(each.backup for each in plan.placements)
        else None
    )


def _print_exposed(held: "Reserves", everything: bool) -> None:
    from chainplan.formats.fragment import some

    rows = [
        (str(failure), len(names), some(names, len(names) if everything else 4))
        for failure, names in held.by_failure()
    ]
    print_some(
        "Exposed: no backup can avoid these failures", ("failure", "requests", "who"), rows, everything
    )


def ceilings(scenario: Scenario) -> str:
    """Empty unless `max_utilisation` lowers a limit."""
    shares = {"node": scenario.max_utilisation.nodes, "link": scenario.max_utilisation.links}
    lowered = [f"{figure(100 * share)}% of each {kind}" for kind, share in shares.items() if share < 1]
    return f"max_utilisation allows {' and '.join(lowered)}" if lowered else ""


def _print_placed(scenario: Scenario, plan: Plan, everything: bool) -> None:
    requests, rows = {request.id: request for request in scenario.requests}, []
    for each in plan.placements:
        request, hops = requests[each.request], sum(len(leg.nodes) - 1 for leg in each.legs)
        notes = "; ".join(filter(None, (_traffic(request), chosen_ends(request, each))))
        backup = (hosts_text(request, each.backup.hosts) or "another route") if each.backup else ""
        rows.append((each.request, hosts_text(request, each.hosts) or "-", hops, each.delay, backup, notes))
    headers = ("request", "hosts", "hops", "delay ms", "backup", "traffic")
    shown = [at for at in range(len(headers)) if any(row[at] != "" for row in rows)]
    print_some(
        "Placed", [headers[at] for at in shown], [[row[at] for at in shown] for row in rows], everything
    )
    if any(len(requests[each.request].flows) > 1 for each in plan.placements):
        print("  A graph's hops are those of all its flows, and its delay is its longest flow's.")


def _traffic(request: Request) -> str:
    """Empty for a one-way chain."""
    if request.is_graph:
        two_way = sum(flow.return_rate > 0 for flow in request.flows)
        return counted(len(request.flows), "flow") + f", {two_way:,} two-way" * bool(two_way)
    return (
        f"{figure(request.rate)} Mb/s out, {figure(request.return_rate)} back" if request.return_rate else ""
    )
