"""A descriptor's forwarding paths and virtual links, as one request."""

import pytest

from chainplan.formats import ImportOptions, import_scenario
from chainplan.model import InputError, to_data
from tests.formats.test_descriptors import GRAPH, NETWORK, OLDER, SERVICE, SOL001, TACKER, VERSION

VNFD = "vnfd: {id: vm, vdu: [{id: x, vm-flavor: {vcpu-count: 1, memory-mb: 1024}}]}\n"
LINKED = """nsd:
  id: core
  virtual-link-desc:
    - {id: oam, mgmt-network: true}
    - id: n4
      df:
        - {id: slow, qos: {latency: 50}}
        - {id: fast, qos: {latency: 5, packet-delay-variation: 2, packet-loss-ratio: 0.01}}
  df:
    - id: d
      virtual-link-profile:
        - id: control
          virtual-link-desc-id: n4
          flavour-id: fast
          min-bitrate-requirements: {root: 100}
          max-bitrate-requirements: {root: 900}
      default-instantiation-level: low
      ns-instantiation-level:
        - {id: low}
        - {id: high, virtual-link-to-level-mapping: [{virtual-link-profile-id: control, root: 600}]}
      vnf-profile:
        - id: smf
          vnfd-id: vm
          virtual-link-connectivity: [{virtual-link-profile-id: control}, {virtual-link-profile-id: oam}]
        - id: upf
          vnfd-id: vm
          virtual-link-connectivity: [{virtual-link-profile-id: control}, {virtual-link-profile-id: oam}]
"""
LIMITS = {"max_delay": 5, "max_jitter": 2}


def older(paths=(), links="", name="ns"):
    """A service of the members 1, 2 and 3. Each path is a string of their ids."""
    members = ", ".join(f"{{member-vnf-index: {each}, vnfd-id-ref: vm}}" for each in "123")
    listed = ", ".join(f"{{id: p{path}, {points(path)}}}" for path in paths)
    return f"nsd: {{id: {name}, constituent-vnfd: [{members}], vld: [{links}], vnffgd: [{{id: g, rsp: [{listed}]}}]}}"


def points(members):
    return (
        f"vnfd-connection-point-ref: [{', '.join(f'{{member-vnf-index-ref: {each}}}' for each in members)}]"
    )


def between(name, source, target, rate, **limits):
    return {"id": name, "source": {"stage": source}, "target": {"stage": target}, "rate": rate, **limits}


@pytest.fixture
def read(write):
    def read(*texts, rows=None, **options):
        files = [write(f"{at}.yaml", text) for at, text in enumerate(texts)]
        files += [write("requests.csv", rows)] if rows else []
        scenario, notices = import_scenario([NETWORK, *files], ImportOptions(**options))
        return to_data(scenario).get("requests", []), "\n".join(notices)

    return read


def test_sol006_links_give_rates_and_limits_and_the_rest_is_named(read):
    (request,), notices = read(VNFD, LINKED)
    assert request == {
        "id": "core",
        "stages": [{"id": "smf", "function": "smf"}, {"id": "upf", "function": "upf"}],
        "flows": [between("control", "smf", "upf", 100, **LIMITS)],
    }
    assert (
        "did not use these of core, in 1.yaml: qos.latency (line 7), qos.packet-loss-ratio (line 8), "
        "max-bitrate-requirements.root (line 16), virtual-link-to-level-mapping.root (line 20)\n"
    ) in notices
    assert read(VNFD, LINKED, levels=("high",))[0][0]["flows"][0]["rate"] == 600


@pytest.mark.parametrize(("rate", "left"), [(30, 70), ("1Gb/s", 0.001)])
def test_a_link_reserves_only_what_the_path_over_it_does_not(read, rate, left):
    (request,), notices = read(VNFD, LINKED, rate=rate, source="a")
    path, link = request["flows"]
    assert (path["source"], path["chain"]) == ("a", ["smf", "upf"])
    assert link == between("control", "smf", "upf", left, **LIMITS)
    assert "took the listed order: smf > upf" in notices


def test_a_catalogue_beside_other_requests_adds_none_without_a_rate(read):
    requests, notices = read(VNFD, LINKED, rows="id,rate,chain\nr,1,smf\n")
    assert [each["id"] for each in requests] == ["r"]
    assert "made no request of 1 service (core)" in notices


def test_link_constraints_and_links_of_several_members(read):
    limits = "link-constraint: [{constraint-type: LATENCY, value: 120}, {constraint-type: JITTER, value: 20}]"
    links = f"{{id: v, {limits}, {points('12')}}}, {{id: lan, leaf-bandwidth: 10, {points('123')}}}"
    assert read(VNFD, older(links=links), rate=7)[0][0]["flows"] == [
        between("v", "1", "2", 7, max_delay=120, max_jitter=20),
        *(between(f"lan.{a}-{b}", a, b, 5) for a, b in ("12", "13", "23")),
    ]


