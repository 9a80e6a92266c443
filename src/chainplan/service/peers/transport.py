"""Messages to peers over HTTP: to the configured addresses alone, and never waiting past a deadline."""

import asyncio
import logging
import ssl
import threading
import time
from collections.abc import Mapping

import anyio
import httpx

from chainplan.domains.transport import Envelope, Silence
from chainplan.service.peers.signing import PREFIX, Signer

logger = logging.getLogger(__name__)

MAX_ANSWER = 16 * 2**20

_REFUSALS = {
    401: "does not accept our key",
    409: "has another public file",
    412: "has a clock that is minutes from ours",
    429: "is too busy",
    503: "cannot use its ledger",
}


class HttpTransport:
    """Threads may share it. It has an event loop of its own, since only a task can be stopped at a deadline."""

    def __init__(self, addresses: Mapping[str, str], signer: Signer) -> None:
        self._addresses, self._signer = addresses, signer
        self._resting: dict[str, float] = {}
        self._causes: dict[str, str | None] = {}
        # Neither a proxy from the environment nor a redirect may lead anywhere else.
        self._http = httpx.AsyncClient(
            trust_env=False,
            follow_redirects=False,
            verify=ssl.create_default_context(),
            timeout=None,
            limits=httpx.Limits(max_connections=None, keepalive_expiry=3),
            headers={"accept-encoding": "identity", "content-type": "application/json"},
        )
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="peers", daemon=True)
        self._thread.start()
        # Loads anyio's backend, which the first message would otherwise do inside its timeout.
        asyncio.run_coroutine_threadsafe(anyio.sleep(0), self._loop).result()

    def close(self) -> None:
        asyncio.run_coroutine_threadsafe(self._http.aclose(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def exchange(self, envelopes: list[Envelope], timeout: float) -> list[bytes | Silence]:
        async def send_all() -> list[bytes | Silence]:
            return await asyncio.gather(*(self._send(envelope, timeout) for envelope in envelopes))

        return asyncio.run_coroutine_threadsafe(send_all(), self._loop).result()

    async def _send(self, envelope: Envelope, timeout: float) -> bytes | Silence:
        slow = Silence(f"did not answer within {timeout:g} s")
        # While a peer hangs, only some requests pay for finding that out.
        if envelope.kind == "survey" and time.monotonic() < self._resting.get(envelope.recipient, 0.0):
            return slow
        try:
            async with asyncio.timeout(timeout):
                try:
                    answer = await self._post(envelope)
                except httpx.TransportError:
                    # The connection may merely have gone stale, and every message is safe to repeat.
                    answer = await self._post(envelope)
        except TimeoutError:
            self._resting[envelope.recipient], answer = time.monotonic() + timeout, slow
        except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
            answer = Silence(f"cannot be reached ({str(error) or type(error).__name__})")
        self._log_change(envelope.recipient, answer.cause if isinstance(answer, Silence) else None)
        return answer

    def _log_change(self, peer: str, cause: str | None) -> None:
        """Recovery asks a dead peer again and again, and one line says it all."""
        if cause != self._causes.get(peer):
            self._causes[peer] = cause
            level = logging.WARNING if cause else logging.INFO
            logger.log(level, "%s %s", peer, cause or "answers again", extra={"fields": {"peer": peer}})

    async def _post(self, envelope: Envelope) -> bytes | Silence:
        peer, kind, body = envelope
        headers = self._signer.sign(peer, kind, body)
        url = self._addresses[peer] + PREFIX + kind
        async with self._http.stream("POST", url, content=body, headers=headers) as response:
            if (status := response.status_code) != 200:
                return Silence(_REFUSALS.get(status, f"answered with status {status}"))
            answer = bytearray()
            async for chunk in response.aiter_raw():
                answer += chunk
                if len(answer) > MAX_ANSWER:
                    return Silence("gave too long an answer")
        if not self._signer.is_answer(peer, headers, response.headers, bytes(answer)):
            return Silence("gave an answer that is not signed with our shared key")
        return bytes(answer)
