"""Network namespaces with no name and no link to the host.

Each lives only as long as this process holds it open. However the process ends, even by SIGKILL, the kernel
takes them away with all their devices, routes and rules.
"""

import ctypes
import os
import shutil
import signal
import socket
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TypeVar

from chainplan.model import ChainplanError

Result = TypeVar("Result")

_CLONE_NEWNET = 0x40000000
_ETH_P_ALL = 3
_SO_RCVBUFFORCE = 33
_COMMAND_SECONDS = 600


class EmulationError(ChainplanError):
    """This machine cannot build the network."""


def _path() -> str:
    return os.pathsep.join((os.environ.get("PATH", os.defpath), "/usr/sbin", "/sbin"))


def _system_call(name: str, *arguments: int) -> None:
    """Python has os.unshare and os.setns only from 3.12."""
    if getattr(ctypes.CDLL(None, use_errno=True), name)(*arguments):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def obstacle() -> str | None:
    """Why this process cannot emulate, if it cannot."""
    if sys.platform != "linux":
        return "emulation needs Linux"
    if os.geteuid() != 0:
        return "emulation needs root, to make network namespaces"
    for tool, package in (("ip", "iproute2"), ("nft", "nftables")):
        if not shutil.which(tool, path=_path()):
            return f"emulation needs '{tool}'; install the package {package}"
    try:
        with ThreadPoolExecutor(1) as thread:
            thread.submit(_system_call, "unshare", _CLONE_NEWNET).result()
    except OSError as error:
        return f"cannot make a network namespace: {error.strerror}; a container needs --privileged"
    return None


class Namespace:
    """All work in it is done by a thread of its sandbox, so the caller's thread never leaves the host's."""

    def __init__(self, thread: ThreadPoolExecutor, cleanup: ExitStack) -> None:
        def create() -> int:
            _system_call("unshare", _CLONE_NEWNET)
            descriptor = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
            cleanup.callback(os.close, descriptor)
            return descriptor

        self._thread, self._cleanup = thread, cleanup
        self._descriptor = thread.submit(create).result()
        self.path = f"/proc/self/fd/{self._descriptor}"
        """What a command calls it, if given it in `reaching`."""

    def inside(self, work: Callable[[], Result]) -> Result:
        """Does the work in this namespace, or not at all."""

        def enter() -> Result:
            _system_call("setns", self._descriptor, _CLONE_NEWNET)
            return work()

        return self._thread.submit(enter).result()

    def run(self, command: Sequence[str], text: str = "", reaching: Iterable["Namespace"] = ()) -> str:
        """Runs a command with the text as its input. Raises CalledProcessError if it fails."""
        process = self.inside(
            lambda: subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                encoding="utf-8",
                errors="surrogateescape",
                env={"PATH": _path(), "LC_ALL": "C"},
                pass_fds=[other._descriptor for other in reaching],
                start_new_session=True,
            )
        )
        with process:
            try:
                output, errors = process.communicate(text, timeout=_COMMAND_SECONDS)
            finally:
                # A command left running would keep its namespace alive.
                if process.returncode is None:
                    os.killpg(process.pid, signal.SIGKILL)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command, output, errors)
        return output

    def ip(self, commands: Iterable[str], reaching: Iterable["Namespace"] = ()) -> None:
        """Runs iproute2 commands."""
        self.run(["ip", "-batch", "-"], "".join(f"{command}\n" for command in commands), reaching)

    def configure(self, settings: Mapping[str, int]) -> None:
        """Writes under /proc/sys/net, which shows the namespace of the thread that looks."""
        self.inside(lambda: [Path("/proc/sys/net", key).write_text(str(to)) for key, to in settings.items()])

    def tap(self) -> socket.socket:
        """A socket that sees every frame on every device here, and can send raw ones."""
        tap = self.inside(lambda: socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(_ETH_P_ALL)))
        self._cleanup.enter_context(tap)
        try:
            tap.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 2**23)
        except PermissionError:
            tap.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**23)
        tap.setblocking(False)
        return tap


@contextmanager
def sandbox() -> Iterator[Callable[[], Namespace]]:
    """Yields a maker of namespaces, which all go when the block ends."""
    if reason := obstacle():
        raise EmulationError(reason)
    import resource  # Windows has none.

    with ExitStack() as cleanup, ThreadPoolExecutor(1) as thread:
        limits = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (limits[1], limits[1]))
        cleanup.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
        try:
            yield lambda: Namespace(thread, cleanup)
        except subprocess.CalledProcessError as error:
            raise EmulationError(f"cannot build the network: {error.stderr.strip()}") from error
        except (OSError, subprocess.TimeoutExpired) as error:
            raise EmulationError(f"cannot build the network: {error}") from error
