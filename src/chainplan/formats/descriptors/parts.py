"""Reads nested descriptor fields. A missing one is empty, and errors name the line."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from chainplan.model.errors import InputError, Path, shorten, unknown
from chainplan.model.values import Units, identifier, quantity

Item = TypeVar("Item")


@dataclass(frozen=True, slots=True)
class Part:
    """A value in a document. It is false if it is absent."""

    value: Any
    file: str
    line: Callable[[Path], int]
    path: Path = ()

    def __bool__(self) -> bool:
        return self.value is not None

    def get(self, *keys: str) -> "Part":
        """The value under these keys in turn. A key may have its YANG module before it: `vnfd:id`."""
        part = self
        for key in keys:
            mapping = part._mapping()
            if key not in mapping:
                key = next((each for each in mapping if each.rpartition(":")[2] == key), key)
            part = part._child(key, mapping.get(key))
        return part

    def entries(self) -> dict[str, "Part"]:
        """A mapping's values by key."""
        return {key: self._child(key, value) for key, value in self._mapping().items()}

    def each(self) -> list["Part"]:
        """A list's items. A lone value counts as a list of one."""
        if isinstance(self.value, list):
            return [self._child(at, value) for at, value in enumerate(self.value) if value is not None]
        return [self] if self else []

    def pairs(self) -> list[tuple[str, "Part"]]:
        """From a mapping, or from TOSCA's list of mappings, in which a key may repeat."""
        return [pair for item in self.each() for pair in item.entries().items()]

    def by_id(self, key: str = "id") -> dict[str, "Part"]:
        """A list's items by the value of a key."""
        found: dict[str, Part] = {}
        for item in self.each():
            if found.setdefault(name := item.get(key).text(), item) is not item:
                raise item.get(key).error(f"duplicate {key} {shorten(name)}")
        return found

    def text(self) -> str:
        if not self:
            raise self.error(f"{self.path[-1]!r} is missing")
        try:
            return identifier(self.value).strip()
        except ValueError as error:
            raise self.error(f"{self.path[-1]}: {error}") from None

    def look_up(self, kind: str, known: Mapping[str, Item]) -> Item:
        """The item that this text names."""
        if self.text() not in known:
            raise self.error(unknown(kind, self.text(), known))
        return known[self.text()]

    def optional(self) -> str | None:
        """Text, or None for anything else."""
        return str(self.value).strip() or None if isinstance(self.value, str | int) else None

    def number(self, units: Units | None = None) -> float | None:
        try:
            return quantity(self.value, units) if self else None
        except ValueError as error:
            raise self.error(f"{self.path[-1]}: {error}") from None

    def count(self, default: int) -> int:
        if (number := self.number()) is not None and not number.is_integer():
            raise self.error(f"{self.path[-1]}: expected a whole number, not {shorten(self.value)}")
        return default if number is None else int(number)

    def error(self, cause: str) -> InputError:
        return InputError(cause, file=self.file, place=f"line {self.line(self.path)}")

    def _mapping(self) -> dict[str, Any]:
        if self and not isinstance(self.value, dict):
            raise self.error(f"expected keys and values, not {shorten(self.value)}")
        return self.value or {}

    def _child(self, key: str | int, value: Any) -> "Part":
        return Part(value, self.file, self.line, (*self.path, key))
