"""`chainplan schema`."""

import enum
import json
from typing import Annotated

import typer

from chainplan.model import Plan, Scenario
from chainplan.model.parsing import json_schema


class Kind(enum.StrEnum):
    scenario = "scenario"
    plan = "plan"


def schema(kind: Annotated[Kind, typer.Argument(help="Which file's schema.")] = Kind.scenario) -> None:
    """Print the JSON Schema of scenarios or plans, for editors and other tools."""
    print(json.dumps(json_schema(Plan if kind is Kind.plan else Scenario), indent=2))
