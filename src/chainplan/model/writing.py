"""Model objects to plain data, and to files that are replaced whole or not at all."""

import dataclasses
import json
import os
import re
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import IO, Any, Final

from chainplan.model.errors import InputError, shorten

FORMAT: Final = 1

_PLAIN = re.compile(r"[A-Za-z_][A-Za-z0-9_./-]*")
_YAML_WORDS = {"y", "n", "yes", "no", "on", "off", "true", "false", "null"}
_UNSAFE_IN_YAML = re.compile("[\x7f-\x9f\u2028\u2029\ufeff\ufffe\uffff]")
_SCALARS = (str, int, float, bool, type(None))


def known_format(value: object) -> int:
    """The `format` field's value, if this release reads it."""
    text = str(value).strip().removesuffix(".0")
    if text == str(FORMAT):
        return FORMAT
    if text.isdecimal() and len(text) < 10 and int(text) > FORMAT:
        raise ValueError(
            f"format {text} is newer than this chainplan, which reads format {FORMAT}; upgrade it"
        )
    raise ValueError(f"expected {FORMAT}, not {shorten(value)}")


@cache
def _defaults(kind: type) -> tuple[tuple[str, object], ...]:
    always = getattr(kind, "_always_written", ())
    fields = dataclasses.fields(kind)
    return tuple((f.name, dataclasses.MISSING if f.name in always else f.default) for f in fields)


def _given(item: Any) -> Iterator[tuple[str, Any]]:
    """A dataclass's fields, less those at their default that its `_always_written` or `_also_written` does not name."""
    also = getattr(item, "_also_written", ())
    for name, default in _defaults(type(item)):  # type: ignore[arg-type]
        value = getattr(item, name)
        if (value is not default and value != default) or name in also:
            yield name, value


def to_data(item: Any) -> Any:
    """Any dataclass as dicts, lists and scalars, spelt as a file would: defaults are left out."""
    kind = type(item)
    if kind in _SCALARS:
        return item
    if kind is tuple or kind is list:
        return [each if type(each) is str else to_data(each) for each in item]
    if isinstance(item, Mapping):
        return {key: to_data(value) for key, value in item.items()}
    if not dataclasses.is_dataclass(item):
        return item
    data = {name: to_data(value) for name, value in _given(item)}
    return data["function"] if len(data) == 1 and "function" in data else data


@contextmanager
def open_atomic(path: str | os.PathLike[str], mode: str = "w") -> Iterator[IO[Any]]:
    """Opens a file for UTF-8 text ("w") or bytes ("wb"). It takes its name only once it is complete."""
    text: dict[str, Any] = (
        {} if "b" in mode else {"encoding": "utf-8", "newline": "", "errors": "backslashreplace"}
    )
    try:
        if Path(path).exists() and not Path(path).is_file():
            # A pipe or a device cannot be replaced, and must not be.
            with Path(path).open(mode, **text) as stream:
                yield stream
            return
        final = Path(os.path.realpath(path))
        # 50 characters take at most 200 of the 255 bytes that a name may have.
        draft = final.with_name(f".{final.name[:50]}.{secrets.token_hex(4)}.tmp")
        try:
            with draft.open(mode.replace("w", "x"), **text) as stream:
                if final.exists():
                    shutil.copymode(final, draft)
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(final)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write it: {error.strerror or error}", file=os.fspath(path)) from error


def write_document(document: Any, path: str | os.PathLike[str], *, yaml: bool = False) -> None:
    """Writes a dataclass as JSON or YAML."""
    with open_atomic(path) as stream:
        stream.writelines(yaml_text(document) if yaml else json_text(document))


def json_text(document: Any) -> Iterator[str]:
    """A dataclass as JSON, in pieces, with a line for each listed item so that it greps and diffs well."""
    encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode
    opening = "{"
    for name, value in _given(document):
        yield f'{opening}\n "{name}": '
        opening = ","
        if isinstance(value, tuple) and value:
            for at, item in enumerate(value):
                yield f"{',' if at else '['}\n  {encode(to_data(item))}"
            yield "\n ]"
        else:
            yield encode(to_data(value))
    yield "\n}\n"


def yaml_text(document: Any) -> Iterator[str]:
    """A dataclass as YAML, in pieces. PyYAML's dumper would need the whole document in memory twice."""
    for name, value in _given(document):
        if isinstance(value, tuple) and value:
            yield f"{name}:\n"
            yield from (f"  - {_flow(to_data(item))}\n" for item in value)
        else:
            yield f"{name}: {_flow(to_data(value))}\n"


def _flow(data: Any) -> str:
    """Flow-style YAML that means the same to a YAML 1.1 reader as to a 1.2 one."""
    if isinstance(data, str):
        if _PLAIN.fullmatch(data) and data.lower() not in _YAML_WORDS:
            return data
        return _UNSAFE_IN_YAML.sub(lambda m: f"\\u{ord(m[0]):04x}", json.dumps(data, ensure_ascii=False))
    if isinstance(data, float):
        text = repr(data).removesuffix(".0")
        return text.replace("e", ".0e") if "e" in text and "." not in text else text
    if isinstance(data, dict):
        return "{" + ", ".join(f"{_flow(key)}: {_flow(value)}" for key, value in data.items()) + "}"
    if isinstance(data, list):
        return "[" + ", ".join(map(_flow, data)) + "]"
    return json.dumps(data)
