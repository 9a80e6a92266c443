import io
import json
import re
import shutil
import tarfile
import zipfile
from pathlib import Path

import pytest

from chainplan.formats import ImportOptions, import_scenario
from chainplan.formats.descriptors import packages
from chainplan.formats.descriptors.reader import read_descriptors
from chainplan.formats.yaml_reader import read_yaml
from chainplan.model import InputError
from tests.support import ROOT, SHARED, needs_shared, run

NETWORK = {"nodes": [{"id": "a"}, {"id": "b"}]}
OSM = ROOT / "examples/walkthrough/descriptors"
REAL = SHARED / "data/descriptors"

OLDER = """vnfd:vnfd-catalog:
  vnfd:vnfd:
    - vnfd:id: big
      vdu:
        - {id: x, count: 2, vm-flavor: {vcpu-count: 2, memory-mb: 512, storage-gb: 5}}
        - {id: y, vm-flavor: {vcpu-count: 1, memory-mb: 1024}}
    - {id: small, vdu: [{id: x, vm-flavor: {vcpu-count: 1, memory-mb: 256}}]}
nsd-catalog:
  nsd:
    - id: old
      constituent-vnfd:
        - {member-vnf-index: 1, vnfd-id-ref: big}
        - {member-vnf-index: 2, vnfd-id-ref: small}
      vnffgd:
        - id: g
          rsp:
            - id: p
              vnfd-connection-point-ref:
                - {member-vnf-index-ref: 1, order: 10}
                - {member-vnf-index-ref: 2, order: 9}
"""
VERSION = "tosca_definitions_version: tosca_simple_yaml_1_3\n"
SOL001 = {
    "fw/top.yaml": """imports: [types.yaml, {file: lean.yaml}, "https://example.com/etsi_types.yaml"]
topology_template:
  node_templates:
    VNF: {type: acme.Firewall, properties: {descriptor_id: id-fw, flavour_id: {get_input: flavour}}}
""",
    "fw/types.yaml": """node_types:
  acme.Firewall:
    derived_from: tosca.nodes.nfv.VNF
    properties: {product_name: {default: firewall}, flavour_id: {default: lean}}
  acme.Machine: {derived_from: tosca.nodes.nfv.Vdu.Compute}
""",
    **{
        f"fw/{flavour}.yaml": f"""topology_template:
  inputs: {{cores: {{default: {cores}}}}}
  substitution_mappings: {{node_type: acme.Firewall, properties: {{flavour_id: {flavour}}}}}
  node_templates:
    vm:
      type: acme.Machine
      properties: {{vdu_profile: {{min_number_of_instances: 1}}}}
      requirements: [{{virtual_storage: disk}}]
      capabilities:
        virtual_compute:
          properties:
            virtual_cpu: {{num_virtual_cpu: {{get_input: cores}}}}
            virtual_memory: {{virtual_mem_size: 500 mb}}
    disk:
      type: tosca.nodes.nfv.Vdu.VirtualBlockStorage
      properties: {{virtual_block_storage_data: {{size_of_storage: 10 GB}}}}
  policies:
    - a: {{type: tosca.policies.nfv.ScalingAspects, properties: {{aspects: {{load: {{step_deltas: [d]}}}}}}}}
    - b:
        type: tosca.policies.nfv.VduScalingAspectDeltas
        properties: {{aspect: load, deltas: {{d: {{number_of_instances: 2}}}}}}
        targets: [vm]
    - c:
        type: tosca.policies.nfv.InstantiationLevels
        properties: {{default_level: low, levels: {{high: {{scale_info: {{load: {{scale_level: 2}}}}}}, low: {{}}}}}}
"""
        for flavour, cores in (("fat", 8), ("lean", 2))
    },
    "proxy.yaml": """topology_template:
  node_templates:
    VNF: {type: acme.Proxy, properties: {descriptor_id: id-proxy, product_name: proxy}}
    pod:
      type: tosca.nodes.nfv.Vdu.OsContainerDeployableUnit
      properties: {vdu_profile: {min_number_of_instances: 2}}
      requirements: [{container: main}]
    main:
      type: tosca.nodes.nfv.Vdu.OsContainer
      properties: {requested_cpu_resources: 250, memory_resource_limit: 100 MB}
      artifacts:
        image: {type: tosca.artifacts.nfv.SwImage, properties: {name: "example.com:5000/proxy", version: 1.10}}
""",
}
SERVICE = """topology_template:
  node_templates:
    ns: {type: tosca.nodes.nfv.NS, properties: {name: web, descriptor_id: id-ns}}
    guard: {type: acme.Firewall, properties: {flavour_id: fat}, requirements: [{virtual_link: port}]}
    cache: {type: acme.Proxy, properties: {descriptor_id: id-proxy}}
    port: {type: tosca.nodes.nfv.Forwarding}
    e1: {type: tosca.nodes.nfv.NfpPositionElement, requirements: [{profile_element: {node: cache}}]}
    e2: {type: tosca.nodes.nfv.NfpPositionElement, requirements: [{profile_element: port}, {profile_element: port}]}
    p1: {type: tosca.nodes.nfv.NfpPosition, requirements: [{element: e1}]}
    p2: {type: tosca.nodes.nfv.NfpPosition, requirements: [{element: e2}]}
    path: {type: tosca.nodes.nfv.NFP, requirements: [{nfp_position: p1}, {nfp_position: p2}]}
"""
TACKER = """topology_template:
  node_templates:
    VDU1: {type: tosca.nodes.nfv.VDU.Tacker, properties: {flavor: m1.small}}
    %s: {type: tosca.nodes.nfv.CP.Tacker}
"""
GRAPH = """topology_template:
  node_templates:
    way:
      type: tosca.nodes.nfv.FP.TackerV2
      properties:
        path: [{forwarder: B, capability: CP2}, {forwarder: A, capability: CP1}]
"""


