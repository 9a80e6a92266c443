"""`chainplan simulate`."""

from pathlib import Path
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
from chainplan.methods import DEFAULT_METHOD


def register(app: typer.Typer) -> None:
    app.command()(simulate)


def simulate(
    scenario: ScenarioFile,
    method: Annotated[str, typer.Option("--method", "-m", help="An online method.")] = DEFAULT_METHOD,
    seed: Seed = 0,
    settings: MethodOptions = None,
    output: Output = None,
    as_json: AsJson = False,
    everything: Annotated[bool, typer.Option("--all", help="List every request in the summary.")] = False,
) -> None:
    """Let requests come and go, and place each as it arrives."""
    from chainplan import formats, simulation

    check_output(output, scenario)
    loaded = formats.load(scenario)
    with about(scenario):
        plan = simulation.simulate(loaded, method, seed=seed, options=pairs(settings, "--set"))
    if output:
        plan.save(output)
    if as_json:
        print_json(plan)
    else:
        print_plan(plan, everything=everything)
