"""One provider's network and what is booked on it: prices parts of chains, and books them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import combinations, pairwise
from statistics import fmean
from typing import Any, NamedTuple

from chainplan.domains.first_fit import first_fit
from chainplan.domains.messages import Figures, Offers, Part, Summary, Survey, Trial, TrialReply
from chainplan.domains.paths import Paths
from chainplan.domains.routes import crossings, weighed
from chainplan.domains.views import Private, Public, interior
from chainplan.engine.residual import Residual
from chainplan.engine.workspace import EFFORT
from chainplan.model import (
    TOLERANCE,
    InputError,
    Leg,
    Node,
    Placement,
    Rejection,
    Request,
    Scenario,
    Selector,
)
from chainplan.model.support import Gate

MAX_OFFERS = 32
"""The most offers for one part. The last is always the fastest."""

_HOSTING = ("no-host", "capacity", "throughput")
# Money per ms at which the cheapest way is the fastest.
_FASTEST_PENALTY = 1e12

GATE = Gate("a method for private domains")


class Fitted(NamedTuple):
    """Parts that fit together. The reply may leave the provider; the placements must not."""

    reply: TrialReply
    placements: tuple[Placement, ...] = ()


class Domain:
    """For one thread at a time. Errors name nothing private, because peers read them."""

    def __init__(self, public: Public, private: Private, effort: int = EFFORT) -> None:
        self.public, self.provider = public, private.provider
        scenario = interior(public, private)
        self.nodes = frozenset(node.id for node in scenario.nodes)
        limits = {link.id: link for link in private.border_links}
        self._links = {
            link.id: replace(link, bandwidth=limits[link.id].bandwidth, duplex=limits[link.id].duplex)
            for link in public.links
            if link.id in limits
        }
        ends = {end for link in self._links.values() for end in (link.source, link.target)}
        border = Scenario(
            nodes=tuple(Node(id=end) for end in sorted(ends) or ["-"]), links=tuple(self._links.values())
        )
        for part in (scenario, border):
            GATE.scenario(part)
        # Border links are kept apart, so that no search strays through another provider's node.
        self.inside, self.border = Residual(scenario, effort), Residual(border, 1)
        self._cheap, self._fast = Paths(), Paths()
        for link in scenario.links:
            for tail, head in ((link.source, link.target), (link.target, link.source)):
                self._cheap.add(tail, head, link.price, (link.id, head))
                self._fast.add(tail, head, link.delay, (link.id, head))
        self._prices_from = lru_cache(maxsize=1024)(self._cheap.distances)
        self._delays_from = lru_cache(maxsize=1024)(self._fast.distances)
        prices = [sum(node.price.values()) for node in scenario.nodes if node.capacity is not None]
        self._price = fmean(prices) if prices else 0.0
        self._booked: dict[str, list[tuple[Residual, str]]] = {}

    def check(self, request: Request, parts: Sequence[Part] = ()) -> None:
        """Raises InputError unless these are parts of the request that this provider could be asked for."""
        GATE.request(request)
        self.public.check_chain(request)
        gates = set(self.public.gates(self.provider, self._ends(request)))
        for at, part in enumerate(parts):
            if part.link is not None:
                link = self._links.get(part.link)
                ours = link is not None and part in crossings(link, part.first)
            else:
                free = {None} if part.first < part.last else set()
                ours = {part.source, part.target} <= gates | free
            if not ours or not part.first <= part.last <= len(request.chain):
                raise InputError(f"it is no part of this chain in {self.provider!r}", path=("parts", at))

    def _ends(self, request: Request) -> tuple[str, ...]:
        return tuple(end for end in dict.fromkeys((request.source, request.target)) if end in self.nodes)

    def summarise(self, survey: Survey) -> Summary:
        """Only the figures that the survey wants are given."""
        request, ends = survey.request, self._ends(survey.request)
        floors: list[float] = []
        unable: list[tuple[int, Any]] = []
        shared: set[str] = set()
        for at, stage in enumerate(request.chain):
            alone = self.inside.cheapest(self._request(request, Part(None, None, at, at + 1)))
            if isinstance(alone, Rejection) and alone.code in _HOSTING:
                unable.append((at, alone.code))
            # A repeated function may ride on the instance that its earlier stage starts.
            if isinstance(alone, Placement) and stage.function not in shared:
                floors.append(_rounded(weighed(self.public.objective, figures_of(alone))))
            else:
                floors.append(0.0)
            if self.public.catalogue[stage.function].throughput is not None:
                shared.add(stage.function)
        summary = Summary(ends, tuple(unable), tuple(self._closed(request)))
        if survey.wants == "price":
            return replace(summary, price=_rounded(self._price))
        pairs = list(combinations(self.public.gates(self.provider, ends), 2))
        delays = tuple(_least(self._delays_from(start), end) for start, end in pairs)
        if survey.wants == "delays":
            return replace(summary, delays=delays)
        prices = tuple(_least(self._prices_from(start), end) for start, end in pairs)
        return replace(summary, floors=tuple(floors), prices=prices, delays=delays)

    def _closed(self, request: Request) -> Iterator[tuple[str, str, int]]:
        rates = self.public.rates(request)
        room = (self.border.net.bandwidth - self.border.state.carried["total"] + TOLERANCE).tolist()
        channel = 0
        for link in self._links.values():
            for origin, free in ((link.source, room[channel]), (link.target, room[channel + link.duplex])):
                yield from ((link.id, origin, leg) for leg, rate in enumerate(rates) if rate > free)
            channel += 1 + link.duplex

    def offers(self, request: Request, part: Part, faster: bool) -> Offers:
        """The cheapest way to serve a part and, if `faster`, each dearer way that no other beats in delay."""
        piece = self._request(request, part)
        least = sum(self.public.catalogue[stage.function].delay for stage in piece.chain)
        if part.source and part.target:
            least += self._delays_from(part.source).get(part.target, 0.0)
        offers: list[Figures] = []
        capped = False
        found = self.inside.cheapest(piece) if part.link is None else None
        while isinstance(found, Placement):
            offers.append(figures_of(found))
            limit = offers[-1].delay * (1 - 1e-9) - 2 * TOLERANCE
            if not faster or limit < least or len(offers) == MAX_OFFERS:
                break
            if len(offers) < MAX_OFFERS - 1:
                found = self.inside.cheapest(replace(piece, max_delay=min(limit, 1e15)))
            elif found := self.inside.cheapest(replace(piece, deadline=0.0, late_penalty=_FASTEST_PENALTY)):
                assert isinstance(found, Placement)
                capped, found = not found.proven, self.inside.appraise(piece, found)
        return Offers((tuple(offers),), capped or (isinstance(found, Rejection) and found.code == "effort"))

    def fit(self, trial: Trial) -> Fitted:
        """Places the parts together and books nothing. The same state always gives the same answer.

        Each part is placed in what the others left. One order may starve a part that the reverse does not,
        and if neither keeps to the delays aimed for, the ingress may still be able to afford slower parts.
        """
        if trial.within and len(trial.within) != len(trial.parts):
            raise InputError("expected a delay for each part", path=("within",))
        forwards = list(range(len(trial.parts)))
        rivals = sum(part.link is None and not part.idle for part in trial.parts)
        orders = [forwards, forwards[::-1]] if rivals > 1 and trial.paths is None else [forwards]
        for within in dict.fromkeys((trial.within, ())):
            tried = [self._fit_in_order(trial, order, within) for order in orders]
            if fitting := [each for each in tried if each.reply.lacks is None]:
                return min(fitting, key=self._objective)
        return tried[0]

    def _objective(self, fitted: Fitted) -> float:
        return sum(weighed(self.public.objective, figures) for figures in fitted.reply.figures)

    def _fit_in_order(self, trial: Trial, order: list[int], within: Sequence[float]) -> Fitted:
        placed: dict[int, Placement] = {}
        try:
            for at in order:
                part = trial.parts[at]
                piece = self._request(trial.request, part, f"trial {at}")
                if within and part.link is None:
                    piece = replace(piece, max_delay=min(within[at], 1e15))
                if piece.spread and (taken := [host for each in placed.values() for host in each.hosts]):
                    avoid = piece.avoid or Selector()
                    piece = replace(piece, avoid=replace(avoid, node=(*(avoid.node or ()), *taken)))
                answer = self._place(piece, part, trial.paths)
                if isinstance(answer, Placement):
                    answer = self._reserve("", self._residual(part), piece, answer)
                if isinstance(answer, Rejection):
                    hosting = part.first < part.last and answer.code in (*_HOSTING, "spread")
                    return Fitted(TrialReply(lacks="hosts" if hosting else "links"))
                placed[at] = answer
        finally:
            self.free("")
        placements = tuple(placed[at] for at in sorted(placed))
        return Fitted(TrialReply(tuple(map(figures_of, placements))), placements)

    def _place(self, piece: Request, part: Part, paths: int | None) -> Placement | Rejection:
        if part.link is not None:
            return Placement(piece.id, (), (Leg((part.source or "", part.target or ""), (part.link,)),))
        if paths is None:
            return self.inside.cheapest(piece)
        return first_fit(self.inside, self._cheap, piece, paths)

    def book(
        self, key: str, request: Request, parts: Sequence[Part], placements: Sequence[Placement]
    ) -> None:
        """Books all of these placements under a key, or none. The InputError may name private things."""
        for at, (part, placement) in enumerate(zip(parts, placements, strict=True)):
            piece = self._request(request, part, f"{key} {at}")
            answer = self._reserve(key, self._residual(part), piece, placement)
            if isinstance(answer, Rejection):
                self.free(key)
                raise InputError(answer.reason)

    def adopt(self, key: str, request: Request, placement: Placement) -> None:
        """Books our stages and hops of a whole placement that was made elsewhere."""
        pieces: list[tuple[Part, Placement]] = []
        for at, host in enumerate(placement.hosts):
            if host in self.nodes:
                stay = Leg((host,), ())
                number = placement.instances and placement.instances[at : at + 1]
                pieces.append(
                    (Part(None, None, at, at + 1), Placement(key, (host,), (stay, stay), instances=number))
                )
        for at, leg in enumerate(placement.legs):
            for hop, link in zip(pairwise(leg.nodes), leg.links or (), strict=True):
                if link in self._links or link in self.inside.numbering.link:
                    part = Part(*hop, at, at, link if link in self._links else None)
                    pieces.append((part, Placement(key, (), (Leg(hop, (link,)),))))
        self.book(key, request, [part for part, _ in pieces], [placed for _, placed in pieces])

    def free(self, key: str) -> None:
        """Returns whatever is booked under a key."""
        for residual, name in reversed(self._booked.pop(key, [])):
            residual.release(name)

    def _reserve(
        self, key: str, residual: Residual, piece: Request, placed: Placement
    ) -> Placement | Rejection:
        answer = residual.reserve(piece, placed)
        if answer:
            self._booked.setdefault(key, []).append((residual, piece.id))
        return answer

    def _residual(self, part: Part) -> Residual:
        return self.inside if part.link is None else self.border

    def _request(self, whole: Request, part: Part, name: str = "-") -> Request:
        """A part as a request of its own."""
        chain = whole.chain[part.first : part.last]
        return Request(
            id=name,
            source=part.source,
            target=part.target,
            rate=self.public.rates(whole)[part.first],
            chain=chain,
            only=whole.only if chain else None,
            avoid=whole.avoid if chain else None,
            spread=whole.spread,
        )


def figures_of(placement: Placement) -> Figures:
    return Figures(max(0.0, placement.cost or 0.0), placement.delay or 0.0)


def _rounded(number: float) -> float:
    """Without the noise of float sums, which would double a table's bytes."""
    return float(f"{number:.12g}")


def _least(distances: dict[Any, float], end: str) -> float | None:
    return _rounded(distances[end]) if end in distances else None
