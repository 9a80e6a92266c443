import re
import shutil
import subprocess

import pytest
import yaml

from chainplan.checker import require_valid
from chainplan.formats.export.kubernetes import Cluster, kustomize, manifests, stream
from chainplan.formats.export.text import write_folder
from chainplan.model import InputError
from tests.formats.export.cases import AWKWARD, awkward, diamond, models, placed, protected, services, tangle

LABEL_VALUE = r"(([A-Za-z0-9][-A-Za-z0-9_.]*)?[A-Za-z0-9])?"


def sites(case, **options):
    scenario, plan = models(*case)
    return manifests(scenario, plan, require_valid(scenario, plan).instances, Cluster(**options))


def objects(case, kind="Deployment", **options):
    return [each for each in yaml.safe_load_all(stream(sites(case, **options))) if each["kind"] == kind]


def pod(deployment):
    return deployment["spec"]["template"]["spec"]


def reserved(deployment):
    resources = pod(deployment)["containers"][0]["resources"]
    assert resources["requests"] == resources["limits"]
    return resources["requests"]


def pin(deployment):
    required = pod(deployment)["affinity"]["nodeAffinity"]["requiredDuringSchedulingIgnoredDuringExecution"]
    ((expression,),) = (term["matchExpressions"] for term in required["nodeSelectorTerms"])
    assert expression["operator"] == "In"
    return expression["key"], *expression["values"]


def one_site(demand, *own_demands):
    chain = [{"function": "f", "demand": each} for each in own_demands] + ["f"]
    scenario = {
        "nodes": [{"id": "a", "capacity": "unlimited"}],
        "functions": [{"id": "f", "demand": demand, "image": "f:1"}],
        "requests": [{"id": "r", "rate": 1, "chain": chain}],
    }
    return scenario, {"placements": [placed("r", *["a"] * (len(chain) + 1))]}


def test_replicas_resources_and_sites_are_the_planned_ones():
    deployments = objects(tangle())
    found = [
        (pod(d)["containers"][0]["image"], pin(d)[1], d["spec"]["replicas"], reserved(d)) for d in deployments
    ]
    assert found == [
        ("ids:1", "a", 2, {"cpu": "500m"}),
        ("ids:1", "b", 1, {"cpu": "500m"}),
        ("fw:1", "c", 2, {"cpu": "2", "memory": "4G"}),
        ("ids:1", "c", 1, {"cpu": "500m"}),
    ]
    for deployment in deployments:
        assert pin(deployment)[0] == "topology.kubernetes.io/zone"
        assert deployment["spec"]["strategy"]["rollingUpdate"] == {"maxSurge": 0, "maxUnavailable": 1}


def test_each_service_selects_the_pods_of_one_deployment():
    case = one_site({"cpu": 1}, {"cpu": 2})
    pods = {
        each["metadata"]["name"]: each["spec"]["template"]["metadata"]["labels"] for each in objects(case)
    }
    services = objects(case, "Service")
    assert len(services) == 2
    for service in services:
        chosen = [
            name for name, labels in pods.items() if service["spec"]["selector"].items() <= labels.items()
        ]
        assert chosen == [service["metadata"]["name"]]


def test_dedicated_stages_are_grouped_by_size():
    deployments = objects(one_site({"cpu": 1}, {"cpu": 3}, {"cpu": 1, "memory": 0}, {"cpu": 3}, {}))
    assert sorted((reserved(d).get("cpu", ""), d["spec"]["replicas"]) for d in deployments) == [
        ("", 1),
        ("1", 2),
        ("3", 2),
    ]


def test_awkward_ids_pass_the_strict_schema_and_the_rules_it_lacks():
    validator = pytest.importorskip("kubernetes_validate")
    everything = list(yaml.safe_load_all(stream(sites(awkward(), namespace="edge"))))
    assert len({(each["kind"], each["metadata"]["name"]) for each in everything}) == 2 * len(AWKWARD)
    for each in everything:
        validator.validate(each, "1.33", strict=True)
        assert re.fullmatch("[a-z]([-a-z0-9]{0,61}[a-z0-9])?", each["metadata"]["name"])
        for value in each["metadata"]["labels"].values():
            assert re.fullmatch(LABEL_VALUE, value) and len(value) <= 63
    zones = {each["metadata"]["annotations"]["chainplan/node"]: pin(each)[1] for each in everything[::2]}
    assert zones.keys() == set(AWKWARD)
    assert len(set(zones.values())) == len(AWKWARD)
    assert all(re.fullmatch(LABEL_VALUE, zone) and 0 < len(zone) <= 63 for zone in zones.values())
    assert (zones["Zurich"], zones["007"]) == ("Zurich", "007")

    everything[0]["spec"]["replica"] = 1
    with pytest.raises(validator.ValidationError):
        validator.validate(everything[0], "1.33", strict=True)


