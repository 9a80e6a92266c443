"""Tiny scenarios with two-way traffic, choices of ends, limits on each part and graphs, and their brute force."""

from collections import Counter
from functools import cache
from itertools import pairwise, product
from math import inf

from chainplan.checker import check, require_valid
from chainplan.model import TOLERANCE, Placement, Plan, Scenario, StageEnd, parse
from tests.oracle import _permitted, _simple_paths
from tests.strategies import _Dice, _stage, random_data


def random_services(seed, *, graphs=0.5, **options):
    """`graphs` is the chance that a request is one. The other options are those of `random_data`."""
    return parse(Scenario, random_service_data(seed, graphs=graphs, **options))


def random_service_data(seed, *, graphs=0.5, **options):
    data = random_data(seed, **{"max_nodes": 4, "max_stages": 3, "cramped": seed % 4 == 1} | options)
    dice, names = _Dice(f"services {seed}"), [node["id"] for node in data["nodes"]]
    if dice.chance(0.3):
        data["max_utilisation"] = dice.some(links=(0.7, 0.5, 0.75, 0.9), nodes=(0.7, 0.5, 0.75, 0.9))
    for link in data["links"]:
        link |= dice.some(jitter=(0.7, 0.5, 1, 2))
        if "bandwidth" in link:
            link["bandwidth"] *= dice.pick(1, 1.5, 2, 3)
    for request in data["requests"]:
        if dice.chance(graphs):
            _make_graph(dice, request, data)
            continue
        request |= _extras(dice)
        for role in ("source", "target"):
            if role in request and dice.chance(0.35):
                request[role] = dice.sample(names, dice.randint(2, len(names)))
        for stage in request["chain"]:
            stage |= dice.some(max_delay=(0.2, 0, 1, 2, 4, 6))
    return data


def _extras(dice):
    return dice.some(
        return_rate=(0.45, 0.5, 1, 2), max_hops=(0.2, 0, 1, 2, 3), max_jitter=(0.2, 0.5, 1, 2, 3)
    )


def _make_graph(dice, request, data):
    names, ids = [node["id"] for node in data["nodes"]], list("abc")[: dice.pick(0, 1, 2, 2, 2, 3, 3, 3, 3)]
    for field in ("source", "target", "loop", "rate", "chain", "max_delay", "deadline", "late_penalty"):
        request.pop(field, None)
    request["spread"] = dice.chance(0.25)
    request["stages"] = [
        {"id": name} | _stage(dice, data["nodes"], dice.choice(data["functions"])) for name in ids
    ]
    request["flows"] = []
    for _ in range(dice.pick(0, 1, 2, 2, 2, 3, 3, 3) or not ids):
        flow = (
            {"rate": dice.pick(0.3, 0.5, 1, 1, 1.5, 2)}
            | _extras(dice)
            | dice.some(max_delay=(0.25, 3, 5, 8, 12))
        )
        flow["chain"] = [dice.choice(ids) for _ in range(dice.pick(0, 0, 1, 1, 2) if ids else 0)]
        for role in ("source", "target"):
            if ids and dice.chance(0.45):
                flow[role] = {"stage": dice.choice(ids)}
            elif not flow["chain"] or dice.chance(0.7):
                flow[role] = dice.sample(names, dice.pick(1, 1, 2))
        if dice.chance(0.3):
            flow |= {"deadline": dice.pick(0, 2, 4), "late_penalty": dice.pick(0.1, 0.5, 2)}
        request["flows"].append(flow)


def _flows(scenario, request, hosts):
    """For each flow: itself, the nodes that each stop may be, and each leg's rate and the stage that it enters."""
    functions = {function.id: function for function in scenario.functions}
    place = {stage.id: at for at, stage in enumerate(request.stages)}
    for flow in request.flows if request.is_graph else [request]:
        passed = [place[name] for name in flow.chain] if request.is_graph else range(len(request.chain))
        ends = []
        for end, free in ((flow.source, 0), (flow.target, 0 if request.loop else -1)):
            if isinstance(end, StageEnd):
                ends.append([hosts[place[end.stage]]])
            else:
                ends.append([hosts[passed[free]]] if end is None else [end] if isinstance(end, str) else end)
        rates = [flow.rate]
        for at in passed:
            stage = request.all_stages[at]
            rates.append(rates[-1] * (stage.scale or functions[stage.function].scale))
        yield (
            flow,
            [ends[0], *([hosts[at]] for at in passed), ends[1]],
            list(zip(rates, [*passed, None], strict=True)),
        )


