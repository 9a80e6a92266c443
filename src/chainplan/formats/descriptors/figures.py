"""Finds the rates, limits and affinity rules that a descriptor states, to name those that were not used."""

import re
from collections.abc import Collection, Iterator

from chainplan.formats.descriptors.parts import Part
from chainplan.model.errors import Path

_FIGURE = re.compile(
    r"(min-|max-)?bit-?rate-requirements?|(root-|leaf-)?bandwidth|qos|latency|jitter|link-constraint"
    r"|virtual-link-to-level-mapping|service-availability(-level)?"
)
_AFFINITY = re.compile(r".*affinity-(group|rule)(-id)?|tosca\.policies\..*affinityrule", re.IGNORECASE)
_NOT_ZERO = re.compile(r"[0.]*[1-9]|level")


def unused_figures(part: Part, used: Collection[Path] = ()) -> str:
    """Such as `qos.priority (line 9)`, with each name once. Empty if there are none."""
    found: dict[str, list[Part]] = {}
    for name, each in _figures(part, used, ""):
        found.setdefault(name, []).append(each)
    return ", ".join(
        f"{name} (line {first.line(first.path)}{f' and {len(others)} more' if others else ''})"
        for name, (first, *others) in found.items()
    )


def _figures(part: Part, used: Collection[Path], name: str) -> Iterator[tuple[str, Part]]:
    """`name` is empty until a key says that figures lie below it."""
    if part.path in used:
        return
    if isinstance(part.value, list):
        for each in part.each():
            yield from _figures(each, used, name)
    elif isinstance(part.value, dict) and "get_input" not in part.value:
        for key, each in part.entries().items():
            key = str(key).rpartition(":")[2]
            if each.value and _AFFINITY.fullmatch((each.optional() or "") if key == "type" else key):
                yield "affinity rules", each
            elif key != "inputs" and not key.endswith("-id") and key != "id":
                is_figure = name or _FIGURE.fullmatch(key.replace("_", "-"))
                yield from _figures(each, used, f"{name}.{key}".lstrip(".") if is_figure else "")
    elif name and (isinstance(part.value, dict) or _NOT_ZERO.match(str(part.value))):
        yield name, part
