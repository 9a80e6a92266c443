"""The immutable, validated scenario and plan, and the errors."""

from chainplan.model.errors import ChainplanError, CheckError, InputError, UnsupportedError
from chainplan.model.parsing import parse
from chainplan.model.plan import (
    Bottleneck,
    Change,
    Cost,
    Instances,
    Leg,
    Period,
    Placement,
    Plan,
    Rejection,
)
from chainplan.model.requests import MAX_CHAIN, Flow, Request, Selector, Stage, StageEnd
from chainplan.model.scenario import (
    TOLERANCE,
    FederationCosts,
    Function,
    FunctionCosts,
    Link,
    MaxUtilisation,
    Node,
    Objective,
    Running,
    Scenario,
)
from chainplan.model.writing import open_atomic, to_data

__all__ = [
    "MAX_CHAIN",
    "TOLERANCE",
    "Bottleneck",
    "ChainplanError",
    "Change",
    "CheckError",
    "Cost",
    "FederationCosts",
    "Flow",
    "Function",
    "FunctionCosts",
    "InputError",
    "Instances",
    "Leg",
    "Link",
    "MaxUtilisation",
    "Node",
    "Objective",
    "Period",
    "Placement",
    "Plan",
    "Rejection",
    "Request",
    "Running",
    "Scenario",
    "Selector",
    "Stage",
    "StageEnd",
    "UnsupportedError",
    "open_atomic",
    "parse",
    "to_data",
]
