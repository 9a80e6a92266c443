"""Picks the reader for an input, by its content. A new format is one more branch that returns a Fragment."""

import os
import re
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from difflib import get_close_matches
from itertools import islice
from pathlib import Path
from typing import Any

from chainplan.formats.descriptors.packages import ZIP, Collector, File, is_archive, looks_like_descriptor
from chainplan.formats.documents import read_document
from chainplan.formats.flows.nfdump import looks_like_flows
from chainplan.formats.folders import WORKBOOKS, listing
from chainplan.formats.fragment import Fragment, some
from chainplan.formats.options import ImportOptions
from chainplan.formats.overrides import Overrides
from chainplan.formats.requests import check_prefixes
from chainplan.formats.text import HEAD_BYTES, Source, decode, missing, read_text
from chainplan.formats.topology import hub, sndlib
from chainplan.formats.topology.gml import LOOKS_LIKE_GML, read_gml
from chainplan.formats.topology.graph import Graph
from chainplan.formats.topology.graphml import read_graphml
from chainplan.formats.topology.network import network
from chainplan.formats.topology.node_link import is_node_link, read_networkx, read_node_link
from chainplan.formats.xml_reader import read_xml
from chainplan.model import Scenario
from chainplan.model.errors import InputError, shorten

_DOCUMENTS = (".yaml", ".yml", ".json")
_KEYS = tuple(each.name for each in fields(Scenario))
_HAS_KEY = re.compile(
    rf"""(?:^|[{{,])[ \t]*["']?(?:{"|".join((*_KEYS, "edges", "placements"))})["']?\s*:""", re.MULTILINE
)
_NOT_READ = (
    "this format is not read; those that are: scenarios in YAML or JSON, GraphML, GML, node-link JSON, SNDlib, "
    "tables in CSV or .xlsx, nfdump's CSV, and ETSI descriptors"
)
_NFCAPD = b"\x0c\xa5"
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"


def read_all(sources: Iterable[Any], options: ImportOptions) -> list[Fragment]:
    """Files, folders, topohub names, NetworkX graphs and mappings."""
    inputs = _Inputs(options, Overrides(options))
    for source in sources:
        inputs.add(source)
    return inputs.finish()


