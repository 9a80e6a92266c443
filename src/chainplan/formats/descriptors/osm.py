"""OSM's descriptors: ETSI SOL006, and the older form that has `vm-flavor` and `constituent-vnfd`."""

import re

from chainplan.formats.descriptors.catalogue import (
    Catalogue,
    Flavour,
    Hop,
    Member,
    Service,
    ServiceFlavour,
    Unit,
    Vnfd,
    names,
    size,
    total,
    whole,
)
from chainplan.formats.descriptors.parts import Part
from chainplan.formats.descriptors.virtual_links import older_osm_links, sol006_links
from chainplan.formats.fragment import some
from chainplan.model.errors import unknown
from chainplan.model.values import CPU_UNITS, SIZE_UNITS

_COMPUTE = {
    "cpu": ("virtual-cpu", "num-virtual-cpu", CPU_UNITS, "cpu|core|num|count"),
    "memory": ("virtual-memory", "size", SIZE_UNITS, "mem|^ram|size"),
}


def read_osm(document: Part, catalogue: Catalogue) -> None:
    root = document.get("nfv") or document
    vnfds, nsds = _listed(root, "vnfd"), _listed(root, "nsd")
    catalogue.vnfds += (_vnfd(each, catalogue.notices) for each in vnfds)
    catalogue.services += (_service(each, catalogue.notices) for each in nsds)
    if not vnfds and not nsds:
        catalogue.notices.append(f"ignored {document.file}, which describes no function or service")


def _listed(root: Part, kind: str) -> list[Part]:
    """Descriptors stand under `vnfd`, `vnfd: {vnfd: [...]}` or `vnfd-catalog: {vnfd: [...]}`."""
    outer = (root.get(kind) or root.get(f"{kind}-catalog")).each()
    inner = [each for part in outer for each in (part.get(kind) or part).each()]
    # Files of instantiation parameters have the same first key.
    return [each for each in inner if any(map(each.get, ("id", "vdu", "df", "constituent-vnfd")))]


def _vnfd(vnfd: Part, notices: list[str]) -> Vnfd:
    vdus = vnfd.get("vdu").by_id()
    units = [_older_unit(vdu) if vdu.get("vm-flavor") else _unit(vdu, vnfd, notices) for vdu in vdus.values()]
    # A Helm chart's or a Juju bundle's sizes are not in the descriptor.
    units += [Unit(name, {}, kdu) for name, kdu in vnfd.get("kdu").by_id("name").items()]
    counts = {unit.name: unit.part.get("count").count(1) for unit in units}
    flavours = {name: _flavour(df, units, vdus) for name, df in vnfd.get("df").by_id().items()}
    called = names(vnfd.get("id").text(), *(vnfd.get(key).optional() for key in ("product-name", "name")))
    return Vnfd(called, flavours or {"": Flavour(units, counts)}, vnfd)


def _older_unit(vdu: Part) -> Unit:
    given = vdu.get("vm-flavor")
    megabytes = given.get("memory-mb").number()
    volumes = [each.get("size").number() for each in vdu.get("volumes").each()]
    amounts = size(
        cpu=given.get("vcpu-count").number(),
        # As OSM's own conversion to SOL006 has it.
        memory=None if megabytes is None else megabytes / 1024,
        storage=total([given.get("storage-gb").number(), *volumes]),
    )
    return Unit(vdu.get("id").text(), amounts, vdu)


def _unit(vdu: Part, vnfd: Part, notices: list[str]) -> Unit:
    def referred(owner: Part, key: str) -> list[Part]:
        known = (vnfd.get(key) or vnfd.get(f"{key}riptor")).by_id()
        return [reference.look_up(key, known) for reference in owner.get(key).each()]

    def stated(compute: Part, resource: str) -> float | None:
        """SOL006's default is 1 of each. A key that is nearly the standard's may hold the real figure."""
        outer, key, units, alike = _COMPUTE[resource]
        if (number := compute.get(outer, key).number(units)) is not None:
            return number
        others = [name for name in compute.entries() if not name.endswith(outer)]
        others += (name for name in compute.get(outer).entries() if re.search("num|count|size", name))
        if any(re.search(alike, name) for name in others if "numa" not in name):
            return None
        name = f"{vdu.get('id').text()} of {vnfd.get('id').text()}"
        notices.append(f"{name} gives no {resource}, so has the standard's default of 1")
        return 1

    computes = referred(vdu, "virtual-compute-desc")
    disks = referred(vdu, "virtual-storage-desc")
    disks += [disk for compute in computes for disk in compute.get("virtual-disk").each()]
    amounts = size(
        cpu=whole(stated(each, "cpu") for each in computes),
        memory=whole(stated(each, "memory") for each in computes),
        storage=total(map(_disk_size, disks)),
    )
    software = vnfd.get("sw-image-desc").by_id().get(vdu.get("sw-image-desc").optional() or "")
    image = None
    if software and (software.get("container-format").optional() or "").endswith("docker"):
        image = software.get("image").optional()
    return Unit(vdu.get("id").text(), amounts, vdu, images=names(image))


