"""`auto` beside `milp` and `exact` on the reference cases, and its growth to 10,000 requests on 500 nodes."""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path

import chainplan
from chainplan.cli.shared import print_table

CASES = Path(__file__).parents[2] / "shared" / "cases" / "batch"
# The best cost and the best bound that the cases list.
LISTED = {
    "agis-30": (5.054673, 5.054673),
    "internode-100": (14.567759, 14.567759),
    "abilene-50": (123.15, 117.56),
    "abilene-500": (1161.2, 1092.9),
    "uunet-200": (512.8, 444.8),
    "uunet-1000": (2588.3, 2328.9),
}
GROWTH = """
import json, resource, sys, time, chainplan
requests, limit = int(sys.argv[1]), float(sys.argv[2])
chainplan.place(chainplan.generate("sfc-ceb", requests=2))
scenario = chainplan.generate("sfc-ceb", topology="random:500", requests=requests)
exact = chainplan.place(scenario, "exact").objective
began = time.monotonic()
plan = chainplan.place(scenario, time_limit=limit)
seconds, peak = time.monotonic() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
print(json.dumps([len(plan.placements), exact, plan.objective, plan.bound, f"{plan.gap:.1%}", seconds, peak]))
"""


def cost(plan):
    total = len(plan.placements) + len(plan.rejected)
    return f"{len(plan.placements)} of {total} placed" if plan.rejected else f"{plan.objective:,.7g}"


def reference_cases(limit, seed, with_milp):
    chainplan.place(chainplan.generate("sfc-ceb", requests=2))
    rows = []
    for name, (best, bound) in LISTED.items():
        scenario = chainplan.load(CASES / f"{name}.json")
        began = time.monotonic()
        plan = chainplan.place(scenario, time_limit=limit, seed=seed)
        seconds = time.monotonic() - began
        ours = (cost(plan), f"{plan.bound:,.7g}", f"{plan.gap:.2%}", f"{seconds:.1f}")
        milp = cost(chainplan.place(scenario, "milp", time_limit=6 * limit)) if with_milp else "-"
        rows.append((name, *ours, f"{best:,}", f"{bound:,}", milp, cost(chainplan.place(scenario, "exact"))))
    headers = (
        "case",
        "auto",
        "bound",
        "gap",
        "s",
        "listed cost",
        "listed bound",
        f"milp, {6 * limit:g} s",
        "exact",
    )
    print_table(headers, rows)


def growth(sizes, limit):
    rows = []
    for requests in sizes:
        done = subprocess.run(
            [sys.executable, "-c", GROWTH, str(requests), str(limit)], check=True, stdout=subprocess.PIPE
        )
        rows.append((requests, *json.loads(done.stdout)))
    print(f"\nThe sfc-ceb preset on 500 nodes, with a time limit of {limit:g} s")
    print_table(("requests", "placed", "exact", "auto", "bound", "gap", "s", "peak MB"), rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the time, and of the requests")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--skip", action="append", default=[], choices=["cases", "milp", "growth"])
    given = parser.parse_args()
    if not CASES.is_dir():
        print("no reference cases in ../shared; skipping them")
    elif "cases" not in given.skip:
        reference_cases(1 if given.quick else 10, given.seed, "milp" not in given.skip)
    if "growth" not in given.skip:
        growth(*(((100, 1000), 5) if given.quick else ((1000, 10_000), 50)))


if __name__ == "__main__":
    main()
