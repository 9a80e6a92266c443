"""JSON to plain data. A duplicate key is an error, where the standard library would keep the last."""

import json
import re
from collections import Counter
from typing import Any

from chainplan.formats.limits import TOO_DEEP, check_depth
from chainplan.formats.text import line_of, syntax_hint
from chainplan.model.errors import InputError, Path, shorten

_GAP = re.compile(r"[\s,:]*")
_STRING_OR_BRACE = re.compile(r'("[^"\\]*+(?:\\.[^"\\]*+)*+")(\s*:)?|[{}]')


class _DuplicateKey(Exception):
    pass


def read_json(text: str, file: str, repeats: list[str] | None = None) -> Any:
    """The value that the text holds. `repeats` is as for YAML."""

    def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        items = dict(pairs)
        if len(items) < len(pairs):
            if repeats is None or any(items[key] != value for key, value in pairs):
                raise _DuplicateKey
            repeats.extend(
                shorten(key) for key, count in Counter(key for key, _ in pairs).items() if count > 1
            )
        return items

    try:
        data = json.loads(text, object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        cause = f"not valid JSON: {error.msg[0].lower()}{error.msg[1:].removesuffix(' at')}"
        cause += syntax_hint(text, error.pos) or _hint(text, error.pos)
        raise InputError(cause, file=file, place=f"line {error.lineno}, column {error.colno}") from None
    except _DuplicateKey:
        key, offset = _duplicate(text)
        raise InputError(f"duplicate key {shorten(key)}", file=file, place=line_of(text, offset)) from None
    except RecursionError:
        raise InputError(TOO_DEEP, file=file) from None
    except ValueError:
        raise InputError("a number has thousands of digits", file=file) from None
    check_depth(data, file)
    return data


def _hint(text: str, offset: int) -> str:
    if text.startswith(("/", "#", "'"), offset):
        return "; JSON has no comments or single quotes, but YAML has"
    if text.startswith(("}", "]"), offset) and text[:offset].rstrip().endswith(","):
        return "; remove the comma before the bracket"
    end = len(text.rstrip())
    return "; is the file cut short?" if offset >= end or text[end - 1] not in "}]" else ""


def _duplicate(text: str) -> tuple[str, int]:
    """The first key that an object repeats, and where. The text is valid JSON that far."""
    open_objects: list[set[str]] = []
    for token in _STRING_OR_BRACE.finditer(text):
        if token[0] == "{":
            open_objects.append(set())
        elif token[0] == "}":
            open_objects.pop()
        elif token[2]:
            if (key := json.loads(token[1])) in open_objects[-1]:
                break
            open_objects[-1].add(key)
    return key, token.start()


def json_line(text: str, path: Path) -> int:
    """The line of the value at a path, or of the nearest one above it."""
    decode = json.JSONDecoder().raw_decode

    def after(offset: int) -> int:
        gap = _GAP.match(text, offset)
        return gap.end() if gap else offset

    found = offset = after(0)
    for part in path:
        if text[offset] not in "[{":
            break
        keyed, at = text[offset] == "{", 0
        offset = after(offset + 1)
        while text[offset] not in "]}":
            start = offset
            key, end = decode(text, offset) if keyed else (at, offset)
            offset = after(end)
            if key == part:
                found = start
                break
            offset, at = after(decode(text, offset)[1]), at + 1
        else:
            break
    return text.count("\n", 0, found) + 1
