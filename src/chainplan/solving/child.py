"""Calls in a child process, which can be killed, and whose crash takes nothing else with it."""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from chainplan.model import ChainplanError

_NEWS, _RESULT, _ERROR, _DEATH = range(4)


class ChildDiedError(ChainplanError):
    """The message says how."""


class Child:
    """Takes one call at a time. It ends when it is killed or its parent goes, even in the middle of a call."""

    def __init__(self) -> None:
        # Unlike multiprocessing, this neither runs the user's script again nor minds a daemonic Dask worker.
        # In a session of its own, the child leaves Ctrl-C to its parent.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,
        )

    def call(self, function: Callable[..., Any], *arguments: Any) -> Iterator[Any]:
        """Runs `function(*arguments, report)`. Yields what it reports and then its result, and None while waiting."""
        messages: queue.SimpleQueue[tuple[int, Any]] = queue.SimpleQueue()
        threading.Thread(target=self._converse, args=((function, arguments), messages), daemon=True).start()
        kind = _NEWS
        while kind == _NEWS:
            try:
                kind, value = messages.get(timeout=0.02)
            except queue.Empty:
                value = None
            if kind == _DEATH:
                code = self.kill()
                fate = f"signal {-code}" if code < 0 else f"exit code {code}"
                raise ChildDiedError("killed; it may have run out of memory" if code == -9 else fate)
            if kind == _ERROR:
                raise value
            yield value

    def _converse(self, call: object, messages: "queue.SimpleQueue[tuple[int, Any]]") -> None:
        assert self._process.stdin and self._process.stdout
        with suppress(OSError, EOFError, ValueError, pickle.UnpicklingError):
            pickle.dump(call, self._process.stdin)
            self._process.stdin.flush()
            while (message := pickle.load(self._process.stdout))[0] == _NEWS:
                messages.put(message)
            return messages.put(message)
        messages.put((_DEATH, None))

    def kill(self) -> int:
        """Returns the exit code. Any thread may call it."""
        self._process.kill()
        code = self._process.wait()
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with suppress(OSError):
                pipe.close()
        return code


def _serve() -> None:
    def listen() -> None:
        try:
            with suppress(EOFError, OSError, pickle.UnpicklingError):
                while True:
                    calls.put(pickle.load(incoming))
        finally:
            os._exit(0)

    def send(value: object, kind: int = _NEWS) -> None:
        sys.stdout.flush()
        pickle.dump((kind, value), outgoing)
        outgoing.flush()

    # A function must neither read the calls nor print among the answers.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    calls: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=listen, daemon=True).start()
    with suppress(BrokenPipeError):
        while True:
            function, arguments = calls.get()
            try:
                send(function(*arguments, send), _RESULT)
            except ChainplanError as error:
                send(error, _ERROR)
