"""What an online method is."""

from collections.abc import Sequence
from typing import Any, ClassVar

from pydantic import ConfigDict
from pydantic.dataclasses import dataclass

from chainplan.engine.residual import Residual
from chainplan.model import Placement, Rejection, Request
from chainplan.model.support import BASE_FIELDS

OPTIONS = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)
"""The config for a method's `Options`."""


class Method:
    """Proposes a placement for one request at a time. The engine verifies and books it.

    Only `propose` is required. The engine refuses any field outside `supports`. A method with further conditions
    raises UnsupportedError: from its constructor for the network, and from `check` for a request.
    """

    @dataclass(frozen=True, config=OPTIONS)
    class Options:
        """The method's options, as a pydantic dataclass. Values may be given as text."""

    summary: ClassVar[str] = ""
    """One line for lists of methods."""
    supports: ClassVar[frozenset[str]] = BASE_FIELDS
    """The fields that it honours, such as "Request.max_delay"."""

    def __init__(self, residual: Residual, options: Any, seed: int) -> None:
        self.residual = residual
        self.options = options
        self.seed = seed

    def propose(self, request: Request) -> Placement | Rejection | None:
        """A placement, which needs only hosts and legs. None leaves it to the engine to say why there is none.

        It may be a mere quote, so it must change neither the residual network nor later answers.
        """
        raise NotImplementedError

    def check(self, request: Request) -> None:
        """Raises UnsupportedError, with the field as its path, if the request needs what this method lacks."""

    def order(self, requests: Sequence[Request]) -> Sequence[Request]:
        """The order in which `place` offers a batch."""
        return requests

    def arriving(self, requests: Sequence[Request]) -> None:
        """Called by `simulate` with a slot's arrivals, after its departures and before any is offered."""

    def admitted(self, request: Request, placement: Placement) -> None:
        """Called once a request is booked."""

    def released(self, request: Request, placement: Placement) -> None:
        """Called once a request has left."""

    def advance(self, slot: int) -> None:
        """Called as a slot begins, before its departures and arrivals. Quiet slots are skipped."""
