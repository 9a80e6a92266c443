"""The routes of each failure. tests/emulation/test_failures.py sends packets through them."""

import json
import random
import re
from collections import Counter
from itertools import combinations

import pytest

from chainplan.checker import require_valid
from chainplan.formats.export import routes
from chainplan.formats.export.addressing import Addressing
from chainplan.formats.export.failover import Failover, find_failure
from chainplan.formats.export.paths import Instance, Traffic
from chainplan.formats.export.steering import steer
from chainplan.model import InputError, parse
from chainplan.model.failures import single_failures
from tests.formats.export.cases import awkward, diamond, models, placed, protected
from tests.support import SHARED, needs_shared


def steering(case, failure=None, **addressing):
    scenario, plan = models(*case)
    return steer(scenario, plan, parse(Addressing, addressing), failure and find_failure(scenario, failure))


@pytest.mark.parametrize(
    ("failure", "moved", "lost"),
    [
        (None, [], []),
        ("low", [], []),
        ("top", ["bank"], ["web"]),
        ("duct", ["bank"], ["web"]),
        ("mid-z", ["shop", "far"], []),
        ("z-tail", [], ["far"]),
    ],
)
def test_who_moves_and_who_is_lost(failure, moved, lost):
    result = steering(diamond(), failure)
    assert [key.request for key, route in result.routes.items() if route.backup and not key.reply] == moved
    assert result.lost == lost


def test_an_unprotected_request_keeps_its_rules_and_an_exposed_one_is_dropped_at_its_entry():
    def rules(failure, request):
        by_node = steering(diamond(), failure).rules
        return [(node, rule) for node in by_node for rule in by_node[node] if rule.traffic.request == request]

    assert rules("top", "web") == rules(None, "web") != []
    assert [(node, rule.drops) for node, rule in rules("z-tail", "far")] == [("a", True)]


def test_scripts_of_all_states_differ_in_their_nftables_rules_alone(monkeypatch):
    # Every port wants the same number, so the order in which they are made would show.
    monkeypatch.setattr("chainplan.formats.export.steering.digest", lambda *key: f"{key[2]!s:0>6.6}" * 2)
    flows = {"shop": {"source": "2001:db8::/32"}}
    scripts = {
        routes.script(steering(diamond(), each, flows=flows)) for each in (None, "top", "mid", "z-tail")
    }
    assert len(scripts) == 4
    assert len({re.sub(r"(?ms)nft -f .*?^END$|^# [^\n]*\n", "", each) for each in scripts}) == 1


def test_the_notices_name_the_lost_and_a_backups_new_entry(caplog):
    scenario, plan = diamond()
    scenario["requests"][1]["source"] = ["a", "low"]
    plan["placements"][1] = protected("shop", ("a mid", "mid z"), ("low", "low z"))
    scenario["risks"] = [{"id": "both", "nodes": ["mid"], "links": ["top-z"]}]
    routes.warn_of_limits(steering((scenario, plan), "both"))
    assert "when risk both fails, no backup carries 'web';" in caplog.text
    assert "must deliver them: 'shop' at 'low'\n" in caplog.text


def test_a_failure_is_named_by_its_id_or_also_by_its_kind():
    scenario, _ = models(*awkward(["x"]))
    assert find_failure(scenario, "link:x").links == ("x",)
    with pytest.raises(InputError, match="write 'node:x' or 'link:x'"):
        find_failure(scenario, "x")
    with pytest.raises(InputError, match="did you mean 'end'"):
        find_failure(scenario, "ende")


def test_matches_may_overlap_unless_they_meet_in_some_state():
    scenario, plan = diamond()
    plan["placements"] = plan["placements"][:2]
    flows = {name: {"source": "192.0.2.0/24", "interface": name} for name in ("bank", "shop")}
    scenario["requests"][0]["return_rate"] = 0
    assert steering((scenario, plan), "top", flows=flows).routes[Traffic("bank")].backup
    scenario["risks"][0]["links"].append("a-mid")
    with pytest.raises(InputError, match=r"'bank' and 'shop', which meet at '\w+' when risk duct fails"):
        steering((scenario, plan), flows=flows)


def fan(seed):
    """Requests from a to z through one of four hosts, on packed instances with random numbers."""
    dice, hosts = random.Random(seed), list("pqrs")
    scenario = {
        "sharing": "packed",
        "nodes": [{"id": "a"}, {"id": "z"}] + [{"id": host, "capacity": "unlimited"} for host in hosts],
        "links": [{"source": end, "target": host} for host in hosts for end in "az"],
        "risks": [{"id": "duct", "links": ["a-p", "a-q"]}],
        "functions": [{"id": "f", "throughput": 100}],
        "requests": [],
    }
    placements = []
    for name in map(str, range(9)):
        protect = dice.random() < 0.8
        request = {"id": name, "source": "a", "target": "z", "rate": 1, "chain": ["f"], "protect": protect}
        scenario["requests"].append(request)
        pair = dice.sample([dice.choice("pq"), "r", "s"], 2)
        legs, numbers = [(f"a {host}", f"{host} z") for host in pair], [[dice.randrange(6)] for _ in pair]
        placements.append(
            protected(name, *legs, instances=numbers)
            if protect
            else placed(name, *legs[0], instances=numbers[0])
        )
    return models(scenario, {"placements": placements})


def test_each_state_packs_its_flows_as_planned_into_the_instances_that_run():
    renumbered = 0
    for scenario, plan in map(fan, range(12)):
        counts = {up.node: up.count for up in require_valid(scenario, plan).instances}
        normal = steer(scenario, plan, Addressing())
        running = {port.to for node in counts for port in normal.ports(node) if isinstance(port.to, Instance)}
        assert Counter(each.node for each in running) == counts
        for failure in single_failures(scenario):
            seats = []
            for each, route in zip(
                plan.placements, steer(scenario, plan, Addressing(), failure).routes.values(), strict=True
            ):
                side = each.backup if route.backup else each
                assert route.steps[1] in running
                assert route.backup or route.steps == normal.routes[Traffic(each.request)].steps
                renumbered += route.steps[1].owner != f"instance {side.instances[0]}"
                if not route.dropped:
                    seats.append(((side.hosts, side.instances), route.steps[1]))
            assert all((one[0] == other[0]) == (one[1] == other[1]) for one, other in combinations(seats, 2))
    assert renumbered > 10


@needs_shared
def test_no_reference_plans_route_touches_its_failure():
    moved = 0
    for line in (SHARED / "cases" / "protected.jsonl").read_text().splitlines()[:15]:
        case = json.loads(line)
        scenario, plan = models(case["scenario"], case["plan"])
        for failure in single_failures(scenario):
            result = steer(scenario, plan, Addressing(), failure)
            for traffic, route in result.routes.items():
                nodes = {route.entry, *(step.node for step in route.steps)}
                links = {getattr(step, "link", None) for step in route.steps}
                hit = nodes.intersection(failure.nodes) or links.intersection(failure.links)
                assert not hit or traffic.request in result.lost
                moved += route.backup
        failover = Failover(scenario, plan)
        for each in plan.placements:
            if each.exposed is not None:
                assert {failure.id for failure in failover.failures(failover.exposed(each))} == set(
                    each.exposed
                )
    assert moved > 20
