"""Listening on an address, with or without TLS, until told to stop."""

import logging
import signal
import socket
import ssl
from collections.abc import Callable
from pathlib import Path

import uvicorn
from starlette.types import ASGIApp

from chainplan.model import InputError
from chainplan.service.guards import TOKEN_VARIABLE, is_loopback

logger = logging.getLogger(__name__)

GRACE_SECONDS = 20


class Server(uvicorn.Server):
    """Says when it starts to stop. An app's own shutdown event comes only after its calls have ended."""

    def __init__(self, config: uvicorn.Config, stopping: Callable[[], None]) -> None:
        super().__init__(config)
        self._stopping = stopping

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._stopping()
        await super().shutdown(sockets)


class Listener:
    """A bound socket. Make it before any slow start-up, so that a wrong option is refused at once."""

    def __init__(
        self,
        host: str,
        port: int,
        *,
        authenticated: bool,
        certificate: Path | None = None,
        key: Path | None = None,
        client_ca: Path | None = None,
    ) -> None:
        self.loopback = is_loopback(host)
        if not (self.loopback or authenticated):
            cause = (
                f"{host!r} is not loopback, so it needs a token: set {TOKEN_VARIABLE} or give --token-file"
            )
            raise InputError(cause, place="--host")
        _check_tls(certificate, key, client_ca)
        self._tls = certificate, key, client_ca
        self._socket = _listen(host, port)
        name = f"[{host}]" if ":" in host else host
        self.url = f"{'https' if certificate else 'http'}://{name}:{self._socket.getsockname()[1]}"

    def run(self, app: ASGIApp, stopping: Callable[[], None] = lambda: None) -> None:
        """Prints the address and serves. After SIGINT or SIGTERM, finishes what is in progress and returns.

        `stopping` is called first, on the event loop, to cut short the calls that would take long.
        """
        certificate, key, client_ca = self._tls
        if not (self.loopback or certificate):
            logger.warning("without --tls-cert the token crosses the network in the clear")
        config = uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=False,
            ws="none",
            timeout_graceful_shutdown=GRACE_SECONDS,
            ssl_certfile=certificate,
            ssl_keyfile=key,
            ssl_ca_certs=str(client_ca) if client_ca else None,
            ssl_cert_reqs=ssl.CERT_REQUIRED if client_ca else ssl.CERT_NONE,
        )
        server = Server(config, stopping)
        # Uvicorn raises the signal again once it has stopped, which would skip the caller's clean-up.
        for stop in (signal.SIGINT, signal.SIGTERM):
            signal.signal(stop, server.handle_exit)
        logger.info("ready", extra={"fields": {"url": self.url}})
        print(f"Serving on {self.url}", flush=True)
        with self._socket:
            server.run([self._socket])
        logger.info("stopped")


def _listen(host: str, port: int) -> socket.socket:
    try:
        family, kind, protocol, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        # asyncio turns off Nagle's algorithm only on sockets that name their protocol.
        bound = socket.socket(family, kind, protocol)
        bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        bound.bind(address)
        bound.listen(2048)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot listen on {host} port {port}: {cause}") from None
    return bound


def _check_tls(certificate: Path | None, key: Path | None, client_ca: Path | None) -> None:
    if certificate is None:
        if key or client_ca:
            raise InputError("it needs --tls-cert", place="--tls-key" if key else "--tls-client-ca")
        return
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    file, what = certificate, "a PEM certificate with its unencrypted key"
    try:
        context.load_cert_chain(certificate, key, password="")
        if client_ca:
            file, what = client_ca, "PEM certificates"
            context.load_verify_locations(client_ca)
    except OSError as error:
        raise InputError(f"cannot load {what}: {error.strerror}", file=str(file)) from None