@dataclass(slots=True)
class _Inputs:
    """Descriptors refer to each other and flows to a prefix table, so these wait until every input is read."""

    options: ImportOptions
    overrides: Overrides
    fragments: list[Fragment] = field(default_factory=list)
    flows: list[Source] = field(default_factory=list)
    descriptors: list[File] = field(default_factory=list)
    packages: list[str] = field(default_factory=list)
    package_notices: list[str] = field(default_factory=list)
    packages_at: int = 0
    """Descriptors merge where the first of them was named."""

    @property
    def has_modules(self) -> bool:
        return any(
            "expansion" in link for each in self.fragments if each.is_map for link in each.listed("links")
        )

    def add(self, source: Any) -> None:
        if isinstance(source, str | os.PathLike):
            self._add_named(os.fsdecode(source))
        # Whoever holds a graph has imported NetworkX, and nobody else should have to wait for it.
        elif (networkx := sys.modules.get("networkx")) and isinstance(source, networkx.Graph):
            self.fragments.append(network(read_networkx(source), self.overrides, keep_ids=True))
        elif isinstance(source, Mapping):
            self.fragments.append(self._read_data(Fragment(file=None, data=source)))
        else:
            raise InputError(
                f"expected a path, a topology's name, a NetworkX graph or a mapping, not {type(source).__name__}"
            )

    def finish(self) -> list[Fragment]:
        options = self.options
        self.overrides.refuse_unused()
        _refuse_doubts(self.fragments, options.chain is not None and not (self.flows or self.packages))
        _refuse_mixed_currencies(self.fragments)
        if self.packages:
            from chainplan.formats.descriptors.reader import read_descriptors

            fragment = read_descriptors(self.descriptors, some(self.packages), options, self.package_notices)
            self.fragments.insert(self.packages_at, fragment)
        elif options.flavours or options.levels or options.sizes:
            raise InputError("--flavour, --level and --size are for descriptors, and no input has any")
        if options.modules and not self.has_modules:
            raise InputError("--modules is for SNDlib's network files, and no input has modules")
        if self.flows:
            from chainplan.formats.flows.grouping import read_flows

            check_prefixes(self.fragments)
            prefixes = [row for each in self.fragments for row in each.prefixes]
            self.fragments.append(read_flows(self.flows, prefixes, options))
            return self.fragments
        unused = "ignored the prefixes, as no input has flow records"
        return [
            replace(each, notices=(*each.notices, unused)) if each.prefixes else each
            for each in self.fragments
        ]

    def _add_named(self, name: str) -> None:
        if not name.strip() or "\n" in name:
            raise InputError(f"expected the name of a file or a topology, not {shorten(name)}")
        if not os.path.lexists(name) and not Path(name).is_absolute() and not Path(name).suffix:
            self.fragments.append(self._read_hub(name))
        elif os.path.isdir(name):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
            self._add_folder(name)
        else:
            self._add_file(Source(name))

    def _add_folder(self, name: str) -> None:
        """The topologies that lie directly in it, its descriptors however deep, and then its tables."""
        collector = Collector(name, self.options.encoding)
        collector.folder()
        paths, maps, tables = listing(name)
        if not (maps or collector.files or tables):
            raise InputError("it is a folder with no topology, descriptors or tables; name a file", file=name)
        for path in maps:
            self._add_file(Source(str(path)))
        if collector.files:
            self._add_descriptors(name, collector.files, collector.notices)
        for path in tables:
            self._add_file(Source(str(path)))
        # A folder of descriptors alone is a package, whose scripts and images nobody expects to be read.
        if maps or tables:
            read = {
                *maps,
                *tables,
                *(p for f in collector.files for p in (Path(f.name), *Path(f.name).parents)),
            }
            if unread := [each.name for each in paths if each not in read]:
                notice = f"did not read {some(unread)}; name any that is an input"
                self.fragments.append(Fragment(file=name, data={}, notices=(notice,), is_converted=True))

    def _add_file(self, source: Source) -> None:
        name, head = source.file, source.head
        suffix = Path(name).suffix.lower()
        if head.startswith(_NFCAPD):
            raise InputError("this is nfdump's binary format; convert it with `nfdump -o csv`", file=name)
        if head.startswith(_OLD_WORKBOOK) or (
            head.startswith(ZIP) and suffix in (".ods", ".xlsb", ".numbers")
        ):
            raise InputError("save this workbook as .xlsx, with no password, or its sheets as CSV", file=name)
        if head.startswith(ZIP) and (
            suffix in WORKBOOKS or b"[Content_Types].xml" in head or b"xl/w" in head
        ):
            self.fragments += self._read_workbook(source)
        elif suffix not in _DOCUMENTS and looks_like_flows(head):
            self.flows.append(source)
        elif is_archive(head):
            collector = Collector(name, self.options.encoding)
            collector.archive(source)
            if not collector.files:
                raise InputError("it is compressed, and holds no descriptor; unpack it", file=name)
            self._add_descriptors(name, collector.files, collector.notices)
        else:
            text = decode(source.read(), name, self.options.encoding)
            if looks_like_descriptor(text[:HEAD_BYTES]):
                self._add_descriptors(name, [File(name, text)], [])
            else:
                self.fragments += self._read_text(text, name)

    def _add_descriptors(self, name: str, files: list[File], notices: list[str]) -> None:
        if not self.packages:
            self.packages_at = len(self.fragments)
        self.packages.append(name)
        self.descriptors += files
        self.package_notices += notices

    def _network(self, graph: Graph, notices: tuple[str, ...] = ()) -> Fragment:
        return network(graph, self.overrides, keep_ids=self.options.keep_ids, notices=notices)

    def _read_hub(self, name: str) -> Fragment:
        if found := hub.find(name):
            data = read_document(read_text(str(found[0])), str(found[0])).data
            return self._network(read_node_link(data, name), tuple(found[1]))
        raise missing(name, "file or topology", hub.near(name))

    def _read_workbook(self, source: Source) -> list[Fragment]:
        from chainplan.formats.tables.reader import read_tables
        from chainplan.formats.tables.workbook import read_workbook

        notices: list[str] = []
        sheets = read_workbook(source.read(), source.file, notices)
        return read_tables(sheets, source.file, self.options, self.overrides, notices)

    def _read_text(self, text: str, name: str) -> list[Fragment]:
        suffix = Path(name).suffix.lower()
        if suffix in (".graphml", ".xml") or text[:4096].lstrip().startswith(
            ("<?", "<!", "<graphml", "<network")
        ):
            return [self._read_xml(text, name)]
        if suffix == ".gml" or LOOKS_LIKE_GML.match(text):
            return [self._network(read_gml(text, name))]
        if sndlib.LOOKS_LIKE_SNDLIB.match(text):
            return [sndlib.sndlib_fragment(sndlib.read_native(text, name), self.options)]
        if suffix not in _DOCUMENTS:
            from chainplan.formats.tables.delimited import looks_like_table, read_csv
            from chainplan.formats.tables.reader import read_tables

            mapped = self.overrides.fields(name, None)
            if suffix in (".csv", ".tsv") or looks_like_table(text, name, mapped):
                return read_tables([read_csv(text, name, mapped)], name, self.options, self.overrides, [])
            if not _HAS_KEY.search(text):
                raise InputError(_NOT_READ, file=name)
        return [self._read_data(document_fragment(text, name, "a scenario or a topology"))]

    def _read_xml(self, text: str, name: str) -> Fragment:
        root = read_xml(text, name)
        if root.tag == "network" and (
            root.all("networkStructure") or root.all("demands") or not root.children
        ):
            return sndlib.sndlib_fragment(sndlib.read_sndlib_xml(root, name), self.options)
        if root.tag != "graphml":
            cause = f"expected GraphML or SNDlib, not XML that starts with {shorten(root.tag)}; {_NOT_READ}"
            raise InputError(cause, file=name)
        return self._network(read_graphml(root, name))

    def _read_data(self, fragment: Fragment) -> Fragment:
        if "placements" in fragment.data:
            raise InputError("this is a plan, where a scenario is needed", file=fragment.file)
        if is_node_link(fragment.data):
            return self._network(read_node_link(fragment.data, fragment.file))
        # A key that is nearly a scenario's is a slip, which validation names.
        keys = [str(key)[:40].lower() for key in islice(fragment.data, 100)]
        if fragment.file and keys and not any(get_close_matches(key, _KEYS, cutoff=0.75) for key in keys):
            raise InputError(
                f"its keys ({some(map(shorten, keys))}) are not a scenario's, and {_NOT_READ}",
                file=fragment.file,
            )
        return fragment


