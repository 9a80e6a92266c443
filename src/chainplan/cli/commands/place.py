"""`chainplan place`."""

from typing import Annotated

import typer

from chainplan.cli.shared import (
    AsJson,
    MethodOptions,
    Output,
    ScenarioFile,
    Seed,
    about,
    check_output,
    pairs,
    print_json,
)
from chainplan.cli.summary import print_plan


def register(app: typer.Typer) -> None:
    app.command()(place)


def place(
    scenario: ScenarioFile,
    method: Annotated[str, typer.Option("--method", "-m", help="How to place.")] = "exact",
    seed: Seed = 0,
    settings: MethodOptions = None,
    output: Output = None,
    as_json: AsJson = False,
    everything: Annotated[bool, typer.Option("--all", help="List every request in the summary.")] = False,
) -> None:
    """Place all requests together, at least cost."""
    from chainplan import formats, planning

    check_output(output, scenario)
    loaded = formats.load(scenario)
    with about(scenario):
        plan = planning.place(loaded, method, seed=seed, options=pairs(settings, "--set"))
    if output:
        plan.save(output)
    if as_json:
        print_json(plan)
    else:
        print_plan(plan, everything=everything)
