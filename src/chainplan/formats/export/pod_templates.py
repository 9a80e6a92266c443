"""The user's own pod for a function: ports, environment, probes and all else that a scenario does not say."""

import logging
from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import yaml
from pydantic import Field, StrictInt, StrictStr

from chainplan.formats.documents import read_document
from chainplan.formats.export.text import listed
from chainplan.formats.text import read_text
from chainplan.model import InputError, parse
from chainplan.model.errors import Path, shorten, spell

logger = logging.getLogger(__name__)

Manifest = dict[str, Any]

_REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"
_POD_KEYS = {"apiVersion", "kind", "metadata", "spec", "status"}


# These classes hold only what the export reads or changes. All else is copied, for Kubernetes to judge.
@dataclass
class _Port:
    containerPort: Annotated[StrictInt, Field(ge=1, le=65535)]
    protocol: Literal["TCP", "UDP", "SCTP"] = "TCP"
    name: StrictStr = ""


@dataclass
class _Variable:
    name: StrictStr
    value: StrictStr = ""


@dataclass
class _Resources:
    requests: dict[str, Any] = field(default_factory=dict)
    limits: dict[str, Any] = field(default_factory=dict)


@dataclass
class _Container:
    name: StrictStr = ""
    image: StrictStr = ""
    ports: tuple[_Port, ...] = ()
    env: tuple[_Variable, ...] = ()
    resources: _Resources = field(default_factory=_Resources)


@dataclass
class _Term:
    matchExpressions: tuple[dict[str, Any], ...] = ()


@dataclass
class _Terms:
    nodeSelectorTerms: tuple[_Term, ...] = ()


@dataclass
class _NodeAffinity:
    requiredDuringSchedulingIgnoredDuringExecution: _Terms | None = None


@dataclass
class _Affinity:
    nodeAffinity: _NodeAffinity | None = None


@dataclass
class _Spec:
    containers: Annotated[tuple[_Container, ...], Field(min_length=1)]
    affinity: _Affinity | None = None
    nodeName: StrictStr = ""
    nodeSelector: dict[str, StrictStr] = field(default_factory=dict)
    restartPolicy: Literal["Always"] = "Always"


@dataclass
class _Metadata:
    labels: dict[str, StrictStr] = field(default_factory=dict)
    annotations: dict[str, StrictStr] = field(default_factory=dict)


@dataclass
class _Pod:
    spec: _Spec
    metadata: _Metadata | None = None


class _Loader(yaml.SafeLoader):
    """Types scalars as kubectl does, for which a date or 12:30 is text."""

    def number(self, node: yaml.ScalarNode) -> Any:
        return node.value if ":" in node.value else yaml.SafeLoader.yaml_constructors[node.tag](self, node)


