"""Everything that one orchestrator can say to another. No field can hold a capacity or an interior link."""

import json
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple, TypeVar, dataclass_transform

from pydantic import ConfigDict, Field, with_config

from chainplan.model import MAX_CHAIN, InputError, Request, parse, to_data

MAX_PARTS = 500
"""The most parts in one message."""
MAX_PATHS = 1000

Decoded = TypeVar("Decoded")
Name = Annotated[str, Field(min_length=1, max_length=256)]
Amount = Annotated[float, Field(ge=0)]
Position = Annotated[int, Field(ge=0, le=MAX_CHAIN)]


@dataclass_transform(frozen_default=True)
def _message(kind: type[Decoded]) -> type[Decoded]:
    strict = with_config(ConfigDict(extra="forbid", allow_inf_nan=False))
    return strict(dataclass(frozen=True, slots=True)(kind))


class Part(NamedTuple):
    """A stretch of a route that hosts `chain[first:last]`, or with `link` one crossing between providers.

    An end of None is the first or last host, for a request with no source or target.
    """

    source: Name | None
    target: Name | None
    first: Position
    last: Position
    link: Name | None = None

    @property
    def idle(self) -> bool:
        """Whether it only passes through a node, and so takes nothing."""
        return self.first == self.last and self.source == self.target


class Figures(NamedTuple):
    """Money for one slot, and ms."""

    cost: Amount
    delay: Amount


Parts = Annotated[tuple[Part, ...], Field(max_length=MAX_PARTS)]


@_message
class Survey:
    """What could you do for this request? Each method wants its own figures."""

    request: Request
    wants: Literal["bounds", "price", "delays"]


@_message
class Summary:
    """The answer to a survey. Tables list each pair of gates once; None where no links join them."""

    ends: tuple[Name, ...] = ()
    """Those of the request's ends that are ours."""
    unable: tuple[tuple[Position, Literal["no-host", "capacity", "throughput"]], ...] = ()
    """The stages that we cannot host even alone, and the kind of cause."""
    closed: tuple[tuple[Name, Name, Position], ...] = ()
    """Each border link, node that it is entered from, and leg that does not fit."""
    floors: tuple[Amount, ...] = ()
    """For `bounds`: the least objective of hosting each stage."""
    prices: tuple[Amount | None, ...] = ()
    """For `bounds`: the table of least prices per Mb/s."""
    delays: tuple[Amount | None, ...] = ()
    """For `bounds` and `delays`: the table of least delays."""
    price: Amount = 0.0
    """For `price`: the sum of our resources' unit prices, averaged over hosts."""


@_message
class Ask:
    """What would each of these parts take, alone?"""

    request: Request
    parts: Parts
    faster: bool = False
    """True: also offer dearer, faster ways."""


@_message
class Offers:
    """For each part, its offers from the cheapest to the fastest."""

    offers: tuple[tuple[Figures, ...], ...]
    capped: bool = False
    """True: a search reached its cap, so a way that is not offered may yet exist."""


@_message
class Trial:
    """What would these parts take together?"""

    request: Request
    parts: Parts
    within: tuple[Amount, ...] = ()
    """The delay to aim for in each part, if delay matters."""
    paths: Annotated[int, Field(ge=1, le=MAX_PATHS)] | None = None
    """Given: first fit on this many cheapest paths. Omitted: the cheapest placement."""


@_message
class Hold:
    """Set aside what this trial takes, for a while."""

    transaction: Name
    chain: Name
    """The request's id, for the provider's records."""
    trial: Trial


@_message
class TrialReply:
    """The answer to a trial or a hold."""

    figures: tuple[Figures, ...] = ()
    """Each part's figures, if they all fit."""
    lacks: Literal["hosts", "links"] | None = None
    """Otherwise, what has too little room."""
    ticket: Name | None = None
    """Identifies a hold. A hold that is made again has a new one, so no stale commit can match it."""


@_message
class Commit:
    """Keep this hold until I release it."""

    transaction: Name
    ticket: Name


@_message
class Release:
    """Free whatever I hold or have committed under this transaction."""

    transaction: Name


@_message
class Done:
    """The answer to a commit or a release."""

    ok: bool


Message = Survey | Ask | Trial | Hold | Commit | Release
Reply = Summary | Offers | TrialReply | Done

REPLIES: dict[type[Message], type[Reply]] = {
    Survey: Summary,
    Ask: Offers,
    Trial: TrialReply,
    Hold: TrialReply,
    Commit: Done,
    Release: Done,
}
KINDS: dict[str, type[Message]] = {kind.__name__.lower(): kind for kind in REPLIES}

_dumps = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


def encode(message: Any) -> bytes:
    """A message, a reply or a record as JSON."""
    return _dumps(to_data(message)).encode()


def decode(kind: type[Decoded], body: bytes | str) -> Decoded:
    """The reverse of `encode`. Raises InputError."""
    try:
        data = json.loads(body)
    except (ValueError, RecursionError):
        raise InputError("it is not JSON") from None
    return parse(kind, data)
