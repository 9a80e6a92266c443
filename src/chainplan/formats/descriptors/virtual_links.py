"""A service's virtual links in each dialect: whom they join, at what rate and within what limits."""

import re
from collections.abc import Iterator, Sequence

from chainplan.formats.descriptors.catalogue import Bitrate, Figure, VirtualLink, names
from chainplan.formats.descriptors.parts import Part
from chainplan.formats.descriptors.templates import NodeTemplate, Template
from chainplan.formats.services import Connection
from chainplan.formats.topology.graph import is_true
from chainplan.model.errors import Path
from chainplan.model.values import DELAY_UNITS, RATE_UNITS, Units

_MANAGEMENT = re.compile("mgmt|management", re.IGNORECASE)
_CONSTRAINTS = {"latency": "max_delay", "jitter": "max_jitter"}


def connection(link: VirtualLink, level: str | None, used: set[Path]) -> Connection | None:
    """The link at a level, unless it has no bearing on placement. Adds the figures that it takes to `used`."""
    if len(link.members) < 2:
        return None
    rate = None
    for root, leaf in (link.levels.get(level or "", (None, None)), *link.bitrates):
        if figure := next((each for each in (root, leaf) if each and each.value), None):
            # A leaf rate is one member's, and each pair's traffic counts at two members.
            rate = figure.value * (1 if figure is root else len(link.members) / 2)
            used.add(figure.path)
            break
    used.update(each.path for each in link.limits.values())
    found = Connection(link.name, link.members, rate, {key: each.value for key, each in link.limits.items()})
    is_management = link.is_management or _MANAGEMENT.search(link.name)
    return found if found.has_figures or not is_management else None


def sol006_links(nsd: Part, df: Part) -> Iterator[VirtualLink]:
    """OSM leaves out the profiles, and its members name a link's descriptor instead."""
    described, profiles = nsd.get("virtual-link-desc").by_id(), df.get("virtual-link-profile").by_id()
    members: dict[str, list[str]] = {}
    for member, profile in df.get("vnf-profile").by_id().items():
        for each in profile.get("virtual-link-connectivity").each():
            members.setdefault(each.get("virtual-link-profile-id").optional() or "", []).append(member)
    members.pop("", None)
    absent = Part(None, nsd.file, nsd.line)
    for name, joined in members.items():
        of_descriptor = (p for p in profiles.values() if p.get("virtual-link-desc-id").optional() == name)
        profile = profiles.get(name) or next(of_descriptor, absent)
        descriptor = described.get(profile.get("virtual-link-desc-id").optional() or name, absent)
        flavours = descriptor.get("df").by_id()
        flavour = next(iter(flavours.values()), absent)
        if flavours and profile.get("flavour-id"):
            flavour = profile.get("flavour-id").look_up("flavour", flavours)
        yield VirtualLink(
            name,
            names(*joined),
            [_bitrate(profile.get(f"{bound}-bitrate-requirements")) for bound in ("min", "max")],
            _limits(
                max_delay=_figure(flavour.get("qos", "latency"), DELAY_UNITS),
                max_jitter=_figure(flavour.get("qos", "packet-delay-variation"), DELAY_UNITS),
            ),
            {
                level: _bitrate(mapping)
                for level, given in df.get("ns-instantiation-level").by_id().items()
                for mapping in given.get("virtual-link-to-level-mapping").each()
                if mapping.get("virtual-link-profile-id").optional() in (name, profile.get("id").optional())
            },
            is_true(descriptor.get("mgmt-network").value),
        )


def older_osm_links(nsd: Part) -> Iterator[VirtualLink]:
    """`link-constraint` is how OSM's placement module states limits."""
    for at, link in enumerate(nsd.get("vld").each(), 1):
        points = link.get("vnfd-connection-point-ref").each()
        limits = {
            _CONSTRAINTS[kind]: _figure(each.get("value"), DELAY_UNITS)
            for each in link.get("link-constraint").each()
            if (kind := each.get("constraint-type").text().lower()) in _CONSTRAINTS
        }
        yield VirtualLink(
            link.get("id").optional() or link.get("name").optional() or f"vld-{at}",
            names(*(each.get("member-vnf-index-ref").optional() for each in points)),
            [_bitrate(link, "-bandwidth")],
            _limits(**limits),
            is_management=is_true(link.get("mgmt-network").value),
        )


def tosca_links(template: Template, functions: Sequence[NodeTemplate]) -> Iterator[VirtualLink]:
    """A function requires a link, or a forwarding node that requires it."""
    ports = {node.name: _required(node) for node in template.of_kind(".forwarding")}
    reached = {
        node.name: {link for name in _required(node) for link in ports.get(name, (name,))}
        for node in functions
    }
    for link in template.of_kind(".nsvirtuallink", ".vl", ".eline", ".elan", ".etree"):
        profile = link.get("properties", "vl_profile")
        yield VirtualLink(
            link.name,
            tuple(name for name, links in reached.items() if link.name in links),
            [_tosca_bitrate(link, profile, f"{bound}_bitrate_requirements") for bound in ("min", "max")],
            _limits(
                max_delay=_tosca_figure(link, profile, ("qos", "latency"), DELAY_UNITS),
                max_jitter=_tosca_figure(link, profile, ("qos", "packet_delay_variation"), DELAY_UNITS),
            ),
            {
                level: _tosca_bitrate(link, properties, "bitrate_requirements", level)
                for properties, targets in template.policies(".virtuallinktoinstantiationlevelmapping")
                if link.name in targets
                for level in properties.get("bitrate_requirements").entries()
            },
            bool(_MANAGEMENT.search(link.property("network_name") or "")),
        )


def _required(node: NodeTemplate) -> list[str]:
    return [name for each in node.requires() if (name := each.optional())]


def _figure(part: Part, units: Units) -> Figure | None:
    return None if (value := part.number(units)) is None else Figure(value, part.path)


def _bitrate(owner: Part, suffix: str = "") -> Bitrate:
    return _figure(owner.get(f"root{suffix}"), RATE_UNITS), _figure(owner.get(f"leaf{suffix}"), RATE_UNITS)


def _limits(**figures: Figure | None) -> dict[str, Figure]:
    return {field: figure for field, figure in figures.items() if figure}


def _tosca_figure(link: NodeTemplate, owner: Part, keys: tuple[str, ...], units: Units) -> Figure | None:
    """Its path is where the template states it, even if an input gives the value. A bare rate is in b/s."""
    part = link.resolved(owner, *keys)
    if (value := part.number(units)) is None:
        return None
    in_bits = units is RATE_UNITS and not str(part.value).strip()[-1].isalpha()
    return Figure(value / 1e6 if in_bits else value, (*owner.path, *keys))


def _tosca_bitrate(link: NodeTemplate, owner: Part, *keys: str) -> Bitrate:
    root, leaf = (_tosca_figure(link, owner, (*keys, end), RATE_UNITS) for end in ("root", "leaf"))
    return root, leaf
