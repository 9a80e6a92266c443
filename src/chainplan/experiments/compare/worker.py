"""Trials in a child process, so that one which crashes takes nothing else with it."""

import math
import os
import pickle
import queue
import subprocess
import sys
import threading
import traceback
from collections.abc import Iterator, Mapping
from contextlib import suppress
from numbers import Real
from pathlib import Path

import chainplan
from chainplan.experiments.compare.trials import Measure, Measures, Outcome, Trial
from chainplan.model import ChainplanError, InputError

_ATTEMPTS = 2
_own = threading.local()


def attempt(trial: Trial) -> Outcome:
    """Runs a trial in this process."""
    try:
        return Outcome("ok", tuple(_flatten(trial.task(**trial.arguments))))
    except InputError as error:
        return Outcome("refused", message=str(error))
    except ChainplanError as error:
        return Outcome("failed", message=str(error))
    except (Exception, SystemExit) as error:
        last = traceback.extract_tb(error.__traceback__)[-1]
        where = f"{Path(last.filename).name}, line {last.lineno}"
        return Outcome("failed", message=f"{type(error).__name__}: {error} ({where})")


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
        self._child: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()
        self._closed = False

    def run(self, packed: bytes) -> Outcome:
        """A trial whose process dies gets a second chance, as the cause may lie elsewhere."""
        code = 0
        for deaths in range(_ATTEMPTS):
            with self._lock:
                if self._closed:
                    break
                child = self._child = self._child or _start()
            assert child.stdin and child.stdout
            with suppress(OSError, EOFError, ValueError, pickle.UnpicklingError):
                pickle.dump(packed, child.stdin)
                child.stdin.flush()
                outcome: Outcome = pickle.load(child.stdout)
                if deaths and outcome.status == "ok":
                    return outcome._replace(message=f"run again after its process died ({_fate(code)})")
                return outcome
            code = self._bury()
        return Outcome("failed", message=f"its process died twice ({_fate(code)})")

    def stop(self) -> None:
        """Ends the child and any trial in it. May be called from another thread."""
        with self._lock:
            self._closed = True
        self._bury()

    def _bury(self) -> int:
        with self._lock:
            child, self._child = self._child, None
        if child is None:
            return 0
        child.kill()
        code = child.wait()
        for pipe in filter(None, (child.stdin, child.stdout)):
            with suppress(OSError):
                pipe.close()
        return code


def run_on_this_thread(packed: bytes) -> Outcome:
    """What a Dask worker runs. Each of its threads keeps a child, which ends when the worker does."""
    if not hasattr(_own, "worker"):
        _own.worker = Worker()
    worker: Worker = _own.worker
    return worker.run(packed)


def _fate(code: int) -> str:
    if code == -9:
        return "killed; it may have run out of memory"
    return f"signal {-code}" if code < 0 else f"exit code {code}"


def _start() -> "subprocess.Popen[bytes]":
    # Unlike multiprocessing, this neither runs the user's script again nor minds a daemonic Dask worker.
    # In a session of its own, the child leaves Ctrl-C to its parent.
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        start_new_session=True,
    )


def _serve() -> None:
    """The child: answers trials until its parent goes, even in the middle of one."""

    def listen() -> None:
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                waiting.put(pickle.load(incoming))
        os._exit(0)

    # A task must neither read the trials nor print among the outcomes.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    waiting: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=listen, daemon=True).start()
    with suppress(BrokenPipeError):
        while True:
            outcome = _answer(waiting.get())
            sys.stdout.flush()
            pickle.dump(outcome, outgoing)
            outgoing.flush()


def _answer(packed: bytes) -> Outcome:
    try:
        version, trial = pickle.loads(packed)
    except Exception as error:
        return Outcome("failed", message=f"the worker cannot load the trial: {error}")
    if version != chainplan.__version__:
        return Outcome("failed", message=f"the worker has chainplan {chainplan.__version__}, not {version}")
    return attempt(trial)