for _tag in ("int", "float"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", _Loader.number)
for _tag in ("timestamp", "value"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", lambda _, node: node.value)


@dataclass(frozen=True)
class Template:
    """A pod's `metadata` and `spec`. Its first container is the function."""

    file: str = ""
    metadata: Manifest = field(default_factory=dict)
    spec: Manifest = field(default_factory=lambda: {"containers": [{}]})
    _noticed: set[str] = field(default_factory=set, compare=False)
    """A template serves many sites, and each notice is given once."""

    @property
    def image(self) -> str:
        return str(self.spec["containers"][0].get("image", ""))

    def filled(self, image: str, reserved: Mapping[str, str], label: str, zone: str) -> Manifest:
        """The `spec`, with the plan's image and resources, and held to the site where the label has this value."""
        spec = deepcopy(self.spec)
        function = spec["containers"][0] = {"name": "function", **spec["containers"][0]}
        self._replace(function, {"image": image})
        for side in ("requests", "limits"):
            self._replace(function.setdefault("resources", {}).setdefault(side, {}), reserved, f"{side}.")
        if label in spec.get("nodeSelector", {}):
            cause = f"the plan sets {label}, to put each pod on its site; leave it out"
            raise InputError(cause, file=self.file, place="nodeSelector")
        affinity = spec.pop("affinity", {})
        required = affinity.setdefault("nodeAffinity", {}).setdefault(_REQUIRED, {})
        # A node must match any one term, and all of that term's expressions.
        required["nodeSelectorTerms"] = required.get("nodeSelectorTerms") or [{}]
        for term in required["nodeSelectorTerms"]:
            term.setdefault("matchExpressions", []).append({"key": label, "operator": "In", "values": [zone]})
        return {"affinity": affinity, **spec}

    def labelled(self, defaults: Mapping[str, str], fixed: Mapping[str, str]) -> Manifest:
        """The `metadata`, with these labels too."""
        labels = dict(self.metadata.get("labels", {}))
        self._replace(labels, fixed, "label ")
        return {**self.metadata, "labels": {**defaults, **labels}}

    def service_ports(self) -> list[Manifest]:
        """One for each port of any container. A Service's ports need names, which must differ."""
        ports: dict[tuple[int, str], Manifest] = {}
        for each in (port for container in self.spec["containers"] for port in container.get("ports", ())):
            number, protocol = each["containerPort"], each.get("protocol", "TCP")
            name = each.get("name")
            if not name or any(name == other["name"] for other in ports.values()):
                name = f"port-{protocol.lower()}-{number}"
            ports.setdefault((number, protocol), {"name": name, "port": number, "protocol": protocol})
        return list(ports.values())

    def _replace(self, settings: Manifest, planned: Mapping[str, str], prefix: str = "") -> None:
        for key, value in planned.items():
            if str(settings.get(key, value)) != value and prefix + key not in self._noticed:
                self._noticed.add(prefix + key)
                logger.warning(f"{self.file}: the export's {prefix}{key} replaces {shorten(settings[key])}")
            settings[key] = value


def load_template(file: str) -> Template:
    """From a pod template, a Pod, or a workload such as a Deployment, in YAML or JSON."""
    text = read_text(file)
    # This reader keeps numbers as text, but it holds the file to the limits and knows its lines.
    document = read_document(text, file)
    inner: Path = ()
    try:
        data = _without_nulls(document.data if file.lower().endswith(".json") else _typed(text))
        if isinstance(data, dict) and isinstance(data.get("spec"), dict) and "template" in data["spec"]:
            if unused := sorted(map(str, data["spec"].keys() - {"template"})):
                logger.warning(f"{file}: only its pod template is used, and not {listed(unused)}")
            data, inner = data["spec"]["template"], ("spec", "template")
        _check(data)
    except InputError as error:
        path = (*inner, *error.path)
        place = f"line {document.line(path)}: {spell(path)}" if path else None
        raise InputError(error.cause, file=file, place=place) from None
    if sidecars := [each["name"] for each in data["spec"]["containers"][1:]]:
        logger.warning(
            f"{file}: the plan reserves room for the first container, and none for {listed(sidecars)}"
        )
    metadata = {
        key: value for key, value in data.get("metadata", {}).items() if key in ("labels", "annotations")
    }
    return Template(file, metadata, data["spec"])


def _typed(text: str) -> Any:
    try:
        return next(each for each in yaml.load_all(text, _Loader) if each is not None)
    except (yaml.YAMLError, ValueError, LookupError) as error:
        raise InputError(f"not valid YAML: {getattr(error, 'problem', error)}") from None


def _without_nulls(data: Any) -> Any:
    """To Kubernetes a null is an absent field. The copy also parts what an alias had shared."""
    if isinstance(data, dict):
        return {key: _without_nulls(value) for key, value in data.items() if value is not None}
    return [_without_nulls(each) for each in data] if isinstance(data, list) else data


def _check(data: Any) -> None:
    if not isinstance(data, dict) or not data.keys() <= _POD_KEYS:
        raise InputError(
            "expected a pod's `metadata` and `spec`, or a Deployment; begin with `spec: {containers:`"
        )
    spec = parse(_Pod, data).spec
    for cause, path in _problems(spec):
        raise InputError(cause, path=("spec", *path))


def _problems(spec: _Spec) -> Iterator[tuple[str, Path]]:
    if spec.nodeName:
        yield "the plan chooses where each pod runs; leave it out", ("nodeName",)
    names = {spec.containers[0].name or "function"}
    for at, container in enumerate(spec.containers[1:], 1):
        if not container.image or container.name in ("", *names):
            yield "a further container needs an `image`, and a `name` of its own", ("containers", at)
        names.add(container.name)
