"""DFSC inside one domain: the first node that fits, on the first of the k cheapest paths that has them."""

from dataclasses import replace
from itertools import islice

from chainplan.domains.paths import Paths
from chainplan.engine.residual import Residual
from chainplan.model import Leg, Placement, Rejection, Request
from chainplan.model.requests import one_node


def first_fit(residual: Residual, paths: Paths, request: Request, k: int) -> Placement | Rejection:
    """`paths` labels each arc with its link and its head. Books nothing."""
    for hops in islice(paths.shortest(request.source, request.target), k):
        nodes = (one_node(request.source) or "", *(head for _, head in hops))
        if placement := _along(residual, request, Leg(nodes, tuple(link for link, _ in hops))):
            return placement
    return Rejection(request.id, "method")


def _along(residual: Residual, request: Request, path: Leg) -> Placement | Rejection | None:
    stops: list[int] = []
    for length in range(1, len(request.chain) + 1):
        start = replace(request, chain=request.chain[:length], target=None)
        for stop in range(stops[-1] if stops else 0, len(path.nodes)):
            if residual.appraise(start, _placement(request.id, path, [*stops, stop], stop)):
                stops.append(stop)
                break
        else:
            return None
    return residual.appraise(request, _placement(request.id, path, stops, len(path.nodes) - 1))


def _placement(name: str, path: Leg, stops: list[int], end: int) -> Placement:
    """The path as far as its node `end`, with a stage at each stop."""
    legs = (
        Leg(path.nodes[start : stop + 1], (path.links or ())[start:stop])
        for start, stop in zip([0, *stops], [*stops, end], strict=True)
    )
    return Placement(name, tuple(path.nodes[stop] for stop in stops), tuple(legs))