def read(*sources, **options):
    scenario, notices = import_scenario([NETWORK, *sources], ImportOptions(**options))
    demands = {each.id: each.demand for each in scenario.functions}
    chains = {each.id: [stage.function for stage in each.chain] for each in scenario.requests if each.chain}
    chains |= {flow.id: list(flow.chain) for each in scenario.requests for flow in each.flows}
    return demands, chains, "\n".join(notices)


@pytest.fixture
def tosca(tmp_path):
    def tosca(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(VERSION + text)
        return tmp_path

    return tosca


def test_sol006_sums_vdus_and_follows_the_forwarding_graph():
    demands, chains, notices = read(OSM, rate=5, source="a", target="b")
    assert demands == {
        "firewall": {"cpu": 2, "memory": 4},
        "gateway": {"cpu": 3, "memory": 3},
        "inspector": {"cpu": 4, "memory": 8, "storage": 50},
    }
    assert chains == {"secure-access": ["gateway", "firewall", "inspector"]}
    assert "listed order" not in notices
    assert "no one container image for gateway;" in notices
    assert read(*sorted(OSM.iterdir(), reverse=True), rate=5)[:2] == (demands, chains)


@pytest.mark.parametrize("level", ["busy", "inspector=busy", "inspector_vnfd=busy"])
def test_a_level_multiplies_its_vdus(level):
    assert read(OSM, levels=(level,))[0]["inspector"] == {"cpu": 12, "memory": 24, "storage": 150}


def test_without_a_graph_the_listed_order_is_taken_and_told(write):
    service = write("ns.yaml", (OSM / "secure_access_nsd.yaml").read_text().partition("      vnffgd")[0])
    _, chains, notices = read(service, *OSM.glob("*_vnfd.yaml"), rate=1)
    assert chains["secure-access"] == ["firewall", "gateway", "inspector"]
    assert "listed order: firewall > gateway > inspector" in notices
    assert "--source and --target" in notices


def test_a_service_is_a_request_only_with_a_rate_and_if_no_chain_names_it(write):
    _, chains, notices = read(OSM)
    assert not chains
    assert "pass --rate" in notices
    requests = write("r.csv", "id,chain\nr,secure-access[node=a] > firewall_vnfd\n")
    scenario, _ = import_scenario([NETWORK, OSM, requests], ImportOptions(rate=1))
    (request,) = scenario.requests
    assert [stage.function for stage in request.chain] == ["gateway", "firewall", "inspector", "firewall"]
    assert [stage.only is not None for stage in request.chain] == [True, True, True, False]


def test_a_table_adds_to_a_function_under_any_of_its_names(write):
    scenario, notices = import_scenario([NETWORK, OSM, write("f.csv", "id,image\ngateway_vnfd,gw:1\n")])
    gateway = scenario.functions[1]
    assert (len(scenario.functions), gateway.image, gateway.demand["cpu"]) == (3, "gw:1", 3)
    assert not any("container image" in each for each in notices)


def test_the_older_form_of_osm(write):
    demands, chains, _ = read(write("old.yaml", OLDER), rate=1)
    assert demands == {"1": {"cpu": 5, "memory": 2, "storage": 10}, "2": {"cpu": 1, "memory": 0.25}}
    assert chains == {"old": ["2", "1"]}


def test_a_member_id_with_two_meanings_gains_its_services_name(write):
    other = "nsd: {nsd: [{id: new, df: [{id: d, vnf-profile: [{id: 1, vnfd-id: small}, {id: 2, vnfd-id: small}]}]}]}"
    demands, chains, notices = read(write("old.yaml", OLDER), write("new.yaml", other), rate=1)
    assert chains == {"old": ["2", "old.1"], "new": ["new.1", "2"]}
    assert (demands["old.1"]["cpu"], demands["new.1"]["cpu"]) == (5, 1)
    assert "--index old.1=1 --index new.1=1" in notices


def test_sol001_flavours_levels_inputs_and_containers(tosca):
    folder = tosca(SOL001)
    assert read(folder)[0] == {
        "firewall": {"cpu": 2, "memory": 0.5, "storage": 10},
        "proxy": {"cpu": 0.5, "memory": 0.2},
    }
    assert read(folder, flavours=("fat",), levels=("high",))[0]["firewall"]["cpu"] == 8 * (1 + 2 * 2)
    images = {each.id: each.image for each in import_scenario([NETWORK, folder]).scenario.functions}
    assert images == {"firewall": None, "proxy": "example.com:5000/proxy:1.10"}


def test_a_sol001_service_picks_flavours_and_orders_its_members(tosca):
    demands, chains, _ = read(tosca(SOL001 | {"ns.yaml": SERVICE}), rate=1)
    assert (demands["guard"]["cpu"], chains) == (8, {"web": ["cache", "guard"]})


def test_tackers_forwarders_are_found_by_their_ports_and_sized_by_option(tosca):
    folder = tosca({"one.yaml": TACKER % "CP1", "two.yaml": TACKER % "CP2", "graph.yaml": GRAPH})
    with pytest.raises(InputError, match=r"two.yaml: line 4: .*pass --size m1.small:cpu=CORES,memory=GB"):
        read(folder)
    demands, chains, _ = read(folder, rate=1, sizes={"m1.small": {"cpu": 1, "memory": 2}, "one": {"cpu": 7}})
    assert (demands, chains) == ({"B": {"cpu": 1, "memory": 2}, "A": {"cpu": 7}}, {"graph": ["B", "A"]})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": ("bussy",)}, "--level: unknown level 'bussy'; did you mean 'busy'"),
        ({"levels": ("firewall=busy",)}, "--level: firewall: unknown level"),
        ({"flavours": ("nobody=default",)}, "--flavour: unknown function 'nobody'"),
        ({"sizes": {"m1.tiny": {"cpu": 1}}}, "--size: unknown function, VDU or flavor"),
        ({"sizes": {"gateway": {"cpu": "x"}}}, "--size: cpu: expected a number"),
    ],
)
def test_a_choice_that_fits_nothing_is_an_error(options, message):
    with pytest.raises(InputError, match=message):
        read(OSM, **options)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("firewall_vnfd", "desc: small", "desc: smal", "line 9: unknown virtual-compute-desc 'smal'"),
        ("firewall_vnfd", "size: 4", "size: much", "line 5: size: expected a number"),
        (
            "firewall_vnfd",
            "virtual-memory",
            "memory",
            "line 9: 'filter' of 'firewall' gives no memory; pass --size",
        ),
        ("firewall_vnfd", "  vdu:", "  kdu: [{name: chart}]\n  vdu:", "line 8: .*--size chart:"),
        ("inspector_vnfd", "instances: 3}]", "instances: 1.5}]", "line 21: .*whole number"),
        ("inspector_vnfd", "level: normal", "level: gone", "unknown level 'gone'"),
        (
            "gateway_vnfd",
            "id: gateway_vnfd",
            "id: other",
            "nsd.yaml: line 9: no input describes 'gateway_vnfd'",
        ),
        (
            "secure_access_nsd",
            "element-id: gateway",
            "element-id: x",
            "line 21: cannot tell which member 'x'",
        ),
    ],
)
def test_a_fault_names_its_line(tmp_path, file, old, new, message):
    path = shutil.copytree(OSM, tmp_path / "d") / f"{file}.yaml"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read(path.parent)


