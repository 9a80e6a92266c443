"""Readers and exporters."""

from chainplan.formats.importing import Imported, import_scenario
from chainplan.formats.loading import load, load_plan
from chainplan.formats.options import ImportOptions

__all__ = ["ImportOptions", "Imported", "import_scenario", "load", "load_plan"]
