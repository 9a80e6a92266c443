"""The page of a plan, for one slot or over time."""

from collections import Counter
from dataclasses import replace

from chainplan.checker import Verdict, require_valid
from chainplan.checker.reserves import Reserves, reserves
from chainplan.formats.fragment import some
from chainplan.model import Cost, Plan, Scenario, wording
from chainplan.model.difference import since_earlier
from chainplan.model.difference_wording import listings, what_changed
from chainplan.model.variants import as_planned
from chainplan.model.wording import counted, figure, percent
from chainplan.report.explorer import Facts, ceilings, fullest_resources, network_section
from chainplan.report.page import Page, render
from chainplan.report.parts import Bar, Bars, Cell, Ref, Section, Table, Tile, gap_tile, sentence
from chainplan.report.requests import RequestData
from chainplan.report.resilience import protection_sections, protection_tile, purchase_parts
from chainplan.report.timelines import COST_KINDS, timeline_section

_FULLEST_SHOWN = 5


def plan_page(scenario: Scenario, plan: Plan, *, title: str = "") -> Page:
    """A plan or a simulation, with the checker's figures. Raises CheckError if the plan is not valid."""
    assumed = wording.assumptions(plan)
    scenario, plan = as_planned(scenario, plan)
    verdict = require_valid(scenario, plan)
    held = reserves(scenario, plan, verdict)
    profit = verdict.profit if plan.goal == "profit" else None
    objective = verdict.cost.total if _is_cost(verdict) else verdict.objective
    plan = replace(plan, cost=verdict.cost, objective=objective, profit=profit)
    said = wording.to_buy(scenario, plan), wording.verdict(plan), wording.most_placeable(plan), held
    words = [sentence(str(each)) for each in said if each]
    if plan.changes is not None:
        words.append(sentence(what_changed(plan)))
    elif plan.without:
        words.append(f"Out of use: {some(plan.without, 6)}.")
    if verdict.unmentioned:
        words.append(f"The plan does not mention {counted(verdict.unmentioned, 'request')}.")
    tiles, sections = purchase_parts(scenario, plan)
    tiles += _tiles(scenario, plan, verdict)
    if held:
        tiles.append(protection_tile(held))
    sections += plan_sections(scenario, plan, verdict, {}, held)
    if plan.timeline:
        sections.insert(0, timeline_section(plan.timeline, ceilings(scenario)))
    return render(
        kind="Plan" if plan.timeline is None else "Simulation",
        title=title,
        facts=[*about(scenario, plan.method), *assumed],
        headline=f"Placed {verdict.placed:,} of {counted(len(scenario.requests), 'request')}",
        verdict=" ".join(words),
        tiles=tiles,
        sections=sections,
    )


def about(scenario: Scenario, method: str | None) -> list[str]:
    """What was solved, and how."""
    sizes = [counted(len(scenario.nodes), "node"), counted(len(scenario.links), "link")]
    return [f"method {method}", *sizes] if method else sizes


def plan_sections(
    scenario: Scenario, plan: Plan, verdict: Verdict, facts: Facts, held: Reserves | None = None
) -> list[Section]:
    """The map, and all that follows it."""
    sections = [
        network_section(scenario, plan, verdict, facts, held.exposed if held else {}),
        _costs(verdict.cost),
        _bottlenecks(plan, verdict),
    ]
    if plan.rejected:
        codes = Counter(each.code or "no code" for each in plan.rejected).most_common()
        rows = [(Ref("chain", each.request), each.code, each.reason) for each in plan.rejected]
        note = "By code: " + ", ".join(f"{code} ({count:,})" for code, count in codes) + "."
        sections.append(
            Section("Rejections", note, [Table("rejections", ("Request", "Code", "Reason"), rows)])
        )
    if plan.changes is not None:
        sections += _changes(scenario, plan)
    return [*sections, *(protection_sections(held, verdict) if held else ()), *_usage(scenario, verdict)]


def _changes(scenario: Scenario, plan: Plan) -> list[Section]:
    found = listings(since_earlier(plan), plan, {request.id: request for request in scenario.requests})
    sections = []
    for at, each in enumerate(found):
        rows = [(Ref(each.about, str(row[0])) if each.about else row[0], *row[1:]) for row in each.rows]
        table = Table(each.title.lower(), [name.capitalize() for name in each.columns], rows)
        sections.append(Section(each.title, "", [table], width=12 if at == 0 and len(found) % 2 else 6))
    return sections


def _is_cost(verdict: Verdict) -> bool:
    return abs(verdict.objective - verdict.cost.total) <= 1e-9 * verdict.cost.total


