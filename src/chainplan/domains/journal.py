"""What an orchestrator must not forget. Each write is durable when it returns."""

from dataclasses import dataclass
from typing import Literal, Protocol

from chainplan.domains.messages import Figures, Part
from chainplan.domains.routes import Step
from chainplan.model import Placement, Request


@dataclass(frozen=True, slots=True)
class Chain:
    """The ingress's record of a chain, from the decision to commit until every provider has released it."""

    transaction: str
    state: Literal["committing", "placed", "releasing"]
    request: Request
    steps: tuple[Step, ...]
    figures: Figures
    tickets: dict[str, str]
    """Each provider's ticket. While releasing, only those that have yet to answer."""


@dataclass(frozen=True, slots=True)
class Share:
    """A provider's record of its parts of a chain."""

    ingress: str
    transaction: str
    ticket: str
    chain: str
    """The request's id at the ingress."""
    request: Request
    parts: tuple[Part, ...]
    placements: tuple[Placement, ...]
    """One for each part."""


class Journal(Protocol):
    """A write that raises may or may not have happened, and the protocol is safe either way."""

    def chain(self, request: str) -> Chain | None:
        """The chain with this request id that is not being released."""

    def unfinished(self) -> list[Chain]:
        """The chains that are committing or releasing."""

    def save_chain(self, chain: Chain) -> None:
        """Adds the chain, or replaces that of the same transaction."""

    def drop_chain(self, transaction: str) -> None:
        """Forgets a chain, if it is there."""

    def shares(self) -> list[Share]:
        """Every committed share."""

    def save_share(self, share: Share) -> None:
        """Adds the share, or replaces that of the same ingress and transaction."""

    def drop_share(self, ingress: str, transaction: str) -> None:
        """Forgets a share, if it is there."""


class MemoryJournal:
    """For orchestrators that live and die with one process."""

    def __init__(self) -> None:
        self._chains: dict[str, Chain] = {}
        self._live: dict[str, Chain] = {}
        self._shares: dict[tuple[str, str], Share] = {}

    def chain(self, request: str) -> Chain | None:
        return self._live.get(request)

    def unfinished(self) -> list[Chain]:
        return [chain for chain in list(self._chains.values()) if chain.state != "placed"]

    def save_chain(self, chain: Chain) -> None:
        self.drop_chain(chain.transaction)
        self._chains[chain.transaction] = chain
        if chain.state != "releasing":
            self._live[chain.request.id] = chain

    def drop_chain(self, transaction: str) -> None:
        chain = self._chains.pop(transaction, None)
        if chain and chain.state != "releasing":
            del self._live[chain.request.id]

    def shares(self) -> list[Share]:
        return list(self._shares.values())

    def save_share(self, share: Share) -> None:
        self._shares[share.ingress, share.transaction] = share

    def drop_share(self, ingress: str, transaction: str) -> None:
        self._shares.pop((ingress, transaction), None)
