"""Replays a trace through one placer. It runs in every peer's environment, so it needs only Python.

A placer is made from the job, and has these methods:

- `prepare(request)` puts a request in the placer's own terms.
- `place(prepared)` decides and reserves. It alone is timed.
- `settle(prepared, outcome)` returns the hosts and each leg's nodes, or None once it has undone a rejection.
- `release(prepared, outcome)` frees what a request took.
- `free()` lists what is left of every capacity.
"""

import gc
import heapq
import json
import sys
import time
from pathlib import Path


def replay(make_placer, job):
    """Answers and CPU seconds for each request, in order, until the job's patience runs out."""
    began = time.process_time()
    placer = make_placer(job)
    setup = time.process_time() - began
    empty = placer.free()
    # A full collection would bill one request for scanning the whole trace.
    gc.collect()
    gc.freeze()
    answers, seconds, active, spent = [], [], [], 0.0
    for at, request in enumerate(job["requests"]):
        if spent > job["patience"]:
            break
        while active and active[0][0] <= request["arrival"]:
            placer.release(*heapq.heappop(active)[2:])
        prepared = placer.prepare(request)
        began = time.process_time()
        outcome = placer.place(prepared)
        seconds.append(time.process_time() - began)
        spent += seconds[-1]
        answers.append(placer.settle(prepared, outcome))
        if answers[-1]:
            heapq.heappush(active, (request["arrival"] + request["duration"], at, prepared, outcome))
    gc.unfreeze()
    for _, _, prepared, outcome in active:
        placer.release(prepared, outcome)
    # A leak would lower a peer's acceptance through no fault of its method.
    if placer.free() != empty:
        raise AssertionError("the network is not empty after every request has left")
    return {"setup": setup, "answers": answers, "seconds": seconds}


def serve(make_placer):
    """The main program of a peer's script."""
    asked, answered = map(Path, sys.argv[1:])
    answered.write_text(json.dumps(replay(make_placer, json.loads(asked.read_text()))))
