"""VNFDs in TOSCA: ETSI SOL001, Tacker's older profile, and free5gmano's dialect."""

import re
from collections.abc import Sequence
from pathlib import PurePath

from chainplan.formats.descriptors.catalogue import Flavour, Unit, Vnfd, names, size, total, whole
from chainplan.formats.descriptors.parts import Part
from chainplan.formats.descriptors.templates import NodeTemplate, Template, closeness
from chainplan.model.errors import shorten, unknown
from chainplan.model.values import CPU_UNITS, SIZE_UNITS

UNIT_TYPES = (".vdu", ".vdu.compute", ".vdu.tacker", ".oscontainerdeployableunit", "tosca.nodes.compute")
_VNF_TYPE = re.compile(r"tosca\.nodes\.nfv\.VNF(?!FG)\w*")
# TOSCA's units may be in any case.
_SIZES = {
    spelling: factor for unit, factor in SIZE_UNITS.items() for spelling in (unit, unit.lower(), unit.upper())
}


def is_service_node(node: NodeTemplate) -> bool:
    return node.is_a(".nfv.ns")


def is_function_node(node: NodeTemplate, substitutes: set[str | None]) -> bool:
    """A vendor's type may be defined in a file that is not at hand, and then other signs must do."""
    if is_service_node(node) or node.is_a(".pnf"):
        return False
    has_id = bool(node.get("properties", "descriptor_id"))
    return has_id or node.type in substitutes or any(map(_VNF_TYPE.fullmatch, node.lineage))


def read_functions(templates: Sequence[Template]) -> tuple[list[Vnfd], list[Template]]:
    """The VNFDs, and the templates that are no part of one.

    SOL001 has a file for each flavour, and a top file that imports them and has only the VNF's own node.
    """
    groups: dict[object, list[Template]] = {}
    others = [each for each in templates if not each.of_kind(*UNIT_TYPES)]
    for template in templates:
        if template not in others:
            in_family = template.substitutes and _flavour_id(template)
            key = (PurePath(template.file).parent, template.substitutes) if in_family else template
            groups.setdefault(key, []).append(template)
    vnfds, tops = [], []
    for group in groups.values():
        first = group[0]
        candidates = [
            each
            for each in others
            if any(map(each.imports, group))
            and [node.type for node in each.nodes.values()] == [first.substitutes]
        ]
        top = max(candidates, key=lambda each: closeness(each.file, first.file), default=None)
        tops.append(top)
        vnfds.append(_vnfd(group, top))
    return vnfds, [each for each in others if each not in tops]


def _flavour_id(template: Template) -> str | None:
    mappings = template.part.get("substitution_mappings")
    filters = mappings.get("substitution_filter", "properties").pairs()
    filtered = [rule for key, each in filters if key == "flavour_id" for _, rule in each.pairs()]
    own = [node.property("flavour_id") for node in _function_nodes(template)]
    given = names(mappings.get("properties", "flavour_id").optional(), *map(Part.optional, filtered), *own)
    return given[0] if given else None


def _function_nodes(template: Template) -> list[NodeTemplate]:
    return [node for node in template.nodes.values() if is_function_node(node, {template.substitutes})]


def _vnfd(group: list[Template], top: Template | None) -> Vnfd:
    main = top or group[0]
    nodes = [node for template in (main, *group) for node in _function_nodes(template)][:1]
    called = names(
        *(node.name for node in nodes),
        *(node.property(key) for node in nodes for key in ("product_name", "descriptor_id")),
        main.title,
        main.stem,
        group[0].substitutes,
    )
    flavours: dict[str, Flavour] = {}
    for template in group:
        name, flavour = _flavour_id(template) or "", _flavour(template)
        if flavours.setdefault(name, flavour) != flavour:
            raise template.part.error(f"another file beside this one has the flavour {shorten(name)} too")
    default = nodes[0].property("flavour_id") if nodes else None
    points = frozenset(name for template in group for name in template.nodes)
    bodies = tuple(template.part for template in group)
    return Vnfd(called, flavours, main.part, default if default in flavours else None, points, bodies)


