"""Standard output that takes every byte or raises OSError, however the process was started."""

import io
import os
import sys
from typing import TextIO


def prepare_streams() -> None:
    """A closed descriptor is filled, or the next file to be opened would take its number and its output."""
    if sys.stderr is None:
        _point_at_null(2, os.O_WRONLY)
        sys.stderr = os.fdopen(2, "w", errors="backslashreplace", closefd=False)
    usual = sys.stdout
    if usual is not sys.__stdout__:
        return
    if usual is None:
        # It is open for reading only, so that writing to it still fails.
        _point_at_null(1, os.O_RDONLY)
    elif not isinstance(usual, io.TextIOWrapper):
        return
    elif os.name == "nt" and usual.isatty():
        # A Windows console is not a plain file.
        usual.reconfigure(errors="backslashreplace")
        return
    else:
        usual.flush()
    # Unbuffered, Python passes text straight to the system and ignores how much of it was taken.
    sys.stdout = io.TextIOWrapper(
        io.BufferedWriter(io.FileIO(1, "w", closefd=False)),
        encoding=getattr(usual, "encoding", None),
        errors="backslashreplace",
        line_buffering=usual is not None and (usual.line_buffering or usual.write_through),
    )


def discard(stream: TextIO) -> None:
    """For a stream that has failed: Python would flush it on the way out, and fail again."""
    _point_at_null(stream.fileno(), os.O_WRONLY)


def _point_at_null(descriptor: int, access: int) -> None:
    null = os.open(os.devnull, access)
    if null != descriptor:
        os.dup2(null, descriptor)
        os.close(null)
    os.set_inheritable(descriptor, True)
