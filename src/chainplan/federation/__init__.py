"""Which providers should federate, who serves what, and how to split the gain."""

from chainplan.federation.result import Defection, Outcome, Service, Supply
from chainplan.federation.solve import METHODS, federate

__all__ = ["METHODS", "Defection", "Outcome", "Service", "Supply", "federate"]
