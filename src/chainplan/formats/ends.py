"""A source or a target as a cell or an option spells it: a node, a choice of nodes, or a stage."""

import re
from collections.abc import Collection, Sequence
from typing import Any

from chainplan.formats.fragment import Fragment, all_values
from chainplan.formats.tables.shorthand import values
from chainplan.model.errors import shorten

ROLES = ("source", "target")
_MARKED = re.compile(r"\{?(stage|node) ?[=:] ?(.+?)\}?", re.IGNORECASE)


class Ends:
    """Needs every input's nodes, because a node's own id or name may look like a list."""

    def __init__(self, fragments: Sequence[Fragment]) -> None:
        self.ids = all_values(fragments, "nodes", "id")
        self.known = self.ids | all_values(fragments, "nodes", "name")

    def nodes(self, text: str) -> str | list[str]:
        """A node, or a list of them. Text that is neither stays as it is, for validation to refuse."""
        if text in self.known:
            return text
        parts = [part.strip() for part in text.split("|")]
        if all(part in self.known for part in parts):
            return parts
        try:
            parts = values(text)
        except ValueError:
            return text
        return parts if any(part in self.known for part in parts) else text

    def of_flow(self, text: str, stages: Collection[str]) -> Any:
        """Also `{stage: id}`. Raises ValueError for a name that a node and a stage both have."""
        if text in stages:
            if text in self.known:
                raise ValueError(
                    f"{shorten(text)} is both a node and a stage; write node={text} or stage={text}"
                )
            return {"stage": text}
        if text not in self.known and (marked := _MARKED.fullmatch(text)):
            return {"stage": marked[2]} if marked[1].lower() == "stage" else self.nodes(marked[2])
        return self.nodes(text)
