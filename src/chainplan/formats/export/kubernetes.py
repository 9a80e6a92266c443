"""A Deployment and a Service for each function and site."""

import logging
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple

from chainplan.formats.export.text import digest, file_name, header, listed, require_known, slug, to_yaml
from chainplan.model import InputError, Instances, Plan, Scenario
from chainplan.model.errors import shorten

logger = logging.getLogger(__name__)

Manifest = dict[str, Any]
Demand = tuple[tuple[str, float], ...]

_DNS_LABEL = "[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?"
_LABEL_VALUE = "[A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?"
_LABEL_KEY = rf"((?=[^/]{{1,253}}/){_DNS_LABEL}(\.{_DNS_LABEL})*/)?{_LABEL_VALUE}"
_LABEL_RULE = "up to 63 letters, digits, '-', '_' or '.', with a letter or digit at each end"
_SIZED = "memory|ephemeral-storage|hugepages-[0-9]+[KMG]i"
_SUFFIXES = {"G": 10**9, "Gi": 2**30, "M": 10**6, "Mi": 2**20, "k": 10**3, "Ki": 2**10, "": 1}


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


class _Workload(NamedTuple):
    """Identical instances on one site: the pods of a Deployment cannot differ in size."""

    node: str
    function: str
    demand: Demand
    resized: bool

    @property
    def name(self) -> str:
        """A DNS-1035 label, as a Service needs."""
        words = "-".join(filter(None, (slug(self.function, 20), slug(self.node, 16))))
        key = digest(self.function, self.node, self.demand if self.resized else None)[:10]
        return "-".join(filter(None, ("" if words[:1].isalpha() else "fn", words, key)))


def manifests(
    scenario: Scenario, plan: Plan, instances: Iterable[Instances], cluster: Cluster
) -> dict[str, list[Manifest]]:
    """Each site's objects, by node id. `instances` are the checker's counts, not the plan's claims."""
    workloads = _workloads(scenario, plan, instances)
    if cluster.namespace is not None and not re.fullmatch(_DNS_LABEL, cluster.namespace):
        cause = (
            f"expected up to 63 lower-case letters, digits and inner '-', not {shorten(cluster.namespace)}"
        )
        raise InputError(cause, place="--namespace")
    if not re.fullmatch(_LABEL_KEY, cluster.label):
        cause = f"{shorten(cluster.label)} is not a label key: an optional domain and '/', then {_LABEL_RULE}"
        raise InputError(cause, place="--label")
    images = _images(scenario, {each.function for each in workloads}, cluster.images)
    zones = _zones(scenario, sorted({each.node for each in workloads}), cluster)
    used = {name for each in workloads for name, _ in each.demand}
    resources = _resource_names(scenario, used, cluster.resources)

    sites: dict[str, list[Manifest]] = {}
    for workload, replicas in sorted(workloads.items()):
        if replicas >= 2**31:
            cause = f"{replicas:,} instances of {shorten(workload.function)} are more than a Deployment holds"
            raise InputError(cause)
        pod = _pod(workload, images[workload.function], cluster.label, zones[workload.node], resources)
        sites.setdefault(workload.node, []).extend(_objects(workload, replicas, pod, cluster.namespace))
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
        for stage, host in zip(requests[placement.request].all_stages, placement.hosts, strict=True):
            if functions[stage.function].throughput is None:
                counts[workload(host, stage.function, stage.demand)] += 1
    return counts


def _nonzero(demand: Mapping[str, float]) -> Demand:
    return tuple(sorted((name, amount) for name, amount in demand.items() if amount))


def _images(scenario: Scenario, needed: set[str], given: Mapping[str, str]) -> dict[str, str]:
    require_known("function", given, (function.id for function in scenario.functions), "--image")
    images = {f.id: given.get(f.id) or f.image or "" for f in scenario.functions if f.id in needed}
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
        if not re.fullmatch(_LABEL_VALUE, value):
            raise InputError(f"{shorten(value)} is not a label value: {_LABEL_RULE}", place="--site")
    zones = {node: cluster.sites.get(node, node) for node in nodes}
    for node, value in zones.items():
        if not re.fullmatch(_LABEL_VALUE, value):
            zones[node] = file_name(node)
            logger.warning(
                f"{shorten(node)} cannot be a label value; label its machines {cluster.label}={zones[node]}, "
                "or pass --site NODE=VALUE"
            )
    return zones


