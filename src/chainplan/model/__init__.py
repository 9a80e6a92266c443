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
from chainplan.model.scenario import (
    MAX_CHAIN,
    TOLERANCE,
    FederationCosts,
    Function,
    FunctionCosts,
    Link,
    Node,
    Objective,
    Request,
    Running,
    Scenario,
    Selector,
    Stage,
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
    "Function",
    "FunctionCosts",
    "InputError",
    "Instances",
    "Leg",
    "Link",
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
    "UnsupportedError",
    "open_atomic",
    "parse",
    "to_data",
]
