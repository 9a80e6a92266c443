"""Bandwidths, delays and prices for the links that lack them."""

from collections.abc import Sequence
from dataclasses import replace
from statistics import median
from typing import Any

from chainplan.formats.fragment import some
from chainplan.formats.geography import KM_PER_MS, distance, fibre_delay
from chainplan.formats.merging import Merger
from chainplan.formats.options import ImportOptions
from chainplan.model import Link, Scenario
from chainplan.model.wording import counted

FALLBACK_DELAY = 1.0


def complete(
    scenario: Scenario, merger: Merger, options: ImportOptions, notices: list[str]
) -> tuple[Link, ...]:
    """The links, with the options' figures and, on a map, delays from distance."""
    given = merger.data.get("links", [])
    changes: list[dict[str, Any]] = [{} for _ in given]
    unmeasured = [at for at, link in enumerate(given) if "delay" not in link]
    unknown = [at for at in unmeasured if merger.origins["links"][at][0].fragment.is_map]
    if options.delay is None or not options.overwrite:
        for at, delay in _estimates(scenario, unknown, given, options.delay is None, notices).items():
            changes[at]["delay"] = delay
    unbuilt = merger.unbuilt["links"]
    if unbuilt and options.bandwidth is None:
        notices.append(
            f"took {counted(len(unbuilt), 'link')} with an expansion and no bandwidth for not yet built "
            f"({some(scenario.links[at].id for at in sorted(unbuilt))}); see --bandwidth"
        )
    for key, value, flag in (
        ("bandwidth", options.bandwidth, "--bandwidth"),
        ("delay", options.delay, "--delay"),
        ("price", options.link_price, "--link-price"),
        ("duplex", options.duplex or None, "--duplex"),
    ):
        if value is not None:
            kept = 0
            for at, (link, change) in enumerate(zip(given, changes, strict=True)):
                is_blank = link.get(key) is None or (key == "bandwidth" and at in unbuilt)
                if options.overwrite or (is_blank and key not in change):
                    change[key] = value
                else:
                    kept += 1
            if kept:
                notices.append(
                    f"{flag} left {counted(kept, 'link')} as in the files; --overwrite applies it to all"
                )
    return tuple(
        replace(link, **new) if new else link for link, new in zip(scenario.links, changes, strict=True)
    )


def _estimates(
    scenario: Scenario, unknown: list[int], given: Sequence[Any], guess: bool, notices: list[str]
) -> dict[int, float]:
    links = scenario.links
    where = {n.id: (n.lat, n.lon) for n in scenario.nodes if n.lat is not None and n.lon is not None}
    delays = {
        at: fibre_delay(distance(where[links[at].source], where[links[at].target]))
        for at in unknown
        if links[at].source in where and links[at].target in where
    }
    if delays:
        notices.append(
            f"took the delay of {counted(len(delays), 'link')} from coordinates, at {KM_PER_MS:g} km per ms"
        )
    if guess and (rest := [at for at in unknown if at not in delays]):
        # Links within one site would drag the median to 0, and a link of no delay attracts every route.
        known = [
            *delays.values(),
            *(link.delay for link, data in zip(links, given, strict=True) if "delay" in data),
        ]
        known = [delay for delay in known if delay]
        typical = round(median(known), 4) if known else FALLBACK_DELAY
        lost = list(
            dict.fromkeys(e for at in rest for e in (links[at].source, links[at].target) if e not in where)
        )
        notices.append(
            f"assumed a delay of {typical:g} ms{', the median of the others,' if known else ''} on "
            f"{counted(len(rest), 'link')}, as there are no coordinates at {some(lost)}; see import --delay"
        )
        delays |= dict.fromkeys(rest, typical)
    return delays
