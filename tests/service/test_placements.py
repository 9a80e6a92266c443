"""Quotes, placements and holds, through HTTP and the client."""

import json
import time

import pytest

from chainplan.model import Rejection
from chainplan.service import ServiceError
from chainplan.service.ledger import REMEMBER_SECONDS
from tests.service.harness import ask, checked_plan, diamond, placed, until


def outcome(response):
    return response.status_code, response.json().get("code")


def set_clock(server, seconds):
    server.database.now = lambda connection: seconds


def test_a_placement_from_quote_to_release(start, location):
    server = start(diamond(requests=[ask("ignored")]), location)
    http, client = server.http, server.client
    quoted = client.quote(ask("a"))
    assert (quoted.hosts, quoted.delay, quoted.cost) == (("north",), 2, pytest.approx(1.2))
    assert placed(client) == set()

    first = http.post("/v1/placements", json=ask("a"))
    again = http.post("/v1/placements", json=ask("a", rate="10 Mb/s", chain=[{"function": "nat"}]))
    assert (first.status_code, again.status_code) == (201, 200)
    assert first.json() == again.json() == http.get("/v1/placements/a").json()
    assert client.get("a").placement == quoted
    assert outcome(http.post("/v1/placements", json=ask("a", rate=11))) == (409, "id-conflict")
    assert [(node.node, node.used) for node in client.usage().nodes] == [("north", 1), ("south", 0)]

    assert [http.delete("/v1/placements/a").status_code for _ in range(2)] == [204, 204]
    assert outcome(http.get("/v1/placements/a")) == (404, "not-found")
    assert outcome(http.delete("/v1/placements/never")) == (404, "not-found")
    assert checked_plan(client).cost.total == 0
    assert http.post("/v1/placements", json=ask("a", rate=11)).status_code == 201


def test_a_request_that_does_not_fit_leaves_its_id_free(start):
    server = start()
    for path in ("/v1/quotes", "/v1/placements"):
        response = server.http.post(path, json=ask("a", max_delay=1))
        assert outcome(response) == (409, "does-not-fit")
        assert response.json()["cause"] == "delay"
    rejection = server.client.admit(ask("a", max_delay=1))
    assert rejection == Rejection("a", "delay", response.json()["message"])
    assert server.client.admit(ask("a"))


def test_invalid_input_is_named(start):
    http = start().http
    for body, words in [
        (b"", "empty"),
        (b"{", "not valid JSON"),
        (b"[]", "expected keys and values"),
        (b'{"id": "caf\xe9"}', "UTF-8"),
        (b'{"id": "a", "id": "b"}', "duplicate key"),
        (b"[" * 100_000, "nesting"),
        (b'{"id": "a", "rate": NaN, "chain": ["nat"]}', "finite"),
        (b'{"id": "\\ud800", "rate": 1, "chain": ["nat"]}', "control character"),
        (json.dumps(ask("a", chain=["nta"])), "did you mean 'nat'"),
        (json.dumps(ask("a", max_dely=3)), "did you mean 'max_delay'"),
    ]:
        response = http.post("/v1/placements", content=body)
        assert outcome(response) == (422, "invalid")
        assert words in response.json()["message"]
    for query in ("hold=0", "hold=nan", "hold=1e9", "hold=soon", "hodl=5"):
        assert outcome(http.post(f"/v1/placements?{query}", json=ask("a"))) == (422, "invalid")
    for query in ("limit=0", "after=%00", "state=gone"):
        assert outcome(http.get(f"/v1/placements?{query}")) == (422, "invalid")
    assert http.get("/v1/placements").json() == {"items": [], "next": None}
    assert outcome(http.patch("/v1/plan")) == (405, "method-not-allowed")


def test_bodies_as_windows_writes_them(start):
    http = start().http
    text = json.dumps(ask("é"), ensure_ascii=False)
    for encoding in ("utf-8-sig", "utf-16"):
        assert http.post("/v1/placements", content=text.encode(encoding)).json()["id"] == "é"


def test_any_id_works_in_a_url(start, location):
    server = start(diamond(cpu=100), location)
    client = server.client
    ids = [
        "a",
        "a/b",
        "a%2Fb",
        "/a/",
        "a/confirm",
        ".",
        "..",
        "a/../b",
        "é",
        "e\u0301",
        "🙂",
        " a ",
        "a?b#c+d",
    ]
    ids += ["'; DROP TABLE chainplan_head; --", "A", "🙂" * 256]
    for id in ids:
        assert client.admit(ask(id), hold=600).id == id
    assert [each.id for each in client.reservations()] == sorted(ids)
    assert server.http.delete("/v1/placements/a%0A").status_code == 404
    for id in ids:
        assert client.get(id).state == "held"
        assert client.confirm(id).id == id
        client.release(id)
    assert placed(client) == set()


