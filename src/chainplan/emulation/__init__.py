"""Real packets through the exported routes, in network namespaces that exist only for the run."""

from chainplan.emulation.observation import Emulation, Observation, Trace, emulate

__all__ = ["Emulation", "Observation", "Trace", "emulate"]
