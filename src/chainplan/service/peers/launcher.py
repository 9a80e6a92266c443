"""A federation on this machine: one `chainplan serve` process for each provider."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from urllib.parse import urlsplit

from chainplan.domains.files import Member
from chainplan.model import InputError
from chainplan.service.guards import TOKEN_VARIABLE, is_loopback

_STOP_SECONDS = 30


class Launched:
    """One provider's process. Its log goes to a file beside its private one."""

    def __init__(self, member: Member, arguments: Sequence[str]) -> None:
        url = urlsplit(member.address)
        if url.scheme != "http" or not is_loopback(url.hostname or ""):
            cause = (
                f"{member.address} is not plain HTTP on loopback; start this provider with `chainplan serve`"
            )
            raise InputError(cause, file=str(member.file))
        self.member, self.log = member, member.file.with_suffix(".log")
        # One server's options in the environment, such as its database or port, must not become every provider's.
        environment = {
            name: value
            for name, value in os.environ.items()
            if name == TOKEN_VARIABLE or not name.startswith("CHAINPLAN_")
        }
        command = [sys.executable, "-m", "chainplan", "serve", str(member.file.absolute())]
        command += ["--host", url.hostname or "", *arguments]
        try:
            with self.log.open("ab") as log:
                self.process = subprocess.Popen(
                    command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=log, env=environment
                )
        except OSError as error:
            raise InputError(f"cannot write it: {error.strerror}", file=str(self.log)) from None

    def wait_until_ready(self) -> None:
        """Raises InputError if it ends first."""
        assert self.process.stdout is not None
        if not self.process.stdout.readline():
            raise self.failure()

    def failure(self) -> InputError:
        """Why it ended."""
        status = self.process.wait()
        last = self.log.read_text(errors="replace").rstrip().rpartition("\n")[2]
        cause = last.removeprefix("error: ") if last.startswith("error: ") else f"status {status}"
        return InputError(f"the orchestrator of {self.member.private.provider!r} ended: {cause}")

    def stop(self) -> None:
        """Ends the process, and waits for it."""
        self.process.terminate()
        try:
            self.process.communicate(timeout=_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.communicate()


@contextmanager
def launch(members: Sequence[Member], arguments: Sequence[str] = ()) -> Iterator[list[Launched]]:
    """Starts every provider with these arguments to `serve`, and stops them all on the way out."""
    with ExitStack() as stack:
        launched: list[Launched] = []
        for member in members:
            launched.append(Launched(member, arguments))
            stack.callback(launched[-1].stop)
            # If the kernel has yet to be compiled, the first does it for all.
            if len(launched) == 1:
                launched[0].wait_until_ready()
        for each in launched[1:]:
            each.wait_until_ready()
        yield launched


def watch(launched: Sequence[Launched]) -> Iterator[Launched]:
    """Each process as it ends, until none is left."""
    running = list(launched)
    while running:
        time.sleep(0.2)
        for each in [each for each in running if each.process.poll() is not None]:
            running.remove(each)
            yield each