def test_no_damage_to_a_descriptor_gets_past_input_error():
    texts = {path.name: path.read_text() for path in OSM.iterdir()} | {"old.yaml": OLDER}
    in_tosca = SOL001 | {"ns.yaml": SERVICE, "graph.yaml": GRAPH, "a.yaml": TACKER % "CP1"}
    refused = 0
    for family in (texts, {name: VERSION + text for name, text in in_tosca.items()}):
        family = {name: json.dumps(read_yaml(text, name)) for name, text in family.items()}
        for name, text in family.items():
            for value in re.finditer(r'(?<=: )("[^"]*"|\[[^][{}]*\]|\{[^][{}]*\})', text):
                for wrong in ("null", "[[1]]", '{"a": 1}'):
                    damaged = family | {name: text[: value.start()] + wrong + text[value.end() :]}
                    try:
                        read_descriptors(
                            [packages.File(*each) for each in damaged.items()], "", ImportOptions(), []
                        )
                    except InputError:
                        refused += 1
    assert refused > 100


def archive(kind, files):
    content = io.BytesIO()
    if kind == "zip":
        with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as made:
            for name, data in files.items():
                made.writestr(name, data)
    else:
        with tarfile.open(fileobj=content, mode=f"w:{kind}") as made:
            for name, data in files.items():
                entry = tarfile.TarInfo(name)
                entry.size = len(data)
                made.addfile(entry, io.BytesIO(data))
    return content.getvalue()


