"""A request's sources and targets, on a network whose nodes may be drained or removed."""

from collections.abc import Container

from chainplan.model import Rejection, Request
from chainplan.model.requests import nodes_of
from chainplan.planning.replanning import without_ends


def without_removed(request: Request, nodes: Container[str]) -> Request:
    """The request with only these nodes in its choices. If an end has none of them, the request as it is."""
    removed = {node for end in _ends(request) for node in end if node not in nodes}
    narrowed = without_ends(request, removed) if removed else request
    return narrowed if isinstance(narrowed, Request) else request


def without_drained(request: Request, drained: tuple[str, ...]) -> Request | Rejection:
    """The request with these nodes taken out of its choices, unless that leaves an end with none."""
    if not drained:
        return request
    gone, ends = set(drained), _ends(request)
    for end in ends:
        if end and gone.issuperset(end):
            verb = "is" if len(end) == 1 else "are all"
            cause = f"it starts or ends at {' or '.join(end)}, which {verb} drained"
            return Rejection(request.id, "drained", cause)
    return request if all(map(gone.isdisjoint, ends)) else without_ends(request, gone)


def _ends(request: Request) -> list[tuple[str, ...]]:
    return [nodes_of(end) for flow in request.flows or (request,) for end in (flow.source, flow.target)]
