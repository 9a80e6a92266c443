"""True optima of tiny scenarios, for one slot, by exhaustive search.

Every choice of hosts, instances and simple paths is covered. The only pruning rests on one fact: adding a
stage or a crossing never frees capacity, and never lowers a cost or a delay. A leg that revisits a node is
therefore never better than the simple path inside it. The checker confirms each answer and gives its value.
"""

from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import accumulate, combinations, pairwise, product
from math import ceil, inf, isclose
from typing import NamedTuple

from chainplan.checker import require_valid
from chainplan.model import TOLERANCE, Leg, Objective, Placement, Plan, Request

_TIE = 1e-11


def placements(scenario, request):
    """Every candidate, valid or not: all hosts, and all simple paths for each leg. Instances are left out."""
    paths = cache(lambda start, end: list(_simple_paths(scenario, start, end)))
    for hosts in product([node.id for node in scenario.nodes], repeat=len(request.chain)):
        for legs in product(*(paths(*ends) for ends in _leg_ends(request, hosts))):
            yield Placement(request.id, hosts, legs)


def best_addition(scenario, placed, request):
    """The least that one more request adds to the objective, or None if it cannot be placed.

    The earlier placements stay as they are. Under packed sharing they must number their instances.
    """
    if request not in scenario.requests:
        others = (each for each in scenario.requests if each.id != request.id)
        scenario = replace(scenario, requests=(*others, request))
    placed = tuple(placed)
    before = require_valid(scenario, Plan(placements=placed)).objective
    plan = _Search(scenario).best([request], placed)
    return None if plan is None else plan.objective - before


def best_plan(scenario, request_ids):
    """A plan of least objective that places exactly these requests, or None if there is none."""
    wanted = set(request_ids)
    requests = [request for request in scenario.requests if request.id in wanted]
    assert len(requests) == len(wanted), "unknown request"
    return _Search(scenario).best(requests)


def optimum_placing(scenario, request_ids):
    """The least objective of a plan that places exactly these requests, or None if there is none."""
    plan = best_plan(scenario, request_ids)
    return None if plan is None else plan.objective


def optimum(scenario, goal="cost"):
    """For "cost": (the most requests that fit, the least objective of that many). For "profit": the most."""
    search = _Search(replace(scenario, objective=Objective()) if goal == "profit" else scenario)
    possible = [request for request in scenario.requests if search.options(request)]
    profit = 0.0
    for count in range(len(possible), 0, -1):
        least = inf
        for requests in combinations(possible, count):
            if goal == "profit":
                earned = sum(request.budget or 0 for request in requests)
                if plan := search.best(requests, below=earned - profit):
                    profit = earned - plan.objective
            elif plan := search.best(requests, below=least):
                least = plan.objective
        if least < inf:
            return count, least
    return profit if goal == "profit" else (0, 0.0)


def _simple_paths(scenario, start, end):
    def extend(nodes, links):
        if nodes[-1] == end:
            yield Leg(nodes, links)
            return
        for link in scenario.links:
            for here, there in ((link.source, link.target), (link.target, link.source)):
                if here == nodes[-1] and there not in nodes:
                    yield from extend((*nodes, there), (*links, link.id))

    return extend((start,), ())


def _leg_ends(request, hosts):
    last = request.target or hosts[0 if request.loop else -1]
    return pairwise((request.source or hosts[0], *hosts, last))


def _permitted(node, rules):
    def hits(selector):
        labels = {"node": node.id, "provider": node.provider, "area": node.area, "tier": node.tier}
        lists = {key: getattr(selector, key, None) for key in labels}
        return [labels[key] in values for key, values in lists.items() if values is not None]

    return all(hits(rules.only)) and not any(hits(rules.avoid))


class _Flow(NamedTuple):
    function: str
    rate: float
    demand: dict
    instance: int | None


class _Path(NamedTuple):
    leg: Leg
    price: float
    delay: float
    limits: tuple
    """(channel, bandwidth) for each crossing of a limited link."""


class _Option(NamedTuple):
    """A request on chosen hosts, with every way to route it."""

    request: Request
    hosts: tuple
    flows: tuple
    rates: tuple
    paths: list
    cost: float
    """Of the stages, less what depends on other stages: see `_Search.site_cost`."""
    delay: float
    """Of the stages."""
    least_price: list
    """For each leg: the least that it and the later ones can cost. `least_delay` is alike."""
    least_delay: list


