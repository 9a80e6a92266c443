"""Fragments to one validated scenario, with errors that point into the file at fault."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from chainplan.formats.ends import ROLES
from chainplan.formats.fragment import Fragment, some
from chainplan.formats.risks import Membership, gather_risks
from chainplan.model import Scenario, parse
from chainplan.model.errors import InputError, Path, shorten, spell
from chainplan.model.wording import counted
from chainplan.model.writing import known_format

_SECTIONS = ("nodes", "links", "risks", "functions", "running", "requests")
_INSTALLED: dict[str, tuple[str, Any]] = {"nodes": ("capacity", {}), "links": ("bandwidth", 0)}
_BETWEEN = re.compile(r" ?(?:<?-+>?|<>|[–—↔/_]| to ) ?")
_NODE_FIELDS = {"links": ROLES, "running": ("node",)}


class Origin(NamedTuple):
    fragment: Fragment
    at: int


class Merger:
    """Lists are joined in order. An item with the id of an earlier file's adds to it, and wins a conflict."""

    def __init__(self, fragments: Sequence[Fragment]) -> None:
        self.data: dict[str, Any] = {}
        self.notices: list[str] = []
        self.origins: dict[str, list[tuple[Origin, ...]]] = {section: [] for section in _SECTIONS}
        self.unbuilt: dict[str, set[int]] = {section: set() for section in _INSTALLED}
        """The nodes and links, by position, to which the files give an expansion and nothing installed."""
        self._memberships: list[Membership] = []
        self._setters: dict[str, Fragment] = {}
        self._known: dict[str, dict[str, int]] = {section: {} for section in _SECTIONS}
        self._copies: Counter[str] = Counter()
        for fragment in fragments:
            if not fragment.is_matrix:
                self._add(fragment)
        self._files = list(dict.fromkeys(each.file for each in fragments if each.file))
        self._kinds = list(dict.fromkeys(reading.kind for each in fragments for reading in each.readings))
        self._split_link_names()
        self._resolve_names()
        # A matrix of bandwidths says which links there are, and one of delays has every pair.
        matrices = [each for each in fragments if each.is_matrix and each.listed("links")]
        for fragment in sorted(matrices, key=lambda each: "bandwidth" not in each.data["links"][0]):
            self._add_matrix(fragment)
        self._note_parallels()
        self._mark_unbuilt()

    def scenario(self) -> Scenario:
        if "nodes" not in self.data:
            cause = "no input has nodes; `chainplan import` needs a topology too, or a table of nodes"
            if self._kinds:
                cause += f". A sheet or file holds one table, and these were read as {some(self._kinds)}; see --kind"
            raise InputError(cause, file=some(self._files) or None)
        try:
            if self._memberships or self.data.get("risks"):
                network = parse(
                    Scenario, {key: self.data.get(key, ()) for key in ("nodes", "links", "functions")}
                )
                listed = self.data.get("risks", ())
                self.data["risks"] = gather_risks(listed, self._memberships, network, self.notices)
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
                if fragment.is_converted and isinstance(earlier := self.data.get(key), Mapping):
                    # A table's blank cell leaves the earlier figure alone.
                    value = {**earlier, **value}
                if key in self.data and self.data[key] != value:
                    self._say(fragment, f"its `{key}` replaces that of {self._setters[key].file}")
                self.data[key] = value
            self._setters[key] = fragment

    def _extend(self, section: str, items: Sequence[Any], fragment: Fragment) -> None:
        merged = self.data.setdefault(section, [])
        origins, known = self.origins[section], self._known[section]
        amended = []
        replaced: set[str] = set()
        own: dict[str, int] = {}
        # A table of sites calls them what a map's labels do.
        by_name = self._ids_by_name() if section == "nodes" and fragment.is_converted else {}
        for at, item in enumerate(items):
            if (name := _text(item, "id")) in by_name:
                name = by_name[name]
                item = {**item, "id": name}
            if section in _INSTALLED and (fragment.is_converted or fragment.is_map) and "risks" in item:
                item = dict(item)
                index = known.get(name, len(merged))
                self._memberships += ((risk, section, index) for risk in item.pop("risks"))
            # A table of risks may have a row for each member.
            is_member = section == "risks" and fragment.is_converted
            if name and own.setdefault(name, at) != at and not is_member:
                other = fragment.locate((section, own[name], "id")) if fragment.is_converted else None
                cause = f"duplicate id {shorten(name)}; {other or spell((section, own[name]))} has it too"
                raise fragment.blame(InputError(cause, path=(section, at, "id")))
            if name in known and (is_member or origins[known[name]][0].fragment is not fragment):
                index = known[name]
                if section == "requests":
                    cause = f"duplicate id {shorten(name)}; {origins[index][0].fragment.file} has it too"
                    raise fragment.blame(InputError(cause, path=(section, at, "id")))
                merged[index] = _amended(merged[index], item, fragment.is_converted, replaced)
                origins[index] += (Origin(fragment, at),)
                if origins[index][0].fragment is not fragment:
                    amended.append(name)
                continue
            if section == "links":
                name = name or self._coming_id(item)
            if name:
                known.setdefault(name, len(merged))
            merged.append(item)
            origins.append((Origin(fragment, at),))
        if amended:
            conflict = f", replacing {some(sorted(replaced))}" if replaced else ""
            self._say(fragment, f"added to earlier {section} with the same ids ({some(amended)}){conflict}")

    def _add_matrix(self, fragment: Fragment) -> None:
        """Its figures go to the links with the same ends. Where there are no links yet, it makes them."""
        if not (links := self.data.get("links")):
            self._add(fragment)
            self._resolve_names()
            self._say(
                fragment,
                f"made a link of each pair that has a figure other than 0 ({len(self.data['links']):,})",
            )
            return
        ids = self._ids_by_name()
        joining: dict[frozenset[str], list[int]] = {}
        for at, link in enumerate(links):
            joining.setdefault(_ends(link), []).append(at)
        replaced: set[str] = set()
        unused = []
        for position, pair in enumerate(fragment.data["links"]):
            ends = [ids.get(pair[role], pair[role]) for role in ROLES]
            figures = {key: value for key, value in pair.items() if key not in ROLES}
            if frozenset(ends) not in joining:
                unused.append("-".join(ends))
            for at in joining.get(frozenset(ends), ()):
                links[at] = _amended(links[at], figures, True, replaced)
                self.origins["links"][at] += (Origin(fragment, position),)
        conflict = f", replacing {some(sorted(replaced))}" if replaced else ""
        rest = f"; did not use those of pairs with no link: {some(unused)}" if unused else ""
        self._say(fragment, f"gave the matrix's figures to the links with the same ends{conflict}{rest}")

    def _note_parallels(self) -> None:
        """A row meant to change a link, or to be its way back, adds a second link and so more bandwidth."""
        links, origins = self.data.get("links", ()), self.origins["links"]
        firsts: dict[frozenset[str], int] = {}
        doubled: dict[tuple[int, bool], tuple[Fragment, list[str]]] = {}
        for at, link in enumerate(links):
            first = firsts.setdefault(_ends(link), at)
            other, fragment = links[first], origins[at][0].fragment
            is_own = origins[first][0].fragment is fragment
            if not is_own or (fragment.is_converted and _text(link, "source") != _text(other, "source")):
                name = _text(other, "id") or f"{_text(other, 'source')}-{_text(other, 'target')}"
                doubled.setdefault((id(fragment), is_own), (fragment, []))[1].append(name)
        for (_, is_own), (fragment, names) in doubled.items():
            hint = "a link is two-way, so list it once" if is_own else "to change a link, give its `id`"
            added = counted(len(names), "link")
            self._say(fragment, f"added {added} parallel to earlier ones ({some(names)}); {hint}")

    def _mark_unbuilt(self) -> None:
        """A scenario's own entry has to say that nothing is installed. A table's blank cell says so."""
        for section, (key, nothing) in _INSTALLED.items():
            for at, item in enumerate(items := self.data.get(section, [])):
                if isinstance(item, Mapping) and item.get("expansion") and item.get(key) is None:
                    first, *others = self.origins[section][at]
                    if others or first.fragment.is_converted or first.fragment.is_map:
                        items[at] = {**item, key: nothing}
                        self.unbuilt[section].add(at)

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

    def _split_link_names(self) -> None:
        """A table's link with no ends may have them in its name, as `Ulm - Bonn` does."""
        known = self._known["nodes"].keys() | self._ids_by_name().keys()
        for at, link in enumerate(links := self.data.get("links", [])):
            fragment, position = self.origins["links"][at][0]
            if fragment.readings and not link.keys() >= set(ROLES):
                name = link.get("id", "")
                splits = [(name[: each.start()], name[each.end() :]) for each in _BETWEEN.finditer(name)]
                ends = [pair for pair in splits if known.issuperset(pair)]
                if len(ends) != 1 or link.keys() & ROLES:
                    role = next(role for role in ROLES if role not in link)
                    cause = f"the link has no {role}, and no earlier one has its id; fill it in, or see --map"
                    raise fragment.blame(InputError(cause, path=("links", position, role)))
                links[at] = {**link, **dict(zip(ROLES, ends[0], strict=True))}

    def _resolve_names(self) -> None:
        """Links, running instances and requests may call a node by its name."""
        ids = self._ids_by_name()
        if not ids:
            return
        for section, keys in _NODE_FIELDS.items():
            items = self.data.get(section, [])
            for at, item in enumerate(items):
                if found := {key: ids[name] for key in keys if (name := _text(item, key)) in ids}:
                    items[at] = {**item, **found}
        for at, risk in enumerate(risks := self.data.get("risks", [])):
            if isinstance(risk, Mapping) and isinstance(names := risk.get("nodes"), list):
                risks[at] = {**risk, "nodes": [ids.get(str(name), name) for name in names]}
        if "requests" in self.data:
            self.data["requests"] = [_with_ids(request, ids) for request in self.data["requests"]]

    def _blame(self, error: InputError) -> InputError:
        path = error.path
        if path[:1] == ("risks",) and len(path) > 1 and int(path[1]) >= len(self.origins["risks"]):
            return InputError(error.cause, file=some(self._files) or None, place=error.place)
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


