"""YAML and JSON documents: their data, and the way back from a value to its line."""

import gc
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

from chainplan.formats.json_reader import json_line, read_json
from chainplan.model.errors import InputError, Path

_LOOKS_LIKE_JSON = re.compile(r'\s*\{\s*"')


class Document(NamedTuple):
    """Plain data. `line` reads the text again, so that only a file with an error pays for line numbers."""

    data: Any
    line: Callable[[Path], int]


def read_document(text: str, file: str, repeats: list[str] | None = None) -> Document:
    """JSON if the file's name says so or the text is JSON, and YAML otherwise."""
    named_json = file.lower().endswith(".json")
    if named_json or _LOOKS_LIKE_JSON.match(text):
        try:
            return Document(read_json(text, file, repeats), partial(json_line, text))
        except InputError:
            if named_json:
                raise
    from chainplan.formats.yaml_reader import read_yaml, yaml_line

    return Document(read_yaml(text, file, repeats), partial(yaml_line, text))


@contextmanager
def collector_paused() -> Iterator[None]:
    """Reading makes millions of objects and no cycles, so the collector would search them all in vain."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
