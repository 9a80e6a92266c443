"""Jobs on a Dask cluster."""

import logging
from collections.abc import Generator, Mapping
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import islice
from typing import Any, TypeVar

from chainplan.model import ChainplanError, InputError
from chainplan.solving.worker import Answer, pack, run_on_this_thread

Key = TypeVar("Key")

_CONNECT_SECONDS = 10

_log = logging.getLogger(__name__)


def run_on_cluster(
    function: bytes, jobs: Mapping[Key, Any], address: str, noun: str
) -> Generator[tuple[Key, Answer], None, None]:
    """Answers as they come in. Dask hands the jobs of a worker that dies to the others."""
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            "a cluster needs Dask: pip install '.[cluster]' in the checkout", place="scheduler"
        ) from error
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"cannot reach {address!r}: {error}", place="scheduler") from error
    waiting = iter(jobs.items())
    running: dict[Any, Key] = {}
    workers = None
    try:
        # As a task's result the function travels once to each worker and, unlike scattered data, outlives any.
        shared = client.submit(bytes, function, pure=False)
        while True:
            workers = _count_threads(client, workers, noun)
            # A job may carry a scenario, so only a few wait on the scheduler at a time.
            for key, job in islice(waiting, max(0, 8 + 4 * sum(workers.values()) - len(running))):
                running[client.submit(run_on_this_thread, shared, pack(job), pure=False)] = key
            if not running:
                return
            with suppress(TimeoutError), client.as_current():
                distributed.wait(list(running), timeout=2, return_when="FIRST_COMPLETED")
            for future in [each for each in running if each.done()]:
                yield running.pop(future), _answer(future)
    except (OSError, CancelledError) as error:
        raise ChainplanError(f"lost the scheduler at {address!r}; run this again") from error
    finally:
        with suppress(OSError):
            client.close(timeout=_CONNECT_SECONDS)


def _count_threads(client: Any, before: Mapping[str, int] | None, noun: str) -> dict[str, int]:
    """Each worker's threads. Logs the workers that have left."""
    if client.status != "running":
        raise ConnectionError(client.status)
    workers: dict[str, int] = client.nthreads()
    for address in sorted((before or {}).keys() - workers.keys()):
        _log.warning("worker %s has left; its %s go to the others", address, noun)
    if not workers and before != {}:
        _log.warning("the cluster has no workers; waiting for one")
    return workers


def _answer(future: Any) -> Answer:
    try:
        answer: Answer = future.result()
    except Exception as error:
        if future.status != "error":
            raise ConnectionError(future.status) from error
        return Answer(message=f"{type(error).__name__} on the cluster: {error}")
    return answer
