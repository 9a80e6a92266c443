"""JSON bodies, in and out."""

import json
from typing import Any, TypeVar

from starlette.responses import Response

from chainplan.formats.json_reader import read_json
from chainplan.model import InputError, parse, to_data
from chainplan.service.errors import Refusal, ServiceError

Model = TypeVar("Model")

JSON = "application/json"
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}, 503: {"Retry-After": "1"}}
_encode = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode


def read_body(kind: type[Model], body: bytes, **defaults: object) -> Model:
    """The model object that a body spells, read as strictly as a file. Raises InputError."""
    try:
        text = body.decode(json.detect_encoding(body))
    except UnicodeDecodeError as error:
        raise InputError("not valid UTF-8", file="body", place=f"byte {error.start}") from None
    if not text.strip():
        raise InputError("it is empty; send JSON", file="body")
    data = read_json(text, "body")
    return parse(kind, defaults | data if defaults and isinstance(data, dict) else data, file="body")


def to_json(result: Any) -> str:
    """A dataclass or plain data as compact JSON."""
    return _encode(to_data(result))


def answer(result: Any, status: int = 200) -> Response:
    """A dataclass or plain data as a response."""
    return Response(to_json(result), status, _HEADERS.get(status), JSON)


def refusal(error: ServiceError) -> Response:
    return answer(Refusal(error.code, error.message, error.cause), error.status)
