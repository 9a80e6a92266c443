from itertools import pairwise
from statistics import mean, stdev

import networkx as nx
import pytest

from chainplan.experiments.compare import trials_for
from chainplan.experiments.presets import generate
from tests.support import SHARED, needs_shared

FILES = SHARED / "data" / "virne"


def graph(scenario):
    return nx.Graph([(link.source, link.target) for link in scenario.links])


def capacities(scenario):
    return [node.capacity["cpu"] for node in scenario.nodes], [link.bandwidth for link in scenario.links]


def gaps(scenario):
    return [later.arrival - earlier.arrival for earlier, later in pairwise(scenario.requests)]


def test_the_workload_is_the_benchmarks():
    scenario = generate("virne")
    requests = scenario.requests
    assert len(requests) == 1000 and all(request.spread for request in requests)
    assert {len(request.stages) for request in requests} == set(range(2, 11))
    assert {stage.demand["cpu"] for request in requests for stage in request.stages} == set(range(21))
    assert {flow.rate for request in requests for flow in request.flows} == set(range(1, 51))
    largest = [len(request.flows) for request in requests if len(request.stages) == 10]
    assert mean(largest) == pytest.approx(45 * 0.5 * 50 / 51, rel=0.05)
    # An exponential distribution's deviation equals its mean.
    for values, expected in ((gaps(scenario), 62.5), ([request.duration for request in requests], 5000)):
        assert [mean(values), stdev(values)] == pytest.approx([expected, expected], rel=0.1)


def test_sparse_requests_are_drawn_again_until_connected():
    scenario = generate(
        "virne", requests=40, min_stages=6, max_stages=6, link_probability=0.2, max_rate=10**6
    )
    for request in scenario.requests:
        links = nx.Graph((flow.source.stage, flow.target.stage) for flow in request.flows)
        assert len(links) == 6 and nx.is_connected(links)


def test_poisson_gaps_are_steadier():
    values = gaps(generate("virne", max_stages=2, gaps="poisson", arrival_rate=0.01, slots_per_unit=1))
    assert [mean(values), stdev(values)] == pytest.approx([100, 10], rel=0.05)


def test_each_seed_has_its_own_waxman_network():
    networks = [generate("virne", requests=0, seed=seed) for seed in range(10)]
    assert all(len(graph(each)) == 100 and nx.is_connected(graph(each)) for each in networks)
    assert len({frozenset(graph(each).edges) for each in networks}) == 10
    assert mean(len(each.links) for each in networks) == pytest.approx(480, rel=0.06)
    for drawn in zip(*map(capacities, networks), strict=True):
        assert set().union(*drawn) == set(range(50, 101))


@pytest.mark.parametrize(
    ("cpu", "expected"), [("cpu 7", ([7, 60, 60], [9, 60])), ("", ([60, 60, 60], [60, 60]))]
)
def test_a_file_with_cpu_keeps_its_capacities_also_in_a_comparison(tmp_path, cpu, expected):
    file = tmp_path / "net.gml"
    file.write_text(
        f"graph [ node [ id 0 {cpu} ] node [ id 1 ] node [ id 2 ] "
        "edge [ source 0 target 1 bw 9 ] edge [ source 1 target 2 ] ]"
    )
    parameters = {"topology": file, "requests": 2, "min_capacity": 60, "max_capacity": 60}
    scenario = generate("virne", **parameters)
    assert capacities(scenario) == expected
    (trial,) = trials_for("virne", "priced", seeds=1, parameters=parameters)
    assert (trial.arguments["mode"], generate(**trial.arguments["workload"])) == ("simulate", scenario)


def test_other_presets_ignore_a_files_capacities_in_a_comparison(tmp_path):
    file = tmp_path / "net.json"
    generate("virne", requests=0).save(file)
    (trial,) = trials_for("sfc-ceb", "exact", seeds=1, parameters={"topology": file, "requests": 2})
    scenario = generate(**trial.arguments["workload"])
    assert scenario == generate("sfc-ceb", topology=file, requests=2)
    assert sum(node.capacity is None for node in scenario.nodes) == 74


@needs_shared
def test_virnes_files_and_their_stand_ins():
    waxman, geant, brain, hub_geant, hub_brain = (
        generate("virne", topology=topology, requests=0)
        for topology in (
            *(FILES / f"{name}.gml" for name in ("Waxman100", "Geant", "Brain")),
            *("topozoo/Geant2012", "sndlib/brain"),
        )
    )
    stated = nx.read_gml(FILES / "Waxman100.gml")
    assert {node.id: node.capacity["cpu"] for node in waxman.nodes} == dict(stated.nodes(data="cpu"))
    assert all(link.bandwidth == stated.edges[link.source, link.target]["bw"] for link in waxman.links)
    assert all(50 <= value <= 100 for values in capacities(geant) for value in values)
    assert nx.utils.graphs_equal(
        nx.restricted_view(graph(geant), ["BY", "MD", "UA"], []).copy(), graph(hub_geant)
    )
    assert nx.vf2pp_is_isomorphic(graph(brain), graph(hub_brain))
