"""Plans written out in full, so that failures are tested without a planner."""

from chainplan.model import Backup, Leg, Placement, Plan, Purchase
from tests.support import build


def legs(*paths, name=str):
    return tuple(Leg(tuple(map(name, path.split()))) for path in paths)


def diamond(name=str):
    """in - north - out and in - south - out, with a spur from out to far. All traffic takes the north.

    The south carries 10 Mb/s, of which half is bought. `bank` (6) has its backup there, which leaves room for
    `small` (4) but not for `big` (5), which is listed first. `remote` (0.5) has a backup too, but only one way to far.
    """
    start, north, south, out, far, wall = map(name, ("in", "north", "south", "out", "far", "wall"))
    ends = {"in-north": (start, north), "north-out": (north, out), "in-south": (start, south)}
    ends |= {"south-out": (south, out), "spur": (out, far)}
    links = {key: {"id": name(key), "source": one, "target": other} for key, (one, other) in ends.items()}
    links["in-north"] |= {"bandwidth": 40, "delay": 1}
    links["in-south"] |= {"bandwidth": 5.5, "delay": 7, "expansion": {"adds": 5, "cost": 3}}
    rates = {"big": 5, "small": 4, "bank": 6, "remote": 0.5}
    scenario = build(
        max_utilisation={"links": 0.5},
        nodes=[
            {"id": start, "lat": 50, "lon": 0},
            {"id": north, "lat": 53, "lon": 5, "capacity": {"cpu": 8}},
            {"id": south, "lat": 47, "lon": 5, "capacity": {}, "expansion": {"adds": {"cpu": 2}, "cost": 10}},
            {"id": out, "lat": 50, "lon": 10},
            {"id": far, "lat": 50, "lon": 14},
        ],
        links=list(links.values()),
        risks=[{"id": name("duct"), "links": [name("north-out"), name("spur")]}],
        functions=[{"id": wall, "demand": {"cpu": 2}, "throughput": 10, "run_cost": 1}],
        requests=[
            {"id": name(key), "source": start, "target": far if key == "remote" else out, "rate": rate}
            | {"chain": [wall], "protect": key in ("bank", "remote")}
            for key, rate in rates.items()
        ],
    )
    placements = []
    for key, request in zip(rates, scenario.requests, strict=True):
        last = "out far" if key == "remote" else "out"
        backup = Backup((south,), legs("in south", f"south {last}", name=name)) if request.protect else None
        placements.append(
            Placement(request.id, (north,), legs("in north", f"north {last}", name=name), backup=backup)
        )
    bought = Purchase("node", south, 2), Purchase("link", name("in-south"), 1)
    return scenario, Plan(placements=tuple(placements), expansions=bought)
