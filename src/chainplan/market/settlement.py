"""The deals as one checked plan, with a reason for each request that has none."""

import math

from chainplan.checker import require_valid
from chainplan.engine.residual import Residual
from chainplan.market.books import Books
from chainplan.market.exchange import Exchange, covers
from chainplan.model import CheckError, Plan, Rejection, Scenario
from chainplan.model.requests import one_node


def checked_plan(scenario: Scenario, books: Books, method: str, bound: float | None) -> Plan:
    """The checker confirms the plan's profit, which shows that the deals' costs add up to the actual cost."""
    exchange, placements = books.exchange, {}
    residual = Residual(exchange.scenario)
    for request, _, sale in books:
        placement = exchange.placement(request, sale.fit)
        if isinstance(answer := residual.reserve(exchange.requests[request], placement), Rejection):
            raise CheckError(f"{method} made an invalid deal for {answer.request!r}: {answer.reason}")
        placements[request] = placement
    cost, weights = residual.cost(), scenario.objective
    delay = math.fsum(sale.fit.delay for _, _, sale in books)
    plan = Plan(
        method=method,
        goal="profit",
        cost=cost,
        objective=weights.cost * cost.total + weights.delay * delay,
        profit=books.welfare(),
        # A plan that crosses between providers might beat the market's bound.
        bound=bound if len(exchange.scenario.links) == len(scenario.links) else None,
        placements=tuple(placements[request] for request in sorted(placements)),
        rejected=tuple(_explain(exchange, residual, request) for request in books.unserved()),
        instances=residual.instances(),
    )
    require_valid(scenario, plan)
    return plan


def _explain(exchange: Exchange, residual: Residual, at: int) -> Rejection:
    request, budget = exchange.requests[at], exchange.budgets[at]
    if not exchange.suppliers(at):
        owners = " and ".join(exchange.owner[one_node(end) or ""] for end in (request.source, request.target))
        return Rejection(
            request.id, "provider", f"its ends belong to {owners}, and one provider must serve it"
        )
    answer = residual.cheapest(request)
    if isinstance(answer, Rejection):
        return answer
    cost, provider = answer.cost or 0.0, exchange.owner[answer.legs[0].nodes[0]]
    offer = f"in the room that is left, {provider} could serve it at a cost of {cost:.10g}"
    if covers(budget, cost):
        return Rejection(request.id, "method", f"the method reached no deal; {offer}")
    return Rejection(request.id, "budget", f"{offer}; the budget is {budget:.10g}")
