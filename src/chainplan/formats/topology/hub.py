"""The topologies that come with the topohub package, by name."""

from difflib import get_close_matches
from functools import cache
from importlib.resources import files
from pathlib import Path

from chainplan.model import InputError


@cache
def _catalogue() -> dict[str, Path]:
    root = Path(str(files("topohub"))) / "data"
    return {path.relative_to(root).with_suffix("").as_posix(): path for path in sorted(root.rglob("*.json"))}


def _short(name: str) -> str:
    return name.rpartition("/")[2]


def find(name: str) -> tuple[Path, list[str]] | None:
    """A topology's file, and a notice if the name could have meant another. An exact spelling wins."""
    catalogue = _catalogue()
    alike = [each for each in catalogue if name.casefold() in (each.casefold(), _short(each).casefold())]
    matches = [each for each in alike if name in (each, _short(each))] or alike
    if not matches:
        return None
    if len(matches) > 1:
        raise InputError(
            f"several topologies have this name; choose from {', '.join(matches[:6])}", file=name
        )
    others = ", ".join(each for each in alike if each != matches[0])
    return catalogue[matches[0]], [f"taken to mean {matches[0]}, not {others}"] if others else []


def near(name: str) -> list[str]:
    """The topologies whose names are most like this one."""
    wanted = _short(name).casefold()[:100]
    spellings: dict[str, list[str]] = {}
    for each in _catalogue():
        spellings.setdefault(_short(each).casefold(), []).append(each)
    close = get_close_matches(wanted, spellings, n=3, cutoff=0.75)
    return [each for spelling in close for each in spellings[spelling]][:4]
