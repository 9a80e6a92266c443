"""Every clause of a reason is true, and granting what it asks for lets the request in, at any magnitude."""

import math
import re
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import product
from random import Random

import pytest

from chainplan import Engine
from chainplan.model import TOLERANCE, Objective
from chainplan.model.flows import leg_rates
from tests.oracle import _permitted, best_addition
from tests.strategies import random_data
from tests.support import build

NUMBER = r"(\d[\d,]*(?:\.\d+)?)"
STAGE = r"(\w+)(?: \(stage (\d+) of \d+\))?"
MONEY = ("price", "traffic_price", "setup_cost", "run_cost", "late_penalty")


def rescaled(data, money, rates, resources):
    """The same scenario in other units. Delays stay as they are."""
    factors = dict.fromkeys(MONEY, money) | {"traffic_delay": 1 / rates}
    factors |= dict.fromkeys(("rate", "bandwidth", "throughput"), rates)
    factors |= dict.fromkeys(("capacity", "demand"), resources)

    def convert(value, factor):
        if isinstance(value, dict):
            return {key: convert(each, factors.get(key, factor)) for key, each in value.items()}
        if isinstance(value, list):
            return [convert(each, factor) for each in value]
        return value * factor if factor and not isinstance(value, str) else value

    return convert(data, None)


def number(text):
    return float(text.replace(",", ""))


