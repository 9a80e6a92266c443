"""What a worker does with a trial."""

import math
import traceback
from collections.abc import Iterator, Mapping
from numbers import Real
from pathlib import Path

from chainplan.experiments.compare.trials import Attempt, Measure, Measures, Trial
from chainplan.model import ChainplanError, InputError


def attempt(trial: Trial) -> Attempt:
    """Runs a trial in this process."""
    try:
        return Attempt("ok", tuple(_flatten(trial.task(**trial.arguments))))
    except InputError as error:
        return Attempt("refused", message=str(error))
    except ChainplanError as error:
        return Attempt("failed", message=str(error))
    except (Exception, SystemExit) as error:
        last = traceback.extract_tb(error.__traceback__)[-1]
        where = f"{Path(last.filename).name}, line {last.lineno}"
        return Attempt("failed", message=f"{type(error).__name__}: {error} ({where})")


def _flatten(measures: Measures) -> Iterator[Measure]:
    for metric, given in measures.items():
        if given is None:
            continue
        if isinstance(given, Real | float | int):
            series = [(None, given)]
        else:
            series = list(given.items() if isinstance(given, Mapping) else enumerate(given))  # type: ignore[arg-type]
        for x, value in series:
            if math.isfinite(value):
                yield Measure(str(metric), x if x is None or isinstance(x, str) else float(x), float(value))
