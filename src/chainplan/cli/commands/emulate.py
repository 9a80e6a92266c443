"""`chainplan emulate`: real packets through the exported routes."""

import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from chainplan.cli.commands.export import Addresses, PlanFile, Slot, planned_steering
from chainplan.cli.shared import AsJson, ScenarioFile, print_json
from chainplan.model import CheckError

if TYPE_CHECKING:
    from chainplan.emulation import Trace


def emulate(
    scenario_file: ScenarioFile,
    plan_file: PlanFile,
    addresses: Addresses = None,
    routes: Annotated[
        Path | None,
        typer.Option(help="Run this script or folder from 'export routes', in place of a fresh one."),
    ] = None,
    slot: Slot = None,
    as_json: AsJson = False,
) -> None:
    """Send packets through the plan in network namespaces, and report what they crossed (Linux, root)."""
    from chainplan import emulation
    from chainplan.formats.export.routes import scripts

    steering = planned_steering(scenario_file, plan_file, addresses, slot)
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    result = emulation.emulate(steering, scripts(steering, routes))
    strayed = sum(not outcome.matches for outcome in result.requests)
    if as_json:
        print_json(result)
    else:
        for outcome in result.requests:
            verdict = "as planned" if outcome.matches else "DIFFERS"
            print(f"{outcome.request}: {verdict}, {outcome.delivered} of {outcome.sent} packets delivered")
            if not outcome.matches:
                print(f"  planned   {_spell(outcome.planned, outcome.observed)}")
            print(f"  observed  {_spell(outcome.observed, outcome.planned)}")
        print(f"{len(result.requests) - strayed:,} of {len(result.requests):,} requests went as planned.")
    if strayed:
        raise CheckError(
            f"packets of {strayed:,} of {len(result.requests):,} requests did not follow the plan"
        )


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
