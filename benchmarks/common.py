"""What the comparisons share: rivals' environments, and a line that says what was measured on."""

import io
import json
import os
import platform
import subprocess
import sys
import tempfile
import venv
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import chainplan

ROOT = Path(__file__).parents[1]
RELEASED = "3885654"
"""The commit of the latest release."""
CACHE = Path(
    os.environ.get("CHAINPLAN_PEERS")
    or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "chainplan-peers")
)


@dataclass(frozen=True)
class Environment:
    """A rival in a virtual environment of its own, which is made on first use and then kept."""

    package: str
    version: str
    needs: tuple[str, ...]
    """Installed in place of the dependencies that the package declares."""

    def __str__(self):
        return f"{self.package} {self.version}"

    def python(self):
        folder = CACHE / f"{self.package}-{self.version}-py{platform.python_version()}"
        python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
        receipt = folder / "installed.txt"
        if not receipt.exists() or receipt.read_text() != repr(self):
            print(f"installing {self} in {folder}", file=sys.stderr)
            venv.create(folder, clear=True, symlinks=os.name != "nt")
            # Wheels only, so that installing runs none of the rival's code.
            pip = [sys.executable, "-m", "pip", "--python", python, "install", "--quiet", "--no-compile"]
            pip += ["--only-binary", ":all:", "--disable-pip-version-check"]
            subprocess.run([*pip, *self.needs], check=True)
            subprocess.run([*pip, "--no-deps", f"{self.package}=={self.version}"], check=True)
            receipt.write_text(repr(self))
        return python

    def run(self, script, job):
        """Runs `script JOB ANSWER` there, in a scratch folder. Both files are JSON."""
        python = self.python()
        with tempfile.TemporaryDirectory() as folder:
            asked, answered = Path(folder, "job.json"), Path(folder, "answer.json")
            asked.write_text(json.dumps(job))
            settings = {"MPLBACKEND": "agg", "PYTHONHASHSEED": "0", "PYTHONPATH": "", "OMP_NUM_THREADS": "1"}
            subprocess.run(
                [python, Path(script).resolve(), asked, answered],
                cwd=folder,
                env=os.environ | settings,
                stdout=subprocess.DEVNULL,
                check=True,
            )
            return json.loads(answered.read_text())


VIRNE = Environment(
    "virne", "0.5.0", ("numpy", "networkx", "pandas", "scipy", "pyyaml", "tqdm", "ortools", "matplotlib")
)


def run_in(version, script, job):
    """Runs `script JOB` with this checkout's chainplan or the released one. Returns the JSON that it prints."""
    source = ROOT / "src"
    if version == "released":
        source = CACHE / f"chainplan-{RELEASED}" / "src"
        if not source.is_dir():
            archive = subprocess.run(
                ["git", "archive", "--format=zip", RELEASED, "src"], cwd=ROOT, check=True, capture_output=True
            )
            zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(source.parent)
    command = [sys.executable, "-P", Path(script).resolve(), json.dumps(job)]
    return json.loads(
        subprocess.run(
            command, env=os.environ | {"PYTHONPATH": str(source)}, check=True, stdout=subprocess.PIPE
        ).stdout
    )


def machine(*packages):
    """The processor and the versions, with those of further installed packages."""
    processor = platform.processor() or platform.machine()
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        processor = next(line for line in lines if line.startswith("model name")).partition(":")[2].strip()
    versions = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy", *packages))
    return (
        f"{processor}, {os.cpu_count()} cores; {platform.system()}; Python {platform.python_version()}, "
        f"chainplan {chainplan.__version__}, {versions}"
    )
