"""The single failures of a scenario."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from chainplan.model.scenario import Scenario


class Failure(NamedTuple):
    """One node, one link or one risk, with the parts that fail. A node's links are not listed."""

    kind: Literal["node", "link", "risk"]
    id: str
    nodes: tuple[str, ...] = ()
    links: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.kind} {self.id}"


def single_failures(scenario: Scenario) -> list[Failure]:
    """Nodes, then links, then risks, each in the scenario's order."""
    return [
        *(Failure("node", node.id, nodes=(node.id,)) for node in scenario.nodes),
        *(Failure("link", link.id, links=(link.id,)) for link in scenario.links),
        *(Failure("risk", risk.id, risk.nodes, risk.links) for risk in scenario.risks),
    ]


def failed_parts(scenario: Scenario, names: Iterable[str]) -> tuple[set[str], set[str]]:
    """The nodes and the links that these ids take down. An id that a node and a link share means both."""
    wanted = set(names)
    named = [each for each in single_failures(scenario) if each.id in wanted] if wanted else []
    return {node for each in named for node in each.nodes}, {link for each in named for link in each.links}
