"""The placement service. What is named here is public; the server is run with `chainplan serve`."""

from typing import TYPE_CHECKING, Any

from chainplan.service.errors import ServiceError
from chainplan.service.records import Event, Network, Rebalance, Reservation

if TYPE_CHECKING:
    from chainplan.service.client import Client

__all__ = ["Client", "Event", "Network", "Rebalance", "Reservation", "ServiceError"]


def __getattr__(name: str) -> Any:
    if name != "Client":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        from chainplan.service.client import Client
    except ModuleNotFoundError as error:
        raise ImportError("the client needs httpx: pip install httpx") from error
    return Client
