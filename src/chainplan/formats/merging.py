"""Fragments to one validated scenario, with errors that point into the file at fault."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from chainplan.formats.fragment import Fragment, count, some
from chainplan.model import Scenario, parse
from chainplan.model.errors import InputError, Path, shorten, spell
from chainplan.model.writing import known_format

_SECTIONS = ("nodes", "links", "functions", "running", "requests")


class Origin(NamedTuple):
    fragment: Fragment
    at: int


class Merger:
    """Lists are joined in order. An item with the id of an earlier file's adds to it, and wins a conflict."""

    def __init__(self, fragments: Sequence[Fragment]) -> None:
        self.data: dict[str, Any] = {}
        self.notices: list[str] = []
        self.origins: dict[str, list[tuple[Origin, ...]]] = {section: [] for section in _SECTIONS}
        self._setters: dict[str, Fragment] = {}
        self._known: dict[str, dict[str, int]] = {section: {} for section in _SECTIONS}
        self._copies: Counter[str] = Counter()
        for fragment in fragments:
            self._add(fragment)
        self._resolve_names()

    def scenario(self) -> Scenario:
        if "nodes" not in self.data:
            raise InputError("no input has nodes; add a topology, or a scenario with `nodes`")
        try:
            return parse(Scenario, self.data)
        except InputError as error:
            raise self._blame(error) from None

    def _add(self, fragment: Fragment) -> None:
        try:
            known_format(fragment.data.get("format", 1))
        except ValueError as error:
            raise fragment.blame(InputError(str(error), path=("format",))) from None
        for key, value in fragment.data.items():
            if key in _SECTIONS:
                if not isinstance(value, list | tuple):
                    given = "nothing" if value is None else shorten(value)
                    raise fragment.blame(InputError(f"expected a list, not {given}", path=(key,)))
                self._extend(key, value, fragment)
            elif key != "format":
                if key in self.data and self.data[key] != value:
                    self._say(fragment, f"its `{key}` replaces that of {self._setters[key].file}")
                self.data[key] = value
            self._setters[key] = fragment

    def _extend(self, section: str, items: Sequence[Any], fragment: Fragment) -> None:
        merged, origins, known = (
            self.data.setdefault(section, []),
            self.origins[section],
            self._known[section],
        )
        earlier = {_ends(link) for link in merged} if section == "links" else set()
        amended, replaced, doubled = [], set(), []
        own: dict[str, int] = {}
        # A table of sites calls them what a map's labels do.
        by_name = self._ids_by_name() if section == "nodes" and fragment.is_converted else {}
        for at, item in enumerate(items):
            if (name := _text(item, "id")) in by_name:
                name = by_name[name]
                item = {**item, "id": name}
            if name and own.setdefault(name, at) != at:
                other = fragment.locate((section, own[name], "id")) if fragment.is_converted else None
                cause = f"duplicate id {shorten(name)}; {other or spell((section, own[name]))} has it too"
                raise fragment.blame(InputError(cause, path=(section, at, "id")))
            if name in known and origins[known[name]][0].fragment is not fragment:
                index = known[name]
                if section == "requests":
                    cause = f"duplicate id {shorten(name)}; {origins[index][0].fragment.file} has it too"
                    raise fragment.blame(InputError(cause, path=(section, at, "id")))
                old = merged[index]
                replaced |= {str(k) for k in item if k != "id" and str(old.get(k, item[k])) != str(item[k])}
                merged[index] = {**old, **item}
                origins[index] += (Origin(fragment, at),)
                amended.append(name)
                continue
            if section == "links":
                name = name or self._coming_id(item)
                doubled += [name] if _ends(item) in earlier else []
            if name:
                known.setdefault(name, len(merged))
            merged.append(item)
            origins.append((Origin(fragment, at),))
        if amended:
            conflict = f", replacing {some(sorted(replaced))}" if replaced else ""
            self._say(fragment, f"added to earlier {section} with the same ids ({some(amended)}){conflict}")
        if doubled:
            self._say(
                fragment, f"added {count(len(doubled), 'link')} parallel to earlier ones: {some(doubled)}"
            )

    def _coming_id(self, link: object) -> str:
        """The id that the scenario is going to give a link, by which a later file can amend it."""
        stem = f"{_text(link, 'source')}-{_text(link, 'target')}"
        self._copies[stem] += 1
        return stem if self._copies[stem] == 1 else f"{stem}#{self._copies[stem]}"

    def _ids_by_name(self) -> dict[str, str]:
        """For the nodes so far whose name is nobody's id and nobody else's name."""
        nodes = self.data.get("nodes", ())
        uses = Counter(_text(node, "name") for node in nodes)
        return {
            name: _text(node, "id")
            for node in nodes
            if (name := _text(node, "name")) and uses[name] == 1 and name not in self._known["nodes"]
        }

    def _resolve_names(self) -> None:
        """Links and requests may call a node by its name."""
        ids = self._ids_by_name()
        for section in ("links", "requests") if ids else ():
            items = self.data.get(section, [])
            for at, item in enumerate(items):
                if found := {
                    end: ids[name] for end in ("source", "target") if (name := _text(item, end)) in ids
                }:
                    items[at] = {**item, **found}
                if section == "requests":
                    items[at] = _with_ids(items[at], ids)

    def _blame(self, error: InputError) -> InputError:
        path = error.path
        if not path or path[0] not in self._setters:
            return error
        fragment, own = next(self._suspects(path))
        place = spell(own) + error.place.removeprefix(spell(path))
        return fragment.blame(InputError(error.cause, place=place, path=own))

    def _suspects(self, path: Path) -> Iterator[tuple[Fragment, Path]]:
        """Where a merged value can have come from, the likeliest first."""
        section = str(path[0])
        if section in _SECTIONS and len(path) > 1:
            origins = self.origins[section][int(path[1])]
            for fragment, at in reversed(origins[1:]):
                if len(path) == 2 or path[2] in fragment.data[section][at]:
                    yield fragment, (section, at, *path[2:])
            yield origins[0].fragment, (section, origins[0].at, *path[2:])
        yield self._setters[section], path

    def _say(self, fragment: Fragment, notice: str) -> None:
        self.notices.append(f"{fragment.file}: {notice}" if fragment.file else notice)


def _with_ids(owner: Any, ids: Mapping[str, str]) -> Any:
    """A request or a stage, with ids for the names in its selectors."""
    if not isinstance(owner, Mapping):
        return owner
    changes: dict[str, Any] = {}
    for key in ("only", "avoid"):
        if isinstance(rule := owner.get(key), Mapping) and isinstance(names := rule.get("node"), list):
            changes[key] = {**rule, "node": [ids.get(str(name), name) for name in names]}
    if isinstance(chain := owner.get("chain"), list) and not all(type(stage) is str for stage in chain):
        changes["chain"] = [_with_ids(stage, ids) for stage in chain]
    return {**owner, **changes} if changes else owner


def _text(item: object, key: str) -> str:
    """A value that can be an id, or nothing. Validation comes later, and says what is wrong with the rest."""
    value = item.get(key) if isinstance(item, Mapping) else None
    return str(value) if isinstance(value, str | int) else ""


def _ends(link: object) -> frozenset[str]:
    return frozenset((_text(link, "source"), _text(link, "target")))