def _flavour(template: Template) -> Flavour:
    vdus = {node.name: node for node in template.of_kind(*UNIT_TYPES)}
    counts = {
        name: node.get("properties", "vdu_profile", "min_number_of_instances").count(
            node.get("attributes", "replicas").count(1)
        )
        for name, node in vdus.items()
    }

    def policies(ending: str) -> list[tuple[Part, str]]:
        found = [
            (properties, name)
            for properties, targets in template.policies(ending)
            for name in targets or [each.text() for each in properties.get("targets").each()]
        ]
        for properties, name in found:
            if name not in vdus:
                raise properties.error(unknown("VDU", name, vdus))
        return found

    for properties, name in policies(".tacker.scaling"):
        counts[name] = vdus[name].resolved(properties, "default_instances").count(counts[name])
    for properties, name in policies(".vduinitialdelta"):
        counts[name] = properties.get("initial_delta", "number_of_instances").count(counts[name])
    flavour = Flavour([_unit(node, template) for node in vdus.values()], counts)
    for properties, _ in template.policies(".instantiationlevels"):
        flavour.default_level = properties.get("default_level").optional()
        for level, given in properties.get("levels").entries().items():
            flavour.levels[level] = {}
            for deltas, name in policies(".vduscalingaspectdeltas"):
                added = _scaled_out(template, deltas, given)
                flavour.levels[level][name] = flavour.levels[level].get(name, counts[name]) + added
    for properties, name in policies(".vduinstantiationlevels"):
        for level, given in properties.get("levels").entries().items():
            flavour.levels.setdefault(level, {})[name] = given.get("number_of_instances").count(counts[name])
    return flavour


def _scaled_out(template: Template, deltas: Part, level: Part) -> int:
    """The instances that a level's scaling steps add. One step stands for all, if only one is listed."""
    aspect = deltas.get("aspect").text()
    steps = level.get("scale_info", aspect, "scale_level").count(0)
    sizes = {
        name: each.get("number_of_instances").count(0)
        for name, each in deltas.get("deltas").entries().items()
    }
    listed = [
        each.text()
        for properties, _ in template.policies(".scalingaspects")
        for each in properties.get("aspects", aspect, "step_deltas").each()
    ] or list(sizes)
    added = [sizes.get(name, 0) for name in listed]
    return steps * added[0] if len(added) == 1 else sum(added[:steps])


def _unit(node: NodeTemplate, template: Template) -> Unit:
    def required(name: str) -> list[NodeTemplate]:
        return [each.look_up("node", template.nodes) for each in node.requires(name)]

    volumes = [
        (
            each.get("properties", "virtual_block_storage_data", "size_of_storage")
            or each.get("properties", "virtual_file_storage_data", "size_of_storage")
            or each.get("properties", "size_of_storage")
        ).number(_SIZES)
        for each in required("virtual_storage")
    ]
    containers = required("container")
    cpu, memory, disk = _container_sizes(containers) if containers else _machine_sizes(node)
    return Unit(
        node.name,
        size(cpu=cpu, memory=memory, storage=total([disk, *volumes])),
        node.part,
        node.get("properties", "flavor").optional(),
        names(*map(_container_image, containers or [node])),
    )


_Sizes = tuple[float | None, float | None, float | None]


def _machine_sizes(node: NodeTemplate) -> _Sizes:
    if compute := node.get("capabilities", "virtual_compute", "properties"):
        disks = compute.get("virtual_local_storage").each()
        return (
            node.resolved(compute, "virtual_cpu", "num_virtual_cpu").number(CPU_UNITS),
            _gigabytes(node.resolved(compute, "virtual_memory", "virtual_mem_size")),
            total(node.resolved(each, "size_of_storage").number(_SIZES) for each in disks),
        )
    given = node.get("capabilities", "nfv_compute", "properties")
    given = given or node.get("capabilities", "host", "properties")
    return (
        node.resolved(given, "num_cpus").number(CPU_UNITS),
        _gigabytes(node.resolved(given, "mem_size")),
        node.resolved(given, "disk_size").number(_SIZES),
    )


def _gigabytes(part: Part) -> float | None:
    """TOSCA demands a unit, but Tacker takes a bare amount of memory for MB."""
    amount = part.number(_SIZES)
    return amount * 1e-3 if amount and str(part.value).strip()[-1].isdigit() else amount


def _container_sizes(containers: list[NodeTemplate]) -> _Sizes:
    def asked(resource: str) -> list[Part]:
        keys = f"requested_{resource}_resources", f"{resource}_resource_limit"
        return [each.get("properties", keys[0]) or each.get("properties", keys[1]) for each in containers]

    thousandths = whole(each.number() for each in asked("cpu"))
    return (
        None if thousandths is None else thousandths / 1000,
        whole(each.number(_SIZES) for each in asked("memory")),
        total(each.number(_SIZES) for each in asked("ephemeral_storage")),
    )


def _container_image(node: NodeTemplate) -> str | None:
    artifacts = [each for each in node.get("artifacts").entries().values() if isinstance(each.value, dict)]
    images = [each for each in artifacts if (each.get("type").optional() or "").endswith(".SwImage")]
    data = node.get("properties", "sw_image_data")
    # free5gmano runs its VDUs as pods, and gives them a namespace.
    if images and node.get("attributes", "namespace"):
        name = images[0].get("file").optional()
    else:
        data = data or (images[0].get("properties") if images else data)
        is_container = node.is_a(".oscontainer") or data.get("container_format").optional() == "docker"
        name = data.get("name").optional() if is_container else None
    version = data.get("version").optional()
    return f"{name}:{version}" if name and version and ":" not in name.rpartition("/")[2] else name