class _Search:
    def __init__(self, scenario):
        self.scenario = scenario
        self.nodes = {node.id: node for node in scenario.nodes}
        self.links = {link.id: link for link in scenario.links}
        self.functions = {function.id: function for function in scenario.functions}
        self.requests = {request.id: request for request in scenario.requests}
        self.packed = scenario.sharing == "packed"
        for name in ("options", "paths", "simple_paths", "site_cost", "instance_costs"):
            setattr(self, name, cache(getattr(self, name)))

    def best(self, requests, placed=(), below=inf):
        """The best plan that adds these requests to those placed, if its objective is under `below`."""
        sites, loads, fixed = dict.fromkeys(self.nodes, ()), Counter(), 0.0
        for placement in placed:
            request = self.requests[placement.request]
            rates = self.rates(request)
            paths = [[self.path(leg, rate)] for leg, rate in zip(placement.legs, rates, strict=True)]
            option = self.option(request, placement.hosts, rates, paths)
            fixed += self.floor(option)
            for at, (host, flow) in enumerate(zip(option.hosts, option.flows, strict=True)):
                if self.packed and self.functions[flow.function].throughput:
                    assert placement.instances, "packed placements must number their instances"
                    flow = flow._replace(instance=placement.instances[at])
                sites[host] += (flow,)
            for (path,), rate in zip(paths, rates, strict=True):
                loads.update({channel: n * rate for (channel, _), n in Counter(path.limits).items()})

        # A request with few options goes first, which keeps the top of the tree narrow.
        choices = sorted(map(self.options, requests), key=len)
        if not all(choices):
            return None
        later = _suffix_sums([options[0][0] for options in choices])
        found = None

        def choose(chosen, numbers, sites, routed, legs):
            """`routed` and `legs` are the best routing of the options chosen so far."""
            nonlocal below, found
            depth, hosted = len(chosen), self.hosting(sites)
            if depth == len(choices):
                below, found = fixed + hosted + routed, zip(chosen, legs, numbers, strict=True)
                return
            rest, branches = fixed + later[depth + 1], []
            for floor, option in choices[depth]:
                if rest + hosted + routed + floor >= below - _TIE:
                    break
                for numbered, after in self.hostings(option, sites):
                    branches.append((self.hosting(after), floor, option, numbered, after))
            for hosted, floor, option, numbered, after in sorted(branches, key=lambda b: b[0] + b[1]):
                if rest + hosted + routed + floor >= below - _TIE:
                    break
                if routing := self.route([*chosen, option], loads, below - rest - hosted):
                    choose([*chosen, option], [*numbers, numbered], after, *routing)

        choose([], [], sites, 0.0, [])
        if found is None:
            return None
        added = (Placement(o.request.id, o.hosts, legs, instances=numbers) for o, legs, numbers in found)
        plan = Plan(placements=(*placed, *added))
        objective = require_valid(self.scenario, plan).objective
        assert isclose(objective, below, rel_tol=1e-9, abs_tol=1e-9), "the oracle and the checker disagree"
        return replace(plan, objective=objective)

    def rates(self, request):
        scales = (stage.scale or self.functions[stage.function].scale for stage in request.chain)
        return tuple(accumulate(scales, lambda rate, scale: rate * scale, initial=request.rate))

    def options(self, request):
        """(floor, option), lowest first, for each choice of hosts that nothing plainly rules out."""
        hosting = [n for n in self.scenario.nodes if n.capacity is not None and _permitted(n, request)]
        permitted = [[node.id for node in hosting if _permitted(node, stage)] for stage in request.chain]
        rates, options = self.rates(request), []
        for hosts in product(*permitted):
            if request.spread and len(set(hosts)) < len(hosts):
                continue
            paths = [
                self.paths(*ends, rate) for ends, rate in zip(_leg_ends(request, hosts), rates, strict=True)
            ]
            if all(paths):
                option = self.option(request, hosts, rates, paths)
                if (floor := self.floor(option)) < inf:
                    options.append((floor, option))
        return sorted(options, key=lambda pair: pair[0])

    def option(self, request, hosts, rates, paths):
        flows, cost, delay = [], 0.0, 0.0
        for stage, host, rate in zip(request.chain, hosts, rates, strict=False):
            node, function = self.nodes[host], self.functions[stage.function]
            flows.append(
                _Flow(function.id, rate, function.demand if stage.demand is None else stage.demand, None)
            )
            cost += rate * node.traffic_price
            delay += function.delay + rate * node.traffic_delay
            if function.throughput is None:
                cost += self.instance_costs(host, function.id, flows[-1].demand)[1]
        least_price = _suffix_sums([leg[0].price for leg in paths])
        least_delay = _suffix_sums([min(path.delay for path in leg) for leg in paths])
        return _Option(request, hosts, tuple(flows), rates, paths, cost, delay, least_price, least_delay)

    def simple_paths(self, start, end):
        return list(_simple_paths(self.scenario, start, end))

    def paths(self, start, end, rate):
        """Those that could carry the rate on an empty network, cheapest first."""
        paths = (self.path(leg, rate) for leg in self.simple_paths(start, end))
        wide = (path for path in paths if all(rate <= limit + TOLERANCE for _, limit in path.limits))
        return sorted(wide, key=lambda path: (path.price, path.delay))

    def path(self, leg, rate):
        price, delay, limits = 0.0, 0.0, []
        for at, hop in enumerate(pairwise(leg.nodes)):
            joining = (link for link in self.links.values() if {link.source, link.target} == set(hop))
            link = self.links[leg.links[at]] if leg.links else next(joining)
            price += rate * link.price
            delay += link.delay + rate * link.traffic_delay
            if link.bandwidth is not None:
                limits.append(((link.id, link.duplex and hop[0]), link.bandwidth))
        return _Path(leg, price, delay, tuple(limits))

    def floor(self, option, at=0, price=0.0, delay=0.0):
        """No routing has a lower objective, given the price and delay of the legs before `at`."""
        request, weights = option.request, self.scenario.objective
        delay += option.delay + option.least_delay[at]
        if request.max_delay is not None and delay > request.max_delay + TOLERANCE:
            return inf
        late = 0 if request.deadline is None else request.late_penalty * max(0, delay - request.deadline)
        return weights.cost * (option.cost + price + option.least_price[at] + late) + weights.delay * delay

    def route(self, options, loads, below):
        """(objective, legs of each option) of the best joint routing, if that is under `below`."""
        later = _suffix_sums([self.floor(option) for option in options])
        found = None

        def extend(index, spent, done, legs, price, delay, loads):
            nonlocal below, found
            if index == len(options):
                below, found = spent, (spent, done)
                return
            option, at = options[index], len(legs)
            rate = option.rates[at]
            for path in option.paths[at]:
                floor = self.floor(option, at + 1, price + path.price, delay + path.delay)
                if spent + floor + later[index + 1] >= below - _TIE:
                    continue
                if any(loads.get(channel, 0) + rate > limit + TOLERANCE for channel, limit in path.limits):
                    continue
                after = loads | {channel: loads.get(channel, 0) + rate for channel, _ in path.limits}
                if at + 1 < len(option.paths):
                    extend(
                        index, spent, done, (*legs, path.leg), price + path.price, delay + path.delay, after
                    )
                else:
                    extend(index + 1, spent + floor, [*done, (*legs, path.leg)], (), 0.0, 0.0, after)

        extend(0, 0.0, [], (), 0.0, 0.0, dict(loads))
        return found

    def hostings(self, option, sites, numbers=()):
        """(instance numbers, flows by node) for each way in which the option's stages fit."""
        if len(numbers) == len(option.hosts):
            yield (numbers if self.packed else None), sites
            return
        host, flow = option.hosts[len(numbers)], option.flows[len(numbers)]
        choices = [None]
        if self.packed and self.functions[flow.function].throughput:
            used = {each.instance for each in sites[host] if each.function == flow.function}
            choices = [*used, max(used, default=-1) + 1]
        for number in choices:
            flows = (*sites[host], _Flow(*flow[:3], number))
            if self.site_cost(host, flows) < inf:
                yield from self.hostings(option, sites | {host: flows}, (*numbers, number))

    def hosting(self, sites):
        return self.scenario.objective.cost * sum(self.site_cost(*site) for site in sites.items())

    def site_cost(self, host, flows):
        """All setup on a node, and the running of its shared instances. Infinite if the flows do not fit."""
        cost, demands = 0.0, []
        for name in dict.fromkeys(flow.function for flow in flows):
            function, own = self.functions[name], [flow for flow in flows if flow.function == name]
            setup_cost, run_cost = self.instance_costs(host, name, function.demand)
            if function.throughput is None:
                count = len(own)
                demands += [(1, flow.demand) for flow in own]
            else:
                loads = Counter()
                for flow in own:
                    loads[flow.instance] += flow.rate
                if self.packed and max(loads.values()) > function.throughput + TOLERANCE:
                    return inf
                count = (
                    len(loads) if self.packed else max(1, ceil(loads[None] / function.throughput - TOLERANCE))
                )
                demands.append((count, function.demand))
                cost += count * run_cost
            running = sum(up.count for up in self.scenario.running if (up.node, up.function) == (host, name))
            cost += setup_cost * max(0, count - running)
        capacity = self.nodes[host].capacity
        if capacity != "unlimited":
            for resource in {resource for _, demand in demands for resource in demand}:
                used = sum(count * demand.get(resource, 0) for count, demand in demands)
                if used > capacity.get(resource, 0) + TOLERANCE:
                    return inf
        return cost

    def instance_costs(self, host, name, demand):
        """To start one instance, and to run it."""
        node, function = self.nodes[host], self.functions[name]
        local = node.function_costs.get(name)
        setup_cost, run_cost = (
            getattr(function if getattr(local, kind, None) is None else local, kind)
            for kind in ("setup_cost", "run_cost")
        )
        return setup_cost, run_cost + sum(amount * node.price.get(key, 0) for key, amount in demand.items())


def _suffix_sums(values):
    """For each position, and one past the last, the sum from there on."""
    return list(accumulate(reversed(values), initial=0.0))[::-1]
