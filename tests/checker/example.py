"""A small scenario and a plan for it, as plain data that a test may change."""

from chainplan.checker import check
from chainplan.model import Plan, parse
from tests.support import build


def scenario_data():
    return {
        "objective": {"cost": 2, "delay": 0.5},
        "nodes": [
            {"id": "gate"},
            {
                "id": "edge",
                "tier": "edge",
                "provider": "acme",
                "capacity": {"cpu": 6},
                "price": {"cpu": 0.5},
                "traffic_price": 0.01,
                "traffic_delay": 0.02,
                "function_costs": {"wall": {"setup_cost": 4}},
            },
            {"id": "cloud", "tier": "cloud", "capacity": "unlimited", "price": {"cpu": 0.1, "memory": 0.05}},
            {"id": "spare", "capacity": {}},
        ],
        "links": [
            {
                "id": "access",
                "source": "gate",
                "target": "edge",
                "bandwidth": 200,
                "delay": 1,
                "price": 0.002,
            },
            {"id": "slow", "source": "edge", "target": "cloud", "delay": 20},
            {"id": "fast", "source": "edge", "target": "cloud", "bandwidth": 60, "duplex": True}
            | {"delay": 5, "traffic_delay": 0.1, "price": 0.03},
        ],
        "functions": [
            {"id": "wall", "demand": {"cpu": 2}, "throughput": 100, "delay": 0.3, "scale": 0.5}
            | {"setup_cost": 1, "run_cost": 0.25},
            {"id": "scan", "demand": {"cpu": 8, "memory": 16}, "delay": 2, "setup_cost": 7},
        ],
        "requests": [
            {"id": "cameras", "source": "gate", "target": "gate", "rate": 120, "budget": 50}
            | {"chain": ["wall", {"function": "scan", "scale": 0.1, "demand": {"cpu": 3}}]}
            | {"deadline": 20, "late_penalty": 0.2, "max_delay": 30},
            {"id": "tills", "source": "gate", "rate": 30, "chain": ["wall"]},
            {"id": "extra", "rate": 1, "chain": ["scan"], "budget": 9},
        ],
    }


def plan_data():
    cameras = [
        {"nodes": ["gate", "edge"]},
        {"nodes": ["edge", "cloud"], "links": ["fast"]},
        {"nodes": ["cloud", "edge", "gate"], "links": ["fast", "access"]},
    ]
    return {
        "placements": [
            {"request": "cameras", "hosts": ["edge", "cloud"], "legs": cameras},
            {
                "request": "tills",
                "hosts": ["edge"],
                "legs": [{"nodes": ["gate", "edge"]}, {"nodes": ["edge"]}],
            },
        ]
    }


def judge(scenario, plan, **options):
    return check(build(**scenario), parse(Plan, plan), **options)


def codes(verdict):
    return {problem.code for problem in verdict.problems}


def one_node(rates, *, cpu=100, **scenario):
    """Flows of these rates into a shared function on one node. Entries may be (rate, other fields)."""
    flows = [each if isinstance(each, tuple) else (each, {}) for each in rates]
    requests = [
        {"id": f"r{at}", "rate": rate, "chain": ["f"], **more} for at, (rate, more) in enumerate(flows)
    ]
    legs = [{"nodes": ["a"]}] * 2
    return {
        "nodes": [{"id": "a", "capacity": {"cpu": cpu}}],
        "functions": [{"id": "f", "demand": {"cpu": 1}, "throughput": 10, "setup_cost": 5, "run_cost": 1}],
        "requests": requests,
        **scenario,
    }, {"placements": [{"request": each["id"], "hosts": ["a"], "legs": legs} for each in requests]}
