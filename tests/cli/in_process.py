"""The command line without the start-up of a new process."""

import io
import logging
import signal
import sys
from contextlib import ExitStack, chdir, redirect_stderr, redirect_stdout
from subprocess import CompletedProcess
from unittest.mock import patch

import pytest

from chainplan.cli import main


def run(*arguments, cwd="."):
    """As `tests.support.run`. What `main` changes in the process is put back."""
    command, logger = ["chainplan", *map(str, arguments)], logging.getLogger("chainplan")
    out, errors = io.TextIOWrapper(io.BytesIO(), encoding="utf-8"), io.StringIO()
    with ExitStack() as undo, chdir(cwd), redirect_stdout(out), redirect_stderr(errors):
        undo.enter_context(patch.multiple(sys, argv=command, unraisablehook=sys.unraisablehook))
        undo.enter_context(patch.object(logger, "handlers", []))
        undo.callback(logger.setLevel, logger.level)
        undo.callback(signal.signal, signal.SIGTERM, signal.getsignal(signal.SIGTERM))
        with pytest.raises(SystemExit) as ending:
            main()
    return CompletedProcess(command, ending.value.code, out.buffer.getvalue().decode(), errors.getvalue())
