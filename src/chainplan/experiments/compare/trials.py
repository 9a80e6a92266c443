"""A trial, its result, and the key under which a result may be used again."""

import hashlib
import json
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any, Literal, NamedTuple

import chainplan
from chainplan.model import InputError, to_data

Status = Literal["ok", "refused", "failed"]
Measures = Mapping[str, float | Sequence[float] | Mapping[Any, float] | None]
"""By metric: a number, None where it does not apply, or a series, as a list or by a number or text."""


class Measure(NamedTuple):
    """One number of a trial. `x` is its place in a series."""

    metric: str
    x: float | str | None
    value: float


class Attempt(NamedTuple):
    """What came of calling a task."""

    status: Status
    measures: tuple[Measure, ...] = ()
    message: str = ""


@dataclass(frozen=True, slots=True)
class Trial:
    """One call of `task(**arguments)`, which refuses by raising InputError.

    The task is a function at the top level of a module that workers can import. The arguments are plain data
    or dataclasses, and say all that the result depends on. The other fields only label it.
    """

    task: Callable[..., Measures]
    arguments: Mapping[str, Any]
    method: str
    seed: int = 0
    point: Mapping[str, Any] = field(default_factory=dict)
    """The values of the swept parameters."""


@dataclass(frozen=True, slots=True)
class Result:
    """A trial's labels, and what it measured or why it did not."""

    method: str
    seed: int
    point: Mapping[str, Any]
    status: Status
    measures: tuple[Measure, ...] = ()
    message: str = ""

    @property
    def values(self) -> dict[str, float]:
        """The measures that are not series."""
        return {metric: value for metric, x, value in self.measures if x is None}


def keys_of(trials: Sequence[Trial]) -> list[str]:
    """Equal only for the same task, arguments and code."""
    digests: dict[int, tuple[object, str]] = {}

    def plain(value: Any) -> Any:
        if hasattr(value, "tolist"):
            return value.tolist()
        if isinstance(value, Mapping):
            return dict(value)
        if not is_dataclass(value) or isinstance(value, type):
            raise InputError(
                f"a trial's arguments must be plain data or dataclasses, not {type(value).__name__}"
            )
        # Many trials share one large scenario.
        if id(value) not in digests:
            digests[id(value)] = value, digest([type(value).__qualname__, to_data(value)])
        return digests[id(value)][1]

    def digest(data: object) -> str:
        return hashlib.sha256(json.dumps(data, default=plain).encode()).hexdigest()

    keys = []
    for trial in trials:
        module, name = trial.task.__module__, getattr(trial.task, "__qualname__", "<unnamed>")
        if "<" in name:
            raise InputError(
                f"a trial's task must be a function at the top level of a module, not {trial.task!r}"
            )
        keys.append(
            digest([code_of(module), code_of("chainplan"), module, name, sorted(trial.arguments.items())])
        )
    return keys


@cache
def code_of(module: str) -> str:
    """A digest of a loaded module's source, or of all the source in a package."""
    file = getattr(sys.modules.get(module), "__file__", None)
    files = [Path(file)] if file else []
    if files and files[0].name == "__init__.py":
        files = sorted(files[0].parent.rglob("*.py"))
    digest = hashlib.sha256(chainplan.__version__.encode())
    for each in filter(Path.is_file, files):
        digest.update(each.read_bytes())
    return digest.hexdigest()
