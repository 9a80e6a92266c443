"""A Deployment and a Service for each function and site."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from chainplan.formats.export.pod_resources import (
    DNS_LABEL,
    LABEL_KEY,
    LABEL_VALUE,
    check_huge_pages,
    quantities,
    resource_names,
)
from chainplan.formats.export.pod_templates import Manifest, Template
from chainplan.formats.export.text import digest, file_name, header, listed, require_known, slug, to_yaml
from chainplan.model import InputError, Instances, Plan, Scenario
from chainplan.model.errors import shorten

logger = logging.getLogger(__name__)

Demand = tuple[tuple[str, float], ...]

_SCENARIO_LABEL = "chainplan/scenario"
_LABEL_RULE = "up to 63 letters, digits, '-', '_' or '.', with a letter or digit at each end"


@dataclass(frozen=True, kw_only=True)
class Cluster:
    """What the cluster calls things, where the scenario does not say."""

    label: str = "topology.kubernetes.io/zone"
    """The node label that tells sites apart."""
    namespace: str | None = None
    sites: Mapping[str, str] = field(default_factory=dict)
    """The label's value, by node id."""
    images: Mapping[str, str] = field(default_factory=dict)
    """By function id, in place of the function's own."""
    resources: Mapping[str, str] = field(default_factory=dict)
    """The Kubernetes name, by the scenario's."""
    templates: Mapping[str, Template] = field(default_factory=dict)
    """By function id."""
    scenario: str = "scenario"
    """The value of the label that tells this scenario's objects from another's."""
    scoped_names: bool = False
    """Whether names depend on `scenario` too, so that scenarios which share a namespace share no object."""

    def deletion(self) -> str:
        """The command that deletes all of this scenario's objects."""
        namespace = f" -n {self.namespace}" if self.namespace else ""
        return f"kubectl delete deployment,service{namespace} -l {self.selector}"

    @property
    def selector(self) -> str:
        return f"{_SCENARIO_LABEL}={self.scenario}"


class _Workload(NamedTuple):
    """Identical instances on one site: the pods of a Deployment cannot differ in size."""

    node: str
    function: str
    demand: Demand
    resized: bool

    def name(self, *scope: str) -> str:
        """A DNS-1035 label, as a Service needs."""
        words = "-".join(filter(None, (slug(self.function, 20), slug(self.node, 16))))
        key = digest(self.function, self.node, self.demand if self.resized else None, *scope)[:10]
        return "-".join(filter(None, ("" if words[:1].isalpha() else "fn", words, key)))


def manifests(
    scenario: Scenario,
    plan: Plan,
    instances: Iterable[Instances],
    cluster: Cluster,
) -> dict[str, list[Manifest]]:
    """Each site's objects, by node id. `instances` are the checker's counts, not the plan's claims."""
    workloads = _workloads(scenario, plan, instances)
    if not re.fullmatch(LABEL_VALUE, cluster.scenario):
        raise InputError(f"{shorten(cluster.scenario)} is not a label value: {_LABEL_RULE}", place="--name")
    if cluster.namespace is not None and not re.fullmatch(DNS_LABEL, cluster.namespace):
        cause = (
            f"expected up to 63 lower-case letters, digits and inner '-', not {shorten(cluster.namespace)}"
        )
        raise InputError(cause, place="--namespace")
    if not re.fullmatch(LABEL_KEY, cluster.label):
        cause = f"{shorten(cluster.label)} is not a label key: an optional domain and '/', then {_LABEL_RULE}"
        raise InputError(cause, place="--label")
    images = _images(scenario, {each.function for each in workloads}, cluster)
    zones = _zones(scenario, sorted({each.node for each in workloads}), cluster)
    used = {name for each in workloads for name, _ in each.demand}
    resources = resource_names(scenario, used, cluster.resources)

    sizes = sorted({(each.function, each.demand) for each in workloads})
    reservations = {size: quantities(*size, resources) for size in sizes}

    sites: dict[str, list[Manifest]] = {}
    for workload, replicas in sorted(workloads.items()):
        if replicas >= 2**31:
            cause = f"{replicas:,} instances of {shorten(workload.function)} are more than a Deployment holds"
            raise InputError(cause)
        template = cluster.templates.get(workload.function, Template())
        reserved = reservations[workload.function, workload.demand]
        pod = template.filled(images[workload.function], reserved, cluster.label, zones[workload.node])
        given = pod["containers"][0]["resources"]
        check_huge_pages(workload.function, (*given["requests"], *given["limits"]))
        sites.setdefault(workload.node, []).extend(_objects(workload, replicas, template, pod, cluster))
    return sites


def stream(sites: Mapping[str, list[Manifest]]) -> str:
    """Everything, for `kubectl apply -f`."""
    return to_yaml(manifest for site in sites.values() for manifest in site)


