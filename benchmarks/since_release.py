"""The time of a quote, beside the released version. The two take turns, and each request counts its fastest time."""

import json
import math
import statistics
import sys
import time
from dataclasses import replace

import chainplan

METHODS = ("exact", "priced")


def fastest_times(repeats):
    scenario = chainplan.generate("sfc-ceb", topology="sndlib/germany50", requests=200)
    # Copies, as an orchestrator would send them: the engine has not seen these objects before.
    requests, times = [replace(request) for request in scenario.requests], {}
    for method in METHODS:
        engine, times[method] = chainplan.Engine(scenario, method), [math.inf] * len(requests)
        for _ in range(repeats):
            for at, request in enumerate(requests):
                began = time.perf_counter()
                engine.quote(request)
                times[method][at] = min(times[method][at], time.perf_counter() - began)
    return times


def main():
    from common import machine, run_in

    from chainplan.cli.shared import print_table

    runs = {"released": [], "present": []}
    for _ in range(2 if "--quick" in sys.argv else 6):
        for version, results in runs.items():
            results.append(run_in(version, __file__, 50))
    rows = []
    for method in METHODS:
        old, new = (
            1e6 * statistics.median(map(min, *(each[method] for each in results)))
            for results in runs.values()
        )
        rows.append((method, old, new, new / old))
    print(machine())
    print_table(("method", "released µs", "present µs", "ratio"), rows)


if __name__ == "__main__":
    print(json.dumps(fastest_times(int(sys.argv[1])))) if sys.argv[1:] and sys.argv[1].isdigit() else main()