class Audit:
    """Checks a reason against the scenario and the placements alone, and gathers what it asks for."""

    def __init__(self, scenario, placed, request):
        self.scenario, self.placed, self.request = scenario, placed, request
        self.nodes = {node.id: node for node in scenario.nodes}
        self.links = {link.id: link for link in scenario.links}
        self.functions = {function.id: function for function in scenario.functions}
        self.rates = leg_rates(request, self.functions)
        self.carried, self.used, self.flows = defaultdict(list), defaultdict(list), defaultdict(dict)
        self.capacities, self.bandwidths, self.throughputs, self.changes = {}, {}, {}, {}
        self.hopeless, self.either = False, False
        requests = {each.id: each for each in scenario.requests}
        for placement in placed:
            self.book(requests[placement.request], placement)
        for (host, name), loads in self.flows.items():
            for resource, amount in self.functions[name].demand.items():
                self.used[host, resource].append(amount * self.count(name, loads))

    def book(self, request, placement):
        rates = leg_rates(request, self.functions)
        for leg, rate in zip(placement.legs, rates, strict=True):
            for link, head in zip(leg.links, leg.nodes[1:], strict=True):
                self.carried[link, head if self.links[link].duplex else None].append(rate)
        for at, (stage, host) in enumerate(zip(request.chain, placement.hosts, strict=True)):
            if self.functions[stage.function].throughput:
                loads = self.flows[host, stage.function]
                instance = placement.instances[at] if placement.instances else 0
                loads[instance] = loads.get(instance, 0) + rates[at]
            else:
                for resource, amount in self.demand(stage).items():
                    self.used[host, resource].append(amount)

    def demand(self, stage):
        return self.functions[stage.function].demand if stage.demand is None else stage.demand

    def count(self, name, loads):
        if self.scenario.sharing == "packed" or not loads:
            return len(loads)
        return max(1, math.ceil(loads[0] / self.functions[name].throughput - TOLERANCE))

    def free(self, host, resource):
        capacity = self.nodes[host].capacity
        limit = math.inf if isinstance(capacity, str) else capacity.get(resource, 0)
        return limit - math.fsum(self.used[host, resource])

    def permitted(self, at):
        rules = (self.request, self.request.chain[at])
        hosts = (node for node in self.scenario.nodes if node.capacity is not None)
        return [node.id for node in hosts if all(_permitted(node, each) for each in rules)]

    def with_room(self, at):
        """The permitted nodes that take a stage alone."""
        stage, rate = self.request.chain[at], self.rates[at]
        throughput = self.functions[stage.function].throughput
        for host in self.permitted(at):
            loads, starts = self.flows[host, stage.function], 1
            if throughput and self.scenario.sharing == "pooled":
                starts = self.count(stage.function, {0: loads.get(0, 0) + rate})
                starts -= self.count(stage.function, loads)
            elif throughput and rate > throughput + TOLERANCE:
                continue
            elif throughput:
                starts = all(load + rate > throughput + TOLERANCE for load in loads.values())
            needs = self.demand(stage).items()
            if all(starts * amount <= self.free(host, name) + TOLERANCE for name, amount in needs):
                yield host

    def stage(self, name, place):
        matching = [at for at, stage in enumerate(self.request.chain) if stage.function == name]
        assert int(place) - 1 in matching if place else len(matching) == 1
        return int(place) - 1 if place else matching[0]

    def least_delay(self, *, room, **changes):
        scenario, placed = replace(self.scenario, objective=Objective(cost=0, delay=1)), self.placed
        if not room:
            nodes = [n if n.capacity is None else replace(n, capacity="unlimited") for n in scenario.nodes]
            links = [replace(link, bandwidth=None) for link in scenario.links]
            functions = [replace(function, throughput=None) for function in scenario.functions]
            scenario, placed = replace(scenario, nodes=nodes, links=links, functions=functions), []
        return best_addition(scenario, placed, replace(self.request, max_delay=None, **changes))

    @staticmethod
    def lacks(needed, stated, free, limit):
        """The stated room is the real one, rounded down. Returns the least limit that gives what is needed."""
        noise = min(1e-14 * limit, TOLERANCE) + 2 * math.ulp(limit)
        assert max(free, 0) * (1 - 1e-5) - noise <= number(stated) <= max(free, 0) + noise
        assert number(needed) > number(stated)
        return limit - free + number(needed)

    def node_need(self, needed, resource, host, stated):
        limit = self.nodes[host].capacity.get(resource, 0)
        self.capacities[host, resource] = self.lacks(needed, stated, self.free(host, resource), limit)

    def needs(self, listed):
        for need in listed.split(", and "):
            if match := re.fullmatch(rf"{NUMBER} (\w+) at (\w+), which has {NUMBER} free", need):
                self.node_need(*match.groups())
                continue
            pattern = rf"{NUMBER} Mb/s on link (\S+)(?: toward (\w+))?, which has {NUMBER} free"
            needed, link, head, stated = re.fullmatch(pattern, need).groups()
            limit = self.links[link].bandwidth
            assert bool(head) == self.links[link].duplex
            raised = self.lacks(needed, stated, limit - math.fsum(self.carried[link, head]), limit)
            self.bandwidths[link] = max(raised, self.bandwidths.get(link, 0))

    def late(self, takes, limit):
        assert number(takes) > number(limit) == self.request.max_delay
        self.changes["max_delay"] = number(takes)

    def fastest(self, room, takes, limit):
        self.late(takes, limit)
        assert number(takes) == pytest.approx(self.least_delay(room=True), rel=1e-5)
        assert room or number(takes) == pytest.approx(self.least_delay(room=False), rel=1e-5)

    def instead(self, listed):
        self.either = True
        self.needs(listed)

    def the_most(self, needed, resource, stated, host, name, place):
        at = self.stage(name, place)
        self.node_need(needed, resource, host, stated)
        most = max(self.free(each, resource) for each in self.permitted(at))
        assert host in self.permitted(at) and most == pytest.approx(self.free(host, resource))
        assert most < number(needed)

    def no_room(self, name, place):
        assert not list(self.with_room(self.stage(name, place)))

    def no_host(self, listed):
        self.hopeless = True
        for each in listed.split(" or "):
            assert not self.permitted(self.stage(*re.fullmatch(STAGE, each).groups()))

    def entering(self, name):
        return max(self.rates[at] for at, stage in enumerate(self.request.chain) if stage.function == name)

    def too_large(self, name):
        assert self.scenario.sharing == "packed" and self.entering(name) > self.functions[name].throughput

    def packed(self, rate, name, throughput):
        self.too_large(name)
        assert number(rate) == pytest.approx(self.entering(name), rel=1e-5)
        assert number(rate) > number(throughput) == self.functions[name].throughput
        self.throughputs[name] = number(rate)

    def spread(self, stages, room, most):
        assert self.request.spread and int(most) < int(stages) == len(self.request.chain)
        choices = [[None, *(self.with_room if room else self.permitted)(at)] for at in range(int(stages))]
        assert int(most) == max(len(set(hosts) - {None}) for hosts in product(*choices))

    def together(self, rest):
        self.changes["spread"] = False
        if rest not in ("would fit", "needs nothing more"):
            self.read(f"it {rest}")

    def unreachable(self, distinct):
        self.hopeless = True
        assert self.least_delay(room=False, spread=bool(distinct)) is None

    def read(self, reason):
        """Fails on a clause that it does not know."""
        subject = "(?:it|the request|the request also)"
        clauses = {
            "without `spread` it ([^;]+)": self.together,
            f"{subject} needs ([^;]+)": self.needs,
            f"{subject} would (?:also )?take {NUMBER} ms, over the limit of {NUMBER} ms": self.late,
            f"the fastest route( with room)? takes {NUMBER} ms; the limit is {NUMBER} ms": self.fastest,
            "to meet that, it needs ([^;]+)": self.instead,
            rf"no permitted node has {NUMBER} (\w+) free; the most is {NUMBER}, at (\w+) "
            rf"\(for function {STAGE}\)": self.the_most,
            f"no permitted node has room for {STAGE}": self.no_room,
            "`only` and `avoid` leave no hosting node for ([^;]+)": self.no_host,
            r"its flow is too large for a packed instance of (\w+)": self.too_large,
            rf"{NUMBER} Mb/s enter (\w+); a packed flow must fit in one instance, of {NUMBER} Mb/s": self.packed,
            r"its (\d+) stages need a node each; permitted nodes( with room)? can take (\d+)": self.spread,
            r"no links lead(?: from \w+)?(?: to \w+)?(?: through (distinct )?permitted nodes)?": self.unreachable,
        }
        while reason:
            matches = ((re.match(f"{pattern}(?:; |$)", reason), check) for pattern, check in clauses.items())
            match, check = next((each for each in matches if each[0]), (None, None))
            assert match, reason
            check(*match.groups())
            reason = reason[match.end() :]

    def granted(self, *, room=True, changes=True):
        """The answer once the increases are granted, beside the same placements."""
        nodes, links, functions = dict(self.nodes), dict(self.links), dict(self.functions)
        if room:
            for (host, resource), amount in self.capacities.items():
                nodes[host] = replace(nodes[host], capacity={**nodes[host].capacity, resource: amount})
            links |= {name: replace(links[name], bandwidth=new) for name, new in self.bandwidths.items()}
            functions |= {f: replace(functions[f], throughput=new) for f, new in self.throughputs.items()}
        tables = {"nodes": nodes, "links": links, "functions": functions}
        engine = Engine(replace(self.scenario, **{k: list(v.values()) for k, v in tables.items()}), "exact")
        for placement in self.placed:
            assert engine.admit(placement.request, placement)
        return engine.quote(replace(self.request, **self.changes) if changes else self.request)


