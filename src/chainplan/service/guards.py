"""What a request must pass before any route sees it: host, token, queue depth and body size."""

import asyncio
import base64
import hmac
import ipaddress
import json
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from chainplan.model import InputError
from chainplan.service.bodies import refusal
from chainplan.service.errors import ServiceError

TOKEN_VARIABLE = "CHAINPLAN_TOKEN"
BODY_SECONDS = 30
PAGE = "/report"
"""A browser cannot be made to send a bearer token, so here the token may be a Basic password.

Here only: the browser then sends it unasked, also at another site's bidding, and this route changes nothing.
"""

EVENTS = "/v1/events"
"""Its long polls have a queue of their own, so that they never crowd out other calls."""

_OPEN = "/healthz"
PROBES = (_OPEN, "/metrics")
_TOKEN = re.compile(r"[!-~]+")
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([^:\[\]]+))(?::[0-9]*)?")
_CONTROL = re.compile("[\x00-\x1f]")


@dataclass(frozen=True, slots=True, kw_only=True)
class Rules:
    """Who may ask, and how much."""

    token: str | None = field(default=None, repr=False)
    """The bearer token that every route but /healthz needs."""
    hosts: frozenset[str] | None = frozenset()
    """Names that the Host header may give besides loopback's own, in lower case. None: any."""
    max_body: int = 4 * 2**20
    """In bytes."""
    max_queue: int = 256
    """Requests in progress at once."""
    exempt: Callable[[str], bool] | None = None
    """Says which paths need no token, because their routes authenticate callers themselves."""


def read_token(file: Path | None) -> str | None:
    """The token in a file or else in the environment. No message ever quotes it."""
    if file is not None:
        try:
            data = file.read_bytes()
        except OSError as error:
            raise InputError(f"cannot read it: {error.strerror}", file=str(file)) from None
        text = data.decode(json.detect_encoding(data), "replace")
    elif TOKEN_VARIABLE in os.environ:
        text = os.environ[TOKEN_VARIABLE]
    else:
        return None
    if not _TOKEN.fullmatch(text.strip()):
        cause = "a token is one word of printable ASCII" if text.strip() else "the token is empty"
        raise InputError(cause, file=str(file or TOKEN_VARIABLE))
    return text.strip()


def is_loopback(host: str) -> bool:
    """Whether a name or address can only mean this machine. Asks no resolver."""
    if host in ("127.0.0.1", "localhost"):
        return True
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


class Guard:
    """ASGI middleware that enforces the rules."""

    def __init__(self, app: ASGIApp, rules: Rules) -> None:
        self._app = app
        self._rules = rules
        self._queued = {False: 0, True: 0}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        headers = dict(scope["headers"])
        weight = scope["path"] not in PROBES
        queue = scope["path"] == EVENTS
        self._queued[queue] += weight
        try:
            self._check_host(headers)
            self._check_token(scope["path"], headers)
            # A route's pattern would match "a\n" as "a".
            if _CONTROL.search(scope["path"]):
                raise ServiceError(404, "not-found", "the path holds a control character")
            if weight and self._queued[queue] > self._rules.max_queue:
                raise ServiceError(429, "busy", f"{self._rules.max_queue} requests are in progress; retry")
            # Nothing that skips the queue may make the server hold a body.
            body = await self._read(headers, receive) if weight else b""
        except ServiceError as error:
            scope["log_fields"] = {"code": error.code}
            response = refusal(error)
            if error.status == 401 and scope["path"] == PAGE:
                response.headers["WWW-Authenticate"] = 'Basic realm="chainplan"'
            await response(scope, receive, send)
        else:
            await self._app(scope, _replay(body, receive), send)
        finally:
            self._queued[queue] -= weight

    def _check_host(self, headers: dict[bytes, bytes]) -> None:
        """Keeps web pages from using a browser to reach a server on its machine."""
        if self._rules.hosts is None:
            return
        host = headers.get(b"host", b"").decode("latin-1").lower()
        match = _HOST.fullmatch(host)
        name = (match[1] or match[2]) if match else ""
        if not (is_loopback(name) or name in self._rules.hosts):
            raise ServiceError(400, "bad-host", "the Host header names another server; see --allow-host")
        origin = headers.get(b"origin")
        if origin is not None and origin.decode("latin-1").lower().partition("://")[2] != host:
            raise ServiceError(403, "bad-origin", "pages from other sites may not call this server")

    def _check_token(self, path: str, headers: dict[bytes, bytes]) -> None:
        token, exempt = self._rules.token, self._rules.exempt
        if token is None or path == _OPEN or (exempt and exempt(path)):
            return
        scheme, _, given = headers.get(b"authorization", b"").partition(b" ")
        if path == PAGE and scheme.lower() == b"basic":
            scheme, given = b"bearer", _password(given)
        if scheme.lower() != b"bearer" or not hmac.compare_digest(given.strip(), token.encode()):
            other = ", or as the password with any user name" if path == PAGE else ""
            raise ServiceError(401, "unauthorized", f"send the token as `Authorization: Bearer TOKEN`{other}")

    async def _read(self, headers: dict[bytes, bytes], receive: Receive) -> bytes:
        limit, body = self._rules.max_body, bytearray()
        declared = int(headers.get(b"content-length", 0))
        try:
            async with asyncio.timeout(BODY_SECONDS):
                while max(declared, len(body)) <= limit:
                    message = await receive()
                    if message["type"] != "http.request":
                        raise ServiceError(408, "incomplete", "the client left before the body ended")
                    body += message.get("body", b"")
                    if not message.get("more_body") and len(body) <= limit:
                        return bytes(body)
        except TimeoutError:
            raise ServiceError(408, "incomplete", f"the body took over {BODY_SECONDS} s to arrive") from None
        raise ServiceError(413, "too-large", f"the body is over the limit of {limit:,} bytes; see --max-body")


def _password(credentials: bytes) -> bytes:
    try:
        return base64.b64decode(credentials.strip(), validate=True).partition(b":")[2]
    except ValueError:
        return b""


def _replay(body: bytes, receive: Receive) -> Receive:
    waiting: list[Message] = [{"type": "http.request", "body": body}]

    async def replay() -> Message:
        return waiting.pop() if waiting else await receive()

    return replay
