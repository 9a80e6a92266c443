"""Which files of a folder are inputs: those to read, and that no output may replace."""

import os
from pathlib import Path
from typing import NamedTuple

from chainplan.formats.descriptors.packages import Collector
from chainplan.formats.text import reading

WORKBOOKS = (".xlsx", ".xlsm", ".xltx")
_TABLES = (".csv", ".tsv", *WORKBOOKS)
_TOPOLOGIES = (".gml", ".graphml")


class Listing(NamedTuple):
    """What lies directly in a folder. A Collector finds its descriptors, which may lie deeper."""

    entries: list[Path]
    topologies: list[Path]
    tables: list[Path]


def listing(folder: str) -> Listing:
    with reading(folder):
        paths = sorted(each for each in Path(folder).iterdir() if not each.name.startswith((".", "~$")))
    return Listing(
        paths, *([p for p in paths if p.suffix.lower() in kind] for kind in (_TOPOLOGIES, _TABLES))
    )


def reads(source: Path, file: Path) -> bool:
    """Whether loading a file or a folder takes data from this existing file, under any of its names."""
    if _same(source, file):
        return True
    if not os.path.isdir(source):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        return False
    _, topologies, tables = listing(str(source))
    if any(_same(path, file) for path in (*topologies, *tables)):
        return True
    # Latin-1 decodes anything, and only the presence of a descriptor matters here.
    collector = Collector(str(source), "latin-1")
    collector.folder(lambda path: _same(path, file))
    return bool(collector.files)


def _same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except (OSError, ValueError):
        return False
