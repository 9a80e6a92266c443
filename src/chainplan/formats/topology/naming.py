"""Node ids that people can type."""

import re
import unicodedata
from collections import Counter

from chainplan.formats.topology.graph import Vertex, first

_SERIAL = re.compile(r"[ne]?[0-9]+(?:::[ne][0-9]+)*")
_PLAIN = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,99}")
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f]")
# The Topology Zoo's ways to say that a node has no name.
_PLACEHOLDER = re.compile(r"None|\?+")
# Latin letters that Unicode does not split into a plain letter and an accent.
_UNACCENTED = str.maketrans("łŁøØđĐðÐıħĦ", "lLoOdDdDihH", "'’ʻ‘") | str.maketrans(  # noqa: RUF001
    {"ß": "ss", "æ": "ae", "Æ": "Ae", "œ": "oe", "Œ": "Oe", "þ": "th", "Þ": "Th"}
)


def is_serial(key: str) -> bool:
    """Whether an id is only a tool's numbering, such as 12 or n12."""
    return _SERIAL.fullmatch(key) is not None


def label(vertex: Vertex) -> str | None:
    """What the file calls a node, on one line."""
    value = first(vertex.attributes, "label", "name")
    if not isinstance(value, str | int):
        return None
    text = " ".join(_CONTROL.sub(" ", unicodedata.normalize("NFC", str(value))).split())
    return None if _PLACEHOLDER.fullmatch(text) else text[:256] or None


def node_ids(vertices: list[Vertex]) -> list[str]:
    """The file's own ids if someone chose them, and otherwise ids made from the labels.

    Nodes that share a label each gain their number (London_4, London_17), so that none passes for the only
    one, and no id depends on the order of the file.
    """
    keys = [vertex.key for vertex in vertices]
    if not all(map(is_serial, keys)):
        return keys
    words = [_word(label(vertex) or "") for vertex in vertices]
    uses = Counter(word or key for word, key in zip(words, keys, strict=True))
    taken = set(uses)
    ids = []
    for word, key in zip(words, keys, strict=True):
        name = word or key
        if word and uses[word] > 1:
            while name in taken:
                name = f"{name}_{key}"
            taken.add(name)
        ids.append(name)
    return ids


def _word(text: str) -> str:
    """`São Paulo (SP)` as Sao_Paulo_SP. Scripts other than Latin stay as they are."""
    if _PLAIN.fullmatch(text):
        return text
    kept: list[str] = []
    for char in unicodedata.normalize("NFD", text.translate(_UNACCENTED)):
        if unicodedata.category(char).startswith("M"):
            kept += [char] if kept and not kept[-1].isascii() else []
        else:
            kept.append(char if char.isalnum() else " ")
    return unicodedata.normalize("NFC", "_".join("".join(kept).split()))[:100]
