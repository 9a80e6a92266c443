"""The measures that follow each placed request through the network: delays, hops, and revenue over cost."""

from collections.abc import Iterator
from math import fsum

from chainplan.checker.network import Hosted, Tallies
from chainplan.checker.routes import Footprint, follow
from chainplan.model import TOLERANCE, Plan, Request, Scenario
from chainplan.model.flows import leg_rates


def footprint_measures(scenario: Scenario, plan: Plan, *, timed: bool) -> dict[str, float | None]:
    """Of a valid plan. With `timed`, revenue and cost are weighted by each request's duration."""
    functions = {function.id: function for function in scenario.functions}
    resources = max(1, len(_demanded_resources(scenario)))
    delays, asked, occupied, hops, missed = [], [], [], 0, 0
    for request, footprint in _footprints(scenario, plan):
        for passage in footprint.passages:
            deadline = passage.course.flow.deadline
            delays.append(passage.delay)
            hops += passage.hops
            missed += deadline is not None and passage.delay > deadline + TOLERANCE
        slots = request.duration if timed else 1
        hosted = fsum(map(_demand, footprint.stages)) / resources
        asked.append(slots * (hosted + _asked_bandwidth(footprint, leg_rates(request, functions))))
        occupied.append(slots * (hosted + fsum(rate for _, rate in footprint.crossings)))
    return {
        "delay_mean": ratio(fsum(delays), len(delays)),
        "delay_total": fsum(delays),
        "deadlines_missed": missed,
        "hops_mean": ratio(hops, len(delays)),
        "revenue_over_cost": ratio(fsum(asked), fsum(occupied)),
    }


def ratio(total: float, count: float) -> float | None:
    """None where there is nothing to divide by."""
    return total / count if count else None


def _footprints(scenario: Scenario, plan: Plan) -> Iterator[tuple[Request, Footprint]]:
    network, requests = Tallies(scenario), {request.id: request for request in scenario.requests}
    for placement in plan.placements:
        request = requests[placement.request]
        footprint = follow(network, request, placement, [])
        assert footprint is not None
        yield request, footprint


def _demanded_resources(scenario: Scenario) -> set[str]:
    names = {name for function in scenario.functions for name in function.demand}
    for request in scenario.requests:
        for stage in request.all_stages:
            names.update(stage.demand or ())
    return names


def _demand(stage: Hosted) -> float:
    """Summed over resources. A shared stage has the part of an instance that its load fills."""
    throughput = stage.pool.function.throughput
    return fsum(stage.demand.values()) * (1 if throughput is None else stage.rate / throughput)


def _asked_bandwidth(footprint: Footprint, rates: list[float]) -> float:
    """Each leg's Mb/s in both directions, once. A leg from or to a free end joins nothing, so it has none."""
    total = 0.0
    for passage in footprint.passages:
        course, stops = passage.course, passage.course.stops
        for step, leg in enumerate(course.legs):
            if () not in stops[step : step + 2]:
                total += rates[leg] + course.flow.return_rate
    return total