def _amended(old: Any, new: Any, is_table: bool, replaced: set[str], within: str = "") -> dict[str, Any]:
    """Notes in `replaced` what changes. A table's `cpu` column must leave an earlier `memory` alone."""
    merged = {**old, **new}
    for key, value in new.items():
        was = old.get(key, value)
        if is_table and isinstance(was, Mapping) and isinstance(value, Mapping):
            merged[key] = _amended(was, value, True, replaced, f"{within}{key}.")
        elif is_table and isinstance(was, list | tuple | str) and isinstance(value, list):
            earlier = [was] if isinstance(was, str) else list(was)
            merged[key] = earlier + [each for each in value if each not in earlier]
        elif key != "id" and was != value and str(was) != str(value):
            replaced.add(f"{within}{key}")
    return merged


def _with_ids(owner: Any, ids: Mapping[str, str]) -> Any:
    """A request, a stage or a flow, with ids for the names in its ends and selectors."""
    if not isinstance(owner, Mapping):
        return owner
    changes: dict[str, Any] = {}
    for key in ("only", "avoid"):
        if isinstance(rule := owner.get(key), Mapping) and isinstance(names := rule.get("node"), list):
            changes[key] = {**rule, "node": [ids.get(str(name), name) for name in names]}
    for key in ROLES:
        if isinstance(end := owner.get(key), list | tuple):
            changes[key] = [ids.get(str(name), name) for name in end]
        elif _text(owner, key) in ids:
            changes[key] = ids[str(end)]
    for key in ("chain", "stages", "flows"):
        if isinstance(parts := owner.get(key), list) and not all(type(part) is str for part in parts):
            changes[key] = [_with_ids(part, ids) for part in parts]
    return {**owner, **changes} if changes else owner


def _text(item: object, key: str) -> str:
    """A value that can be an id, or nothing. Validation comes later, and says what is wrong with the rest."""
    value = item.get(key) if isinstance(item, Mapping) else None
    return str(value) if isinstance(value, str | int) else ""


def _ends(link: object) -> frozenset[str]:
    return frozenset((_text(link, "source"), _text(link, "target")))
