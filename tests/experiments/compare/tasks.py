"""Tasks for workers to import."""

import os
import signal
import time
from pathlib import Path

from chainplan import UnsupportedError


def square(number, log=None):
    if log:
        with Path(log).open("a") as stream:
            print(number, file=stream)
    print("a task may print")
    return {"square": number**2, "series": [number, 2 * number], "named": {"=x": 1}, "none": None}


def misbehave(how, flag=None):
    if how == "die once" and not Path(flag).exists():
        Path(flag).touch()
        os._exit(3)
    if how == "die":
        os.kill(os.getpid(), signal.SIGKILL)
    if how == "refuse":
        raise UnsupportedError("it needs a source")
    if how == "interrupt" and not Path(flag).exists():
        Path(flag).touch()
        raise KeyboardInterrupt
    return {"ratio": 1 / (how != "raise")}


def stall_once(flag):
    """The first call tells its own and its parent's process ids, and then waits to be killed."""
    if not Path(flag).exists():
        Path(f"{flag}.draft").write_text(f"{os.getpid()} {os.getppid()}")
        Path(f"{flag}.draft").rename(flag)
        time.sleep(300)
    return {"done": 1}


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
