"""YAML to dicts, lists and text, straight from the parser's events.

Scalars stay text, so that the ids `no` and `01` stay as typed; the model reads numbers from text. PyYAML's
loader would first compose a tree of nodes, which takes many times the memory of the data.
"""

from typing import Any

import yaml
from yaml.events import (
    AliasEvent,
    CollectionEndEvent,
    CollectionStartEvent,
    DocumentStartEvent,
    MappingEndEvent,
    MappingStartEvent,
    ScalarEvent,
    SequenceEndEvent,
    SequenceStartEvent,
    StreamEndEvent,
)

from chainplan.formats.limits import ALIAS_ALLOWANCE, ALIAS_RATIO, MAX_DEPTH, TOO_DEEP, check_depth
from chainplan.formats.text import line_of, syntax_hint
from chainplan.model.errors import InputError, Path, shorten

_Parser: Any = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NULLS = frozenset(("", "~", "null", "Null", "NULL"))
_STANDARD = "tag:yaml.org,2002:"
_TAGS = {"!", *(_STANDARD + name for name in ("str", "int", "float", "bool", "null", "map", "seq"))}
_MERGE = object()


def read_yaml(text: str, file: str, repeats: list[str] | None = None) -> Any:
    """The one document in the text. `repeats` allows a key twice with one value, and collects such keys."""
    try:
        data = _Builder(text, file, repeats).document()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text, file) from None
    except yaml.reader.ReaderError as error:
        # The error's own position counts bytes.
        place = line_of(text, max(0, text.find(chr(error.character))))
        cause = f"not valid YAML: it may not hold the character U+{error.character:04X}"
        raise InputError(cause, file=file, place=place) from None
    # This is valid YAML, but reading `max_delay:` as no limit would hide that the rest is lost.
    last = text[text.rfind("\n") + 1 :]
    if last.rstrip().endswith(":") and "#" not in last:
        cause = "the file ends at a key with no value; is it cut short?"
        raise InputError(cause, file=file, place=line_of(text, len(text)))
    return data


def _syntax_error(error: Any, text: str, file: str) -> InputError:
    mark, opened = error.problem_mark, error.context_mark
    # libyaml looks ahead, and so may meet its own, higher limit on nesting first.
    cause = TOO_DEEP if "nesting depth" in error.problem else f"not valid YAML: {error.problem}"
    if error.context and opened and opened.line != mark.line:
        cause += f" {error.context} that starts on line {opened.line + 1}"
    cause += "; is the file cut short?" if mark.index >= len(text.rstrip()) else syntax_hint(text, mark.index)
    return InputError(cause, file=file, place=f"line {mark.line + 1}, column {mark.column + 1}")


class _Builder:
    def __init__(self, text: str, file: str, repeats: list[str] | None) -> None:
        self._repeats = repeats
        self._next = _Parser(text).get_event
        self._file = file
        # Each anchor's value, and its length in characters were its aliases written out.
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._expanded = 0
        self._allowance = ALIAS_ALLOWANCE + ALIAS_RATIO * len(text)
        # Keys and names repeat by the hundred thousand, and one copy of each will do.
        self._texts: dict[str, str] = {}
        self._end: Any = None

    def document(self) -> Any:
        data = None
        while type(event := self._next()) is not StreamEndEvent:
            if type(event) is DocumentStartEvent:
                value = self._value(self._next(), 1)
                if value is not None and data is not None:
                    raise self._error("a second document starts here; give each a file of its own", event)
                data = data if value is None else value
        if data is None:
            raise InputError("the file is empty, but for comments", file=self._file)
        if self._expanded:
            check_depth(data, self._file)
        return data

    def _value(self, event: Any, depth: int) -> Any:
        kind = type(event)
        if kind is AliasEvent:
            return self._alias(event)
        if event.tag is not None and event.tag not in _TAGS:
            tag = event.tag.replace(_STANDARD, "!!")
            raise self._error(
                f"the tag {shorten(tag)} is not supported; quote text that starts with !", event
            )
        before = self._expanded
        value: Any
        if kind is ScalarEvent:
            value = event.value
            null = value in _NULLS and not event.style and event.tag in (None, _STANDARD + "null")
            value = None if null else self._texts.setdefault(value, value)
        elif depth > MAX_DEPTH:
            raise self._error(TOO_DEEP, event)
        else:
            value = self._list(depth + 1) if kind is SequenceStartEvent else self._mapping(depth + 1)
        if event.anchor is not None:
            written = (event if kind is ScalarEvent else self._end).end_mark.index - event.start_mark.index
            self._anchors[event.anchor] = value, written + self._expanded - before
        return value

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise self._error(f"no anchor {shorten('&' + event.anchor)} is complete before this alias", event)
        value, length = self._anchors[event.anchor]
        self._expanded += length
        if self._expanded > self._allowance:
            raise self._error(f"aliases expand past the limit of {self._allowance:,} characters", event)
        return value

    def _list(self, depth: int) -> list[Any]:
        items = []
        while type(event := self._next()) is not SequenceEndEvent:
            items.append(self._value(event, depth))
        self._end = event
        return items

    def _mapping(self, depth: int) -> dict[Any, Any]:
        items: dict[Any, Any] = {}
        while type(event := self._next()) is not MappingEndEvent:
            key = self._value(event, depth)
            if type(key) is not str:
                if type(event) is not ScalarEvent or not event.value:
                    raise self._error("a key must be text", event)
                key = event.value
            if key == "<<" and type(event) is ScalarEvent and not event.style:
                key, merge = _MERGE, event
            value = self._value(self._next(), depth)
            if key in items:
                name = shorten("<<" if key is _MERGE else key)
                if self._repeats is None or items[key] != value:
                    raise self._error(f"duplicate key {name}", event)
                self._repeats.append(f"{name} (line {event.start_mark.line + 1})")
            items[key] = value
        self._end = event
        return self._merged(items, merge) if _MERGE in items else items

    def _merged(self, items: dict[Any, Any], event: Any) -> dict[Any, Any]:
        """A mapping's own keys win over merged ones, and earlier merged ones over later."""
        given = items.pop(_MERGE)
        for source in given if isinstance(given, list) else [given]:
            if not isinstance(source, dict):
                raise self._error("<< takes keys and values, or a list of such", event)
            for key, value in source.items():
                items.setdefault(key, value)
        return items

    def _error(self, cause: str, event: Any) -> InputError:
        return InputError(cause, file=self._file, place=f"line {event.start_mark.line + 1}")


def yaml_line(text: str, path: Path) -> int:
    """The line of the value at a path, or of the nearest one above it that is written out there."""
    next_event = _Parser(text).get_event
    while not isinstance(event := next_event(), CollectionStartEvent | StreamEndEvent):
        pass
    line: int = event.start_mark.line if event.start_mark else 0

    def skip(first: object) -> None:
        depth = int(isinstance(first, CollectionStartEvent))
        while depth:
            each = next_event()
            depth += isinstance(each, CollectionStartEvent) - isinstance(each, CollectionEndEvent)

    for part in path:
        if not isinstance(event, CollectionStartEvent):
            break
        keyed, at = isinstance(event, MappingStartEvent), 0
        while not isinstance(entry := next_event(), CollectionEndEvent):
            event = next_event() if keyed else entry
            if part == (getattr(entry, "value", None) if keyed else at):
                line = entry.start_mark.line
                break
            skip(event)
            at += 1
        else:
            break
    return line + 1
