"""What every chainplan server has: guards, error bodies, logs, /healthz and /metrics."""

from collections.abc import Callable
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.registry import Collector
from starlette.exceptions import HTTPException

import chainplan
from chainplan.model import InputError
from chainplan.service.bodies import answer, refusal
from chainplan.service.errors import ServiceError, internal, unavailable
from chainplan.service.guards import Guard, Rules
from chainplan.service.telemetry import Observer


def new_app(title: str, rules: Rules, collector: Collector, healthy: Callable[[], bool]) -> FastAPI:
    """An app to add routes to. They are all guarded, and may raise ServiceError, or InputError for a 422."""
    # The interactive pages would load scripts from another site.
    app = FastAPI(
        title=title,
        version=chainplan.__version__,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    registry = CollectorRegistry()
    registry.register(collector)
    app.add_middleware(Guard, rules=rules)
    app.add_middleware(Observer, registry=registry)
    for kind in (ServiceError, InputError, RequestValidationError, HTTPException, Exception):
        app.add_exception_handler(kind, _refuse)
    ProcessCollector(registry=registry)

    @app.head("/healthz", include_in_schema=False)
    @app.get("/healthz", responses={503: {"description": "The ledger cannot be used."}})
    async def health() -> Response:
        """Whether the server can use its ledger. Needs no token."""
        if not healthy():
            raise unavailable("the ledger cannot be used")
        return answer({"status": "ok"})

    @app.get("/metrics", response_class=Response)
    async def metrics() -> Response:
        """Metrics in Prometheus's text format."""
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    return app


async def _refuse(request: Request, error: Exception) -> Response:
    known = _as_service_error(error)
    request.scope.setdefault("log_fields", {})["code"] = known.code
    response = refusal(known)
    if isinstance(error, HTTPException):
        response.headers.update(error.headers or {})
    return response


def _as_service_error(error: Exception) -> ServiceError:
    if isinstance(error, ServiceError):
        return error
    if isinstance(error, InputError):
        return ServiceError(422, "invalid", str(error))
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        cause = first["msg"].removeprefix("Input ").removeprefix("Value error, ")
        return ServiceError(422, "invalid", f"{': '.join(map(str, first['loc']))}: {cause}")
    if isinstance(error, HTTPException):
        phrase = HTTPStatus(error.status_code).phrase.lower()
        return ServiceError(error.status_code, phrase.replace(" ", "-"), f"{phrase}; see /openapi.json")
    return internal()
