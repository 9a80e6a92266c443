"""What the service answers, and what its ledger keeps. The client reads these too."""

from dataclasses import dataclass
from typing import Literal

from pydantic import ConfigDict, with_config

from chainplan.model import Change, Placement, Rejection, Request, Scenario

State = Literal["placed", "held", "lost"]

# A newer server may say more.
_CONFIG = ConfigDict(extra="ignore", use_attribute_docstrings=True)


@with_config(_CONFIG)
@dataclass(frozen=True, slots=True)
class Reservation:
    """A request that the service has accepted."""

    id: str
    """The request's id."""
    state: State
    """`placed` until released; `held` until confirmed or expired; `lost` if a change left it no room."""
    request: Request
    """What was asked."""
    placement: Placement | None = None
    """Where it runs, unless it is lost."""
    expires_at: float | None = None
    """When the hold ends, in seconds since 1970 by the ledger's clock."""
    rejection: Rejection | None = None
    """Why it is lost."""


@with_config(_CONFIG)
@dataclass(frozen=True, slots=True)
class Page:
    """Some of the reservations, in order of id."""

    items: tuple[Reservation, ...]
    """The reservations."""
    next: str | None
    """Give this as `after` for the next page. Null on the last."""


@with_config(_CONFIG)
@dataclass(frozen=True, slots=True)
class Network:
    """The network and the catalogue, as their latest change left them."""

    revision: int
    """Grows with each change, though not by one."""
    scenario: Scenario
    """Nodes, links and functions, drained ones included. It has no requests."""
    drained_nodes: tuple[str, ...]
    """Nodes that host and forward nothing."""
    drained_links: tuple[str, ...]
    """Links that carry nothing."""
    changes: tuple[Change, ...]
    """The chains that this revision `displaced`, `lost`, or `added` back after they were lost."""
    lost: tuple[Rejection, ...]
    """Every chain that this revision left with no room, and why."""
