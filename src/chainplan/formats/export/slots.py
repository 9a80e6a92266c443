"""One moment of a plan whose requests come and go."""

from chainplan.model import InputError, Plan, Scenario


def at_slot(scenario: Scenario, plan: Plan, slot: int | None) -> Plan:
    """The placements that run in a slot, as a plan with no timeline.

    Only that can be deployed: the requests of a whole timeline need not fit together.
    """
    if plan.timeline is None:
        raise InputError("the plan has no timeline, so all its requests run together", place="--slot")
    stays = {each.id: range(each.arrival, each.arrival + each.duration) for each in scenario.requests}
    if slot is None:
        first = min((stays[each.request][0] for each in plan.placements), default=0)
        last = max((stays[each.request][-1] for each in plan.placements), default=0)
        raise InputError(f"the plan has a timeline; choose a moment with --slot, from {first} to {last}")
    return Plan(
        placements=tuple(each for each in plan.placements if slot in stays[each.request]),
        rejected=tuple(each for each in plan.rejected if slot in stays[each.request]),
        expansions=plan.expansions,
        without=plan.without,
    )
