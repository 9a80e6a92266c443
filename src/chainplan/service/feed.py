"""Long polls for events."""

import asyncio
from contextlib import suppress


class Feed:
    """Wakes the callers that wait for an event. They share one event loop."""

    def __init__(self) -> None:
        self._sequence = 0
        self._waiting: set[asyncio.Future[None]] = set()
        self.closed = False

    @property
    def has_followers(self) -> bool:
        return bool(self._waiting)

    def publish(self, sequence: int) -> None:
        """Notes the latest event that has been committed. Any thread may call it."""
        if sequence != self._sequence:
            self._sequence = sequence
            for waiting in tuple(self._waiting)[:1]:
                with suppress(RuntimeError):  # The loop has closed.
                    waiting.get_loop().call_soon_threadsafe(self._wake)

    def close(self) -> None:
        """Ends all waits, now and later, so that none holds up a shutdown."""
        self.closed = True
        self._wake()

    async def wait(self, after: int, seconds: float) -> None:
        """Until `after` is no longer the latest event, or the time is up."""
        woken = asyncio.get_running_loop().create_future()
        # Listed before the look at the sequence, so that `publish` cannot fall between the two unseen.
        self._waiting.add(woken)
        try:
            if self._sequence == after and not self.closed:
                await asyncio.wait([woken], timeout=seconds)
        finally:
            self._waiting.discard(woken)

    def _wake(self) -> None:
        for waiting in self._waiting:
            if not waiting.done():
                waiting.set_result(None)
