"""Every single failure in turn, against one plan."""

from chainplan.planning.stress.result import Impact, Stress
from chainplan.planning.stress.run import stress

__all__ = ["Impact", "Stress", "stress"]
