"""Outcomes on disk as they come in, so that an interrupted run resumes."""

import json
from contextlib import suppress
from pathlib import Path

from chainplan.experiments.compare.trials import Attempt, Measure
from chainplan.model import InputError

_HEADER = b'{"chainplan-journal": 1}\n'


class Journal:
    """A line of JSON for each outcome, under its trial's key. A line that a crash cut short is passed over."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.outcomes: dict[str, Attempt] = {}
        try:
            if path.exists() and not path.is_file():
                raise InputError("a journal must be a plain file", file=str(path))
            with path.open("a+b") as stream:
                stream.seek(0)
                if not (start := stream.read(len(_HEADER))):
                    stream.write(_HEADER)
                elif start != _HEADER:
                    raise InputError("it is not a comparison's journal; choose another name", file=str(path))
                line = _HEADER
                for line in stream:
                    self._read(line)
                if not line.endswith(b"\n"):
                    stream.write(b"\n")
        except OSError as error:
            raise InputError(f"cannot use it as a journal: {error.strerror}", file=str(path)) from error

    def _read(self, line: bytes) -> None:
        with suppress(ValueError, TypeError, RecursionError):
            key, status, measures, message = json.loads(line)
            if status in ("ok", "refused"):
                listed = tuple(Measure(str(metric), x, float(value)) for metric, x, value in measures)
                self.outcomes[key] = Attempt(status, listed, str(message))

    def add(self, key: str, outcome: Attempt) -> None:
        """Raises OSError if the outcome could not be kept."""
        with self.path.open("ab") as stream:
            stream.write(json.dumps([key, *outcome]).encode() + b"\n")
