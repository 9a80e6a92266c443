"""The evaluations of five papers, run again with our methods beside theirs. One file declares each paper."""

from chainplan.experiments.reproduce.run import PAPERS, reproduce

__all__ = ["PAPERS", "reproduce"]
