"""Figures that are valid but unlikely, as those in the wrong unit are."""

from collections.abc import Iterator, Mapping

from chainplan.formats.fragment import some
from chainplan.formats.geography import distance
from chainplan.model import Scenario
from chainplan.model.wording import counted, figure

_LIGHT_KM_PER_MS = 299.8
_FASTEST_LINK = 1e8
"""Mb/s. A figure in b/s passes it from 100 Mb/s up."""
_SLOWEST_DELAY = 1000
"""ms, which is well over a hop through a geostationary satellite."""
_MOST_MEMORY_PER_CORE = 200
"""GB. A figure in MB passes it from 0.2 GB a core up."""


def implausible(scenario: Scenario) -> Iterator[str]:
    for subject, names, finding in (*_links(scenario), *_resources(scenario), *_requests(scenario)):
        if names:
            yield f"check the units of {counted(len(names), subject)} ({some(names)}): {finding}"


def _links(scenario: Scenario) -> Iterator[tuple[str, list[str], str]]:
    links = scenario.links
    if rates := [flow.rate for request in scenario.requests for flow in request.flows or [request]]:
        least = min(rates)
        slow = [each.id for each in links if each.bandwidth and each.bandwidth < least and not each.expansion]
        yield "link", slow, f"slower than every request, of which the least has {figure(least)} Mb/s"
    yield "link", [each.id for each in links if (each.bandwidth or 0) >= _FASTEST_LINK], "100 Tb/s or more"
    yield "link", [each.id for each in links if each.delay > _SLOWEST_DELAY], "a delay of over a second"
    where = {n.id: (n.lat, n.lon) for n in scenario.nodes if n.lat is not None and n.lon is not None}
    # The margin allows for rounding, and for a city's coordinates in place of a site's.
    fast = [
        each.id
        for each in links
        if each.delay
        and each.source in where
        and each.target in where
        and distance(where[each.source], where[each.target]) > 2 * _LIGHT_KM_PER_MS * each.delay + 50
    ]
    yield "link", fast, "faster than light between the coordinates of the ends"


def _resources(scenario: Scenario) -> Iterator[tuple[str, list[str], str]]:
    capacities = {node.id: node.capacity for node in scenario.nodes if isinstance(node.capacity, Mapping)}
    demands = {function.id: function.demand for function in scenario.functions}
    for subject, sizes in (("node", capacities), ("function", demands)):
        large = [
            name
            for name, size in sizes.items()
            if size.get("memory", 0) > _MOST_MEMORY_PER_CORE * size.get("cpu", 0) > 0
        ]
        yield subject, large, f"over {_MOST_MEMORY_PER_CORE} GB of memory for each core"
    if all(node.capacity != "unlimited" and not node.expansion for node in scenario.nodes):
        most: dict[str, float] = {}
        for capacity in capacities.values():
            most |= {name: amount for name, amount in capacity.items() if amount > most.get(name, 0)}
        large = [
            name
            for name, size in demands.items()
            if any(size[each] > most[each] for each in size if each in most)
        ]
        yield "function", large, "one instance needs more than any node has"


def _requests(scenario: Scenario) -> Iterator[tuple[str, list[str], str]]:
    if not scenario.links:
        return
    widest = max(
        float("inf") if each.bandwidth is None or each.expansion else each.bandwidth
        for each in scenario.links
    )
    quickest = min(each.delay for each in scenario.links)
    routed = [
        each
        for each in scenario.requests
        if isinstance(each.source, str) and isinstance(each.target, str) and each.source != each.target
    ]
    if any(each.rate <= widest for each in scenario.requests):
        yield "request", [each.id for each in routed if each.rate > widest], "faster than every link"
    hasty = [each.id for each in routed if each.max_delay is not None and each.max_delay < quickest]
    yield "request", hasty, "a limit on delay that is below every link's delay"
