"""`auto` beside the released version and beside HiGHS, on several families of workload.

Every run has all cores to itself. The sets `families`, `large`, `purchases` and `protected` need nothing
but the checkout.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path
from statistics import fmean

sys.path.insert(0, str(Path(__file__).parents[1]))

import families
import published
import resilience
import textbook
from common import ROOT, machine, run_in
from figures import percent, span

import chainplan
from chainplan.cli.shared import print_table

CASES = published.SHARED / "cases"
BEST_KNOWN = {
    "mobile-agis": 22_214,
    "mobile-geant": 26_728,
    "mobile-germany": 18_810,
    "corridors-a": 1_368,
    "corridors-b": 1_609,
}
OLDER = ("agis-30", "internode-100", "abilene-50", "abilene-500", "uunet-200", "uunet-1000")
REPORTED_SEEDS = (101, 102)
"""The planner was tuned on seeds below 100."""


class Bench:
    def __init__(self, folder, seconds, rivals):
        self.folder, self.seconds, self.rivals = Path(folder), seconds, rivals

    def save(self, scenario):
        chainplan.load(scenario).save(self.folder / "scenario.json") if isinstance(
            scenario, dict
        ) else scenario.save(self.folder / "scenario.json")
        return self.folder / "scenario.json"

    def run(self, file, rival=None, seed=0, times=1):
        """Of the present `auto`, or of the rival "released" or "milp". None for a rival that is left out."""
        if rival and rival not in self.rivals:
            return None
        job = {
            "scenario": str(file),
            "method": "milp" if rival == "milp" else "auto",
            "seconds": times * self.seconds,
            "seed": seed,
        }
        return run_in(rival, Path(__file__).with_name("trial.py"), job)


def above(run, placed, objective):
    """How a run compares with a plan of this count and objective."""
    if run is None:
        return "-"
    if "refused" in run:
        return "too large"
    return (
        percent(run["objective"] / objective - 1)
        if run["placed"] == placed
        else f"{run['placed'] - placed:+} placed"
    )


def beside_rivals(bench, name, file):
    ours, released, milp = (bench.run(file, rival) for rival in (None, "released", "milp"))
    count = f"{ours['placed']} of at most {ours['most']}" if ours["most"] else "all"
    rivals = (above(each, ours["placed"], ours["objective"]) for each in (released, milp))
    return (
        name,
        count,
        f"{ours['objective']:,.6g}",
        percent(ours["gap"]),
        percent(released and released["gap"]),
        *rivals,
    )


BESIDE_RIVALS = (
    "case",
    "placed",
    "auto",
    "its gap",
    "released gap",
    "released above auto",
    "milp above auto",
)


def generated(bench):
    cases = (
        (f"{name} {seed}", make(seed)) for name, make in families.FAMILIES.items() for seed in REPORTED_SEEDS
    )
    return BESIDE_RIVALS, [beside_rivals(bench, name, bench.save(data)) for name, data in cases]


def older(bench):
    return BESIDE_RIVALS, [beside_rivals(bench, name, CASES / "batch" / f"{name}.json") for name in OLDER]


def from_the_literature(bench):
    rows, distances = [], []
    for name, optimum in published.OPTIMA.items():
        file = bench.save(published.read(name, families))
        ours, released = bench.run(file), bench.run(file, "released")
        highs = (
            textbook.solve(published.read(name, textbook), bench.seconds)[0] / optimum - 1
            if "milp" in bench.rivals
            else None
        )
        distances.append(ours["objective"] / optimum - 1)
        rows.append(
            (
                name,
                above(ours, ours["placed"], optimum),
                percent(ours["gap"]),
                above(released, ours["placed"], optimum),
                percent(highs),
            )
        )
    return ("instance", "auto", "its gap", "released", "textbook MIP"), [
        *rows,
        ("mean", percent(fmean(distances)), "", "", ""),
    ]


def operators(bench):
    rows = []
    for name, best in (*BEST_KNOWN.items(), ("backbone", None)):
        file = CASES / "batch" / f"{name}.json" if best else ROOT / "examples" / "backbone.yaml"
        ours, released, milp = (
            [bench.run(file, seed=seed) for seed in range(5)],
            bench.run(file, "released"),
            bench.run(file, "milp"),
        )
        best, placed = best or min(run["objective"] for run in ours), len(chainplan.load(file).requests)
        assert all(run["placed"] == placed for run in ours)
        distances, gaps = (
            span([run["objective"] / best - 1 for run in ours]),
            span([run["gap"] for run in ours]),
        )
        rows.append(
            (
                name,
                f"{best:,.6g}",
                distances,
                gaps,
                above(released, placed, best),
                percent(released and released["gap"]),
                above(milp, placed, best),
            )
        )
    return (
        "case",
        "best known",
        "auto above it",
        "its gap",
        "released above it",
        "released gap",
        "milp above it",
    ), rows


def tight(bench):
    cases, runs = [json.loads(line) for line in (CASES / "tight.jsonl").read_text().splitlines()], {}
    for case in cases:
        file = bench.save(case["scenario"])
        for rival in (None, *bench.rivals):
            runs.setdefault(rival or "auto", []).append(bench.run(file, rival))
    rows = []
    for name, results in runs.items():
        distances = [
            run["objective"] / case["objective"] - 1
            for run, case in zip(results, cases, strict=True)
            if run["placed"] == case["placed"]
        ]
        rows.append(
            (
                name,
                f"{len(distances)} of {len(cases)}",
                sum(each <= 0.005 for each in distances),
                percent(fmean(distances)),
                span(distances),
            )
        )
    return ("method", "places the most", "and within 0.5%", "mean above the best known", "range"), rows


def large(bench):
    rows = []
    for requests, times, rivals in ((10_000, 1, ()), (10_000, 5, ("released",)), (100_000, 28, ())):
        sizes = {"topology": "random:500", "requests": requests, "capacity_scale": requests / 10_000}
        file = bench.save(chainplan.generate("sfc-ceb", **sizes))
        for rival in (None, *rivals):
            if run := bench.run(file, rival, times=times):
                figures = f"{run['objective']:,.0f}", percent(run["gap"]), run["seconds"], run["gigabytes"]
                rows.append((rival or "auto", requests, times * bench.seconds, run["placed"], *figures))
    return ("method", "requests", "limit", "placed", "objective", "gap", "seconds", "GB"), rows


SETS = {
    "families": generated,
    "large": large,
    "published": from_the_literature,
    "operators": operators,
    "tight": tight,
    "older": older,
    "small-resilient": resilience.small,
    "geant": resilience.geant,
    "purchases": resilience.purchases,
    "protected": resilience.protected,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", metavar="SET", help=f"any of {', '.join(SETS)}; by default all")
    parser.add_argument("--quick", action="store_true", help="a tenth of the time")
    parser.add_argument(
        "--without", action="append", default=[], choices=["released", "milp"], help="a rival to leave out"
    )
    given = parser.parse_args()
    if unknown := set(given.sets) - set(SETS):
        parser.error(f"unknown set {unknown.pop()}")
    print(machine("highspy"))
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(
            folder,
            1 if given.quick else 10,
            [each for each in ("released", "milp") if each not in given.without],
        )
        for name in given.sets or SETS:
            print(f"\n{name}")
            if name in ("families", "large", "purchases", "protected") or CASES.is_dir():
                print_table(*SETS[name](bench))
            else:
                print("  skipped: no reference cases in ../shared")
            sys.stdout.flush()


if __name__ == "__main__":
    main()
