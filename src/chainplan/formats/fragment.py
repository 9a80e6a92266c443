"""What every reader returns: a part of a scenario, not yet validated."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from chainplan.model.errors import InputError, Path


class Prefix(NamedTuple):
    """A row of a prefix table, as it was written."""

    network: str
    node: str
    file: str
    place: str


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
    aliases: Mapping[str, str] = field(default_factory=dict)
    """Other names by which a chain may call a function or a service."""
    prefixes: tuple[Prefix, ...] = ()
    """Which addresses lie behind which node, for flow records."""

    def blame(self, error: InputError) -> InputError:
        """An error about a path into `data`, with this file and the place in it."""
        found = self.locate(error.path) if error.path else None
        place = ", ".join(part for part in (found, error.place) if part)
        return InputError(error.cause, file=self.file, place=place, path=error.path)

    @contextmanager
    def blaming(self) -> Iterator[None]:
        """Applies `blame` to any InputError."""
        try:
            yield
        except InputError as error:
            raise self.blame(error) from None


def some(names: Iterable[str], most: int = 4) -> str:
    """The first few names, and how many more there are."""
    listed = list(names)
    return ", ".join(listed[:most]) + (f" and {len(listed) - most:,} more" if len(listed) > most else "")
