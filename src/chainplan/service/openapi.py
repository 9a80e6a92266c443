"""The OpenAPI document. Bodies are read by the model's own parser, so their schemas are added by hand."""

import json
from typing import Any

from fastapi import FastAPI

from chainplan.model.parsing import json_schema
from chainplan.service.errors import Refusal

_SCHEMAS = "#/components/schemas/"
_ANYWHERE = {
    400: "`bad-host`: the Host header names another server.",
    401: "`unauthorized`: the token is missing or wrong.",
    413: "`too-large`: the body is over the limit.",
    422: "`invalid`: the message names the place and the cause.",
    429: "`busy`: too many requests are in progress.",
    503: "`unavailable`: the ledger cannot be used. A change may or may not have been made; retry.",
}


class Described:
    """Describes an app's routes, and gathers the classes that they name."""

    def __init__(self, app: FastAPI, *, secured: bool) -> None:
        self._kinds: set[type] = {Refusal}
        self._secured = secured
        self._plain = app.openapi
        app.openapi = self._document  # type: ignore[method-assign]

    def __call__(
        self, answers: dict[int, tuple[type | None, str] | str], body: type | None = None
    ) -> dict[str, Any]:
        """The arguments for a route's decorator. The first answer is the usual one; bare text is a refusal."""
        responses = {}
        for status, answer in (answers | _ANYWHERE).items():
            kind, text = (Refusal, answer) if isinstance(answer, str) else answer
            responses[status] = {"description": text, **self._content(kind)}
        extra = {"requestBody": {"required": True, **self._content(body)}} if body else None
        return {"status_code": next(iter(answers)), "responses": responses, "openapi_extra": extra}

    def _content(self, kind: type | None) -> dict[str, Any]:
        if kind is None:
            return {}
        self._kinds.add(kind)
        return {"content": {"application/json": {"schema": {"$ref": _SCHEMAS + kind.__name__}}}}

    def _document(self) -> dict[str, Any]:
        document = self._plain()
        components = document.setdefault("components", {})
        if Refusal.__name__ in (schemas := components.setdefault("schemas", {})):
            return document
        for kind in sorted(self._kinds, key=str):
            schema = json.loads(json.dumps(json_schema(kind)).replace("#/$defs/", _SCHEMAS))
            del schema["$schema"]
            schemas |= schema.pop("$defs", {}) | {kind.__name__: schema}
        if self._secured:
            components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
            document["security"] = [{"token": []}]
            document["paths"]["/healthz"]["get"]["security"] = []
        return document