def test_words_that_go_reads_as_booleans_or_numbers_are_quoted():
    text = stream(sites(awkward(["y", "1e3", "0o17"])))
    assert all(f'- "{word}"' in text for word in ("y", "1e3", "0o17"))


def test_names_outlive_other_ids_and_a_new_size_of_the_function():
    def names(case):
        return {each["metadata"]["name"] for each in objects(case)}

    assert names(awkward(["zurich"])) < names(awkward())
    assert (
        names(one_site({"cpu": 1})) == names(one_site({"cpu": 2})) < names(one_site({"cpu": 1}, {"cpu": 3}))
    )
    assert "ids-a-9c83116f80" in names(tangle())


@pytest.mark.parametrize(
    ("demand", "expected"),
    [
        ({"memory": 0.5, "storage": 10}, {"memory": "500M", "ephemeral-storage": "10G"}),
        ({"memory": "512Mi"}, {"memory": "512Mi"}),
        ({"memory": "4GiB"}, {"memory": "4Gi"}),
        ({"memory": 1 / 3}, {"memory": "333333334"}),
        ({"cpu": 0.1 + 0.2}, {"cpu": "300m"}),
        ({"cpu": 1e-9}, {"cpu": "1m"}),
        ({"nvidia.com/gpu": 2}, {"nvidia.com/gpu": "2"}),
        ({"cpu": 1, "hugepages-1Gi": 3}, {"cpu": "1", "hugepages-1Gi": "3Gi"}),
        ({"cpu": 1, "hugepages-2Mi": 0.5}, {"cpu": "1", "hugepages-2Mi": "478Mi"}),
        ({"cpu": 1, "hugepages-2Mi": 1.073741824}, {"cpu": "1", "hugepages-2Mi": "1Gi"}),
        ({"memory": 1, "hugepages-64Ki": 1e-9}, {"memory": "1G", "hugepages-64Ki": "64Ki"}),
        ({"hugepages-0Gi": 1}, {}),
    ],
)
def test_quantities(demand, expected):
    assert reserved(objects(one_site(demand))[0]) == expected


def test_a_resource_that_kubernetes_lacks_is_named_or_reported(caplog):
    case = one_site({"gpu": 1, "ram": 2, "licence": 1})
    (deployment,) = objects(case, resources={"gpu": "nvidia.com/gpu", "ram": "memory"})
    assert reserved(deployment) == {"nvidia.com/gpu": "1", "memory": "2G"}
    assert "no resource called 'licence'," in caplog.text
    with pytest.raises(InputError, match="whole units"):
        objects(one_site({"nvidia.com/gpu": 0.5}))


@pytest.mark.parametrize(
    ("demand", "message"),
    [
        ({"hugepages-2Mi": 1, "storage": 1}, "'f' needs hugepages-2Mi and neither cpu nor memory"),
        ({"memory": 1e10}, "more than Kubernetes can count"),
    ],
)
def test_a_demand_that_kubernetes_would_refuse(demand, message):
    with pytest.raises(InputError, match=message):
        sites(one_site(demand))


def replicas(case):
    return {
        (each["metadata"]["annotations"]["chainplan/function"], pin(each)[1]): each["spec"]["replicas"]
        for each in objects(case)
    }


@pytest.mark.parametrize("sharing", ["pooled", "packed"])
def test_standby_instances_run_and_requests_that_cannot_fail_together_share_one(sharing):
    scenario, plan = diamond()
    working = {("fw", "top"): 1, ("ids", "top"): 1, ("fw", "mid"): 1}
    assert replicas((scenario | {"sharing": sharing}, plan)) == working | {
        ("fw", "low"): 1,
        ("ids", "low"): 1,
    }


def test_a_dedicated_stage_whose_backup_stays_on_its_host_runs_once():
    scenario, plan = diamond()
    scenario["nodes"][0]["capacity"] = {"cpu": 1}
    scenario["requests"][0]["chain"] = ["ids", "ids"]
    plan["placements"] = [protected("bank", ("a", "a top", "top z"), ("a", "a mid", "mid z"))]
    assert replicas((scenario, plan)) == {("ids", "a"): 1, ("ids", "top"): 1, ("ids", "mid"): 1}


