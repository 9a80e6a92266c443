"""Runs the failures, here or on workers."""

import logging
import time
from collections.abc import Callable
from contextlib import closing

from chainplan.model import ChainplanError, InputError, Plan, Scenario
from chainplan.model.scenario import require_scenario
from chainplan.model.support import RESILIENCE_FIELDS, Gate
from chainplan.planning.stress.preparing import prepared
from chainplan.planning.stress.result import Stress, gathered
from chainplan.planning.stress.sweep import Recovery, Sweep
from chainplan.solving.parallel import check_workers, cores, run_jobs
from chainplan.solving.stopping import check_count

_SECONDS_ALONE = 2.0
"""Workers take about this long to start, so a sweep that ends sooner starts none."""
_MOST_BATCHES = 400


def stress(
    scenario: Scenario,
    plan: Plan,
    *,
    slot: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Stress:
    """Fails each node, link and risk in turn, and finds what becomes of the plan's requests.

    slot: for a plan with a timeline, the moment to test.
    workers: local processes; by default one for each core, and with 0 only this one. The result is the same.
    scheduler: the address of a Dask cluster to use instead.
    progress: called with how many failures are done, and how many there are.

    Raises CheckError if the plan is not valid.
    """
    require_scenario(scenario)
    if not isinstance(plan, Plan):
        raise InputError(f"expected a Plan, not {type(plan).__name__}; `load_plan` reads one", place="plan")
    check_count("slot", 0 if slot is None else slot)
    check_workers(workers, scheduler)
    Gate("stress", RESILIENCE_FIELDS, "leave it out").scenario(scenario)
    sweep, report = Sweep(*prepared(scenario, plan, slot)), progress or (lambda done, total: None)
    failures, done = sweep.possible(), dict[int, Recovery]()
    report(0, len(failures))
    if workers is None and scheduler is None:
        until, workers = time.monotonic() + _SECONDS_ALONE, None if cores() > 1 else 0
        while len(done) < len(failures) and time.monotonic() < until:
            failure = failures[len(done)]
            done[failure] = sweep.recover(failure)
            report(len(done), len(failures))
    left = failures[len(done) :]
    # Nodes come first and hit the most, so each batch takes some of every kind.
    batches = {at: left[at::_MOST_BATCHES] for at in range(min(_MOST_BATCHES, len(left)))}
    with closing(run_jobs(sweep, batches, workers=workers, scheduler=scheduler, noun="failures")) as answers:
        for at, answer in answers:
            if answer.value is None:
                raise ChainplanError(f"a worker could not test its failures: {answer.message}")
            if answer.message:
                logging.getLogger(__name__).warning("a batch of failures was %s", answer.message)
            done.update(zip(batches[at], answer.value, strict=True))
            report(len(done), len(failures))
    return gathered(sweep, done)
