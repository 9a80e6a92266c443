"""Replacing a reservation's request."""

from dataclasses import replace

import pytest

from chainplan.model import Link, Request, parse
from chainplan.service import ServiceError
from tests.service.harness import ask, checked_plan, diamond, kinds, placed, state


def test_it_stays_where_it_is_though_a_cheaper_host_is_free(start, location):
    server, replica = start(diamond(cpu=1), location), start(diamond(cpu=1), location)
    client = server.client
    client.admit(ask("first"))
    before = client.admit(ask("a"))
    client.release("first")
    assert placed(replica.client) == {"a"}
    after = client.resize(ask("a", rate=1000))
    assert (after.request.rate, after.placement.hosts, after.placement.legs) == (
        1000,
        ("south",),
        before.placement.legs,
    )
    assert client.resize(ask("a", rate="1 Gb/s")) == after == replica.client.get("a")
    assert {each.link: each.used for each in replica.client.usage().links}["in-south"] == 1000
    assert server.http.post("/v1/placements", json=ask("a")).json()["code"] == "id-conflict"


def test_it_keeps_its_hosts_on_another_route_and_else_moves(start):
    scenario = diamond(bandwidth=100)
    wide = Link(id="wide", source="in", target="south", bandwidth=500, price=9)
    scenario = replace(scenario, links=(*scenario.links, wide, Link(source="in", target="north", price=1)))
    client = start(scenario).client
    client.admit(ask("a", target=None, only={"node": "south"}))
    rerouted = client.resize(ask("a", target=None, rate=400)).placement
    assert (rerouted.hosts, rerouted.legs[0].links) == (("south",), ("wide",))
    assert client.resize(ask("a", target=None, rate=900)).placement.hosts == ("north",)
    assert len(client.resize(ask("a", chain=["nat", "firewall"])).placement.hosts) == 2
    assert placed(client) == {"a"}


@pytest.mark.parametrize("sharing", ["pooled", "packed"])
def test_a_refusal_leaves_all_as_it_was(start, sharing):
    server = start(diamond(cpu=2, bandwidth=100, sharing=sharing))
    client = server.client
    for id in "abc":
        client.admit(ask(id, chain=["firewall"], rate=30))
    before = state(client), checked_plan(client), client.usage(), client.sequence()
    assert client.resize(ask("a", chain=["nat"] * 4)).code == "capacity"
    for body, words in (
        (ask("a", chain=["nta"]), "'nat'"),
        (ask("a", source="moon"), "moon"),
        (ask("b"), "path's"),
    ):
        response = server.http.put("/v1/placements/a", json=body)
        assert response.status_code == 422 and words in response.text
    assert server.http.put("/v1/placements/a?hold=5", json=ask("a")).status_code == 422
    assert server.http.put("/v1/placements/new", json=ask("new")).status_code == 404
    assert (state(client), checked_plan(client), client.usage(), client.sequence()) == before


def test_a_packed_flow_that_outgrows_its_instance_takes_another_on_that_host(start):
    client = start(diamond(sharing="packed")).client
    for id in "ab":
        client.admit(ask(id, chain=["firewall"], rate=20, only={"node": "south"}))
    assert client.resize(ask("b", chain=["firewall"], rate=30)).placement.instances == (0,)
    grown = client.resize(ask("b", chain=["firewall"], rate=40)).placement
    assert (grown.hosts, grown.instances) == (("south",), (1,))
    assert placed(client) == placed(start(diamond(sharing="packed")).client) == {"a", "b"}


def test_holds_lost_chains_and_seniority(start):
    server = start(diamond(cpu=2))
    client, clock = server.client, [1000]
    server.database.now = lambda connection: clock[0]
    client.admit(ask("old"))
    client.admit(ask("young", only={"node": "north"}))
    client.admit(ask("held"), hold=30)
    clock[0] += 10
    body = {key: value for key, value in ask("held", rate=20).items() if key != "id"}
    assert server.http.put("/v1/placements/held", json=body).json()["expires_at"] == 1030
    clock[0] += 20
    with pytest.raises(ServiceError, match="expired"):
        client.resize(ask("held"))

    client.resize(ask("old", rate=20))
    assert [each.request for each in client.set_network(diamond(cpu=1)).lost] == ["young"]
    assert not client.resize(client.get("young").request) and client.get("young").state == "lost"
    found = client.resize(ask("young"))
    assert (found.state, found.request, found.rejection) == ("placed", parse(Request, ask("young")), None)
    assert kinds(client)[-1] == ("resized", "young")
