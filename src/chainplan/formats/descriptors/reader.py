"""All the descriptors of an import, as functions and named services."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

from chainplan.formats.descriptors.catalogue import Catalogue, Hop, Member, Service, ServiceFlavour, Vnfd
from chainplan.formats.descriptors.figures import unused_figures
from chainplan.formats.descriptors.osm import read_osm
from chainplan.formats.descriptors.packages import File
from chainplan.formats.descriptors.parts import Part
from chainplan.formats.descriptors.sizing import Sizer
from chainplan.formats.descriptors.tosca import read_tosca
from chainplan.formats.descriptors.virtual_links import connection
from chainplan.formats.documents import Document, read_document
from chainplan.formats.fragment import Fragment, some
from chainplan.formats.options import ImportOptions
from chainplan.formats.services import Connection, ForwardingPath, ServiceGraph, listed_order
from chainplan.model import InputError
from chainplan.model.errors import Path, shorten, unknown


@dataclass(slots=True, eq=False)
class _Use:
    """A descriptor, sized as a member of a service or by itself."""

    id: str
    vnfd: Vnfd
    function: dict[str, Any]
    service: str | None = None
    member: str = ""
    """Its id in the service, which stays when the function's id has to change."""


class _Linked(NamedTuple):
    """A service in its chosen flavour and level."""

    service: Service
    members: list[_Use]
    paths: dict[str, list[_Use]]
    links: list[Connection]

    def chain_name(self, path: str) -> str:
        return f"{self.service.id}.{path}" if len(self.paths) > 1 else self.service.id

    def graph(self) -> ServiceGraph:
        paths = [
            ForwardingPath(name, tuple(use.member for use in uses), name in self.service.symmetric)
            for name, uses in self.paths.items()
        ]
        return ServiceGraph(
            self.service.id,
            {use.member: use.id for use in self.members},
            tuple(paths),
            tuple(self.links),
            tuple(map(self.chain_name, self.paths or [""])),
        )


def read_descriptors(
    files: Sequence[File], label: str, options: ImportOptions, notices: list[str]
) -> Fragment:
    """A service's members become functions under their own ids, which are what OSM calls them by."""
    catalogue = _catalogue(files, notices)
    if not catalogue.vnfds and not catalogue.services:
        raise InputError("found no descriptor of a function or a service", file=label)
    linker = _Linker(catalogue.vnfds, Sizer(options, notices), notices)
    chains: dict[str, list[_Use]] = {}
    aliases: list[tuple[str, str]] = []
    services: dict[str, _Linked] = {}
    for service in catalogue.services:
        linked = linker.link(service)
        for path, uses in (linked.paths or {"": linked.members}).items():
            name = linked.chain_name(path)
            if (
                chains.setdefault(name, uses) is not uses
                or services.setdefault(service.id, linked) is not linked
            ):
                raise service.part.error(
                    f"another service is called {shorten(service.id)} too; import only one"
                )
            aliases += [(path, name)] if path else []
    uses = linker.finish()
    aliases += [(name, use.id) for use in uses for name in use.vnfd.names]
    functions = {use.id: {"id": use.id, **use.function} for use in uses}
    for vnfd in catalogue.vnfds:
        for part in vnfd.bodies or (vnfd.part,):
            if unused := unused_figures(part):
                notices.append(f"a function runs at one node, so did not use these in {part.file}: {unused}")
    graphs = [each.graph() for each in services.values()]
    meanings = Counter(alias for alias, _ in set(aliases))
    return Fragment(
        file=label,
        data={"functions": list(functions.values())},
        notices=tuple(dict.fromkeys(notices)),
        is_converted=True,
        services={name: tuple(use.id for use in chain) for name, chain in chains.items()},
        graphs={each.id: each for each in graphs if not each.is_plain},
        aliases={alias: name for alias, name in aliases if meanings[alias] == 1},
    )


def _catalogue(files: Sequence[File], notices: list[str]) -> Catalogue:
    catalogue = Catalogue(notices=notices)
    # Every SOL001 package has its own copy of the long files of types.
    parsed: dict[str, Document] = {}
    tosca = []
    for name, text in dict(files).items():
        repeats: list[str] = []
        data, line = parsed[text] = parsed.get(text) or read_document(text, name, repeats)
        if repeats:
            notices.append(f"{name} repeats keys with the same value: {some(repeats)}")
        document = Part(data, name, line)
        if document.get("tosca_definitions_version"):
            tosca.append(document)
        else:
            read_osm(document, catalogue)
    read_tosca(tosca, catalogue)
    # A package often lies beside the folder that it was made from.
    catalogue.vnfds = [each for at, each in enumerate(catalogue.vnfds) if each not in catalogue.vnfds[:at]]
    catalogue.services = [
        each for at, each in enumerate(catalogue.services) if each not in catalogue.services[:at]
    ]
    return catalogue


