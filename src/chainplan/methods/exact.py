"""The `exact` method."""

from chainplan.methods.base import Method
from chainplan.model import Placement, Rejection, Request
from chainplan.model.support import RESILIENCE_FIELDS


class Exact(Method):
    """The placement that adds least to one slot's objective, given what is already booked."""

    summary = "the cheapest placement for each request in turn"
    supports = RESILIENCE_FIELDS

    def propose(self, request: Request) -> Placement | Rejection:
        return self.residual.cheapest(request)
