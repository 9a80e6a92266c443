"""Every single failure of a large plan, through the command line.

Target: 500 nodes and 10,000 requests in two minutes on two cores. One series adds nodes and the other requests.
Capacity grows with the requests, so every size loads the network alike. `exact` makes each plan, and protects
nothing, so every request that a failure hits must be searched for. Times are wall seconds for the whole command,
with loading, checking and the report. Growth is the exponent of the time between one size and the next.
"""

import argparse
import json
import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import machine

from chainplan import generate, place
from chainplan.cli.shared import print_table

MOST_SECONDS = 120
REQUESTS_AT_PRESET_CAPACITY = 10_000


def measure(nodes, requests, workers):
    """The failures, the requests hit and lost over all of them, the seconds, and the page's megabytes."""
    scale = requests / REQUESTS_AT_PRESET_CAPACITY * 500 / nodes
    scenario = generate("sfc-ceb", topology=f"random:{nodes}", requests=requests, capacity_scale=scale)
    with tempfile.TemporaryDirectory() as folder:
        given, plan, result, page = (
            Path(folder, name) for name in ("in.json", "plan.json", "out.json", "out.html")
        )
        scenario.save(given)
        place(scenario, "exact").save(plan)
        command = [sys.executable, "-m", "chainplan", "stress", given, plan, "-o", result, "--report", page]
        start = time.monotonic()
        subprocess.run([*command, "--workers", str(workers)], check=True, stdout=subprocess.DEVNULL)
        seconds, failures = time.monotonic() - start, json.loads(result.read_text())["failures"]
        hit, lost = (sum(len(each[name]) for each in failures) for name in ("hit", "lost"))
        return len(failures), hit, lost, seconds, page.stat().st_size / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="up to 60 nodes and 400 requests")
    parser.add_argument("--workers", type=int, default=2)
    given = parser.parse_args()
    nodes, requests = (60, 400) if given.quick else (500, 10_000)
    print(machine())
    largest = measure(nodes, requests, given.workers)
    for name, sizes in (
        ("nodes", [(nodes // 4, requests), (nodes // 2, requests)]),
        ("requests", [(nodes, requests // 4), (nodes, requests // 2)]),
    ):
        rows, before = [], None
        measured = [(size, measure(*size, given.workers)) for size in sizes]
        for size, (failures, hit, lost, seconds, page) in [*measured, ((nodes, requests), largest)]:
            growth = f"{math.log2(seconds / before):.2f}" if before else ""
            rows.append((*size, failures, hit, lost, seconds, 1e6 * seconds / hit, page, growth))
            before = seconds
        print(f"\ndoubling the {name}, with {given.workers} workers")
        print_table(
            ("nodes", "requests", "failures", "hit", "lost", "seconds", "µs a hit", "page MB", "growth"), rows
        )
    met = largest[3] <= MOST_SECONDS
    print(f"\ntarget {'met' if met else 'MISSED'}{' at this small size' * given.quick}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
