"""What the user says a table is (--kind), and what a column or attribute holds (--map)."""

from collections.abc import Iterable, Mapping
from pathlib import PurePath
from typing import NamedTuple

from chainplan.formats.fragment import some
from chainplan.formats.options import ImportOptions
from chainplan.model.errors import InputError, shorten, unknown

IGNORE = "ignore"


class _Setting(NamedTuple):
    flag: str
    key: str


def fold(name: str) -> str:
    return " ".join(name.casefold().split())


class Overrides:
    """Remembers which settings found their table or column, since one that finds none is a slip."""

    def __init__(self, options: ImportOptions) -> None:
        self._given = {
            _Setting(flag, fold(key)): value.strip()
            for flag, settings in (("--kind", options.kinds), ("--map", options.fields))
            for key, value in (settings or {}).items()
        }
        self._unused = dict.fromkeys(self._given)
        self._tables: dict[str, None] = {}
        self._columns: dict[str, None] = {}

    def kind(self, file: str, sheet: str | None) -> str | None:
        self._tables[sheet or file] = None
        keys = [_Setting("--kind", name) for name in (*_names(file, sheet), "")]
        found = next((key for key in keys if key in self._given), None)
        if found is None:
            return None
        self._unused.pop(found, None)
        return self._given[found]

    def fields(self, file: str | None, part: str | None) -> Mapping[str, str]:
        """By folded header or attribute. `part` is a sheet, or a graph's `nodes` or `links`."""
        found = {}
        for prefix in ("", *(f"{name}:" for name in reversed(_names(file or "", part)))):
            for (flag, key), value in self._given.items():
                if flag == "--map" and key.startswith(prefix):
                    found[key.removeprefix(prefix).strip()] = value
        return found

    def met(self, file: str | None, part: str | None, columns: Iterable[str]) -> None:
        """Notes the names that a table's columns, or a graph's attributes, go by."""
        names = dict.fromkeys(columns)
        self._columns |= names
        folded = set(map(fold, names))
        for prefix in ("", *(f"{name}:" for name in _names(file or "", part))):
            for flag, key in list(self._unused):
                if flag == "--map" and key.startswith(prefix) and key.removeprefix(prefix).strip() in folded:
                    del self._unused[_Setting(flag, key)]

    def refuse_unused(self) -> None:
        for flag, key in self._unused:
            if flag == "--map":
                raise InputError(unknown("column or attribute", key, self._columns), place=flag)
            tables = f"the tables are {some(self._tables, 8)}" if self._tables else "no input is a table"
            raise InputError(
                f"it fits no sheet or file{f' ({shorten(key)})' if key else ''}; {tables}", place=flag
            )


def _names(file: str, part: str | None) -> list[str]:
    """All that the user may call a table, the most exact first."""
    files = [file, PurePath(file).name, PurePath(file).stem]
    names = [*(f"{each}:{part}" for each in files), part, *files] if part else files
    return [fold(name) for name in names if name]
