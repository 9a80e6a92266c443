"""nfdump's CSV, a record at a time.

Columns are found by name, which covers `ts,te,td,sa,da,...` (1.6 and early 1.7), the later
`firstSeen,duration,proto,srcAddr,...`, `csv-fast`, and formats of the user's own.
"""

import csv
import gzip
import io
import math
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from typing import IO, NamedTuple

from chainplan.formats.text import HEAD_BYTES, Source, glimpse, marked, reading
from chainplan.model import InputError
from chainplan.model.errors import shorten

_GZIP = b"\x1f\x8b"
_LONGEST_LINE = 2**16
_NAMES = {
    name: field
    for field, names in {
        "start": "ts firstseen",
        "end": "te lastseen",
        "duration": "td duration",
        "source": "sa srcaddr",
        "target": "da dstaddr",
        "bytes": "ibyt byt bytes inbytes",
        "returned": "obyt outbytes",
    }.items()
    for name in names.split()
}
_CLOCK = re.compile(r"(?:([0-9]+)d +)?([0-9]+):([0-9]{2}):([0-9.]+)")
_SCALED = re.compile(r"([0-9]+(?:\.[0-9]+)?) ?([KMGT])")
# As a data frame or a spreadsheet saves a whole number. 125.000 could be either, and is neither.
_SPELT_OUT = re.compile(r"([0-9]{1,20})[.,]00?|([0-9]{1,3}(?:(?:[.,][0-9]{3}){2,6}|(?:\s[0-9]{3}){1,6}))")
_NO_RECORD = ("no matching flows", "no matched flows", "#", "```")
# How nfdump prints a time that the exporter left out, in any time zone.
_NEVER = ("0000-00-00", "1970-01-01", "1969-12-31")
_SUMMARY_CELLS = 6
_EPOCH = datetime(1970, 1, 1)


class Record(NamedTuple):
    line: int
    source: str
    target: str
    start: float
    """Seconds since 1970."""
    end: float
    sent: float
    """Bytes."""
    returned: float


def looks_like_flows(head: bytes) -> bool:
    return _delimiter(_plain(head)) is not None


def records(source: Source) -> Iterator[Record]:
    """Several outputs may follow each other in a file, each with its header and summary."""
    head = _plain(source.head)
    rows = csv.reader(_lines(source, head), delimiter=_delimiter(head) or ",", skipinitialspace=True)
    columns: dict[str, int] | None = None
    width = 0
    in_summary = False
    try:
        for cells in rows:
            first = cells[0].strip().lower() if cells else ""
            if not first[:1].isdigit() or columns is None:
                if found := _columns(cells):
                    columns, in_summary = _complete(found), False
                    width = max(at for at, cell in enumerate(cells, 1) if cell.strip())
                    continue
                in_summary |= first.startswith("summary")
                if columns is None or first.startswith(_NO_RECORD) or not "".join(cells).strip():
                    continue
            if not in_summary or sum(bool(cell.strip()) for cell in cells) > _SUMMARY_CELLS:
                if len(cells) < width:
                    raise ValueError(f"expected {width} cells, not {len(cells)}; is the file cut short?")
                if len(cells) > width and "".join(cells[width:]).strip():
                    raise ValueError(f"expected {width} cells, as in the header, not {len(cells)}")
                yield _record(cells, columns, rows.line_num)
    except (ValueError, csv.Error) as error:
        raise InputError(str(error), file=source.file, place=f"line {rows.line_num}") from None


def _plain(head: bytes) -> bytes:
    if head.startswith(_GZIP):
        with suppress(zlib.error):
            return zlib.decompressobj(wbits=31).decompress(head, HEAD_BYTES)
    return head


def _delimiter(head: bytes) -> str | None:
    for line in glimpse(head).split("\n", 20)[:20]:
        for delimiter in ",;\t|":
            if _columns(line.replace('"', "").split(delimiter)):
                return delimiter
    return None


