"""Checks what a plan buys."""

from math import fsum

from chainplan.checker.verdict import Problem
from chainplan.model import Plan, Scenario
from chainplan.model.variants import for_sale, units_bought


def purchase_cost(scenario: Scenario, plan: Plan, problems: list[Problem]) -> float:
    """For one slot. Adds what is wrong to `problems`."""
    offers, costs = for_sale(scenario), []
    for (kind, name), count in units_bought(plan.expansions).items():
        bought = f"it buys {count:,} for {kind} {name!r}"
        if (offer := offers.get((kind, name))) is None:
            problems.append(Problem("expansion", f"{bought}, which has no `expansion` in the scenario"))
            continue
        if offer.limit is not None and count > offer.limit:
            problems.append(Problem("expansion", f"{bought}; the limit is {offer.limit:,}"))
        costs.append(count * offer.cost)
    return fsum(costs)
