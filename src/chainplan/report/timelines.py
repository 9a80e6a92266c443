"""A simulation's periods as charts."""

from collections.abc import Mapping, Sequence

from chainplan.model import Period
from chainplan.report.parts import Chart, Section, Series

COST_KINDS = ("run", "bandwidth", "setup", "late")

_MOST_STEPS = 300
_PEAKS = ("active", "instances", "node_peak", "link_peak")


def timeline_section(periods: Sequence[Period], ceilings: Mapping[str, float]) -> Section:
    """Slots are taken in equal steps, so that the page's size does not grow with the trace."""
    first = periods[0].slot
    end = max(period.slot + max(period.slots, period.arrived > 0) for period in periods)
    width = -(-(end - first) // _MOST_STEPS) or 1
    edges = [*range(first, end, width), end]
    kinds = COST_KINDS + ("expansion",) * any(period.cost.expansion for period in periods)
    columns = {name: [0.0] * (len(edges) - 1) for name in (*_PEAKS, *kinds, "accepted", "rejected")}
    for period in periods:
        if period.slot >= end:
            continue
        start, stop = (period.slot - first) // width, period.slot + period.slots
        columns["accepted"][start] += period.accepted
        columns["rejected"][start] += period.arrived - period.accepted
        columns["setup"][start] += period.cost.setup / (edges[start + 1] - edges[start])
        for at in range(start, (stop - 1 - first) // width + 1 if period.slots else start):
            covered = (min(stop, edges[at + 1]) - max(period.slot, edges[at])) / (edges[at + 1] - edges[at])
            for name in set(kinds) - {"setup"}:
                columns[name][at] += getattr(period.cost, name) / period.slots * covered
            for name in _PEAKS:
                columns[name][at] = max(columns[name][at], getattr(period, name))

    def series(*lines: tuple[str, str, int]) -> list[Series]:
        return [Series(label, columns[name], colour) for label, name, colour in lines]

    arrivals = series(("accepted", "accepted", 0), ("rejected", "rejected", 1))
    running = series(("chains", "active", 0), ("instances", "instances", 1))
    costs = series(*((kind, kind, at) for at, kind in enumerate(kinds)))
    fullest = series(("node", "node_peak", 0), ("link", "link_peak", 1))
    for colour, kind in enumerate(("node", "link"), start=2):
        if kind in ceilings:
            fullest.append(Series(f"{kind} ceiling", [ceilings[kind]] * (len(edges) - 1), colour))
    charts = [
        Chart("Arrivals", "stack", "slot", edges, arrivals),
        Chart("Active", "steps", "slot", edges, running),
        Chart("Cost per slot", "stack", "slot", edges, costs),
        Chart("Fullest node and link", "steps", "slot", edges, fullest, "share"),
    ]
    note = f"Each step is {width:,} slots: arrivals are summed, cost is the mean, and the rest are peaks."
    return Section("Timeline", note if width > 1 else "", charts, tiled=True)
