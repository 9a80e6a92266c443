"""The order in which `quoted` takes a batch.

Taken in file order, early requests fill the cheapest providers whether or not they gain much there. So the
batch gets trial runs: it is admitted, quoted again on the full network, and released. Requests with the most
regret (what they lose by coming last) per unit of room then go first. This uses only what a client may ask.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence

from chainplan.domains.orchestrator import Admitted, Orchestrator
from chainplan.domains.routes import Proposal, weighed
from chainplan.domains.views import Public
from chainplan.model import Rejection, Request

# A batch that competition makes dearer by less than this share keeps its order.
_NEGLIGIBLE = 1e-3
# A rejection counts as losing this many times the dearest request's price.
_REJECTED = 100


def regret_order(
    public: Public, requests: Sequence[Request], ingress: Callable[[Request], Orchestrator], rehearsals: int
) -> Sequence[Request]:
    """The best of up to this many orders, the given one first. Leaves the providers as it found them."""
    if rehearsals < 2 or len(requests) < 2:
        return requests

    def price(answer: Proposal | Admitted | Rejection) -> float:
        if isinstance(answer, Rejection):
            return math.inf
        return weighed(public.objective, (answer.chain if isinstance(answer, Admitted) else answer).figures)

    alone = {request.id: price(ingress(request).quote(request)) for request in requests}
    order = [request for request in requests if alone[request.id] < math.inf]
    infeasible = [request for request in requests if alone[request.id] == math.inf]
    ceiling = _REJECTED * (max((alone[request.id] for request in order), default=0.0) or 1.0)
    size, regret = _sizes(public, order), dict.fromkeys(alone, 0.0)
    best, best_score = order, (math.inf, math.inf)
    for remaining in reversed(range(rehearsals)):
        paid = {request.id: price(ingress(request).admit(request)) for request in order}
        placed = [each for each in paid.values() if each < math.inf]
        if (score := (-len(placed), sum(placed))) < best_score:
            best, best_score = order, score
        lost = sum(max(0.0, each - alone[name]) for name, each in paid.items())
        done = remaining == 0 or lost <= _NEGLIGIBLE * sum(placed)
        if not done:
            for request in order:
                last = paid[request.id]
                if last <= alone[request.id] * (1 + 1e-9):
                    last = price(ingress(request).quote(request))
                regret[request.id] += min(last - alone[request.id], ceiling) / size[request.id]
        for request in order:
            ingress(request).release(request.id)
        if done:
            break
        order = sorted(order, key=lambda request: -regret[request.id])
    return [*best, *infeasible]


def _sizes(public: Public, requests: Sequence[Request]) -> dict[str, float]:
    """Each request's share of the batch's demand, summed over resources. Capacities are private."""
    demands = {request.id: _demand(public, request) for request in requests}
    whole: Counter[str] = Counter()
    for demand in demands.values():
        whole.update(demand)
    return {
        name: sum(amount / whole[kind] for kind, amount in demand.items() if amount) or 1 / len(requests)
        for name, demand in demands.items()
    }


def _demand(public: Public, request: Request) -> Mapping[str, float]:
    demand: dict[str, float] = {}
    for stage, rate in zip(request.chain, public.rates(request), strict=False):
        function = public.catalogue[stage.function]
        instances = 1.0 if function.throughput is None else rate / function.throughput
        for kind, amount in (function.demand if stage.demand is None else stage.demand).items():
            demand[kind] = demand.get(kind, 0.0) + instances * amount
    return demand
