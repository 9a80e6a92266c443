"""The `quoted` method: the cheapest combination of the providers' own offers.

The survey gives lower bounds for every part. The ingress asks only for the parts on the best route under
those bounds, then for ever more of those that could still beat it, until the best route is all offers.

Offers are made one part at a time, so two parts in one provider may want the same room. That provider then
places them together, and if they come out worse than offered the search branches on how to keep them apart.
"""

import math
from collections import Counter
from copy import copy
from dataclasses import replace
from typing import Annotated, ClassVar, NamedTuple

import numpy as np
from pydantic import Field
from pydantic.dataclasses import dataclass

from chainplan.domains.composition import Composition, EffortError, Route
from chainplan.domains.messages import MAX_PARTS, Ask, Figures, Part, Trial, TrialReply
from chainplan.domains.routes import Proposal, delay_limit, total, weighed
from chainplan.domains.strategy import Inquiry, Strategy
from chainplan.domains.transport import Interrupted
from chainplan.methods.base import OPTIONS
from chainplan.model import Rejection
from chainplan.solving.arrays import Mask

_MAX_ASKED = 20_000
"""The most parts to ask for, for one request."""
_FIRST_EXTRA, _GROWTH = 16, 4
"""How many parts off the best route the second round asks for, and the factor for each later round."""
_PRECISION = 1e-9

_Bans = tuple[list[Mask], list[Mask]]
"""Ways round a conflict: those to try first, and those to fall back on."""


@dataclass(frozen=True, config=OPTIONS)
class Quoted(Strategy):
    """Composes price and delay offers for parts of the chain between border nodes."""

    wants: ClassVar[str] = "bounds"
    needs_ends: ClassVar[bool] = False

    retries: Annotated[int, Field(ge=0, le=10_000)] = 64
    """How many more routes to try when parts in one provider conflict."""
    rehearsals: Annotated[int, Field(ge=0, le=100)] = 3
    """How many orders of a batch `place` may try. 0: file order, as a server or `simulate` takes requests."""

    def route(self, inquiry: Inquiry) -> Proposal | Rejection:
        search = None
        try:
            search = _Search(inquiry)
            return search.run(self.retries)
        except EffortError:
            reason = "the search reached its cap with no placement found; one may exist"
            return (search and search.best) or Rejection(inquiry.request.id, "effort", reason)


class _Branch(NamedTuple):
    bound: float
    depth: int
    allowed: Mask


class _Taken(NamedTuple):
    edge: int
    part: Part
    figures: Figures


