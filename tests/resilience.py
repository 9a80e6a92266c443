"""Tiny scenarios with protection, risks and expansions."""

from chainplan.model import Scenario, parse
from tests.services import random_service_data
from tests.strategies import _Dice


def random_resilient(seed, *, protect=0.75, expansions=0.4, graphs=0.25, **options):
    """`protect` is the chance for each request, and `expansions` for each limited node and link."""
    data = random_service_data(seed, graphs=graphs, **{"max_stages": 2} | options)
    dice, names = _Dice(f"resilience {seed}"), [node["id"] for node in data["nodes"]]
    for one, other in zip(names, names[1:] + names[:1], strict=True):
        if not any({one, other} == {link["source"], link["target"]} for link in data["links"]):
            data["links"].append({"source": one, "target": other, "price": 1, "delay": 1, "bandwidth": 8})
    for at, link in enumerate(data["links"]):
        link["id"] = f"l{at}"
        if "bandwidth" in link and dice.chance(expansions):
            link["bandwidth"] *= dice.pick(0, 0.25, 0.5, 1)
            link["expansion"] = {"adds": dice.pick(1, 2.5, 10)} | _terms(dice)
    for node in data["nodes"]:
        if isinstance(node.get("capacity"), dict) and dice.chance(expansions):
            node["capacity"] = dice.pick({}, {"cpu": 1}, node["capacity"])
            node["expansion"] = {
                "adds": {"cpu": dice.pick(1, 2, 6)} | dice.some(memory=(0.7, 1, 4))
            } | _terms(dice)
    links = [link["id"] for link in data["links"]]
    data["risks"] = [
        {"id": f"duct{at}", "links": dice.sample(links, min(2, len(links)))}
        | dice.some(nodes=(0.3, *([name] for name in names)))
        for at in range(dice.pick(0, 0, 1, 2))
    ]
    for request in data["requests"]:
        request["protect"] = dice.chance(protect)
    return parse(Scenario, data)


def _terms(dice):
    return dice.some(cost=(0.9, 0.5, 2, 7), limit=(0.5, 0, 1, 1, 3))
