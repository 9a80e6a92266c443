"""Flow records with one source and destination, as one request. Memory grows with pairs, not records."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from chainplan.formats.flows.nfdump import Record, records
from chainplan.formats.flows.prefixes import PrefixTable
from chainplan.formats.fragment import Fragment, Prefix, some
from chainplan.formats.limits import MAX_FLOW_GROUPS
from chainplan.formats.options import ImportOptions, seconds
from chainplan.formats.text import Source
from chainplan.model import InputError
from chainplan.model.wording import counted

SHORTEST = 1.0
"""Seconds. A flow of one packet has no duration, and so would have no finite rate."""
LONGEST = 2**31 / 1000
"""Seconds. An exporter's uptime is 32 bits of ms, so a record over half of that has a clock that wrapped."""
WEEK = 7 * 86_400


@dataclass(slots=True)
class _Span:
    start: float
    end: float
    volume: float
    """Bytes."""

    def absorb(self, start: float, end: float, volume: float) -> None:
        self.start = min(self.start, start)
        self.end = max(self.end, end)
        self.volume += volume


class _Groups:
    def __init__(self, table: PrefixTable, options: ImportOptions) -> None:
        self.node = table.node
        self.by_node = options.group_by == "node"
        self.idle = WEEK if options.idle is None else seconds(options.idle, "--idle")
        # Records come in no order. Those that start in one window of the idle time surely belong together.
        self.spans: dict[tuple[str, str, float], _Span] = {}
        self.read = self.empty = self.undated = self.mistimed = self.strays = 0
        self.volume = self.stray_volume = 0.0
        self.stray_addresses: dict[str, None] = {}

    def add(self, record: Record) -> None:
        _, source, target, start, end, sent, returned = record
        ends = self.node(source), self.node(target)
        self.read += 1
        self.volume += sent + returned
        if not sent + returned:
            self.empty += 1
        elif start < 86_400:
            self.undated += 1
        elif not 0 <= end - start <= LONGEST:
            self.mistimed += 1
        elif ends[0] is None or ends[1] is None:
            self.strays += 1
            self.stray_volume += sent + returned
            if len(self.stray_addresses) < 3:
                self.stray_addresses[target if ends[0] else source] = None
        else:
            if self.by_node:
                source, target = ends[0], ends[1]
            window = start // self.idle
            for key, volume in (((source, target, window), sent), ((target, source, window), returned)):
                if volume and (span := self.spans.get(key)):
                    span.absorb(start, end, volume)
                elif volume:
                    self.spans[key] = _Span(start, end, volume)
            if len(self.spans) > MAX_FLOW_GROUPS:
                raise ValueError(f"over {MAX_FLOW_GROUPS:,} groups of flows; pass --group-by node")

    def joined(self) -> Iterator[tuple[str, str, _Span]]:
        """A span for each stretch of a pair's traffic that has no pause over the idle time."""
        last = None
        for (source, target, _), span in sorted(self.spans.items(), key=lambda item: item[0]):
            if last and last[:2] == (source, target) and span.start - last[2].end <= self.idle:
                last[2].absorb(span.start, span.end, span.volume)
            else:
                if last:
                    yield last
                last = source, target, span
        if last:
            yield last

    def losses(self) -> Iterator[str]:
        if self.strays:
            yield (
                f"dropped {counted(self.strays, 'record')} ({self.stray_volume / self.volume:.1%} of the bytes) "
                f"with an address in no prefix, such as {', '.join(self.stray_addresses)}; "
                "rows for 0.0.0.0/0 and ::/0 take in the rest"
            )
        if self.empty:
            yield f"dropped {counted(self.empty, 'record')} of no bytes"
        if self.undated:
            yield f"dropped {counted(self.undated, 'record')} dated 1970 or 0000, whose start was not recorded"
        if self.mistimed:
            yield (
                f"dropped {counted(self.mistimed, 'record')} with no end, an end before the start, or a duration "
                f"of over {LONGEST // 86_400:.0f} days, as when an exporter's clock wraps"
            )


def read_flows(sources: Sequence[Source], prefixes: Sequence[Prefix], options: ImportOptions) -> Fragment:
    """All files as one trace, whose slot 0 begins with the earliest record that is kept."""
    file = some([source.file for source in sources])
    if not prefixes:
        cause = "flow records need a table with the columns `prefix` and `node`; add it to `chainplan import`"
        raise InputError(cause, file=file)
    groups = _Groups(PrefixTable(prefixes), options)
    for source in sources:
        for record in records(source):
            try:
                groups.add(record)
            except ValueError as error:
                raise InputError(str(error), file=source.file, place=f"line {record.line}") from None
    if not groups.spans:
        raise InputError("; ".join(("there are no flows to import", *groups.losses())), file=file)
    slot = seconds(options.slot_length, "--slot-length")
    requests = list(_requests(groups, slot, options))
    notices = [
        f"grouped {counted(groups.read, 'record')} by {options.group_by} into {counted(len(requests), 'request')}, "
        f"in slots of {slot:g} s; see --group-by, --idle and --slot-length",
        *groups.losses(),
        *_doubts(requests, slot),
    ]
    if options.chain is None:
        notices.append("the requests have no functions; --chain gives them some")
    return Fragment(file=file, data={"requests": requests}, notices=tuple(notices), is_converted=True)


def _doubts(requests: list[dict[str, Any]], slot: float) -> Iterator[str]:
    """One wrong time is enough to spread a request's bytes, or the whole trace, over weeks."""
    if long := [each["id"] for each in requests if (each["duration"] - 1) * slot >= WEEK]:
        yield f"check the times of flows that last a week or more, at their average rate ({some(long)}); see --idle"
    busy_until = 0
    for each in requests:
        if (days := (each["arrival"] - busy_until) * slot / 86_400) >= 7:
            yield f"the trace has no flow for {days:,.0f} days before {each['id']}; check the exporters' clocks"
            return
        busy_until = max(busy_until, each["arrival"] + each["duration"])


def _requests(groups: _Groups, slot: float, options: ImportOptions) -> Iterator[dict[str, Any]]:
    spans = sorted(groups.joined(), key=lambda each: each[2].start)
    zero = spans[0][2].start
    copies: Counter[str] = Counter()
    for source, target, span in spans:
        # Records have milliseconds, and what a float adds beyond them must not tip one into the next slot.
        start, end = (round(round(time - zero, 3) / slot, 9) for time in (span.start, span.end))
        name = f"{source}-{target}"
        copies[name] += 1
        rate = span.volume * 8e-6 / max(round(span.end - span.start, 3), SHORTEST)
        yield {
            "id": name if copies[name] == 1 else f"{name}#{copies[name]}",
            "source": source if groups.by_node else groups.node(source),
            "target": target if groups.by_node else groups.node(target),
            "rate": float(f"{rate:.9g}"),
            "arrival": math.floor(start),
            "duration": max(1, math.ceil(end) - math.floor(start)),
            **({"chain": []} if options.chain is None else {}),
        }
