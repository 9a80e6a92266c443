"""Arguments and output that commands have in common."""

import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from chainplan.model import InputError, to_data
from chainplan.model.wording import figure

ScenarioFile = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario in YAML or JSON.", show_default=False)
]
Output = Annotated[Path | None, typer.Option("--output", "-o", help="Write the result to this file.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON in place of the summary.")]
Report = Annotated[
    Path | None, typer.Option(metavar="FILE.html", help="Write a page to explore the result in a browser.")
]
Seed = Annotated[int, typer.Option(min=0, max=2**63 - 1, help="Seed of the random choices.")]
MethodOptions = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="An option of the method. May be repeated."),
]


PresetSettings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="A parameter of the preset. May be repeated."),
]
Workers = Annotated[int | None, typer.Option(min=0, help="Local processes. Omitted: one a core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]


def warn(message: str) -> None:
    """Progress and notices go to standard error."""
    print(message, file=sys.stderr, flush=True)


def print_json(result: Any) -> None:
    """Prints a dataclass or plain data as JSON."""
    print(json.dumps(to_data(result), allow_nan=False))


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Prints aligned columns, with numbers on the right. Cells are text, never markup, and never cut."""
    body = list(rows)
    numeric = [any(isinstance(row[at], int | float) for row in body) for at in range(len(headers))]
    lines = [headers, *([figure(c) if isinstance(c, int | float) else str(c) for c in row] for row in body)]
    widths = [max(len(line[at]) for line in lines) for at in range(len(headers))]
    for line in lines:
        cells = zip(line, widths, numeric, strict=True)
        print("  " + "  ".join(c.rjust(w) if right else c.ljust(w) for c, w, right in cells).rstrip())


def pairs(settings: Iterable[str] | None, option: str) -> dict[str, str]:
    """The values of a repeated NAME=VALUE option."""
    values = {}
    for setting in settings or ():
        name, equals, value = setting.partition("=")
        if not (name.strip() and equals):
            raise InputError(f"expected NAME=VALUE, not {setting!r}", place=option)
        values[name.strip()] = value.strip()
    return values


def check_output(output: Path | None, *inputs: str | Path) -> None:
    """Refuses, before any long work, an output that cannot be written or would replace an input."""
    if output is None:
        return
    if output.is_dir() or not output.absolute().parent.is_dir():
        cause = "it is a folder" if output.is_dir() else "its folder does not exist"
        raise InputError(f"cannot write it: {cause}", file=str(output))
    if output.is_file() and any(Path(each).exists() and output.samefile(each) for each in inputs):
        raise InputError("it is also an input; choose another name for the output", file=str(output))


def check_outputs(outputs: Iterable[Path | None], *inputs: str | Path) -> None:
    """As `check_output` for each, and refuses one file for two of them."""
    seen = set()
    for path in filter(None, outputs):
        check_output(path, *inputs)
        if path.resolve() in seen:
            raise InputError("it is named for two outputs", file=str(path))
        seen.add(path.resolve())


@contextmanager
def about(file: str) -> Iterator[None]:
    """Names this file in errors that point into a scenario but do not know where it came from."""
    try:
        yield
    except InputError as error:
        if error.path and error.file is None:
            error.file = file
        raise
