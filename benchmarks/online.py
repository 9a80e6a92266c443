"""`priced` beside the papers' online methods: on the reference traces, and across the presets by load.

A method that rejects requests does not pay for them. So beside each objective stands its acceptance, and
methods are ranked by objective per placed request.
"""

import argparse
import statistics
from pathlib import Path

import chainplan
from chainplan.cli.shared import print_table
from chainplan.experiments.compare import compare

TRACES = Path(__file__).parents[2] / "shared" / "cases" / "online"
BLENDED = {"uunet-3000": 129_114, "abilene-500": 18_864}
ONLINE = ["sfc-ceb", "sfc-ceb:scarcity=0", "rdip", "sfc-map", "ptbp", "ssd", "greedy", "random"]
RIVALS = {"sfc-ceb": ONLINE, "ptbp": ONLINE, "dfsc": [*ONLINE, "dfsc", "sfco-amd"]}
LEVELS = {
    "sfc-ceb": {
        "light": {"requests": 300, "arrivals": "wave"},
        "heavy": {"requests": 1500, "arrivals": "wave", "horizon": 100},
        "overloaded": {"requests": 600, "arrivals": "wave", "horizon": 60, "capacity_scale": 0.01},
    },
    "ptbp": {
        "light": {"requests": 100},
        "heavy": {"requests": 500},
        "overloaded": {"requests": 400, "capacity_scale": 0.1},
    },
    "dfsc": {
        "light": {"requests": 30},
        "heavy": {"requests": 250},
        "overloaded": {"requests": 100, "capacity_scale": 0.1},
    },
}


def on_traces():
    rows = []
    for name, blended in BLENDED.items():
        scenario = chainplan.load(TRACES / f"{name}.json")
        ours = chainplan.simulate(scenario, "priced")
        theirs = [chainplan.simulate(scenario, "sfc-ceb", options={"scarcity": each}) for each in (100, 0)]
        theirs.append(chainplan.simulate(scenario, "rdip"))
        assert not any(plan.rejected for plan in (ours, *theirs))
        costs = [plan.cost.total for plan in theirs]
        rows.append((name, ours.cost.total, blended, *costs, f"{1 - ours.cost.total / min(costs):.1%}"))
    print_table(("trace", "priced", "blended", "sfc-ceb", "with scarcity 0", "rdip", "below the best"), rows)


def on_preset(preset, level, seeds, workers):
    """`priced` against the rival that accepts most, and against the cheapest rival that accepts about as many."""
    design = {"parameters": LEVELS[preset][level], "seeds": seeds}
    results = compare(preset, ["priced", *RIVALS[preset]], workers=workers, **design)
    assert not results.problems, results.problems
    values = {}
    for result in results.results:
        values.setdefault(result.method, []).append(result.values)
    accepted = {name: statistics.fmean(run["acceptance"] for run in runs) for name, runs in values.items()}
    each = {
        name: statistics.fmean(run["objective"] / max(1, run["placed"]) for run in runs)
        for name, runs in values.items()
    }
    most = max(RIVALS[preset], key=accepted.get)
    alike = [name for name in RIVALS[preset] if accepted[name] >= accepted[most] - 0.01]
    best, cheapest = min(alike, key=each.get), min(RIVALS[preset], key=each.get)
    return (
        preset,
        level,
        f"{accepted['priced']:.1%}",
        f"{accepted[most]:.1%} {most}",
        f"{each['priced'] / each[best] - 1:+.1%} {best}",
        f"{each['priced'] / each[cheapest] - 1:+.1%} {cheapest} (accepts {accepted[cheapest]:.0%})",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two seeds in place of ten")
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    if TRACES.is_dir():
        on_traces()
    else:
        print("no reference traces in ../shared; skipping them")
    seeds = 2 if given.quick else 10
    print(
        f"\nMeans of {seeds} seeds. The last two columns are priced's objective per placed request against:"
    )
    headers = (
        "preset",
        "load",
        "priced accepts",
        "best rival",
        "the best that accepts as many",
        "the cheapest of all",
    )
    rows = [on_preset(preset, level, seeds, given.workers) for preset in LEVELS for level in LEVELS[preset]]
    print_table(headers, rows)


if __name__ == "__main__":
    main()
