"""Market methods on the preset of Chen and Yen, at their bid step. Times are CPU seconds within this run.

Welfare is shown as a share of the tightest bound that was proven, so the share of the optimum is no less.
"""

import argparse
import sys
import time
from statistics import fmean

from chainplan.cli.shared import print_table
from chainplan.experiments.presets import generate
from chainplan.market import METHODS, trade

BID_STEP = 50
TARGET = 0.97


def timed(scenario, method, seed, limit):
    start = time.process_time()
    outcome = trade(
        scenario,
        method,
        bid_step=BID_STEP,
        seed=seed,
        time_limit=limit if method == "optimum" else None,
        vcg=False,
        audit=False,
    )
    return outcome, time.process_time() - start


def compare(services, seeds, limit):
    """Prints a table, and returns the default method's worst share of the bound."""
    scenarios = [generate("market", requests=services, seed=seed) for seed in range(seeds)]
    runs = {
        method: [timed(scenario, method, seed, limit) for seed, scenario in enumerate(scenarios)]
        for method in METHODS
    }
    bounds = [min(runs[method][at][0].bound for method in ("auto", "optimum")) for at in range(seeds)]
    rows, worst = [], {}
    for method, results in runs.items():
        outcomes, seconds = zip(*results, strict=True)
        shares = [outcome.welfare / bound for outcome, bound in zip(outcomes, bounds, strict=True)]
        worst[method] = min(shares)
        figures = [(len(o.deals), o.buyer_profit, o.provider_profit, o.rounds) for o in outcomes]
        means = map(fmean, zip(*figures, strict=True))
        rows.append((method, 100 * fmean(shares), 100 * min(shares), *means, round(fmean(seconds), 2)))
    print(f"{services} services, 5 providers, mean of {seeds} seed{'s' * (seeds > 1)}")
    print_table(("Method", "% of bound", "Worst", "Served", "Buyers", "Providers", "Rounds", "Seconds"), rows)
    print(flush=True)
    return worst["auto"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one seed, and 200 services only")
    quick = parser.parse_args().quick
    trade(generate("market", requests=5), "optimum")  # Loads the compiled search and the solver.
    sizes, seeds, limit = ((200,), 1, 2) if quick else ((50, 200, 350, 500), 3, 8)
    worst = min(compare(services, seeds, limit) for services in sizes)
    verdict = "met" if worst >= TARGET else "MISSED"
    print(f"auto reaches at least {worst:.2%} of the bound; the target of {TARGET:.0%} is {verdict}.")
    return int(worst < TARGET)


if __name__ == "__main__":
    sys.exit(main())