def _disk_size(disk: Part) -> float | None:
    """Later editions keep the size under the kind of storage. An object store's is only its limit."""
    sizes = [
        disk.get("block-storage-data", "size-of-storage"),
        disk.get("file-storage-data", "size-of-storage"),
        disk.get("object-storage-data", "max-size-of-storage"),
        disk.get("size-of-storage"),
    ]
    return next((each.number(SIZE_UNITS) for each in sizes if each), None)


def _flavour(df: Part, units: list[Unit], vdus: dict[str, Part]) -> Flavour:
    def counted(listed: Part, key: str, number: str) -> dict[str, int]:
        for name, item in (found := listed.by_id(key)).items():
            if name not in vdus:
                raise item.error(unknown("VDU", name, vdus))
        return {name: item.get(number).count(1) for name, item in found.items()}

    profiles = counted(df.get("vdu-profile"), "id", "min-number-of-instances")
    levels = {
        name: counted(level.get("vdu-level"), "vdu-id", "number-of-instances")
        for name, level in df.get("instantiation-level").by_id().items()
    }
    # OSM starts one of each VDU that the flavour does not mention.
    counts = {unit.name: profiles.get(unit.name, 1) for unit in units}
    return Flavour(units, counts, levels, df.get("default-instantiation-level").optional())


def _service(nsd: Part, notices: list[str]) -> Service:
    name = nsd.get("id").text()
    flavours = {key: _service_flavour(nsd, df) for key, df in nsd.get("df").by_id().items()}
    if not flavours:
        older = nsd.get("constituent-vnfd").by_id("member-vnf-index")
        members = [Member(index, (each.get("vnfd-id-ref").text(),), each) for index, each in older.items()]
        members += [Member(None, (each.text(),), each) for each in nsd.get("vnfd-id").each()]
        flavours = {"": ServiceFlavour(members, links=list(older_osm_links(nsd)))}
    if others := [each.text() for key in ("nested-nsd-id", "pnfd-id") for each in nsd.get(key).each()]:
        notices.append(f"left the nested services and physical functions out of {name}: {some(others)}")
    paths: dict[str, list[Hop]] = {}
    for graph in nsd.get("vnffgd").each():
        for key, path in (graph.get("nfpd") or graph.get("rsp")).by_id().items():
            paths[f"{graph.get('id').text()}.{key}" if key in paths else key] = _hops(path, graph)
    return Service(name, flavours, paths, nsd)


def _service_flavour(nsd: Part, df: Part) -> ServiceFlavour:
    members = [
        Member(
            name,
            (profile.get("vnfd-id").text(),),
            profile,
            profile.get("flavour-id").optional(),
            profile.get("instantiation-level").optional(),
            profile.get("min-number-of-instances").count(1),
        )
        for name, profile in df.get("vnf-profile").by_id().items()
    ]
    levels = {
        name: {
            member: each.get("number-of-instances").count(1)
            for member, each in level.get("vnf-to-level-mapping").by_id("vnf-profile-id").items()
        }
        for name, level in df.get("ns-instantiation-level").by_id().items()
    }
    default = df.get("default-instantiation-level").optional()
    return ServiceFlavour(members, levels, default, list(sol006_links(nsd, df)))


def _hops(path: Part, graph: Part) -> list[Hop]:
    def in_order(listed: list[Part], key: str) -> list[Hop]:
        ordered = sorted(listed, key=lambda each: each.get("order").count(0))
        return [Hop(each.get(key).text(), each) for each in ordered]

    hops = in_order(path.get("vnfd-connection-point-ref").each(), "member-vnf-index-ref")
    known = graph.get("nfp-position-element").by_id()
    for position in (path.get("position-desc") or path.get("position-desc-id")).each():
        profiles = position.get("cp-profile-id").each()
        elements = [
            each for profile in profiles for each in profile.get("constituent-profile-elements").each()
        ]
        hops += in_order(elements, "constituent-base-element-id")
        # OSM names its members in the profiles above, and leaves these elements empty.
        for reference in [] if elements else position.get("nfp-position-element-id").each():
            hops += _members_at(reference.look_up("nfp-position-element", known))
    return hops


def _members_at(element: Part) -> list[Hop]:
    """A position element has one connection point or two, each under the profile of its member."""
    if isinstance(element.value, list):
        return [hop for each in element.each() for hop in _members_at(each)]
    if not isinstance(element.value, dict):
        return []
    for key in ("vnf-profile-id", "constituent-base-element-id"):
        if (member := element.get(key)).optional():
            return [Hop(member.text(), member)]
    return [hop for each in element.entries().values() for hop in _members_at(each)]
