"""Plain data to validated objects, with errors that name the place and the cause."""

import dataclasses
from collections.abc import Iterator, Mapping
from functools import cache, wraps
from typing import Any, TypeVar, get_args

from pydantic import ConfigDict, TypeAdapter, ValidationError
from pydantic.json_schema import GenerateJsonSchema

from chainplan.model.errors import FieldError, InputError, Path, shorten, spell, unknown
from chainplan.model.writing import known_format, to_data

Model = TypeVar("Model")

CONFIG = ConfigDict(extra="forbid", use_attribute_docstrings=True, allow_inf_nan=False)
"""For the scenario's classes."""

_EXPECTED = {
    "dataclass_type": "keys and values",
    "dict_type": "keys and values",
    "tuple_type": "a list",
    "bool_parsing": "true or false",
    "bool_type": "true or false",
    "float_parsing": "a number",
    "float_type": "a number",
    "finite_number": "a finite number",
    "string_type": "text",
}


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


class _Schema(GenerateJsonSchema):
    def encode_default(self, dft: Any) -> Any:
        return to_data(dft)


def json_schema(kind: type) -> dict[str, Any]:
    """The JSON Schema of a model class."""
    return {"$schema": _Schema.schema_dialect, **_adapter(kind).json_schema(schema_generator=_Schema)}


def parse(kind: type[Model], data: object, *, file: str | None = None) -> Model:
    """Builds a model object from dicts, lists and scalars. Numbers may be text. Raises InputError."""
    try:
        # A newer file may hold anything, so its version is the only useful complaint.
        if isinstance(data, Mapping) and "format" in data and hasattr(kind, "format"):
            known_format(data["format"])
        result: Model = _adapter(kind).validate_python(data)  # type: ignore[arg-type]
    except InputError as error:
        path, cause = error.path, error.cause
    except ValidationError as error:
        path, cause = _explain(kind, error)
    except ValueError as error:
        path, cause = ("format",), str(error)
    else:
        return result
    raise InputError(cause, file=file, place=_place(data, path), path=path)


def explaining(kind: type[Model]) -> type[Model]:
    """Makes a pydantic dataclass's constructor raise InputError, as `parse` does."""
    construct: Any = kind.__init__

    @wraps(construct)
    def init(self: Model, *args: Any, **fields: Any) -> None:
        try:
            construct(self, *args, **fields)
        except ValidationError as error:
            path, cause = _explain(kind, error)
            raise InputError(cause, path=path) from None

    kind.__init__ = init  # type: ignore[assignment,method-assign]
    return kind


def _explain(kind: type, error: ValidationError) -> tuple[Path, str]:
    problems = error.errors(include_url=False)
    first = problems[0]
    # A misspelt key also shows up as a missing one, and the misspelling says more.
    for other in problems[:50]:
        if other["type"] == "unexpected_keyword_argument" and other["loc"][:-1] == first["loc"][:-1]:
            first = other
            break
    path = tuple(part for part in first["loc"] if part != "[key]")
    given = "nothing" if first["input"] is None else shorten(first["input"])
    if first["type"] == "unexpected_keyword_argument":
        return path, unknown("key", str(path[-1]), _keys_at(kind, path[:-1]))
    if first["type"] == "invalid_key":
        return path[:-1], f"a key must be text, not {given}"
    if first["type"] == "missing":
        return path[:-1], f"{path[-1]!r} is missing"
    if first["type"] == "unexpected_positional_argument":
        return (), f"{kind.__name__} takes its fields by name"
    if first["type"] == "too_short":
        return path, "must not be empty"
    if first["type"] == "value_error":
        cause = first["ctx"]["error"]
        return (*path, *cause.path) if isinstance(cause, FieldError) else path, str(cause)
    if first["type"] in _EXPECTED:
        return path, f"expected {_EXPECTED[first['type']]}, not {given}"
    return path, f"{first['msg'].removeprefix('Input ')}, not {given}"


def _keys_at(kind: Any, path: Path) -> list[str]:
    """The fields of the class that belongs at a path."""
    for part in path:
        types = {field.name: field.type for field in dataclasses.fields(kind)}
        kind = next(classes_in(types.get(str(part))), kind)
    return [field.name for field in dataclasses.fields(kind)]


def classes_in(annotation: object) -> Iterator[type]:
    """The model classes that a field of this type can hold."""
    if isinstance(annotation, type) and dataclasses.is_dataclass(annotation):
        yield annotation
    for argument in get_args(annotation):
        yield from classes_in(argument)


def _place(data: Any, path: Path) -> str:
    """The path, with the id of the listed item that it leads into: nodes[2].price (id 'denver')."""
    try:
        return f"{spell(path)} (id {shorten(data[path[0]][path[1]]['id'])})"
    except (LookupError, TypeError):
        return spell(path)
