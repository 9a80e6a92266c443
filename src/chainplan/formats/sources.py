"""Picks the reader for an input, by its content. A new format is one more branch that returns a Fragment."""

import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from chainplan.formats.documents import read_document
from chainplan.formats.fragment import Fragment
from chainplan.formats.text import missing, read_text
from chainplan.formats.topology import hub
from chainplan.formats.topology.gml import LOOKS_LIKE_GML, read_gml
from chainplan.formats.topology.graphml import read_graphml
from chainplan.formats.topology.network import network
from chainplan.formats.topology.node_link import is_node_link, read_networkx, read_node_link
from chainplan.formats.xml_reader import read_xml
from chainplan.model.errors import InputError, shorten


def read(source: Any, *, encoding: str | None = None, keep_ids: bool = False) -> Fragment:
    """A file, a topohub name, a NetworkX graph or a mapping."""
    if isinstance(source, str | os.PathLike):
        return _read_named(os.fsdecode(source), encoding, keep_ids)
    # Whoever holds a graph has imported NetworkX, and nobody else should have to wait for it.
    if (networkx := sys.modules.get("networkx")) and isinstance(source, networkx.Graph):
        return network(read_networkx(source), keep_ids=True)
    if isinstance(source, Mapping):
        return _read_data(Fragment(file=None, data=source), keep_ids)
    raise InputError(
        f"expected a path, a topology's name, a NetworkX graph or a mapping, not {type(source).__name__}"
    )


def _read_named(name: str, encoding: str | None, keep_ids: bool) -> Fragment:
    if not name.strip() or "\n" in name:
        raise InputError(f"expected the name of a file or a topology, not {shorten(name)}")
    if not os.path.lexists(name) and not Path(name).is_absolute() and not Path(name).suffix:
        if found := hub.find(name):
            data = read_document(read_text(str(found[0])), str(found[0])).data
            return network(read_node_link(data, name), keep_ids=keep_ids, notices=tuple(found[1]))
        raise missing(name, "file or topology", hub.near(name))
    text = read_text(name, encoding)
    suffix = Path(name).suffix.lower()
    if suffix in (".graphml", ".xml") or text[:4096].lstrip().startswith(("<?", "<!", "<graphml")):
        root = read_xml(text, name)
        if root.tag != "graphml":
            raise InputError(f"expected GraphML, not XML that starts with {shorten(root.tag)}", file=name)
        return network(read_graphml(root, name), keep_ids=keep_ids)
    if suffix == ".gml" or LOOKS_LIKE_GML.match(text):
        return network(read_gml(text, name), keep_ids=keep_ids)
    return _read_data(document_fragment(text, name, "a scenario or a topology"), keep_ids)


def document_fragment(text: str, file: str, expected: str) -> Fragment:
    """YAML or JSON that holds keys and values."""
    data, line = read_document(text, file)
    if not isinstance(data, dict):
        found = "a list" if isinstance(data, list) else shorten(data)
        raise InputError(f"expected {expected}, with keys and values, not {found}", file=file)
    # Editors find a JSON file's schema by this key.
    data.pop("$schema", None)
    return Fragment(file=file, data=data, locate=lambda path: f"line {line(path)}")


def _read_data(fragment: Fragment, keep_ids: bool) -> Fragment:
    if "placements" in fragment.data:
        raise InputError("this is a plan, where a scenario is needed", file=fragment.file)
    if is_node_link(fragment.data):
        return network(read_node_link(fragment.data, fragment.file), keep_ids=keep_ids)
    return fragment