class _Search:
    def __init__(self, inquiry: Inquiry) -> None:
        self._inquiry, self._graph = inquiry, Composition(inquiry)
        self._objective = inquiry.public.objective
        self._tried: dict[tuple[str, Trial], TrialReply] = {}
        self._asked = 0
        self._capped = False
        self._to_beat = math.inf
        self.best: Proposal | None = None

    def run(self, retries: int) -> Proposal | Rejection:
        graph = self._graph
        everything = np.ones_like(graph.firm)
        branches = [_Branch(0.0, 0, everything)]
        spare: list[_Branch] = []
        seen: set[bytes] = set()
        for _ in range(retries + 1):
            # Depth first until there is a placement, so that the retries are not spent with none to show.
            branches.sort(key=lambda branch: (0 if self.best else branch.depth, -branch.bound))
            _, depth, allowed = branches.pop()
            route = self._firm_route(allowed)
            for waiting, bans in zip((branches, spare), self._try(route) if route else ([], []), strict=True):
                for banned in bans:
                    narrower = allowed & ~banned
                    if (key := np.packbits(narrower).tobytes()) not in seen:
                        seen.add(key)
                        waiting.append(_Branch(graph.least_price(narrower), depth + 1, narrower))
            branches = [branch for branch in branches if branch.bound < self._to_beat]
            if not branches:
                branches, spare = [branch for branch in spare if branch.bound < self._to_beat], []
            if not branches:
                break
        return self.best or self._rejection(everything)

    def _firm_route(self, allowed: Mask) -> Route | None:
        """The best route if parts did not compete, unless it cannot beat the best placement."""
        graph, extra = self._graph, 0
        while route := graph.cheapest(allowed, self._to_beat):
            if self._inquiry.conversation.overdue:
                raise Interrupted
            edges = [edge for edge, _ in route.choices if not graph.firm[edge]]
            if not edges:
                return route
            if extra:
                known = graph.cheapest(allowed & graph.firm, self._to_beat)
                edges += graph.promising(allowed, known.objective if known else self._to_beat, extra)
            self._ask(edges)
            extra = min(max(_FIRST_EXTRA, _GROWTH * extra), MAX_PARTS)
        return None

    def _ask(self, edges: list[int]) -> None:
        graph, inquiry = self._graph, self._inquiry
        wanted: dict[str, dict[int, Part]] = {}
        for edge in edges:
            provider, part = graph.step(edge)
            if len(wanted.setdefault(provider, {})) < MAX_PARTS:
                wanted[provider][edge] = part
        self._asked += len(edges)
        if self._asked > _MAX_ASKED:
            raise EffortError
        replies = inquiry.conversation.require(
            {
                name: Ask(inquiry.shown_to(name), tuple(parts.values()), graph.timed)
                for name, parts in wanted.items()
            }
        )
        for name, parts in wanted.items():
            self._capped |= replies[name].capped
            for edge, offers in zip(parts, replies[name].offers, strict=True):
                graph.learn(edge, offers)

    def _try(self, route: Route) -> _Bans:
        """Keeps the route if it is the best so far. Each way round a conflict is a set of edges to ban."""
        graph, inquiry = self._graph, self._inquiry
        steps = tuple(graph.step(edge) for edge, _ in route.choices)
        taken: dict[str, list[_Taken]] = {}
        for (edge, offer), (provider, part) in zip(route.choices, steps, strict=True):
            taken.setdefault(provider, []).append(_Taken(edge, part, graph.figures(edge, offer)))
        trials = {
            name: inquiry.trial(name, [e.part for e in each], [e.figures.delay for e in each if graph.timed])
            for name, each in taken.items()
        }
        contested = [name for name, each in taken.items() if _rivals(each)]
        replies = inquiry.conversation.require(
            {name: trials[name] for name in contested if (name, trials[name]) not in self._tried}
        )
        self._tried |= {(name, trials[name]): reply for name, reply in replies.items()}
        answers = {name: TrialReply(tuple(e.figures for e in each)) for name, each in taken.items()}
        answers |= {name: self._tried[name, trials[name]] for name in contested}
        if not any(reply.lacks for reply in answers.values()):
            figures = total(inquiry.request, (e for reply in answers.values() for e in reply.figures))
            objective = weighed(self._objective, figures)
            if figures.delay <= delay_limit(inquiry.request) and objective < self._to_beat:
                self.best, self._to_beat = Proposal(steps, trials, figures), objective * (1 - _PRECISION)
        for name in sorted(contested, key=lambda name: not answers[name].lacks):
            if self._is_worse(answers[name], taken[name]):
                return self._ways_round(name, answers[name], _rivals(taken[name]))
        return [], []

    def _is_worse(self, reply: TrialReply, taken: list[_Taken]) -> bool:
        if reply.lacks:
            return True
        actual, offered = np.sum(reply.figures, axis=0), np.sum([each.figures for each in taken], axis=0)
        return bool((actual > offered * (1 + _PRECISION)).any())

    def _ways_round(self, provider: str, reply: TrialReply, rivals: list[_Taken]) -> _Bans:
        graph = self._graph
        hosting = [each.part for each in rivals if each.part.first < each.part.last]
        parts = [np.arange(len(graph.firm)) == each.edge for each in rivals]
        if len(hosting) < 2 or reply.lacks == "links":
            return parts, []
        # The same stages would most likely conflict again by other gates. So one goes elsewhere, or all make one part.
        masks = [graph.hosting(provider, stage) for part in hosting for stage in range(part.first, part.last)]
        return [*masks, np.any(masks, axis=0) & ~np.all(masks, axis=0)], parts

    def _rejection(self, everything: Mask) -> Rejection:
        """Gives a code of the exact method's only where the answers prove it. Raises EffortError."""
        request = self._inquiry.request
        least = self._graph.least_delay(everything)
        if least == math.inf and (proven := _surveyed_cause(self._inquiry)) is not None:
            return proven
        if self._capped:
            raise EffortError
        if least == math.inf:
            reason = "the offers join into no route; providers do not say why they make none for a part"
            return Rejection(request.id, "no-offer", reason)
        if least > delay_limit(request):
            reason = f"every route takes {least:.9g} ms or more; the limit is {request.max_delay:.9g} ms"
            return Rejection(request.id, "delay", reason)
        reason = "on every route tried, parts that fit one by one do not fit together in one provider"
        return Rejection(request.id, "method", reason)


def _surveyed_cause(inquiry: Inquiry) -> Rejection | None:
    """What leaves no route even if every part is offered, found by lifting one kind of limit at a time."""

    def joined(*, full_nodes: bool, full_links: bool) -> bool:
        supposed = copy(inquiry)
        supposed.summaries = {
            name: replace(
                summary,
                unable=tuple(each for each in summary.unable if full_nodes or each[1] != "capacity"),
                closed=summary.closed if full_links else (),
            )
            for name, summary in inquiry.summaries.items()
        }
        graph = Composition(supposed)
        return graph.least_delay(np.ones_like(graph.firm)) < math.inf

    name = inquiry.request.id
    if joined(full_nodes=True, full_links=True):
        return None
    if not joined(full_nodes=False, full_links=False):
        return Rejection(name, "unreachable", "no links lead through permitted nodes")
    if not joined(full_nodes=False, full_links=True):
        return Rejection(name, "bandwidth", "no route has room on the links between providers")
    return Rejection(name, "capacity", "no route passes providers that have room for each stage in turn")


def _rivals(taken: list[_Taken]) -> list[_Taken]:
    """Those of one provider's parts that may want the same room: all inside it, or on the same border link."""
    places = Counter(each.part.link for each in taken if not each.part.idle)
    return [each for each in taken if not each.part.idle and places[each.part.link] > 1]
