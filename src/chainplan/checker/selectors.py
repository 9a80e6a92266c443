"""Which nodes `only` and `avoid` allow."""

from collections.abc import Iterator

from chainplan.model import Node, Request, Selector, Stage


def matches(selector: Selector, node: Node) -> Iterator[bool]:
    """For each list that the selector gives, whether the node is in it."""
    for wanted, label in (
        (selector.node, node.id),
        (selector.provider, node.provider),
        (selector.area, node.area),
        (selector.tier, node.tier),
    ):
        if wanted is not None:
            yield label in wanted


def permits(rules: Request | Stage, node: Node) -> bool:
    wanted = rules.only is None or all(matches(rules.only, node))
    return wanted and (rules.avoid is None or not any(matches(rules.avoid, node)))
