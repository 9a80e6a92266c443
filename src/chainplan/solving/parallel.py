"""Many jobs, on the local cores or on a Dask cluster."""

import os
import queue
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any, TypeVar

from chainplan.model import InputError
from chainplan.model.errors import shorten
from chainplan.solving.cluster import run_on_cluster
from chainplan.solving.worker import Answer, Worker, pack

Key = TypeVar("Key")


def check_workers(workers: int | None, scheduler: str | None) -> None:
    """Raises InputError unless these suit `run_jobs`."""
    if workers is not None and (not isinstance(workers, int) or workers < 0):
        raise InputError(f"expected 0 or more, not {shorten(workers)}", place="workers")
    if scheduler is not None and not scheduler.strip():
        raise InputError("expected an address, such as tcp://head:8786", place="scheduler")
    if workers is not None and scheduler:
        raise InputError("a cluster has its own workers; give a scheduler or workers, not both")


def run_jobs(
    function: Callable[[Any], Any],
    jobs: Mapping[Key, Any],
    *,
    workers: int | None,
    scheduler: str | None,
    noun: str,
) -> Generator[tuple[Key, Answer], None, None]:
    """The answers of `function(job)` as they come in. Closing the generator ends the workers.

    They run in `workers` processes, by default one for each core and with 0 in this one, or on a cluster. Each
    process unpickles the function once, so it may be an object that is costly to build. Notices call jobs `noun`.
    """
    if workers == 0 or not jobs:
        yield from ((key, Answer(function(job))) for key, job in jobs.items())
    elif scheduler:
        yield from run_on_cluster(pack(function), jobs, scheduler, noun)
    else:
        yield from _run_here(pack(function), jobs, min(workers or cores(), len(jobs)))


def _run_here(
    function: bytes, jobs: Mapping[Key, Any], count: int
) -> Generator[tuple[Key, Answer], None, None]:
    workers = [Worker() for _ in range(count)]
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def run(key: Key) -> tuple[Key, Answer]:
        worker = idle.get()
        try:
            return key, worker.run(function, pack(jobs[key]))
        finally:
            idle.put(worker)

    pool = ThreadPoolExecutor(len(workers))
    try:
        for future in as_completed([pool.submit(run, key) for key in jobs]):
            yield future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.stop()
        pool.shutdown()


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
