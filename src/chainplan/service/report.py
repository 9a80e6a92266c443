"""The live state as a page for people."""

import asyncio
from datetime import UTC, datetime

from fastapi import FastAPI
from starlette.concurrency import run_in_threadpool
from starlette.responses import HTMLResponse

from chainplan.report import plan_page
from chainplan.service.committer import Committer
from chainplan.service.guards import PAGE
from chainplan.service.openapi import Described
from chainplan.service.views import Snapshot


def add_report(app: FastAPI, committer: Committer, described: Described) -> None:
    """Adds the one route that a browser may open."""
    # A large page takes seconds, so readers take turns and leave the other threads to the API.
    turn = asyncio.Lock()

    @app.get(PAGE, response_class=HTMLResponse, **described({200: (None, "The page.")}))
    async def get_report() -> HTMLResponse:
        """The current state as a self-contained page. The token may also be given as a Basic password."""
        async with turn:
            snapshot = await committer.run(lambda now: Snapshot.of(now.reserved))
            return await run_in_threadpool(_response, snapshot)


def _response(snapshot: Snapshot) -> HTMLResponse:
    title = f"live state at {datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC"
    if held := sum(entry.state == "held" for entry in snapshot.entries):
        title += f", with {held:,} held and counted as placed"
    page = plan_page(snapshot.scenario(), snapshot.plan(), title=title)
    headers = {
        "Content-Security-Policy": f"{page.policy}; frame-ancestors 'none'",
        "Cache-Control": "no-store",
        "X-Content-Type-Options": "nosniff",
    }
    return HTMLResponse(page.html, headers=headers)