PACKAGE = {f"./pkg/{path.name}": path.read_bytes() for path in OSM.iterdir()} | {
    "pkg/images/disk.qcow2": bytes(300_000),
    "pkg/charts/templates/pod.yaml": b"{{ if .Values.x }}\n\t: [",
    "pkg/._firewall_vnfd.yaml": b"vnfd: \xff",
    "pkg/parameters.yaml": b"nsd:\n  network: x\n",
}


@pytest.mark.parametrize("kind", ["zip", "gz", "xz", "bz2", ""])
def test_a_package_reads_as_its_folder_and_its_images_do_not_count(write, monkeypatch, kind):
    monkeypatch.setattr(packages, "MAX_UNPACKED", 100_000)
    assert read(write("package", archive(kind, PACKAGE)), rate=1)[:2] == read(OSM, rate=1)[:2]
    assert [each.name for each in Path().iterdir()] == ["package"]


def test_packages_may_nest_and_lie_beside_their_folders(write):
    shutil.copytree(OSM, "all/unpacked")
    write("all/ns.csar", archive("zip", {"vnf.tar.gz": archive("gz", PACKAGE)}))
    assert read("all", rate=1)[:2] == read("all/ns.csar", rate=1)[:2] == read(OSM, rate=1)[:2]


@pytest.mark.parametrize("kind", ["zip", "gz"])
@pytest.mark.parametrize("limit", ["MAX_UNPACKED", "MAX_DESCRIPTOR", "MAX_ENTRIES"])
def test_a_package_over_a_limit_is_refused(write, monkeypatch, kind, limit):
    monkeypatch.setattr(packages, limit, 3 if limit == "MAX_ENTRIES" else 600)
    with pytest.raises(InputError, match="the limit of"):
        read(write("package", archive(kind, PACKAGE)))


@pytest.mark.parametrize("kind", ["zip", "gz", "xz", ""])
def test_a_package_that_is_cut_short_is_refused(write, kind):
    whole = archive(kind, PACKAGE)
    with pytest.raises(InputError, match="damaged"):
        read(write("package", whole[: len(whole) * 2 // 3]))


def test_the_command_takes_sizes_and_what_a_service_lacks(tosca, write):
    folder = tosca({"d/one.yaml": TACKER % "CP1", "d/two.yaml": TACKER % "CP2", "d/graph.yaml": GRAPH}) / "d"
    options = "--size m1.small:cpu=1,memory=512MB --rate 1Gb/s --source a --target b --max-delay 9 -o s.json"
    result = run("import", write("n.json", json.dumps(NETWORK)), folder, *options.split())
    assert result.returncode == 0, result.stderr
    saved = json.loads(Path("s.json").read_text())
    assert saved["functions"][0]["demand"] == {"cpu": 1, "memory": 0.512}
    assert saved["requests"] == [
        {"id": "graph", "source": "a", "target": "b", "rate": 1000, "chain": ["B", "A"], "max_delay": 9}
    ]


@needs_shared
def test_real_descriptors_give_the_reference_totals():
    def totals(demand):
        return pytest.approx((demand["cpu"], demand["memory"]))

    sets = json.loads((REAL / "expected.json").read_text())["sets"]
    assert len(sets) >= 8
    for name, expected in sets.items():
        unsized = {
            each["flavor"]: {"cpu": 1, "memory": 9} for each in expected["functions"] if "flavor" in each
        }
        if unsized:
            with pytest.raises(InputError, match="--size"):
                read(REAL / name)
        demands, chains, notices = read(REAL / name, rate=1, sizes=unsized)
        assert {key: totals(demand) for key, demand in demands.items()} == {
            each["id"]: (each["vcpu"] or 1, each["memory_gb"] or 9) for each in expected["functions"]
        }
        if expected["chain_order"]:
            assert list(chains.values()) == list(expected["chain_order"].values())
        else:
            assert ("listed order" in notices) == (len(demands) > 1)
        for variant, each in expected.get("variants", {}).items():
            flavour, *levels = variant.split("/")
            (demand,) = read(REAL / name, flavours=(flavour,), levels=tuple(levels))[0].values()
            assert totals(demand) == (each["vcpu"], each["memory_gb"])
    top = read(REAL / "tosca/tacker_sol001_vnfd_only", flavours=("scalable",), levels=("r-node-max",))[0]
    assert totals(top["VNF"]) == (3, 1.536)
