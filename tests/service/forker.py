"""Runs `chainplan` commands as forks of one process that has loaded everything, which saves seconds on each."""

import gc
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import SimpleNamespace


class Forker:
    """Threads may share it. A fork is reaped only by `kill`, so its id cannot pass to another process."""

    def __init__(self):
        environment = {key: value for key, value in os.environ.items() if not key.startswith("CHAINPLAN_")}
        self._lock = threading.Lock()
        self._process = subprocess.Popen(
            [sys.executable, "-m", __name__],
            cwd=Path(__file__).parents[2],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=environment,
        )

    def start(self, arguments, log, **variables):
        """Standard error is added to the log."""
        output = Path(log).with_suffix(".out")
        output.write_text("")
        return Fork(
            self, self.call("start", list(map(str, arguments)), str(output), str(log), variables), output
        )

    def close(self):
        self._process.communicate()

    def call(self, *order):
        with self._lock:
            print(json.dumps(order), file=self._process.stdin, flush=True)
            return json.loads(self._process.stdout.readline())


class Fork:
    def __init__(self, forker, pid, output):
        self._forker, self.pid, self._output = forker, pid, output

    def first_line(self):
        """Of its output. Empty if it ends without one."""
        while (
            not (text := self._output.read_text()).endswith("\n")
            and self._forker.call("poll", self.pid) is None
        ):
            time.sleep(0.01)
        return text.partition("\n")[0]

    def wait(self):
        while (status := self._forker.call("poll", self.pid)) is None:
            time.sleep(0.01)
        return status

    def kill(self):
        self._forker.call("kill", self.pid)


def _load_everything():
    import sqlalchemy.dialects.postgresql.psycopg  # noqa: F401

    import chainplan.service.peers.server  # noqa: F401
    from chainplan import Engine
    from chainplan.domains.journal import Chain, Share
    from chainplan.domains.messages import REPLIES, decode
    from chainplan.domains.views import Private, Public
    from chainplan.engine.reserves import compile_reserves
    from chainplan.model import InputError
    from chainplan.service.warming import warm_up
    from tests.service.harness import ask, diamond, in_thread

    warm_up(Engine)
    compile_reserves()
    for kind in (*REPLIES, *REPLIES.values(), Chain, Share, Private, Public):
        with suppress(InputError):
            decode(kind, "{}")
    with tempfile.TemporaryDirectory() as folder, in_thread(diamond(), Path(folder, "ledger.db")) as server:
        server.client.admit(ask("a"))
        server.client.plan()
    gc.collect()
    gc.freeze()


def _let_time_skip(file):
    """Puts a provider's holds and rests a second ahead for each byte in the file. HTTP keeps the real clock."""
    from chainplan.service.peers import server, transport

    def clock():
        return time.monotonic() + file.stat().st_size

    server.Orchestrator = partial(server.Orchestrator, clock=clock)
    transport.time = SimpleNamespace(monotonic=clock)


def _obey():
    from chainplan.cli import main

    _load_everything()
    forks = set()

    def start(arguments, output, log, variables):
        if (pid := os.fork()) == 0:
            status = 1
            try:
                for stream, name in enumerate((os.devnull, output, log)):
                    os.dup2(os.open(name, os.O_RDWR | os.O_APPEND | os.O_CREAT, 0o600), stream)
                os.environ.update(variables)
                if "SKIPPED" in variables:
                    _let_time_skip(Path(variables["SKIPPED"]))
                sys.argv[1:] = arguments
                main()
            except SystemExit as ending:
                status = ending.code or 0
            except BaseException:
                traceback.print_exc()
            finally:
                os._exit(status)
        forks.add(pid)
        return pid

    def poll(pid):
        ended = os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        return ended and ended.si_status

    def kill(pid):
        if pid in forks:
            forks.remove(pid)
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)

    try:
        for line in sys.stdin:
            verb, *arguments = json.loads(line)
            print(json.dumps({"start": start, "poll": poll, "kill": kill}[verb](*arguments)), flush=True)
    finally:
        for pid in list(forks):
            kill(pid)


if __name__ == "__main__":
    _obey()
