"""TOSCA's templates and types, as far as sizes and order need them. No import is followed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import PurePath

from chainplan.formats.descriptors.parts import Part


def closeness(file: str, other: str) -> int:
    """Packages reuse names, so of several definitions the one in the nearest file counts."""
    return len(set(PurePath(file).parents) & set(PurePath(other).parents)) + (file == other)


class Types:
    """The node types of all the documents."""

    def __init__(self, documents: Sequence[Part]) -> None:
        self._definitions: dict[str, list[Part]] = {}
        for document in documents:
            for name, definition in document.get("node_types").entries().items():
                self._definitions.setdefault(name, []).append(definition)

    def lineage(self, name: str | None, file: str) -> dict[str, Part | None]:
        """A type and those that it derives from, with their definitions."""
        found: dict[str, Part | None] = {}
        while name and name not in found:
            candidates = self._definitions.get(name, ())
            found[name] = definition = max(candidates, key=lambda d: closeness(d.file, file), default=None)
            name = definition.get("derived_from").optional() if definition else None
        return found


@dataclass(frozen=True, slots=True)
class NodeTemplate:
    name: str
    part: Part
    lineage: dict[str, Part | None]
    inputs: Part

    @property
    def type(self) -> str:
        return next(iter(self.lineage))

    def is_a(self, *endings: str) -> bool:
        """Whether its type, or one above it, ends like this. Dialects differ in case and in what precedes."""
        return any(name.lower().endswith(endings) for name in self.lineage)

    def get(self, *keys: str) -> Part:
        return self.resolved(self.part, *keys)

    def resolved(self, part: Part, *keys: str) -> Part:
        """The value under these keys, with an input's default in place of `get_input`."""
        for key in keys:
            part = part.get(key)
            if isinstance(part.value, dict) and "get_input" in part.value:
                part = self.inputs.get(part.get("get_input").optional() or "", "default")
        return part

    def property(self, name: str) -> str | None:
        """Its own value, or its type's default."""
        defaults = (each.get("properties", name) for each in self.lineage.values() if each)
        given = (
            self.get("properties", name),
            *(d.get("default") for d in defaults if isinstance(d.value, dict)),
        )
        return next(filter(None, (each.optional() for each in given)), None)

    def requires(self, name: str | None = None) -> list[Part]:
        """The names of the nodes that meet a requirement, or any."""
        wanted = [each for key, each in self.part.get("requirements").pairs() if name in (None, key)]
        return [
            node for each in wanted if (node := each.get("node") if isinstance(each.value, dict) else each)
        ]


class Template:
    """A document's `topology_template`."""

    def __init__(self, document: Part, types: Types) -> None:
        self.document = document
        self.file = document.file
        self.part = document.get("topology_template")
        self.nodes = {
            name: NodeTemplate(
                name, each, types.lineage(each.get("type").text(), self.file), self.part.get("inputs")
            )
            for name, each in self.part.get("node_templates").entries().items()
        }
        self.substitutes = self.part.get("substitution_mappings", "node_type").optional()
        self.title = document.get("metadata", "template_name").optional()
        self.stem = PurePath(self.file).stem

    def of_kind(self, *endings: str) -> list[NodeTemplate]:
        return [node for node in self.nodes.values() if node.is_a(*endings)]

    def policies(self, ending: str) -> Iterator[tuple[Part, list[str]]]:
        """The properties and targets of each policy whose type ends like this."""
        for _, policy in self.part.get("policies").pairs():
            if (policy.get("type").optional() or "").lower().endswith(ending):
                yield policy.get("properties"), [each.text() for each in policy.get("targets").each()]

    def imports(self, other: "Template") -> bool:
        def named(entry: Part) -> Iterator[str]:
            if isinstance(entry.value, dict):
                for each in entry.entries().values():
                    yield from named(each)
            elif name := entry.optional():
                yield PurePath(name).name

        return any(PurePath(other.file).name in named(each) for each in self.document.get("imports").each())
