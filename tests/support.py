"""What tests in several folders need."""

import subprocess
import sys
from pathlib import Path

import pytest

from chainplan.model import Scenario, parse

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="no reference data in ../shared")


def build(**data):
    """A scenario from plain data."""
    return parse(Scenario, data)


def run(*arguments, **options):
    """Runs the command line in a process of its own."""
    command = [sys.executable, "-m", "chainplan", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)
