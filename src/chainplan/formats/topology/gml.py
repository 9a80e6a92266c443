"""GML. NetworkX's reader refuses repeated labels, and parallel edges that the file does not announce."""

import html
import re
from typing import Any, NamedTuple

from chainplan.formats.limits import MAX_DEPTH, TOO_DEEP
from chainplan.formats.topology.graph import Edge, Graph, Vertex, is_true, tidy
from chainplan.model.errors import shorten

_GAP = r"(?:\s++|#[^\n]*+)*+"
_ENTRY = re.compile(rf'{_GAP}(\]|([A-Za-z_][\w.-]*+){_GAP}(?:(\[)|"([^"]*+)"|([^\s"\[\]]++))|\Z|.)')
# A bare word is a number. Anything else is the next key, after a key that lost its value.
_NUMBER = re.compile(r"[-+]?(?:[0-9.].*|inf(?:inity)?|nan)|true|false", re.IGNORECASE)
_ENTITY = re.compile(r"&(?:#[0-9]{1,7}|#[xX][0-9a-fA-F]{1,6}|\w{1,32});")
LOOKS_LIKE_GML = re.compile(rf'{_GAP}(?:\w++\s++(?:"[^"]*+"|[0-9.]++){_GAP})*+graph{_GAP}\[', re.IGNORECASE)


class _Block(NamedTuple):
    line: int
    entries: list[tuple[str, Any]]

    def blocks(self, name: str) -> list["_Block"]:
        return [value for key, value in self.entries if key == name and isinstance(value, _Block)]

    def attributes(self) -> dict[str, Any]:
        """A key that repeats holds a list, which is how GML writes one."""
        values: dict[str, list[Any]] = {}
        for key, value in self.entries:
            values.setdefault(key, []).append(value.attributes() if isinstance(value, _Block) else value)
        return {key: each[0] if len(each) == 1 else each for key, each in values.items()}


def read_gml(text: str, file: str) -> Graph:
    """The one graph in the text."""
    graph = Graph(file)
    found = _parse(text, graph).blocks("graph")
    if len(found) != 1:
        raise graph.error(f"expected one `graph [ ... ]`, not {len(found)}")
    directed = any(key == "directed" and is_true(value) for key, value in found[0].entries)

    def required(attributes: dict[str, Any], key: str, place: str) -> str:
        if not isinstance(value := attributes.pop(key, None), str):
            raise graph.error(f"{key!r} is missing" if value is None else f"expected one {key!r}", place)
        return value

    for block in found[0].blocks("node"):
        attributes, place = tidy(block.attributes().items()), f"line {block.line}"
        graph.vertices.append(Vertex(required(attributes, "id", place), attributes, place))
    for block in found[0].blocks("edge"):
        attributes, place = tidy(block.attributes().items()), f"line {block.line}"
        source, target = required(attributes, "source", place), required(attributes, "target", place)
        graph.edges.append(Edge(source, target, directed, attributes, place))
    return graph


def _parse(text: str, graph: Graph) -> _Block:
    stack = [_Block(1, [])]
    line, counted = 1, 0
    for entry in _ENTRY.finditer(text):
        whole, key, opens, quoted, bare = entry.groups()
        if not whole:
            break
        line += text.count("\n", counted, counted := entry.start(1))
        if whole == "]" and len(stack) > 1:
            stack.pop()
        elif key is None or (bare and not _NUMBER.fullmatch(bare)):
            rest = shorten(text[counted : counted + 80].partition("\n")[0])
            hint = "" if text.rstrip().endswith("]") else "; is the file cut short?"
            cause = f"not valid GML: expected a key and then a number, quoted text or [, not {rest}{hint}"
            raise graph.error(cause, f"line {line}")
        elif opens:
            if len(stack) > MAX_DEPTH:
                raise graph.error(TOO_DEEP, f"line {line}")
            block = _Block(line, [])
            stack[-1].entries.append((key.lower(), block))
            stack.append(block)
        else:
            # Only whole entities: real labels hold bare ampersands.
            value = bare or _ENTITY.sub(lambda match: html.unescape(match[0]), quoted)
            stack[-1].entries.append((key.lower(), value))
    if len(stack) > 1:
        raise graph.error(
            "not valid GML: this [ is never closed; is the file cut short?", f"line {stack[-1].line}"
        )
    return stack[0]
