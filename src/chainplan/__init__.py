"""Place service function chains on edge networks, and prove how good the plan is."""

from importlib import import_module
from typing import TYPE_CHECKING

from chainplan.model import (
    ChainplanError,
    CheckError,
    Cost,
    Function,
    InputError,
    Leg,
    Link,
    Node,
    Placement,
    Plan,
    Rejection,
    Request,
    Scenario,
    Selector,
    Stage,
    UnsupportedError,
)

__version__ = "0.1.0"

# Loaded on first use, so that importing the package costs no Numba.
_LAZY = {
    "Engine": "chainplan.methods.engine",
    "check": "chainplan.checker",
    "generate": "chainplan.experiments.presets",
    "load": "chainplan.formats",
    "load_plan": "chainplan.formats",
    "place": "chainplan.planning",
    "simulate": "chainplan.simulation",
}

__all__ = [
    "ChainplanError",
    "CheckError",
    "Cost",
    "Function",
    "InputError",
    "Leg",
    "Link",
    "Node",
    "Placement",
    "Plan",
    "Rejection",
    "Request",
    "Scenario",
    "Selector",
    "Stage",
    "UnsupportedError",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module 'chainplan' has no attribute {name!r}")
        globals()[name] = value = getattr(import_module(_LAZY[name]), name)
        return value
