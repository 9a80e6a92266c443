"""Runs `chainplan` commands as forks of one process that has loaded everything, which saves seconds on each."""

import gc
import json
import os
import signal
import subprocess
import sys
import threading
import traceback
from contextlib import suppress
from pathlib import Path

from chainplan.domains.views import Private, Public


class Forker:
    """Threads may share it. A fork is reaped only by `kill`, so its id cannot pass to another process."""

    def __init__(self, **variables):
        environment = {key: value for key, value in os.environ.items() if not key.startswith("CHAINPLAN_")}
        self._lock = threading.Lock()
        self._process = subprocess.Popen(
            [sys.executable, "-P", __file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=environment | variables,
        )

    def start(self, arguments, log):
        """The process id and the first line of output, which is empty if the command ends without one."""
        return self._call("start", list(map(str, arguments)), str(log))

    def kill(self, pid):
        self._call("kill", pid)

    def close(self):
        self._process.communicate()

    def _call(self, *order):
        with self._lock:
            print(json.dumps(order), file=self._process.stdin, flush=True)
            return json.loads(self._process.stdout.readline())


def _obey():
    import chainplan.service.peers.server  # noqa: F401
    from chainplan import Engine
    from chainplan.cli import main
    from chainplan.domains.journal import Chain, Share
    from chainplan.domains.messages import REPLIES, decode
    from chainplan.model import InputError
    from chainplan.service.warming import warm_up

    warm_up(Engine)
    for kind in (*REPLIES, *REPLIES.values(), Chain, Share, Private, Public):
        with suppress(InputError):
            decode(kind, "{}")
    gc.freeze()
    outputs = {}

    def start(arguments, log):
        reader, writer = os.pipe()
        if (pid := os.fork()) == 0:
            try:
                with Path(log).open("ab") as errors:
                    os.dup2(errors.fileno(), 2)
                os.dup2(writer, 1)
                sys.argv[1:] = arguments
                main()
            except Exception:
                traceback.print_exc()
            finally:
                os._exit(1)
        os.close(writer)
        outputs[pid] = os.fdopen(reader)
        return pid, outputs[pid].readline()

    def kill(pid):
        outputs.pop(pid).close()
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)

    try:
        for line in sys.stdin:
            verb, *arguments = json.loads(line)
            print(json.dumps({"start": start, "kill": kill}[verb](*arguments)), flush=True)
    finally:
        for pid in list(outputs):
            kill(pid)


if __name__ == "__main__":
    _obey()
