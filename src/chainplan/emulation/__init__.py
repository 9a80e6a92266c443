"""Real packets through the exported routes, in network namespaces that exist only for the run."""

from chainplan.emulation.observation import Emulation, Outcome, Trace, emulate

__all__ = ["Emulation", "Outcome", "Trace", "emulate"]
