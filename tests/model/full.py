"""A scenario and a plan that use every field."""


def scenario_data():
    labels = {"provider": "acme", "area": "west", "tier": "edge"}
    only = {"node": ["a"], **{key: [value] for key, value in labels.items()}}
    return {
        "format": 1,
        "sharing": "packed",
        "objective": {"cost": 2, "delay": 0.5},
        "federation": {"maintenance": 1, "growth": 2},
        "nodes": [
            {"id": "a", "name": "A", "lat": -1.5, "lon": 2, **labels, "capacity": {"cpu": 4}},
            {
                "id": "b",
                "capacity": "unlimited",
                "price": {"cpu": 1e-7},
                "traffic_price": 1,
                "traffic_delay": 2,
            },
            {"id": "c", "capacity": {}, "function_costs": {"fw": {"setup_cost": 0, "run_cost": 3}}},
        ],
        "links": [
            {"id": "ab", "source": "a", "target": "b", "bandwidth": 0, "duplex": True},
            {"id": "bc", "source": "b", "target": "c", "delay": 1, "traffic_delay": 2, "price": 3},
        ],
        "functions": [
            {"id": "fw", "demand": {"cpu": 1}, "throughput": 5, "delay": 1, "image": "fw:1"},
            {"id": "ids", "scale": 0.5, "setup_cost": 1, "run_cost": 2},
        ],
        "running": [{"node": "a", "function": "fw", "count": 2}],
        "requests": [
            {"id": "r", "source": "a", "target": "b", "rate": 1, "chain": [], "max_delay": 0, "budget": 0},
            {"id": "s", "loop": True, "rate": 2, "chain": ["fw"], "only": only, "avoid": {"node": []}},
            {"id": "t", "rate": 3, "chain": ["fw"], "spread": True, "deadline": 1, "late_penalty": 2},
            {
                "id": "u",
                "rate": 4,
                "chain": [{"function": "ids", "scale": 1, "only": only, "avoid": {}, "demand": {}}],
                "arrival": 3,
                "duration": 4,
            },
        ],
    }


def plan_data():
    return {
        "format": 1,
        "method": "exact",
        "goal": "profit",
        "cost": {"total": 10, "setup": 1, "run": 2, "bandwidth": 3, "late": 4},
        "objective": 10,
        "profit": -1,
        "bound": None,
        "placements": [
            {
                "request": "t",
                "hosts": ["a"],
                "legs": [{"nodes": ["a"], "links": []}, {"nodes": ["a", "b"]}],
                "delay": 0,
                "cost": 1,
                "proven": False,
                "instances": [None],
            }
        ],
        "rejected": [{"request": "r", "code": "delay", "reason": "too far"}],
        "instances": [{"node": "a", "function": "fw", "count": 1}],
        "without": ["c"],
        "changes": [{"request": "t", "kind": "moved", "before": ["b"], "after": ["a"]}],
        "bottlenecks": [{"kind": "node", "id": "a", "resource": "cpu", "used": 4, "capacity": 4, "value": 1}],
        "timeline": [],
    }


def paths(data, path=()):
    """The path of every value."""
    items = data.items() if isinstance(data, dict) else enumerate(data) if isinstance(data, list) else ()
    for key, value in items:
        yield (*path, key)
        yield from paths(value, (*path, key))


def changed(data, path, value):
    holder = data
    for key in path[:-1]:
        holder = holder[key]
    holder[path[-1]] = value
    return data
