"""Structured logs, and the count and duration of requests."""

import json
import logging
import time
from datetime import UTC, datetime

from prometheus_client import CollectorRegistry, Counter, Histogram
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from chainplan.service.guards import PROBES

logger = logging.getLogger(__name__)

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 30)
_METHODS = frozenset({"GET", "HEAD", "POST", "PUT", "DELETE"})
_encode = json.JSONEncoder(default=str).encode


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return _encode(line)


def log_as_json(level: str) -> None:
    """From now on each record is a line of JSON on standard error, with the keys of `extra={"fields": ...}`."""
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    ours = logging.getLogger("chainplan")
    ours.handlers.clear()
    ours.setLevel(level.upper())


class Observer:
    """ASGI middleware that logs and counts each request. It never looks at headers, queries or bodies."""

    def __init__(self, app: ASGIApp, registry: CollectorRegistry) -> None:
        self._app = app
        labels = ("method", "route")
        self._count = Counter(
            "chainplan_http_requests", "Requests answered.", (*labels, "status"), registry=registry
        )
        self._seconds = Histogram(
            "chainplan_http_request_seconds", "Time to answer.", labels, buckets=_BUCKETS, registry=registry
        )
        self._series: dict[tuple[str, str, int], tuple[Counter, Histogram]] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        status, start = 500, time.perf_counter()

        async def watch(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            await self._app(scope, receive, watch)
        finally:
            self._record(scope, status, time.perf_counter() - start)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        # Labels come from closed sets, so that callers cannot grow the registry.
        method = scope["method"] if scope["method"] in _METHODS else "other"
        key = method, getattr(scope.get("route"), "path_format", "none"), status
        if key not in self._series:
            self._series[key] = self._count.labels(*key), self._seconds.labels(*key[:2])
        count, histogram = self._series[key]
        count.inc()
        histogram.observe(seconds)
        level = logging.DEBUG if scope["path"] in PROBES and status == 200 else logging.INFO
        if logger.isEnabledFor(level):
            fields = {
                "method": method,
                "path": scope["path"],
                "status": status,
                "ms": round(seconds * 1000, 2),
            }
            fields |= scope.get("log_fields", {})
            # `logger.log` would search the stack for its caller, on every request.
            logger.handle(
                logger.makeRecord(logger.name, level, "", 0, "request", (), None, extra={"fields": fields})
            )