def audit(scenario, placed, request, reason):
    checked = Audit(scenario, placed, request)
    checked.read(reason)
    if checked.either:
        assert checked.granted(room=False) and checked.granted(changes=False)
    elif checked.hopeless:
        assert not (checked.capacities or checked.bandwidths or checked.throughputs or checked.changes)
    else:
        assert checked.granted()


def audit_seed(seed, magnitudes):
    """Admits a scenario's requests in turn, and returns each rejection's code and whether anything was placed."""
    data = random_data(seed, min_requests=2, max_requests=4, max_nodes=4, cramped=seed % 3 == 1)
    dice = Random(seed)
    # Tighter than drawn, so that several kinds of limit bind at once.
    for request in data["requests"]:
        request["rate"] *= dice.choice((1, 1, 2, 3.7))
    scenario = build(**rescaled(data, *(dice.choice(magnitudes) for _ in range(3))))
    engine, placed, seen = Engine(scenario, "exact"), [], []
    for request in scenario.requests:
        if answer := engine.admit(request):
            placed.append(answer)
            continue
        try:
            audit(scenario, placed, request, answer.reason)
        except AssertionError as error:
            error.add_note(f"seed {seed}, {request.id}: {answer.reason}")
            raise
        seen.append((answer.code, bool(placed)))
    return seen


@pytest.mark.parametrize(
    ("seeds", "magnitudes"),
    [(range(250), [1]), (range(250, 600), [1e-9, 1e-6, 1e-5, 1e-3, 1 / 3, 1e6, 1e9, 1e12 / 7, 1e12])],
    ids=["as drawn", "rescaled"],
)
def test_reasons_are_true_and_granting_them_lets_the_request_in(seeds, magnitudes):
    seen = Counter(each for seed in seeds for each in audit_seed(seed, magnitudes))
    codes = ("capacity", "bandwidth", "delay", "throughput", "spread", "no-host")
    assert set(seen) >= set(product(codes, (False, True)))