def _columns(cells: list[str]) -> dict[str, int] | None:
    """Where each field is, if these cells are a header."""
    names = (re.sub(r"[\s_\ufeff]", "", cell).lower() for cell in cells)
    found = {_NAMES[name]: at for at, name in enumerate(names) if name in _NAMES}
    return found if {"source", "target"} <= found.keys() or {"start", "bytes"} <= found.keys() else None


def _complete(columns: dict[str, int]) -> dict[str, int]:
    lacking = [name for name in ("start", "source", "target", "bytes") if name not in columns]
    lacking += [] if columns.keys() & {"end", "duration"} else ["duration"]
    if lacking:
        raise ValueError(f"no column gives the flows' {' or '.join(lacking)}; export with `nfdump -o csv`")
    return columns


def _lines(source: Source, head: bytes) -> Iterator[str]:
    with reading(source.file), source.open() as raw:
        stream: IO[bytes] = gzip.open(raw) if source.head.startswith(_GZIP) else raw  # type: ignore[assignment] # noqa: SIM115
        # The columns that matter are ASCII, so a stray byte in another does no harm.
        text = io.TextIOWrapper(stream, encoding=marked(head) or "utf-8", errors="replace")
        try:
            while line := text.readline(_LONGEST_LINE):
                if len(line) == _LONGEST_LINE:
                    raise InputError(f"a line is over {_LONGEST_LINE:,} characters long", file=source.file)
                yield line.removesuffix("\x1a")
        except (EOFError, zlib.error):
            raise InputError("the compressed data is damaged or cut short", file=source.file) from None


def _record(cells: list[str], columns: dict[str, int], line: int) -> Record:
    start = _time(cells[columns["start"]].strip())
    # In the older layout times are whole seconds, and only the duration has milliseconds.
    if "duration" in columns and not ("end" in columns and cells[columns["end"]].strip().startswith(_NEVER)):
        end = start + _duration(cells[columns["duration"]].strip())
    else:
        end = _time(cells[columns["end"]].strip())
    source, target = cells[columns["source"]].strip().lower(), cells[columns["target"]].strip().lower()
    returned = _bytes(cells[columns["returned"]].strip() or "0") if "returned" in columns else 0
    return Record(line, source, target, start, end, _bytes(cells[columns["bytes"]].strip()), returned)


def _time(text: str) -> float:
    if text.startswith(_NEVER[0]):
        return 0
    try:
        if text[4:5] in ("-", "/"):
            when = datetime.fromisoformat(text.replace("/", "-"))
            return (when - (_EPOCH.replace(tzinfo=UTC) if when.tzinfo else _EPOCH)).total_seconds()
        if re.fullmatch(r"0(\.0*)?|[0-9]{9,10}([.,][0-9]+)?", text):
            return float(text.replace(",", "."))
        if re.fullmatch(r"[0-9]{12,13}", text):
            return int(text) / 1000
    except ValueError:
        pass
    raise ValueError(f"expected a time like 2024-03-01 12:00:00, or one since 1970, not {shorten(text)}")


def _duration(text: str) -> float:
    with suppress(ValueError):
        if match := _CLOCK.fullmatch(text) if ":" in text else None:
            return ((int(match[1] or 0) * 24 + int(match[2])) * 60 + int(match[3])) * 60 + float(match[4])
        if math.isfinite(length := float(text.replace(",", "."))):
            return length
    raise ValueError(f"expected a duration in seconds, not {shorten(text)}")


def _bytes(text: str) -> float:
    if text.isdecimal() and len(text) <= 20:
        return int(text)
    if match := _SPELT_OUT.fullmatch(text):
        return int(re.sub(r"\D", "", match[1] or match[2]))
    if match := _SCALED.fullmatch(text):
        return float(match[1]) * 10.0 ** (3 + 3 * "KMGT".index(match[2]))
    raise ValueError(f"expected a whole number of bytes, not {shorten(text)}")
