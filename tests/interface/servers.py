"""Starts a server as a user would."""

import re
import subprocess
import sys
import tempfile
from contextlib import contextmanager


@contextmanager
def serving(scenario):
    """An HTTP client of `chainplan serve`, on a free port of loopback."""
    import httpx  # `make lowest` imports this module before it has installed anything.

    command = [sys.executable, "-m", "chainplan", "serve", scenario, "--port", "0"]
    with (
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True) as server,
    ):
        try:
            address = re.search(r"http://\S+", server.stdout.readline())
            if not address:
                log.seek(0)
                raise AssertionError(f"the server did not start: {log.read()}")
            with httpx.Client(base_url=address[0], timeout=120, trust_env=False) as http:
                yield http
        finally:
            server.terminate()