def kustomize(sites: Mapping[str, list[Manifest]]) -> dict[str, str]:
    """The files of a Kustomize folder for each site, and of one above that lists them."""

    def listing(resources: list[str]) -> list[Manifest]:
        return [
            {"apiVersion": "kustomize.config.k8s.io/v1beta1", "kind": "Kustomization", "resources": resources}
        ]

    files = {}
    for node, objects in sites.items():
        files[f"{file_name(node)}/functions.yaml"] = objects
        files[f"{file_name(node)}/kustomization.yaml"] = listing(["functions.yaml"])
    files["kustomization.yaml"] = listing([file_name(node) for node in sites])
    return {name: header("kubernetes") + to_yaml(documents) for name, documents in files.items()}


def _workloads(scenario: Scenario, plan: Plan, instances: Iterable[Instances]) -> Counter[_Workload]:
    functions = {function.id: function for function in scenario.functions}
    requests = {request.id: request for request in scenario.requests}

    def workload(node: str, function: str, demand: Mapping[str, float] | None = None) -> _Workload:
        usual = _nonzero(functions[function].demand)
        own = usual if demand is None else _nonzero(demand)
        return _Workload(node, function, own, own != usual)

    counts: Counter[_Workload] = Counter()
    for each in instances:
        if functions[each.function].throughput is not None and each.count:
            counts[workload(each.node, each.function)] += each.count
    for placement in plan.placements:
        standby = placement.backup or placement
        for stage, *hosts in zip(
            requests[placement.request].all_stages, placement.hosts, standby.hosts, strict=True
        ):
            if functions[stage.function].throughput is None:
                counts.update({workload(host, stage.function, stage.demand) for host in hosts})
    return counts


def _nonzero(demand: Mapping[str, float]) -> Demand:
    return tuple(sorted((name, amount) for name, amount in demand.items() if amount))


def _images(scenario: Scenario, needed: set[str], cluster: Cluster) -> dict[str, str]:
    for option, given in (("--image", cluster.images), ("--template", cluster.templates)):
        require_known("function", given, (function.id for function in scenario.functions), option)
    images = {
        each.id: cluster.images.get(each.id) or each.image or cluster.templates.get(each.id, Template()).image
        for each in scenario.functions
        if each.id in needed
    }
    if missing := [function for function, image in images.items() if not image]:
        cause = f"no image for {listed(missing)}; set the function's 'image', or pass --image FUNCTION=IMAGE"
        raise InputError(cause, path=("functions",))
    for function, image in images.items():
        if not re.fullmatch("[!-~]+", image):
            raise InputError(
                f"{shorten(image)}, for {shorten(function)}, is not the name of a container image"
            )
    return images


def _zones(scenario: Scenario, nodes: list[str], cluster: Cluster) -> dict[str, str]:
    """The label value of each site."""
    require_known("node", cluster.sites, (node.id for node in scenario.nodes), "--site")
    for value in cluster.sites.values():
        if not re.fullmatch(LABEL_VALUE, value):
            raise InputError(f"{shorten(value)} is not a label value: {_LABEL_RULE}", place="--site")
    zones = {node: cluster.sites.get(node, node) for node in nodes}
    for node, value in zones.items():
        if not re.fullmatch(LABEL_VALUE, value):
            zones[node] = file_name(node)
            logger.warning(
                f"{shorten(node)} cannot be a label value; label its machines {cluster.label}={zones[node]}, "
                "or pass --site NODE=VALUE"
            )
    return zones


def _objects(
    workload: _Workload, replicas: int, template: Template, pod: Manifest, cluster: Cluster
) -> list[Manifest]:
    name = workload.name(cluster.scenario) if cluster.scoped_names else workload.name()
    selector = {"app.kubernetes.io/instance": name}
    labels = {
        **selector,
        "app.kubernetes.io/name": file_name(workload.function),
        "app.kubernetes.io/managed-by": "chainplan",
        "chainplan/site": file_name(workload.node),
    }
    metadata = {
        "name": name,
        **({"namespace": cluster.namespace} if cluster.namespace else {}),
        # The pods lack this label, so that renaming a scenario's file restarts none.
        "labels": {**labels, _SCENARIO_LABEL: cluster.scenario},
        "annotations": {
            "chainplan/function": workload.function,
            "chainplan/node": workload.node,
            "chainplan/demand": ", ".join(f"{name}={amount:.15g}" for name, amount in workload.demand),
        },
    }
    deployment = {
        "replicas": replicas,
        # The plan reserves no room for a spare pod, so an old one goes before a new one comes.
        "strategy": {"type": "RollingUpdate", "rollingUpdate": {"maxSurge": 0, "maxUnavailable": 1}},
        "selector": {"matchLabels": selector},
        "template": {"metadata": template.labelled(labels, selector), "spec": pod},
    }
    # Only a headless Service may have no ports, and one cannot gain an address when it gains ports.
    service: Manifest = {"clusterIP": "None", "selector": selector}
    if ports := template.service_ports():
        service["ports"] = ports
    return [
        {"apiVersion": "apps/v1", "kind": "Deployment", "metadata": metadata, "spec": deployment},
        {"apiVersion": "v1", "kind": "Service", "metadata": metadata, "spec": service},
    ]
