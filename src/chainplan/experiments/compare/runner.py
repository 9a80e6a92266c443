"""Runs trials, here or on a cluster, and keeps what is done."""

import hashlib
import logging
import os
import queue
import time
from collections.abc import Generator, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from pathlib import Path

import platformdirs

from chainplan.experiments.compare.cluster import run_on_cluster
from chainplan.experiments.compare.journal import Journal
from chainplan.experiments.compare.results import Comparison
from chainplan.experiments.compare.trials import Attempt, Result, Trial, keys_of
from chainplan.experiments.compare.worker import Worker, attempt, pack
from chainplan.model import InputError
from chainplan.model.errors import shorten

_NOTICE_SECONDS = 10

_log = logging.getLogger(__name__)


def run_trials(
    trials: Iterable[Trial],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    journal: str | os.PathLike[str] | None = None,
) -> Comparison:
    """A result for each trial, in order. Trials that make the same call are run once.

    They run in `workers` processes, by default one for each core and with 0 in this one, or on the Dask
    cluster whose `scheduler` is given. Each outcome but a failure is kept in the `journal`, and used again by
    any run that makes the same call with the same code. Without one, a journal in the user's cache folder
    serves until these very trials have all been run.
    """
    listed = list(trials)
    _check(listed, workers, scheduler)
    keys = keys_of(listed)
    record = _temporary_journal(keys) if journal is None else Journal(Path(journal))
    outcomes = dict(record.outcomes) if record else {}
    left = {key: trial for key, trial in zip(keys, listed, strict=True) if key not in outcomes}
    total = len(set(keys))
    if len(left) < total:
        _log.info("resuming: %s of %s trials are already done", f"{total - len(left):,}", f"{total:,}")
    noticed, writing = time.monotonic(), record
    with closing(
        run_on_cluster(left, scheduler) if scheduler and left else _run_here(left, workers)
    ) as stream:
        for done, (key, outcome) in enumerate(stream, total - len(left) + 1):
            outcomes[key] = outcome
            if writing and outcome.status != "failed":
                try:
                    writing.add(key, outcome)
                except OSError as error:
                    _log.warning("%s: %s; going on without a journal", writing.path, error.strerror)
                    writing = None
            if outcome.message and outcome.status != "refused":
                _log.warning("%s, seed %d: %s", left[key].method, left[key].seed, outcome.message)
            if time.monotonic() > noticed + _NOTICE_SECONDS:
                noticed = time.monotonic()
                _log.info("%s of %s trials done", f"{done:,}", f"{total:,}")
    if record and journal is None and all(outcomes[key].status != "failed" for key in keys):
        record.path.unlink(missing_ok=True)
    return Comparison(
        tuple(
            Result(trial.method, trial.seed, dict(trial.point), *outcomes[key])
            for key, trial in zip(keys, listed, strict=True)
        )
    )


def _check(trials: Sequence[Trial], workers: int | None, scheduler: str | None) -> None:
    if workers is not None and (not isinstance(workers, int) or workers < 0):
        raise InputError(f"expected 0 or more, not {shorten(workers)}", place="workers")
    if scheduler is not None and not scheduler.strip():
        raise InputError("expected an address, such as tcp://head:8786", place="scheduler")
    if workers is not None and scheduler:
        raise InputError("a cluster has its own workers; give a scheduler or workers, not both")
    if workers != 0 and any(trial.task.__module__ == "__main__" for trial in trials):
        raise InputError(
            "workers cannot import a task from the main script; move it to a module, or use workers=0"
        )


def _journal_folder() -> Path:
    return platformdirs.user_cache_path("chainplan") / "journals"


def _temporary_journal(keys: Sequence[str]) -> Journal | None:
    name = hashlib.sha256("".join(sorted(set(keys))).encode()).hexdigest()[:32]
    folder = _journal_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        return Journal(folder / f"{name}.jsonl")
    except (OSError, InputError):
        _log.warning("cannot write in %s, so this run could not resume; name a journal", folder)
        return None


def _run_here(trials: Mapping[str, Trial], count: int | None) -> Generator[tuple[str, Attempt], None, None]:
    if count == 0 or not trials:
        yield from ((key, attempt(trial)) for key, trial in trials.items())
        return
    workers = [Worker() for _ in range(min(count or _cores(), len(trials)))]
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def run(key: str) -> tuple[str, Attempt]:
        worker = idle.get()
        try:
            return key, worker.run(pack(trials[key]))
        finally:
            idle.put(worker)

    pool = ThreadPoolExecutor(len(workers))
    try:
        for future in as_completed([pool.submit(run, key) for key in trials]):
            yield future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.stop()
        pool.shutdown()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
