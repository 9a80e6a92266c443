"""The command line. Each command imports what it needs when it runs, so that `--help` is quick."""

import logging
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

import chainplan
from chainplan.cli.commands import (
    check,
    compare,
    emulate,
    export,
    federate,
    generate,
    import_,
    market,
    methods,
    place,
    reproduce,
    schema,
    serve,
    serve_domains,
    simulate,
    split,
)
from chainplan.cli.shared import warn
from chainplan.model import ChainplanError, CheckError

_CLOSED_PIPE = 141  # as the shell reports SIGPIPE

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"chainplan {chainplan.__version__}")
        raise typer.Exit


@app.callback()
def _chainplan(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Place service function chains on edge networks, and prove how good the plan is."""


_PANELS: dict[str, list[Callable[..., None]]] = {
    "Plan": [place.place, check.check, simulate.simulate, serve.serve],
    "Files in and out": [import_.import_, generate.generate, emulate.emulate, schema.schema],
    "Several providers": [split.split, serve_domains.serve_domains, market.market, federate.federate],
    "Research": [methods.methods, compare.compare, reproduce.reproduce],
}
for _panel, _commands in _PANELS.items():
    for _command in _commands:
        app.command(_command.__name__.rstrip("_").replace("_", "-"), rich_help_panel=_panel)(_command)

_export = typer.Typer(no_args_is_help=True, help="Turn a plan into manifests, configs, routes or tables.")
for _command in (export.kubernetes, export.osm, export.routes, export.placements, export.usage):
    _export.command()(_command)
app.add_typer(_export, name="export", rich_help_panel="Files in and out")


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage())


def main() -> None:
    """Exits 0 when done, 1 when a plan fails its check, and 2 on bad input."""
    logger = logging.getLogger("chainplan")
    logger.setLevel(logging.INFO)
    logger.addHandler(_Notices())
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        try:
            app(prog_name="chainplan")
        finally:
            sys.stdout.flush()
    except (OSError, SystemExit) as ending:
        # Typer answers a closed pipe with 1, which here means that a plan fails its check.
        failure = ending if isinstance(ending, OSError) else ending.__context__
        if not isinstance(failure, OSError):
            raise
        # Python would flush again on the way out, and fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(failure, BrokenPipeError):
            sys.exit(_CLOSED_PIPE)
        warn(f"error: {failure.filename or 'cannot read or write'}: {failure.strerror or failure}")
        sys.exit(2)
    except ChainplanError as error:
        warn(f"error: {error}")
        sys.exit(1 if isinstance(error, CheckError) else 2)
