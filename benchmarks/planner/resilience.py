"""The sets with backups and purchases. The released version refuses both, so it takes no part."""

import json
from statistics import fmean

import families
import published
import textbook
from figures import percent, span

import chainplan

CASES = published.SHARED / "cases"
SIMPLE_TRIAL = 35_044
"""The best known cost of resilient-geant before `auto`."""


def small(bench):
    rows = []
    for name in ("protected", "growing"):
        cases = [json.loads(line) for line in (CASES / f"{name}.jsonl").read_text().splitlines()]
        for method in ("auto", "milp"):
            plans = [
                chainplan.place(chainplan.load(case["scenario"]), method, time_limit=bench.seconds)
                for case in cases
            ]
            assert not any(plan.rejected for plan in plans)
            above = [plan.objective / case["optimum"] - 1 for plan, case in zip(plans, cases, strict=True)]
            counts = sum(each < 1e-6 for each in above), sum(plan.gap == 0 for plan in plans)
            rows.append((name, method, len(cases), *counts, percent(fmean(above)), percent(max(above))))
    return ("cases", "method", "of", "optimal", "proven", "mean above", "worst"), rows


def geant(bench):
    scenario, rows = chainplan.load(CASES / "resilient-geant.json"), []
    for seed in range(101, 106):
        plan = chainplan.place(scenario, time_limit=2 * bench.seconds, seed=seed)
        losses = [
            loss for failure in chainplan.stress(scenario, plan, workers=0).failures for loss in failure.lost
        ]
        avoidable = sum(loss.code not in ("end", "cut") for loss in losses)
        figures = f"{plan.objective:,.0f}", percent(plan.objective / SIMPLE_TRIAL - 1), percent(plan.gap)
        rows.append((seed, sum(each.backup is not None for each in plan.placements), *figures, avoidable))
    return ("seed", "protected", "cost", "above the simple trial", "gap", "avoidable losses"), rows


def purchases(bench):
    """`auto` has 30% of the usual time, and the textbook MIP ten times that."""
    rows = []
    for sizes in ((20, 80, 2), (30, 100, 1.5), (40, 200, 3), (60, 300, 5)):
        above, gaps = [], []
        for seed in (101, 102):
            problem = families.sites_for_sale(seed, *sizes)
            ours = bench.run(bench.save(families.capacitated_location(*problem)), times=0.3)
            assert ours["placed"] == sizes[1]
            above.append(
                ours["objective"]
                / textbook.solve(textbook.capacitated_location(*problem), 3 * bench.seconds)[0]
                - 1
            )
            gaps.append(ours["gap"])
        rows.append((*sizes, span(above), span(gaps)))
    return ("sites", "customers", "room", "auto above HiGHS", "its gap"), rows


def protected(bench):
    """`first` is the time until every request has a pair."""
    rows = []
    for towns, requests in ((25, 250), (100, 250), (100, 1000)):
        run = bench.run(bench.save(families.resilient(101, towns, requests)), times=5.8 * requests / 1000)
        figures = (
            f"{run['objective']:,.0f}",
            percent(run["gap"]),
            run["first"],
            run["seconds"],
            run["gigabytes"],
        )
        rows.append((towns, requests, run["placed"], *figures))
    return ("nodes", "requests", "placed", "objective", "gap", "first", "seconds", "GB"), rows
