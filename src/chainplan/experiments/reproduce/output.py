"""What a reproduction leaves in its folder."""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

import chainplan
from chainplan.experiments.reproduce.claims import RULE
from chainplan.experiments.reproduce.samples import Samples, Table, interval
from chainplan.experiments.reproduce.study import Reproduction, Settings
from chainplan.model import open_atomic
from chainplan.report.figures import Line, Panel, Point, save_figure
from chainplan.report.page import assets, template
from chainplan.simulation.tables import write_csv

_INDEX = "index.html"
_CLAIMS = "claims.csv"


def files(experiments: Iterable[str]) -> list[str]:
    """The names that `write` gives."""
    return [_INDEX, _CLAIMS, *(f"{name}.{suffix}" for name in experiments for suffix in ("csv", "svg"))]


def write(folder: Path, outcomes: Sequence[Reproduction], settings: Settings) -> None:
    """The page comes last, so that it never links to a file that is not there."""
    for outcome in outcomes:
        outcome.comparison.save(folder / f"{outcome.name}.csv")
        save_figure(folder / f"{outcome.name}.svg", outcome.experiment.title, panels(outcome))
    claims = [claim for outcome in outcomes for claim in outcome.claims()]
    write_csv(folder / _CLAIMS, [list(claims[0]), *(list(claim.values()) for claim in claims)])
    with open_atomic(folder / _INDEX) as stream:
        stream.write(_page(outcomes, settings))


def panels(outcome: Reproduction) -> list[Panel]:
    """The experiment's plots, as means with intervals."""
    return [
        Panel(plot.title, plot.x_label, [_line(*each) for each in plot.lines.items()], plot.scale)
        for plot in outcome.experiment.plots(Table(outcome.comparison.results))
    ]


def _line(label: str, samples: Samples) -> Line:
    estimates = {x: interval(by_seed.values()) for x, by_seed in samples.items()}
    return Line(label, [Point(x, each.mean, each.low, each.high) for x, each in estimates.items()])


def _page(outcomes: Sequence[Reproduction], settings: Settings) -> str:
    rows = [(outcome, finding) for outcome in outcomes for finding in outcome.findings]
    headline = [(outcome, finding) for outcome, finding in rows if finding.claim.headline]
    return template(__package__, ".", _INDEX).render(
        style=assets(("page.css",)),
        version=chainplan.__version__,
        settings=settings,
        rule=RULE,
        outcomes=outcomes,
        headline=headline,
        verdicts=Counter(finding.verdict for _, finding in headline),
        others=[(outcome, each) for outcome, each in rows if each.claim.test and not each.claim.headline],
        ours=[(outcome, finding) for outcome, finding in rows if not finding.claim.test],
        problems=sum(len(outcome.comparison.problems) for outcome in outcomes),
    )