def _refuse_doubts(fragments: list[Fragment], needs_requests: bool) -> None:
    """A network needs links, so a lone table of ends and bandwidths holds them. Beside others, it may not."""
    tables = sum(reading.kind == "links" for each in fragments for reading in each.readings)
    others = any(each.listed("links") and not (each.readings or each.is_matrix) for each in fragments)
    lacks_requests = needs_requests and not any(
        each.listed("requests") or each.graph_rows for each in fragments
    )
    for error, is_even in (doubt for each in fragments for doubt in each.doubts):
        if lacks_requests or (is_even and (tables > 1 or others)):
            raise error


def _refuse_mixed_currencies(fragments: list[Fragment]) -> None:
    found = [(name, each.file, place) for each in fragments for name, place in each.currencies.items()]
    for name, file, place in found:
        if name != found[0][0]:
            first = f"{found[0][1]} has {found[0][0]} in {found[0][2]}"
            raise InputError(
                f"this is in {name}, but {first}; convert them to one currency", file=file, place=place
            )


def document_fragment(text: str, file: str, expected: str) -> Fragment:
    """YAML or JSON that holds keys and values."""
    data, line = read_document(text, file)
    if not isinstance(data, dict):
        found = "a list" if isinstance(data, list) else shorten(data)
        raise InputError(f"expected {expected}, with keys and values, not {found}", file=file)
    # Editors find a JSON file's schema by this key.
    data.pop("$schema", None)
    return Fragment(file=file, data=data, locate=lambda path: f"line {line(path)}")
