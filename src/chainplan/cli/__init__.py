"""The command line. Each command imports what it needs when it runs, so that `--help` is quick."""

import logging
import pkgutil
import sys
from importlib import import_module
from typing import Annotated

import typer

import chainplan
from chainplan.cli import commands
from chainplan.cli.shared import warn
from chainplan.model import ChainplanError, CheckError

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


for _module in pkgutil.iter_modules(commands.__path__):
    import_module(f"{commands.__name__}.{_module.name}").register(app)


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
        app(prog_name="chainplan")
    except ChainplanError as error:
        warn(f"error: {error}")
        sys.exit(1 if isinstance(error, CheckError) else 2)
