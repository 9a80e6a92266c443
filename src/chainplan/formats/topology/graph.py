"""A graph as its file has it, whatever the format."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from chainplan.model import InputError


@dataclass(slots=True)
class Vertex:
    key: str
    attributes: dict[str, Any]
    place: str


@dataclass(slots=True)
class Edge:
    source: str
    target: str
    directed: bool
    attributes: dict[str, Any]
    place: str


@dataclass(slots=True)
class Graph:
    file: str | None
    vertices: list[Vertex] = field(default_factory=list)
    edges: list[Edge] = field(default_factory=list)

    def error(self, cause: str, place: str | None = None) -> InputError:
        return InputError(cause, file=self.file, place=place)


def tidy(attributes: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    """Attributes with keys in lower case, less the blanks and NaNs that stand for a missing value."""
    kept = {}
    for key, value in attributes:
        if isinstance(value, str):
            value = value.strip()
            missing = not value or value.lower() == "nan"
        else:
            missing = value is None or (isinstance(value, float) and math.isnan(value))
        if not missing:
            kept[str(key).strip().lower()] = value
    return kept


def first(attributes: Mapping[str, Any], *keys: str) -> Any:
    """The value of the first of these keys that is there, or None."""
    return next((attributes[key] for key in keys if key in attributes), None)


def is_true(value: object) -> bool:
    """A flag, as any of the formats spells it."""
    return str(value).strip().lower() in ("1", "1.0", "true", "yes")
