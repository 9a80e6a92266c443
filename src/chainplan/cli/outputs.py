"""Commands that write several files."""

from collections.abc import Iterable
from pathlib import Path

from chainplan.cli.shared import check_output
from chainplan.model import InputError


def check_outputs(outputs: Iterable[Path | None], *inputs: str | Path) -> None:
    """As `check_output` for each, and refuses one file for two of them."""
    seen = set()
    for path in filter(None, outputs):
        check_output(path, *inputs)
        if path.resolve() in seen:
            raise InputError("it is named for two outputs", file=str(path))
        seen.add(path.resolve())