def test_named_scenarios_share_no_object_and_no_pruning_label():
    east, west = (objects(tangle(), scenario=name, scoped_names=True) for name in ("east", "west"))
    assert {each["metadata"]["labels"]["chainplan/scenario"] for each in east} == {"east"}
    assert {each["metadata"]["name"] for each in east}.isdisjoint(each["metadata"]["name"] for each in west)


def test_a_renamed_file_restarts_no_pod():
    old, new = (objects(tangle(), scenario=name) for name in ("old", "new"))
    assert [each["spec"] for each in old] == [each["spec"] for each in new]


def test_label_and_site_are_configurable(caplog):
    deployments = objects(awkward(["São Paulo", "New York"]), label="site", sites={"São Paulo": "sa-east-1a"})
    made_up, given = map(pin, deployments)
    assert given == ("site", "sa-east-1a")
    assert f"label its machines site={made_up[1]}," in caplog.text


def test_only_a_function_that_runs_needs_an_image():
    scenario, plan = tangle()
    scenario["functions"].append({"id": "unused"})
    del scenario["functions"][0]["image"]
    with pytest.raises(InputError, match=r"no image for 'fw'; .* --image"):
        sites((scenario, plan))
    assert pod(objects((scenario, plan), images={"fw": "mine:2"})[2])["containers"][0]["image"] == "mine:2"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"label": "a/b/c"}, "--label"),
        ({"scenario": "two words"}, "--name"),
        ({"namespace": "Edge"}, "--namespace"),
        ({"sites": {"a": "two words"}}, "not a label value"),
        ({"sites": {"nowhere": "x"}}, "unknown node"),
        ({"images": {"fww": "x"}}, "did you mean 'fw'"),
        ({"images": {"fw": "Ubuntu 22.04"}}, "not the name of a container image"),
        ({"resources": {"cpu": "gpu"}}, "like nvidia.com/gpu"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        sites(tangle(), **options)


@pytest.mark.skipif(not shutil.which("kubectl"), reason="kubectl is not installed")
def test_kustomize_builds_the_same_objects(tmp_path):
    by_site = sites(awkward())
    write_folder(tmp_path, kustomize(by_site), "kubernetes")
    built = subprocess.run(["kubectl", "kustomize", tmp_path], capture_output=True, check=True).stdout

    def ordered(text):
        return sorted(yaml.safe_load_all(text), key=lambda each: (each["kind"], each["metadata"]["name"]))

    assert ordered(built) == ordered(stream(by_site))


def test_a_second_export_drops_stale_sites_and_spares_the_users_files(tmp_path):
    write_folder(tmp_path, kustomize(sites(tangle())), "kubernetes")
    (tmp_path / "b" / "patch.yaml").write_text("mine")
    write_folder(tmp_path, kustomize(sites(one_site({}))), "kubernetes")
    left = {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*")}
    assert left == {
        "kustomization.yaml",
        "a",
        "a/kustomization.yaml",
        "a/functions.yaml",
        "b",
        "b/patch.yaml",
    }
    assert yaml.safe_load((tmp_path / "kustomization.yaml").read_text())["resources"] == ["a"]

    (tmp_path / "kustomization.yaml").write_text("mine")
    with pytest.raises(InputError, match="not written by"):
        write_folder(tmp_path, kustomize(sites(tangle())), "kubernetes")
    assert (tmp_path / "kustomization.yaml").read_text() == "mine"
    assert not (tmp_path / "c").exists()


@pytest.mark.parametrize("rate", [0.0005, 0.5])
def test_the_smallest_flow_gets_a_pod(rate):
    scenario = {
        "nodes": [{"id": "a", "capacity": "unlimited"}],
        "functions": [{"id": "f", "throughput": 1000, "image": "f:1"}],
        "requests": [{"id": "r", "rate": rate, "chain": ["f"]}],
    }
    assert len(objects((scenario, {"placements": [placed("r", "a", "a")]}))) == 1


def test_a_graphs_stage_runs_once_and_replies_load_a_pool():
    scenario, plan = services()
    scenario["functions"][0]["throughput"] = 25
    # The firewalls take 4 forward and 30 back from the chain, and 20 from the graph.
    assert replicas((scenario, plan)) == {("fw", "c"): 3, ("ids", "b"): 3, ("ids", "a"): 1}
