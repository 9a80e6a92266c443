"""A typed client for the placement service. Of the `service` extra it needs only httpx."""

import json
import re
import ssl
import time
from collections.abc import Iterator, Mapping
from typing import Any, Literal
from urllib.parse import quote

import httpx

from chainplan.checker import Usage
from chainplan.model import InputError, Placement, Plan, Rejection, Request, Scenario, parse, to_data
from chainplan.service.errors import ServiceError, unavailable
from chainplan.service.records import Network, Page, Reservation, State

_RETRIED = (429, 502, 503, 504)


class Client:
    """Calls one service. Threads may share it.

    A request that does not fit gives a `Rejection`, which is false in a test. Any other refusal raises
    `ServiceError`. Every call is safe to repeat, so it is tried up to `retries` more times while the service
    is busy, unavailable or out of reach. If that ends in status 503, a change may or may not have been made.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        token: str | None = None,
        timeout: float = 60.0,
        retries: int = 5,
        verify: ssl.SSLContext | bool = True,
    ) -> None:
        if not url.lower().startswith(("http://", "https://")):
            raise InputError("it must begin with http:// or https://", place="url")
        # httpx would quote a malformed token in its error.
        if token and not re.fullmatch("[!-~]+", token.strip()):
            raise InputError("a token is one word of printable ASCII", place="token")
        headers = {"Authorization": f"Bearer {token.strip()}"} if token else {}
        self._http = httpx.Client(base_url=url, headers=headers, timeout=timeout, verify=verify)
        self._retries = max(0, retries)

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        """Closes the connections."""
        self._http.close()

    def quote(self, request: Request | Mapping[str, Any]) -> Placement | Rejection:
        """Where the request would go now. Reserves nothing."""
        answer = self._offer("quotes", request)
        return answer if isinstance(answer, Rejection) else parse(Placement, answer)

    def admit(
        self, request: Request | Mapping[str, Any], *, hold: float | None = None
    ) -> Reservation | Rejection:
        """Places the request for good or, unless it is then confirmed, for `hold` seconds."""
        answer = self._offer("placements", request, hold=hold)
        return answer if isinstance(answer, Rejection) else parse(Reservation, answer)

    def confirm(self, id: str) -> Reservation:
        """Turns a hold into a placement."""
        return parse(Reservation, self._call("POST", f"placements/{_segment(id)}/confirm"))

    def get(self, id: str) -> Reservation:
        """One reservation."""
        return parse(Reservation, self._call("GET", f"placements/{_segment(id)}"))

    def release(self, id: str) -> None:
        """Frees all that a reservation took."""
        self._call("DELETE", f"placements/{_segment(id)}")

    def reservations(self, state: State | None = None) -> Iterator[Reservation]:
        """All of them, or those in one state, in order of id. Pages are fetched as they are needed."""
        after = None
        while True:
            page = parse(Page, self._call("GET", "placements", after=after, state=state, limit=500))
            yield from page.items
            if (after := page.next) is None:
                return

    def plan(self) -> Plan:
        """The current state."""
        return parse(Plan, self._call("GET", "plan"))

    def scenario(self) -> Scenario:
        """The network with the reserved requests, which is what `plan` answers."""
        return parse(Scenario, self._call("GET", "scenario"))

    def usage(self) -> Usage:
        """What the reservations take."""
        return parse(Usage, self._call("GET", "usage"))

    def network(self) -> Network:
        """The network and the catalogue, and what their latest change did."""
        return parse(Network, self._call("GET", "network"))

    def set_network(
        self, scenario: Scenario | Mapping[str, Any], *, revision: int | None = None, dry_run: bool = False
    ) -> Network:
        """Replaces the network and the catalogue; given a revision, only if they are still at it."""
        return parse(Network, self._call("PUT", "network", scenario, revision=revision, dry_run=dry_run))

    def drain(self, part: Literal["node", "link"], id: str, *, dry_run: bool = False) -> Network:
        """Takes a node or a link out of use, and places its chains again."""
        return parse(Network, self._call("PUT", f"drains/{part}s/{_segment(id)}", dry_run=dry_run))

    def undrain(self, part: Literal["node", "link"], id: str, *, dry_run: bool = False) -> Network:
        """Puts a node or a link back in use, and tries lost chains again."""
        return parse(Network, self._call("DELETE", f"drains/{part}s/{_segment(id)}", dry_run=dry_run))

    def _offer(self, path: str, request: Request | Mapping[str, Any], **query: Any) -> Any:
        try:
            return self._call("POST", path, request, **query)
        except ServiceError as error:
            if error.code != "does-not-fit":
                raise
            id = request.id if isinstance(request, Request) else str(request["id"])
            return Rejection(id, error.cause or "", error.message)

    def _call(self, method: str, path: str, body: object = None, **query: Any) -> Any:
        given = {name: value for name, value in query.items() if value is not None}
        # NaN is sent as it is, so that the service names its place.
        content = None if body is None else json.dumps(to_data(body))
        headers = {} if body is None else {"Content-Type": "application/json"}
        for attempt in range(self._retries + 1):
            if attempt:
                time.sleep(min(2.0, 0.05 * 2**attempt))
            try:
                response = self._http.request(
                    method, f"/v1/{path}", params=given, content=content, headers=headers
                )
            except httpx.TransportError as error:
                failure = unavailable(f"cannot reach the service: {error}")
                continue
            if response.is_success:
                return response.json() if response.content else None
            failure = _refusal(response)
            if response.status_code not in _RETRIED:
                break
        raise failure


def _segment(id: str) -> str:
    """Dots are encoded too, or the ids `.` and `..` would be read as steps in the path."""
    return quote(id, safe="").replace(".", "%2E")


def _refusal(response: httpx.Response) -> ServiceError:
    try:
        body = response.json()
        return ServiceError(response.status_code, body["code"], body["message"], body.get("cause"))
    except (ValueError, LookupError, TypeError):
        # A proxy in between has bodies of its own.
        return ServiceError(response.status_code, "http", f"{response.status_code} {response.reason_phrase}")
