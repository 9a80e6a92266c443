"""A rebalance: a child process searches while the service goes on, and one transaction commits what still holds."""

import asyncio
import logging
import time
from collections.abc import Callable

from starlette.concurrency import run_in_threadpool

from chainplan.service.committer import Committer
from chainplan.service.errors import ServiceError, unavailable
from chainplan.service.records import Rebalance
from chainplan.service.reservations import Proposal
from chainplan.solving.child import Child, ChildDiedError

logger = logging.getLogger(__name__)

SPARE_SECONDS = 600
"""On top of the time limit, for the child to compile the planner and to read the ledger."""
_IDLE_SECONDS = 600
"""How long the child is kept for the next rebalance, which then need not load the planner."""


class Rebalancer:
    """Runs one rebalance at a time. For one event loop."""

    def __init__(self, committer: Committer) -> None:
        self._committer = committer
        self._child: Child | None = None
        self._idle: asyncio.TimerHandle | None = None
        self._busy = False

    async def run(self, max_moves: int, time_limit: float, dry_run: bool) -> Rebalance:
        if self._busy:
            raise ServiceError(429, "busy", "this server is already rebalancing; retry when that has ended")
        self._busy = True
        if self._idle:
            self._idle.cancel()
        try:
            self._child = self._child or Child()
            proposals = await run_in_threadpool(self._ask, self._child, max_moves, time_limit)
        except BaseException:
            self.close()
            raise
        finally:
            self._busy = False
        self._idle = asyncio.get_running_loop().call_later(_IDLE_SECONDS, self.close)
        done = await self._committer.run(lambda now: now.reserved.rebalance(proposals, dry_run))
        fields = {"proposed": len(proposals), "moves": len(done.moves), "dry_run": dry_run}
        logger.info("rebalanced", extra={"fields": fields | {"saved": done.cost_before - done.cost_after}})
        return done

    def close(self) -> None:
        """Ends the child. A search that is under way gets a 503."""
        child, self._child = self._child, None
        if child:
            child.kill()

    def _ask(self, child: Child, max_moves: int, time_limit: float) -> list[Proposal]:
        end = time.monotonic() + time_limit + SPARE_SECONDS
        try:
            for answer in child.call(_propose, self._committer.location, max_moves, time_limit):
                if time.monotonic() > end:
                    raise unavailable("the planner did not end in time; nothing was moved")
                proposals: list[Proposal] = answer
        except ChildDiedError as error:
            cause = f"ended ({error})" if self._child else "was stopped with the server"
            raise unavailable(f"the planner {cause}; nothing was moved") from None
        return proposals


def _propose(location: str, max_moves: int, time_limit: float, report: Callable[..., None]) -> list[Proposal]:
    """Only the child imports the planner."""
    from chainplan.service.proposing import propose

    return propose(location, max_moves, time_limit)
