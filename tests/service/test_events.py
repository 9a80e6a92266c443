"""The event feed."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from chainplan.service import ServiceError
from chainplan.service.ledger import REMEMBER_SECONDS
from tests.service.harness import ask, diamond, kinds, replayed, state, until


def test_each_change_has_one_event_and_nothing_else_has_any(start, location):
    server = start(diamond(cpu=1), location)
    client, clock = server.client, [1000]
    server.database.now = lambda connection: clock[0]
    for _ in range(2):
        client.admit(ask('"é"'))
        client.admit(ask("b"), hold=30)
        assert not client.admit(ask("c")) and not client.resize(ask("b", max_delay=1))
    for _ in range(2):
        client.resize(ask("b", rate=20))
        client.confirm("b")
    client.drain("node", "north", dry_run=True)
    client.drain("node", "north")
    client.drain("link", "in-north")
    client.release("b")
    client.release("b")
    client.undrain("link", "in-north")
    client.undrain("node", "north")
    client.admit(ask("d"), hold=30)
    clock[0] += 30
    client.drain("node", "south")
    assert kinds(client) == [
        ("placed", '"é"'),
        ("held", "b"),
        ("resized", "b"),
        ("confirmed", "b"),
        ("lost", '"é"'),
        ("released", "b"),
        ("placed", '"é"'),
        ("held", "d"),
        ("expired", "d"),
        ("displaced", '"é"'),
    ]
    assert replayed(client.events()) == state(client)
    page = server.http.get("/v1/events?after=8&limit=1")
    assert page.json() == {"items": [{"sequence": 9, "kind": "expired", "id": "d"}]}
    assert page.headers["Chainplan-Sequence"] == "10" and client.sequence() == 10
    (last,) = server.http.get("/v1/events?after=9").json()["items"]
    assert last["reservation"] == server.http.get("/v1/placements/%22é%22").json()


def test_a_long_poll_ends_at_any_replicas_event_and_takes_no_place_in_the_queue(start, location):
    server, other = start(location=location, max_queue=1), start(location=location)
    assert server.http.get("/v1/events?wait=0.05").json() == {"items": []}
    with ThreadPoolExecutor() as pool:
        for after, writer in enumerate((server, other)):
            poll = pool.submit(server.http.get, f"/v1/events?after={after}&wait=50")
            until(lambda: server.committer.feed.has_followers)
            assert server.http.get("/v1/events").status_code == 429
            writer.client.admit(ask(f"r{after}"))
            assert [each["id"] for each in poll.result(20).json()["items"]] == [f"r{after}"]


def test_a_follower_that_is_too_late_starts_again_from_the_list(start, location):
    server = start(location=location)
    client, clock = server.client, [time.time()]
    server.database.now = lambda connection: clock[0]
    # The clock is set back once. The event from then waits for the one before it.
    for id, moment in zip("abc", (0, 100, -100), strict=True):
        clock[0] += moment
        client.admit(ask(id))
    clock[0] += REMEMBER_SECONDS + 50
    until(lambda: server.http.get("/v1/events").status_code == 410)
    assert kinds(client, after=1) == [("placed", "b"), ("placed", "c")]
    clock[0] += 100
    until(lambda: server.http.get("/v1/events?after=2").status_code == 410)
    with pytest.raises(ServiceError, match="event 1 is no longer kept") as refusal:
        next(client.events(follow=True))
    assert refusal.value.code == "events-gone"
    assert (client.sequence(), kinds(client, after=3)) == (3, [])
    client.release("a")
    assert [each.sequence for each in client.events(3)] == [4]


def test_parameters_that_are_refused(start):
    http = start().http
    for query in ("after=-1", "after=x", "limit=0", "limit=1001", "wait=61", "wait=nan", "since=0"):
        assert http.get(f"/v1/events?{query}").status_code == 422, query
    # A follower that is ahead would otherwise miss the events up to its own number.
    for after in (1, 10**30):
        assert "the latest event is 0" in http.get(f"/v1/events?after={after}&wait=50").json()["message"]