class _Linker:
    """Finds each member's descriptor, and each hop's member."""

    def __init__(self, vnfds: list[Vnfd], sizer: Sizer, notices: list[str]) -> None:
        self._vnfds, self._sizer, self._notices = vnfds, sizer, notices
        self._name_counts = Counter(name for vnfd in vnfds for name in vnfd.names)
        self._uses: list[_Use] = []
        self._referred: set[int] = set()

    def link(self, service: Service) -> _Linked:
        owners = (service.id,)
        flavour = service.flavours[
            self._sizer.flavours.pick(owners, service.flavours, None, service.part) or ""
        ]
        level = self._sizer.levels.pick(owners, flavour.levels, flavour.default_level, service.part)
        members = self._members(service, flavour, level)
        paths = {}
        for name, hops in service.paths.items():
            if not hops:
                raise service.part.error(f"cannot tell which functions the path {shorten(name)} passes")
            # A function's way in and way out may be two hops.
            paths[name] = [use for use, _ in groupby(self._visited(hop, members) for hop in hops)]
        used: set[Path] = set()
        links = [found for link in flavour.links if (found := connection(link, level, used))]
        known = [use.member for use in members]
        for link in links:
            if strays := [name for name in link.members if name not in known]:
                raise service.part.error(
                    f"the link {shorten(link.name)} joins an {unknown('member', strays[0], known)}"
                )
        if unused := unused_figures(service.part, used):
            self._notices.append(f"did not use these of {service.id}, in {service.part.file}: {unused}")
        if not paths and not links and len(members) > 1:
            self._notices.append(listed_order(service.id, tuple(use.id for use in members)))
        if paths and (
            aside := [use.id for use in members if all(use not in path for path in paths.values())]
        ):
            self._notices.append(f"{service.id} has members on no forwarding path: {some(aside)}")
        return _Linked(service, members, paths, links)

    def finish(self) -> list[_Use]:
        """Every function, those in no service too, with an id that no different function has."""
        for vnfd in self._vnfds:
            if id(vnfd) not in self._referred:
                name = self._own_name(vnfd)
                function = self._sizer.function(name, vnfd, Member(None, (), vnfd.part), 1)
                self._uses.append(_Use(name, vnfd, function))
        self._sizer.refuse_unused()
        first: dict[str, _Use] = {}
        clashing = {
            use.id
            for use in self._uses
            if (other := first.setdefault(use.id, use)).vnfd is not use.vnfd or other.function != use.function
        }
        renamed = []
        for use in self._uses:
            if use.id in clashing and use.service:
                renamed.append(f"{use.service}.{use.id}={use.id}")
                use.id = f"{use.service}.{use.id}"
        if renamed:
            self._notices.append(
                "put the service's name before member ids that stand for different functions; "
                f"`export osm` then needs {' '.join(f'--index {each}' for each in renamed)}"
            )
        return self._uses

    def _members(self, service: Service, flavour: ServiceFlavour, level: str | None) -> list[_Use]:
        if not flavour.members:
            raise service.part.error(
                f"the service {shorten(service.id)} has no member; is the file cut short?"
            )
        uses = []
        for member in flavour.members:
            vnfd = self._descriptor(member)
            self._referred.add(id(vnfd))
            name = member.id or self._own_name(vnfd)
            copies = flavour.levels.get(level or "", {}).get(name, member.count)
            if copies != 1:
                self._notices.append(
                    f"{service.id} starts {copies} of {name}; sized it for {max(copies, 1)}, at one site"
                )
            function = self._sizer.function(name, vnfd, member, max(copies, 1))
            uses.append(_Use(name, vnfd, function, service.id, name))
        self._uses += uses
        return uses

    def _descriptor(self, member: Member) -> Vnfd:
        ways = [[each for each in self._vnfds if name in each.names] for name in member.references]
        ways.append([each for each in self._vnfds if member.points and member.points <= each.points])
        for found in ways:
            if len(found) == 1:
                return found[0]
        name = shorten(member.references[0])
        if matches := next(filter(None, ways), None):
            files = some(each.part.file for each in matches)
            raise member.part.error(f"{name} fits several descriptors, in {files}; import only one of them")
        raise member.part.error(
            f"no input describes {name}; add its file, folder or package, since imports are not followed"
        )

    def _visited(self, hop: Hop, members: list[_Use]) -> _Use:
        for found in (
            [use for use in members if use.id == hop.name],
            [use for use in members if hop.name in use.vnfd.names],
            [use for use in members if hop.points and hop.points <= use.vnfd.points],
        ):
            if len(found) == 1:
                return found[0]
        known = some(use.id for use in members)
        raise hop.part.error(f"cannot tell which member {shorten(hop.name)} is; the members are {known}")

    def _own_name(self, vnfd: Vnfd) -> str:
        """The first of its names that no other descriptor has."""
        for name in vnfd.names:
            if self._name_counts[name] == 1:
                return name
        raise vnfd.part.error(
            f"a different descriptor is called {shorten(vnfd.names[0])} too; import only one"
        )
