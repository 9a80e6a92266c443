"""An orchestrator's routes: under /v1 for its own clients, and under /peer/v1 for other providers."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from fastapi import FastAPI, Response
from fastapi import Request as Http
from starlette.concurrency import run_in_threadpool

from chainplan.domains.orchestrator import Orchestrator, TakenError
from chainplan.model import InputError, Request
from chainplan.service.api import After, Limit, Name
from chainplan.service.bodies import JSON, answer, read_body
from chainplan.service.errors import ServiceError, accepted
from chainplan.service.openapi import Described
from chainplan.service.peers import records
from chainplan.service.peers.ledger import Ledger
from chainplan.service.peers.signing import PREFIX, SIGNATURE, Signer
from chainplan.service.records import State

Result = TypeVar("Result")

_AT_ONCE = 8
_NO_ROOM = "`does-not-fit`. The `cause` is `unavailable` if a peer was silent."


class ClientPool:
    """Runs clients' work on threads of its own.

    That work waits for peers. Were it to take the threads or the queue that peers' messages need, two busy
    orchestrators would wait for each other.
    """

    def __init__(self, max_waiting: int, patience: float) -> None:
        self.threads = ThreadPoolExecutor(_AT_ONCE, "ingress")
        self._free = asyncio.Semaphore(_AT_ONCE)
        self._room, self._patience = max_waiting, patience

    async def run(self, work: Callable[[], Result]) -> Result:
        """Raises a 429 ServiceError unless the work can start in time."""
        busy = ServiceError(429, "busy", "too many requests are in progress; retry")
        if self._room <= 0:
            raise busy
        self._room -= 1
        try:
            try:
                await asyncio.wait_for(self._free.acquire(), self._patience)
            except TimeoutError:
                raise busy from None
            try:
                return await asyncio.wrap_future(self.threads.submit(work))
            finally:
                self._free.release()
        finally:
            self._room += 1


def add_peer_route(app: FastAPI, orchestrator: Orchestrator, signer: Signer) -> None:
    """Adds the route that takes signed messages."""

    @app.post(PREFIX + "{kind}", include_in_schema=False)
    async def message(http: Http, kind: str) -> Response:
        body = await http.body()
        sender = signer.verify(http.headers, kind, body)
        http.scope["log_fields"] = {"peer": sender}
        reply = await run_in_threadpool(orchestrator.answer, sender, kind, body)
        return Response(reply, 200, {SIGNATURE: signer.sign_answer(sender, http.headers, reply)}, JSON)


def add_client_routes(
    app: FastAPI, orchestrator: Orchestrator, ledger: Ledger, pool: ClientPool, described: Described
) -> None:
    admitted = described(
        {
            201: (records.Reservation, "Placed, and on disk in every domain."),
            200: (records.Reservation, "This id and body were already placed."),
            409: f"{_NO_ROOM} `id-conflict`: the id has another body.",
        },
        Request,
    )

    @app.post("/v1/placements", **admitted)
    async def admit(http: Http) -> Response:
        """Reserves a request in all of its domains, or in none. Safe to retry here."""
        request = await _read_request(http)
        try:
            chain, new = accepted(await pool.run(lambda: orchestrator.admit(request)))
        except TakenError as error:
            raise ServiceError(409, "id-conflict", str(error)) from None
        return answer(records.reservation(chain), 201 if new else 200)

    quoted = described({200: (records.Placement, "Where it would go."), 409: _NO_ROOM}, Request)

    @app.post("/v1/quotes", **quoted)
    async def quote(http: Http) -> Response:
        """Where a request would go now. Reserves nothing."""
        request = await _read_request(http)
        proposal = accepted(await pool.run(lambda: orchestrator.quote(request)))
        return answer(records.outline(request.id, proposal.steps, proposal.figures))

    @app.get("/v1/placements", **described({200: (records.Page, "One page.")}))
    def list_placements(
        http: Http,
        after: After = None,
        state: State | None = None,
        limit: Limit = 100,
    ) -> Response:
        """The reservations that entered here, in order of id."""
        _refuse_parameters(http, "after", "state", "limit")
        chains = ledger.placed(after or "", limit + 1) if state in (None, "placed") else []
        items = tuple(map(records.reservation, chains[:limit]))
        return answer(records.Page(items, items[-1].id if len(chains) > limit else None))

    found = described({200: (records.Reservation, "As it was placed."), 404: "`not-found`."})

    @app.get("/v1/placements/{id:path}", **found)
    def get_placement(id: Name) -> Response:
        """One reservation that entered here."""
        chain = ledger.chain(id)
        if chain is None or chain.state != "placed":
            raise ServiceError(404, "not-found", f"no request {id!r} is placed from here")
        return answer(records.reservation(chain))

    @app.delete(
        "/v1/placements/{id:path}", **described({204: (None, "No such chain is placed from here now.")})
    )
    async def release(http: Http, id: Name) -> Response:
        """Frees a chain in all of its domains; a silent peer frees it later. Safe to retry."""
        _refuse_parameters(http)
        await pool.run(lambda: orchestrator.release(id))
        return Response(status_code=204)

    @app.get("/v1/shares", **described({200: (records.Shares, "With hosts and routes.")}))
    def list_shares() -> Response:
        """What this provider carries, wherever it entered."""
        provider = orchestrator.domain.provider
        shares = (records.own_share(provider, *each) for each in orchestrator.participant.shares())
        return answer(records.Shares(tuple(sorted(shares, key=lambda share: (share.ingress, share.id)))))


async def _read_request(http: Http) -> Request:
    _refuse_parameters(http)
    request = read_body(Request, await http.body())
    http.scope["log_fields"] = {"id": request.id}
    return request


def _refuse_parameters(http: Http, *known: str) -> None:
    """Were `hold` ignored, a client of the single-network service would reserve for good."""
    for name in http.query_params:
        if name not in known:
            raise InputError(f"a provider's orchestrator takes no parameter {name!r}", place="query")
