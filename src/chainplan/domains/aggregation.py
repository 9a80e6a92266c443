"""Placing along paths of the full-mesh aggregate, which `dfsc` and `sfco-amd` both do."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice, permutations
from operator import itemgetter

from chainplan.domains.messages import Part, Trial, TrialReply
from chainplan.domains.paths import Paths
from chainplan.domains.routes import Proposal, Step, by_provider, delay_limit, total
from chainplan.domains.strategy import Inquiry
from chainplan.model import Link, Rejection

Assign = Callable[[Sequence[str], list[list[bool]]], list[int] | None]
"""From the providers on a path, and which stages each can host, to how many stages each takes in turn."""


def candidates(
    inquiry: Inquiry,
    k: int,
    between: Callable[[Link], float],
    inside: Callable[[str, str, str], float | None],
) -> Iterator[list[Step]]:
    """The k shortest paths from source to target, given the lengths of real and of logical links.

    Logical and real links alternate. Otherwise most of the k would be one path, with meaningless detours
    through a mesh.
    """
    graph = Paths(place=itemgetter(1))
    for provider in inquiry.summaries:
        gates = inquiry.gates(provider)
        for start, end in (*zip(gates, gates, strict=True), *permutations(gates, 2)):
            length = 0.0 if start == end else inside(provider, start, end)
            if length is not None:
                graph.add(("in", start), ("out", end), length, Step(provider, Part(start, end, 0, 0)))
    for link, step in inquiry.crossings(0):
        graph.add(("out", step.part.source), ("in", step.part.target), between(link), step)
    return islice(graph.shortest(("in", inquiry.request.source), ("out", inquiry.request.target)), k)


def place_along(
    inquiry: Inquiry, paths: Iterator[list[Step]], assign: Assign, k: int
) -> Proposal | Rejection:
    """The first path on which every provider can place its stages, within the delay limit."""
    request, summaries = inquiry.request, inquiry.summaries
    closed = {crossing for summary in summaries.values() for crossing in summary.closed}
    stages = range(len(request.chain))
    able = {name: [at not in dict(summary.unable) for at in stages] for name, summary in summaries.items()}
    known: dict[tuple[str, tuple[Part, ...]], TrialReply] = {}
    tried = slow = 0
    for path in paths:
        tried += 1
        providers = [step.provider for step in path[::2]]
        counts = assign(providers, [able[name] for name in providers])
        if counts is None:
            continue
        steps = _with_stages(path, counts)
        if any((part.link, part.source, part.first) in closed for _, part in steps):
            continue
        trials: dict[str, Trial] = {
            name: inquiry.trial(name, parts, paths=k) for name, parts in by_provider(steps).items()
        }
        keys = [(name, trial.parts) for name, trial in trials.items()]
        if any(known[key].lacks for key in keys if key in known):
            continue
        replies = inquiry.conversation.require({key[0]: trials[key[0]] for key in keys if key not in known})
        known |= {(name, trials[name].parts): reply for name, reply in replies.items()}
        if not any(known[key].lacks for key in keys):
            figures = total(request, (each for key in keys for each in known[key].figures))
            if figures.delay <= delay_limit(request):
                return Proposal(steps, trials, figures)
            slow += 1
    if not tried:
        return Rejection(
            request.id, "unreachable", f"no links lead from {request.source} to {request.target}"
        )
    reason = (
        f"of {tried} candidate paths, {tried - slow} lack a permitted node or room, and {slow} are too slow"
    )
    return Rejection(request.id, "method", reason)


def _with_stages(path: list[Step], counts: list[int]) -> tuple[Step, ...]:
    steps, first = [], 0
    for at, (provider, part) in enumerate(path):
        last = first + (0 if at % 2 else counts[at // 2])
        steps.append(Step(provider, part._replace(first=first, last=last)))
        first = last
    return tuple(steps)
