"""The errors that chainplan raises on purpose."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

Path = tuple[str | int, ...]

# Control characters, line separators, and the marks that reorder a line.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


class ChainplanError(Exception):
    """Base of every error that chainplan raises on purpose."""


class InputError(ChainplanError):
    """Input that cannot be used. The message names the file, the place and the cause.

    `path` is the place as keys and list positions; `place` is the same for people, or a line or a cell.
    """

    def __init__(self, cause: str, *, file: str | None = None, place: str | None = None, path: Path = ()):
        super().__init__(cause)
        self.cause = cause
        self.file = file
        self.path = path
        self.place = place or spell(path)

    def __str__(self) -> str:
        return printable(": ".join(part for part in (self.file, self.place, self.cause) if part))


class UnsupportedError(InputError):
    """A method cannot honour a field of the scenario, and refuses rather than ignore it."""


class CheckError(ChainplanError):
    """A plan fails its check."""


class FieldError(ValueError):
    """Raised while a part of a scenario is built, with a path inside that part. Parsing makes it an InputError."""

    def __init__(self, cause: str, *, path: Path) -> None:
        super().__init__(cause)
        self.path = path


def printable(text: str) -> str:
    """One line that cannot steer a terminal: what could is escaped as in Python."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def spell(path: Path) -> str:
    """("nodes", 2, "id") as nodes[2].id."""
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path).removeprefix(".")


def shorten(value: object) -> str:
    """A user's value, quoted and cut to fit in a message."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Says that a name is unknown, with the nearest known one or, where they are few, all of them."""
    by_folded = {each.casefold(): each for each in known}
    message = f"unknown {kind} {shorten(name)}"
    if nearest := get_close_matches(name.casefold()[:200], by_folded, n=1):
        return f"{message}; did you mean {by_folded[nearest[0]]!r}?"
    if 0 < len(by_folded) <= 16:
        return f"{message}; choose from {', '.join(by_folded.values())}"
    return message
