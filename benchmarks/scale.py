"""Many requests, and many nodes, through the command line.

Targets: 100,000 requests on 500 nodes load, place and check in under 2 GB, in time linear in their number; and
10,000 nodes need no table of all pairs. Capacity grows with the requests, so both sizes load the network alike.
Each command is a process of its own, and `place` includes loading, checking and writing. Times are CPU seconds.
The time a request leaves out the start-up, which is what the same command takes for one request.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from common import machine

from chainplan.cli.shared import print_table

MOST_BYTES = 2e9
MOST_SLOWDOWN = 1.5
REQUESTS_AT_PRESET_CAPACITY = 10_000
BYTES_PER_PAIR = 8


class Usage(NamedTuple):
    seconds: float
    peak: int


def run(*arguments):
    child = subprocess.Popen(
        [sys.executable, "-m", "chainplan", *map(str, arguments)], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, child.args)
    return Usage(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))


def measure(nodes, requests, setting, steps=("load", "place", "check")):
    """What each step takes, and how many requests were placed."""
    with tempfile.TemporaryDirectory() as folder:
        scenario, plan = Path(folder, "scenario.json"), Path(folder, "plan.json")
        sizes = ("--topology", f"random:{nodes}", "--requests", requests)
        run("generate", "sfc-ceb", *sizes, "--set", setting, "-o", scenario)
        commands = {
            "load": ("check", scenario),
            "place": ("place", scenario, "--method", "exact", "-o", plan),
            "check": ("check", scenario, plan),
        }
        usages = {step: run(*commands[step]) for step in steps}
        # A child's peak starts from its parent's, so the plan must not be parsed whole here.
        placed = json.loads(plan.read_text(), object_pairs_hook=lambda pairs: count_placements(dict(pairs)))
        return usages, placed


def count_placements(fields):
    return len(fields.get("placements", ()))


def many_requests(large):
    measure(50, 1, "capacity_scale=1", ["place"])  # Compiles the kernel, if it is not cached.
    start_up, _ = measure(500, 1, "capacity_scale=1")
    rows, totals, peak = [], [], 0
    for requests in (large // 10, large):
        usages, placed = measure(500, requests, f"capacity_scale={requests / REQUESTS_AT_PRESET_CAPACITY}")
        each = {step: (usage.seconds - start_up[step].seconds) / requests for step, usage in usages.items()}
        for step, usage in usages.items():
            rows.append((requests, placed, step, usage.seconds, 1e6 * each[step], usage.peak / 1e9))
            peak = max(peak, usage.peak)
        totals.append(sum(each.values()))
    print("\n500 nodes; start-up " + ", ".join(f"{s} {u.seconds:.1f} s" for s, u in start_up.items()))
    print_table(("requests", "placed", "step", "seconds", "µs a request", "peak GB"), rows)
    slowdown = totals[1] / totals[0]
    print(f"{slowdown:.2f} times the time a request, in {peak / 1e9:.2f} GB")
    return slowdown <= MOST_SLOWDOWN and peak < MOST_BYTES, start_up["place"]


def many_nodes(nodes, requests, start_up):
    rows, table, met = [], BYTES_PER_PAIR * nodes**2, True
    for share in (0.25, 1):
        usages, placed = measure(nodes, requests, f"host_share={share}", ["place"])
        seconds, peak = usages["place"]
        growth = peak - start_up.peak
        rows.append((nodes, round(100 * share), placed, seconds, peak / 1e9, growth / 1e9, table / 1e9))
        met = met and growth < table
    print(f"\nplacing {requests:,} requests; the table would hold one 8-byte distance for each pair of nodes")
    print_table(("nodes", "% hosting", "placed", "seconds", "peak GB", "GB over start-up", "table GB"), rows)
    return met


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--quick", action="store_true", help="10,000 requests against 1,000; 20 on 10,000 nodes"
    )
    given = parser.parse_args()
    print(machine())
    linear, start_up = many_requests(10_000 if given.quick else 100_000)
    sparse = many_nodes(10_000, 20 if given.quick else 1000, start_up)
    met = linear and sparse
    print(f"\ntargets {'met' if met else 'MISSED'}{' at this small size' * given.quick}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
