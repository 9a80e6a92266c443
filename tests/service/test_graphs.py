"""Graphs, two-way chains, choices of ends and ceilings in the service."""

import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from chainplan.methods.engine import Engine
from chainplan.model import Request, parse, to_data
from chainplan.service import ServiceError
from chainplan.service.warming import GraphSearch
from tests.service.harness import ask, checked_plan, diamond, in_thread, placed, until
from tests.support import build


@pytest.fixture(scope="module", autouse=True)
def _compiled():
    GraphSearch(Engine).load()


def graph(id="graph", **more):
    """Two stages that take one cpu each. `more` goes to its first flow."""
    flows = [
        {"id": "up", "source": "in", "chain": ["a"], "target": "out", "rate": 10, "return_rate": 30} | more,
        {"source": {"stage": "a"}, "chain": ["b"], "rate": 5, "max_hops": 0},
    ]
    return {"id": id, "stages": [{"id": name, "function": "nat"} for name in "ab"], "flows": flows}


def carried(client):
    return {use.link: use.used for use in client.usage().links if use.used}


def test_graphs_and_two_way_chains_survive_a_restart(location, warm):
    scenario = diamond(max_utilisation={"links": 0.5})
    both = ask("both", return_rate=100, max_jitter=1, chain=[{"function": "nat", "max_delay": 1}])
    with in_thread(scenario, location) as server:
        assert server.client.quote(graph()).hosts == ("north", "north")
        assert server.client.admit(graph()).request == parse(Request, graph())
        assert server.client.admit(both)
        assert server.client.admit(ask("over", return_rate=495)).code == "bandwidth"
        assert server.client.admit(graph("short", max_hops=1)).code == "hops"
        before = checked_plan(server.client)
    with in_thread(scenario, location) as server:
        assert "chainplan_graph_search_ready 1.0" in server.http.get("/metrics").text
        assert checked_plan(server.client) == before
        assert server.http.post("/v1/placements", json=graph()).status_code == 200
        assert carried(server.client) == {"in-north": 150, "out-north": 130}
        assert {use.bandwidth for use in server.client.usage().links} == {1000}
        assert '"ids":["a","b"]' in server.http.get("/report").text
        assert server.client.drain("node", "north").changes[0].after == ("south", "south")
        server.client.release("graph")
        assert carried(server.client) == {"in-south": 110, "out-south": 100}


@pytest.mark.parametrize("make", [ask, graph])
def test_a_drained_node_only_leaves_the_choice(start, make):
    client, body = start().client, make("r", target=["north", "out"])
    assert client.admit(body).placement.hosts[0] == "north"
    assert [change.kind for change in client.drain("node", "north").changes] == ["displaced"]
    assert any(leg.nodes[-1] == "out" for leg in checked_plan(client).placements[0].legs)
    assert client.get("r").request == parse(Request, body)
    assert placed(start().client) == {"r"}
    (lost,) = client.drain("node", "out").lost
    assert (lost.code, lost.reason) == ("drained", "it starts or ends at north or out, which are all drained")
    assert [change.kind for change in client.undrain("node", "north").changes] == ["added"]


def test_a_route_cannot_start_and_end_on_a_drained_node(start):
    client = start().client
    client.drain("node", "north")
    body = ask("r", source=["north", "in"], target=["north", "south"], chain=[])
    assert client.quote(body).legs[0].nodes == ("in", "south")
    with pytest.raises(ServiceError, match=r"target\[1\].*nowhere"):
        client.quote(ask("r", target=["north", "nowhere"]))


@pytest.mark.parametrize("make", [ask, graph])
def test_a_removed_node_only_leaves_the_choice(start, make):
    client, data = start().client, to_data(diamond())
    stays, moves = (
        make("stays", target=["north", "out"]),
        make("moves", source=["out", "south"], target="north"),
    )
    client.admit(stays)
    client.admit(moves)
    data["nodes"] = [node for node in data["nodes"] if node["id"] != "out"]
    data["links"] = [link for link in data["links"] if link["source"] != "out"]
    changed = client.set_network(build(**data))
    assert [(change.request, change.kind) for change in changed.changes] == [("moves", "displaced")]
    assert placed(client) == placed(start().client) == {"stays", "moves"}
    assert client.admit(stays).request == parse(Request, stays)
    with pytest.raises(ServiceError, match="unknown node 'out'"):
        client.admit(stays | {"id": "new"})


def test_a_method_refuses_by_name_what_it_cannot_honour(start):
    server = start(new_engine=partial(Engine, method="greedy"))
    server.client.drain("node", "north")
    for body, field in (
        (graph(), "`stages`"),
        (ask("r", return_rate=1), "`return_rate`"),
        (ask("r", target=["north", "out"]), "a list as `target`"),
    ):
        for route in ("quotes", "placements"):
            response = server.http.post(f"/v1/{route}", json=body)
            assert response.status_code == 422 and f"greedy cannot honour {field}" in response.text
    response = server.http.put("/v1/network", json=to_data(diamond(max_utilisation={"nodes": 0.5})))
    assert response.status_code == 422 and "`max_utilisation`" in response.text
    assert not server.committer.graph_search.ready


@pytest.fixture
def compiled(monkeypatch):
    """The graph search takes until this event is set."""
    done, load = threading.Event(), GraphSearch.load
    monkeypatch.setattr(GraphSearch, "load", lambda search: done.wait(30) and load(search))
    yield done
    done.set()


def test_the_first_graph_holds_up_nobody_else(start, compiled, monkeypatch):
    monkeypatch.setattr("chainplan.service.warming._MOST_WAITING", 1)
    server = start()
    with ThreadPoolExecutor() as pool:
        first = pool.submit(server.client.admit, graph())
        until(lambda: server.committer.graph_search._waiting)
        assert server.client.admit(ask("chain")) and start().client.admit(ask("elsewhere"))
        second = server.http.post("/v1/placements", json=graph("second"))
        assert (second.status_code, second.headers["Retry-After"]) == (503, "1")
        assert "still compiling" in second.text and not first.done()
        assert server.http.get("/healthz").status_code == 200
        compiled.set()
        assert first.result().state == "placed"
    assert placed(server.client) == {"chain", "elsewhere", "graph"}


def test_a_replica_loads_the_search_only_to_move_anothers_graph(start):
    one, other = start(diamond(requests=[graph()])), start()
    assert one.committer.graph_search.ready
    one.client.admit(graph())
    assert placed(other.client) == {"graph"} and not other.committer.graph_search.ready
    assert other.client.drain("node", "north").changes[0].after == ("south", "south")
    assert other.committer.graph_search.ready


def test_the_openapi_document_has_the_fields(start):
    schemas = start().http.get("/openapi.json").json()["components"]["schemas"]
    assert {"stages", "flows", "return_rate", "max_hops"} <= set(schemas["Request"]["properties"])
    assert {"Flow", "StageEnd", "MaxUtilisation"} <= set(schemas)