def _tiles(scenario: Scenario, plan: Plan, verdict: Verdict) -> list[Tile]:
    data, requests = RequestData(scenario), {request.id: request for request in scenario.requests}
    late = sum(
        data.is_late(requests[each.request], each, verdict.delays[each.request]) for each in plan.placements
    )
    placed = f"{verdict.rejected:,} rejected" if verdict.rejected else "none rejected"
    span = "for one slot" if plan.timeline is None else "over all slots"
    tiles = [
        Tile(
            "Placed", f"{verdict.placed:,}", placed + f", {late:,} late" * bool(late), bool(verdict.rejected)
        ),
        Tile("Cost", figure(verdict.cost.total), span),
    ]
    if plan.profit is not None:
        tiles.append(Tile("Profit", figure(plan.profit), "budgets less cost"))
    elif not _is_cost(verdict):
        tiles.append(Tile("Objective", figure(verdict.objective), "weighted cost and delay"))
    tiles.append(gap_tile(plan.bound, plan.gap))
    hosts = f"on {counted(len({up.node for up in verdict.instances}), 'node')}"
    if plan.timeline:
        tiles.append(Tile("Instances", f"{max(each.instances for each in plan.timeline):,}", "at the peak"))
    else:
        tiles.append(Tile("Instances", f"{sum(up.count for up in verdict.instances):,}", hosts))
    if limits := _limits(verdict):
        share, ref, resource, _, _ = limits[0]
        ceiling = ceilings(scenario).get(ref.kind)
        allowed = f"; {figure(100 * ceiling)}% allowed" if ceiling else ""
        tiles.append(Tile("Fullest limit", percent(share), f"{resource}, {ref.id}{allowed}"))
    return tiles


def _limits(verdict: Verdict) -> list[tuple[float, Ref, str, float, float | None]]:
    """The limits in use, the fullest first."""
    limits = [
        (share, Ref("node", each.node), each.resource, each.used, each.capacity)
        for each in verdict.usage.nodes
        if (share := each.utilisation)
    ]
    limits += [
        (share, Ref("link", each.link), "bandwidth", each.used, each.bandwidth)
        for each in verdict.usage.links
        if (share := each.utilisation)
    ]
    return sorted(limits, key=lambda limit: -limit[0])


def _costs(cost: Cost) -> Section:
    bars = []
    for at, kind in enumerate(COST_KINDS + ("expansion",) * bool(cost.expansion)):
        amount = getattr(cost, kind)
        share = f" · {percent(amount / cost.total)}" if amount else ""
        bars.append(Bar(kind.capitalize(), [amount], figure(amount) + share, at))
    return Section("Cost by kind", f"{figure(cost.total)} in all.", [Bars(bars)], width=4)


def _bottlenecks(plan: Plan, verdict: Verdict) -> Section:
    columns = ["Node or link", "Resource", "Used", "Of", "Utilisation"]
    rows: list[list[Cell]] = []
    if plan.bottlenecks:
        note = "The limits that hold the plan back. What one more unit is worth is an estimate."
        columns += ["One more is worth", *["Blocks"] * bool(plan.rejected)]
        for each in plan.bottlenecks:
            share = each.used / each.capacity if each.capacity else None
            figures = each.used, each.capacity, share, each.value, each.blocks
            rows.append([Ref(each.kind, each.id), each.resource, *figures][: len(columns)])
    else:
        rows = [[*limit[1:], limit[0]] for limit in _limits(verdict)[:_FULLEST_SHOWN]]
        note = "This plan puts no price on limits." if plan.bottlenecks is None else "None was found."
        note += " These are the fullest." if rows else " Nothing with a limit is in use."
    tables = [Table("bottlenecks", columns, rows, ("Utilisation",))] if rows else []
    return Section("Bottlenecks", note, tables, width=8)


def _usage(scenario: Scenario, verdict: Verdict) -> list[Section]:
    nodes = [
        (Ref("node", each.node), each.resource, each.used, each.capacity, each.utilisation)
        for each in fullest_resources(verdict).values()
    ]
    spare = any(each.spare for each in verdict.usage.links)
    columns = "Link", "Mb/s", *["Spare"] * spare, "Of", "Utilisation"
    links = [
        (Ref("link", each.link), each.used, *[each.spare] * spare, each.bandwidth, each.utilisation)
        for each in sorted(verdict.usage.links, key=lambda each: (-(each.utilisation or 0), -each.used))
    ]
    tables = {
        "Hosts": Table("hosts", ("Node", "Fullest", "Used", "Of", "Utilisation"), nodes, ("Utilisation",)),
        "Links": Table("links", columns, links, ("Utilisation",)),
    }
    notes = {
        {"node": "Hosts", "link": "Links"}[kind]: f"The ceiling is {figure(100 * share)}% of each."
        for kind, share in ceilings(scenario).items()
    }
    if spare:
        notes["Links"] = f"{notes.get('Links', '')} Spare is what the worst single failure adds.".strip()
    return [
        Section(title, notes.get(title, ""), [table], width=6 if nodes and links else 12)
        for title, table in tables.items()
        if table.rows
    ]
