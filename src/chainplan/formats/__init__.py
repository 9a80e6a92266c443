"""Readers and exporters."""

import os
from collections.abc import Mapping
from typing import Any

from chainplan.formats.documents import collector_paused, read_document
from chainplan.formats.text import read_text
from chainplan.model import Plan, Scenario, parse

__all__ = ["load", "load_plan"]


def load(source: Any) -> Scenario:
    """Reads a scenario."""
    if isinstance(source, Mapping):
        return parse(Scenario, source)
    file = os.fspath(source)
    with collector_paused():
        return parse(Scenario, read_document(read_text(file), file).data, file=file)


def load_plan(path: str | os.PathLike[str]) -> Plan:
    """Reads a plan."""
    file = os.fspath(path)
    with collector_paused():
        return parse(Plan, read_document(read_text(file), file).data, file=file)
