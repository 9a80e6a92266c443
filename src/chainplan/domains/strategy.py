"""What the methods have in common: each surveys the providers, then looks for a route."""

from collections.abc import Sequence
from typing import Any, ClassVar

from pydantic.dataclasses import dataclass

from chainplan.domains.messages import Part, Summary, Survey, Trial
from chainplan.domains.routes import Proposal, Step, crossings
from chainplan.domains.transport import Conversation
from chainplan.domains.views import named_nodes, redacted
from chainplan.methods.base import OPTIONS, Method
from chainplan.model import InputError, Link, Rejection, Request


class Inquiry:
    """One request, and what the providers that answered have said of it."""

    def __init__(self, conversation: Conversation, request: Request, wants: Any) -> None:
        self.conversation, self.request = conversation, request
        self.public = public = conversation.public
        self.rates = public.rates(request)
        # The ingress has made sure that any other node in a rule is its own.
        hidden = {name for _, name in named_nodes(request) if name not in public.owner}
        self._own = redacted(request)
        self._others = redacted(request, hidden - {request.source, request.target})
        self.summaries: dict[str, Summary] = conversation.send(
            {name: Survey(self.shown_to(name), wants) for name in public.borders}
        )

    def shown_to(self, provider: str) -> Request:
        """The request as a provider may see it."""
        return self._own if provider == self.conversation.provider else self._others

    def trial(
        self, provider: str, parts: Sequence[Part], within: Sequence[float] = (), paths: int | None = None
    ) -> Trial:
        """The message that asks a provider to place these parts."""
        return Trial(self.shown_to(provider), tuple(parts), tuple(within), paths)

    def gates(self, provider: str) -> list[str]:
        """Where a part may enter and leave a provider."""
        return self.public.gates(provider, self.summaries[provider].ends)

    def crossings(self, leg: int) -> list[tuple[Link, Step]]:
        """Each way to cross between providers that answered, whether or not it has room."""
        owner = self.public.owner
        return [
            (link, Step(owner[link.source], part))
            for link in self.public.links
            if owner[link.source] in self.summaries and owner[link.target] in self.summaries
            for part in crossings(link, leg)
        ]

    def obstacle(self) -> Rejection | None:
        """What rules out every route, if the survey shows it. Raises InputError for an end that nobody has."""
        request = self.request
        for key, end in (("source", request.source), ("target", request.target)):
            owners = [name for name, summary in self.summaries.items() if end in summary.ends]
            if end is not None and len(owners) > 1:
                raise InputError(f"both {owners[0]!r} and {owners[1]!r} have a node {end!r}", path=(key,))
            if end is not None and not owners:
                if not self.conversation.silent:
                    raise InputError(f"no provider has a node {end!r}", path=(key,))
                return Rejection(request.id, "unreachable", f"no other provider has node {end}")
        causes = [dict(summary.unable) for summary in self.summaries.values()]
        for at, stage in enumerate(request.chain):
            if all(at in each for each in causes):
                codes = {each[at] for each in causes}
                code = next(code for code in _CAUSES if code in codes)
                return Rejection(request.id, code, _CAUSES[code].format(stage.function))
        return None


_CAUSES = {
    "throughput": "the flow into {} must fit in one packed instance, and does not",
    "capacity": "no provider has room for {} on a permitted node",
    "no-host": "no provider has a permitted hosting node for {}",
}


@dataclass(frozen=True, config=OPTIONS)
class Strategy(Method.Options):
    """How an ingress chooses a route. The fields of a subclass are the method's options."""

    wants: ClassVar[str]
    """The figures that its survey asks for."""
    needs_ends: ClassVar[bool] = True

    def route(self, inquiry: Inquiry) -> Proposal | Rejection:
        """Reserves nothing. Raises Interrupted."""
        raise NotImplementedError
