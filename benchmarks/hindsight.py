"""How far online methods are from the best plan in hindsight, on the routing-dominated SFC-CEB preset.

Every figure is a share above the proven lower bound. The bound is at most the optimum and `offline` at least,
so the `offline` column is the most by which the other columns overstate the distance to the optimum.
"""

import argparse
import statistics

import chainplan
from chainplan.cli.shared import print_table
from chainplan.registry import DEFAULT_METHOD


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one seed, at 500 requests")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--method", action="append", help="may be repeated")
    given = parser.parse_args()
    methods = given.method or [DEFAULT_METHOD, "sfc-ceb"]
    rows = []
    for requests in (500,) if given.quick else (500, 1000):
        gaps = {name: [] for name in ("offline", *methods)}
        for seed in range(1 if given.quick else given.seeds):
            scenario = chainplan.generate(
                "sfc-ceb", requests=requests, seed=seed, arrivals="wave", price_unit=1
            )
            best = chainplan.simulate(scenario, "offline", time_limit=120)
            for name, listed in gaps.items():
                plan = best if name == "offline" else chainplan.simulate(scenario, name)
                # A bound holds only for plans that place the same requests.
                if not plan.rejected and not best.rejected:
                    listed.append(plan.objective / best.bound - 1)
        rows.append((requests, *map(spell, gaps.values())))
    print_table(("requests", "offline", *methods), rows)


def spell(gaps):
    if not gaps:
        return "rejects some"
    return f"{statistics.fmean(gaps):.2%} (worst {max(gaps):.2%} of {len(gaps)})"


if __name__ == "__main__":
    main()
