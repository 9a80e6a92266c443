"""Clients that keep changing their own reservations, and remember what they were told."""

import random
import threading
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from chainplan.model import Request, parse
from chainplan.service import ServiceError
from tests.service.harness import ask, checked_plan, replayed, state, until

_OWN_KINDS = ("placed", "held", "confirmed", "resized", "released")
_TOO_MUCH = 1e6


class Caller:
    def __init__(self, name, most=4, protect=0.2):
        self.name, self.draw, self.most, self.protect = name, random.Random(name), most, protect
        self.live, self.unanswered = {}, None
        self.told = []
        """The event that each acknowledged change must have, as its kind, id and request."""
        self.answered = self.refused = 0

    def step(self, client):
        """Sends a call, or sends again the one that got no answer. Raises the 503 if this gets none either."""
        self.unanswered = kind, id, request = self.unanswered or self._choose()
        if kind == "released":
            client.release(id)
            del self.live[id]
            self.told.append(self.unanswered)
        elif answer := self._send(client, kind, request):
            self.live[id] = answer
            self.told.append(self.unanswered)
        else:
            assert request.rate == _TOO_MUCH or request.protect, answer
            self.refused += kind == "resized"
        self.unanswered = None
        self.answered += 1

    def _send(self, client, kind, request):
        if kind in ("placed", "held"):
            return client.admit(request, hold=3600 if kind == "held" else None)
        return client.resize(request) if kind == "resized" else client.confirm(request.id)

    def _choose(self):
        draw = self.draw
        if draw.random() >= len(self.live) / self.most:
            id = f"{self.name}/{self.answered}"
            return draw.choice(["placed", "held"]), id, self._request(id, draw.uniform(5, 20))
        old = self.live[draw.choice(list(self.live))]
        if old.state == "held" and draw.random() < 0.5:
            return "confirmed", old.id, old.request
        if draw.random() < 0.5:
            return "resized", old.id, self._request(old.id, draw.choice([draw.uniform(5, 20), _TOO_MUCH]))
        return "released", old.id, None

    def _request(self, id, rate):
        return parse(
            Request, ask(id, rate=rate, chain=["firewall", "nat"], protect=self.draw.random() < self.protect)
        )


def answered(callers):
    return sum(caller.answered for caller in callers)


def wait_for_answers(callers, more):
    goal = answered(callers) + more
    until(lambda: answered(callers) >= goal, 60)


@contextmanager
def racing(callers, servers):
    """The callers use these servers at random until the block ends, and repeat what gets a 503."""
    stop = threading.Event()

    def work(caller):
        while not stop.is_set():
            try:
                caller.step(caller.draw.choice(servers).client)
            except ServiceError as error:
                if error.status != 503:
                    raise
                stop.wait(0.02)

    with ThreadPoolExecutor(len(callers)) as pool:
        calls = [pool.submit(work, caller) for caller in callers]
        try:
            yield
        finally:
            stop.set()
            for call in calls:
                call.result()


def settle(callers, client):
    """Repeats the calls that got no answer. The service must then hold just what the callers were told."""
    for caller in callers:
        if caller.unanswered:
            caller.step(client)
    found = state(client)
    told = {id: (each.state, each.request) for caller in callers for id, each in caller.live.items()}
    assert {id: (each.state, each.request) for id, each in found.items() if "/" in id} == told
    assert {each.request: each for each in checked_plan(client).placements} == {
        id: each.placement for id, each in found.items()
    }
    return found


def require_one_event_each(callers, events, final):
    """Every acknowledged change has its event, in order, and the events alone give the final state."""
    assert replayed(events) == final
    own = defaultdict(list)
    for event in events:
        if event.kind in _OWN_KINDS:
            request = event.reservation and event.reservation.request
            own[event.id.partition("/")[0]].append((event.kind, event.id, request))
    for caller in callers:
        assert own[caller.name] == caller.told
        seen = {event.reservation for event in events if event.id in caller.live}
        assert seen.issuperset(caller.live.values())
