"""Compiling: when it happens, what it says, and where the result is kept."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import chainplan

PROBE = """
from chainplan.solving.jit import compiled
from chainplan.engine.probe_step import constant

@compiled
def answer():
    return constant()
"""
STEP = """
from chainplan.solving.jit import step

@step
def constant():
    return {}
"""


def python(code, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    done = subprocess.run(
        [sys.executable, "-B", "-c", code],
        capture_output=True,
        text=True,
        env=inherited | environment,
        check=True,
    )
    return done.stdout.strip(), "compiling" in done.stderr


def test_help_imports_nothing_heavy():
    code = """
import contextlib, io, sys
from chainplan.cli import main
sys.argv = ["chainplan", "place", "--help"]
with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()):
    main()
print(sorted({"numba", "numpy", "highspy", "networkx", "fastapi", "matplotlib"} & set(sys.modules)))
"""
    assert python(code) == ("[]", False)


def test_the_cache_is_outside_the_install_and_follows_every_source_file(tmp_path):
    install = tmp_path / "site" / "chainplan"
    shutil.copytree(Path(chainplan.__file__).parent, install, ignore=shutil.ignore_patterns("__pycache__"))
    (install / "engine" / "probe.py").write_text(PROBE)
    (install / "engine" / "probe_step.py").write_text(STEP.format(1))
    files = set(install.rglob("*"))
    code = "from chainplan.engine.probe import answer; print(answer())"
    # A home that cannot be written, as in many containers, leaves the temporary folder.
    (tmp_path / "file").touch()
    for home in (tmp_path / "home", tmp_path / "file" / "home"):
        places = {"PYTHONPATH": str(install.parent), "TMPDIR": str(tmp_path)}
        places |= {"HOME": str(home), "XDG_CACHE_HOME": str(home / "cache")}
        assert [python(code, **places), python(code, **places)] == [("1", True), ("1", False)]
    (install / "engine" / "probe_step.py").write_text(STEP.format(2))
    assert python(code, **places) == ("2", True)
    assert set(install.rglob("*")) == files
