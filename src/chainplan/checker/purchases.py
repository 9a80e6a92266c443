"""Checks what a plan buys."""

from collections import Counter
from math import fsum

from chainplan.checker.verdict import Problem
from chainplan.model import Plan, Scenario
from chainplan.model.variants import for_sale


def purchase_cost(scenario: Scenario, plan: Plan, problems: list[Problem]) -> float:
    """For one slot. Entries add up. Adds what is wrong to `problems`."""
    offers, costs = for_sale(scenario), []
    counts: Counter[tuple[str, str]] = Counter()
    for each in plan.expansions:
        counts[each.kind, each.id] += each.count
    for (kind, name), count in counts.items():
        bought = f"it buys {count:,} for {kind} {name!r}"
        if (offer := offers.get((kind, name))) is None:
            problems.append(Problem("expansion", f"{bought}, which has no `expansion` in the scenario"))
            continue
        if offer.limit is not None and count > offer.limit:
            problems.append(Problem("expansion", f"{bought}; the limit is {offer.limit:,}"))
        costs.append(count * offer.cost)
    return fsum(costs)
