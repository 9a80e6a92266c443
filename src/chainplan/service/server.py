"""Puts the placement service together."""

import gc
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from fastapi import FastAPI
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from chainplan.formats.documents import collector_paused
from chainplan.model import Function, InputError, Link, Node, Placement, Request, Scenario, Stage
from chainplan.service.api import add_routes
from chainplan.service.committer import Committer
from chainplan.service.database import Database
from chainplan.service.guards import Rules
from chainplan.service.listener import Listener
from chainplan.service.openapi import Described
from chainplan.service.reservations import EngineMaker
from chainplan.service.web import new_app


def serve(
    scenario: Scenario, new_engine: EngineMaker, location: str, listener: Listener, rules: Rules
) -> None:
    """Serves until SIGINT or SIGTERM."""
    # A scenario or an option that the method refuses must not become a ledger's first network.
    new_engine(replace(scenario, requests=()))
    database = Database(location)
    try:
        warm_up(new_engine)
        # The garbage collector would walk a large ledger many times as it loads, and again while callers wait.
        gc.collect()
        with collector_paused():
            committer = Committer(database, scenario, new_engine)
            gc.freeze()
    except BaseException:
        database.close()
        raise
    app = build_app(committer, rules)
    with committer:
        listener.run(app)


def build_app(committer: Committer, rules: Rules) -> FastAPI:
    """The service's routes, behind its guards."""
    app = new_app("chainplan", rules, _LedgerMetrics(committer), committer.healthy)
    add_routes(app, committer, Described(app, secured=rules.token is not None))
    return app


def warm_up(new_engine: EngineMaker) -> None:
    """Compiles or loads the kernel now, so that no transaction holds the ledger's lock meanwhile."""
    scenario = Scenario(
        nodes=(Node(id="a", capacity={"cpu": 2}), Node(id="b", capacity={"cpu": 2})),
        links=(Link(source="a", target="b", bandwidth=10, delay=1),),
        functions=(Function(id="f", demand={"cpu": 1}, throughput=5),),
    )
    request = Request(id="r", source="a", target="b", rate=1, chain=(Stage(function="f"),))
    for each in (scenario, replace(scenario, sharing="packed")):
        # A method may refuse either kind of sharing.
        with suppress(InputError):
            engine = new_engine(each)
            if isinstance(placement := engine.admit(request), Placement):
                engine.admit(replace(request, id="given"), placement)
                engine.admit(replace(request, id="big", rate=100), placement)
            engine.quote(replace(request, id="huge", rate=100))
            engine.quote(replace(request, id="urgent", max_delay=0.5))


class _LedgerMetrics(Collector):
    def __init__(self, committer: Committer) -> None:
        self._committer = committer

    def collect(self) -> Iterator[Metric]:
        committer, events = self._committer, self._committer.events
        live = GaugeMetricFamily("chainplan_reservations", "Reservations in the ledger.", labels=["state"])
        for state in ("placed", "held", "lost"):
            live.add_metric([state], committer.counts.get(state, 0))
        yield live
        written = CounterMetricFamily("chainplan_writes", "Reservations written here.", labels=["state"])
        for state in ("placed", "held", "lost", "released", "expired"):
            written.add_metric([state], events[state])
        yield written
        yield CounterMetricFamily("chainplan_commits", "Transactions that wrote.", events["commit"])
        yield CounterMetricFamily("chainplan_ledger_failures", "Transactions that failed.", events["failure"])
        yield GaugeMetricFamily("chainplan_ledger_up", "1 while the ledger can be used.", committer.healthy())
