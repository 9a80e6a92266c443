"""Risks from tables and maps, which name a link's risks in its own row and may not know its id."""

from collections.abc import Mapping, Sequence
from typing import Any

from chainplan.formats.fragment import some
from chainplan.model import Scenario

Membership = tuple[str, str, int]
"""A risk, and the section and position of a node or link that belongs to it."""


def gather_risks(
    listed: Sequence[Any], memberships: Sequence[Membership], network: Scenario, notices: list[str]
) -> list[Any]:
    """The listed risks, in their places, and then those that only members name."""
    link_ids = _link_ids(network)
    risks = [_with_link_ids(risk, link_ids) for risk in listed]
    by_id = {str(risk.get("id")): risk for risk in risks if isinstance(risk, dict)}
    for name, section, at in memberships:
        if name not in by_id:
            risks.append(by_id.setdefault(name, {"id": name}))
        members = by_id[name].setdefault(section, [])
        if isinstance(members, list):
            members.append(getattr(network, section)[at].id)
    taken = {part.id for parts in (network.nodes, network.links) for part in parts}
    renamed = []
    for name in dict.fromkeys(name for name, _, _ in memberships):
        risk = by_id[name]
        for section in risk.keys() & {"nodes", "links"}:
            if isinstance(risk[section], list):
                risk[section] = list(dict.fromkeys(map(str, risk[section])))
        if name in taken:
            risk["id"] = f"risk-{name}"
            renamed.append(risk["id"])
    if renamed:
        notices.append(f"renamed the risks that have the id of a node or link: {some(renamed)}")
    return risks


def _link_ids(network: Scenario) -> dict[str, str]:
    """A link may be called by its ends, in either order, if no other joins them."""
    by_ends: dict[str, list[str]] = {}
    for link in network.links:
        for name in (f"{link.source}-{link.target}", f"{link.target}-{link.source}"):
            by_ends.setdefault(name, []).append(link.id)
    own = {link.id for link in network.links}
    return {name: ids[0] for name, ids in by_ends.items() if len(ids) == 1 and name not in own}


def _with_link_ids(risk: Any, ids: Mapping[str, str]) -> Any:
    """A copy, whose members are lists that can grow."""
    if not isinstance(risk, Mapping):
        return risk
    copy = dict(risk)
    for section in copy.keys() & {"nodes", "links"}:
        members = [copy[section]] if isinstance(copy[section], str | int) else copy[section]
        if isinstance(members, list | tuple):
            copy[section] = [ids.get(str(each), each) if section == "links" else each for each in members]
    return copy
