"""Scenarios with plans written out, as plain data."""

import json

from chainplan.model import Plan, parse
from tests.support import build


def placed(request, *legs, **more):
    """A placement from legs like "a b c" or ("a b", "link"). Each but the last ends at a host."""
    legs = [
        {"nodes": leg.split()} if isinstance(leg, str) else {"nodes": leg[0].split(), "links": list(leg[1:])}
        for leg in legs
    ]
    return {"request": request, "hosts": [leg["nodes"][-1] for leg in legs[:-1]], "legs": legs, **more}


def tangle():
    """Every awkward kind of route, on the line a - b - c = d, whose last two links are parallel."""
    scenario = {
        "nodes": [{"id": node, "capacity": {"cpu": 64, "memory": 64}} for node in "abcd"] + [{"id": "idle"}],
        "links": [
            {"source": "a", "target": "b", "delay": 1, "bandwidth": 1000},
            {"source": "b", "target": "c", "delay": 2},
            {"id": "upper", "source": "c", "target": "d"},
            {"id": "lower", "source": "d", "target": "c"},
        ],
        "functions": [
            {"id": "fw", "demand": {"cpu": 2, "memory": 4}, "throughput": 100, "image": "fw:1"},
            {"id": "ids", "demand": {"cpu": 0.5}, "scale": 0.5, "image": "ids:1"},
        ],
        "requests": [
            {"id": "back", "source": "a", "target": "c", "rate": 60, "chain": ["fw", "ids"]},
            {"id": "sharer", "source": "b", "target": "d", "rate": 60, "chain": ["fw"]},
            {"id": "twice", "source": "d", "target": "d", "rate": 10, "chain": ["fw", "ids", "fw"]},
            {"id": "loop", "loop": True, "rate": 10, "chain": ["ids", "ids"]},
            {"id": "plain", "source": "a", "target": "b", "rate": 10, "chain": []},
            {"id": "still", "source": "a", "target": "a", "rate": 10, "chain": []},
        ],
    }
    placements = [
        placed("back", "a b c", "c b a", "a b c"),
        placed("sharer", "b c", ("c d", "lower")),
        placed("twice", ("d c", "upper"), "c", "c", ("c d", "lower")),
        placed("loop", "a", "a b", "b a"),
        placed("plain", "a b"),
        placed("still", "a"),
    ]
    return scenario, {"placements": placements}


def services():
    """On the tangle's network: a two-way chain with a choice of ends, and a graph with a tap and an idle stage."""
    scenario, _ = tangle()
    stages = {"wall": "fw", "left": "ids", "right": "ids", "spare": "ids"}
    scenario["requests"] = [
        {"id": "mobile", "source": ["idle", "a"], "target": ["b", "d"], "rate": 8, "return_rate": 30}
        | {"chain": ["ids", "fw"]},
        {
            "id": "campus",
            "stages": [{"id": name, "function": function} for name, function in stages.items()],
            "flows": [
                {"id": "up", "source": "a", "chain": ["left", "wall"], "target": "c", "rate": 40},
                {"source": "c", "chain": ["right", "left"], "target": "a", "rate": 20, "return_rate": 2},
                {"id": "tap", "source": {"stage": "wall"}, "chain": ["right"], "rate": 4},
                {"source": "a", "target": {"stage": "spare"}, "rate": 1},
            ],
        },
    ]
    legs = ["a b", "b c", "c", "c b", "b", "b a", "c b", "b", "a"]
    placements = [
        placed("mobile", "a b", "b c", ("c d", "lower")),
        placed("campus", *legs) | {"hosts": ["c", "b", "b", "a"]},
    ]
    return scenario, {"placements": placements}


def protected(request, legs, spare, **more):
    """As `placed`, with a backup on the legs `spare`. `instances` is a pair: the working and the backup ones."""
    placement, backup = placed(request, *legs), placed(request, *spare)
    for side, numbers in zip((placement, backup), more.pop("instances", ()), strict=False):
        side["instances"] = numbers
    del backup["request"]
    return placement | {"backup": backup, **more}


