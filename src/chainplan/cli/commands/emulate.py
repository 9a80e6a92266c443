"""`chainplan emulate`: real packets through the exported routes."""

import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from chainplan.cli.commands.export import Addresses, PlanFile, Slot, planned_steerings
from chainplan.cli.shared import AsJson, ScenarioFile, print_json
from chainplan.model import CheckError
from chainplan.model.wording import counted

if TYPE_CHECKING:
    from chainplan.emulation import Emulation, Trace


def emulate(
    scenario_file: ScenarioFile,
    plan_file: PlanFile,
    addresses: Addresses = None,
    routes: Annotated[
        Path | None,
        typer.Option(help="Run this script or folder from 'export routes', in place of a fresh one."),
    ] = None,
    failure: Annotated[
        str | None,
        typer.Option(metavar="ID", help="Take this node, link or risk down, and then apply its routes."),
    ] = None,
    slot: Slot = None,
    as_json: AsJson = False,
) -> None:
    """Send packets through the plan in network namespaces, and report what they crossed (Linux, root)."""
    from chainplan import emulation
    from chainplan.formats.export.routes import scripts, warn_of_left_out

    steering, *normal = planned_steerings(
        scenario_file, plan_file, addresses, slot, [None] if failure is None else [failure, None]
    )
    warn_of_left_out(steering)
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    result = emulation.emulate(steering, scripts(steering, routes), *map(scripts, normal))
    probed = len({outcome.request for outcome in result.requests})
    strayed = len({outcome.request for outcome in result.requests if not outcome.matches})
    if as_json:
        print_json(result)
    else:
        _print_observations(result)
        print(f"{probed - strayed:,} of {probed:,} requests went as planned.")
        if steering.failure:
            moved = {each.request for each in result.requests if each.backup and each.delivered == each.sent}
            print(
                f"With {steering.failure} down: {len(moved):,} delivered by a backup, "
                f"{len(steering.lost):,} hit with no backup to take."
            )
        if result.unsteered:
            print(f"Not steered, and so not probed: {counted(len(result.unsteered), 'flow')}.")
    if strayed:
        raise CheckError(f"packets of {strayed:,} of {probed:,} requests did not follow the plan")


def _print_observations(result: "Emulation") -> None:
    from chainplan.formats.export.paths import Traffic

    for outcome in result.requests:
        if not outcome.matches:
            verdict = "DIFFERS"
        elif outcome.planned.exit is None:
            verdict = "lost with no backup to take"
        else:
            verdict = "on its backup as planned" if outcome.backup else "as planned"
        name = Traffic(outcome.request, outcome.flow, outcome.reply).spell(str)
        print(f"{name}: {verdict}, {outcome.delivered} of {outcome.sent} packets delivered")
        if not outcome.matches:
            print(f"  planned   {_spell(outcome.planned, outcome.observed)}")
        print(f"  observed  {_spell(outcome.observed, outcome.planned)}")


def _spell(trace: "Trace", other: "Trace") -> str:
    """Like `a > b [firewall] > c`. Links and instances are named where the other trace differs in them."""
    words = []
    for at, step in enumerate(trace.steps):
        differs = step not in other.steps[at : at + 1]
        if "function" in step:
            words.append(f"[{step['function']}, {step['instance']}]" if differs else f"[{step['function']}]")
        else:
            via = f" (by {step['link']})" if differs and "link" in step else ""
            words.append(f"{'> ' if at else ''}{step['node']}{via}")
    return " ".join(words if trace.exit else [*words, "(lost)"])
