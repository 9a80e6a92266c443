"""The search and the booking for a batch with no reserves, in the same form as those for one with them."""

from typing import Any

from chainplan.engine.network import Network
from chainplan.engine.prices import Prices
from chainplan.engine.state import State, book
from chainplan.engine.workload import Workload
from chainplan.engine.workspace import Workspace
from chainplan.solving.arrays import Bytes, Ints
from chainplan.solving.jit import addressable


@addressable
def book_plainly(
    net: Network, state: State, memory: Bytes, load: Workload, index: int, route: Ints, sign: int
) -> tuple[float, float, bool]:
    return book(net, state, load, index, route, sign)


@addressable
def search_plainly(
    searches: Any,
    net: Network,
    state: State,
    memory: Bytes,
    prices: Prices,
    load: Workload,
    index: int,
    work: Workspace,
    below: float,
    effort: int,
    lump: float,
    patience: int,
) -> int:
    outcome: int = searches[load.requests[index].graph](net, state, prices, load, index, work, below, effort)
    return outcome