def test_pages_miss_nothing_while_others_leave(start, location):
    server = start(diamond(cpu=100), location)
    for number in range(7):
        server.client.admit(ask(f"r{number}"), hold=600 if number % 3 == 0 else None)
    first = server.http.get("/v1/placements", params={"limit": 3}).json()
    server.client.release("r2")
    server.client.release("r3")
    second = server.http.get("/v1/placements", params={"limit": 3, "after": first["next"]}).json()
    assert [item["id"] for item in first["items"] + second["items"]] == ["r0", "r1", "r2", "r4", "r5", "r6"]
    assert second["next"] is None
    assert [each.id for each in server.client.reservations("held")] == ["r0", "r6"]


def test_a_hold_takes_room_until_it_expires(start):
    server = start(diamond(cpu=1))
    client = server.client
    set_clock(server, 1000)
    assert client.admit(ask("dropped"), hold=30).expires_at == 1030
    assert client.admit(ask("kept"), hold=30).state == "held"
    set_clock(server, 1029)
    assert client.admit(ask("dropped"), hold=30).expires_at == 1030
    assert not client.admit(ask("late"))
    assert client.confirm("kept") == client.confirm("kept") == client.get("kept")

    set_clock(server, 1030)
    with pytest.raises(ServiceError) as refusal:
        client.confirm("dropped")
    assert (refusal.value.status, refusal.value.code) == (410, "hold-expired")
    assert client.admit(ask("late"))
    assert placed(client) == {"kept", "late"}
    client.release("dropped")


def test_asking_for_no_hold_never_leaves_one(start):
    client = start().client
    client.admit(ask("a"), hold=30)
    assert (client.admit(ask("a")).state, client.get("a").expires_at) == ("placed", None)
    assert client.admit(ask("a"), hold=30).state == "placed"


def test_holds_expire_with_nobody_asking(start, location):
    server = start(location=location)
    assert server.client.admit(ask("a"), hold=0.2).expires_at == pytest.approx(time.time(), abs=30)
    until(lambda: server.committer.events["expired"] == 1)
    assert placed(start(location=location).client) == set()


def test_postgresql_gives_the_time(start, postgres, monkeypatch):
    server = start(location=postgres.new_database())
    true_time = time.time()
    monkeypatch.setattr("chainplan.service.database.time", None)
    assert server.client.admit(ask("a"), hold=100).expires_at == pytest.approx(true_time + 100, abs=30)


def test_a_replica_that_slept_through_forgotten_releases(start, location):
    awake, asleep = start(location=location), start(location=location)
    asleep.client.admit(ask("a"))
    with asleep.database._lock:
        awake.client.release("a")
        awake.client.admit(ask("b"))
        set_clock(awake, time.time() + REMEMBER_SECONDS + 60)
        until(lambda: awake.http.delete("/v1/placements/a").status_code == 404)
    assert placed(asleep.client) == {"b"}


def test_no_parameter_is_ignored_where_that_would_mislead(start):
    server = start()
    server.client.admit(ask("a"), hold=600)
    for method, path in [
        ("GET", "placements?status=lost"),
        ("POST", "placements/a/confirm?dry_run=true"),
        ("POST", "quotes?hold=30"),
        ("POST", "placements?hold="),
        ("PUT", "drains/nodes/north?dry_run"),
    ]:
        assert outcome(server.http.request(method, f"/v1/{path}", json=ask("b"))) == (422, "invalid"), path
    assert [(each.id, each.state) for each in server.client.reservations()] == [("a", "held")]
    assert list(server.client.reservations("lost")) == []


def test_the_client_hears_where_a_number_is_not_finite(start):
    with pytest.raises(ServiceError, match=r"rate: .*finite"):
        start().client.admit(ask("a", rate=float("nan")))


def test_the_list_by_node_and_by_link(start):
    server = start()
    client = server.client
    for id in "dcb":
        client.admit(ask(id), hold=600 if id == "c" else None)
    client.admit(ask("a", only={"node": "south"}))
    client.admit(ask("through", chain=[], source="north", target="south", max_delay=2))

    def listed(*state, **parts):
        return [each.id for each in client.reservations(*state, **parts)]

    assert listed(node="north") == ["b", "c", "d", "through"]
    assert listed("held", node="north") == ["c"]
    assert listed(link="out-south", node="in") == ["a"]
    first = server.http.get("/v1/placements?node=north&limit=2").json()
    second = server.http.get(f"/v1/placements?node=north&limit=2&after={first['next']}").json()
    assert ([each["id"] for each in second["items"]], second["next"]) == (["d", "through"], None)
    with pytest.raises(ServiceError, match="did you mean 'in-north'"):
        listed(link="in-nort")
