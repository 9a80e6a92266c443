"""Compiles or loads the searches outside any transaction, so that none holds the ledger's lock meanwhile."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

from chainplan.methods.engine import Engine
from chainplan.model import Flow, Function, InputError, Link, Node, Placement, Request, Scenario, Stage
from chainplan.service.errors import unavailable

logger = logging.getLogger(__name__)

EngineMaker = Callable[[Scenario], Engine]

_MOST_WAITING = 16
"""Callers that wait for the graph search. More would fill the queue that all callers share."""
_WAIT_SECONDS = 15.0
"""Less than the time that a shutdown gives the calls in progress."""
_POLL_SECONDS = 0.05


class NotCompiledError(Exception):
    """The work needs the graph search, and has changed nothing. Do it again once that is ready."""


def warm_up(new_engine: EngineMaker) -> None:
    """Compiles or loads all that a chain needs."""
    request = Request(id="r", source="a", target="b", rate=1, chain=(Stage(function="f"),))
    for scenario in _scenarios():
        # A method may refuse either kind of sharing.
        with suppress(InputError):
            engine = new_engine(scenario)
            if isinstance(placement := engine.admit(request), Placement):
                engine.admit(replace(request, id="given"), placement)
                engine.admit(replace(request, id="big", rate=100), placement)
            engine.quote(replace(request, id="huge", rate=100))
            engine.quote(replace(request, id="urgent", max_delay=0.5))


class GraphSearch:
    """The search for graphs. It takes long to compile, so a service that sees no graph never does."""

    def __init__(self, new_engine: EngineMaker) -> None:
        self._new_engine = new_engine
        self.ready = False
        self._thread: threading.Thread | None = None
        self._waiting = 0

    def load(self) -> None:
        """Compiles or loads it in this thread, on an engine of its own."""
        flow = Flow(source="a", chain=("s",), target="b", rate=1)
        stages = (Stage(id="s", function="f"),)
        try:
            for scenario in _scenarios():
                # A method may refuse graphs, or either kind of sharing.
                with suppress(InputError):
                    engine = self._new_engine(scenario)
                    for each in (flow, replace(flow, rate=100), replace(flow, max_delay=0.5)):
                        engine.quote(Request(id="r", stages=stages, flows=(each,)))
        except Exception:
            # The callers then meet the same fault, and get its answer.
            logger.exception("the graph search did not load")
        self.ready = True

    async def wait(self) -> None:
        """Loads it in the background. Raises a 503 ServiceError if that takes too long. For one event loop."""
        if self._thread is None:
            logger.info("loading the graph search")
            self._thread = threading.Thread(target=self.load, name="graph search", daemon=True)
            self._thread.start()
        end = time.monotonic() + (_WAIT_SECONDS if self._waiting < _MOST_WAITING else 0)
        self._waiting += 1
        try:
            while not self.ready:
                if time.monotonic() >= end:
                    raise unavailable(
                        "the search for graphs is still compiling; nothing was changed, so retry"
                    )
                await asyncio.sleep(_POLL_SECONDS)
        finally:
            self._waiting -= 1


def _scenarios() -> Iterator[Scenario]:
    scenario = Scenario(
        nodes=(Node(id="a", capacity={"cpu": 2}), Node(id="b", capacity={"cpu": 2})),
        links=(Link(source="a", target="b", bandwidth=10, delay=1),),
        functions=(Function(id="f", demand={"cpu": 1}, throughput=5),),
    )
    yield scenario
    yield replace(scenario, sharing="packed")