def diamond():
    """From a to z by the host top, mid or low. The stub `tail` hangs off z, and low is a site yet to be built.

    `bank` and `shop` cannot fail together, and share low's firewall. `far` is exposed to the link z-tail.
    """
    hosts = ("top", "mid", "low")
    scenario = {
        "nodes": [{"id": "a"}, {"id": "z"}, {"id": "tail"}]
        + [{"id": host, "capacity": {"cpu": 8}} for host in hosts],
        "links": [
            {"source": near, "target": far, "delay": delay, "bandwidth": 500}
            for delay, host in enumerate(hosts, 1)
            for near, far in (("a", host), (host, "z"))
        ]
        + [{"source": "z", "target": "tail"}],
        "risks": [{"id": "duct", "links": ["a-top", "top-z"]}],
        "functions": [
            {"id": "fw", "demand": {"cpu": 2}, "throughput": 100, "image": "fw:1"},
            {"id": "ids", "demand": {"cpu": 1}, "image": "ids:1"},
        ],
        "requests": [
            {
                "id": "bank",
                "source": "a",
                "target": "z",
                "rate": 60,
                "return_rate": 5,
                "chain": ["fw", "ids"],
            },
            {"id": "shop", "source": "a", "target": "z", "rate": 70, "chain": ["fw"]},
            {"id": "far", "source": "a", "target": "tail", "rate": 1, "chain": []},
            {"id": "web", "source": "a", "target": "z", "rate": 10, "chain": ["fw"]},
        ],
    }
    scenario["nodes"][-1] |= {"capacity": {}, "expansion": {"adds": {"cpu": 2}, "cost": 5}}
    for request in scenario["requests"][:3]:
        request["protect"] = True
    placements = [
        protected(
            "bank", ("a top", "top", "top z"), ("a low", "low", "low z"), instances=([0, None], [0, None])
        ),
        protected("shop", ("a mid", "mid z"), ("a low", "low z"), instances=([0], [1])),
        protected("far", ("a mid z tail",), ("a low z tail",)),
        placed("web", "a top", "top z", instances=[0]),
    ]
    return scenario, {"placements": placements, "expansions": [{"kind": "node", "id": "low", "count": 2}]}


AWKWARD = [
    "Zürich",
    "zürich",
    "zurich",
    "Zurich",
    "x" * 255 + "1",
    "x" * 255 + "2",
    "東京",
    "no",
    "y",
    "1e3",
    "007",
    "../up",
    "-n",
    "*",
    "=1+1",
    'it\'s "$(touch made)" `touch made` \\',
    "END\u2028a: b #@NODES@",
]


def awkward(ids=AWKWARD):
    """A line of nodes, where each id names a node, a link, a function and a request."""
    hops = list(zip(ids, [*ids[1:], "end"], strict=True))
    scenario = {
        "nodes": [{"id": name, "capacity": "unlimited"} for name in [*ids, "end"]],
        "links": [{"id": near, "source": near, "target": far} for near, far in hops],
        "functions": [{"id": name, "demand": {"cpu": 1}, "image": "f:1"} for name in ids],
        "requests": [
            {"id": near, "source": near, "target": far, "rate": 1, "chain": [near]} for near, far in hops
        ],
    }
    placements = [
        {"request": near, "hosts": [near], "legs": [{"nodes": [near]}, {"nodes": [near, far]}]}
        for near, far in hops
    ]
    return scenario, {"placements": placements}


def models(scenario, plan):
    return build(**scenario), parse(Plan, plan)


def saved(folder, scenario, plan):
    paths = folder / "scenario.json", folder / "plan.json"
    for path, data in zip(paths, (scenario, plan), strict=True):
        path.write_text(json.dumps(data))
    return paths
