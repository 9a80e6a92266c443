"""What every reader returns: a part of a scenario, not yet validated."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from unicodedata import normalize

from chainplan.formats.services import ServiceGraph
from chainplan.model.errors import InputError, Path


class Prefix(NamedTuple):
    """A row of a prefix table, as it was written."""

    network: str
    node: str
    file: str
    place: str


class GraphRow(NamedTuple):
    """A row of a table of stages or flows. Its request may be in another input."""

    request: str
    section: str
    """`stages` or `flows`."""
    data: Mapping[str, Any]
    file: str
    locate: Callable[[Path], str]
    """From a path into `data` to its cell, or failing that the row."""

    def error(self, cause: str, *path: str) -> InputError:
        return InputError(cause, file=self.file, place=self.locate(path))


@dataclass(frozen=True, slots=True)
class ColumnReading:
    header: str
    field: str | None
    """None for a column that was not used."""
    unit: str | None


@dataclass(frozen=True, slots=True)
class Reading:
    """How a table was understood."""

    file: str
    sheet: str | None
    kind: str
    layout: str
    """`rows` or `columns`, whichever there is one of for each item, or `matrix`."""
    count: int
    columns: tuple[ColumnReading, ...]


@dataclass(frozen=True, slots=True, kw_only=True)
class Fragment:
    """One input, spelt as a scenario file would spell it. Numbers may be text with units."""

    file: str | None
    data: Mapping[str, Any]
    """Any of the scenario's keys: `nodes`, `links`, `functions`, `requests` and so on."""
    locate: Callable[[Path], str | None] = lambda path: None
    """From a path into `data`, such as ("requests", 3, "rate"), to a line or a cell. Only errors call it."""
    notices: tuple[str, ...] = ()
    """What the reader dropped or assumed."""
    is_map: bool = False
    """True where a link with no `delay` has an unknown one, to be estimated, and not a delay of 0."""
    attributes: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """By node id, whatever else the file says of the node, with keys in lower case. It can pick hosts."""
    waypoints: frozenset[str] = frozenset()
    """Nodes that are not the operator's sites, and so host nothing unless asked to."""
    is_converted: bool = False
    """True for a file that is not in the scenario's own format."""
    services: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """Chains of function ids by name. A request's chain may name one, and with a rate one is a request."""
    graphs: Mapping[str, ServiceGraph] = field(default_factory=dict)
    """The services that are more than a chain, by name."""
    aliases: Mapping[str, str] = field(default_factory=dict)
    """Other names by which a chain may call a function or a service."""
    prefixes: tuple[Prefix, ...] = ()
    """Which addresses lie behind which node, for flow records."""
    graph_rows: tuple[GraphRow, ...] = ()
    unless_graph: tuple[tuple[str, InputError], ...] = ()
    """By request id, what its row lacks if no input gives it stages or flows."""
    borrowed: Mapping[Path, GraphRow] = field(default_factory=dict)
    """The rows that became requests, stages or flows here, by their path into `data`."""
    readings: tuple[Reading, ...] = ()
    doubts: tuple[tuple[InputError, bool], ...] = ()
    """For each table of links that could be requests, the error, and whether it holds beside other links."""
    possible_ends: tuple[tuple[frozenset[str], InputError], ...] = ()
    """The values of each unread column of requests that lack an end, and the error if all are nodes."""
    is_matrix: bool = False
    """True where `links` are a matrix's figures, which belong to any other input's links with the same ends."""
    currencies: Mapping[str, str] = field(default_factory=dict)
    """The first place of each currency that the file names."""

    def listed(self, section: str) -> Sequence[Any]:
        """A section, if it is a list. Merging says what is wrong with any other."""
        items = self.data.get(section)
        return items if isinstance(items, list | tuple) else ()

    def blame(self, error: InputError) -> InputError:
        """An error about a path into `data`, with this file and the place in it."""
        found: str | None
        if row := self.borrowed.get(error.path[:4]) or self.borrowed.get(error.path[:2]):
            file, found = row.file, row.locate(error.path[4:])
        else:
            file, found = self.file or "", self.locate(error.path) if error.path else None
        place = ", ".join(part for part in (found, error.place) if part)
        return InputError(error.cause, file=file or None, place=place, path=error.path)

    @contextmanager
    def blaming(self) -> Iterator[None]:
        """Applies `blame` to any InputError."""
        try:
            yield
        except InputError as error:
            raise self.blame(error) from None


def all_values(fragments: Sequence[Fragment], section: str, key: str) -> dict[str, None]:
    """One field of every item in a section, in order and once each."""
    items = (item for each in fragments for item in each.listed(section) if isinstance(item, Mapping))
    return dict.fromkeys(str(item[key]) for item in items if key in item)


def lookalikes(names: Iterable[str], noun: str) -> Iterator[str]:
    """A notice for each name that differs from an earlier one only in case, width or a full stop."""
    spellings: dict[str, str] = {}
    for name in dict.fromkeys(names):
        other = spellings.setdefault(normalize("NFKC", name).casefold().strip(" ."), name)
        if other != name:
            yield f"{other!r} and {name!r} are two different {noun}s; make them alike if they are one"


def some(names: Iterable[str], most: int = 4) -> str:
    """The first few names, and how many more there are."""
    listed = list(names)
    return ", ".join(listed[:most]) + (f" and {len(listed) - most:,} more" if len(listed) > most else "")
