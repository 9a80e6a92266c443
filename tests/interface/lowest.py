"""What `make lowest` runs: the main jobs, on the lowest version of every direct dependency.

With `--pins` it prints those versions. It needs nothing beyond them, and so does not use pytest.
"""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import tomllib
from contextlib import chdir
from pathlib import Path

from tests.interface.servers import serving

ROOT = Path(__file__).parents[2]
JOBS = """
--help
place --help
schema
schema plan
methods
place first.yaml -o plan.json --report plan.html
place first.yaml -m milp
place first.yaml -m exact
place backbone.yaml --iterations 20
check first.yaml plan.json
export usage first.yaml plan.json
generate sfc-ceb --topology Abilene --requests 20 --set arrivals=wave -o trace.yaml
simulate trace.yaml --bound --report trace.html
compare trace.yaml -m priced,sfc-ceb --workers 1 --report methods.html
import --template network.xlsx
import network.xlsx -o workbook.yaml
import walkthrough/network.gml walkthrough/sites.csv walkthrough/descriptors -o imported.yaml
market market.yaml --report market.html
market market.yaml -m optimum
federate federation.yaml --split nucleolus --report federation.html
place domains.yaml -m quoted
split domains.yaml -o operators
"""
MISTAKES = {
    "place": "Missing argument",
    "place first.yaml --seed x": "Invalid value",
    "place absent.yaml": "error:",
}


def pins():
    """Each dependency that a user can install, at its lower bound."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [
        each for name, group in project["optional-dependencies"].items() if name != "dev" for each in group
    ]
    for requirement in project["dependencies"] + extras:
        if not requirement.startswith("chainplan["):
            bound = re.match(r"([^<>=]+)>=([^,]+)", requirement)
            assert bound, f"{requirement} has no lower bound"
            yield f"{bound[1]}=={bound[2]}"


def command(line, code=0, says=""):
    done = subprocess.run(
        [sys.executable, "-m", "chainplan", *shlex.split(line)], capture_output=True, text=True, check=False
    )
    assert done.returncode == code and says in done.stderr and "Traceback" not in done.stderr, done.stderr


def service():
    request = {"id": "a", "source": "chicago", "target": "oregon", "rate": 5, "chain": ["firewall"]}
    with serving("first.yaml") as http:
        for method, path, body, status in [
            ("GET", "/healthz", None, 200),
            ("POST", "/v1/quotes", request, 200),
            ("POST", "/v1/placements?hold=60", request, 201),
            ("POST", "/v1/placements/a/confirm", None, 200),
            ("POST", "/v1/placements", {"id": "b"}, 422),
            ("GET", "/v1/placements?limit=0", None, 422),
            ("PUT", "/v1/drains/nodes/denver?dry_run=true", None, 200),
            *(
                ("GET", f"/v1/{view}", None, 200)
                for view in ("placements?after=0", "plan", "usage", "network")
            ),
            *(("GET", page, None, 200) for page in ("/report", "/metrics", "/openapi.json")),
            ("DELETE", "/v1/placements/a", None, 204),
        ]:
            answer = http.request(method, path, json=body)
            assert answer.status_code == status, f"{method} {path}: {answer.status_code} {answer.text}"


def main():
    jobs = [(line, command, (line,)) for line in JOBS.strip().splitlines()]
    jobs += [(f"{line} (a mistake)", command, (line, 2, says)) for line, says in MISTAKES.items()]
    failed = 0
    with (
        tempfile.TemporaryDirectory() as folder,
        chdir(shutil.copytree(ROOT / "examples", Path(folder, "work"))),
    ):
        for name, job, arguments in [*jobs, ("serve", service, ())]:
            try:
                job(*arguments)
                print(f"ok      {name}", flush=True)
            except AssertionError as error:
                print(f"FAILED  {name}\n{error}", flush=True)
                failed += 1
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(print(*pins(), sep="\n") if "--pins" in sys.argv else main())
