"""The parts of a plan's page that say what to buy, and what is held back for failures."""

from chainplan.checker import Verdict
from chainplan.checker.reserves import Reserves
from chainplan.formats.fragment import some
from chainplan.model import Plan, Scenario
from chainplan.model.wording import counted, figure, purchase_rows
from chainplan.report.parts import Cell, Ref, Section, Table, Tile


def purchase_parts(scenario: Scenario, plan: Plan) -> tuple[list[Tile], list[Section]]:
    """Both are empty if the plan buys nothing."""
    bought = purchase_rows(scenario, plan)
    if not bought:
        return [], []
    rows = [(Ref(row[0], row[1]), row[0], *row[2:]) for row in bought]
    table = Table("purchases", ("Where", "Kind", "Units", "Adds", "Cost a slot"), rows)
    units, cost = sum(row[2] for row in bought), sum(row[-1] for row in bought)
    tile = Tile("To buy", counted(units, "unit"), f"{figure(cost)} a slot")
    return [tile], [Section("What to buy", "The capacities below include these units.", [table])]


def protection_tile(held: Reserves) -> Tile:
    note = f"{len(held.exposed):,} exposed" if held.exposed else "exposed only at their own ends"
    return Tile("Protected", f"{held.protected:,}", note, bool(held.exposed))


def protection_sections(held: Reserves, verdict: Verdict) -> list[Section]:
    """Spare bandwidth is a column of the table of links."""
    standby = [(Ref("node", up.node), up.function, up.count) for up in verdict.standby]
    exposed: list[tuple[Cell, ...]] = [
        (
            failure.id if failure.kind == "risk" else Ref(failure.kind, failure.id),
            failure.kind,
            len(names),
            some(names),
        )
        for failure, names in held.by_failure()
    ]
    sections = []
    if exposed:
        note = "These failures hit a backup too, and no placement could avoid that. A request's own ends are left out."
        table = Table("exposures", ("Failure", "Kind", "Requests", "Who"), exposed)
        sections.append(Section("Exposed", note, [table], width=6 if standby else 12))
    if standby:
        table = Table("standby instances", ("Node", "Function", "Instances"), standby)
        sections.append(
            Section("Standby instances", "Only a failure needs these.", [table], width=6 if exposed else 12)
        )
    return sections
