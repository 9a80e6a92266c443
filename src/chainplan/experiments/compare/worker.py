"""Trials in a child process, so that one which crashes takes nothing else with it."""

import math
import pickle
import threading
import traceback
from collections.abc import Iterator, Mapping
from numbers import Real
from pathlib import Path

import chainplan
from chainplan.experiments.compare.trials import Attempt, Measure, Measures, Trial
from chainplan.model import ChainplanError, InputError
from chainplan.solving.child import Child, ChildDiedError

_ATTEMPTS = 2
_own = threading.local()


def attempt(trial: Trial) -> Attempt:
    """Runs a trial in this process."""
    try:
        return Attempt("ok", tuple(_flatten(trial.task(**trial.arguments))))
    except InputError as error:
        return Attempt("refused", message=str(error))
    except ChainplanError as error:
        return Attempt("failed", message=str(error))
    except (Exception, SystemExit) as error:
        last = traceback.extract_tb(error.__traceback__)[-1]
        where = f"{Path(last.filename).name}, line {last.lineno}"
        return Attempt("failed", message=f"{type(error).__name__}: {error} ({where})")


def _flatten(measures: Measures) -> Iterator[Measure]:
    for metric, given in measures.items():
        if given is None:
            continue
        if isinstance(given, Real | float | int):
            series = [(None, given)]
        else:
            series = list(given.items() if isinstance(given, Mapping) else enumerate(given))  # type: ignore[arg-type]
        for x, value in series:
            if math.isfinite(value):
                yield Measure(str(metric), x if x is None or isinstance(x, str) else float(x), float(value))


def pack(trial: Trial) -> bytes:
    """A trial as it travels to a child."""
    return pickle.dumps((chainplan.__version__, trial))


class Worker:
    """Starts its child when first needed, and again after a death."""

    def __init__(self) -> None:
        self._child: Child | None = None
        self._lock = threading.Lock()
        self._closed = False

    def run(self, packed: bytes) -> Attempt:
        """A trial whose process dies gets a second chance, as the cause may lie elsewhere."""
        fate = ""
        for deaths in range(_ATTEMPTS):
            with self._lock:
                if self._closed:
                    break
                child = self._child = self._child or Child()
            try:
                outcome: Attempt = next(filter(None, child.call(_answer, packed)))
            except ChildDiedError as error:
                self._child, fate = None, str(error)
                continue
            if deaths and outcome.status == "ok":
                return outcome._replace(message=f"run again after its process died ({fate})")
            return outcome
        return Attempt("failed", message=f"its process died twice ({fate})")

    def stop(self) -> None:
        """Ends the child and any trial in it. May be called from another thread."""
        with self._lock:
            self._closed, child = True, self._child
        if child:
            child.kill()


def run_on_this_thread(packed: bytes) -> Attempt:
    """What a Dask worker runs. Each of its threads keeps a child, which ends when the worker does."""
    if not hasattr(_own, "worker"):
        _own.worker = Worker()
    worker: Worker = _own.worker
    return worker.run(packed)


def _answer(packed: bytes, report: object) -> Attempt:
    try:
        version, trial = pickle.loads(packed)
    except Exception as error:
        return Attempt("failed", message=f"the worker cannot load the trial: {error}")
    if version != chainplan.__version__:
        return Attempt("failed", message=f"the worker has chainplan {chainplan.__version__}, not {version}")
    return attempt(trial)