def _measure(scenario, request, hosts, flow, steps, legs):
    """The objective of one flow's first legs, infinite if they break a limit, and their load by link and direction."""
    links, nodes = ({each.id: each for each in listed} for listed in (scenario.links, scenario.nodes))
    delays = {function.id: function.delay for function in scenario.functions}
    loads, money, delay, jitter, hops, valid = Counter(), 0.0, 0.0, 0.0, 0, True
    for leg, (rate, entered) in zip(legs, steps, strict=False):
        for link, (tail, head) in zip(map(links.get, leg.links), pairwise(leg.nodes), strict=True):
            loads[link.id, link.duplex and head] += rate
            loads[link.id, link.duplex and tail] += flow.return_rate
            money += link.price * (rate + flow.return_rate)
            delay, jitter, hops = (
                delay + link.delay + rate * link.traffic_delay,
                jitter + link.jitter,
                hops + 1,
            )
        if entered is not None:
            stage = request.all_stages[entered]
            valid &= stage.max_delay is None or delay <= stage.max_delay + TOLERANCE
            delay += delays[stage.function] + rate * nodes[hosts[entered]].traffic_delay
    for figure, limit in ((delay, flow.max_delay), (jitter, flow.max_jitter), (hops, flow.max_hops)):
        valid &= limit is None or figure <= limit + TOLERANCE
    money += 0 if flow.deadline is None else flow.late_penalty * max(0, delay - flow.deadline)
    return scenario.objective.cost * money + scenario.objective.delay * delay if valid else inf, loads


def _cheapest_legs(scenario, request, hosts, carried, paths):
    room = {
        link.id: inf
        if link.bandwidth is None
        else link.bandwidth * scenario.max_utilisation.links + TOLERANCE
        for link in scenario.links
    }
    flows, least, best = list(_flows(scenario, request, hosts)), inf, None

    def extend(at, spent, loads, done, legs):
        """`legs` begin the flow after those that are `done`. No further leg lowers a cost or a load."""
        nonlocal least, best
        if at == len(flows):
            least, best = spent, done
            return
        flow, stops, steps = flows[at]
        tried = [(*legs, leg) for ends in product(*stops[len(legs) :][:2]) for leg in paths(*ends)]
        measured = [(*_measure(scenario, request, hosts, flow, steps, each), each) for each in tried]
        for value, own, longer in sorted(measured, key=lambda each: each[0]):
            after = loads + own
            if spent + value < least and all(load <= room[link] for (link, _), load in after.items()):
                if len(longer) == len(steps):
                    extend(at + 1, spent + value, after, done + longer, ())
                else:
                    extend(at, spent, loads, done, longer)

    extend(0, 0.0, carried, (), ())
    return best


def best_addition(scenario, placed, request):
    """The least that one more of the scenario's requests adds to the objective, or None if it cannot be placed."""
    before, least, carried = require_valid(scenario, Plan(placements=tuple(placed))).objective, inf, Counter()
    for placement in placed:
        earlier, legs = (
            next(each for each in scenario.requests if each.id == placement.request),
            placement.legs,
        )
        for flow, _, steps in _flows(scenario, earlier, placement.hosts):
            carried += _measure(scenario, earlier, placement.hosts, flow, steps, legs[: len(steps)])[1]
            legs = legs[len(steps) :]
    packed = {each.id for each in scenario.functions if each.throughput and scenario.sharing == "packed"}
    hosting = [node for node in scenario.nodes if node.capacity is not None and _permitted(node, request)]
    stages, paths = request.all_stages, cache(lambda *ends: list(_simple_paths(scenario, *ends)))
    top = max((number or 0 for each in placed for number in each.instances or ()), default=-1)
    numbers = [range(top + 2 + at) if stage.function in packed else [None] for at, stage in enumerate(stages)]
    for hosts in product(*([node.id for node in hosting if _permitted(node, stage)] for stage in stages)):
        if request.spread and len(set(hosts)) < len(hosts):
            continue
        if (legs := _cheapest_legs(scenario, request, hosts, carried, paths)) is not None:
            for instances in product(*numbers):
                plan = Plan(placements=(*placed, Placement(request.id, hosts, legs, instances=instances)))
                if verdict := check(scenario, plan):
                    least = min(least, verdict.objective)
    return None if least == inf else least - before
