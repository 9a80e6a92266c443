"""Changing the network while it is in use."""

import asyncio
from dataclasses import replace

import pytest

from chainplan.model import Change, InputError, to_data
from chainplan.service import ServiceError
from tests.service.harness import ask, checked_plan, diamond, placed


def hosts(client):
    return {each.request: each.hosts[0] for each in checked_plan(client).placements}


def test_draining_moves_what_it_can_and_reports_the_rest(start, location):
    server, replica = start(diamond(cpu=2), location), start(diamond(cpu=2), location)
    client = server.client
    client.admit(ask("held"), hold=600)
    client.admit(ask("firm"))
    untouched = client.admit(ask("other"))
    assert hosts(client) == {"held": "north", "firm": "north", "other": "south"}

    rehearsal = client.drain("node", "north", dry_run=True)
    assert client.network().drained_nodes == () and len(hosts(client)) == 3
    drained = client.drain("node", "north")
    assert drained.changes == rehearsal.changes
    assert drained.changes == (
        Change("firm", "displaced", ("north",), ("south",)),
        Change("held", "lost", ("north",)),
    )
    assert client.drain("node", "north") == drained == replica.client.network()
    for each in (client, replica.client):
        assert hosts(each) == {"firm": "south", "other": "south"}
        assert each.get("other") == untouched
        assert (each.plan().rejected, each.plan().without) == (drained.lost, ("north",))
        assert [lost.rejection for lost in each.reservations("lost")] == list(drained.lost)
    assert server.http.post("/v1/placements/held/confirm").status_code == 409
    assert not client.admit(ask("held"), hold=600)

    assert replica.client.undrain("node", "north").changes == (Change("held", "added", None, ("north",)),)
    assert hosts(client) == {"firm": "south", "other": "south", "held": "north"}
    assert client.get("held").state == "held"


def test_draining_a_link_or_an_end(start):
    client = start().client
    client.admit(ask("a"))
    client.drain("link", "in-north")
    assert all("in-north" not in leg.links for leg in client.get("a").placement.legs)
    assert [lost.code for lost in client.drain("node", "in").lost] == ["drained"]
    assert client.quote(ask("b", target="in", chain=[])).code == "drained"
    assert client.set_network(diamond(cpu=9)).drained_links == ("in-north",)
    with pytest.raises(ServiceError, match="did you mean 'north'"):
        client.drain("node", "nort")


def test_a_lost_chain_can_be_asked_for_again_or_released(start):
    client = start(diamond(cpu=1)).client
    client.admit(ask("a"))
    client.admit(ask("b"))
    client.drain("node", "north")
    client.release("b")
    assert client.admit(ask("a"), hold=5).state == "placed"
    client.drain("node", "south")
    client.release("a")
    assert client.undrain("node", "south").changes == ()
    assert list(client.reservations()) == []


def test_shrinking_keeps_the_oldest_in_place(start):
    client = start(diamond(cpu=3)).client
    for id in "zyx":
        client.admit(ask(id))
    changed = client.set_network(diamond(cpu=1))
    assert [(change.request, change.kind) for change in changed.changes] == [
        ("y", "displaced"),
        ("x", "lost"),
    ]
    assert hosts(client) == {"z": "north", "y": "south"}


def test_a_new_catalogue(start):
    scenario = diamond()
    nat, firewall = scenario.functions
    client = start(scenario).client
    client.admit(ask("a"))
    client.admit(ask("b", chain=["firewall"]))
    changed = client.set_network(replace(scenario, functions=(replace(nat, delay=5),), sharing="packed"))
    assert [(lost.request, lost.code) for lost in changed.lost] == [("b", "invalid")]
    assert (client.get("a").placement.delay, client.get("b").state) == (7, "lost")
    assert placed(client) == {"a"}
    client.set_network(replace(scenario, functions=(nat, firewall), sharing="packed"))
    assert placed(start(scenario).client) == {"a", "b"}


def test_refused_changes_change_nothing(start):
    server = start()
    before = server.client.network()
    assert server.http.put("/v1/network", json={"nodes": []}).status_code == 422
    assert server.http.put("/v1/network?dryrun=1", json=to_data(diamond(cpu=1))).status_code == 422
    assert server.http.put("/v1/drains/nodes/north?dry-run=1").status_code == 422
    assert server.client.network() == before

    changed = server.client.set_network(diamond(cpu=5), revision=before.revision)
    assert server.client.set_network(diamond(cpu=5), revision=before.revision) == changed
    with pytest.raises(ServiceError) as refusal:
        server.client.set_network(diamond(cpu=6), revision=before.revision)
    assert (refusal.value.code, server.client.network()) == ("stale-revision", changed)