def _resource_names(scenario: Scenario, used: set[str], given: Mapping[str, str]) -> dict[str, str]:
    """The Kubernetes name of each resource that has one."""
    known = used.union(*(function.demand for function in scenario.functions))
    require_known("resource", given, sorted(known), "--resource")
    for name in given.values():
        if not _schedulable(name):
            cause = (
                f"expected cpu, memory, ephemeral-storage or a name like nvidia.com/gpu, not {shorten(name)}"
            )
            raise InputError(cause, place="--resource")
    wanted = {"storage": "ephemeral-storage", **given}
    names = {name: wanted.get(name, name) for name in sorted(used) if _schedulable(wanted.get(name, name))}
    if left_out := sorted(used - names.keys()):
        logger.warning(
            f"Kubernetes has no resource called {listed(left_out)}, so pods do not reserve it; "
            "name the cluster's with --resource, like gpu=nvidia.com/gpu"
        )
    return names


def _schedulable(name: str) -> bool:
    extended = "/" in name and "kubernetes.io/" not in name and not name.startswith("requests.")
    return bool(re.fullmatch(_LABEL_KEY if extended else f"cpu|{_SIZED}", name))


def _quantity(resource: str, amount: Decimal, function: str) -> str:
    """Rounded up to what Kubernetes counts in: thousandths of a core, or bytes."""
    if resource == "cpu":
        milli = math.ceil(amount * 1000)
        return f"{milli}m" if milli % 1000 else str(milli // 1000)
    if re.fullmatch(_SIZED, resource):
        size = math.ceil(amount * 10**9)
        return next(f"{size // unit}{suffix}" for suffix, unit in _SUFFIXES.items() if size % unit == 0)
    if amount != int(amount):
        raise InputError(f"{shorten(function)} needs {amount} of {resource}, which comes in whole units only")
    return str(int(amount))


def _pod(workload: _Workload, image: str, label: str, zone: str, resources: Mapping[str, str]) -> Manifest:
    amounts: dict[str, Decimal] = {}
    for name, amount in workload.demand:
        if name in resources:
            # Fifteen digits shed a float's noise, which rounding up would turn into a whole unit.
            amounts[resources[name]] = amounts.get(resources[name], 0) + Decimal(f"{amount:.15g}")
    reserved = {name: _quantity(name, amount, workload.function) for name, amount in amounts.items()}
    terms = [{"matchExpressions": [{"key": label, "operator": "In", "values": [zone]}]}]
    return {
        "affinity": {
            "nodeAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": terms}}
        },
        "containers": [
            {"name": "function", "image": image, "resources": {"requests": reserved, "limits": reserved}}
        ],
    }


def _objects(workload: _Workload, replicas: int, pod: Manifest, namespace: str | None) -> list[Manifest]:
    selector = {"app.kubernetes.io/instance": workload.name}
    labels = {
        **selector,
        "app.kubernetes.io/name": file_name(workload.function),
        "app.kubernetes.io/managed-by": "chainplan",
        "chainplan/site": file_name(workload.node),
    }
    metadata = {
        "name": workload.name,
        **({"namespace": namespace} if namespace else {}),
        "labels": labels,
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
        "template": {"metadata": {"labels": labels}, "spec": pod},
    }
    # A scenario names no ports, and only a headless Service may have none.
    service = {"clusterIP": "None", "selector": selector}
    return [
        {"apiVersion": "apps/v1", "kind": "Deployment", "metadata": metadata, "spec": deployment},
        {"apiVersion": "v1", "kind": "Service", "metadata": metadata, "spec": service},
    ]
