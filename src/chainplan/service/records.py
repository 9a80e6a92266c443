"""What the service answers, and what its ledger keeps. The client reads these too."""

from dataclasses import dataclass
from typing import Literal, TypeVar, dataclass_transform

from pydantic import ConfigDict, with_config

from chainplan.model import Change, Placement, Rejection, Request, Scenario

State = Literal["placed", "held", "lost"]

Kind = TypeVar("Kind")


@dataclass_transform(frozen_default=True)
def record(kind: type[Kind]) -> type[Kind]:
    """A frozen dataclass whose reader ignores unknown fields, since a newer server may say more."""
    lenient = with_config(ConfigDict(extra="ignore", use_attribute_docstrings=True))
    return lenient(dataclass(frozen=True, slots=True)(kind))


@record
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


@record
class Page:
    """Some of the reservations, in order of id."""

    items: tuple[Reservation, ...]
    """The reservations."""
    next: str | None
    """Give this as `after` for the next page. Null on the last."""


@record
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