def test_a_scenario_must_be_one_that_the_ledger_has_had(start, location):
    first = diamond()
    start(first, location).client.set_network(diamond(cpu=8))
    shuffled = replace(diamond(requests=[ask("new")]), nodes=first.nodes[::-1])
    assert start(shuffled, location).client.network().scenario == diamond(cpu=8)

    other = replace(diamond(cpu=6), links=first.links[1:], sharing="packed")
    with pytest.raises(InputError) as refusal:
        start(other, location)
    for line in (
        "node 'north' capacity cpu is 6 in the scenario and 8 in the ledger",
        "link 'in-north' is only in the ledger",
        "sharing is 'packed' in the scenario and omitted in the ledger",
    ):
        assert line in str(refusal.value)
    assert "\\n" not in str(refusal.value)


def test_a_dry_run_that_would_do_nothing_lists_no_changes(start):
    client = start().client
    client.admit(ask("a"))
    assert client.drain("node", "north").changes
    assert client.drain("node", "north", dry_run=True).changes == ()
    assert client.undrain("link", "in-south", dry_run=True).changes == ()
    assert client.set_network(diamond(), dry_run=True).changes == ()


def test_every_move_and_loss_is_logged_though_changes_share_a_commit(start, caplog):
    caplog.set_level("INFO", "chainplan")
    server = start(diamond(cpu=1))
    server.client.admit(ask("a"))
    server.client.drain("node", "north", dry_run=True)

    def work(now):
        now.drain("node", "north")
        now.drain("node", "south")
        now.drain("node", "north", drained=False)

    asyncio.run(server.committer.run(work))
    told = [(each.msg, each.fields.get("after")) for each in caplog.records if each.msg.startswith("chain ")]
    assert told == [
        ("chain placed again", ("south",)),
        ("chain lost", None),
        ("chain placed again", ("north",)),
    ]


def test_a_node_that_is_drained_of_hosting_still_forwards_and_is_an_end(start):
    client = start().client
    client.admit(ask("starts", source="north", max_hops=3))
    client.admit(ask("passes", chain=[], target="north"))
    drained = client.drain("node", "north", only="hosting")
    assert (drained.drained_hosts, drained.drained_nodes, drained.lost) == (("north",), (), ())
    assert drained.changes == (Change("starts", "displaced", ("north",), ("south",)),)
    assert client.admit(ask("new", only={"node": "north"})).code == "no-host"
    assert placed(start().client) == {"starts", "passes"}
    assert client.set_network(diamond(cpu=9)).drained_hosts == ("north",)

    whole = client.drain("node", "north")
    assert (whole.drained_hosts, whole.drained_nodes, len(whole.lost)) == ((), ("north",), 2)
    assert client._http.delete("/v1/drains/nodes/north?only=hosting").json()["drained_nodes"] == ["north"]
    assert len(client.drain("node", "north", only="hosting").changes) == 2
    assert client.undrain("node", "north").drained_hosts == ()
    assert client.quote(ask("new")).hosts == ("north",)
    for path in ("links/in-north?only=hosting", "nodes/north?only=forwarding"):
        assert client._http.put(f"/v1/drains/{path}").status_code == 422


def test_a_chain_that_only_names_a_removed_node_stays(start):
    scenario = diamond(cpu=5)
    client = start(scenario).client
    rules = [{"avoid": {"node": "south"}}, {"only": {"node": ["north", "south"]}}]
    rules += [{"chain": [{"function": "nat"} | each]} for each in rules]
    rules += [
        {"avoid": {"node": ["south", "in"], "tier": "core"}},
        {"chain": [], "target": "north", "only": {"node": "south"}},
    ]
    kept = {f"r{at}": client.admit(ask(f"r{at}", **each)) for at, each in enumerate(rules)}
    client.admit(ask("needs it", only={"node": "south"}))
    smaller = replace(
        scenario,
        nodes=[each for each in scenario.nodes if each.id != "south"],
        links=[each for each in scenario.links if each.target != "south"],
    )
    assert [change.request for change in client.set_network(smaller).changes] == ["needs it"]
    for each in (client, start(scenario).client):
        assert placed(each) == set(kept) and all(each.get(id) == kept[id] for id in kept)
        assert each.admit(ask("more")).code == "capacity"
    assert client.resize(ask("r0", rate=20, avoid={"node": "south"}))
    client.resize(ask("r1"))
    for call, id in ((client.admit, "new"), (client.resize, "r1")):
        with pytest.raises(ServiceError, match="unknown node 'south'"):
            call(ask(id, avoid={"node": "south"}))
