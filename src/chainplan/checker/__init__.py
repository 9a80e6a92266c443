"""The judge: plain Python that shares no code with the engine."""

from chainplan.checker.judge import check, require_valid
from chainplan.checker.verdict import LinkUsage, NodeUsage, Problem, Usage, Verdict
from chainplan.checker.warnings import doubts

__all__ = ["LinkUsage", "NodeUsage", "Problem", "Usage", "Verdict", "check", "doubts", "require_valid"]
