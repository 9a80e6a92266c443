"""One input to a scenario or a plan."""

import logging
import os
from collections.abc import Mapping
from typing import Any, TypeVar

from chainplan.formats.documents import collector_paused
from chainplan.formats.fragment import Fragment
from chainplan.formats.importing import assemble
from chainplan.formats.options import ImportOptions
from chainplan.formats.sources import document_fragment, read_all
from chainplan.formats.text import read_text
from chainplan.model import InputError, Plan, Scenario, parse

logger = logging.getLogger(__name__)

Model = TypeVar("Model")


def load(
    source: str | os.PathLike[str] | Mapping[str, Any] | Any, *, encoding: str | None = None
) -> Scenario:
    """Reads a scenario, or a topology as a scenario that has only nodes and links.

    `source` is a file (YAML, JSON, a workbook, GraphML, GML, SNDlib or node-link JSON), a topohub name such as
    `topozoo/Abilene`, a NetworkX graph, or a mapping. `encoding` is for a file in a legacy code page.
    Whatever a topology makes it drop or assume is logged. Raises InputError.
    """
    if isinstance(source, Scenario):
        return source
    with collector_paused():
        fragments = read_all([source], ImportOptions(encoding=encoding))
        if not (fragments[0].is_map or fragments[0].is_converted):
            return _validated(Scenario, fragments[0])
        scenario, notices = assemble(fragments, None)
    for notice in notices:
        logger.warning("%s", notice)
    return scenario


def load_plan(path: str | os.PathLike[str], *, encoding: str | None = None) -> Plan:
    """Reads a plan from JSON or YAML. Raises InputError."""
    file = os.fspath(path)
    with collector_paused():
        fragment = document_fragment(read_text(file, encoding), file, "a plan")
        if "placements" not in fragment.data and fragment.data.keys() & {"nodes", "functions", "requests"}:
            raise InputError("this is a scenario, where a plan is needed", file=file)
        return _validated(Plan, fragment)


def _validated(kind: type[Model], fragment: Fragment) -> Model:
    try:
        return parse(kind, dict(fragment.data))
    except InputError as error:
        if not error.path and kind is Scenario and fragment.data.keys() & {"functions", "requests"}:
            error.cause += "; `chainplan import` joins a part of a scenario to a topology"
        raise fragment.blame(error) from None
