"""Tiny scenarios with protection, risks and expansions, and their brute force."""

from dataclasses import replace
from itertools import islice, pairwise, product

from chainplan.checker import check
from chainplan.model import Backup, Placement, Plan, Scenario, parse
from tests.oracle import _permitted, _simple_paths
from tests.services import _flows, random_service_data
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
        request["protect"] = dice.chance(protect) and not any(
            map(_may_stay_put, request.get("flows", [request]))
        )
    return parse(Scenario, data)


def _may_stay_put(flow):
    """Whether a flow with no stage could start and end at one of several nodes, which cannot be protected."""
    ends = flow.get("source"), flow.get("target")
    return (
        not flow["chain"]
        and all(isinstance(end, list) for end in ends)
        and len(set(ends[0]) & set(ends[1])) > 1
    )


def _terms(dice):
    return dice.some(cost=(0.9, 0.5, 2, 7), limit=(0.5, 0, 1, 1, 3))


class TooLargeError(Exception):
    """The brute force would take too long."""


def _routes(scenario, request, numbers):
    """Every placement on simple paths."""
    packed = {each.id for each in scenario.functions if each.throughput and scenario.sharing == "packed"}
    hosting = [node for node in scenario.nodes if node.capacity is not None and _permitted(node, request)]
    stages = request.all_stages
    for hosts in product(*([node.id for node in hosting if _permitted(node, stage)] for stage in stages)):
        choices = [
            [leg for ends in product(*pair) for leg in _simple_paths(scenario, *ends)]
            for _, stops, _ in _flows(scenario, request, hosts)
            for pair in pairwise(stops)
        ]
        for legs in product(*choices):
            for instances in product(
                *(range(numbers) if each.function in packed else [None] for each in stages)
            ):
                yield Placement(request.id, hosts, legs, instances=instances)


def best_pair(scenario, placed, request, most=40):
    """The least that a request adds to the objective, with a backup if it is protected. None if it has no place."""
    before = check(scenario, Plan(placements=tuple(placed)))
    assert before
    used = [each.instances or () for one in placed for each in (one, one.backup) if each]
    numbers = max((number or 0 for each in used for number in each), default=-1) + 1 + len(request.all_stages)
    routes = list(islice(_routes(scenario, request, numbers), most + 1))
    if len(routes) > most:
        raise TooLargeError
    backups = [Backup(each.hosts, each.legs, instances=each.instances) for each in routes]
    pairs = (
        replace(each, backup=backup) for each in routes for backup in (backups if request.protect else [None])
    )
    verdicts = (check(scenario, Plan(placements=(*placed, each))) for each in pairs)
    return min((each.objective - before.objective for each in verdicts if each), default=None)
