"""TOSCA documents to functions and services, with the order of their forwarding paths."""

from collections.abc import Sequence

from chainplan.formats.descriptors.catalogue import Catalogue, Hop, Member, Service, ServiceFlavour, names
from chainplan.formats.descriptors.parts import Part
from chainplan.formats.descriptors.templates import NodeTemplate, Template, Types
from chainplan.formats.descriptors.tosca_functions import is_function_node, is_service_node, read_functions
from chainplan.formats.descriptors.virtual_links import tosca_links
from chainplan.formats.fragment import some
from chainplan.formats.topology.graph import is_true


def read_tosca(documents: Sequence[Part], catalogue: Catalogue) -> None:
    types = Types(documents)
    templates = [Template(each, types) for each in documents if each.get("topology_template")]
    vnfds, others = read_functions(templates)
    catalogue.vnfds += vnfds
    substitutes = {each.substitutes for each in templates if each not in others}
    for template in others:
        if service := _service(template, substitutes, catalogue.notices):
            catalogue.services.append(service)
        else:
            catalogue.notices.append(f"ignored {template.file}, which has no VDU, VNF or forwarding path")


def _service(template: Template, substitutes: set[str | None], notices: list[str]) -> Service | None:
    nodes = list(template.nodes.values())
    own = [node for node in nodes if is_service_node(node) or node.type == template.substitutes]
    own = sorted(own, key=lambda node: node.type != template.substitutes)[:1]
    functions = [node for node in nodes if node not in own and is_function_node(node, substitutes)]
    members = [_member(node) for node in functions]
    for node in own:
        listed = node.get("properties", "constituent_vnfd").each()
        members += [Member(None, (each.get("vnfd_id").text(),), each) for each in listed]
    paths = {
        node.name: _tacker_hops(node) for node in nodes if node.is_a(".fp", ".fp.tacker", ".fp.tackerv2")
    }
    paths |= {node.name: _hops(node, template, functions, notices) for node in template.of_kind(".nfp")}
    if not members:
        # A forwarding graph by itself knows its functions only as forwarders.
        found: dict[str, Member] = {}
        for hop in (hop for hops in paths.values() for hop in hops):
            found.setdefault(hop.name, Member(hop.name, (hop.name,), hop.part)).points |= hop.points
        members = list(found.values())
    if not members:
        return None
    name = names(*(node.property("name") for node in own), template.title, template.stem)[0]
    if others := [node.name for node in nodes if node not in own and node.is_a(".nfv.ns", ".pnf")]:
        notices.append(f"left the nested services and physical functions out of {name}: {some(others)}")
    flavour = ServiceFlavour(members, links=list(tosca_links(template, functions)))
    for properties, _ in template.policies(".nsinstantiationlevels"):
        flavour.default_level = properties.get("default_level").optional()
    for properties, targets in template.policies(".vnftoinstantiationlevelmapping"):
        for level, number in properties.get("number_of_instances").entries().items():
            flavour.levels.setdefault(level, {}).update(dict.fromkeys(targets, number.count(1)))
    for level in (level for link in flavour.links for level in link.levels):
        flavour.levels.setdefault(level, {})
    symmetric = [
        path for path in paths if is_true(template.nodes[path].get("properties", "symmetrical").value)
    ]
    return Service(name, {"": flavour}, paths, template.part, frozenset(symmetric))


def _member(node: NodeTemplate) -> Member:
    identity = node.property("descriptor_id")
    return Member(
        node.name,
        names(identity, node.type),
        node.part,
        node.get("properties", "flavour_id").optional(),
        node.get("properties", "vnf_profile", "instantiation_level").optional(),
        node.get("properties", "vnf_profile", "min_number_of_instances").count(1),
    )


def _tacker_hops(path: NodeTemplate) -> list[Hop]:
    hops = []
    for step in path.get("properties", "path").each():
        points = (step.get("capability").optional() or "").replace(",", " ").split()
        hops.append(Hop(path.resolved(step, "forwarder").text(), step, frozenset(points)))
    return hops or [Hop(each.text(), each) for each in path.requires("forwarder")]


def _hops(
    path: NodeTemplate, template: Template, functions: list[NodeTemplate], notices: list[str]
) -> list[Hop]:
    """SOL001: a path has positions, these have elements, and an element names a function or its port."""

    def node(reference: Part) -> NodeTemplate:
        return reference.look_up("node", template.nodes)

    hops = []
    for position in map(node, path.requires("nfp_position")):
        elements = [node(each) for each in position.requires("element")]
        if len(elements) > 1:
            notices.append(f"{position.name} spreads traffic over several elements; took {elements[0].name}")
        if not elements:
            continue
        for reference in elements[0].requires("profile_element"):
            target = node(reference)
            owners = [target] if target in functions else []
            if target.is_a(".forwarding"):
                owners = [each for each in functions if target.name in map(Part.optional, each.requires())]
            hops += [Hop(owner.name, reference) for owner in owners[:1]]
    return hops
