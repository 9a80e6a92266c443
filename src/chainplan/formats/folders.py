"""Whether a file is part of an input, so that no output replaces it."""

import os
from collections.abc import Iterator
from pathlib import Path

from chainplan.formats.descriptors.packages import is_archive, looks_like_descriptor
from chainplan.formats.limits import MAX_DESCRIPTOR
from chainplan.formats.text import glimpse

_READ_BY_NAME = (".csv", ".tsv", ".xlsx", ".xlsm", ".xltx", ".gml", ".graphml")


def reads(source: Path, file: Path) -> bool:
    """Whether loading a file or a folder takes data from this existing file, under any of its names."""
    if _same(source, file):
        return True
    return any(_is_input(source, path) for path in _visible(source) if _same(path, file))


def _visible(folder: Path) -> Iterator[Path]:
    for parent, inner, names in os.walk(folder):
        inner[:] = [name for name in inner if not name.startswith(".")]
        yield from (Path(parent, name) for name in names if not name.startswith("."))


def _is_input(folder: Path, path: Path) -> bool:
    """Tables and topologies lie directly in the folder. Descriptors and packages lie at any depth."""
    if path.suffix.lower() in _READ_BY_NAME:
        return path.parent == folder
    with path.open("rb") as stream:
        content = stream.read(MAX_DESCRIPTOR)
    return is_archive(content) or looks_like_descriptor(glimpse(content))


def _same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except (OSError, ValueError):
        return False
