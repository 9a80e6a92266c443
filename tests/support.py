"""What tests in several folders need."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import chainplan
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


def python(code, **environment):
    """Runs code in a process of its own, which must succeed."""
    command = [sys.executable, "-B", "-c", code]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment, check=False)
    assert done.returncode == 0, done.stderr
    return done


def copy_of_the_package(folder):
    """A copy that a test may edit, and put on PYTHONPATH."""
    source = Path(chainplan.__file__).parent
    return shutil.copytree(source, folder / "chainplan", ignore=shutil.ignore_patterns("__pycache__"))