def test_several_paths_share_their_members_and_a_reversed_one_runs_back(read):
    (request,), notices = read(VNFD, older(["12", "21", "13"]), rate=5, source="a", target="b", max_delay=9)
    assert [stage["id"] for stage in request["stages"]] == ["1", "2", "3"]
    assert request["flows"] == [
        {"id": f"p{path}", "source": source, "target": target, "rate": 5, "chain": list(path), "max_delay": 9}
        for path, source, target in (("12", "a", "b"), ("21", "b", "a"), ("13", "a", "b"))
    ]
    assert "p21 of ns reverses another path" in notices


def test_one_plain_path_stays_a_chain(read):
    links = f"{{id: v, {points('12')}}}"
    assert read(VNFD, older(["321"], links), rate=1)[0] == [{"id": "ns", "rate": 1, "chain": ["3", "2", "1"]}]
    assert read(VNFD, older([], links), rate=1, source="a")[0][0]["chain"] == ["1", "2", "3"]


def test_a_member_off_the_path_or_passed_twice_is_placed_once(read):
    (request,), _ = read(VNFD, older(["121"], f"{{id: tap, {points('23')}}}"), rate=4)
    assert len(request["stages"]) == 3
    assert request["flows"] == [{"id": "p121", "rate": 4, "chain": list("121")}, between("tap", "2", "3", 4)]


def test_a_row_that_names_the_service_gets_all_of_it_and_one_that_names_a_path_gets_a_chain(read):
    rows = "id,source,rate,return rate,chain,budget\nall,a|b,2,3,ns,9\none,,2,,ns.p13,\n"
    (whole, one), notices = read(VNFD, older(["12", "13"]), rows=rows)
    traffic = {"source": ["a", "b"], "rate": 2, "return_rate": 3}
    assert whole["flows"] == [{"id": f"p{path}", "chain": list(path), **traffic} for path in ("12", "13")]
    assert (whole["budget"], one["chain"]) == (9, ["1", "3"])
    assert "took ns.p13 as a plain chain (1 > 3)" in notices
    with pytest.raises(InputError, match=r"requests\.csv: cell B2, .*: 'ns' has several paths"):
        read(VNFD, older(["12", "13"]), rows="rate,chain\n1,ns > 1\n")


def test_a_stage_keeps_its_member_id_when_its_function_is_renamed(read):
    requests, _ = read(OLDER, VNFD, older(["12", "13"]), rate=1)
    assert requests[1]["stages"][0] == {"id": "1", "function": "ns.1"}


def test_a_link_to_no_member_is_refused(read):
    with pytest.raises(InputError, match=r"1\.yaml: line 1: the link 'v' joins an unknown member '9'"):
        read(VNFD, older(links=f"{{id: v, {points('19')}}}"))


def test_sol001_rates_are_bits_and_links_are_found_through_ports(read, write, tmp_path):
    link = """    data:
      type: tosca.nodes.nfv.NsVirtualLink
      properties:
        vl_profile:
          min_bitrate_requirements: {root: {get_input: bits}}
          qos: {latency: 0.005 s, packet_delay_variation: 2 ms, priority: 1}
  inputs: {bits: {default: 50000000}}
  policies: [{apart: {type: tosca.policies.nfv.NsAntiAffinityRule, targets: [guard, cache]}}]
"""
    joins = ", requirements: [{virtual_link: data}]}"
    service = SERVICE.replace("Forwarding}", f"Forwarding{joins}").replace("id-proxy}}", f"id-proxy}}{joins}")
    (tmp_path / "d/fw").mkdir(parents=True)
    for name, text in (SOL001 | {"ns.yaml": service + link}).items():
        write(f"d/{name}", VERSION + text)
    scenario, notices = import_scenario([NETWORK, "d"], ImportOptions(rate=10))
    assert to_data(scenario)["requests"][0]["flows"] == [
        {"id": "path", "rate": 10, "chain": ["cache", "guard"]},
        between("data", "guard", "cache", 40, **LIMITS),
    ]
    assert "ns.yaml: qos.priority (line 18), affinity rules (line 20)" in "\n".join(notices)


def test_a_symmetrical_path_is_a_two_way_chain(read):
    texts = (TACKER % "CP1", TACKER % "CP2", GRAPH + "        symmetrical: true\n")
    (request,), _ = read(*(VERSION + text for text in texts), rate=3, sizes={"m1.small": {"cpu": 1}})
    assert (request["chain"], request["return_rate"]) == (["B", "A"], 3)


def test_figures_inside_a_function_are_named(read):
    inner = VNFD.replace("id: vm,", "id: vm, internal-vld: [{id: i, root-bandwidth: 5, leaf-bandwidth: 0}],")
    assert "did not use these in 0.yaml: root-bandwidth (line 1)\n" in read(inner)[1]
