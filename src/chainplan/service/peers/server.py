"""Puts one provider's orchestrator together."""

import logging
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from urllib.parse import urlsplit

from fastapi import FastAPI
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from chainplan.domains.domain import Domain
from chainplan.domains.files import Member
from chainplan.domains.journal import Chain
from chainplan.domains.messages import REPLIES, decode
from chainplan.domains.orchestrator import Orchestrator
from chainplan.domains.strategy import Strategy
from chainplan.domains.views import interior
from chainplan.engine.workspace import EFFORT
from chainplan.methods.engine import Engine
from chainplan.model import InputError, Request
from chainplan.service.errors import ServiceError
from chainplan.service.guards import Rules, is_loopback
from chainplan.service.listener import Listener
from chainplan.service.openapi import Described
from chainplan.service.peers.api import ClientPool, add_client_routes, add_peer_route
from chainplan.service.peers.ledger import Ledger
from chainplan.service.peers.signing import PREFIX, Signer
from chainplan.service.peers.transport import HttpTransport
from chainplan.service.warming import warm_up
from chainplan.service.web import new_app

logger = logging.getLogger(__name__)

RECOVERY_SECONDS = 0.5


def serve(
    member: Member, strategy: Strategy, effort: int | None, location: str, listener: Listener, rules: Rules
) -> None:
    """Serves until SIGINT or SIGTERM."""
    effort = EFFORT if effort is None else effort
    new_engine = partial(Engine, method="exact", effort=effort)
    # The first call checks the effort. Peers would not wait while the kernel loads or readers are built.
    new_engine(interior(member.public, member.private))
    warm_up(new_engine)
    for kind in (*REPLIES, *REPLIES.values(), Chain, Request):
        with suppress(InputError):
            decode(kind, "{}")
    for peer, address in member.addresses.items():
        url = urlsplit(address)
        if url.scheme == "http" and not is_loopback(url.hostname or ""):
            logger.warning("messages to %s are signed but not encrypted; give it an https address", peer)
    with orchestrator_app(member, strategy, effort, location, rules) as app:
        listener.run(app)


@contextmanager
def orchestrator_app(
    member: Member, strategy: Strategy, effort: int, location: str, rules: Rules
) -> Iterator[FastAPI]:
    """The routes behind their guards, with recovery running."""
    private, signer = member.private, Signer(member)
    with ExitStack() as stack:
        domain = Domain(member.public, private, effort)
        ledger = stack.enter_context(closing(Ledger(location, private.provider)))
        transport = stack.enter_context(closing(HttpTransport(member.addresses, signer)))
        try:
            orchestrator = Orchestrator(domain, strategy, transport, ledger, private.timing)
        except InputError as error:
            raise InputError(str(error), file=ledger.name) from None
        recovery = _Recovery(orchestrator)
        recovery.start()
        stack.callback(recovery.stop)
        pool = ClientPool(max(1, rules.max_queue // 2), private.timing.patience)
        stack.enter_context(pool.threads)

        hosts = None if rules.hosts is None else rules.hosts | {urlsplit(member.address).hostname or ""}
        rules = replace(rules, hosts=hosts, exempt=lambda path: path.startswith(PREFIX))
        metrics = _Metrics(orchestrator, recovery)
        app = new_app(f"chainplan: {private.provider}", rules, metrics, lambda: ledger.healthy)
        add_peer_route(app, orchestrator, signer)
        add_client_routes(app, orchestrator, ledger, pool, Described(app, secured=rules.token is not None))
        yield app


class _Recovery(threading.Thread):
    """Finishes commits and releases that a crash or a silent peer left."""

    def __init__(self, orchestrator: Orchestrator) -> None:
        super().__init__(name="recovery", daemon=True)
        self._orchestrator, self._stopping = orchestrator, threading.Event()
        self.waiting = 0

    def run(self) -> None:
        while not self._stopping.wait(RECOVERY_SECONDS):
            try:
                self.waiting = self._orchestrator.recover()
            except ServiceError as error:
                logger.warning("recovery must wait: %s", error)
            except Exception:
                logger.exception("recovery failed, and will be tried again")

    def stop(self) -> None:
        self._stopping.set()
        self.join()


class _Metrics(Collector):
    def __init__(self, orchestrator: Orchestrator, recovery: _Recovery) -> None:
        self._traffic, self._recovery = orchestrator.traffic, recovery

    def collect(self) -> Iterator[Metric]:
        traffic = self._traffic
        yield CounterMetricFamily("chainplan_peer_messages", "Sent to peers, and answers.", traffic.messages)
        yield CounterMetricFamily("chainplan_peer_bytes", "Of those messages' bodies.", traffic.bytes)
        yield CounterMetricFamily("chainplan_peer_rounds", "Waits for peers' answers.", traffic.rounds)
        yield GaugeMetricFamily(
            "chainplan_unfinished_chains", "Commits and releases under way.", self._recovery.waiting
        )
