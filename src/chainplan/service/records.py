"""What the service answers, and what its ledger keeps. The client reads these too."""

from dataclasses import dataclass
from typing import Literal, TypeVar, dataclass_transform

from pydantic import ConfigDict, with_config

from chainplan.model import Change, Placement, Rejection, Request, Scenario

SEQUENCE_HEADER = "Chainplan-Sequence"
"""On a page of reservations or of events: the latest event at that moment."""

State = Literal["placed", "held", "lost"]

Kind = Literal[State, "confirmed", "resized", "moved", "displaced", "updated", "released", "expired"]

Class = TypeVar("Class")


@dataclass_transform(frozen_default=True)
def record(kind: type[Class]) -> type[Class]:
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
    unprotected: Rejection | None = None
    """Why it has no backup, though it asks for one. Every change of network tries again."""


def booked_state(expires_at: float | None) -> State:
    return "placed" if expires_at is None else "held"


@record
class Event:
    """One change to one reservation."""

    sequence: int
    """From 1, with no gaps, in the order of the commits."""
    kind: str
    """`placed`, `held`, `confirmed`, `resized`, `moved`, `displaced`, `updated`, `lost`, `released` or `expired`."""
    id: str
    """The reservation's id."""
    reservation: Reservation | None = None
    """As this change left it. Absent once it is gone."""


@record
class Events:
    """Some of the events."""

    items: tuple[Event, ...]
    """In order."""


@record
class Move:
    """One step of a rebalance. The new placement fits while the old one is still there."""

    id: str
    """The reservation's id."""
    before: Placement
    """What to stop."""
    after: Placement
    """What to start first."""


@record
class Rebalance:
    """What a rebalance did, or would do."""

    moves: tuple[Move, ...]
    """In the order in which to make them."""
    cost_before: float
    """One slot's total cost."""
    cost_after: float
    """The same, after the last move."""
    objective_before: float
    """Weighted cost plus weighted delay, which is what the moves lower."""
    objective_after: float
    """The same, after the last move."""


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
    drained_hosts: tuple[str, ...] = ()
    """Nodes that host nothing, but still forward and are still sources and targets."""
    unprotected: tuple[Rejection, ...] = ()
    """Every protected chain that this revision left running without a backup, and why."""
