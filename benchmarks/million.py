"""A million requests on about 50 nodes, against a tenth as many.

Targets: simulated and checked in under 4 GB, at no more than twice the time per request. Each size runs in a
process of its own, and its memory includes the scenario. Times are CPU seconds, compared within this run.
"""

import argparse
import multiprocessing
import resource
import sys
import time

import chainplan
from chainplan.cli.shared import print_table
from chainplan.registry import DEFAULT_METHOD

MOST_BYTES = 4e9
MOST_SLOWDOWN = 2


def trace(requests, rate):
    return chainplan.generate(
        "sfc-ceb", topology="random:50", requests=requests, arrivals="random", arrival_rate=rate
    )


def measure(requests, method, rate):
    chainplan.simulate(trace(200, rate), method)
    scenario, times = trace(requests, rate), {}
    began = time.process_time()
    plan = chainplan.simulate(scenario, method, decision_times=times)
    seconds = time.process_time() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return len(plan.placements), len(plan.timeline), seconds / requests, peak


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="20,000 requests against 2,000")
    parser.add_argument("--method", default=DEFAULT_METHOD)
    parser.add_argument("--rate", type=float, default=5, help="arrivals per slot")
    given = parser.parse_args()
    large = 20_000 if given.quick else 1_000_000
    rows = []
    for requests in (large // 10, large):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            placed, periods, each, peak = pool.apply(measure, (requests, given.method, given.rate))
        rows.append((requests, placed, periods, 1e6 * each, peak / 1e9))
    print_table(("requests", "placed", "periods", "µs a request", "peak GB"), rows)
    slowdown = rows[1][3] / rows[0][3]
    met = slowdown <= MOST_SLOWDOWN and peak < MOST_BYTES
    print(f"{given.method}: {slowdown:.2f} times the time per request, in {peak / 1e9:.2f} GB")
    print(f"targets {'met' if met else 'MISSED'}{' at this small size' * given.quick}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
