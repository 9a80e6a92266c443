import pytest

from chainplan.formats.export.pod_templates import load_template
from chainplan.model import InputError
from tests.formats.export.cases import tangle
from tests.formats.export.test_kubernetes import objects, one_site, pod

POD = """
metadata:
  name: mine
  labels: {team: edge}
  annotations: {k8s.v1.cni.cncf.io/networks: sriov}
spec:
  affinity:
    nodeAffinity:
      requiredDuringSchedulingIgnoredDuringExecution:
        nodeSelectorTerms:
          - &fast {matchExpressions: [{key: nic, operator: Exists}]}
          - *fast
  volumes: [{name: rules, configMap: {name: rules, defaultMode: 0644}}]
  containers:
    - name: wall
      image: old:1
      args:
      ports: [{containerPort: 53, protocol: UDP}, {containerPort: 53}, {name: admin, containerPort: 8443}]
      env: [{name: SINCE, value: 2024-01-31}, {name: AT, value: 12:30}, {name: PORT, value: "53"}]
      readinessProbe: {tcpSocket: {port: admin}, periodSeconds: 5}
      securityContext: {privileged: true}
      resources: {limits: {cpu: 9, example.com/vf: 1}}
    - {name: metrics, image: metrics:1, ports: [{name: admin, containerPort: 9100}]}
"""


@pytest.fixture
def template(tmp_path):
    def load(text, name="pod.yaml"):
        (tmp_path / name).write_text(text)
        return load_template(str(tmp_path / name))

    return load


def test_the_pod_is_the_users_with_the_plans_image_resources_and_site(template, caplog):
    deployments = objects(tangle(), templates={"ids": template(POD)})
    for deployment, site in zip(deployments[:2], "ab", strict=True):
        function, sidecar = pod(deployment)["containers"]
        assert (function["name"], function["image"], sidecar["image"]) == ("wall", "ids:1", "metrics:1")
        assert function["resources"] == {
            "requests": {"cpu": "500m"},
            "limits": {"cpu": "500m", "example.com/vf": 1},
        }
        assert [each["value"] for each in function["env"]] == ["2024-01-31", "12:30", "53"]
        assert function["readinessProbe"]["periodSeconds"] == 5
        assert function["securityContext"]["privileged"] is True
        assert pod(deployment)["volumes"][0]["configMap"]["defaultMode"] == 0o644
        (required,) = pod(deployment)["affinity"]["nodeAffinity"].values()
        terms = [
            [each.get("values") for each in term["matchExpressions"]]
            for term in required["nodeSelectorTerms"]
        ]
        assert terms == [[None, [site]]] * 2
        metadata = deployment["spec"]["template"]["metadata"]
        assert metadata.keys() == {"labels", "annotations"}
        assert (
            metadata["labels"].items()
            > (deployment["spec"]["selector"]["matchLabels"] | {"team": "edge"}).items()
        )
    assert "ports" not in pod(deployments[2])["containers"][0]
    for notice in ("image replaces 'old:1'", "limits.cpu replaces 9", "none for 'metrics'"):
        assert caplog.text.count(notice) == 1


def test_the_service_gets_every_port_and_both_objects_pass_the_schema(template):
    options = {"templates": {"f": template(POD.replace("vf: 1", 'vf: "1"'))}}
    (deployment,), (service,) = (
        objects(one_site({"cpu": 1}), kind, **options) for kind in ("Deployment", "Service")
    )
    assert [tuple(port.values()) for port in service["spec"]["ports"]] == [
        ("port-udp-53", 53, "UDP"),
        ("port-tcp-53", 53, "TCP"),
        ("admin", 8443, "TCP"),
        ("port-tcp-9100", 9100, "TCP"),
    ]
    for each in (deployment, service):
        pytest.importorskip("kubernetes_validate").validate(each, "1.33", strict=True)


def test_a_deployment_serves_as_a_template_and_may_give_the_image_and_the_memory(template, caplog):
    container = '{"image": "mine:3", "resources": {"limits": {"memory": "1Gi"}}}'
    text = '{"kind": "Deployment", "spec": {"replicas": 7, "template": {"spec": {"containers": [%s]}}}}'
    scenario, plan = one_site({"hugepages-1Gi": 1})
    del scenario["functions"][0]["image"]
    (deployment,) = objects((scenario, plan), templates={"f": template(text % container, "pod.json")})
    assert (deployment["spec"]["replicas"], pod(deployment)["containers"][0]["image"]) == (1, "mine:3")
    assert "and not 'replicas'" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ports: [{containerPort: 80}]", "expected a pod's `metadata` and `spec`"),
        ("spec: {containers: []}", "must not be empty"),
        (
            "spec:\n  containers:\n  - env: [{name: A, value: 1}]",
            r"line 3: spec.containers\[0\].env\[0\].value",
        ),
        (
            "spec: {template: {spec: {containers: [{ports: [{containerPort: 0}]}]}}}",
            "spec.template.spec.cont",
        ),
        ("spec: {containers: [{}], nodeName: a}", "nodeName: the plan chooses"),
        ("spec: {containers: [{}], nodeSelector: {topology.kubernetes.io/zone: a}}", "the plan sets"),
        ("spec: {containers: [{}], affinity: [1]}", "affinity: expected keys and values"),
        ("spec: {containers: [{}], restartPolicy: Never}", "'Always'"),
        ("spec: {containers: [{}, {name: function, image: a}]}", "a `name` of its own"),
        ("spec: {containers: [{}]}\n---\nspec: {}", "a second document"),
        ("spec: {containers: [{}], priority: !!int high}", "not valid YAML"),
    ],
)
def test_bad_templates(template, text, message):
    with pytest.raises(InputError, match=f"pod.yaml: .*{message}"):
        objects(one_site({}), templates={"f": template(text)})


def test_a_template_for_an_unknown_function(template):
    with pytest.raises(InputError, match="--template: unknown function 'fww'"):
        objects(tangle(), templates={"fww": template(POD)})
